"""How a run begins: its influent tables, its clocks and its first state."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eqmodel.arguments.start import MAX_DAYS, Start, clock_of, on_run_clock, starting_state
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError
from eqmodel.notes import Note, remark
from eqmodel.numerics.equilibrium.warm_up import WarmUp
from eqmodel.numerics.linear import solve_algebraic
from eqmodel.numerics.timeline import Timeline
from eqmodel.plants.plant import Setup
from eqmodel.results.result import Result

_LATEST_SIGNAL_TIME = 1e6


class _NotGiven(float):
    """A default that can be told from the same number given by a caller."""


FROM_ZERO = _NotGiven(0.0)


@dataclass(frozen=True, eq=False)
class Beginning:
    """The run begins on its day `origin`, when the signals' clock shows `clock`.

    `setup` is the plant `own` with its inputs on the run's clock. The quantities in `tables` follow the influent
    tables, which last `days`.
    """

    own: Setup
    setup: Setup
    start: Start
    origin: float
    clock: float
    tables: tuple[str, ...]
    days: float
    notes: Sequence[Note]

    @classmethod
    def read(
        cls,
        own: Setup,
        influent: Any,
        read: Sequence[str] | Mapping[str, Any],
        start: Start,
        start_time: float | str,
        signal_time: float | str | None,
    ) -> "Beginning":
        if not 0 <= (origin := to_number(start_time, "d", "start_time")) <= MAX_DAYS:
            raise InputError(f"start_time: day {origin:g} is not from 0 to {MAX_DAYS:,}")
        clock = _signal_time(signal_time, clock_of(start) if start_time is FROM_ZERO else origin)
        if not (sources := _influent_sources(influent)):
            notes = [Note("read-unused", "read: there is no influent table, so it had no effect")] if read else []
            return cls(own, on_run_clock(own, (), origin, clock), start, origin, clock, (), math.inf, notes)
        from eqmodel.arguments.influent import driven_by_tables
        from eqmodel.files.tables import TableOptions

        driven = driven_by_tables(own, sources, TableOptions.parse(read))
        setup = on_run_clock(driven.setup, driven.names, origin, clock)
        return cls(own, setup, start, origin, clock, driven.names, driven.days, driven.notes)

    def covers(self, days: float) -> bool:
        """Whether the tables last so long, but for the rounding of their times."""
        return days <= self.days * (1 + 1e-6)

    def first_averaged(self, average_from: float | str | None, days: float) -> float:
        """The day from which the means of a run of this length are taken."""
        origin = self.origin
        first = origin if average_from is None else to_number(average_from, "d", "average_from")
        if not origin <= first < origin + days - 1e-6:
            raise InputError(
                f"average_from: day {first:g} is not within the run from day {origin:g} to {origin + days:g}"
            )
        return first

    def first_state(self, timeline: Timeline, route: str) -> tuple[np.ndarray, WarmUp]:
        y, warm_up = starting_state(self.own, self.setup, self.start, route, self.clock)
        return solve_algebraic(self.setup.model, y, timeline.values(np.array([self.origin]))[0], timeline.p), warm_up

    def describe(self, result: Result, timeline: Timeline, warm_up: WarmUp, days: float) -> None:
        """Say in the result of a run of this length how it began."""
        result.add_notes([*self.notes, *warm_up.notes()])
        result.solver["start"] = warm_up.as_data() | {"signal_time": self.clock}
        result.final_time = self.clock + days
        if self.clock != self.origin:
            result.inputs["signal_time"] = self.clock
            if any(timeline.inputs[index].name not in self.tables for index in timeline.varying):
                text = f"Day {self.origin:g} of this run is day {self.clock:.6g} on the clock of the plant's signals."
                result.add_notes([remark("signal-time", text)])


def _influent_sources(influent: Any) -> list[Any]:
    sources = [] if influent is None else list(influent) if isinstance(influent, list | tuple) else [influent]
    for source in sources:
        if not isinstance(source, str | Path) and not hasattr(source, "columns"):
            raise InputError(f"influent: expected a file or a DataFrame, not {source!r:.40}")
    return sources


def _signal_time(given: float | str | None, default: float) -> float:
    time = default if given is None else to_number(given, "d", "signal_time")
    if not 0 <= time <= _LATEST_SIGNAL_TIME:
        raise InputError(f"signal_time: day {time:g} is not from 0 to {_LATEST_SIGNAL_TIME:,.0f}")
    return time
