"""A plant as a linear state-space model about its steady state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from eqmodel.argument_types import checked
from eqmodel.arguments.free_settings import with_free
from eqmodel.arguments.outputs import read_outputs, usual_outputs
from eqmodel.arguments.ranges import Texts, as_list
from eqmodel.arguments.start import Start, settled_from
from eqmodel.compiler.model import Model
from eqmodel.concurrency import exclusive
from eqmodel.equations.algebra import gradient
from eqmodel.equations.expressions import OVER_TIME, Call, Expr, as_expr, symbol
from eqmodel.equations.signals import mean_formula
from eqmodel.equations.system import Definition, EquationSet, Quantity, Setting, Unknown
from eqmodel.errors import InputError, SolveError, unknown_name
from eqmodel.notes import Note
from eqmodel.numerics.diagnostics import check_defined, check_settings, review
from eqmodel.numerics.timeline import Timeline
from eqmodel.plants.plant import PlantLike, Settings, Setup

# Wide enough to give the mean of two slopes where rounding has left a state beside a corner.
_SMOOTHING = 1e-6
# Slopes that differ by more than this share within so small a relative step show a corner.
_CORNER, _STEP = 1e-2, 1e-6


@dataclass(frozen=True, eq=False)
class StateSpace:
    """dx/dt = A x + B u and y = C x + D u, for the deviations from a steady state. Time is in days.

    Attributes
    ----------
    A, B, C, D
        The matrices, as numpy arrays.
    eigenvalues
        Those of `A`, per day, with the slowest first.
    states, inputs, outputs
        The names of x, u and y, in order.
    x0, u0, y0
        Their values at the steady state.
    warnings
        What limits the model's meaning, such as a steady state on a corner of the equations.

    Examples
    --------
    >>> linear = eq.linearize("mle", inputs="a", outputs="effluent.NOx")
    >>> linear.A.shape, linear.B.shape
    ((27, 27), (27, 1))
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    eigenvalues: np.ndarray
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    x0: np.ndarray
    u0: np.ndarray
    y0: np.ndarray
    warnings: list[str]

    def __repr__(self) -> str:
        sizes = f"{len(self.states)} states, {len(self.inputs)} inputs, {len(self.outputs)} outputs"
        lines = [f"<StateSpace: {sizes}; the slowest eigenvalue is {self.eigenvalues[0]:.4g} per day>"]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


@exclusive()
@checked
def linearize(
    plant: PlantLike, *, inputs: Texts = (), outputs: Texts = (), settings: Settings | None = None, start: Start = None
) -> StateSpace:
    """The linear model about the stable steady state, from exact derivatives. Signals are held at their means.

    Algebraic unknowns are eliminated, and the plant's controllers stay in the loop.

    Parameters
    ----------
    plant
        A plant, the name of a bundled one, or a plant file.
    inputs
        Settings, signals or computed names. An input that is computed, such as a controller's output or
        ``influent.Q``, is a disturbance that is added to it.
    outputs
        Names or expressions, by default the effluent's ammonium, nitrate and total nitrogen.
    settings
        Values that differ from the plant's own.
    start
        Of several stable states, it chooses one, as for `steady`.

    Returns
    -------
    StateSpace
        With `A`, `B`, `C`, `D` and `eigenvalues`, in the units that results show, and per day.

    Raises
    ------
    SolveError
        If the plant has no stable steady state.

    Examples
    --------
    >>> linear = eq.linearize("mle", inputs=["DO", "influent.Q"], outputs="effluent.NH4")
    >>> round(-1 / float(linear.eigenvalues[0].real))  # days, which is about the sludge age
    15
    """
    names = as_list(inputs, "inputs")
    setup = _with_inputs(plant, settings, names)
    exprs = read_outputs(as_list(outputs, "outputs") or usual_outputs(setup), setup)
    for text, expr in exprs.items():
        if expr.has(*OVER_TIME) or any(_is_summary(setup, part) for part in expr.walk()):
            raise InputError(
                f"outputs: '{text}' is computed from means or peaks over time, so it has no value at a moment"
            )
    timeline = setup.timeline()
    check_settings(timeline)
    check_defined(timeline)
    run = settled_from(setup, start)
    warnings, y, count = review(run), run.y[0], setup.model.state_count
    slopes = _Slopes(timeline, names, list(exprs.values()))
    whole, size = slopes.at(y, _SMOOTHING), len(y)
    if not np.isfinite(whole).all():
        raise SolveError("the equations or the outputs have no derivatives at the steady state", code="no-derivatives")
    reduced = _without_algebraic(whole, np.arange(count, size))
    if corners := slopes.corners(y):
        text = (
            f"the steady state lies on a corner of the equation of {', '.join(corners[:5])}"
            f"{' and others' if len(corners) > 5 else ''}; the matrices have the mean of the slopes on its two sides"
        )
        warnings.append(Note("on-a-corner", text))
    if timeline.varying:
        varying = ", ".join(timeline.inputs[index].name for index in timeline.varying)
        warnings.append(Note("held-at-mean", f"this holds with {varying} at the mean, not in the real plant"))
    eigenvalues = np.linalg.eigvals(reduced[:count, :count])
    return StateSpace(
        A=reduced[:count, :count],
        B=reduced[:count, count:],
        C=reduced[count:, :count],
        D=reduced[count:, count:],
        eigenvalues=eigenvalues[np.lexsort((-eigenvalues.imag, -eigenvalues.real))],
        states=setup.model.unknown_names[:count],
        inputs=names,
        outputs=list(exprs),
        x0=y[:count].copy(),
        u0=run.values([symbol(name) for name in names]),
        y0=run.values(list(exprs.values())),
        warnings=warnings,
    )


