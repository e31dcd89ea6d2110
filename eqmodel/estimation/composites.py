"""Composite samples, which stand for the mean over a period."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.expressions import Expr
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError
from eqmodel.files.tables import Table
from eqmodel.files.tables.options import option
from eqmodel.notes import Note, remark
from eqmodel.numerics.permits.integrals import Integrals
from eqmodel.numerics.sensitivity.responses import Outputs, Response

_STEP = 1e-30
_CALENDAR = {"day": "D", "month": "M"}


def periods_of(table: Table, times: np.ndarray) -> np.ndarray:
    """The start and the end of each sample's period, which are equal for a grab sample.

    A period ends at its sample's time, or with its date. Without the option, a date alone stands for its whole day.
    """
    choice = (table.composite or ("none" if table.has_clock else "day")).lower()
    if choice == "none" or not table.has_time:
        return np.c_[times, times]
    if choice not in _CALENDAR:
        if not (days := to_number(choice, "d", "read, composite")) > 0:
            raise InputError("read, composite: give day, month, none, or a time above zero")
        return np.c_[times - days, times] + (not table.has_clock)
    if table.start is None:
        raise InputError(f"{table.name}: {option('composite', choice)} needs dates; give a length such as 24h instead")
    zero = np.datetime64(table.start, "s")
    own = (zero + np.round(times * 86_400).astype("timedelta64[s]")).astype(f"datetime64[{_CALENDAR[choice]}]")
    return (np.c_[own, own + 1] - zero) / np.timedelta64(1, "D")


def composite_note(table: Table) -> list[Note]:
    if table.has_clock or table.composite:
        return []
    text = "Each measurement has only a date, so it is compared with the mean of that day; "
    return [remark("composite-assumed", f"{text}{option('composite', 'none')} takes it at midnight.")]


class Sampling:
    """The outputs of a run that give some samples, each of an expression over a period or at a time.

    A time of NaN stands for the whole run.
    """

    def __init__(self, model: Model, exprs: Sequence[Expr], periods: np.ndarray) -> None:
        self._periods, is_composite = periods, periods[:, 1] > periods[:, 0]
        self._grabs, self._rows = np.flatnonzero(~is_composite), dict[Expr, list[int]]()
        for row in np.flatnonzero(is_composite).tolist():
            self._rows.setdefault(exprs[row], []).append(row)
        self.integrals = Integrals(model, self._rows)
        wanted, times = [exprs[row] for row in self._grabs.tolist()], [periods[self._grabs, 0]]
        self._places = {}
        for expr, rows in self._rows.items():
            for integral in self.integrals.of(expr):
                self._places[expr, integral] = len(wanted) + np.arange(2 * len(rows)).reshape(-1, 2)
                wanted += [integral] * 2 * len(rows)
                times.append(periods[rows].ravel())
        self.outputs = Outputs(self.integrals.model, wanted, np.concatenate(times))

    def values(self, outputs: np.ndarray, settings: Mapping[str, complex]) -> np.ndarray:
        found = np.empty(len(self._periods), dtype=outputs.dtype)
        found[self._grabs] = outputs[: len(self._grabs)]
        for expr, rows in self._rows.items():
            rises = {own: np.diff(outputs[self._places[expr, own]])[:, 0] for own in self.integrals.of(expr)}
            found[rows] = self.integrals.mean(expr, rises.__getitem__, np.diff(self._periods[rows])[:, 0], settings)
        return found

    def response(self, outputs: Response, settings: Mapping[str, float], names: Sequence[str]) -> Response:
        """The samples, and their derivatives to the `names` by the complex step."""
        if not self._rows:
            return outputs
        slopes = []
        for name, column in zip(names, outputs.slopes.T, strict=True):
            stepped = {key: value + 1j * _STEP * (key == name) for key, value in settings.items()}
            slopes.append(self.values(outputs.values + 1j * _STEP * column, stepped).imag / _STEP)
        return replace(
            outputs, values=self.values(outputs.values, settings), slopes=np.reshape(slopes, (len(names), -1)).T
        )
