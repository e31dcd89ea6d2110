"""The statistics of one run, from its values at some times.

All is plain arithmetic, so values with an imaginary step give the derivatives too.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import Expr, Statistic, Window, names_in
from eqmodel.errors import InputError
from eqmodel.numerics.permits.integrals import Integrals
from eqmodel.numerics.permits.periods import Calendar
from eqmodel.numerics.timeline import SAME_STAMP, Timeline

# What is not averaged is sampled at every switch, and evenly: each quarter of an hour, within these counts.
_FEWEST_SAMPLES, _MOST_SAMPLES = 2000, 40_000


@dataclass(frozen=True, eq=False)
class Values:
    """One for each period. That of a sample has no length."""

    starts: np.ndarray
    ends: np.ndarray
    values: np.ndarray


def statistics_in(exprs: Iterable[Expr]) -> list[Statistic]:
    return list(dict.fromkeys(part for expr in exprs for part in expr.walk() if isinstance(part, Statistic)))


def outer_windows(expr: Expr) -> list[Window]:
    if isinstance(expr, Window):
        return [expr]
    return list(dict.fromkeys(window for arg in expr.args for window in outer_windows(arg)))


class Statistics:
    """A run of `integrals.model` must give the `watched` expressions at the `times`. `averaged` are further
    expressions whose means are wanted.
    """

    def __init__(self, timeline: Timeline, exprs: Iterable[Expr], calendar: Calendar, averaged: Iterable[Expr] = ()):
        self.atoms, self.calendar, self._timeline = statistics_in(exprs), calendar, timeline
        self.windows = list(dict.fromkeys(p for atom in self.atoms for p in atom.walk() if isinstance(p, Window)))
        inner = [window.args[0] for window in self.windows if not window.args[0].has(Window)]
        self.integrals = Integrals(timeline.model, [*inner, *averaged])
        sampled = [atom for atom in self.atoms if not atom.has(Window)]
        self.watched: list[Expr] = list(dict.fromkeys([*self.integrals.symbols, *(atom.args[0] for atom in sampled)]))
        self._check()
        times = [np.array([calendar.first, calendar.last]), *(np.r_[self._periods(window)] for window in self.windows)]
        times += [np.array([self._moment(atom)]) if atom.kind == "at" else self._samples() for atom in sampled]
        self.times = np.unique(np.concatenate(times))

    def _check(self) -> None:
        settings = self._timeline.settings.keys()
        for owner in (*self.atoms, *self.windows):
            if windows := outer_windows(owner.args[0]):
                if len({(window.kind, window.args[1]) for window in windows}) > 1:
                    raise InputError("averages over different periods cannot be combined in one formula")
                bare = owner.args[0].replaced(lambda part: part.args[1] if isinstance(part, Window) else None)
                if loose := sorted(names_in(bare) - settings):
                    raise InputError(f"{loose[0]} stands beside a {windows[0].kind} average; average it too")

    def _periods(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        return self.calendar.periods("daily" if window.kind == "season" else window.kind, float(window.args[1]))  # type: ignore[arg-type]

    def _moment(self, atom: Statistic) -> float:
        if moving := sorted(names_in(atom.args[1]) - (self._timeline.settings.keys() - self._timeline.free)):
            raise InputError(f"at(): its time cannot depend on {moving[0]}, which varies")
        time, (first, last) = float(self._timeline.value_of(atom.args[1])), (self.calendar.first, self.calendar.last)
        if not first - SAME_STAMP <= time <= last + SAME_STAMP:
            raise InputError(f"at(): day {time:.6g} is not within the days {first:.6g} to {last:.6g} that are reported")
        return min(max(time, first), last)

    def _samples(self) -> np.ndarray:
        first, last = self.calendar.first, self.calendar.last
        count = int(np.clip(96 * (last - first), _FEWEST_SAMPLES, _MOST_SAMPLES))
        return np.r_[np.linspace(first, last, count + 1), self._timeline.knots(first, last)[0].clip(first, last)]

    def read(self, times: np.ndarray, table: np.ndarray, settings: Mapping[str, Any]) -> "Reading":
        """`table` has a row for each of the `times`, which include those wanted, and a column for each watched."""
        return Reading(self, times, dict(zip(self.watched, table.T, strict=True)), settings)


@dataclass(frozen=True, eq=False)
class Reading:
    """The statistics of one run."""

    statistics: Statistics
    times: np.ndarray
    columns: Mapping[Expr, np.ndarray]
    settings: Mapping[str, Any]

    def rows(self, days: np.ndarray) -> np.ndarray:
        """A time at a jump is that before it."""
        return np.searchsorted(self.times, days - 2 * SAME_STAMP).clip(0, len(self.times) - 1)

    def means(self, expr: Expr, starts: np.ndarray, ends: np.ndarray, together: bool = False) -> np.ndarray:
        first, last = self.rows(starts), self.rows(ends)

        def summed(each: np.ndarray) -> np.ndarray:
            return each.sum(keepdims=True) if together else each

        def rise(integral: Expr) -> np.ndarray:
            return summed(self.columns[integral][last] - self.columns[integral][first])

        return np.asarray(self.statistics.integrals.mean(expr, rise, summed(ends - starts), self.settings))

    def course(self, atom: Statistic) -> Values:
        """The values that the statistic is taken of, in its season."""
        calendar, season = self.statistics.calendar, atom.season
        if windows := outer_windows(atom.args[0]):
            found = self._of_windows(atom.args[0], season)
            marks = found.ends - 1e-4 if windows[0].kind == "rolling" else (found.starts + found.ends) / 2
            if windows[0].kind == "season":
                return found
        else:
            rows = np.flatnonzero(self.times >= calendar.first - SAME_STAMP)
            marks = self.times[rows]
            found = Values(marks, marks, self.columns[atom.args[0]][rows])
        kept = self._in_season(marks, season)
        return Values(found.starts[kept], found.ends[kept], found.values[kept])

    def _in_season(self, days: np.ndarray, season: tuple[float, float] | None) -> np.ndarray:
        kept = self.statistics.calendar.in_season(days, season) if season else np.ones(len(days), dtype=bool)
        if not kept.any():
            raise InputError("no part of the run lies in the season after 'during'; leave that out, or give --date")
        return kept

    def _of_windows(self, expr: Expr, season: tuple[float, float] | None) -> Values:
        algebra = Algebra(self.settings.__getitem__)
        for window in outer_windows(expr):
            found = self._of_window(window, season)
            algebra.known[window] = found.values
        with np.errstate(all="ignore"):
            return Values(found.starts, found.ends, algebra(expr))

    def _of_window(self, window: Window, season: tuple[float, float] | None) -> Values:
        (starts, ends), inner = self.statistics._periods(window), window.args[0]
        if window.kind == "season":
            kept = self._in_season((starts + ends) / 2, season)
            return Values(starts[kept][:1], ends[kept][-1:], self.means(inner, starts[kept], ends[kept], together=True))
        if not inner.has(Window):
            return Values(starts, ends, self.means(inner, starts, ends))
        # Each of the shorter averages counts once, in the period in which it ends.
        parts = self._of_windows(inner, None)
        first, last = (np.searchsorted(parts.ends, edges + 1e-6) for edges in (starts, ends))
        totals, has_any = np.r_[0, np.cumsum(parts.values)], last > first
        return Values(starts[has_any], ends[has_any], (totals[last] - totals[first])[has_any] / (last - first)[has_any])

    def value(self, atom: Statistic) -> Any:
        if atom.kind == "at" and not atom.has(Window):
            return self.columns[atom.args[0]][self.rows(np.array(self.statistics._moment(atom)))]
        found = self.course(atom)
        values = found.values
        if atom.kind == "at":
            return values[
                np.searchsorted(found.ends, self.statistics._moment(atom) + SAME_STAMP).clip(0, len(values) - 1)
            ]
        if atom.kind == "percentile":
            return _percentile(found, float(atom.args[1]) / 100)  # type: ignore[arg-type]
        return {"peak": values[values.real.argmax()], "mean": values.mean(), "end": values[-1]}[atom.kind]

    def known(self) -> dict[Expr, float]:
        return {atom: float(self.value(atom)) for atom in self.statistics.atoms}


def _percentile(found: Values, share: float) -> Any:
    """Of averages, as spreadsheets interpolate it. Of samples, the level kept to for that share of the time."""
    order = np.argsort(found.values.real)
    if (found.ends > found.starts).any():
        places = np.linspace(0, 1, len(order))
    else:
        steps = np.diff(found.starts)
        steps[steps > 10 * np.median(steps) + 0.5] = 0  # between two seasons
        weights = (np.r_[0, steps] + np.r_[steps, 0])[order]
        places = (np.cumsum(weights) - weights / 2) / weights.sum()
    return np.interp(share, places, found.values[order])
