"""Runs a plant by the Rosenbrock method."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqmodel.compiler.native.library import MachineCode, work_array
from eqmodel.deadline import checkpoint
from eqmodel.equations.signals import Piecewise
from eqmodel.errors import SolveError, with_context
from eqmodel.numerics.integration.integrator import Course, IntegratorOptions, Plan
from eqmodel.numerics.integration.rosenbrock.observer import Observer
from eqmodel.numerics.integration.rosenbrock.plant_code import Observed, interval_constants, plant_step
from eqmodel.numerics.integration.rosenbrock.stepper import Stepper
from eqmodel.numerics.timeline import SAME_STAMP, Timeline

_INTERVALS_A_BATCH = 2048


@dataclass(frozen=True, eq=False)
class FoundExtremes:
    """`Extremes` that need no further search."""

    lows: np.ndarray
    highs: np.ndarray

    def highest(self, columns: np.ndarray) -> np.ndarray:
        return self.highs[columns]

    def lowest(self, columns: np.ndarray, below: float = np.inf) -> np.ndarray:
        return self.lows[columns]


@dataclass(frozen=True, eq=False)
class _Intervals:
    """One follows another, and a jump is one of no length. The inputs in each are those at its time in `sides`."""

    starts: np.ndarray
    ends: np.ndarray
    sides: np.ndarray
    kept: np.ndarray

    @classmethod
    def of(cls, edges: np.ndarray, kept: np.ndarray, jumps: np.ndarray) -> "_Intervals":
        """`jumps` numbers the edges that stand twice."""
        middles = (edges[:-1] + edges[1:]) / 2
        columns = (edges[:-1], edges[jumps]), (edges[1:], edges[jumps]), (middles, middles[jumps]), (kept[1:], True)
        return cls(*(np.insert(column, jumps, added) for column, added in columns))


class Watch:
    """A stepper whose observer integrates the `averaged` expressions, and finds the extremes of the `watched` ones.

    It leaves out those that only settings move. Their values are `fixed`, at the settings with which it began.
    """

    def __init__(
        self,
        timeline: Timeline,
        options: IntegratorOptions,
        averaged: Sequence[Any],
        watched: Sequence[Any],
        y: np.ndarray,
        u: np.ndarray,
    ) -> None:
        model, code, exprs = timeline.model, plant_step(timeline.model, options), (*averaged, *watched)
        key = ("observed", code, len(averaged), *exprs)
        self.observed = observed = model.cached(key, lambda: Observed(model, options, exprs, len(averaged)))
        self.work, self.fixed = work_array(code, observed.code), observed.values(y, u, timeline.p)
        # The number of each expression in the observer, or -1.
        self.averaged, self.watched = np.split(observed.places, [len(averaged)])
        tolerance = options.extremes_accuracy
        moved = observed.values(y + tolerance * options.absolute_share * model.typical, u, timeline.p)
        noise = np.nan_to_num(np.abs(moved - self.fixed), posinf=0.0)[observed.firsts]
        self.stepper = started(code, self.work, options, y, timeline.p)
        self.stepper.observer = self.observer = Observer(observed.code, self.work, tolerance, noise)

    def extremes(self) -> FoundExtremes:
        fixed, found = self.fixed[len(self.averaged) :], self.observer.extremes()
        return FoundExtremes(*(np.where(self.watched < 0, fixed, each[self.watched]) for each in found))

    def means(self, days: float) -> np.ndarray:
        """Over the days for which the observer has run."""
        means = np.full(len(self.observed.firsts), np.nan)
        means[self.observed.integrated] = self.observer.integrals() / days
        # The method's weights are not all positive, so the mean of a switch could leave its range by a hair.
        means = means.clip(*self.observer.extremes())
        return np.where(self.averaged < 0, self.fixed[: len(self.averaged)], means[self.averaged])


def started(code: MachineCode, work: np.ndarray, options: IntegratorOptions, y: np.ndarray, p: np.ndarray) -> Stepper:
    stepper = Stepper(code, work, options)
    stepper.y[:, 0], stepper.constants[: len(p), 0] = y, p
    return stepper


def jumps_among(timeline: Timeline, edges: np.ndarray, restarts: np.ndarray) -> np.ndarray:
    """The numbers of the inner edges, of those marked as `restarts`, at which an input does jump."""
    middles, marked = (edges[:-1] + edges[1:]) / 2, np.flatnonzero(restarts[1:-1]) + 1
    before, after = (timeline.values(edges[marked], middles[side]) for side in (marked - 1, marked))
    return marked[~np.isclose(after, before, rtol=1e-9, atol=0).all(axis=1)]


def input_constants(signals: Sequence[Any], sides: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The `interval_constants` of the formulas that hold at the times in `sides`."""
    pieces = {index: s.piece_at(sides) for index, s in enumerate(signals) if isinstance(s, Piecewise)}
    return interval_constants(signals, pieces, starts, lengths)