def _with_inputs(plant: PlantLike, settings: Settings | None, names: Sequence[str]) -> Setup:
    given = Setup.of(plant, settings)
    declared = given.plant._blueprint.equations(given.values)
    if not declared.states:
        raise InputError(f"{given.plant.name} is a steady-state model with no dynamics; use 'sensitivity'")
    for name in names:
        if name not in declared.quantities:
            raise unknown_name("name", name, declared.quantities, "inputs")
        if names.count(name) > 1:
            raise InputError(f"inputs: '{name}' is given twice")
        if name in declared.constant:
            raise InputError(f"inputs: '{name}' cannot vary with time, since it sets {declared.constant[name]}")
    setup = with_free(plant, settings, [n for n in names if isinstance(declared.quantities[n], Setting)], "inputs")
    for name in names:
        if isinstance(setup.equations.quantities[name], Unknown) or _is_summary(setup, symbol(name)):
            raise InputError(f"inputs: '{name}' is solved for, so it can only be an output")
    return setup


def _is_summary(setup: Setup, part: Expr) -> bool:
    return getattr(setup.equations.quantities.get(getattr(part, "name", "")), "is_summary", False)


class _Slopes:
    """The derivatives of the residuals and then the outputs, to the unknowns and then the inputs."""

    def __init__(self, timeline: Timeline, inputs: Sequence[str], outputs: Sequence[Expr]) -> None:
        equations = timeline.model.equations
        added = {name: f"{name} disturbance" for name in inputs if isinstance(equations.quantities[name], Definition)}
        self.model = model = Model(_disturbed(equations, added))
        self.u, self.p = timeline.means, model.settings(timeline.settings)
        # How each input moves the means of the signals, and the settings.
        labels = [added.get(name, name) for name in inputs]
        on_signals = [
            gradient(mean_formula(quantity.signal), timeline.settings, labels)
            + [name == quantity.name for name in labels]
            for quantity in timeline.inputs
        ]
        on_settings = [[float(name == setting) for name in labels] for setting in model.setting_names]
        self.directions = np.array([*on_signals, *on_settings]).reshape(len(self.u) + len(self.p), len(labels))
        self.used = np.flatnonzero(self.directions.any(axis=1))
        given = ca.vertcat(model.u, model.p)
        results = ca.vertcat(model.residual, model.symbolic(outputs))
        jacobian = ca.jacobian(results, ca.vertcat(model.y, *(given[int(index)] for index in self.used)))
        self.function: Any = ca.Function("slopes", [model.y, model.u, model.p, model.smoothing], [jacobian])

    def at(self, y: np.ndarray, smoothing: float) -> np.ndarray:
        table = self.function(y, self.u, self.p, smoothing).full()
        return np.hstack([table[:, : len(y)], table[:, len(y) :] @ self.directions[self.used]])

    def corners(self, y: np.ndarray) -> list[str]:
        """The unknowns whose equations have other slopes just beside `y`."""
        sizes = np.abs(y) + self.model.typical
        step = _STEP * np.abs(y) * np.random.default_rng(0).uniform(-1, 1, len(y))
        above, below = (self.at(y + sign * step, _STEP / 100)[: len(y), : len(y)] * sizes for sign in (1, -1))
        differing = np.abs(above - below).max(axis=1) > _CORNER * np.abs(above).max(axis=1)
        return [self.model.unknown_names[index] for index in np.flatnonzero(differing)]


def _disturbed(equations: EquationSet, added: dict[str, str]) -> EquationSet:
    """With a setting added to some definitions, and without what smoothing would otherwise bring in."""

    def exact(part: Expr) -> Expr | None:
        function = part.function if isinstance(part, Call) else ""
        return part.args[0].replaced(exact) if function == "Eased" else as_expr(0) if function == "Trace" else None

    changed: list[Quantity] = [Setting(name=name, value=0.0) for name in added.values()]
    changed += [replace(unknown, residual=unknown.residual.replaced(exact)) for unknown in equations.unknowns]
    for definition in equations.definitions:
        expr = definition.expr.replaced(exact)
        changed.append(
            replace(definition, expr=expr + symbol(added[definition.name]) if definition.name in added else expr)
        )
    return equations.replacing(changed)


def _without_algebraic(matrix: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The Schur complement: these rows stay zero, and the unknowns in the same columns follow."""
    rows, columns = (np.delete(np.arange(size), places) for size in matrix.shape)
    try:
        following = np.linalg.solve(matrix[np.ix_(places, places)], matrix[np.ix_(places, columns)])
    except np.linalg.LinAlgError:
        raise SolveError("the algebraic equations are singular at the steady state", code="no-derivatives") from None
    return matrix[np.ix_(rows, columns)] - matrix[np.ix_(rows, places)] @ following
