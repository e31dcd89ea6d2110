"""One step of the Rosenbrock method, as machine code."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from eqmodel.compiler.native.library import MachineCode, NativeCodeError
from eqmodel.compiler.native.program import Program
from eqmodel.numerics.integration.rosenbrock import tableau
from eqmodel.numerics.integration.rosenbrock.sparse_lu import SparseLU

# The first entries of the work array. A step reads the first four, and writes the mean square of its scaled errors.
CLOCK, STEP, TOLERANCE, SLOPE_TOLERANCE, ERROR = range(5)
# The relative distance of the other lanes from the first. A difference of a tenth of it counts as small.
PERTURBATION = 1e-6
# Following a settler's ripples as closely as the rest doubles the steps, and hardly improves its effluent.
RIPPLE_ALLOWANCE = 10


@dataclass(frozen=True, eq=False)
class System:
    """M y' = `rates`, in the symbols `clock`, `y` and `constants`. J is the Jacobian of `steering`, a form near them.

    The clock runs from 0 to 1 over an interval, whose length is the last of the constants. M is one for the first
    `state_count` unknowns. An error counts against the unknown's size plus its floor. `ripples` marks the unknowns
    with fast, small oscillations. Their errors count less, and those of their derivatives do not count.
    """

    clock: Any
    y: Any
    constants: Any
    rates: Any
    steering: Any
    state_count: int
    floors: np.ndarray
    ripples: np.ndarray


def weighted_sum(weights: Iterable[float]) -> Callable[..., Any]:
    return lambda *values: sum(float(weight) * value for weight, value in zip(weights, values, strict=True))


def step_code(system: System, lanes: int = 1) -> MachineCode:
    """The routine "attempt" takes a step from "y", and "accept" moves "y" there.

    Each lane has its own unknowns and constants, and all take the same steps.
    """
    return _StepWriter(system, lanes).machine_code()


class _StepWriter:
    def __init__(self, system: System, lanes: int) -> None:
        self.system, self.lanes, self.program = system, lanes, Program()
        self.program.reserve(ERROR + 1)
        self.clock, self.step, self.inverse_step, self.trial_clock = self.program.reserve(4, lanes)
        self.constants = self.program.reserve(system.constants.numel(), lanes)
        vectors = self.program.reserve(9 * system.y.numel(), lanes).reshape(9, -1)
        self.y, self.trial, self.side, self.drift, self.errors, *self.stages = vectors

    def machine_code(self) -> MachineCode:
        system, program, lanes = self.system, self.program, self.lanes
        rates, steering = self._on_the_clock(system.rates), self._on_the_clock(system.steering)
        slopes = ca.jacobian(steering, system.y)
        rows, step = _rows_with_a_diagonal(slopes.sparsity(), system.state_count), ca.SX.sym("step")
        mass = ca.diag(ca.sparsify(ca.DM(1.0 * (np.arange(len(rows)) < system.state_count))))
        matrix, drift = mass / (tableau.GAMMA * step) - slopes[rows, :], step * ca.jacobian(rates, system.clock)
        factors = SparseLU(program, matrix.sparsity(), lanes)
        constants = (system.constants, self.constants)
        linearise = program.add_function(
            [(system.clock, self.clock), (step, self.step), (system.y, self.y), constants],
            [(matrix, factors.entries), (ca.densify(drift)[rows, 0], self.drift)],
            lanes,
        )
        evaluate = program.add_function(
            [(system.clock, self.trial_clock), (system.y, self.trial), constants], [(rates[rows, 0], self.side)], lanes
        )
        solve, each_lane = factors.add_solve(self.side), np.arange(lanes)
        controls = [self.clock + each_lane, self.step + each_lane, self.inverse_step + each_lane]
        calls = [program.add_loop(lambda t, h: (t, h, 1 / h), [CLOCK, STEP], controls), linearise, factors.factor]
        for stage, increment in enumerate(self.stages):
            calls += [*self._trial(stage), evaluate, *self._right_side(stage), solve]
            calls.append(self._combine(increment, [1], [self.side]))
        program.add_sequence([*calls, *self._error()], "attempt")
        program.add_sequence([self._combine(self.y, [1, *tableau.ADVANCE], [self.y, *self.stages])], "accept")
        places = {"y": self.y, "constants": self.constants, "stages": self.stages, "lanes": lanes}
        kinds = {"has algebraic": system.state_count < len(self.y), "has ripples": bool(system.ripples.any())}
        return program.machine_code(places | kinds)

    def _on_the_clock(self, rates: Any) -> Any:
        count, length = self.system.state_count, self.system.constants[-1]
        return ca.densify(ca.vertcat(length * rates[:count, 0], rates[count:, 0]))

    def _combine(self, target: np.ndarray, weights: Iterable[float], sources: Sequence[Any]) -> str:
        return self.program.add_loop(weighted_sum(weights), sources, [target], self.lanes)

    def _trial(self, stage: int) -> list[str]:
        return [
            self._combine(self.trial_clock, [1, tableau.TIMES[stage]], [self.clock, self.step]),
            self._combine(self.trial, [1, *tableau.STAGES[stage, :stage]], [self.y, *self.stages[:stage]]),
        ]

    def _right_side(self, stage: int) -> list[str]:
        count, coupled = self.system.state_count, weighted_sum(tableau.COUPLING[stage, :stage])

        def differential(side: Any, drift: Any, inverse_step: Any, *earlier: Any) -> Any:
            return side + tableau.DRIFTS[stage] * drift + inverse_step * coupled(*earlier)

        sources = [self.side[:count], self.drift[:count], self.inverse_step, *(k[:count] for k in self.stages[:stage])]
        return [
            self.program.add_loop(differential, sources, [self.side[:count]], self.lanes),
            self._combine(self.side[count:], [1, tableau.DRIFTS[stage]], [self.side[count:], self.drift[count:]]),
        ]

    def _error(self) -> list[str]:
        """That of the first lane, and that of the differences between it and the others."""
        system, count = self.system, len(self.y)
        y, errors = ca.SX.sym("y", self.lanes, count), ca.SX.sym("errors", self.lanes, count)
        tolerances, sizes = ca.SX.sym("tolerances", 2), ca.fabs(y[0, :]) + ca.DM(system.floors).T
        total = ca.sumsqr(errors[0, :] / sizes / ca.DM(np.where(system.ripples, RIPPLE_ALLOWANCE, 1)).T)
        total, smooth = total / tolerances[0] ** 2, np.flatnonzero(~system.ripples).tolist()
        for lane in range(1, self.lanes):
            scaled = (errors[lane, :] - errors[0, :]) / (ca.fabs(y[lane, :] - y[0, :]) + 0.1 * PERTURBATION * sizes)
            total += ca.sumsqr(scaled[0, smooth]) / tolerances[1] ** 2
        each_lane = np.arange(self.lanes)
        arguments = [(y, self.y[:, None] + each_lane), (errors, self.errors[:, None] + each_lane)]
        arguments.append((tolerances, [TOLERANCE, SLOPE_TOLERANCE]))
        return [
            self._combine(self.errors, tableau.ERROR, self.stages),
            self.program.add_function(arguments, [(total / count, ERROR)]),
        ]


def _rows_with_a_diagonal(pattern: Any, state_count: int) -> list[int]:
    """The equations, with the algebraic ones so ordered that each holds the unknown of its own number."""
    size = pattern.size1()
    algebraic = ca.DM(pattern, 1)[state_count:, state_count:].sparsity()
    if algebraic.size1() and ca.sprank(algebraic) < algebraic.size1():
        raise NativeCodeError("the algebraic equations do not determine their unknowns")
    rows = np.arange(size)
    if not all(algebraic.has_nz(index, index) for index in range(size - state_count)):
        _, matched_rows, columns, *_ = algebraic.btf()
        rows[state_count + np.array(columns)] = state_count + np.array(matched_rows)
    return rows.tolist()
