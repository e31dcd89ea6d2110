"""Inputs that vary with time, in days. Their times and levels are expressions of the settings."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from eqmodel.dates import after
from eqmodel.equations.expressions import AnyExpr, Expr, as_expr, names_in

_FOREVER = 1e7
SAME_TIME = 1e-9


@dataclass(frozen=True, eq=False)
class Wave:
    """level + amplitude * cos(2 pi (t - peak) / period)."""

    level: AnyExpr
    amplitude: AnyExpr
    period: AnyExpr
    peak: AnyExpr

    def mapped(self, convert: Callable[[AnyExpr], Any]) -> "Wave":
        return Wave(*map(convert, (self.level, self.amplitude, self.period, self.peak)))

    def names(self) -> set[str]:
        return _names(self.level, self.amplitude, self.period, self.peak)

    def delayed(self, days: float) -> "Wave":
        return replace(self, peak=self.peak + days)

    def at(self, time: Any, library: Any = np) -> Any:
        return self.level + self.amplitude * library.cos(2 * math.pi * (time - self.peak) / self.period)

    def mean(self) -> float:
        return float(self.level)

    def varies(self) -> bool:
        return bool(self.amplitude != 0)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """`levels` at ascending `times`, held or joined by straight lines, and repeated if there is a `period`.

    Knots are numbered on through all periods, and piece k runs from knot k to knot k + 1. Methods that take a
    piece work on any kind of number, and on arrays of pieces when the signal is numeric.
    """

    times: Any
    levels: Any
    linear: bool = False
    period: AnyExpr = None
    # That of day 0, for samples that have dates.
    date: datetime | None = None

    @classmethod
    def series(cls, times: Any, levels: Any, linear: bool = True) -> "Piecewise":
        """Samples that do not repeat. The first and the last level hold outside them."""
        return cls(np.r_[-_FOREVER, times, _FOREVER], np.r_[levels[0], levels, levels[-1]], linear)

    def mapped(self, convert: Callable[[AnyExpr], Any], collect: Callable[[list[Any]], Any] = list) -> "Piecewise":
        times, levels = (
            entries if isinstance(entries, np.ndarray) else collect([convert(entry) for entry in entries])
            for entries in (self.times, self.levels)
        )
        return type(self)(times, levels, self.linear, None if self.period is None else convert(self.period), self.date)

    def names(self) -> set[str]:
        return self.timing_names() | (set() if isinstance(self.levels, np.ndarray) else _names(*self.levels))

    def delayed(self, days: float) -> "Piecewise":
        if isinstance(self.times, np.ndarray):
            return replace(self, times=self.times + days, date=self.date and after(self.date, -days))
        return replace(self, times=[time + days for time in self.times])

    def timing_names(self) -> set[str]:
        times = () if isinstance(self.times, np.ndarray) else self.times
        return _names(*times, 0 if self.period is None else self.period)

    def knot(self, index: Any) -> Any:
        count = len(self.times)
        return self.times[index] if self.period is None else self.times[index % count] + index // count * self.period

    def line(self, piece: Any) -> tuple[Any, Any, Any]:
        """The piece's starting time, its level there and its slope."""
        start, level = self.knot(piece), self.levels[piece % len(self.times)]
        if not self.linear:
            return start, level, 0 * level
        length = self.knot(piece + 1) - start
        if isinstance(self.times, np.ndarray):
            # Two samples at the same time are a jump, which has no slope.
            length = np.where(length == 0, np.inf, length)[()]
        return start, level, (self.levels[(piece + 1) % len(self.times)] - level) / length

    def on_piece(self, piece: Any, time: Any) -> Any:
        start, level, slope = self.line(piece)
        return level + slope * (time - start) if self.linear else level

    def piece_at(self, time: Any) -> Any:
        cycle = 0 if self.period is None else np.floor((time - self.times[0]) / self.period).astype(int)
        within = time - cycle * (self.period or 0)
        piece = cycle * len(self.times) + np.searchsorted(self.times, within, side="right") - 1
        # Rounding can lead into a piece of no length, such as the pause of a pump that runs all day.
        for _ in range(0 if self.period is None else len(self.times)):
            if not np.any(is_empty := self.knot(piece + 1) - self.knot(piece) <= SAME_TIME):
                break
            piece = piece + is_empty
        return piece

    def knots_within(self, start: float, end: float) -> np.ndarray:
        """The numbers of the knots after `start`, up to `end`."""
        return np.arange(self.piece_at(np.float64(start)) + 1, self.piece_at(np.float64(end)) + 1)

    def span(self) -> tuple[float, float]:
        """One period, or the time that the samples cover."""
        if self.period is None:
            return self.times[1], self.times[-2]
        return self.times[0], self.times[0] + self.period

    def mean(self) -> float:
        lengths, levels = self._pieces()
        return float(np.average(levels, weights=lengths)) if len(levels) else float(self.levels[0])

    def varies(self) -> bool:
        levels = self.levels if self.linear or self.period is None else self._pieces()[1]
        return bool(np.ptp(levels) > 0)

    def _pieces(self) -> tuple[np.ndarray, np.ndarray]:
        """The length and the mean level of each piece that has a length."""
        pieces = np.arange(1, len(self.times) - 2) if self.period is None else np.arange(len(self.times))
        lengths = self.knot(pieces + 1) - self.knot(pieces)
        pieces, lengths = pieces[lengths > SAME_TIME], lengths[lengths > SAME_TIME]
        return lengths, self.on_piece(pieces, self.knot(pieces) + lengths / 2)


class Slopes(Piecewise):
    """The time derivative of another signal. A steady state holds that one at its mean, and so this one at zero."""

    def mean(self) -> float:
        return 0.0

    def varies(self) -> bool:
        return bool(np.any(self.levels))


Signal = Wave | Piecewise


def numeric(signal: Signal, value_of: Callable[[AnyExpr], Any]) -> Signal:
    """The signal with numbers in place of its expressions."""
    if isinstance(signal, Wave):
        return signal.mapped(value_of)
    return signal.mapped(value_of, lambda entries: np.array(entries, dtype=float))


def mean_formula(signal: Signal) -> Expr:
    """A signal's mean in terms of the settings."""
    if isinstance(signal, Wave):
        return as_expr(signal.level)
    if isinstance(signal, Slopes):
        return as_expr(0)
    if isinstance(signal.levels, np.ndarray) and not signal.names():
        return as_expr(numeric(signal, float).mean())
    count = len(signal.times)
    total, length = as_expr(0), as_expr(0)
    for piece in range(1, count - 2) if signal.period is None else range(count):
        level, following = (signal.levels[number % count] for number in (piece, piece + signal.linear))
        days = signal.knot(piece + 1) - signal.knot(piece)
        total, length = total + days * (level + following) / 2, length + days
    return as_expr(signal.levels[0]) if length == 0 else total / length


def _names(*exprs: AnyExpr) -> set[str]:
    return set().union(*(names_in(expr) for expr in exprs))
