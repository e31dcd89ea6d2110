"""An elastic trust-region method around IPOPT, for a start that may be far from the optimum.

The first radius is infinite, and that full step nearly always solves the problem. But a long step can land where the
equations mean nothing. Then each step keeps the variables in a box around a point that meets the plant's equations,
and may break a limit at a penalty. Away from kinks a small enough box always solves, and it grows while steps succeed.

An optimum on a kink, as where a settler starts to overload, defeats every box. It is found with the kinks well
rounded, and followed by continuation while the smoothing is taken away.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from eqmodel.equations.expressions import names_in
from eqmodel.errors import SolveError
from eqmodel.numerics.attempts import attempt, is_on, logged
from eqmodel.numerics.continuation import ContinuationOptions, PathPoint, follow
from eqmodel.numerics.horizon import STEADY
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.elastic import elastic
from eqmodel.numerics.nlp.problem import Problem, Solution
from eqmodel.numerics.nlp.variable import Variable


@dataclass(frozen=True)
class TrustRegionOptions:
    """A radius is a share of each variable's size.

    Attributes
    ----------
    first_radius, min_radius, max_radius
        The first finite radius, the one below which the method has failed, and the largest.
    growth, reduction
        The factors on the radius after a step that the box has held back, and after one that failed.
    max_steps
        The number of finite steps.
    penalty
        Breaking a limit by its own size costs this many times the objective.
    warm_iterations, full_iterations, step_iterations, final_iterations
        IPOPT's iterations from a close start; for the full step, which gets two more for each variable; within a
        box; and for a solve that only has to correct a solution.
    first_smoothing
        The smoothing from which the continuation starts.
    continuation
        Its steps, in the natural logarithm of the smoothing.
    continuation_violation
        How far its iterates may violate the equations. Among kinks, IPOPT is lost if it strays.
    """

    first_radius: float = 0.2
    min_radius: float = 2e-3
    max_radius: float = 0.8
    growth: float = 2.0
    reduction: float = 0.25
    max_steps: int = 40
    penalty: float = 30.0
    warm_iterations: int = 25
    full_iterations: int = 80
    step_iterations: int = 50
    final_iterations: int = 150
    first_smoothing: float = 1e-2
    continuation: ContinuationOptions = ContinuationOptions(first_step=1.2, min_step=0.1, growth=1.0)
    continuation_violation: float = 0.1


DEFAULT = TrustRegionOptions()


def solve(problem: Problem, route: str, is_close: bool = False, options: TrustRegionOptions = DEFAULT) -> Solution:
    """A local optimum, or SolveError. `is_close` says that the guesses solve a slightly different problem."""
    if is_close and is_on("warm start"):
        with attempt("warm start") as entry:
            limit = options.warm_iterations
            warm = replace(problem, options=problem.options.from_close_start(limit).failing_early(limit))
            return _counted(routes.solve(warm, route), entry.details)
    problem, failure = replace(problem, warm=None), SolveError("every strategy is switched off", code="switched-off")
    if is_on("full step"):
        with attempt("full step") as entry:
            limit = options.full_iterations + 2 * len(problem.variables)
            full = replace(problem, options=problem.options.failing_early(limit))
            return _counted(routes.solve(full, route), entry.details)
        failure = entry.error or failure
    if is_on("trust region"):
        with attempt("trust region") as entry:
            return _counted(_within_boxes(problem, route, options), entry.details)
        failure = entry.error or failure
    has_kinks_to_round = all(case.horizon == STEADY and case.model.state_count for case in problem.cases)
    if problem.objective != 0 and has_kinks_to_round and is_on("smoothing continuation"):
        with attempt("smoothing continuation") as entry:
            return _counted(_from_rounded_kinks(problem, route, options), entry.details)
    raise failure


def _counted(solution: Solution, details: dict[str, object]) -> Solution:
    details["iterations"] = solution.iterations
    return solution


def _within_boxes(problem: Problem, route: str, options: TrustRegionOptions) -> Solution:
    measured = {measure.name for measure in problem.measures}
    needing_the_plant = [index for index, limit in enumerate(problem.constraints) if names_in(limit.expr) & measured]
    current = elastic(problem, needing_the_plant, options.penalty)
    current = replace(current, options=problem.options.failing_early(options.step_iterations))
    settings = {variable for case in problem.cases for variable in case.links.values()}
    radius, iterations = options.first_radius, 0
    for _ in range(options.max_steps):
        boxes = [_boxed(v, radius) if v.name in settings else v for v in current.variables]
        with attempt("trust-region step", radius=radius) as entry:
            step = routes.solve(replace(current, variables=boxes), route)
        if entry.error:
            radius *= options.reduction
            if radius < options.min_radius:
                raise entry.error
            if is_on("bound relaxation"):
                with logged("bound relaxation"):
                    current = replace(current, cases=[case.with_lower_floor() for case in current.cases])
            continue
        iterations += step.iterations
        if not any(_is_held(v, box, step.values[v.name]) for v, box in zip(current.variables, boxes, strict=True)):
            strict = _starting_at(replace(problem, cases=current.cases), step)
            found = routes.solve(_as_correction(strict, options), route)
            return replace(found, iterations=found.iterations + iterations)
        current, radius = _starting_at(current, step), min(options.growth * radius, options.max_radius)
    raise SolveError(f"the search had not settled after {options.max_steps} steps", code="step-limit")


def _from_rounded_kinks(problem: Problem, route: str, options: TrustRegionOptions) -> Solution:
    problem = replace(problem, options=replace(problem.options, max_violation=options.continuation_violation))

    def correct(logarithm: float, guess: Solution) -> Solution:
        sharper = replace(_starting_at(problem, guess), smoothing=math.exp(logarithm), warm=guess)
        return routes.solve(_as_correction(sharper, options), route)

    smoothing = max(options.first_smoothing, problem.smoothing)
    first = PathPoint(math.log(smoothing), routes.solve(replace(problem, smoothing=smoothing), route))
    path = follow(first, math.log(problem.smoothing), correct, options.continuation)
    return replace(path[-1].solution, iterations=sum(point.solution.iterations for point in path))


def _as_correction(problem: Problem, options: TrustRegionOptions) -> Problem:
    return replace(problem, options=problem.options.from_close_start(options.final_iterations))


def _boxed(variable: Variable, radius: float) -> Variable:
    room = radius * max(variable.scale, abs(variable.guess))
    low, high = max(variable.low, variable.guess - room), min(variable.high, variable.guess + room)
    return replace(variable, low=low, high=high)


def _is_held(variable: Variable, box: Variable, value: float) -> bool:
    """Whether the box, and not the variable's own bound, stops it."""
    edges = [edge for edge, own in ((box.low, variable.low), (box.high, variable.high)) if edge != own]
    return any(abs(value - edge) < 1e-3 * abs(edge - box.guess) for edge in edges)


def _starting_at(problem: Problem, solution: Solution) -> Problem:
    variables = [replace(v, guess=float(np.clip(solution.values[v.name], v.low, v.high))) for v in problem.variables]
    cases = [case.at(solution.values, nodes) for case, nodes in zip(problem.cases, solution.nodes, strict=True)]
    return replace(problem, variables=variables, cases=cases)
