"""Outputs and their derivatives to settings: at a steady state, at a periodic state, or along a run.

Each class keeps its last solution, so that it follows small changes of the settings quickly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from eqmodel.compiler.evaluator import Evaluator
from eqmodel.compiler.model import Model
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import OVER_TIME, Expr, Mean, Peak, Start, Statistic, as_expr, symbol
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.attempts import attempt, is_on, logged
from eqmodel.numerics.collocation.radau import ELEMENT_POINTS, RADAU_WEIGHTS, lagrange
from eqmodel.numerics.collocation.refinement import subdivided, subdivisions
from eqmodel.numerics.equilibrium.periodic import cycle_by_shooting, mean_state, periodic_state
from eqmodel.numerics.equilibrium.shooting import limited, shoot
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.equilibrium.warm_up import WarmUp, closable_window, has_short_period, warm_up_run, without_series
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.linear import solve_jacobian
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.sensitivity.forward import Partials, Variation, forward_sensitivities
from eqmodel.numerics.sensitivity.moving_grid import Grid, Motion, Stops
from eqmodel.numerics.sensitivity.perturbed import perturbed_sensitivities
from eqmodel.numerics.timeline import SAME_STAMP, Timeline
from eqmodel.numerics.trajectory import NO_STATISTICS, Probes

# The error of an element, relative to the states. The derivatives' relative error is of the same order.
TOLERANCE = 1e-3
MAX_ELEMENTS = 200_000
_INTEGRATION = 1e-5
_SHOTS = 30
_SHARES = np.linspace(0, 1, 33)


@dataclass(frozen=True, eq=False)
class Response:
    """`slopes` has a row for each of `values` and a column for each direction. `start` holds the unknowns."""

    values: np.ndarray
    slopes: np.ndarray
    start: np.ndarray


class Outputs:
    """Expressions, each at its time in days. One whose time is NaN is taken as a result reports it."""

    def __init__(self, model: Model, exprs: Sequence[Expr], times: np.ndarray | None = None) -> None:
        self.model, self.exprs = model, list(exprs)
        self.times = np.full(len(exprs), np.nan) if times is None else times
        self.timed = np.isfinite(self.times)


class SteadyResponse:
    def __init__(self, outputs: Outputs, names: Sequence[str], route: str = routes.DEFAULT) -> None:
        self.model, self.names, self.route = outputs.model, names, route
        self._exprs, self._rows = _distinct(outputs.exprs)
        self._last: np.ndarray | None = None

    def __call__(self, timeline: Timeline) -> Response:
        model, p = self.model, timeline.p
        y = self._last = steady_state(timeline, self.route, self._last)[0].y[0]
        point, moves = (y[None, :], timeline.means[None, :], p), Motion(timeline, self.names).mean_slopes()[None]
        output = Partials.of(model, self.names, self._exprs)
        slopes = output.to_settings(*point, moves)[0]
        if len(y):
            balance = Partials.of(model, self.names)
            # So long a step holds a state that nothing moves, and affects no other.
            change = solve_jacobian(model, balance.to_unknowns(*point)[0], -balance.to_settings(*point, moves)[0], 1e12)
            if change is None:
                raise SolveError("the steady state is singular, so it has no derivatives", code="no-derivatives")
            slopes = slopes + output.dense(output.to_unknowns(*point))[0] @ change
        return Response(output.values(*point)[0][self._rows], slopes[self._rows], y)


class _OverTime:
    """The grid, which adapts to the run, and the outputs on it."""

    def __init__(self, outputs: Outputs, names: Sequence[str], tolerance: float) -> None:
        self.model, self.outputs, self.names, self.tolerance = outputs.model, outputs, names, tolerance
        pairs = list(zip(outputs.exprs, outputs.timed, strict=True))
        summaries = [self.model.equations.summary(as_expr(expr)) for expr, timed in pairs if not timed]
        parts = (part for summary in summaries for part in summary.walk())
        self._atoms = list(dict.fromkeys(part for part in parts if isinstance(part, OVER_TIME)))
        if any(isinstance(atom, Statistic) for atom in self._atoms):
            raise InputError(NO_STATISTICS)
        momentary = [*(atom.args[0] for atom in self._atoms), *(expr for expr, timed in pairs if timed)]
        self._exprs, self._columns = _distinct(momentary or [as_expr(0)])
        self._summarise = _summary_function(self.model, summaries, self._atoms, names)
        self.samples = outputs.times[outputs.timed]
        # As shares of the run, so that they stretch with a period.
        self._cuts = np.linspace(0, 1, 9)
        self._needed = 0

    def _run(self, stops: Stops, start: np.ndarray, seeds: np.ndarray) -> tuple[Grid, Variation]:
        # A sine may move an output without moving a state, and then no error would ask for elements.
        shares = (stops.motion.timeline.sampled(stops.times[[0, -1]]) - stops.times[0]) / np.ptp(stops.times)
        if len(self._cuts) < len(shares[::2]):
            self._cuts = shares[::2]
        grid = Grid(stops, stops.times[0] + self._cuts * np.ptp(stops.times))
        return grid, self._variation(grid, start, seeds)

    def _variation(self, grid: Grid, start: np.ndarray, seeds: np.ndarray) -> Variation:
        return forward_sensitivities(grid, start, seeds, self._exprs, max(_INTEGRATION * self.tolerance, 1e-10))

    def _refined(self, grid: Grid, run: Variation) -> bool:
        """Divide the elements that are too coarse, if there are any."""
        errors = run.errors
        for atom, column in zip(self._atoms, self._columns, strict=False):
            if isinstance(atom, Peak):
                errors = np.maximum(errors, _overshoots(grid, run.values[:, column]))
        parts = subdivisions(np.where(grid.lengths > 40 * SAME_STAMP, errors, 0), self.tolerance, MAX_ELEMENTS)
        added = np.setdiff1d(subdivided(grid.edges, parts), grid.edges)
        self._cuts = np.union1d(self._cuts, (added - grid.edges[0]) / np.ptp(grid.edges))
        return bool(parts.max() > 1)

    def _tidy(self) -> None:
        """Fronts move with the settings, and leave cuts behind that are no longer needed."""
        if len(self._cuts) > 2 * self._needed + 20 and self._needed:
            self._cuts, self._needed = self._cuts[::4], 0

    def _response(self, grid: Grid, values: np.ndarray, slopes: np.ndarray, start: np.ndarray) -> Response:
        self._needed = self._needed or len(self._cuts)
        timed, count, own = self.outputs.timed, len(self._atoms), slopes.shape[-1] - len(self.names)
        found, moves = np.empty(len(timed)), np.empty((len(timed), slopes.shape[-1]))
        columns = self._columns[count : count + len(grid.sampled)]
        found[timed], moves[timed] = values[grid.sampled, columns], slopes[grid.sampled, columns]
        if not timed.all():
            atoms, atom_slopes = np.empty(count), np.empty((count, slopes.shape[-1]))
            for row, (atom, column) in enumerate(zip(self._atoms, self._columns, strict=False)):
                weights = _weights(atom, grid, values[:, column])
                atoms[row], atom_slopes[row] = weights @ values[:, column], weights @ slopes[:, column]
                if isinstance(atom, Mean):
                    excess = values[:, column].reshape(-1, 3) @ RADAU_WEIGHTS - atoms[row]
                    atom_slopes[row, own:] += excess @ grid.length_slopes / grid.lengths.sum()
            table = self._summarise(atoms, grid.timeline.p).reshape(1 + count + len(self.names), -1).T
            found[~timed], moves[~timed] = table[:, 0], table[:, 1 : 1 + count] @ atom_slopes
            moves[~timed, own:] += table[:, 1 + count :]
        return Response(found, moves, start)


@dataclass(frozen=True, eq=False)
class _Shot:
    """A run over the period with its forward sensitivities, as Newton shooting takes it."""

    grid: Grid
    run: Variation

    @property
    def start(self) -> np.ndarray:
        return self.run.start

    @property
    def end(self) -> np.ndarray:
        return self.run.last

    @property
    def scale(self) -> np.ndarray:
        return np.abs(self.start) + 0.1 * self.grid.timeline.model.typical

    @property
    def monodromy(self) -> np.ndarray:
        return self.run.end[:, : len(self.run.end)]


class PeriodicResponse(_OverTime):
    """Newton shooting, whose monodromy matrix comes with the derivatives.

    Signals without a short common period need a `window`: the first and last day of a time in which they all but
    repeat. None of the named settings may then change a period.
    """

    def __init__(
        self,
        outputs: Outputs,
        names: Sequence[str],
        route: str = routes.DEFAULT,
        tolerance: float = TOLERANCE,
        window: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(outputs, names, tolerance)
        self.route, self.window = route, window
        self._chosen = [self.model.setting_names.index(name) for name in names]
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def __call__(self, timeline: Timeline) -> Response:
        self._tidy()
        motion = Motion(timeline, self.names)
        stops = (
            Stops.over(motion, *self.window, self.samples) if self.window else Stops.over_period(motion, self.samples)
        )
        if self._last is not None and is_on("warm shooting"):
            p, start, moves = self._last
            predicted = limited(self.model, start[: len(moves)] + moves @ (timeline.p - p)[self._chosen], start)
            with attempt("warm shooting"):
                return self._shoot(stops, np.r_[predicted, start[len(moves) :]], _SHOTS // 2)
        if self.window or not has_short_period(timeline):
            cycle = cycle_by_shooting(timeline, mean_state(timeline), stops.times[0], stops.times[-1], TOLERANCE)
        else:
            cycle = periodic_state(timeline, Probes.of(self.model, reported=False), self.route)[0]
        with logged("Newton shooting with forward sensitivities"):
            return self._shoot(stops, cycle.end, _SHOTS)

    def _shoot(self, stops: Stops, start: np.ndarray, shots: int) -> Response:
        count = self.model.state_count
        seeds = np.eye(count, count + len(self.names))

        def period_map(y: np.ndarray) -> _Shot:
            return _Shot(*self._run(stops, y, seeds))

        def is_final(shot: _Shot) -> bool:
            return not self._refined(shot.grid, shot.run)

        period, tolerance = float(np.ptp(stops.times)), 0.1 * self.tolerance
        found = shoot(self.model, period_map, period_map(start), period, tolerance, shots, np.inf, is_final)
        run, moves = found.shot.run, found.matrix.solve(found.shot.run.end[:, count:])
        start = np.r_[limited(self.model, run.start[:count] + found.step, run.start), run.last[count:]]
        self._last = stops.motion.timeline.p, start, moves
        # The last Newton step is so small that the outputs follow it linearly.
        to_start, to_settings = run.slopes[..., :count], run.slopes[..., count:]
        values = run.values + to_start @ found.step
        response = self._response(found.shot.grid, values, to_settings + to_start @ moves, start)
        # A setting that makes a conserved quantity drift ends the periodic state at its least change.
        for column, value in enumerate(stops.motion.timeline.p[self._chosen]):
            if np.abs(found.matrix.drift(run.end[:, count + column] * (value or 1.0))).max() > self.tolerance:
                response.slopes[:, column] = np.nan
        return response


class RunResponse(_OverTime):
    """A run from day `first` to day `last`. The error of one of its steps is by default a thousandth of `tolerance`."""

    def __init__(
        self,
        outputs: Outputs,
        names: Sequence[str],
        first: float,
        last: float,
        tolerance: float = TOLERANCE,
        step_tolerance: float | None = None,
    ) -> None:
        super().__init__(outputs, names, tolerance)
        self.first, self.last, steps = first, last, step_tolerance or tolerance / 1000
        self._options = IntegratorOptions(steps, slope_tolerance=100 * steps)

    def __call__(self, timeline: Timeline, start: np.ndarray, seeds: np.ndarray) -> Response:
        """`seeds` holds the slopes of the starting states: in any directions, and then to the settings."""
        self._tidy()
        stops = Stops.over(Motion(timeline, self.names), self.first, self.last, self.samples)
        while True:
            grid, run = self._run(stops, start, seeds)
            if not self._refined(grid, run):
                return self._response(grid, run.values, run.slopes, start)

    def _variation(self, grid: Grid, start: np.ndarray, seeds: np.ndarray) -> Variation:
        if is_on("native integration"):
            with attempt("native sensitivities"):
                return perturbed_sensitivities(grid, start, seeds, self._exprs, self._options, bool(self._atoms))
        with logged("sensitivities by collocation"):
            return super()._variation(grid, start, seeds)


class WarmStart:
    """The unknowns that a plant has settled to on the day `time`, and their derivatives. `plan` says how.

    It follows `warm_up.warm_state`, except that a setting which changes a period needs a plain warm-up run.
    """

    def __init__(self, timeline: Timeline, names: Sequence[str], time: float, route: str = routes.DEFAULT) -> None:
        timeline, held = without_series(timeline)
        model, motion = timeline.model, Motion(timeline, names)
        exprs = [symbol(name) for name in model.unknown_names]
        outputs = Outputs(model, exprs, np.full(len(exprs), time))
        self._settled: SteadyResponse | PeriodicResponse = SteadyResponse(outputs, names, route)
        self._run: RunResponse | None = None
        if not timeline.varying:
            self.plan = WarmUp("steady state", held=held)
        elif has_short_period(timeline) and not motion.period_breakers():
            self.plan = WarmUp("periodic state", held=held)
            self._settled = PeriodicResponse(outputs, names, route)
        elif not motion.period_changers() and (days := closable_window(timeline, mean_state(timeline))):
            self.plan = WarmUp("closed window", days, held)
            self._settled = PeriodicResponse(outputs, names, route, window=(time - days, time))
        else:
            self.plan = warm_up_run(timeline, mean_state(timeline), held)
            self._run = RunResponse(outputs, names, time - self.plan.days, time)

    def __call__(self, timeline: Timeline) -> Response:
        timeline = without_series(timeline)[0]
        settled = self._settled(timeline)
        if self._run is None:
            return settled
        return self._run(timeline, settled.values, settled.slopes[: timeline.model.state_count])


def _distinct(exprs: Sequence[Expr]) -> tuple[list[Expr], np.ndarray]:
    places = {expr: place for place, expr in enumerate(dict.fromkeys(exprs))}
    return list(places), np.array([places[expr] for expr in exprs], dtype=int)


def _summary_function(model: Model, summaries: list[Expr], atoms: Sequence[Expr], names: Sequence[str]) -> Evaluator:
    """From the atoms and the settings to the summaries, and their derivatives to the atoms and the named settings."""
    given, settings = ca.SX.sym("atoms", len(atoms)), dict(zip(model.setting_names, model.p.nz, strict=False))
    algebra = Algebra(settings.__getitem__, ca)
    algebra.known.update(zip(atoms, given.nz, strict=False))
    column = ca.vertcat(ca.SX(0, 1), *map(algebra, summaries))
    slopes = ca.jacobian(column, ca.vertcat(given, *(settings[name] for name in names)))
    return Evaluator([given, model.p], ca.densify(ca.horzcat(column, slopes)))


def _overshoots(grid: Grid, values: np.ndarray) -> np.ndarray:
    """How far each element's polynomial rises above the highest node, relatively. At a kink the plant does not."""
    long, overshoots = np.flatnonzero(grid.lengths > 0), np.zeros(len(grid.lengths))
    at_nodes = values[3 * long[:, None] + np.arange(-1, 3)]
    heights = (at_nodes @ lagrange(ELEMENT_POINTS, _SHARES).T).max(axis=1)
    overshoots[long] = (heights - at_nodes.max()) / (np.abs(at_nodes).max() or 1.0)
    return np.nan_to_num(overshoots)


