"""The moments through which a run in steps has passed."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import state_after
from eqmodel.numerics.timeline import SAME_STAMP, Timeline

# An input at a jump is read on the piece that lies this many days before or after it.
BEFORE, AFTER = -1.5 * SAME_STAMP, 1.5 * SAME_STAMP


class Row(NamedTuple):
    """The unknowns and settings at a time, on one `side` of it. The timeline serves only for its signals."""

    time: float
    side: float
    y: np.ndarray
    p: np.ndarray
    timeline: Timeline


class Leg(NamedTuple):
    """One step to take. It `jumps` if it is the first, or if its settings are new."""

    start: float
    end: float
    y: np.ndarray
    p: np.ndarray
    timeline: Timeline
    jumps: bool


def inputs_of(rows: Sequence[Row]) -> np.ndarray:
    tables = []
    for timeline, group in groupby(rows, key=lambda row: row.timeline):
        times, sides = np.array([(row.time, row.side) for row in group]).T
        tables.append(timeline.values(times, times + sides))
    return np.vstack(tables)


def row_at(rows: Sequence[Row], time: float, options: IntegratorOptions) -> Row:
    """At a jump it is the row before it, and before the run the first. Between two rows, the plant is run again."""
    place = bisect_left(rows, time - SAME_STAMP, key=lambda row: row.time)
    if place == 0 or rows[place].time <= time + SAME_STAMP:
        return rows[place]
    last = rows[place - 1]
    y = state_after(Timeline(last.timeline.model, last.p), last.y, last.time, time, options)
    return Row(time, BEFORE, y, last.p, last.timeline)
