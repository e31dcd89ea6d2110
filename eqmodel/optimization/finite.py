"""The optimum over a finite horizon, by single shooting, confirmed by a simulation on the exact equations."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.equations.expressions import Expr, Peak
from eqmodel.equations.limit import Limit, sides_of
from eqmodel.equations.signals import Piecewise
from eqmodel.errors import SolveError
from eqmodel.numerics.attempts import attempt
from eqmodel.numerics.equilibrium.steady import SolverStats
from eqmodel.numerics.horizon import Finite
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.rosenbrock.plant_code import interval_constants
from eqmodel.numerics.integration.run import integrate
from eqmodel.numerics.latin_hypercube import latin_hypercube
from eqmodel.numerics.linear import solve_algebraic
from eqmodel.numerics.nlp.sqp import Point, Sqp
from eqmodel.numerics.permits.run import calendar_of, run_with
from eqmodel.numerics.permits.statistics import Reading, Statistics
from eqmodel.numerics.predictor import Directions, Prediction
from eqmodel.numerics.sensitivity.moving_grid import Motion, Stops, slope_of
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.optimization import guards
from eqmodel.optimization.criteria import Criteria
from eqmodel.optimization.goal import Goal, Optimum, Within
from eqmodel.optimization.marginals import outcomes_of_step

# Peaks are looked for at this many even times at first, and at most at that many.
_NODES, _MOST_NODES = 96, 6144
_ITERATIONS, _ROUNDS = 300, 12
_PENALTY_GROWTH, _HIGHEST_PENALTY = 30.0, 1e4


def finite_optima(goal: Goal, times: np.ndarray, starts: int, seed: int) -> tuple[list[tuple[Optimum, int]], Reading]:
    """The distinct optima, the best first, and how many starts found each; and the statistics of the best.

    The runs have rows at `times`.
    """
    low, high, own = (np.array([getattr(v, key) for v in goal.variables]) for key in ("low", "high", "guess"))
    is_bounded, found, failures = np.isfinite(high - low), {}, []
    for shares in [None, *latin_hypercube(starts - 1, len(own), seed)]:
        start = own.copy()
        if shares is not None:
            start[is_bounded] = low[is_bounded] + (shares * (high - low))[is_bounded]
        with attempt("single shooting") as entry:
            best = (search := _Search(goal, times)).optimum(start)
            found[best] = search.reading
        failures += [entry.error] if entry.error else []
    if not found:
        error = failures[0]
        raise error if error.status == "infeasible" else SolveError(f"no optimum was found: {error}", code=error.code)
    groups: list[list[Optimum]] = []
    for each in sorted(found, key=lambda optimum: optimum.objective):
        if groups and each.objective - groups[-1][0].objective <= 3 * goal.accuracy * abs(each.objective):
            groups[-1].append(each)
        else:
            groups.append([each])
    return [(group[0], len(group)) for group in groups], found[groups[0][0]]


def _plain(expr: Expr) -> Expr:
    return expr.replaced(lambda part: part.args[0] if isinstance(part, Within) else None)


class _Search:
    """Its variables are the goal's, each over its range. The goal has one scenario, whose settings they name."""

    def __init__(self, goal: Goal, times: np.ndarray) -> None:
        self.goal, self.times, self.scenario = goal, times, goal.scenarios[0]
        horizon = self.scenario.horizon
        assert isinstance(horizon, Finite) and horizon.start is not None
        self.horizon, self.names = horizon, [variable.name for variable in goal.variables]
        calendar = calendar_of(horizon.date, horizon.first, horizon.first, horizon.last)
        timeline = Timeline(self.scenario.model, self.scenario.timeline(goal.start).p, self.names)
        self.statistics = Statistics(timeline, map(_plain, goal.expressions()), calendar)
        self.model, self.start = self.statistics.integrals.model, self.statistics.integrals.started(horizon.start)
        self.low, self.high = (np.array([getattr(v, key) for v in goal.variables]) for key in ("low", "high"))
        self.scales = np.array([variable.span for variable in goal.variables])
        self.nodes, self.iterations = _NODES, 0

    def optimum(self, start: np.ndarray) -> Optimum:
        """Each round searches on the rounded equations, and moves the limits by what the exact ones add to them."""
        x, accuracy = start / self.scales, self.goal.accuracy
        self._state(x, self.goal.limits)
        for _ in range(_ROUNDS):
            self.sqp.iterations = 0
            point, step = self.sqp.descend(self._evaluate, self._evaluate(x), _ITERATIONS, accuracy / 100)
            self.iterations += self.sqp.iterations
            x, criteria = point.x, self.criteria
            prediction, (run, objective, sides) = self._predict(x)[0], self._simulate(x)
            exact = np.r_[objective, criteria.signs * (sides[:, 0] - sides[:, 1])]
            misses = (exact - criteria.functions(prediction)) / criteria.sizes
            if needed := [g for g in guards.needed(self.goal, [run]) if g.text not in self._texts(criteria.limits)]:
                self._state(x, [*criteria.limits, *needed])
                continue
            if self._misses_a_peak(prediction, run) and self.nodes < _MOST_NODES:
                self.nodes *= 4
                continue
            matters = np.r_[False, (step.on_limits != 0) | (self.sqp.violations(exact) > 0)]
            unknown = np.abs(misses - criteria.shifts / criteria.sizes)[matters].max(initial=0)
            criteria.shifts = np.r_[0, misses[1:]] * criteria.sizes
            # A guard must hold outright, since a result may have no negative flow at all.
            criteria.shifts[1 + len(self.goal.limits) :] += accuracy * criteria.sizes[1 + len(self.goal.limits) :]
            is_met = self.sqp.violations(exact / criteria.sizes) <= accuracy / 2
            if is_met.all() and not any(guards.needed(self.goal, [run])) and unknown <= 1.5 * accuracy:
                effort = SolverStats(self.iterations, float(np.abs(misses[matters]).max(initial=abs(misses[0]))))
                at = self.goal.starting_at(self._point(x))
                limits, sources = outcomes_of_step(at, criteria.limits, sides, step, criteria.sizes, self.scales)
                return Optimum(at.start, objective, [run], limits, sources, effort)
            if self.sqp.violations(point.values).max(initial=0) > accuracy / 2:
                if self.sqp.penalty > _HIGHEST_PENALTY:
                    raise self._infeasible(is_met, sides)
                self.sqp.penalty *= _PENALTY_GROWTH
        raise SolveError("the search and the simulation of its answer did not come to agree", code="not-confirmed")

    @staticmethod
    def _texts(limits: Iterable[Limit]) -> list[str]:
        return [limit.text for limit in limits]

    def _state(self, x: np.ndarray, limits: Sequence[Limit]) -> None:
        """Set up the search under these limits."""
        plain = [Limit(each.text, _plain(each.left), each.relation, _plain(each.right)) for each in limits]
        self.criteria = Criteria(
            self.model, _plain(self.goal.objective), plain, self.goal.accuracy / 2, self.statistics
        )
        run, stops, kept = self._predict(x)
        self.criteria.scale_at(run, self._directions(stops, kept))
        curvature = np.full(len(x), 1 / len(x))
        bounds = self.low / self.scales, self.high / self.scales
        self.sqp = Sqp(*bounds, self.criteria.is_equality, curvature, self.goal.route)

    def _point(self, x: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, (x * self.scales).clip(self.low, self.high).tolist(), strict=True))

    def _evaluate(self, x: np.ndarray) -> Point:
        checkpoint("optimising")
        run, stops, kept = self._predict(x)
        return self.criteria.point(x, run, lambda: self._directions(stops, kept))

    def _predict(self, x: np.ndarray) -> tuple[Prediction, Stops, np.ndarray]:
        """And the run's stops, and which intervals between them it has crossed."""
        timeline, first, last = self.scenario.timeline(self._point(x)), self.horizon.first, self.horizon.last
        samples = timeline.sampled(np.linspace(first, last, self.nodes + 1))
        samples = np.union1d(samples, self.statistics.times)[1:-1]
        stops = Stops.over(Motion(timeline, self.names), first, last, samples)
        kept = _needed_intervals(stops)
        table = _table(timeline.signals, stops, stops.times, kept)
        return self.criteria.predictor.run(self.start, timeline.p, table), stops, kept

    def _directions(self, stops: Stops, kept: np.ndarray) -> Directions:
        timeline, count = stops.motion.timeline, len(self.names)
        p = np.zeros((len(timeline.p), count))
        p[[self.model.setting_names.index(name) for name in self.names], range(count)] = self.scales
        table = np.zeros((*_table(timeline.signals, stops, stops.times, kept).shape, count))
        for column, signals in stops.motion.stepped.items():
            table[:, :, column] = slope_of(_table(signals, stops, stops.stepped_times(column), kept))
        return Directions(count, p=p, table=table * self.scales)

    def _simulate(self, x: np.ndarray) -> tuple[Trajectory, float, np.ndarray]:
        """The run on the exact equations, its objective, and both sides of each limit."""
        free = self.scenario.timeline(self._point(x))
        timeline, exprs = Timeline(free.model, free.p), [_plain(self.goal.objective), *sides_of(self.criteria.limits)]
        assert self.horizon.start is not None
        start = solve_algebraic(free.model, self.horizon.start, timeline.values(self.times[:1])[0], timeline.p)
        options = IntegratorOptions(self.goal.accuracy / 100, extremes_tolerance=self.goal.accuracy / 10)
        run, _, self.reading = run_with(
            self.statistics, timeline, start, self.times, exprs, partial(integrate, options=options)
        )
        values = run.values(exprs)
        return run, float(values[0]), values[1:].reshape(-1, 2)

    def _misses_a_peak(self, prediction: Prediction, run: Trajectory) -> bool:
        """Whether the exact run rises well above the nodes. A shift mends a small miss."""
        peaks = [measure for measure in self.criteria.measures if isinstance(measure, Peak)]
        exact, seen = np.array([run.measured[peak] for peak in peaks]), prediction.watched[:, : len(peaks)]
        sizes = np.abs(seen).max(axis=0) + np.abs(exact)
        return bool((exact - seen.max(axis=0) > 5 * self.goal.accuracy * sizes).any())

    def _infeasible(self, is_met: np.ndarray, sides: np.ndarray) -> SolveError:
        limits = self.criteria.limits
        broken = [
            f"'{limits[i].text}' comes no nearer than {sides[i, 0]:.5g}" for i, met in enumerate(is_met) if not met
        ]
        if len(limits) == 1:
            text = f"a limit cannot be met from this start within the bounds: {broken[0]}"
            return SolveError(text, "infeasible", code="limit-out-of-reach")
        text = f"the limits cannot all be met from this start. Where they are broken least, {'; '.join(broken)}"
        return SolveError(text, "infeasible", code="limits-conflict")


