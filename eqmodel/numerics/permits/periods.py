"""The calendar's periods and seasons, in the days of a run."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from eqmodel.errors import InputError

_UNITS = {"daily": "D", "weekly": "D", "monthly": "M", "yearly": "Y"}
# A period counts if the run has at least a minute of it.
_LEAST = 1 / 1440 - 1e-9
# A rolling mean is taken at least this often within its length, and four times a day.
_ROLLS = 48
_MOST_PERIODS = 500_000


@dataclass(frozen=True)
class Calendar:
    """A run from day `first` to day `last`, whose day 0 is at `zero`."""

    zero: datetime
    first: float
    last: float

    def moments(self, days: np.ndarray) -> np.ndarray:
        return np.datetime64(self.zero, "s") + np.round(days * 86_400).astype("timedelta64[s]")

    def periods(self, kind: str, number: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Their starts and ends within the run. `number` is a rolling mean's length, or a week's first day."""
        if kind == "rolling":
            return self._rolling(number)
        early, late = self.moments(np.array([self.first, self.last])).astype(f"datetime64[{_UNITS[kind]}]")
        dates = np.arange(early, late + 1)
        if kind == "weekly":  # numpy's day 0 is a Thursday
            dates = dates[(dates.astype(int) + 4 - int(number)) % 7 == 0]
        inner = (dates - np.datetime64(self.zero, "s")) / np.timedelta64(1, "D")
        edges = np.r_[self.first, inner[(inner > self.first + _LEAST) & (inner < self.last - _LEAST)], self.last]
        return edges[:-1], edges[1:]

    def is_whole(self, kind: str, number: float) -> bool:
        """Whether the run begins and ends with periods."""
        wider = Calendar(self.zero, self.first - 1, self.last + 1).periods(kind, number)[0]
        return all(np.abs(wider - end).min() <= _LEAST for end in (self.first, self.last))

    def _rolling(self, length: float) -> tuple[np.ndarray, np.ndarray]:
        room = self.last - self.first - length
        if room < -_LEAST:
            raise InputError(f"rolling: the run has {self.last - self.first:.6g} d, less than the mean's {length:g} d")
        step = length / max(_ROLLS, np.ceil(4 * length))
        if room / step > _MOST_PERIODS:
            raise InputError(f"rolling: a mean over {length:g} d is too short for so long a run")
        starts = self.first + np.r_[step * np.arange(np.ceil(room / step - 1e-6)), max(room, 0)]
        return starts, np.minimum(starts + length, self.last)

    def in_season(self, days: np.ndarray, season: tuple[float, float]) -> np.ndarray:
        """A season's first and last day are each 100 times the month, plus the day."""
        dates = self.moments(days).astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        marks = 100 * (months.astype(int) % 12 + 1) + (dates - months).astype(int) + 1
        begun, unfinished = marks >= season[0], marks <= season[1]
        return begun & unfinished if season[0] <= season[1] else begun | unfinished
