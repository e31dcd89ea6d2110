"""How the model's `t` stands for time, and the signals along it."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from eqmodel.equations.expressions import Expr, expanded, names_in
from eqmodel.errors import InputError
from eqmodel.numerics.collocation.mesh import Mesh, Segment

# Pyomo rounds the collocation points to six decimals, so it cannot tell them apart in a much shorter element.
SHORTEST_ELEMENT = 2e-5
_DECIMALS = 12


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """Segment k of a mesh lies between `breaks[k]` and `breaks[k + 1]`, wherever the settings move its switches."""

    segments: tuple[Segment, ...]
    breaks: list[float]

    @classmethod
    def of(cls, mesh: Mesh, span: float) -> "TimeAxis":
        """From 0 to `span`, in proportion to the present times, except that every element gets room."""
        least = np.array([SHORTEST_ELEMENT / np.diff(segment.cuts).min() for segment in mesh.segments])
        lengths = mesh.segment_lengths.clip(0) * span / mesh.segment_lengths.sum()
        spare, lacking = (lengths - least).clip(0), (least - lengths).clip(0).sum()
        if lacking >= spare.sum():
            raise InputError("the run changes too quickly for Pyomo's time points, which are rounded to six decimals")
        lengths = np.maximum(lengths, least) - lacking * spare / spare.sum()
        return cls(mesh.segments, [0.0, *np.cumsum(lengths[:-1]).round(_DECIMALS).tolist(), span])

    @property
    def edges(self) -> list[float]:
        """Those of the mesh's elements."""
        found = [0.0]
        for segment, (first, last) in zip(self.segments, pairwise(self.breaks), strict=True):
            found += [*(round(first + cut * (last - first), _DECIMALS) for cut in segment.cuts[1:-1]), last]
        return found

    def segment_at(self, t: float) -> int:
        """A switch belongs to the segment that it ends."""
        return max(bisect_left(self.breaks, t) - 1, 0)

    def pace(self, t: float, value_of: Callable[[Expr], Any]) -> Any:
        """The days for each unit of `t`."""
        number = self.segment_at(t)
        segment = self.segments[number]
        return value_of(segment.end - segment.start) / (self.breaks[number + 1] - self.breaks[number])

    def day(self, t: float, value_of: Callable[[Expr], Any]) -> Any:
        number = self.segment_at(t)
        return value_of(self.segments[number].start) + (t - self.breaks[number]) * self.pace(t, value_of)

    def piece(self, index: int, t: float) -> int | None:
        """That of the input with this index, unless the input is a sine or does not vary."""
        return self.segments[self.segment_at(t)].pieces.get(index)


def with_edges_at(mesh: Mesh, days: Sequence[float]) -> Mesh:
    """The mesh with an edge on each of these days, unless it has one very near."""
    segments, value_of, wanted = [], mesh.timeline.value_of, np.array(days, dtype=float)
    near = 5 * SHORTEST_ELEMENT * min(np.ptp(mesh.edges), 1.0)
    for segment, length in zip(mesh.segments, mesh.segment_lengths.tolist(), strict=True):
        offsets = wanted - value_of(segment.start)
        inner = offsets[(offsets > near) & (offsets < length - near)] / (length or 1.0)
        kept = [cut for cut in segment.cuts[1:-1] if np.abs(inner - cut).min(initial=1.0) * length > 10 * near]
        cuts = (0.0, *sorted([*kept, *inner.tolist()]), 1.0)
        segments.append(replace(segment, cuts=cuts) if len(inner) else segment)
    return Mesh(mesh.timeline, tuple(segments))


def switching_order(mesh: Mesh, is_periodic: bool) -> list[Expr]:
    """Times in days that must not be negative, or the mesh would no longer have the signals' switches."""
    gaps = mesh.gaps()
    if is_periodic:
        return [*gaps, *(sign * closure for closure in mesh.closures() for sign in (1, -1))]
    first, last = mesh.segments[0], mesh.segments[-1]
    for index in mesh.timeline.piecewise:
        signal: Any = mesh.timeline.inputs[index].signal
        gaps += [first.start - signal.knot(first.pieces[index]), signal.knot(last.pieces[index] + 1) - last.end]
    return [gap for gap in dict.fromkeys(map(expanded, gaps)) if names_in(gap)]


def level_on_piece(signal: Any, piece: int, day: Any, value_of: Callable[[Expr], Any]) -> Any:
    start, level, slope = map(_plain, signal.mapped(value_of).line(piece))
    return level + slope * (day - start) if signal.linear else level


def _plain(value: Any) -> Any:
    """One of numpy's numbers would turn a Pyomo expression into an array."""
    return float(value) if isinstance(value, np.generic) else value
