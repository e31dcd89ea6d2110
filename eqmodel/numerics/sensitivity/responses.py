"""Outputs and their derivatives to settings: at a steady state, at a periodic state, or along a run.

Each class keeps its last solution, so that it follows small changes of the settings quickly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
from sympy import preorder_traversal

from eqmodel.compiler.model import Evaluator, Model
from eqmodel.deadline import attempt
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.functions import OVER_TIME, Expr, Mean, Peak, Start, as_expr
from eqmodel.errors import SolveError
from eqmodel.numerics.collocation.mesh import RADAU_POINTS, RADAU_WEIGHTS, lagrange
from eqmodel.numerics.equilibrium.periodic import periodic_state
from eqmodel.numerics.equilibrium.steady import STABLE_RATE, steady_state
from eqmodel.numerics.integration.recorder import SAME_STAMP
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.sensitivity.forward import Partials, Variation, vary
from eqmodel.numerics.sensitivity.moving_grid import Grid, Motion, Stops
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes

# The error of an element, relative to the states. The derivatives' relative error is of the same order.
TOLERANCE = 1e-3
MAX_ELEMENTS = 200_000
_INTEGRATION = 1e-5
_SHOTS = 30
_ENDS, _SHARES = np.r_[0, RADAU_POINTS], np.linspace(0, 1, 33)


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
            change = _solved(balance, balance.to_unknowns(*point), model, -balance.to_settings(*point, moves)[0])
            slopes = slopes + output.dense(output.to_unknowns(*point))[0] @ change
        return Response(output.values(*point)[0][self._rows], slopes[self._rows], y)


def _solved(balance: Partials, nonzeros: np.ndarray, model: Model, right: np.ndarray) -> np.ndarray:
    # The shift holds a state that nothing moves, and is far too small to affect any other.
    shift = 1e-12 * model.is_state
    try:
        if len(right) <= 500:
            return np.linalg.solve(balance.dense(nonzeros)[0] - np.diag(shift), right)
        from scipy.sparse import csc_array, diags_array
        from scipy.sparse.linalg import splu

        jacobian = csc_array((nonzeros[0], (balance.rows, balance.columns)), balance.shape)
        return splu((jacobian - diags_array(shift)).tocsc()).solve(right)
    except (np.linalg.LinAlgError, RuntimeError):
        raise SolveError("the steady state is singular, so it has no derivatives") from None


class _OverTime:
    """The grid, which adapts to the run, and the outputs on it."""

    def __init__(self, outputs: Outputs, names: Sequence[str], tolerance: float) -> None:
        self.model, self.outputs, self.names, self.tolerance = outputs.model, outputs, names, tolerance
        pairs = list(zip(outputs.exprs, outputs.timed, strict=True))
        summaries = [self.model.equations.summary(as_expr(expr)) for expr, timed in pairs if not timed]
        parts = (part for summary in summaries for part in preorder_traversal(summary))
        self._atoms = list(dict.fromkeys(part for part in parts if isinstance(part, OVER_TIME)))
        momentary = [*(atom.args[0] for atom in self._atoms), *(expr for expr, timed in pairs if timed)]
        self._exprs, self._columns = _distinct(momentary or [as_expr(0)])
        self._summarise = _summary_function(self.model, summaries, self._atoms, names)
        self.samples = outputs.times[outputs.timed]
        # As shares of the run, so that they stretch with a period.
        self._cuts = np.linspace(0, 1, 9)
        self._needed = 0

    def _run(self, stops: Stops, start: np.ndarray, seeds: np.ndarray) -> tuple[Grid, Variation]:
        grid = Grid(stops, stops.times[0] + self._cuts * np.ptp(stops.times))
        return grid, vary(grid, start, seeds, self._exprs, max(_INTEGRATION * self.tolerance, 1e-10))

    def _refined(self, grid: Grid, errors: np.ndarray) -> bool:
        """Divide the elements that are too coarse, if there are any."""
        if not np.isfinite(errors).all():
            raise SolveError("the equations have no derivatives somewhere along the run")
        coarse = np.flatnonzero((errors > self.tolerance) & (grid.lengths > 40 * SAME_STAMP))
        if len(grid.lengths) + len(coarse) > MAX_ELEMENTS:
            raise SolveError(f"the derivatives need more than {MAX_ELEMENTS:,} elements")
        parts = np.ceil(1.3 * (errors[coarse] / self.tolerance) ** 0.3).clip(2, 8).astype(int)
        added = [grid.edges[e] + grid.lengths[e] * np.arange(1, n) / n for e, n in zip(coarse, parts, strict=True)]
        if added:
            self._cuts = np.union1d(self._cuts, (np.concatenate(added) - grid.edges[0]) / np.ptp(grid.edges))
        return bool(added)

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


class PeriodicResponse(_OverTime):
    """Newton's method on the period map, whose Jacobian comes with the derivatives."""

    def __init__(
        self, outputs: Outputs, names: Sequence[str], route: str = routes.DEFAULT, tolerance: float = TOLERANCE
    ) -> None:
        super().__init__(outputs, names, tolerance)
        self.route, self._chosen = route, [self.model.setting_names.index(name) for name in names]
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def __call__(self, timeline: Timeline) -> Response:
        self._tidy()
        stops = Stops.over_period(Motion(timeline, self.names), self.samples)
        if self._last is not None:
            p, start, moves = self._last
            with attempt([]):
                return self._shoot(stops, self._stepped(start, moves @ (timeline.p - p)[self._chosen]), _SHOTS // 2)
        replay = periodic_state(timeline, Probes.of(self.model, reported=False), self.route)[0]
        return self._shoot(stops, replay.trajectory.y[-1], _SHOTS)

    def _stepped(self, y: np.ndarray, change: np.ndarray) -> np.ndarray:
        """A concentration falls by at most nine tenths in a step, so that no organism is lost on the way."""
        moved = y + np.pad(change, (0, len(y) - len(change)))
        return np.where(self.model.nonnegative, np.maximum(moved, 0.1 * y), moved)

    def _shoot(self, stops: Stops, start: np.ndarray, shots: int) -> Response:
        count, timeline = self.model.state_count, stops.motion.timeline
        seeds = np.eye(count, count + len(self.names))
        for _ in range(shots):
            grid, run = self._run(stops, start, seeds)
            monodromy, gap = run.end[:, :count], (run.y[-1] - start)[:count]
            try:
                solved = np.linalg.solve((1 + 1e-12) * np.eye(count) - monodromy, np.c_[gap, run.end[:, count:]])
            except np.linalg.LinAlgError:
                break
            step, moves = solved[:, 0], solved[:, 1:]
            distance = np.abs(step / (np.abs(start) + 0.1 * self.model.typical)[:count]).max()
            if not distance < 1e3:
                break
            start = self._stepped(np.r_[start[:count], run.y[-1, count:]], step)
            if distance > 0.1 or self._refined(grid, run.errors) or distance > 0.1 * self.tolerance:
                continue
            if np.abs(np.linalg.eigvals(monodromy)).max() > 1 + STABLE_RATE * timeline.period + 1e-10:
                break
            self._last = timeline.p, start, moves
            # The last Newton step is so small that the outputs follow it linearly.
            to_start, to_settings = run.slopes[..., :count], run.slopes[..., count:]
            return self._response(grid, run.values + to_start @ step, to_settings + to_start @ moves, start)
        raise SolveError("no stable periodic state with derivatives was found")


class RunResponse(_OverTime):
    """A run from day `first` to day `last`."""

    def __init__(
        self, outputs: Outputs, names: Sequence[str], first: float, last: float, tolerance: float = TOLERANCE
    ) -> None:
        super().__init__(outputs, names, tolerance)
        self.first, self.last = first, last

    def __call__(self, timeline: Timeline, start: np.ndarray, seeds: np.ndarray) -> Response:
        """`seeds` holds the slopes of the starting states: in any directions, and then to the settings."""
        self._tidy()
        stops = Stops.over(Motion(timeline, self.names), self.first, self.last, self.samples)
        while True:
            grid, run = self._run(stops, start, seeds)
            if not self._refined(grid, run.errors):
                return self._response(grid, run.values, run.slopes, start)


def _distinct(exprs: Sequence[Expr]) -> tuple[list[Expr], np.ndarray]:
    places = {expr: place for place, expr in enumerate(dict.fromkeys(exprs))}
    return list(places), np.array([places[expr] for expr in exprs], dtype=int)


def _summary_function(model: Model, summaries: list[Expr], atoms: list[Expr], names: Sequence[str]) -> Evaluator:
    """From the atoms and the settings to the summaries, and their derivatives to the atoms and the named settings."""
    given, settings = ca.SX.sym("atoms", len(atoms)), dict(zip(model.setting_names, model.p.nz, strict=False))
    algebra = Algebra(settings.__getitem__, ca)
    algebra.known.update(zip(atoms, given.nz, strict=False))
    column = ca.vertcat(ca.SX(0, 1), *map(algebra, summaries))
    slopes = ca.jacobian(column, ca.vertcat(given, *(settings[name] for name in names)))
    return Evaluator([given, model.p], ca.densify(ca.horzcat(column, slopes)))


def _weights(atom: Expr, grid: Grid, values: np.ndarray) -> np.ndarray:
    """The weights of the nodes in a mean, a peak, a start or an end."""
    if isinstance(atom, Mean):
        return np.outer(grid.lengths, RADAU_WEIGHTS).ravel() / grid.lengths.sum()
    weights, long = np.zeros(len(values)), np.flatnonzero(grid.lengths > 0)
    if not isinstance(atom, Peak):
        weights[3 * long[0] - 1 if isinstance(atom, Start) else 3 * long[-1] + 2] = 1
        return weights
    # A peak moves with the settings, but to first order that does not change its height.
    nodes = 3 * long[:, None] + np.arange(-1, 3)
    heights = values[nodes] @ lagrange(_ENDS, _SHARES).T
    element, point = np.unravel_index(heights.argmax(), heights.shape)
    closer = lagrange(_ENDS, (_SHARES[point] + _SHARES[1] * np.linspace(-1, 1, 2001)).clip(0, 1))
    weights[nodes[element]] = closer[(closer @ values[nodes[element]]).argmax()]
    return weights
