"""Which limits and bounds hold an optimum back, and what each costs."""

from collections.abc import Sequence

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.limit import Limit
from eqmodel.numerics.nlp.problem import Problem, Solution
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.optimization.goal import Goal
from eqmodel.optimization.limits import is_met
from eqmodel.record import LimitOutcome


def outcomes(
    goal: Goal, asked: int, problem: Problem, solution: Solution, sides: Sequence[tuple[float, float]]
) -> tuple[list[LimitOutcome], list[Limit | Variable]]:
    """The first `asked` limits, then the guards and bounds that are active, and where each comes from.

    The goal starts at the optimum, and `sides` holds both sides of each limit there.
    """

    def binds(slack: float, dual: float, size: float) -> bool:
        # At a barrier solution one of the two vanishes.
        return bool(abs(slack) < 1e-2 * size and abs(slack) / size < abs(dual) * size / problem.objective_scale)

    found: list[LimitOutcome] = []
    sources: list[Limit | Variable] = []
    for index, (limit, (left, right)) in enumerate(zip(goal.limits, sides, strict=True)):
        constraint, dual = problem.constraints[index], float(solution.duals[index])
        value = evaluate(constraint.expr, solution.values)
        slack = min(value - constraint.low, constraint.high - value)
        # The search has verified every limit to its own accuracy, so one that is a hair over is at its bound.
        is_at_bound = limit.relation == "==" or not is_met(limit.relation, left, right)
        active = is_at_bound or binds(slack, dual, constraint.scale)
        if active or index < asked:
            found.append(LimitOutcome(limit.text, limit.relation, left, right, active, dual if active else 0.0))
            sources.append(limit)
    for variable in goal.variables:
        dual = float(solution.bound_duals[variable.name])
        relation, bound = (">=", variable.low) if dual > 0 else ("<=", variable.high)
        if binds(variable.guess - bound, dual, variable.scale):
            text = f"{variable.name} {relation} {bound:g}"
            found.append(LimitOutcome(text, relation, variable.guess, bound, True, dual, (variable.name,)))
            sources.append(variable)
    return found, sources
