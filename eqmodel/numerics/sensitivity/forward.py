"""The variational equations of a run, solved by Radau collocation along the integrator's own solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from eqmodel.compiler.evaluator import Evaluator
from eqmodel.compiler.model import Model
from eqmodel.deadline import checkpoint
from eqmodel.equations.expressions import Expr
from eqmodel.numerics.collocation.radau import ELEMENT_POINTS, RADAU_SLOPES, LinearisedElement
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import states_at
from eqmodel.numerics.linear import solve_algebraic
from eqmodel.numerics.sensitivity.moving_grid import Grid

# Too little to change a slope, except exactly on a kink, where it gives the mean of the two.
_KINK = 1e-7
_CUBIC = np.linalg.inv(np.vander(ELEMENT_POINTS))[0]
# An element's error on an exponential is about this times the 4/3 power of its cubic term.
_NEXT_TERM = 0.02


class Partials:
    """The residuals, or else some momentary expressions, with their derivatives to y, u and the named settings."""

    def __init__(self, model: Model, names: Sequence[str], exprs: Sequence[Expr] | None) -> None:
        column = model.residual if exprs is None else model.symbolic(exprs)
        chosen = [model.p[model.setting_names.index(name)] for name in names]
        self.values = model.residuals if exprs is None else model.evaluator(exprs)
        arguments = [model.y, model.u, model.p, model.smoothing]
        self._to_y = Evaluator(arguments, ca.jacobian(column, model.y))
        self._to_rest = Evaluator(arguments, ca.jacobian(column, ca.vertcat(model.u, *chosen)))
        self.shape, self._inputs, self._count = (column.numel(), model.y.numel()), model.u.numel(), len(names)
        self.rows, self.columns = self._to_y.pattern

    @staticmethod
    def of(model: Model, names: Sequence[str], exprs: Sequence[Expr] | None = None) -> "Partials":
        return model.cached(("partials", tuple(names), exprs and tuple(exprs)), lambda: Partials(model, names, exprs))

    def to_unknowns(self, y: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The nonzeros, one row for each row of y."""
        return self._to_y(y, u, p, _KINK)

    def dense(self, nonzeros: np.ndarray) -> np.ndarray:
        full = np.zeros((len(nonzeros), *self.shape))
        full[:, self.rows, self.columns] = nonzeros
        return full

    def to_settings(self, y: np.ndarray, u: np.ndarray, p: np.ndarray, input_slopes: np.ndarray) -> np.ndarray:
        """Directly and through the inputs."""
        full = np.zeros((len(y), self.shape[0], self._inputs + self._count))
        full[:, *self._to_rest.pattern] = self._to_rest(y, u, p, _KINK)
        return full[..., : self._inputs] @ input_slopes + full[..., self._inputs :]


@dataclass(frozen=True, eq=False)
class Variation:
    """A run from the unknowns `start` to `last`. `values` go by node and expression, and `slopes` by direction too.

    `end` holds the slopes of the last states. `errors` is each element's relative error, in the run or in a
    derivative.
    """

    start: np.ndarray
    last: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    end: np.ndarray
    errors: np.ndarray


def polynomial_errors(curves: np.ndarray) -> np.ndarray:
    """For curves of size one, given along the first axis at an element's start and nodes: the error of their cubics."""
    return _NEXT_TERM * np.abs(np.tensordot(_CUBIC, curves, 1)) ** (4 / 3)


def forward_sensitivities(
    grid: Grid, start: np.ndarray, seeds: np.ndarray, exprs: Sequence[Expr], tolerance: float
) -> Variation:
    """Run from `start`, whose states move in the directions that are the columns of `seeds`.

    The last of these directions are the grid's settings.
    """
    model, p, names = grid.timeline.model, grid.timeline.p, grid.stops.motion.names
    count, size, own = model.state_count, len(start), seeds.shape[1] - len(names)
    y, u = _unknowns(grid, start, tolerance), grid.inputs
    balance, output = Partials.of(model, names), Partials.of(model, names, exprs)

    def by_element(array: np.ndarray) -> np.ndarray:
        return array.reshape(len(grid.lengths), 3, *array.shape[1:])

    rates, nodes = by_element(balance.values(y, u, p)), by_element(y)
    spans = np.where(model.is_state, grid.lengths[:, None], 1.0)
    forcing = by_element(balance.to_settings(y, u, p, grid.input_slopes)) * spans[:, None, :, None]
    forcing[:, :, :count] += rates[:, :, :count, None] * grid.length_slopes[:, None, None]
    before = np.vstack([start, nodes[:-1, -1]])[:, None]
    defects = spans[:, None] * rates - model.is_state * (RADAU_SLOPES @ np.concatenate([before, nodes], axis=1))
    jacobians = by_element(balance.to_unknowns(y, u, p))
    gradients, system = by_element(output.to_unknowns(y, u, p)), LinearisedElement(model, balance.rows, balance.columns)

    slopes, current = np.empty((len(nodes), 3, len(exprs), seeds.shape[1])), seeds
    scales = np.abs(nodes).max(axis=1, keepdims=True) + 0.1 * model.typical
    settings = np.abs([grid.timeline.settings[name] for name in names])
    bends, sizes = np.zeros((len(nodes), len(names))), np.zeros(len(names))
    for element in range(len(nodes)):
        if element % 256 == 0:
            checkpoint()
        right = np.zeros((3, size, seeds.shape[1] + 1))
        right[..., own:-1] += forcing[element]
        right[..., -1] = defects[element]
        solved = system.solve(grid.lengths[element], jacobians[element], np.c_[current, np.zeros(count)], right)
        slopes[element] = output.dense(gradients[element]) @ solved[..., :-1]
        if names and grid.lengths[element] > 0:
            moves = (
                np.concatenate([current[None, :, own:], solved[:, :count, own:-1]]) / scales[element, :, :count, None]
            )
            bends[element] = polynomial_errors(moves).max(axis=0)
            sizes = np.maximum(sizes, np.abs(moves).max(axis=(0, 1)))
        current, defects[element] = solved[-1, :count, :-1], solved[..., -1]
    by_node = slopes.reshape(len(y), len(exprs), -1)
    by_node[..., own:] += output.to_settings(y, u, p, grid.input_slopes)
    # A derivative can change quickly where the run itself is flat.
    bends /= np.maximum(sizes, np.divide(1, settings, out=np.full(len(names), 1e-6), where=settings > 0)) ** (4 / 3)
    errors = np.maximum(np.abs(defects / scales).max(axis=(1, 2)), bends.max(axis=1, initial=0))
    return Variation(start, y[-1], output.values(y, u, p), by_node, current, errors)


def _unknowns(grid: Grid, start: np.ndarray, tolerance: float) -> np.ndarray:
    timeline, long = grid.timeline, (grid.lengths > 0).repeat(3)
    model, options = timeline.model, IntegratorOptions(tolerance)
    found = states_at(timeline, start, np.r_[grid.edges[0], grid.times[long]], options)
    y = found[np.cumsum(long)]
    if model.state_count < len(start):
        for node in np.flatnonzero(~long):
            y[node] = solve_algebraic(model, y[node], grid.inputs[node], timeline.p)
    return y
