"""IPOPT from a distant start. One long step can land where the equations mean nothing, so a failure is walked again.

Each stride of the walk keeps the variables in a box around a point that meets the plant's equations, and may break a
limit at a price. Away from corners a small enough box always solves, and the box grows while strides succeed.

An optimum on a corner of the equations, as where a settler starts to overload, stops the walk too. It is found with the
corners well rounded, and followed while they are sharpened.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from eqmodel.deadline import attempt
from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import names_in, symbol
from eqmodel.errors import SolveError
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.problem import Case, Problem, Solution, Variable

_FIRST_REACH, _LEAST_REACH = 0.2, 2e-3
_MAX_STRIDES = 40
# Breaking a limit by its own size costs this many times the objective.
_PRICE = 30.0
_BOLD_ITERATIONS, _STRIDE_ITERATIONS = 80, 50
_ROUNDED = 1e-2
# The factor on the smoothing from one step to the next. It nears 1 after each failure.
_SHARPENING, _LEAST_SHARPENING = 0.3, 0.9


def solve(problem: Problem, route: str) -> Solution:
    with attempt([]):
        return routes.solve(
            replace(problem, options=problem.options.failing_early(_BOLD_ITERATIONS + 2 * len(problem.variables))),
            route,
        )
    failures: list[SolveError] = []
    with attempt(failures):
        return _walked(problem, route)
    if problem.objective != 0 and all(case.mesh.is_steady and case.model.state_count for case in problem.cases):
        with attempt([]):
            return _sharpened(problem, route)
    raise failures[0]


def _sharpened(problem: Problem, route: str) -> Solution:
    reached = replace(
        problem, options=replace(problem.options, max_violation=0.1), smoothing=max(_ROUNDED, problem.smoothing)
    )
    found = routes.solve(reached, route)
    factor, iterations = _SHARPENING, found.iterations
    while reached.smoothing > problem.smoothing:
        smoothing = max(factor * reached.smoothing, problem.smoothing)
        following = replace(
            _from(reached, found), smoothing=smoothing, options=reached.options.from_close_start(150), warm=found
        )
        failures: list[SolveError] = []
        with attempt(failures):
            found, reached = routes.solve(following, route), following
            iterations += found.iterations
        if failures and (factor := factor**0.5) > _LEAST_SHARPENING:
            raise failures[0]
    return replace(found, iterations=iterations)


def _walked(problem: Problem, route: str) -> Solution:
    walked, cases = _walk(_elastic(problem), route)
    found = routes.solve(
        replace(_from(replace(problem, cases=cases), walked), options=problem.options.from_close_start(150)), route
    )
    return replace(found, iterations=found.iterations + walked.iterations)


def _walk(problem: Problem, route: str) -> tuple[Solution, Sequence[Case]]:
    """Where the walk ends, and the cases with the floors that it needed."""
    steered = {variable for case in problem.cases for variable in case.links.values()}
    reach, iterations = _FIRST_REACH, 0
    failures: list[SolveError] = []
    for _ in range(_MAX_STRIDES):
        boxed = [_boxed(v, reach) if v.name in steered else v for v in problem.variables]
        stride = None
        with attempt(failures):
            stride = routes.solve(
                replace(problem, variables=boxed, options=problem.options.failing_early(_STRIDE_ITERATIONS)), route
            )
        if stride is None:
            if (reach := reach / 4) < _LEAST_REACH:
                raise failures[-1]
            # Where a substance runs out within an element, no polynomial may fit above the floor.
            problem = replace(problem, cases=[replace(case, dip=min(4 * case.dip, 1)) for case in problem.cases])
            continue
        iterations += stride.iterations
        if not any(_is_held(v, box, stride.values[v.name]) for v, box in zip(problem.variables, boxed, strict=True)):
            return replace(stride, iterations=iterations), problem.cases
        problem, reach = _from(problem, stride), min(2 * reach, 0.8)
    raise SolveError(f"the search had not settled after {_MAX_STRIDES} strides")


def _elastic(problem: Problem) -> Problem:
    """With a priced slack on each side of every limit that needs the plant."""
    measured = {measure.name for measure in problem.measures}
    guesses = {variable.name: variable.guess for variable in problem.variables}
    slacks: list[Variable] = []
    constraints = []
    for limit in problem.constraints:
        expr, value = limit.expr, evaluate(limit.expr, guesses)
        for sign, bound in ((1, limit.low), (-1, limit.high)) if names_in(expr) & measured else ():
            if np.isfinite(bound):
                slacks.append(Variable(f"slack:{len(slacks)}", max(sign * (bound - value) / limit.scale, 0), 1.0, 0.0))
                expr += sign * limit.scale * symbol(slacks[-1].name)
        constraints.append(replace(limit, expr=expr))
    price = _PRICE * (problem.objective_size if problem.objective != 0 else 1.0)
    return replace(
        problem,
        variables=[*problem.variables, *slacks],
        constraints=constraints,
        objective=problem.objective + price * sp.Add(*(symbol(slack.name) for slack in slacks)),
        objective_size=price / _PRICE,
    )


def _boxed(variable: Variable, reach: float) -> Variable:
    room = reach * max(variable.scale, abs(variable.guess))
    return replace(
        variable, low=max(variable.low, variable.guess - room), high=min(variable.high, variable.guess + room)
    )


def _is_held(variable: Variable, box: Variable, value: float) -> bool:
    """Whether the box, and not the variable's own bound, stops it."""
    edges = [edge for edge, own in ((box.low, variable.low), (box.high, variable.high)) if edge != own]
    return any(abs(value - edge) < 1e-3 * abs(edge - box.guess) for edge in edges)


def _from(problem: Problem, solution: Solution) -> Problem:
    variables = [replace(v, guess=float(np.clip(solution.values[v.name], v.low, v.high))) for v in problem.variables]
    cases = [case.at(solution.values, nodes) for case, nodes in zip(problem.cases, solution.nodes, strict=True)]
    return replace(problem, variables=variables, cases=cases)
