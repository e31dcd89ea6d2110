"""A quick look over the whole range of the variables, for starting points and for better local optima."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from eqmodel.deadline import TimeLimitError
from eqmodel.equations.algebra import evaluate, gradient
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.attempts import unlisted
from eqmodel.numerics.diagnostics import check_settings, review
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.latin_hypercube import latin_hypercube
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.optimization.goal import Goal, Within
from eqmodel.optimization.limits import relative_excess

Point = dict[str, float]
# A range whose ends differ by more than this factor is sampled by its logarithm.
_WIDE = 8


@dataclass(frozen=True, eq=False)
class Sample:
    """The goal at one point, under the mean inputs. `excesses` are relative, and negative where a limit has room."""

    point: Point
    objective: float
    excesses: np.ndarray
    runs: Sequence[Trajectory]

    @property
    def states(self) -> list[np.ndarray]:
        return [run.y[0] for run in self.runs]

    @property
    def violation(self) -> float:
        return round(float(self.excesses.clip(0).sum()), 6)

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.objective


class Sampler:
    """Evaluates points for goals on the same scenarios, each point once, and no more than `budget` of them."""

    def __init__(self, budget: int | None) -> None:
        self.budget = budget
        self._runs: dict[tuple[float, ...], list[Trajectory] | None] = {}

    @property
    def used(self) -> int:
        return len(self._runs)

    def evaluate(self, goal: Goal, points: Iterable[Point], known: Sequence[Sample] = ()) -> list[Sample]:
        """The best first. Each steady state is solved from that of the nearest point that is `known` by then."""
        found: list[Sample] = []
        for point in points:
            key = tuple(point[name] for scenario in goal.scenarios for name in scenario.links.values())
            if key not in self._runs:
                if self.budget is not None and self.used >= self.budget:
                    continue
                self._runs[key] = _steady_states(goal, point, _nearest_states(goal, point, [*known, *found[-100:]]))
            if one := _scored(goal, point, self._runs[key]):
                found.append(one)
        return sorted(found, key=lambda one: one.rank)


def sample(goal: Goal, point: Point, near: Sequence[np.ndarray] | None = None) -> Sample | None:
    """None where the plant has no valid steady state."""
    return _scored(goal, point, _steady_states(goal, point, near))


def _nearest_states(goal: Goal, point: Point, known: Sequence[Sample]) -> list[np.ndarray] | None:
    """From further away, Newton's method would often fail and leave a far slower cold start."""

    def gap(other: Sample) -> float:
        return sum(abs(point[v.name] - other.point[v.name]) / v.scale for v in goal.variables)

    return min(known, key=gap).states if known else None


def _steady_states(goal: Goal, point: Point, near: Sequence[np.ndarray] | None) -> list[Trajectory] | None:
    runs = []
    try:
        with unlisted():
            for index, scenario in enumerate(goal.scenarios):
                timeline = scenario.timeline(point)
                check_settings(timeline)
                runs.append(steady_state(timeline, near=near[index] if near else None, is_hint=True)[0])
                review(runs[-1])
    except TimeLimitError:
        raise
    except (InputError, SolveError):
        return None
    return runs


def _scored(goal: Goal, point: Point, runs: Sequence[Trajectory] | None) -> Sample | None:
    if runs is None:
        return None
    objective, sides = goal.exact(point, runs)
    excesses = np.array(
        [relative_excess(limit.relation, *pair) for limit, pair in zip(goal.limits, sides, strict=True)]
    )
    return Sample(point, objective, excesses, runs) if np.isfinite(objective + excesses.sum()) else None


def spread(goal: Goal, count: int, seed: int) -> Iterator[Point]:
    """A Latin hypercube in the bounds, moved onto any equalities among the variables."""
    for row in latin_hypercube(count, len(goal.variables), seed):
        yield projected(goal, {v.name: _at_share(v, share) for v, share in zip(goal.variables, row, strict=True)})


def corners(goal: Goal) -> Iterator[Point]:
    ends = [[bound for bound in (v.low, v.high) if np.isfinite(bound)] for v in goal.variables]
    for corner in product(*ends):
        yield projected(goal, dict(zip(goal.start, corner, strict=True)))


def along(goal: Goal, centre: Point, variables: Iterable[Variable], shares: Sequence[float]) -> Iterator[Point]:
    """Points that differ from the centre in one variable, which takes these shares of its range."""
    for variable, share in product(variables, shares):
        yield projected(goal, centre | {variable.name: _at_share(variable, share)})


def _at_share(variable: Variable, share: float) -> float:
    low = variable.low if np.isfinite(variable.low) else min(variable.guess, variable.high) - 3 * variable.scale
    high = variable.high if np.isfinite(variable.high) else max(variable.guess, low) + 3 * variable.scale
    if 0 < _WIDE * low < high:
        return float(low * (high / low) ** share)
    return float(low + share * (high - low))


def projected(goal: Goal, point: Mapping[str, float]) -> Point:
    """A nearby point in the bounds that meets the equalities which need no plant, such as a cycle's length.

    It is found by the Gauss-Newton method.
    """
    names = [variable.name for variable in goal.variables]
    gaps = [limit.left - limit.right for limit in goal.limits if limit.relation == "=="]
    gaps = [gap for gap in gaps if not gap.has(Within)]
    if not gaps:
        return {name: float(point[name]) for name in names}
    low, high = np.array([(variable.low, variable.high) for variable in goal.variables]).reshape(-1, 2).T
    x = np.array([point[name] for name in names])
    for _ in range(12):
        values = dict(zip(names, x, strict=True))
        misses = np.array([evaluate(gap, values) for gap in gaps])
        if not 1e-12 < np.abs(misses).max() < np.inf:
            break
        # Each variable moves in proportion to its room, so that none is pushed onto a bound needlessly.
        jacobian = np.nan_to_num([gradient(gap, values, names) for gap in gaps])
        room = np.sqrt(np.where(jacobian.T @ misses > 0, x - low, high - x).clip(0, np.abs(x) + 1))
        x = np.clip(x - room * np.linalg.lstsq(jacobian * room, misses, rcond=None)[0], low, high)
    return dict(zip(names, x.tolist(), strict=True))
