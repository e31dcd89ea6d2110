"""The sizes by which a nonlinear program is scaled, and against which its errors are judged.

IPOPT's own scaling looks at the gradients at the start alone, so every route turns it off and uses these.
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from eqmodel.equations.units import is_unit, measure_of

if TYPE_CHECKING:
    from eqmodel.compiler.model import Model

# A value at the start that is smaller than this says nothing about the size of its quantity.
ZERO = 1e-6
_CONCENTRATIONS = ({"g": 1, "m": -3}, {"mol": 1, "m": -3})


def variable_scale(start: float, low: float, high: float) -> float:
    """The size of the start, or a tenth of the range, but no more than a hundred times a start that is not zero."""
    tenth = (high - low) / 10 if math.isfinite(high - low) else 0.0
    if abs(start) <= 1e-7 * (tenth or 1e-20):
        return tenth or 1.0
    return max(abs(start), min(tenth, 100 * abs(start)))


def unknown_scales(model: "Model", nodes: np.ndarray) -> np.ndarray:
    """For each unknown, its largest value on the mesh plus the typical value that the model declares."""
    return np.abs(nodes).max(axis=0) + model.typical


def equation_scales(model: "Model", slopes: np.ndarray, scales: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each node and equation, the largest change that unknowns of these `scales` can cause.

    `slopes` has the nonzeros of the model's Jacobian at each node, and `steps` the length of each node's element.
    """
    rows, columns = model.jacobian.pattern
    changes = np.zeros(len(scales))
    np.maximum.at(changes, rows, np.nan_to_num(np.abs(slopes), posinf=0).mean(axis=0) * scales[columns])
    of_states = np.maximum(scales, steps[:, None] * changes)
    return np.where(model.is_state, of_states, np.where(changes > 0, changes, 1))


def least_output_scale(unit: str) -> float:
    """A concentration or a percentage that nears zero is still judged against 1 mg/L, 1 mmol/L or 1 %."""
    if not is_unit(unit):
        return 0.0
    measure = measure_of(unit)
    if measure.is_percentage:
        return 1.0
    return 1 / measure.scale if dict(measure.powers) in _CONCENTRATIONS else 0.0


def limit_scale(left: float, right: float) -> float:
    """The size against which a limit with these two sides is judged."""
    if not math.isfinite(left + right):
        return 1.0
    return abs(right) or max(abs(left), 1e-3)


def objective_size(candidates: Iterable[float]) -> float:
    """The first of some values of the objective that is not zero."""
    for value in candidates:
        if ZERO < abs(value) < math.inf:
            return abs(value)
    return ZERO


def objective_scale(size: float, nodes: int) -> float:
    """Makes the objective as large as the barrier terms of all nodes, so that the first steps do not ignore it."""
    return size / (10 * nodes)
