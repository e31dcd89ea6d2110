"""The elastic form of a nonlinear program: limits may be broken, at a cost that grows with the violation (l1)."""

import math
from collections.abc import Collection
from dataclasses import replace

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.expressions import symbol
from eqmodel.numerics.nlp.problem import Problem
from eqmodel.numerics.nlp.variable import Variable


def elastic(problem: Problem, soft: Collection[int], penalty: float) -> Problem:
    """With a slack on each side of the `soft` constraints.

    Breaking one by its own scale costs `penalty` times the size of the objective.
    """
    guesses = {variable.name: variable.guess for variable in problem.variables}
    size = problem.objective_size if problem.objective != 0 else 1.0
    variables, constraints, objective = list(problem.variables), list(problem.constraints), problem.objective
    for index in soft:
        limit = problem.constraints[index]
        expr, value = limit.expr, evaluate(limit.expr, guesses)
        for sign, bound in ((1, limit.high), (-1, limit.low)):
            if math.isfinite(bound):
                slack = Variable(f"slack:{len(variables)}", max(sign * (value - bound), 0), limit.scale, low=0.0)
                cost = Variable.fixed(f"penalty:{len(variables)}", penalty * size / limit.scale)
                variables += [slack, cost]
                expr -= sign * symbol(slack.name)
                objective += symbol(cost.name) * symbol(slack.name)
        constraints[index] = replace(limit, expr=expr)
    return replace(problem, variables=variables, constraints=constraints, objective=objective, objective_size=size)
