"""Short runs that are repeated very often, with their derivatives: the plant as shooting methods see it.

The code is compiled once for the expressions that are asked for. After that a run is only numbers, so its start, its
length and its inputs may all change. Derivatives come from perturbed copies in the processor's vector lanes, which
take the same steps as the plant. Each batch of copies begins only at the first interval in which it differs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.compiler.native.library import MachineCode, stored, work_array
from eqmodel.compiler.native.program import Program
from eqmodel.deadline import checkpoint
from eqmodel.equations.expressions import Expr
from eqmodel.errors import SolveError
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.rosenbrock.plant_code import plant_system, system_identity
from eqmodel.numerics.integration.rosenbrock.step import PERTURBATION, step_code
from eqmodel.numerics.integration.rosenbrock.stepper import Stepper
from eqmodel.numerics.linear import KINK_SMOOTHING

_LANES = 8
# Derivatives only steer a search, so they may be much rougher than the values.
_SLOPE_TOLERANCE = 0.1
# In days. The runs are short, and growing from a cautious step would take most of their time.
_FIRST_STEP = 1e-3
# The floor of an integral's size, which leaves the choice of the steps to the states.
_UNCONTROLLED = 1e30


@dataclass(frozen=True, eq=False)
class Prediction:
    """A run from the unknowns `start` under the settings `p`, over the rows of `table` (see `interval_constants`).

    `rows` holds the unknowns and the integrals before each interval and after the last. `watched` holds the watched
    expressions at the end of each interval.
    """

    p: np.ndarray
    table: np.ndarray
    rows: np.ndarray
    watched: np.ndarray
    end: np.ndarray
    integrals: np.ndarray


@dataclass(frozen=True, eq=False)
class Directions:
    """Changes of a run's data, along the last axis. Each should be about as large as what it changes."""

    count: int
    start: np.ndarray | None = None
    p: np.ndarray | None = None
    table: np.ndarray | None = None

    def first_intervals(self, is_acting: np.ndarray) -> np.ndarray:
        """For each direction, the first interval that it changes. `is_acting` marks the settings that the code uses."""
        firsts = np.zeros(self.count, dtype=int) if self.table is None else self.table.any(axis=1).argmax(axis=0)
        for changes in (self.start, None if self.p is None else self.p[is_acting]):
            if changes is not None:
                firsts[changes.any(axis=0)] = 0
        return firsts


@dataclass(frozen=True, eq=False)
class Slopes:
    """The derivatives of a prediction's fields, with the directions along the last axis."""

    watched: np.ndarray
    end: np.ndarray
    integrals: np.ndarray


