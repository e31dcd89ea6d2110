"""A model's inputs at given settings: their values, their switches and their common period."""

from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.signals import SAME_TIME, Piecewise, Signal, Wave, numeric
from eqmodel.errors import InputError

# Time stamps in files are rounded. Closer than this many days (9 ms), two times are one.
SAME_STAMP = 1e-7
MAX_CYCLES = 500
MAX_KNOTS = 20_000_000
_MAX_SWINGS = 420_000
# A run has at least this many intervals in the period of a sine, so that its samples cannot miss a swing.
_SAMPLES_A_WAVE = 16


class Timeline:
    """Signals that use a `free` setting count as varying, since a solver may make them vary."""

    def __init__(self, model: Model, p: np.ndarray, free: Collection[str] = ()) -> None:
        self.model, self.p, self.free = model, p, frozenset(free)
        self.settings = dict(zip(model.setting_names, p, strict=True))
        self.value_of = Algebra(self.settings.__getitem__)
        self.inputs = model.equations.inputs
        with np.errstate(all="ignore"):
            self.signals = [numeric(quantity.signal, self.value_of) for quantity in self.inputs]

    @cached_property
    def varying(self) -> list[int]:
        return [
            index
            for index, signal in enumerate(self.signals)
            if signal.varies() or (self.free and self.free & self.inputs[index].signal.names())
        ]

    @cached_property
    def means(self) -> np.ndarray:
        return np.array([signal.mean() for signal in self.signals], dtype=float)

    @cached_property
    def piecewise(self) -> dict[int, Piecewise]:
        return {index: signal for index in self.varying if isinstance(signal := self.signals[index], Piecewise)}

    @property
    def repeats(self) -> bool:
        return all(self.signals[index].period is not None for index in self.varying)

    @cached_property
    def periods(self) -> dict[int, float]:
        """Of the varying inputs that repeat."""
        signals = {index: self.signals[index] for index in self.varying}
        return {index: float(signal.period) for index, signal in signals.items() if signal.period is not None}

    def cycles_within(self, most: int) -> dict[int, int] | None:
        """How often each repeating input repeats in the common period, unless one would do so more often than this."""
        longest = max(self.periods.values(), default=1.0)
        for multiple in range(1, most + 1):
            counts = {index: multiple * longest / period for index, period in self.periods.items()}
            if max(counts.values(), default=0) > most + 0.5:
                break
            if all(abs(count - round(count)) < 1e-6 * count for count in counts.values()):
                return {index: round(count) for index, count in counts.items()}
        return None

    @cached_property
    def cycles(self) -> dict[int, int]:
        """How often each varying input repeats in the common period."""
        if series := [index for index in self.varying if index not in self.periods]:
            name = self.inputs[series[0]].name
            raise InputError(f"'{name}' is a time series that does not repeat, so there is no periodic state")
        if (cycles := self.cycles_within(MAX_CYCLES)) is None:
            listed = ", ".join(f"'{self.inputs[i].name}' {24 * period:.8g} h" for i, period in self.periods.items())
            raise InputError(
                f"the periods of the signals ({listed}) have no common multiple within {MAX_CYCLES} cycles, "
                "so there is no periodic state; use 'simulate'"
            )
        return cycles

    @property
    def has_period(self) -> bool:
        return self.repeats and self.cycles_within(MAX_CYCLES) is not None

    def holding(self, indices: Iterable[int]) -> "Timeline":
        """With these inputs held at their means."""
        held: dict[str, Signal] = {}
        for index in indices:
            mean, name = float(self.means[index]), self.inputs[index].name
            is_wave = isinstance(self.signals[index], Wave)
            held[name] = Wave(mean, 0.0, 1.0, 0.0) if is_wave else Piecewise.series([0.0], [mean])
        return Timeline(self.model.fed(held), self.p) if held else self

    @cached_property
    def period(self) -> float:
        if not self.cycles:
            return 1.0
        slowest = min(self.cycles, key=self.cycles.__getitem__)
        return float(self.cycles[slowest] * self.signals[slowest].period)

    def knots(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """The times at which some input changes its formula, and those among them at which one jumps."""
        knots, jumps = [np.empty(0)], [np.empty(0)]
        for index, signal in self.piecewise.items():
            if signal.period and (end - start) / signal.period * len(signal.times) > MAX_KNOTS:
                raise InputError(f"'{self.inputs[index].name}' switches more than {MAX_KNOTS:,} times in this run")
            numbers = signal.knots_within(start, end)
            times = signal.knot(numbers)
            if signal.linear:
                changes = signal.knot(numbers + 1) - times <= SAME_TIME
            else:
                changes = signal.line(numbers)[1] != signal.line(numbers - 1)[1]
            # The columns of a table mostly share their times.
            if not np.array_equal(own := times if signal.linear else times[changes], knots[-1]):
                knots.append(own)
            jumps.append(times[changes])
        return np.unique(np.concatenate(knots)), np.unique(np.concatenate(jumps))

    def restarts(self, times: np.ndarray) -> np.ndarray:
        """The positions of the first of `times` and of the jumps, all of which must be among them."""
        passed = np.searchsorted(self.knots(times[0], times[-1])[1], (times[:-1] + times[1:]) / 2, side="right")
        return np.flatnonzero(np.diff(passed, prepend=-1))

    def sampled(self, edges: np.ndarray) -> np.ndarray:
        """The edges, with the gaps divided evenly where the peak of a sine could hide in them."""
        waves = {float(s.period): index for index in self.varying if isinstance(s := self.signals[index], Wave)}
        if not waves:
            return edges
        step = min(waves) / _SAMPLES_A_WAVE
        if (edges[-1] - edges[0]) / min(waves) > _MAX_SWINGS:
            name = self.inputs[waves[min(waves)]].name
            raise InputError(f"'{name}' swings more than {_MAX_SWINGS:,} times in this run")
        places = np.r_[0, np.ceil(np.diff(edges) / step - 1e-6).clip(1).cumsum()]
        return np.interp(np.arange(places[-1] + 1), places, edges)

    def formulas(self, times: np.ndarray) -> np.ndarray:
        """For each time and input: a level, a slope or amplitude, a time of reference and an angular frequency."""
        table = np.zeros((len(times), len(self.signals), 4))
        table[:, :, 0] = self.means
        for index in self.varying:
            if isinstance(signal := self.signals[index], Wave):
                table[:, index, 1:] = signal.amplitude, signal.peak, 2 * np.pi / signal.period
            else:
                start, level, slope = signal.line(signal.piece_at(times))
                table[:, index, :3] = np.column_stack([level, slope, start])
        return table

    def values(self, times: np.ndarray, sides: np.ndarray | None = None) -> np.ndarray:
        """The inputs at `times`. Where one jumps, the piece that holds the matching time in `sides` counts."""
        table = np.tile(self.means, (len(times), 1))
        for index in self.varying:
            if isinstance(signal := self.signals[index], Wave):
                table[:, index] = signal.at(times)
            else:
                table[:, index] = signal.on_piece(signal.piece_at(times if sides is None else sides), times)
        return table
