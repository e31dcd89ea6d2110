"""From a goal to its optimum, with other starts where the first leads nowhere, or to a poor valley."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eqmodel.deadline import attempt, checkpoint
from eqmodel.equations.parser import Limit
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.diagnostics import review
from eqmodel.optimization.goal import Goal, Optimum, Within, excess, size_of
from eqmodel.optimization.local import descend
from eqmodel.optimization.sampling import Sample, along_each_variable, near_zero, projected, sample, spread, survey

# With more variables than this, a small survey says too little to be worth its time.
_SURVEYED_VARIABLES = 8
_OTHER_STARTS, _FAR_STARTS = 3, 2
# A design has plateaus and cliffs, and is cheap to evaluate. Its surveys are this many times denser.
_DESIGN_DENSITY = 3
# And any survey is this many times denser where the alternative is to say that there is no answer.
_LAST_RESORT = 4
# Points are far apart if a variable differs by this share of its range.
_FAR = 0.4
# Optima whose variables all differ by less than this share of their size are one.
_SAME_POINT = 0.02


def optimum(goal: Goal, near: Sequence[np.ndarray | None] | None = None) -> Optimum:
    """Raises SolveError, which says which limits conflict if that is the cause."""
    goal = goal.starting_at(projected(goal, goal.start))
    failures: list[SolveError] = []
    found = _tried(goal, failures, near) or _from_other_starts(goal, failures)
    if found is None:
        found = _diagnosed(goal, failures)
    return _best_valley(goal, found) if goal.objective != 0 and len(goal.variables) <= _SURVEYED_VARIABLES else found


def distinct_optima(goal: Goal, starts: int, seed: int) -> list[tuple[Optimum, int]]:
    """The optima from the goal's own start and from seeded others, the best first, and how many starts found each."""
    found: list[Optimum] = []
    for number, point in enumerate([projected(goal, goal.start), *spread(goal, starts - 1, seed)]):
        checkpoint(f"start {number + 1} of {starts}", number / starts)
        found += filter(None, [_restarted(goal, point, [])])
    groups: list[list[Optimum]] = []
    for one in sorted(found or [optimum(goal)], key=lambda candidate: candidate.objective):
        if (group := next((group for group in groups if _is_same(goal, group[0], one)), None)) is None:
            groups.append(group := [])
        group.append(one)
    return [(group[0], len(group)) for group in groups]


def _is_same(goal: Goal, one: Optimum, other: Optimum) -> bool:
    variables = goal.starting_at(one.point).variables
    return all(abs(v.guess - other.point[v.name]) <= _SAME_POINT * v.scale for v in variables)


def _tried(goal: Goal, failures: list[SolveError], near: Sequence[np.ndarray | None] | None = None) -> Optimum | None:
    found = None
    with attempt(failures):
        found = _reviewed(descend(goal, near))
    if found and _is_worse_than_its_start(goal, found):
        # IPOPT's first barrier can push it out of a shallow valley. A close start has a far weaker one.
        with attempt([]):
            return min(found, _reviewed(descend(goal, near, is_close=True)), key=lambda one: one.objective)
    return found


def _reviewed(found: Optimum) -> Optimum:
    for run in found.runs:
        review(run)
    return found


def _is_worse_than_its_start(goal: Goal, found: Optimum) -> bool:
    """Only a kinetic plant at its steady state is judged. A sample of a periodic one is too rough."""
    if goal.is_periodic or goal.is_algebraic or goal.objective == 0:
        return False
    start = sample(goal, goal.start, [run.y[0] for run in found.runs])
    margin = goal.accuracy * abs(found.objective)
    return start is not None and start.rank < (0, found.objective - margin)


def _restarted(goal: Goal, point: dict[str, float], failures: list[SolveError]) -> Optimum | None:
    try:
        return _tried(goal.starting_at(point), failures)
    except InputError:  # such as signals that have no common period at this start
        return None


def _from_other_starts(goal: Goal, failures: list[SolveError]) -> Optimum | None:
    if len(goal.variables) > _SURVEYED_VARIABLES:
        return None
    # Points that miss the limits by the same amount lie on one plateau, such as washout, and one of them is enough.
    distinct: dict[object, Sample] = {}
    for found in survey(goal, _LAST_RESORT * _survey_size(goal)):
        distinct.setdefault(found.rank[0] or found, found)
    starts = list(distinct.values())[: 1 if goal.is_periodic else _OTHER_STARTS]
    return next(filter(None, (_restarted(goal, start.point, failures) for start in starts)), None)


