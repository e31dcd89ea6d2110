"""Meshes for three-point Radau collocation. No element spans a switch, and switches move with the settings."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from eqmodel.equations.expressions import AnyExpr, Expr, expanded, names_in, substituted
from eqmodel.equations.signals import Piecewise, Wave
from eqmodel.numerics.collocation.radau import RADAU_POINTS, RADAU_WEIGHTS, lagrange
from eqmodel.numerics.collocation.refinement import subdivided
from eqmodel.numerics.timeline import SAME_STAMP, Timeline

_ELEMENTS_A_PERIOD = 8


@dataclass(frozen=True)
class Segment:
    """A time between two knots. `pieces` gives each piecewise input's piece, and `cuts` the elements' edges."""

    start: AnyExpr
    end: AnyExpr
    pieces: Mapping[int, int]
    cuts: tuple[float, ...] = (0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Mesh:
    """The segments' ends are expressions of the timeline's free settings. A steady state has no segments."""

    timeline: Timeline
    segments: tuple[Segment, ...] = ()

    @classmethod
    def over_period(cls, timeline: Timeline) -> "Mesh":
        period, cycles = timeline.period, timeline.cycles
        slowest = min(cycles, key=cycles.__getitem__, default=None)
        horizon = period if slowest is None else cycles[slowest] * timeline.inputs[slowest].signal.period
        mesh = cls.over(timeline, 0.0, period, _moving(horizon, timeline, period))
        waves = max((count for index, count in cycles.items() if index not in timeline.piecewise), default=1)
        sizes = [math.ceil(_ELEMENTS_A_PERIOD * waves * length / period - 1e-6) for length in mesh.segment_lengths]
        cuts = [tuple(np.linspace(0, 1, max(size, 1) + 1).tolist()) for size in sizes]
        # A step that a search can raise may still be flat, so that no run shows the fast response that follows it.
        steps = [i for i, s in timeline.piecewise.items() if not s.linear and i in mesh.moving]
        for number, (before, segment) in enumerate(pairwise([mesh.segments[-1], *mesh.segments])):
            if any(before.pieces[index] != segment.pieces[index] for index in steps):
                cuts[number] = (0.0, cuts[number][1] / 5, *cuts[number][1:])
        return cls(timeline, tuple(replace(s, cuts=c) for s, c in zip(mesh.segments, cuts, strict=True)))

    @classmethod
    def over(cls, timeline: Timeline, start: float, end: float, horizon: AnyExpr | None = None) -> "Mesh":
        """One element between each two knots."""
        pieces, knots = {}, []
        for index, signal in timeline.piecewise.items():
            written = timeline.inputs[index].signal
            assert isinstance(written, Piecewise)
            moves = bool(timeline.free & written.timing_names())
            # A knot that can move away from the start belongs to the mesh.
            after = start - SAME_STAMP if moves else start + SAME_STAMP
            pieces[index] = int(signal.piece_at(np.float64(after)))
            for number in signal.knots_within(after, end - SAME_STAMP).tolist():
                time = float(signal.knot(number))
                knots.append((time, index, number, _moving(written.knot(number), timeline, time) if moves else time))
        segments, opened = [], start
        for _, index, number, time in sorted(knots, key=lambda knot: knot[:3]):
            # Two knots that coincide now keep an empty segment between them if they can move apart.
            if names_in(expanded(gap := time - opened)) or timeline.value_of(gap) > SAME_STAMP:
                segments.append(Segment(opened, time, dict(pieces)))
                opened = time
            pieces[index] = number
        return cls(timeline, (*segments, Segment(opened, end if horizon is None else horizon, pieces)))

    def divided(self, longest: float) -> "Mesh":
        """With each segment in equal elements of at most so many days."""
        counts = np.ceil(self.segment_lengths / longest - 1e-6).clip(1).astype(int)
        cuts = (tuple(np.linspace(0, 1, count + 1).tolist()) for count in counts)
        return Mesh(self.timeline, tuple(replace(s, cuts=c) for s, c in zip(self.segments, cuts, strict=True)))

    def at(self, timeline: Timeline) -> "Mesh":
        """The same mesh at other values of the free settings."""
        return Mesh(timeline, self.segments)

    @property
    def is_steady(self) -> bool:
        return not self.segments

    @cached_property
    def segment_lengths(self) -> np.ndarray:
        value = self.timeline.value_of
        return np.array([value(segment.end) - value(segment.start) for segment in self.segments], dtype=float)

    @cached_property
    def edges(self) -> np.ndarray:
        """The times at which the elements begin, and the end of the last."""
        value = self.timeline.value_of
        ends = [
            value(s.start) + n * np.array(s.cuts[1:]) for s, n in zip(self.segments, self.segment_lengths, strict=True)
        ]
        return np.maximum.accumulate(np.concatenate([[value(self.segments[0].start)], *ends]).astype(float))

    @property
    def element_count(self) -> int:
        return sum(len(segment.cuts) - 1 for segment in self.segments) or 1

    @property
    def points(self) -> np.ndarray:
        return np.ones(1) if self.is_steady else RADAU_POINTS

    @property
    def node_count(self) -> int:
        return self.element_count * len(self.points)

    @property
    def quadrature(self) -> np.ndarray:
        """Each node's weight within its element."""
        return np.ones(1) if self.is_steady else np.tile(RADAU_WEIGHTS, self.element_count)

    def times_at(self, fractions: np.ndarray) -> np.ndarray:
        """The times at these fractions of each element, one row an element."""
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * fractions

    def split(self, marked: np.ndarray) -> "Mesh":
        """Halve the marked elements."""
        return self.refined(1 + np.asarray(marked, dtype=int))

    def refined(self, parts: np.ndarray) -> "Mesh":
        """Divide each element into its number of equal parts."""
        own = np.split(parts, np.cumsum([len(segment.cuts) - 1 for segment in self.segments])[:-1])
        cuts = (subdivided(np.array(segment.cuts), each) for segment, each in zip(self.segments, own, strict=True))
        segments = (replace(s, cuts=tuple(c.tolist())) for s, c in zip(self.segments, cuts, strict=True))
        return Mesh(self.timeline, tuple(segments))

    def interpolation(self, time: float) -> np.ndarray:
        """The weights of the nodes that give a value at `time`. At a switch it is the value just before."""
        weights = np.zeros(self.node_count)
        if self.is_steady:
            return weights + 1
        element = int(np.searchsorted(self.edges, time - SAME_STAMP).clip(1, self.element_count)) - 1
        fraction = (time - self.edges[element]) / (self.edges[element + 1] - self.edges[element])
        weights[3 * element : 3 * element + 3] = lagrange(RADAU_POINTS, np.array([fraction]))[0]
        return weights

    @cached_property
    def moving(self) -> list[int]:
        """The columns of `drive` that depend on the free settings."""
        timeline = self.timeline
        count = len(timeline.inputs)
        if any(names_in(segment.end) for segment in self.segments):
            return [*timeline.varying, count, count + 1]
        return [index for index in timeline.varying if timeline.free & timeline.inputs[index].signal.names()]

    def drive(self, value_of: Callable[[AnyExpr], Any], library: Any) -> Iterator[list[Any]]:
        """For each node: every input, the length of its element in days, and that length over the horizon."""
        timeline = self.timeline
        if self.is_steady:
            yield [*timeline.means.tolist(), 1.0, 1.0]
            return
        signals = {index: timeline.inputs[index].signal.mapped(value_of) for index in timeline.varying}
        horizon = value_of(self.segments[-1].end) - value_of(self.segments[0].start)
        for segment in self.segments:
            start = value_of(segment.start)
            length = value_of(segment.end) - start
            for a, b in pairwise(segment.cuts):
                for point in RADAU_POINTS.tolist():
                    time, row = start + (a + point * (b - a)) * length, timeline.means.tolist()
                    for index, signal in signals.items():
                        wave = isinstance(signal, Wave)
                        row[index] = signal.at(time, library) if wave else signal.on_piece(segment.pieces[index], time)  # type: ignore[union-attr]
                    yield [*row, (b - a) * length, (b - a) * length / horizon]

    @cached_property
    def numeric_drive(self) -> np.ndarray:
        return np.array(list(self.drive(self.timeline.value_of, math)), dtype=float)

    def gaps(self) -> list[Expr]:
        """The lengths of the segments that move. The mesh only holds while none is negative."""
        lengths = (expanded(segment.end - segment.start) for segment in self.segments)
        return list(dict.fromkeys(length for length in lengths if names_in(length)))

    def closures(self) -> list[Expr]:
        """What must stay zero for every signal to go on fitting into the period."""
        timeline, horizon = self.timeline, self.segments[-1].end
        spans = (count * timeline.inputs[index].signal.period for index, count in timeline.cycles.items())
        excesses = (expanded(_moving(span, timeline, timeline.period) - horizon) for span in spans)
        return list(dict.fromkeys(excess for excess in excesses if names_in(excess)))


def _moving(time: AnyExpr, timeline: Timeline, now: float) -> AnyExpr:
    """A time as an expression of the free settings alone, or its present value if it has none."""
    if not names_in(time) & timeline.free:
        return now
    return substituted(time, {name: timeline.settings[name] for name in names_in(time) - timeline.free})
