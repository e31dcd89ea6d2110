"""Which of a plant's own checks some values break, and how that is worded."""

from collections.abc import Sequence

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.functions import names_in
from eqmodel.equations.ordering import evaluation_order
from eqmodel.equations.system import Check
from eqmodel.notes import Note

# Rounding may leave a zero flow this far below zero.
_ROUNDING = 1e-7


def is_broken(check: Check, value: float) -> bool:
    return not (0 < value < np.inf if check.kind == "positive" else value >= -_ROUNDING)


def worded(check: Check, value: float) -> Note:
    text = check.message
    for name, number in (("value", value), ("short", -value)):
        for digits in (".6g", ".4g", ".3g"):
            text = text.replace(f"{{{name}:{digits}}}", format(number, digits))
    return Note(check.code, text)


def first_broken(model: Model, checks: Sequence[Check], values: np.ndarray) -> int | None:
    """The position of the broken check that is the cause, and neither downstream of another nor merely undefined."""
    broken = [place for place, check in enumerate(checks) if is_broken(check, values[place])]
    if not broken:
        return None
    depths = {name: number for number, name in enumerate(evaluation_order(model.equations), start=1)}

    def rank(place: int) -> tuple[bool, int]:
        depth = max((depths.get(name, 0) for name in names_in(checks[place].expr)), default=0)
        return not np.isfinite(values[place]), depth

    return min(broken, key=rank)


def cause_of_failure(model: Model, y: np.ndarray, u: np.ndarray, p: np.ndarray) -> Note | None:
    """What is physically impossible in the state at which a solver failed, if anything is."""
    checks = [check for check in model.equations.checks if check.kind != "warning"]
    values = model.evaluator([check.expr for check in checks])(y, u, p)
    place = first_broken(model, checks, values)
    if place is None or not np.isfinite(values[place]):
        return None
    return worded(checks[place], values[place])
