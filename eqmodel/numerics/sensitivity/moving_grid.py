"""A grid of elements over a run, and how its times and inputs move with some settings.

Switching times are plain arithmetic on the settings, so an imaginary step gives their derivatives to rounding.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eqmodel.equations.algebra import Algebra
from eqmodel.equations.signals import Piecewise, Wave, numeric
from eqmodel.errors import InputError
from eqmodel.numerics.collocation.radau import RADAU_POINTS
from eqmodel.numerics.timeline import SAME_STAMP, Timeline

_STEP = 1e-30


def slope_of(stepped: Any) -> np.ndarray:
    """The derivative that the result of an imaginary step holds."""
    return np.imag(stepped) / _STEP


class Motion:
    """A timeline's signals, with an imaginary step in each of the named settings that they use."""

    def __init__(self, timeline: Timeline, names: Sequence[str]) -> None:
        self.timeline, self.names = timeline, names
        used = [quantity.signal.names() for quantity in timeline.inputs]
        self.stepped = {
            column: self._signals(name) for column, name in enumerate(names) if any(name in own for own in used)
        }
        # A signal that is constant now, such as a pulse of no length, switches as soon as a setting moves.
        self.wakers = {
            index: [name for name in names if name in own and self._wakes(index, name)]
            for index, own in enumerate(used)
            if index not in timeline.varying
        }
        self.active = [*timeline.varying, *(index for index, wakers in self.wakers.items() if wakers)]

    def _signals(self, name: str) -> list[Any]:
        settings = self.timeline.settings
        value_of = Algebra(lambda other: settings[other] + 1j * _STEP * (other == name))
        signals = [quantity.signal for quantity in self.timeline.inputs]
        return [s.mapped(value_of) if isinstance(s, Wave) else s.mapped(value_of, np.array) for s in signals]

    def _wakes(self, index: int, name: str) -> bool:
        settings, signal = self.timeline.settings, self.timeline.inputs[index].signal
        nudge = 1e-4 * (abs(settings[name]) or 1)
        nudged = ({**settings, name: settings[name] + sign * nudge} for sign in (1, -1))
        with np.errstate(all="ignore"):
            return any(numeric(signal, Algebra(values.__getitem__)).varies() for values in nudged)

    def slopes(self, compute: Any, shape: tuple[int, ...]) -> np.ndarray:
        """The derivatives of compute(signals), with the settings along the last axis."""
        found = np.zeros((*shape, len(self.names)))
        for column, signals in self.stepped.items():
            found[..., column] = slope_of(compute(signals))
        return found

    def mean_slopes(self) -> np.ndarray:
        return self.slopes(lambda signals: [_mean(signal) for signal in signals], (len(self.timeline.inputs),))

    def _stretches(self) -> dict[int, np.ndarray]:
        """The relative change of each active signal's period."""
        periods = {index: self.timeline.signals[index].period for index in self.active}
        return {i: self.slopes(lambda s, i=i: s[i].period, ()) / period for i, period in periods.items() if period}

    def period_slopes(self) -> np.ndarray:
        return self.timeline.period * next(iter(self._stretches().values()), np.zeros(len(self.names)))

    def period_changers(self) -> list[str]:
        """The settings that move the period of any signal, or wake one."""
        moved = {name for wakers in self.wakers.values() for name in wakers}
        for stretch in self._stretches().values():
            moved.update(name for name, change in zip(self.names, stretch, strict=True) if change)
        return [name for name in self.names if name in moved]

    def period_breakers(self) -> list[str]:
        """The settings of which the least change leaves the signals without their present common period."""
        timeline, broken, stretches = self.timeline, set(), self._stretches()
        for index, wakers in self.wakers.items():
            cycles = timeline.period / (timeline.signals[index].period or np.inf)
            if wakers and not abs(cycles - round(cycles)) < 1e-6 * cycles:
                broken.update(wakers)
                stretches.pop(index, None)
        if stretches:
            rows = np.array(list(stretches.values()))
            uneven = np.ptp(rows, axis=0) > 1e-9 * np.abs(rows).max(axis=0)
            broken.update(name for name, differs in zip(self.names, uneven, strict=True) if differs)
        return [name for name in self.names if name in broken]


def _mean(signal: Any) -> Any:
    if isinstance(signal, Wave):
        return signal.level
    if signal.period is None:
        return 0.0  # samples are numbers, which no setting moves
    pieces = np.arange(len(signal.times))
    lengths = signal.knot(pieces + 1) - signal.knot(pieces)
    return (lengths * signal.on_piece(pieces, signal.knot(pieces) + lengths / 2)).sum() / signal.period