def _survey_size(goal: Goal) -> int:
    count = len(goal.variables)
    return 4 if count < 2 else (3 + 3 * count) * (_DESIGN_DENSITY if goal.is_algebraic else 1)


def _best_valley(goal: Goal, found: Optimum, density: int = 1) -> Optimum:
    """Start again from a surveyed point that beats the optimum when both are judged under the mean inputs.

    For a kinetic plant at its steady state with several variables, also from the best points that lie far from it.
    """
    own = sample(goal, found.point, [run.y[-1] for run in found.runs])
    if own is None:
        return found
    active = np.array([outcome.active for outcome in found.limits[: len(goal.limits)]], dtype=bool)
    allowed = np.where(active, own.excesses, own.excesses.clip(0)) + 1e-6
    margin = 10 * goal.accuracy * abs(own.objective)
    count = len(goal.variables)
    thorough = count > 1 and not goal.is_periodic and not goal.is_algebraic
    samples = survey(goal, density * _survey_size(goal), own.states, corners=thorough or count == 1)
    rivals = [*samples, *near_zero(goal, own, samples), *(along_each_variable(goal, own) if thorough else ())]
    better = [
        other for other in rivals if other.objective < own.objective - margin and (other.excesses <= allowed).all()
    ]
    starts = [min(better, key=lambda s: s.objective).point] if better else []
    for other in samples if thorough else ():
        if len(starts) < _FAR_STARTS and all(_is_far(goal, other.point, seen) for seen in (found.point, *starts)):
            starts.append(other.point)
    for reached in filter(None, (_restarted(goal, start, []) for start in starts)):
        if reached.objective < found.objective - goal.accuracy * abs(found.objective):
            found = reached
    return found


def _is_far(goal: Goal, point: dict[str, float], other: dict[str, float]) -> bool:
    return any(abs(point[v.name] - other[v.name]) > _FAR * min(v.high - v.low, 10 * v.scale) for v in goal.variables)


def _diagnosed(goal: Goal, failures: list[SolveError]) -> Optimum:
    """Find how near each limit can come, alone and then under the others. A feasible point is a last start."""
    hard = [limit for limit in goal.limits if (limit.left - limit.right).has(Within)] or list(goal.limits)
    easy = [limit for limit in goal.limits if limit not in hard]
    for together in (False, True) if len(hard) > 1 else (False,):
        conflicts = []
        for limit in hard:
            others = [other for other in hard if other is not limit] if together else []
            nearest = _nearest(goal, limit, [*easy, *others])
            if nearest is None:
                continue
            point, left, right = nearest
            if excess(limit, left, right) > goal.accuracy * size_of(left, right):
                shown = ", ".join(f"{name} = {value:.5g}" for name, value in list(point.items())[:6])
                under = f"with {_listed(others)} met, " if others else ""
                conflicts.append(f"{under}'{limit.text}' comes no nearer than {left:.5g} (at {shown})")
            elif (together or len(hard) == 1) and (found := _restarted(goal, point, failures)):
                return found
        if conflicts:
            cause = "the limits conflict" if together else "a limit cannot be met within the bounds"
            raise SolveError(f"{cause}: {'; '.join(conflicts)}", "infeasible")
    raise SolveError(f"no optimum was found: {failures[0]}", failures[0].status)


def _nearest(goal: Goal, limit: Limit, others: Sequence[Limit]) -> tuple[dict[str, float], float, float] | None:
    """The point at which a limit has most room, and both its sides there."""
    gap = limit.left - limit.right
    easing = replace(goal, objective={"<=": gap, ">=": -gap, "==": gap**2}[limit.relation], limits=others)
    found = _tried(easing, []) or _from_other_starts(easing, [])
    if found is None:
        return None
    found = _best_valley(easing, found, _LAST_RESORT) if len(goal.variables) <= _SURVEYED_VARIABLES else found
    return found.point, *replace(easing, limits=[limit]).exact(found.point, found.runs)[1][0]


def _listed(limits: Sequence[Limit]) -> str:
    return " and ".join(f"'{limit.text}'" for limit in limits)
