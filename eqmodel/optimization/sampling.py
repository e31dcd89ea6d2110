"""A quick look over the whole range of the variables, for starting points and for better local optima."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from eqmodel.deadline import TimeLimitError
from eqmodel.equations.algebra import evaluate, gradient
from eqmodel.equations.expressions import Expr
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.attempts import unlisted
from eqmodel.numerics.diagnostics import check_settings, review
from eqmodel.numerics.equilibrium.period_map import PeriodRun
from eqmodel.numerics.equilibrium.periodic import cycle_by_shooting, mean_state, with_every_organism
from eqmodel.numerics.equilibrium.steady import distance, steady_state
from eqmodel.numerics.horizon import PERIODIC
from eqmodel.numerics.latin_hypercube import latin_hypercube
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory
from eqmodel.optimization.goal import Goal, States, Within
from eqmodel.optimization.limits import relative_excess

Point = dict[str, float]
# A range whose ends differ by more than this factor is sampled by its logarithm.
_WIDE = 8
# A steady state that is further than this from a cycle says little of it.
_UNLIKE = 0.25
_CYCLE_TOLERANCE = 1e-2
# From some unknowns, and so that it measures these expressions.
CycleSolver = Callable[[Timeline, np.ndarray, Sequence[Expr]], PeriodRun]


@dataclass(frozen=True, eq=False)
class Sample:
    """The goal at one point. `excesses` are relative, and negative where a limit has room."""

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
        self._runs: dict[Hashable, list[Trajectory] | None] = {}

    @property
    def used(self) -> int:
        return len(self._runs)

    def evaluate(
        self, goal: Goal, points: Iterable[Point], known: Sequence[Sample] = (), on_cycles: bool = False
    ) -> list[Sample]:
        """The best first. Each state is solved from that of the nearest point that is `known` by then.

        It is the steady state under the mean inputs, unless the plants are asked for `on_cycles`.
        """
        found: list[Sample] = []
        # A cycle only measures what its goal asks for.
        measured = tuple(map(tuple, map(goal.asked_of, range(len(goal.scenarios))))) if on_cycles else None
        for point in points:
            key = measured, *(point[name] for scenario in goal.scenarios for name in scenario.links.values())
            if key not in self._runs:
                if self.budget is not None and self.used >= self.budget:
                    continue
                near = _nearest_states(goal, point, [*known, *found[-100:]])
                self._runs[key] = _valid_runs(goal, point, near, on_cycles)
            if one := scored(goal, point, self._runs[key]):
                found.append(one)
        return sorted(found, key=lambda one: one.rank)


def sample(goal: Goal, point: Point, near: States | None = None) -> Sample | None:
    """Under the mean inputs. None where the plant has no valid steady state."""
    return scored(goal, point, _valid_runs(goal, point, near, on_cycles=False))


def _nearest_states(goal: Goal, point: Point, known: Sequence[Sample]) -> list[np.ndarray] | None:
    """From further away, Newton's method would often fail and leave a far slower cold start."""

    def gap(other: Sample) -> float:
        return sum(abs(point[v.name] - other.point[v.name]) / v.scale for v in goal.variables)

    return min(known, key=gap).states if known else None


def _valid_runs(goal: Goal, point: Point, near: States | None, on_cycles: bool) -> list[Trajectory] | None:
    try:
        return exact_runs(goal, point, near, _rough_cycle if on_cycles else None)
    except TimeLimitError:
        raise
    except (InputError, SolveError):
        return None


def _rough_cycle(timeline: Timeline, y: np.ndarray, wanted: Sequence[Expr]) -> PeriodRun:
    probes = Probes.of(timeline.model, wanted, reported=False)
    return cycle_by_shooting(timeline, y, 0.0, timeline.period, _CYCLE_TOLERANCE, probes=probes)


def exact_runs(goal: Goal, point: Point, near: States | None, cycle: CycleSolver | None) -> list[Trajectory]:
    """A valid state of each scenario. Without a solver for a `cycle`, each is only a hint, under the mean inputs."""
    runs = []
    with unlisted():
        for index, scenario in enumerate(goal.scenarios):
            timeline, y = scenario.timeline(point), near[index] if near else None
            check_settings(timeline)
            if cycle is None or scenario.horizon != PERIODIC:
                runs.append(steady_state(timeline, near=y, is_hint=cycle is None)[0])
            else:
                y = mean_state(timeline) if y is None else with_every_organism(timeline, y)
                runs.append(cycle(timeline, y, goal.asked_of(index)).trajectory)
            review(runs[-1])
    return runs


def stands_in(one: Sample, cycles: Sequence[Trajectory]) -> bool:
    """Whether a sample under the mean inputs lies near the range that each cycle sweeps, in every unknown."""
    nearest = (y.clip(run.y.min(axis=0), run.y.max(axis=0)) for y, run in zip(one.states, cycles, strict=True))
    return all(distance(run.model, *pair) <= _UNLIKE for run, *pair in zip(cycles, one.states, nearest, strict=True))


def scored(goal: Goal, point: Point, runs: Sequence[Trajectory] | None) -> Sample | None:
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
