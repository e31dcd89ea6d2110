"""The machine code for a plant's equations, and the constants that describe its inputs in each interval."""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from eqmodel.compiler import cache
from eqmodel.compiler.compiled import CompiledModel
from eqmodel.compiler.evaluator import Evaluator
from eqmodel.compiler.model import Model
from eqmodel.compiler.native.library import MachineCode, stored
from eqmodel.equations.signals import Wave
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.rosenbrock.observer import observer_code
from eqmodel.numerics.integration.rosenbrock.step import System, step_code

# The method needs no exact Jacobian. At this smoothing, a settler's is halfway to that of its form without ripples.
# From this tolerance up, that halves the steps at the same accuracy.
_JACOBIAN_SMOOTHING, _LOOSE_TOLERANCE = 1e-7, 1e-5


def plant_step(model: CompiledModel, options: IntegratorOptions, lanes: int = 1) -> MachineCode:
    def build() -> MachineCode:
        return step_code(plant_system(model, options)[0], lanes)

    key = ("step", *system_identity(model, options), str(lanes))
    return model.cached(key, lambda: stored(key, build))


class Observed:
    """The code that follows some expressions along a run.

    Those that only settings move are left out, and equal ones are followed once. `places` gives each expression's
    number in the code, or -1. The first `averaged` expressions are integrated, in the order of `integrated`.
    """

    def __init__(self, model: Model, options: IntegratorOptions, exprs: Sequence[Any], averaged: int) -> None:
        column = ca.cse(model.exact(model.symbolic(exprs)))
        moves = ca.which_depends(column, ca.vertcat(model.y, model.u), 1, True)
        nodes = [
            entry.element_hash() if does_move else None for entry, does_move in zip(column.nz, moves, strict=False)
        ]
        numbers = {node: number for number, node in enumerate(dict.fromkeys(filter(None, nodes)))}
        self.places = np.array([numbers.get(node, -1) for node in nodes], dtype=int)
        # For each number in the code, the first expression that has it.
        self.firsts = np.array([np.argmax(self.places == number) for number in range(len(numbers))], dtype=int)
        self.integrated = np.setdiff1d(self.places[:averaged], [-1])
        self.values = Evaluator([model.y, model.u, model.p], column)

        def build() -> MachineCode:
            system, inputs = plant_system(model, options)
            observed = ca.substitute(column[self.firsts.tolist(), 0], model.u, inputs)
            return observer_code(system, plant_step(model, options), observed, self.integrated)

        self.code = stored(
            ("observer", *system_identity(model, options), self.values.function.serialize(), str(averaged)), build
        )


def system_identity(model: CompiledModel, options: IntegratorOptions) -> tuple[str, ...]:
    """All that `plant_system` depends on. The values of the settings are no part of it."""

    def of_model() -> str:
        residual = ca.Function("residual", [model.y, model.u, model.p, model.smoothing], [model.residual])
        shapes = [shape == "sine" for shape in model.metadata.inputs.values()]
        kinds = repr((model.state_count, shapes, model.typical.tolist(), model.ripples.tolist()))
        return cache.digest(residual.serialize(), kinds)

    chosen = (options.smoothing, _jacobian_smoothing(model, options), options.absolute_share)
    return model.cached("identity", of_model), repr(chosen)


def _jacobian_smoothing(model: CompiledModel, options: IntegratorOptions) -> float:
    is_eased = model.ripples.any() and options.tolerance >= _LOOSE_TOLERANCE
    return max(options.smoothing, _JACOBIAN_SMOOTHING if is_eased else 0.0)


def plant_system(model: CompiledModel, options: IntegratorOptions) -> tuple[System, Any]:
    """And the inputs in its symbols. The constants are the settings, and then a row of `interval_constants`."""
    clock, formulas, inputs = ca.SX.sym("clock"), [], []
    for shape in model.metadata.inputs.values():
        formulas.append(c := ca.SX.sym("formula", 4 if shape == "sine" else 2))
        inputs.append(c[0] + c[1] * (ca.cos(c[2] + c[3] * clock) if shape == "sine" else clock))
    column = ca.vertcat(ca.SX(0, 1), *inputs)
    system = System(
        clock=clock,
        y=model.y,
        constants=ca.vertcat(model.p, *formulas, ca.SX.sym("length")),
        rates=ca.substitute(model.rounded(options.smoothing), model.u, column),
        steering=ca.substitute(model.rounded(_jacobian_smoothing(model, options)), model.u, column),
        state_count=model.state_count,
        floors=options.absolute_share * model.typical,
        ripples=model.ripples,
    )
    return system, column


def interval_constants(
    signals: Sequence[Any], pieces: Mapping[int, np.ndarray], starts: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """For each interval, the formula of each input on a clock from 0 to 1, and last the interval's length.

    `pieces` holds the piece of each piecewise signal in each interval. The numbers may be complex.
    """
    columns: list[Any] = []
    for index, signal in enumerate(signals):
        if isinstance(signal, Wave):
            frequency = 2 * np.pi / signal.period
            columns += [signal.level, signal.amplitude, frequency * (starts - signal.peak), frequency * lengths]
        else:
            knot, level, slope = signal.line(pieces[index])
            columns += [level + slope * (starts - knot), slope * lengths]
    return np.column_stack(np.broadcast_arrays(*columns, lengths))