def _needed_intervals(stops: Stops) -> np.ndarray:
    """Many stops coincide. An interval of no length only counts if it can open, or if it is the last of a jump."""
    signals, lengths = stops.motion.timeline.signals, np.diff(stops.times)
    every, is_long = np.arange(len(lengths)), lengths > 0
    is_defined = np.ones(len(lengths), dtype=bool)
    for index, pieces in stops.pieces.items():
        if isinstance(signal := signals[index], Piecewise) and signal.linear:
            is_defined &= signal.knot(pieces + 1) > signal.knot(pieces)
    held = (pieces for index, pieces in stops.pieces.items() if not getattr(signals[index], "linear", True))
    jumps = sum(held, np.cumsum(~is_defined))
    before = np.maximum.accumulate(np.where(is_long, every, -1))
    ends_a_jump = np.r_[is_long[1:], False] & ((before < 0) | (jumps != jumps[before]))
    can_open = np.diff(stops.slopes, axis=0).any(axis=1) & (stops.times[:-1] < stops.times[-1])
    return np.flatnonzero(is_defined & (is_long | ends_a_jump | can_open))


def _table(signals: Sequence, stops: Stops, times: np.ndarray, kept: np.ndarray) -> np.ndarray:
    pieces = {index: each[kept] for index, each in stops.pieces.items()}
    return interval_constants(signals, pieces, times[kept], np.diff(times)[kept])
