"""What is read of a table: each quantity's values in order of time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from eqmodel.files.tables.gathering import listed
from eqmodel.files.tables.options import OpenQuestion, option
from eqmodel.notes import Note


@dataclass
class Series:
    """`times` are days in rising order, or zeros in a table without times. `censored` marks values such as <0.1."""

    times: np.ndarray
    values: np.ndarray
    sigma: np.ndarray | None
    censored: np.ndarray

    def select(self, rows: np.ndarray) -> "Series":
        sigma = None if self.sigma is None else self.sigma[rows]
        return Series(self.times[rows], self.values[rows], sigma, self.censored[rows])


@dataclass
class Table:
    """`start` is the midnight from which dated times count. `notes` says what was assumed or skipped.

    `untimed` holds the values that have no time in a table with times, such as those of a composite sample.
    `renamed` pairs a header with the name that it was read as, for each note with the code "header-read".
    `assumed` names the quantities whose columns have no unit, and `composite` is the period that a sample covers.
    """

    series: dict[str, Series]
    has_time: bool
    start: datetime | None
    notes: list[Note]
    untimed: dict[str, np.ndarray] = field(default_factory=dict)
    renamed: list[tuple[str, str]] = field(default_factory=list)
    assumed: set[str] = field(default_factory=set)
    name: str = ""
    # False if its times are dates alone.
    has_clock: bool = True
    composite: str | None = None
    # What has been added to its own times.
    delay: float = 0.0
    # For each sheet: how to name a line, and the time and the line of each row.
    rows: list[tuple[Callable[[int], str], np.ndarray, np.ndarray]] = field(default_factory=list)

    @property
    def span(self) -> tuple[float, float]:
        series = self.series.values()
        return float(min(each.times[0] for each in series)), float(max(each.times[-1] for each in series))

    def delayed(self, days: float) -> "Table":
        series = {name: replace(each, times=each.times + days) for name, each in self.series.items()}
        rows = [(place, times + days, lines) for place, times, lines in self.rows]
        start = self.start and self.start - timedelta(days)
        return replace(self, series=series, rows=rows, start=start, delay=self.delay + days)

    def counted_from(self, start: datetime) -> "Table":
        """A table without dates keeps its times."""
        return replace(self.delayed((self.start - start) / timedelta(1)), start=start) if self.start else self

    def place_of(self, time: float) -> str:
        """The file and the line of a sample."""
        for place, times, lines in self.rows:
            if len(found := np.flatnonzero(np.abs(times - time) < 1e-7)):
                return place(int(lines[found[0]]))
        return self.name


def joined(parts: Sequence[Series]) -> Series:
    spreads = [np.full(len(part.values), np.nan) if part.sigma is None else part.sigma for part in parts]
    return Series(
        np.concatenate([part.times for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.concatenate(spreads) if any(part.sigma is not None for part in parts) else None,
        np.concatenate([part.censored for part in parts]),
    )


def in_order(
    name: str,
    series: Series,
    lines: np.ndarray,
    place: Callable[[int], str],
    repeated: str | None,
    notes: list[Note],
    word: str = "",
) -> Series:
    """The series sorted by time, with repeated times settled as `repeated` says. A `word` names a line in short."""

    def short(line: int) -> str:
        return f"{word} {line}" if word else place(line)

    if (np.diff(series.times) > 0).all():
        return series
    if (np.diff(series.times[np.argsort(lines, kind="stable")]) < 0).any():
        notes.append(Note("rows-sorted", "The rows are not in order of time; sorted them."))
    order = np.lexsort((lines, series.times))
    series, lines = series.select(order), lines[order]
    again = np.diff(series.times, prepend=-np.inf) < 1e-10
    if not again.any() or repeated == "keep":
        return series
    firsts = np.flatnonzero(~again)
    if repeated is None:
        differing = np.flatnonzero(again & (np.diff(series.values, prepend=0) != 0))
        if len(differing):
            index = differing[0]
            raise OpenQuestion(
                f"{place(lines[index])}: {name} is {series.values[index]:g} here and {series.values[index - 1]:g} in "
                f"{short(lines[index - 1])}, at the same time (day {series.times[index]:g}). Give "
                f"{option('repeated')}, or select rows with {option('where.COLUMN', 'VALUE')}.",
                "repeated",
                "mean",
            )
    how = f"kept the {repeated}" if repeated else "they repeat the value too, so kept one"
    item = f"{name} ({again.sum()}, from {short(lines[again][0])})"
    notes.append(listed("repeated-times", f"There are repeated times of {{}}; {how}.", item, True))
    counts = np.diff(firsts, append=len(again))
    if repeated != "mean":
        return series.select(firsts + counts - 1 if repeated == "last" else firsts)
    sigma = None if series.sigma is None else np.sqrt(np.add.reduceat(series.sigma**2, firsts)) / counts
    censored = np.logical_and.reduceat(series.censored, firsts)
    return Series(series.times[firsts], np.add.reduceat(series.values, firsts) / counts, sigma, censored)