@dataclass(frozen=True, eq=False)
class Stops:
    """The times at which elements must end: the start, every knot, every sample and the end.

    `pieces` holds each piecewise input's piece from each stop to the next. `sampled` gives each sample's stop.
    The start and every jump stand twice, so that an element of no length holds the values just after them.
    """

    motion: Motion
    times: np.ndarray
    slopes: np.ndarray
    pieces: dict[int, np.ndarray]
    sampled: np.ndarray

    @classmethod
    def over_period(cls, motion: Motion, samples: np.ndarray) -> "Stops":
        """Samples at any time are folded into the period."""
        period, stretch = motion.timeline.period, motion.period_slopes()
        if breakers := motion.period_breakers():
            raise InputError(f"'{breakers[0]}' cannot be varied: the plant's signals would lose their common period")
        cycles = np.ceil((samples - SAME_STAMP) / period) - 1
        return cls.over(motion, 0.0, period, samples - cycles * period, stretch, -np.outer(cycles, stretch))

    @classmethod
    def over(
        cls, motion: Motion, start: float, end: float, samples: np.ndarray, stretch: Any = 0.0, drift: Any = 0.0
    ) -> "Stops":
        """`stretch` and `drift` are the slopes of the end and of the samples. A sample at a jump precedes it."""
        timeline, still = motion.timeline, np.zeros((1, len(motion.names)))
        times, slopes = [np.array([start]), samples], [still, still.repeat(len(samples), 0) + drift]
        keys, owners, first = [np.array([-np.inf]), samples - SAME_STAMP], [np.full(len(samples) + 1, -1)], {}
        for index, signal in enumerate(timeline.signals):
            if not isinstance(signal, Piecewise):
                continue
            first[index] = int(signal.piece_at(np.float64(start + SAME_STAMP)))
            if index in motion.active:
                numbers = signal.knots_within(start + SAME_STAMP, end + SAME_STAMP)
                knots = np.maximum.accumulate(signal.knot(numbers))
                moves = motion.slopes(lambda s, i=index, n=numbers: s[i].knot(n), knots.shape)
                copies = 1 if signal.linear else 2
                times.append(knots.repeat(copies))
                slopes.append(moves.repeat(copies, 0))
                keys.append(times[-1])
                owners.append(np.tile([index, -1][:copies], len(knots)))
        order = np.argsort(np.concatenate(keys), kind="stable")
        ordered = np.maximum.accumulate(np.r_[start, np.concatenate(times)[order], end].clip(start, end))
        # Stops that differ by rounding become one time.
        apart = np.diff(ordered, prepend=-np.inf) > 2 * SAME_STAMP
        ordered = ordered[apart][np.cumsum(apart) - 1]
        passed = np.r_[-1, np.concatenate(owners)[order]]
        pieces = {index: piece + np.cumsum(passed == index) for index, piece in first.items()}
        moves = np.vstack([still, np.vstack(slopes)[order], still + stretch])
        return cls(motion, ordered, moves, pieces, np.argsort(order)[1 : len(samples) + 1] + 1)

    def stepped_times(self, column: int) -> np.ndarray:
        """The times under the imaginary step in a setting."""
        return self.times + 1j * _STEP * self.slopes[:, column]


class Grid:
    """The stops, and between them the `cuts`. Each element has three Radau nodes, the last at its end."""

    def __init__(self, stops: Stops, cuts: np.ndarray) -> None:
        self.stops, self.timeline, times = stops, stops.motion.timeline, stops.times
        cuts = cuts[(cuts > times[0]) & (cuts < times[-1])]
        within = np.searchsorted(times, cuts) - 1
        clear = np.minimum(cuts - times[within], times[within + 1] - cuts) > 4 * SAME_STAMP
        cuts, within = cuts[clear], within[clear]
        shares = ((cuts - times[within]) / (times[within + 1] - times[within]))[:, None]
        moves = stops.slopes[within] * (1 - shares) + stops.slopes[within + 1] * shares
        self.edges = np.insert(times, within + 1, cuts)
        self.edge_slopes = np.insert(stops.slopes, within + 1, moves, axis=0)
        self.lengths, self.length_slopes = np.diff(self.edges), np.diff(self.edge_slopes, axis=0)
        self.times = (self.edges[:-1, None] + self.lengths[:, None] * RADAU_POINTS).ravel()
        self._intervals = np.insert(np.arange(len(times)), within + 1, within)[:-1].repeat(3)
        # The node at which each sample stands.
        self.sampled = 3 * (stops.sampled + np.searchsorted(within, stops.sampled)) - 1

    def pieces_at(self, nodes: np.ndarray | slice) -> dict[int, np.ndarray]:
        """The piece of each piecewise input at these nodes."""
        return {index: pieces[self._intervals[nodes]] for index, pieces in self.stops.pieces.items()}

    def imaginary_steps(self, column: int, nodes: np.ndarray) -> np.ndarray:
        """How the times of these nodes follow the imaginary step in a setting. They move with their elements."""
        elements, shares = nodes // 3, RADAU_POINTS[nodes % 3]
        return 1j * _STEP * (self.edge_slopes[elements, column] + self.length_slopes[elements, column] * shares)

    def _inputs(self, signals: Sequence[Any], times: np.ndarray) -> np.ndarray:
        table, pieces = np.zeros((len(times), len(signals)), dtype=times.dtype), self.pieces_at(slice(None))
        for index, signal in enumerate(signals):
            table[:, index] = signal.on_piece(pieces[index], times) if index in pieces else signal.at(times)
        return table

    @cached_property
    def inputs(self) -> np.ndarray:
        return self._inputs(self.timeline.signals, self.times)

    @cached_property
    def input_slopes(self) -> np.ndarray:
        """By node, input and setting."""
        motion, nodes = self.stops.motion, np.arange(len(self.times))
        found = np.zeros((*self.inputs.shape, len(motion.names)))
        for column, signals in motion.stepped.items():
            found[..., column] = slope_of(self._inputs(signals, self.times + self.imaginary_steps(column, nodes)))
        return found