def _weights(atom: Expr, grid: Grid, values: np.ndarray) -> np.ndarray:
    """The weights of the nodes in a mean, a peak, a start or an end."""
    if isinstance(atom, Mean):
        return np.outer(grid.lengths, RADAU_WEIGHTS).ravel() / grid.lengths.sum()
    weights, long = np.zeros(len(values)), np.flatnonzero(grid.lengths > 0)
    if not isinstance(atom, Peak):
        weights[3 * long[0] - 1 if isinstance(atom, Start) else 3 * long[-1] + 2] = 1
        return weights
    if np.count_nonzero(values >= values.max() - 1e-12 * np.abs(values).max()) > 2:
        weights[values.argmax()] = 1  # a plateau, over whose edge a polynomial would overshoot
        return weights
    # A peak moves with the settings, but to first order that does not change its height.
    nodes = 3 * long[:, None] + np.arange(-1, 3)
    heights = values[nodes] @ lagrange(ELEMENT_POINTS, _SHARES).T
    element, point = np.unravel_index(heights.argmax(), heights.shape)
    closer = lagrange(ELEMENT_POINTS, (_SHARES[point] + _SHARES[1] * np.linspace(-1, 1, 2001)).clip(0, 1))
    weights[nodes[element]] = closer[(closer @ values[nodes[element]]).argmax()]
    return weights