class Rosenbrock:
    """An `Integrator` whose steps end on every edge, so that none passes over a change of an input's formula."""

    def __init__(self, timeline: Timeline, options: IntegratorOptions) -> None:
        self.timeline, self.options, self._code = timeline, options, plant_step(timeline.model, options)

    def states_at(self, y: np.ndarray, times: np.ndarray) -> np.ndarray:
        intervals = _Intervals.of(times, np.ones(len(times), dtype=bool), self.timeline.restarts(times))
        rows = np.empty((len(intervals.kept), len(y)))
        stepper = started(self._code, work_array(self._code), self.options, y, self.timeline.p)
        self._march(stepper, intervals, range(len(rows)), iter(rows), "")
        return rows[intervals.ends > intervals.starts]

    def run(self, y: np.ndarray, plan: Plan, task: str = "") -> Course:
        timeline, jumps = self.timeline, np.r_[0, jumps_among(self.timeline, plan.edges, plan.jumps)]
        intervals = _Intervals.of(plan.edges, plan.kept, jumps)
        times = intervals.ends[intervals.kept]
        u, rows = timeline.values(times, intervals.sides[intervals.kept]), np.empty((len(times), len(y)))
        watch, blanks = Watch(timeline, self.options, plan.averaged, plan.watched, y, u[0]), iter(rows)

        first = int(np.searchsorted(intervals.starts, plan.average_from - SAME_STAMP))
        watch.observer.restart(only_lowest=watch.watched[: plan.checked])
        self._march(watch.stepper, intervals, range(first), blanks, task)
        earlier = watch.extremes()
        watch.observer.restart()
        self._march(watch.stepper, intervals, range(first, len(intervals.kept)), blanks, task)
        means = watch.means(plan.edges[-1] - intervals.starts[first])
        return Course(times, rows, u, means, (watch.extremes(), earlier), watch.stepper.statistics)

    def _march(self, stepper: Stepper, every: _Intervals, chosen: range, rows: Iterator[np.ndarray], task: str) -> None:
        """Cross the chosen intervals, and fill the next of the rows at the end of each that is kept."""
        timeline, y = self.timeline, stepper.y[:, 0]
        constants = stepper.constants[len(timeline.p) :, 0]
        for first in chosen[::_INTERVALS_A_BATCH]:
            checkpoint(task, (every.starts[first] - every.starts[0]) / (every.ends[-1] - every.starts[0]))
            batch = slice(first, min(first + _INTERVALS_A_BATCH, chosen.stop))
            starts, lengths = every.starts[batch], every.ends[batch] - every.starts[batch]
            table = input_constants(timeline.signals, every.sides[batch], starts, lengths)
            for start, length, is_kept, row in zip(starts, lengths.tolist(), every.kept[batch], table, strict=True):
                constants[:] = row
                try:
                    stepper.cross(length)
                except SolveError as error:
                    raise with_context(error, place=f"after {timeline.model.equations.when(start)}") from None
                if is_kept:
                    next(rows)[:] = y
