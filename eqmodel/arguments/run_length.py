"""Reads how long a run is, and at which times its result has rows."""

import numpy as np

from eqmodel.arguments.beginning import Beginning
from eqmodel.arguments.start import MAX_DAYS
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError

MAX_OUTPUT_VALUES = 200_000_000
# In minutes. The default is the shortest of these that gives at most _USUAL_ROWS rows.
_STEPS = (1, 5, 15, 60, 360, 1440, 14_400, 144_000)
_USUAL_ROWS = 3000


def run_length(beginning: Beginning, days: float | str | None) -> float:
    """In days. By default it is that of the influent tables."""
    if days is None and not beginning.tables:
        raise InputError("days: give the length of the run, or an influent file or an operating log")
    length = beginning.days if days is None else to_number(days, "d", "days")
    if not beginning.covers(length):
        what = "influent" if len(beginning.logged) < len(beginning.tables) else "log"
        raise InputError(
            f"days: the {what} covers {beginning.days:.6g} d, less than {length:g}; give a file again to repeat it"
        )
    if not 1e-5 <= length <= MAX_DAYS:
        raise InputError(f"days: a run lasts from a second to {MAX_DAYS:,} days, not {length:g} days")
    return length


def output_times(days: float, step: float | str | None, columns: int) -> np.ndarray:
    if step is None:
        interval = next(minutes for minutes in _STEPS if days * 1440 / minutes <= _USUAL_ROWS) / 1440
    elif not (interval := to_number(step, "d", "step")) >= 1e-5:
        raise InputError("step: the output step must be at least a second")
    if days / interval * columns > MAX_OUTPUT_VALUES:
        raise InputError(
            f"step: {days / interval:,.0f} rows of {columns} values exceed the limit of {MAX_OUTPUT_VALUES:,}"
        )
    return np.r_[interval * np.arange(np.ceil(days / interval - 1e-6)), days]
