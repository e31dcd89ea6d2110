"""From a goal to its optimum, or to the limits that make it infeasible."""

import math
from collections.abc import Sequence
from dataclasses import replace

from eqmodel.deadline import checkpoint
from eqmodel.equations.algebra import NO_VALUE
from eqmodel.equations.limit import Limit
from eqmodel.errors import SolveError
from eqmodel.numerics.attempts import attempt, is_on, logged
from eqmodel.optimization.edge import short_of_the_edge
from eqmodel.optimization.goal import Goal, Optimum, States, Within
from eqmodel.optimization.limits import is_met
from eqmodel.optimization.multistart import Multistart
from eqmodel.optimization.sampling import Point


def optimum(goal: Goal, multistart: Multistart, near: States | None = None) -> Optimum:
    """Raises SolveError, which says which limits conflict if that is the cause."""
    multistart.unfinished.clear()
    try:
        found: Optimum | None = multistart.best(goal, near)
    except SolveError as error:
        checkpoint()
        found, failure = None, SolveError(f"no optimum was found: {error}", error.status, error.code)
    if found := _better_before_an_edge(goal, multistart, found) or found:
        return found
    if not goal.limits or not is_on("feasibility analysis"):
        raise failure
    with logged("feasibility analysis"):
        found = _from_a_feasible_point(goal, multistart)
        if found is None:
            raise failure
    return multistart.improved(goal, found)


def distinct_optima(goal: Goal, multistart: Multistart, starts: int) -> list[tuple[Optimum, int]]:
    """The optima from several starts, the best first, and how many starts found each."""
    multistart.unfinished.clear()
    if not (optima := multistart.from_each_start(goal, starts)):
        return [(optimum(goal, multistart), 1)]
    better = _better_before_an_edge(goal, multistart, optima[0][0])
    return [(better, 0), *optima] if better else optima


def _better_before_an_edge(goal: Goal, multistart: Multistart, found: Optimum | None) -> Optimum | None:
    """A search that ends at a fold has no optimum, but may have passed points that beat the one that was `found`."""
    if multistart.options.budget == 0 or not is_on("box before an edge"):
        return None
    reached = (short_of_the_edge(goal.starting_at(start)) for start in multistart.unfinished[:2])
    best = min(filter(None, reached), key=lambda one: one.objective, default=None)
    return best if best and (found is None or goal.beats(best, found)) else None


def _from_a_feasible_point(goal: Goal, multistart: Multistart) -> Optimum | None:
    """Find how near each limit can come, alone and then under the others. A feasible point is a last start."""
    hard = [limit for limit in goal.limits if (limit.left - limit.right).has(Within)] or list(goal.limits)
    easy = [limit for limit in goal.limits if limit not in hard]
    for together in (False, True) if len(hard) > 1 else (False,):
        conflicts = []
        for limit in hard:
            others = [other for other in hard if other is not limit] if together else []
            nearest = _nearest(goal, limit, [*easy, *others], multistart)
            if nearest is None:
                continue
            point, left, right = nearest
            if not is_met(limit.relation, left, right, goal.accuracy):
                conflicts.append(_conflict(limit, others, left, point))
            elif (together or len(hard) == 1) and is_on("feasible start"):
                found = multistart.search_from(goal, point, "feasible start")
                if found is not None:
                    return found
        if conflicts:
            raise _infeasible(conflicts, together, multistart)
    return None


def _nearest(
    goal: Goal, limit: Limit, others: Sequence[Limit], multistart: Multistart
) -> tuple[Point, float, float] | None:
    """The point at which a limit has most room, and both its sides there."""
    gap = limit.left - limit.right
    easing = replace(goal, objective={"<=": gap, ">=": -gap, "==": gap**2}[limit.relation], limits=others)
    with attempt("least violation", limit=limit.text):
        found = multistart.best(easing, density=multistart.options.failure_density)
        left, right = replace(easing, limits=[limit]).exact(found.point, found.runs)[1][0]
        return found.point, left, right
    return None


def _conflict(limit: Limit, others: Sequence[Limit], value: float, point: Point) -> str:
    shown = ", ".join(f"{name} = {each:.5g}" for name, each in list(point.items())[:6])
    listed = " and ".join(f"'{other.text}'" for other in others)
    condition = f"with {listed} met, " if others else ""
    if not math.isfinite(value):
        return f"the limit '{limit.text}' {NO_VALUE} (at {shown})"
    return f"{condition}'{limit.text}' comes no nearer than {value:.5g} (at {shown})"


def _infeasible(conflicts: Sequence[str], together: bool, multistart: Multistart) -> SolveError:
    found = "; ".join(conflicts)
    if multistart.options.budget == 0:
        found += ". With multistart 0, that is only known near the start"
    if together:
        return SolveError(f"the limits conflict: {found}", "infeasible", code="limits-conflict")
    return SolveError(f"a limit cannot be met within the bounds: {found}", "infeasible", code="limit-out-of-reach")
