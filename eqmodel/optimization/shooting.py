"""The optimum by single shooting: at every point that the search looks at, the plant is in an exact, stable state.

It is slower than solving for the settings and the states together, and takes over where that fails. A substance that
runs out makes a knee that moves across a mesh, a mesh holds its switches in their order, and IPOPT follows a state
round a fold. An integrator does none of these.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.equations.expressions import Expr
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.attempts import attempt
from eqmodel.numerics.equilibrium.period_map import PeriodRun
from eqmodel.numerics.equilibrium.periodic import shot_period
from eqmodel.numerics.equilibrium.steady import ANOTHER_STATE, SolverStats, distance
from eqmodel.numerics.nlp import scaling
from eqmodel.numerics.nlp.sqp import Derivatives, Point, Sqp
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory
from eqmodel.optimization.goal import AT_AN_EDGE, Goal, Optimum, States
from eqmodel.optimization.limits import signs_of
from eqmodel.optimization.marginals import outcomes_of_step
from eqmodel.optimization.sampling import exact_runs

# The step of a finite difference, as a share of the variable's span. Its cycles are this much finer than the goal's.
_STEP, _FINER = 1e-3, 10
_ITERATIONS = 40


def optimum_by_shooting(goal: Goal, near: States | None = None) -> Optimum:
    """A local optimum that is no worse than a start which meets the limits, or SolveError."""
    return _Search(goal, near).optimum()


@dataclass(frozen=True, eq=False)
class _Exact(Point):
    runs: Sequence[Trajectory]
    objective: float
    sides: np.ndarray


class _Search:
    """Its variables are the goal's, each over its span."""

    def __init__(self, goal: Goal, near: States | None) -> None:
        self.goal, self.signs = goal, signs_of(goal.limits)
        self.scales = np.array([variable.span or 1.0 for variable in goal.variables])
        self.start, low, high = (np.array([(v.guess, v.low, v.high) for v in goal.variables]).T) / self.scales
        is_equality = np.array([limit.relation == "==" for limit in goal.limits], dtype=bool)
        self.sqp = Sqp(low, high, is_equality, np.full(len(low), 1 / len(low)), goal.route)
        # The state that the search stands in, and how far from it lay that of the last point that it tried.
        self.runs, self.moved = self._runs(self.start, near), 0.0
        objective, sides = goal.exact(goal.start, self.runs)
        self.sizes = np.array([scaling.objective_size([objective, 1]), *(scaling.limit_scale(*pair) for pair in sides)])

    def optimum(self) -> Optimum:
        accuracy, first = self.goal.accuracy, self._point(self.start, self.runs)
        point, step = self.sqp.descend(self._evaluate, first, _ITERATIONS, accuracy / 20)
        assert isinstance(point, _Exact)
        if self.sqp.violations(point.values).max(initial=0) > accuracy / 2:
            raise SolveError("the search ends where a limit is still broken", code="not-confirmed")
        forgone = self.sqp.merit(point.values) - self.sqp.merit(step.expected)
        is_held = forgone > accuracy and self.moved > ANOTHER_STATE
        at = self.goal.starting_at(self._settings(point.x))
        limits, sources = outcomes_of_step(at, self.goal.limits, point.sides, step, self.sizes, self.scales)
        effort, notes = SolverStats(self.sqp.iterations), [AT_AN_EDGE] if is_held else []
        return Optimum(at.start, point.objective, point.runs, limits, sources, effort, notes)

    def _settings(self, x: np.ndarray) -> dict[str, float]:
        values = zip(self.goal.variables, (x * self.scales).tolist(), strict=True)
        return {variable.name: variable.snapped(value) for variable, value in values}

    def _runs(self, x: np.ndarray, near: States | None) -> list[Trajectory]:
        checkpoint("optimising by shooting")
        try:
            return exact_runs(self.goal, self._settings(x), near, self._shot)
        except InputError as error:
            raise SolveError(str(error), code="no-value") from None

    def _shot(self, timeline: Timeline, y: np.ndarray, wanted: Sequence[Expr]) -> PeriodRun:
        return shot_period(timeline, y, Probes.of(timeline.model, wanted), self.goal.accuracy / _FINER)

    def _evaluate(self, x: np.ndarray) -> _Exact:
        self.moved = np.inf
        runs = self._runs(x, [run.y[0] for run in self.runs])
        self.moved = _distance(runs, self.runs)
        return self._point(x, runs)

    def _point(self, x: np.ndarray, runs: list[Trajectory]) -> _Exact:
        objective, pairs = self.goal.exact(self._settings(x), runs)
        sides = np.reshape(pairs, (-1, 2))
        values = np.r_[objective, self.signs * (sides[:, 0] - sides[:, 1])] / self.sizes
        if not np.isfinite(values).all():
            raise SolveError("the objective or a limit has no value", code="no-value")
        return _Exact(x, values, np.zeros((1, 0)), partial(self._derivatives, x, values, runs), runs, objective, sides)

    def _derivatives(self, x: np.ndarray, values: np.ndarray, runs: list[Trajectory]) -> Derivatives:
        """They are only asked for at a point that the search has accepted."""
        self.runs = runs
        direct = np.column_stack([self._slopes(x, values, index) for index in range(len(x))])
        return Derivatives(direct, np.zeros((len(values), 0)), np.zeros((1, 0, len(x))))

    def _slopes(self, x: np.ndarray, values: np.ndarray, index: int) -> np.ndarray:
        """By a step to the other side too where the first crosses an edge, and then by that which moves it less."""
        low, high, found = self.sqp.low[index], self.sqp.high[index], []
        if low == high:
            return 0 * values
        for step in (step for step in (_STEP, -_STEP) if low <= x[index] + step <= high):
            with attempt("finite difference"):
                beside = self._evaluate(x + step * np.eye(len(x))[index])
                found.append((self.moved, (beside.values - values) / step))
            if self.moved <= ANOTHER_STATE:
                break
        if not found:
            raise SolveError(f"the plant has no slope to {self.goal.variables[index].name}", code="no-derivatives")
        return min(found, key=lambda pair: pair[0])[1]


def _distance(runs: Sequence[Trajectory], others: Sequence[Trajectory]) -> float:
    """By the middle of each unknown's range, since its value at one moment jumps as a switch passes."""
    middles = ([(run.y.min(axis=0) + run.y.max(axis=0)) / 2 for run in each] for each in (runs, others))
    return max(distance(run.model, *pair) for run, *pair in zip(runs, *middles, strict=True))
