"""Which of a plant's own checks some values break, and how that is worded."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from eqmodel.compiler.compiled import CompiledModel, Requirement
from eqmodel.notes import Note

# Rounding may leave a zero flow this far below zero.
_ROUNDING = 1e-7


class CheckLike(Protocol):
    @property
    def message(self) -> str: ...
    @property
    def kind(self) -> str: ...
    @property
    def code(self) -> str: ...


def is_broken(check: CheckLike, value: float) -> bool:
    return not (0 < value < np.inf if check.kind == "positive" else value >= -_ROUNDING)


def worded(check: CheckLike, value: float) -> Note:
    text = check.message
    for name, number in (("value", value), ("short", -value)):
        for digits in (".6g", ".4g", ".3g"):
            text = text.replace(f"{{{name}:{digits}}}", format(number, digits))
    return Note(check.code, text)


def first_broken(checks: Sequence[Requirement], values: np.ndarray) -> int | None:
    """The position of the broken check that is the cause, and neither downstream of another nor merely undefined."""
    broken = [place for place, value in enumerate(values.tolist()) if is_broken(checks[place], value)]
    return min(broken, key=lambda place: (not np.isfinite(values[place]), checks[place].depth), default=None)


def cause_of_failure(model: CompiledModel, y: np.ndarray, u: np.ndarray, p: np.ndarray) -> Note | None:
    """What is physically impossible in the state at which a solver failed, if anything is."""
    checks, values = model.metadata.requirements, model.requirements(y, u, p)
    place = first_broken(checks, values)
    if place is None or not np.isfinite(values[place]):
        return None
    return worded(checks[place], values[place])
