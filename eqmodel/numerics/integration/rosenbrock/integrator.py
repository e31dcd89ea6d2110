"""Runs a plant by the Rosenbrock method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eqmodel.compiler.native.library import work_array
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


class Rosenbrock:
    """An `Integrator` whose steps end on every edge, so that none passes over a change of an input's formula."""

    def __init__(self, timeline: Timeline, options: IntegratorOptions) -> None:
        self.timeline, self.options, self._code = timeline, options, plant_step(timeline.model, options)

    def states_at(self, y: np.ndarray, times: np.ndarray) -> np.ndarray:
        intervals = _Intervals.of(times, np.ones(len(times), dtype=bool), self.timeline.restarts(times))
        rows = np.empty((len(intervals.kept), len(y)))
        self._march(self._stepper(y, work_array(self._code)), intervals, range(len(rows)), iter(rows), "")
        return rows[intervals.ends > intervals.starts]

    def run(self, y: np.ndarray, plan: Plan, task: str = "") -> Course:
        timeline, model, exprs = self.timeline, self.timeline.model, (*plan.averaged, *plan.watched)
        key = ("observed", self._code, len(plan.averaged), *exprs)
        observed = model.cached(key, lambda: Observed(model, self.options, exprs, len(plan.averaged)))
        intervals = _Intervals.of(plan.edges, plan.kept, self._changes(plan))
        times, work = intervals.ends[intervals.kept], work_array(self._code, observed.code)
        u, rows = timeline.values(times, intervals.sides[intervals.kept]), np.empty((len(times), len(y)))
        fixed = observed.values(y, u[0], timeline.p)
        averaged, watched = np.split(observed.places, [len(plan.averaged)])

        stepper, blanks, tolerance = self._stepper(y, work), iter(rows), self.options.extremes_accuracy
        moved = observed.values(y + tolerance * self.options.absolute_share * model.typical, u[0], timeline.p)
        noise = np.nan_to_num(np.abs(moved - fixed), posinf=0.0)[observed.firsts]
        stepper.observer = observer = Observer(observed.code, work, tolerance, noise)

        def extremes() -> FoundExtremes:
            ends = (np.where(watched < 0, fixed[len(averaged) :], found[watched]) for found in observer.extremes())
            return FoundExtremes(*ends)

        first = int(np.searchsorted(intervals.starts, plan.average_from - SAME_STAMP))
        observer.restart(only_lowest=watched[: plan.checked])
        self._march(stepper, intervals, range(first), blanks, task)
        earlier = extremes()
        observer.restart()
        self._march(stepper, intervals, range(first, len(intervals.kept)), blanks, task)

        means = np.full(len(observed.firsts), np.nan)
        means[observed.integrated] = observer.integrals() / (plan.edges[-1] - intervals.starts[first])
        # The method's weights are not all positive, so the mean of a switch could leave its range by a hair.
        means = np.where(averaged < 0, fixed[: len(averaged)], means.clip(*observer.extremes())[averaged])
        return Course(times, rows, u, means, (extremes(), earlier), stepper.statistics)

    def _changes(self, plan: Plan) -> np.ndarray:
        """The first edge, and those at which an input does jump."""
        middles, marked = (plan.edges[:-1] + plan.edges[1:]) / 2, np.flatnonzero(plan.jumps[1:-1]) + 1
        before, after = (self.timeline.values(plan.edges[marked], middles[side]) for side in (marked - 1, marked))
        return np.r_[0, marked[~np.isclose(after, before, rtol=1e-9, atol=0).all(axis=1)]]

    def _stepper(self, y: np.ndarray, work: np.ndarray) -> Stepper:
        stepper = Stepper(self._code, work, self.options)
        stepper.y[:, 0], stepper.constants[: len(self.timeline.p), 0] = y, self.timeline.p
        return stepper

    def _march(self, stepper: Stepper, every: _Intervals, chosen: range, rows: Iterator[np.ndarray], task: str) -> None:
        """Cross the chosen intervals, and fill the next of the rows at the end of each that is kept."""
        timeline, y = self.timeline, stepper.y[:, 0]
        constants = stepper.constants[len(timeline.p) :, 0]
        for first in chosen[::_INTERVALS_A_BATCH]:
            checkpoint(task, (every.starts[first] - every.starts[0]) / (every.ends[-1] - every.starts[0]))
            batch = slice(first, min(first + _INTERVALS_A_BATCH, chosen.stop))
            starts, lengths = every.starts[batch], every.ends[batch] - every.starts[batch]
            signals = enumerate(timeline.signals)
            pieces = {index: s.piece_at(every.sides[batch]) for index, s in signals if isinstance(s, Piecewise)}
            table = interval_constants(timeline.signals, pieces, starts, lengths)
            for start, length, is_kept, row in zip(starts, lengths.tolist(), every.kept[batch], table, strict=True):
                constants[:] = row
                try:
                    stepper.cross(length)
                except SolveError as error:
                    raise with_context(error, place=f"after day {start:.6g}") from None
                if is_kept:
                    next(rows)[:] = y
