"""A run that also finds statistics, and any means over periods."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np

from eqmodel.dates import after
from eqmodel.equations.expressions import Expr
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import integrate
from eqmodel.numerics.permits.periods import Calendar
from eqmodel.numerics.permits.statistics import Reading, Statistics, statistics_in
from eqmodel.numerics.timeline import SAME_STAMP, Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory

# The date of a run that has none. It is a Monday, in a year without a leap day.
NEW_YEAR = datetime(2001, 1, 1)

Method = Callable[[Timeline, np.ndarray, np.ndarray, Probes], Trajectory]


def calendar_of(date: datetime | None, start: float, first: float, last: float) -> Calendar:
    """For a run that begins on its day `start` at `date`, and is reported from the day `first`."""
    return Calendar(after(date or NEW_YEAR, -start), first, last)


def run_with(
    statistics: Statistics,
    timeline: Timeline,
    y: np.ndarray,
    times: np.ndarray,
    exprs: Sequence[Expr],
    method: Method,
    stops: Iterable[float] = (),
) -> tuple[Trajectory, Trajectory, Reading]:
    """The run at `times`, the same with its rows at the `stops` too, and its statistics. It can value the `exprs`."""
    model = statistics.integrals.added_to(timeline.model)
    probes = Probes.of(model, exprs, has_statistics=True)
    needed = np.r_[statistics.times if statistics.atoms else [], list(stops)]
    dense = method(Timeline(model, timeline.p), statistics.integrals.started(y), np.union1d(times, needed), probes)
    reading = statistics.read(dense.times, dense.at_times(statistics.watched), dense.settings)
    dense.known = {**dense.known, **reading.known()}
    if not len(needed):
        return dense, dense, reading
    # A time that stands twice is a jump, which a result keeps.
    asked = np.r_[times, statistics.calendar.first, dense.times[1:][np.diff(dense.times) == 0]]
    kept = np.isin(dense.times, dense.times[np.searchsorted(dense.times, asked + SAME_STAMP, side="right") - 1])
    return replace(dense, times=dense.times[kept], y=dense.y[kept], u=dense.u[kept]), dense, reading


def over_the_cycle(cycle: Trajectory, timeline: Timeline, exprs: Sequence[Expr], tolerance: float) -> Trajectory:
    """A periodic state that can value the percentiles and samples in `exprs`, for which it is run once more."""
    if not statistics_in(exprs):
        return cycle
    statistics = Statistics(timeline, exprs, calendar_of(None, 0.0, 0.0, timeline.period))
    options = IntegratorOptions(tolerance / 100)
    times = np.array([0.0, timeline.period])
    reading = run_with(statistics, timeline, cycle.y[0], times, (), partial(integrate, options=options))[2]
    return replace(cycle, known={**cycle.known, **reading.known()})
