"""Measurements beside a simulated run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eqmodel.dates import told
from eqmodel.equations.expressions import Expr
from eqmodel.errors import InputError
from eqmodel.estimation.readings import Readings, from_tables, within_run
from eqmodel.files.tables import Table
from eqmodel.notes import Note
from eqmodel.numerics.permits.statistics import Reading
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.plants.plant import Setup
from eqmodel.report.charts import measured_chart
from eqmodel.results.result import Result


class Measured:
    """Those from the day `first` to the day `last`. The tables count their days from the run's day `origin`."""

    def __init__(self, tables: Sequence[Table], setup: Setup, origin: float, first: float, last: float) -> None:
        self.notes: list[Note] = []
        everything = list(
            from_tables([table.delayed(origin) if table.start else table for table in tables], setup, self.notes)
        )
        self.readings = within_run(everything, first, last, setup.equations.when, self.notes)
        if not self.readings:
            raise InputError("data: no measurement lies within the run")
        self.averaged: list[Expr] = [each.expr for each in self.readings if each.is_composite.any()]
        self.whole: list[Expr] = [each.expr for each in self.readings]
        self.stops = [time for each in self.readings for time in each.periods.ravel().tolist() if np.isfinite(time)]

    def add_to(self, result: Result, run: Trajectory, reading: Reading) -> None:
        """`run` has a row at each of the stops."""
        agreement: list[tuple[Any, ...]] = []
        residuals: list[tuple[Any, ...]] = []
        zero = reading.statistics.calendar.zero if result.date else None
        for each in self.readings:
            model = self._modelled(each, run, reading)
            misses = each.values - model
            figures = each.values.mean(), model.mean(), np.sqrt(np.mean(misses**2)), misses.mean()
            agreement.append((each.name, len(misses), *map(float, figures), each.unit))
            for time, *cells in zip(
                *(column.tolist() for column in (each.times, each.values, model, misses)), strict=True
            ):
                is_timed = np.isfinite(time)
                dated = [told(time, zero) if is_timed else None] if zero else []
                residuals.append((each.name, *dated, time if is_timed else None, *cells, each.unit))
            if np.isfinite(each.times).all():
                result.charts.append(measured_chart(result, each.name, each.periods, each.values, model))
        headings = ("output", "count", "measured", "model", "rmse", "mean residual", "unit")
        result.tables["agreement"] = dict(zip(headings, map(list, zip(*agreement, strict=True)), strict=True))
        columns = ("output", *(["date"] if zero else []), "day", "measured", "model", "residual", "unit")
        result.tables["residuals"] = dict(zip(columns, map(list, zip(*residuals, strict=True)), strict=True))
        result.add_notes(self.notes)

    @staticmethod
    def _modelled(readings: Readings, run: Trajectory, reading: Reading) -> np.ndarray:
        is_timed, is_composite = np.isfinite(readings.times), readings.is_composite
        found = np.full(len(is_timed), run.values([readings.expr])[0])
        found[is_timed] = run.at_times([readings.expr])[reading.rows(readings.periods[is_timed, 0]), 0]
        if is_composite.any():
            found[is_composite] = reading.means(readings.expr, *readings.periods[is_composite].T)
        return found
