"""Joins the steps of a run into one trajectory."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eqmodel.equations.expressions import Expr, Start
from eqmodel.numerics.attempts import AttemptLog
from eqmodel.numerics.integration.integrator import Course
from eqmodel.numerics.timeline import SAME_STAMP, Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory
from eqmodel.stepping.history import Leg, Row, inputs_of, row_at
from eqmodel.stepping.march import March


def whole_run(march: March, legs: Sequence[Leg], rows: Sequence[Row], probes: Probes, first: float) -> Trajectory:
    """The run that `march` has made, with means from the day `first`. Its `p` has a row for each time.

    For a later day or for other probes, each step is taken again from the state in which it began.
    """
    integrals, whole, statistics = march.tally()
    extremes, opening = whole, rows[0]
    if first > opening.time + SAME_STAMP:
        opening = row_at(rows, first, march.options)
        place = bisect_right(rows, first + SAME_STAMP, key=lambda row: row.time)
        if rows[place - 1].time < opening.time:
            rows = [*rows[:place], opening, *rows[place:]]
        legs = [leg for leg in legs if leg.end > first + SAME_STAMP]
        legs = [legs[0]._replace(start=opening.time, y=opening.y, jumps=True), *legs[1:]]
    if opening is not rows[0] or probes.atoms != march.probes.atoms:
        again = March(legs[0], probes, march.options, AttemptLog())
        for leg in legs:
            again.take(leg)
        integrals, extremes, _ = again.tally()

    days, settings = np.array([leg.end - leg.start for leg in legs]), np.array([leg.p for leg in legs])
    times, y = np.array([row.time for row in rows]), np.array([row.y for row in rows])
    # The checked expressions come first among the watched ones of any probes.
    course = Course(times, y, inputs_of(rows), integrals / days.sum(), (extremes, whole), statistics)
    at_start, at_end = (
        Trajectory.over_time(Timeline(march.model, leg.p), probes, course, opening.time) for leg in (legs[0], legs[-1])
    )
    starts: dict[Expr, float] = {atom: value for atom, value in at_start.known.items() if isinstance(atom, Start)}
    run = replace(at_end, p=np.array([row.p for row in rows]), known={**at_end.known, **starts})
    means = settings[0] + days @ (settings - settings[0]) / days.sum()
    run.settings = dict(zip(march.model.setting_names, means.tolist(), strict=True))
    return run
