"""One quantity's values in order of time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eqmodel.errors import InputError
from eqmodel.files.tables.options import option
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


def in_order(
    name: str, series: Series, lines: np.ndarray, place: Callable[[int], str], repeated: str | None, notes: list[Note]
) -> Series:
    """The series sorted by time, with repeated times settled as `repeated` says."""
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
            raise InputError(
                f"{place(lines[index])}: {name} is {series.values[index]:g} here and {series.values[index - 1]:g} in "
                f"line {lines[index - 1]}, at the same time (day {series.times[index]:g}). Give {option('repeated')}, "
                f"or select rows with {option('where.COLUMN', 'VALUE')}."
            )
    how = f"kept the {repeated}" if repeated else "they repeat the value too, so kept one"
    notes.append(
        Note(
            "repeated-times", f"{name} has {again.sum()} repeated time(s), the first in line {lines[again][0]}; {how}."
        )
    )
    counts = np.diff(firsts, append=len(again))
    if repeated != "mean":
        return series.select(firsts + counts - 1 if repeated == "last" else firsts)
    sigma = None if series.sigma is None else np.sqrt(np.add.reduceat(series.sigma**2, firsts)) / counts
    censored = np.logical_and.reduceat(series.censored, firsts)
    return Series(series.times[firsts], np.add.reduceat(series.values, firsts) / counts, sigma, censored)