class Predictor:
    """Runs a plant with its kinks slightly rounded. It integrates some expressions over time, and watches others."""

    def __init__(self, model: Model, integrated: Sequence[Expr], watched: Sequence[Expr], tolerance: float) -> None:
        self.model = model
        self._options = IntegratorOptions(tolerance, slope_tolerance=_SLOPE_TOLERANCE, smoothing=KINK_SMOOTHING)
        key = ("predictor", len(integrated), *integrated, *watched)
        self._step, self._watch = model.cached(key, lambda: _code(model, integrated, watched, self._options))
        self._work = work_array(self._step, self._watch)
        self._observe, first = self._watch.routine("watch"), self._watch.places["first"]
        self._watched = self._work[first : first + len(watched) * _LANES].reshape(-1, _LANES)
        used = model.equations.sources(
            *(unknown.residual for unknown in model.equations.unknowns), *integrated, *watched
        )
        self._is_acting = np.array([name in used for name in model.setting_names], dtype=bool)
        self._integrals = np.arange(model.state_count, model.state_count + len(integrated))
        self._unknowns = np.delete(np.arange(len(model.typical) + len(integrated)), self._integrals)

    def run(self, start: np.ndarray, p: np.ndarray, table: np.ndarray) -> Prediction:
        rows = np.zeros((len(table) + 1, len(self._unknowns) + len(self._integrals)))
        rows[0, self._unknowns] = start

        def keep(interval: int, y: np.ndarray) -> None:
            rows[interval + 1] = y[:, 0]

        watched = self._march(rows[0, :, None], p[:, None], table[:, :, None], keep)[0][:, :, 0]
        return Prediction(p, table, rows, watched, rows[-1, self._unknowns], rows[-1, self._integrals])

    def slopes(self, run: Prediction, directions: Directions) -> Slopes:
        firsts = directions.first_intervals(self._is_acting)
        order = np.argsort(firsts, kind="stable")
        watched = np.zeros((*run.watched.shape, directions.count))
        last = np.zeros((run.rows.shape[1], directions.count))
        for batch in range(0, directions.count, _LANES - 1):
            chosen = order[batch : batch + _LANES - 1]
            first, lanes = firsts[chosen[0]], slice(1, 1 + len(chosen))
            y, p, table = (each[..., None].repeat(_LANES, -1) for each in (run.rows[first], run.p, run.table[first:]))
            if directions.start is not None:
                y[self._unknowns, lanes] += PERTURBATION * directions.start[:, chosen]
            if directions.p is not None:
                p[:, lanes] += PERTURBATION * directions.p[:, chosen]
            if directions.table is not None:
                table[:, :, lanes] += PERTURBATION * directions.table[first:, :, chosen]
            seen, end = self._march(y, p, table)
            watched[first:, :, chosen] = (seen[:, :, lanes] - seen[:, :, :1]) / PERTURBATION
            last[:, chosen] = (end[:, lanes] - end[:, :1]) / PERTURBATION
        if not (np.isfinite(watched).all() and np.isfinite(last).all()):
            raise SolveError("the run has no derivatives here", code="no-derivatives")
        return Slopes(watched, last[self._unknowns], last[self._integrals])

    def _march(
        self, y: np.ndarray, p: np.ndarray, table: np.ndarray, keep: Callable[[int, np.ndarray], None] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The watched values by interval, expression and lane, and the last unknowns by lane."""
        checkpoint()
        stepper, address = Stepper(self._step, self._work, self._options, _FIRST_STEP), self._work.ctypes.data
        stepper.y[:], stepper.constants[: len(p)] = y, p
        constants, watched = stepper.constants[len(p) :], np.empty((len(table), *self._watched.shape))
        for interval, length in enumerate(table[:, -1, 0].tolist()):
            constants[:] = table[interval]
            stepper.cross(length)
            self._observe(address)
            watched[interval] = self._watched
            if keep:
                keep(interval, stepper.y)
        return watched, stepper.y.copy()


def _code(
    model: Model, integrated: Sequence[Expr], watched: Sequence[Expr], options: IntegratorOptions
) -> tuple[MachineCode, MachineCode]:
    """That of a step, in which the integrals are further states, and that of the watched values after it."""
    system, inputs = plant_system(model, options)
    count, added = model.state_count, len(integrated)
    given = ca.vertcat(inputs, options.smoothing)
    column = ca.substitute(model.symbolic([*integrated, *watched]), ca.vertcat(model.u, model.smoothing), given)
    integrands, seen = column[:added, 0], ca.substitute(column[added:, 0], system.clock, ca.SX(1))
    y = ca.vertcat(system.y[:count, 0], ca.SX.sym("integral", added), system.y[count:, 0])
    rates = ca.vertcat(system.rates[:count, 0], integrands, system.rates[count:, 0])
    floors = np.insert(system.floors, count, np.full(added, _UNCONTROLLED))
    # The rounded form of a settler has no ripples.
    calm = np.zeros(len(floors), dtype=bool)
    whole = replace(system, y=y, rates=rates, steering=rates, state_count=count + added, floors=floors, ripples=calm)

    def key(name: str, *results: ca.SX) -> tuple[str, ...]:
        text = ca.Function(name, [system.clock, system.y, system.constants], list(results)).serialize()
        return name, *system_identity(model, options), text

    step = stored(key("predicting", integrands), lambda: step_code(whole, _LANES))

    def watching() -> MachineCode:
        program = Program(len(step.initial))
        results = program.reserve(len(watched) + 1, _LANES)
        arguments = [(y, step.places["y"]), (system.constants, step.places["constants"])]
        program.add_sequence([program.add_function(arguments, [(ca.densify(seen), results[:-1])], _LANES)], "watch")
        return program.machine_code({"first": int(results[0])})

    return step, stored(key("watching", integrands, seen), watching)
