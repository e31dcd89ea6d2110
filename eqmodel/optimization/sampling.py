"""A quick look over the whole range of the variables, for starting points and for better valleys."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from eqmodel.deadline import attempt
from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import symbol
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.diagnostics import check_settings, review
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.nlp.problem import Variable
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.optimization.goal import Goal, Within, excess, size_of

_LINE_POINTS = 6
_SMALL_SHARES = (1 / 8, 1 / 16, 1 / 32)


@dataclass(frozen=True, eq=False)
class Sample:
    """The goal at one point, under the mean inputs. `excesses` are relative, and negative where a limit has room."""

    point: dict[str, float]
    objective: float
    excesses: np.ndarray
    runs: Sequence[Trajectory]

    @property
    def states(self) -> list[np.ndarray]:
        return [run.y[0] for run in self.runs]

    @property
    def rank(self) -> tuple[float, float]:
        return round(float(self.excesses.clip(0).sum()), 6), self.objective


def spread(goal: Goal, count: int, seed: int = 0) -> Iterator[dict[str, float]]:
    """A Latin hypercube in the bounds, moved onto any equalities among the variables."""
    random = np.random.default_rng(seed)
    shares = (
        np.argsort(random.random((count, len(goal.variables))), axis=0) + random.random((count, len(goal.variables)))
    ) / count
    for row in shares:
        yield projected(goal, {v.name: _at_share(v, share) for v, share in zip(goal.variables, row, strict=True)})


def _at_share(variable: Variable, share: float) -> float:
    """The value at this share of a variable's range. A wide range is logarithmic."""
    low = variable.low if np.isfinite(variable.low) else min(variable.guess, variable.high) - 3 * variable.scale
    high = variable.high if np.isfinite(variable.high) else max(variable.guess, low) + 3 * variable.scale
    return float(low * (high / low) ** share if 0 < 8 * low < high else low + share * (high - low))


def projected(goal: Goal, point: Mapping[str, float]) -> dict[str, float]:
    """A nearby point in the bounds that meets the equalities which need no plant, such as a cycle's length."""
    gaps = [limit.left - limit.right for limit in goal.limits if limit.relation == "=="]
    gaps, names = [gap for gap in gaps if not gap.has(Within)], [variable.name for variable in goal.variables]
    low, high = np.array([(variable.low, variable.high) for variable in goal.variables]).reshape(-1, 2).T
    x, slopes = np.array([point[name] for name in names]), [[gap.diff(symbol(name)) for name in names] for gap in gaps]
    for _ in range(12 if gaps else 0):
        values = dict(zip(names, x, strict=True))
        misses = np.array([evaluate(gap, values) for gap in gaps])
        if not 1e-12 < np.abs(misses).max() < np.inf:
            break
        # Each variable moves in proportion to its room, so that none is pushed onto a bound needlessly.
        jacobian = np.nan_to_num([[evaluate(slope, values) for slope in row] for row in slopes])
        room = np.sqrt(np.where(jacobian.T @ misses > 0, x - low, high - x).clip(0, np.abs(x) + 1))
        x = np.clip(x - room * np.linalg.lstsq(jacobian * room, misses, rcond=None)[0], low, high)
    return dict(zip(names, x.tolist(), strict=True))


def sample(goal: Goal, point: dict[str, float], near: Sequence[np.ndarray] | None = None) -> Sample | None:
    """None where the plant has no valid steady state."""
    failures: list[SolveError] = []
    try:
        with attempt(failures):
            runs: list[Trajectory] = []
            for index, scenario in enumerate(goal.scenarios):
                check_settings(timeline := scenario.timeline(point))
                runs.append(steady_state(timeline, near=near[index] if near else None, is_hint=True)[0])
                review(runs[-1])
            objective, sides = goal.exact(point, runs)
            excesses = np.array(
                [excess(limit, *pair) / size_of(*pair) for limit, pair in zip(goal.limits, sides, strict=True)]
            )
            if np.isfinite(objective + excesses.sum()):
                return Sample(point, objective, excesses, runs)
    except InputError:
        pass
    return None


def along_each_variable(goal: Goal, centre: Sample) -> Iterator[Sample]:
    """Samples that differ from the centre in one variable. They find valleys that run along a bound."""
    for variable, share in product(goal.variables, (np.arange(_LINE_POINTS) + 0.5) / _LINE_POINTS):
        point = projected(goal, centre.point | {variable.name: _at_share(variable, share)})
        yield from filter(None, [sample(goal, point, centre.states)])


def near_zero(goal: Goal, centre: Sample, others: Sequence[Sample]) -> list[Sample]:
    """Small values of the variables that start at zero. A recycle changes most there, between evenly spread points."""
    known = [centre, *others]
    for variable, share in product([v for v in goal.variables if v.low == 0], _SMALL_SHARES):
        point = projected(goal, centre.point | {variable.name: _at_share(variable, share)})
        # From the centre, Newton's method would often fail and leave a far slower cold start.
        gaps = [sum(abs(point[v.name] - other.point[v.name]) / v.scale for v in goal.variables) for other in known]
        known += filter(None, [sample(goal, point, known[int(np.argmin(gaps))].states)])
    return known[1 + len(others) :]


def survey(
    goal: Goal, count: int, near: Sequence[np.ndarray] | None = None, seed: int = 0, corners: bool = False
) -> list[Sample]:
    """The best first. With up to three variables, `corners` adds those of the bounds."""
    points = list(spread(goal, count, seed))
    if corners and len(goal.variables) <= 3:
        ends = product(*([bound for bound in (v.low, v.high) if np.isfinite(bound)] for v in goal.variables))
        points += [projected(goal, dict(zip(goal.start, corner, strict=True))) for corner in ends]
    samples = (sample(goal, point, near) for point in points)
    return sorted((found for found in samples if found), key=lambda found: found.rank)
