"""Takes the steps of a run with one native stepper and observer, which live as long as the run."""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.rosenbrock.integrator import Watch, input_constants, jumps_among
from eqmodel.numerics.integration.run import edges_of_run
from eqmodel.numerics.timeline import SAME_STAMP, Timeline
from eqmodel.numerics.trajectory import Probes
from eqmodel.stepping.history import AFTER, BEFORE, Leg, Row, inputs_of

# The inputs are prepared for at most this many steps ahead, and this many days.
_MOST_STEPS_AHEAD, _MOST_DAYS_AHEAD = 512, 7.0
_ROWS_A_BATCH = 512


class _Intervals:
    """The inputs between two days, in the intervals in which each follows one formula."""

    def __init__(self, timeline: Timeline, first: float, last: float) -> None:
        # It begins a little early, so that a jump on the first day is seen as one.
        edges, _, restarts = edges_of_run(timeline, np.array([first - 10 * SAME_STAMP, last]), None)
        self.timeline, self.edges = timeline, edges.tolist()
        self.jumps = set(jumps_among(timeline, edges, restarts).tolist())
        starts, middles = edges[:-1], (edges[:-1] + edges[1:]) / 2
        base, later, longer = (
            input_constants(timeline.signals, middles, starts + delay, np.full(len(starts), length))
            for delay, length in ((0.0, 0.0), (1.0, 0.0), (0.0, 1.0))
        )
        # The constants of a part of an interval are linear in its delay and in its length.
        self.terms = np.stack([base, later - base, longer - base], axis=1)


class NativeSteps:
    """`first` is the first leg that it will take."""

    def __init__(self, first: Leg, probes: Probes, options: IntegratorOptions) -> None:
        self._u = inputs_of([Row(first.start, AFTER, first.y, first.p, first.timeline)])[0]
        timeline = Timeline(first.timeline.model, first.p)
        self.watch = Watch(timeline, options, probes.averaged, probes.watched, first.y, self._u)
        stepper = self.watch.stepper
        self._y, (self._p, self._inputs) = stepper.y[:, 0], np.split(stepper.constants[:, 0], [len(first.p)])
        self._spare = np.empty_like(self.watch.work)
        self._intervals: _Intervals | None = None
        self._steps_ahead = 1

    @contextmanager
    def undone_on_failure(self) -> Iterator[None]:
        self._spare[:], control = self.watch.work, vars(self.watch.stepper).copy()
        try:
            yield
        except BaseException:
            self.watch.work[:] = self._spare
            vars(self.watch.stepper).update(control)
            raise

    def take(self, leg: Leg) -> list[Row]:
        """The rows on both sides of each jump, and that at the end."""
        intervals, cross, rows = self._prepared(leg), self.watch.stepper.cross, []
        edges, time, end = intervals.edges, leg.start, leg.end
        self._y[:], self._p[:] = leg.y, leg.p
        index = bisect_right(edges, time + SAME_STAMP) - 1
        jumps = leg.jumps or (index in intervals.jumps and time <= edges[index] + SAME_STAMP)
        while time < end:
            stop = edges[index + 1] if edges[index + 1] < end - SAME_STAMP else end
            if jumps:
                self._inputs[:] = np.dot((1.0, time - edges[index], 0.0), intervals.terms[index])
                cross(0.0)
                rows.append(Row(time, AFTER, self._y.copy(), leg.p, leg.timeline))
            self._inputs[:] = np.dot((1.0, time - edges[index], stop - time), intervals.terms[index])
            cross(stop - time)
            time, index = stop, index + 1
            jumps = index in intervals.jumps
            if jumps or time == end:
                rows.append(Row(time, BEFORE, self._y.copy(), leg.p, leg.timeline))
        return rows

    def _prepared(self, leg: Leg) -> _Intervals:
        """Ever further ahead while the signals stay the same."""
        known = self._intervals
        is_same = known is not None and known.timeline is leg.timeline
        if known is None or not is_same or leg.end > known.edges[-1]:
            self._steps_ahead = min(8 * self._steps_ahead, _MOST_STEPS_AHEAD) if is_same else 1
            ahead = min(self._steps_ahead * (leg.end - leg.start), _MOST_DAYS_AHEAD)
            self._intervals = known = _Intervals(leg.timeline, leg.start, leg.end + ahead)
        return known

    def tally(self, legs: list[Leg]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Over all the legs that it took: the integrals of the averaged expressions, and the watched ones' extremes."""
        watch, count = self.watch, len(self.watch.averaged)
        days = np.array([leg.end - leg.start for leg in legs])
        found = watch.extremes()
        # What only settings move is left out by the observer.
        firsts = [n for n, leg in enumerate(legs) if n == 0 or leg.p is not legs[n - 1].p]
        spans, sums, lows, highs = np.add.reduceat(days, firsts), np.zeros(count), np.inf, -np.inf
        for first in range(0, len(firsts), _ROWS_A_BATCH):
            batch = slice(first, first + _ROWS_A_BATCH)
            values = watch.observed.values(legs[0].y, self._u, np.array([legs[n].p for n in firsts[batch]]))
            sums += spans[batch] @ np.where(watch.averaged < 0, values[:, :count], 0.0)
            lows, highs = np.minimum(lows, values[:, count:].min(0)), np.maximum(highs, values[:, count:].max(0))
        return (
            np.where(watch.averaged < 0, sums, watch.means(days.sum()) * days.sum()),
            np.where(watch.watched < 0, lows, found.lows),
            np.where(watch.watched < 0, highs, found.highs),
        )
