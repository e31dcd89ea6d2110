"""What `optimize` needs to work over one run from a given start."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from eqmodel.arguments.beginning import FROM_ZERO, Beginning
from eqmodel.arguments.request import Ranges, Request, Texts, require_dynamics
from eqmodel.arguments.run_length import output_times, run_length
from eqmodel.arguments.schedules import Schedules
from eqmodel.arguments.start import Start
from eqmodel.arguments.tables import TableArguments
from eqmodel.numerics.diagnostics import check_settings
from eqmodel.numerics.horizon import Finite
from eqmodel.optimization.finite import finite_optima
from eqmodel.optimization.goal import Goal, Optimum
from eqmodel.plants.plant import PlantLike, Settings, Setup
from eqmodel.results.permit import add_permit
from eqmodel.results.result import Result


class FiniteRun:
    """Its methods are called in order. Day 0 is the start of the run, of the tables and of the schedules."""

    def __init__(self, days: Any, tables: TableArguments, start: Start, signal_time: float | str | None) -> None:
        self._days, self._tables, self._start, self._clock = days, tables, start, signal_time

    def request(
        self, plant: PlantLike, settings: Settings | None, vary: Ranges, limits: Texts, schedule: Schedules
    ) -> Request:
        require_dynamics(Request(own := Setup.of(plant, settings), (), ()))

        def driven(setup: Setup, free: Collection[str]) -> tuple[Setup, float]:
            self._beginning = Beginning.read(setup, self._tables, self._start, FROM_ZERO, self._clock, free)
            self._length = run_length(self._beginning, self._days)
            return self._beginning.setup, self._length

        request = Request.read(plant, settings, vary, limits, schedule, driven)
        from_zero = (*self._beginning.tables, *(planned.name for planned in request.schedules))
        self._beginning = replace(self._beginning, own=own, setup=request.setup, tables=from_zero)
        self._limits = request.limits
        return request

    def horizon(self, route: str) -> Finite:
        check_settings(timeline := self._beginning.setup.timeline(), self._length)
        y, self._warm_up = self._beginning.first_state(timeline, route)
        return Finite(0.0, self._length, y, self._beginning.date)

    def optima(self, goal: Goal, starts: int, seed: int) -> list[tuple[Optimum, int]]:
        times = output_times(self._length, None, len(self._beginning.setup.equations.shown))
        optima, self._reading = finite_optima(goal, times, starts, seed)
        return optima

    def completed(self, result: Result) -> Result:
        self._beginning.describe(result, self._beginning.setup.timeline(), self._warm_up, self._length)
        add_permit(result, self._limits, self._beginning.setup.equations, self._reading, result.solver["tolerance"])
        result.solver["method"] = "single shooting"
        return result
