"""How a run begins: its influent tables, its clocks and its first state."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from eqmodel.arguments.start import MAX_DAYS, Start, clock_of, date_after, on_run_clock, starting_state
from eqmodel.arguments.tables import TableArguments
from eqmodel.dates import read_date
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError
from eqmodel.notes import Note, remark
from eqmodel.numerics.equilibrium.warm_up import WarmUp
from eqmodel.numerics.linear import solve_algebraic
from eqmodel.numerics.permits.integrals import without_integrals
from eqmodel.numerics.timeline import Timeline
from eqmodel.plants.plant import Setup
from eqmodel.results.result import Result

if TYPE_CHECKING:
    from eqmodel.arguments.records.records import Records
    from eqmodel.files.tables import Table

_LATEST_SIGNAL_TIME = 1e6


class _NotGiven(float):
    """A default that can be told from the same number given by a caller."""


FROM_ZERO = _NotGiven(0.0)


@dataclass(frozen=True, eq=False)
class Beginning:
    """The run begins on its day `origin`, when the signals' clock shows `clock`.

    `setup` is the plant `own` with its inputs on the run's clock. The quantities in `tables` follow tables, which last
    `days`, and those in `logged` among them an operating log. The run begins at `date`, from the state of `settled` if
    that is not `own`. `data` are measurements, in days from that beginning.
    """

    own: Setup
    setup: Setup
    start: Start
    origin: float
    clock: float
    tables: tuple[str, ...] = ()
    days: float = math.inf
    notes: Sequence[Note] = ()
    logged: tuple[str, ...] = ()
    date: datetime | None = None
    settled: Setup | None = None
    data: Sequence["Table"] = ()

    @classmethod
    def read(
        cls,
        own: Setup,
        tables: "TableArguments | Records",
        start: Start,
        start_time: float | str = FROM_ZERO,
        signal_time: float | str | None = None,
        free: Collection[str] = (),
    ) -> "Beginning":
        """No table may set what is `free`."""
        if not 0 <= (origin := to_number(start_time, "d", "start_time")) <= MAX_DAYS:
            raise InputError(f"start_time: day {origin:g} is not from 0 to {MAX_DAYS:,}")
        clock = _signal_time(signal_time, clock_of(start) if start_time is FROM_ZERO else origin)
        if isinstance(tables, TableArguments) and not any(tables.sources().values()):
            tables.warm_up_days()
            notes = [Note("read-unused", "read: there is no influent table, so it had no effect")] * bool(tables.read)
            date = read_date(tables.date, "date") or date_after(start)
            return cls(own, on_run_clock(own, (), origin, clock), start, origin, clock, notes=notes, date=date)
        from eqmodel.arguments.records.driving import driven
        from eqmodel.arguments.records.records import read_records

        records = read_records(own, tables) if isinstance(tables, TableArguments) else tables
        plant = driven(own, records, free)
        names, notes = (*plant.influent, *plant.operation), [*records.notes, *plant.notes]
        if isinstance(start, Result) and not records.warm_up:
            notes = [note for note in notes if note.code != "warm-up"]
        setup, date = on_run_clock(plant.setup, names, origin, clock), records.date or date_after(start)
        return cls(
            own,
            setup,
            start,
            origin,
            clock,
            names,
            records.days,
            notes,
            plant.operation,
            date,
            plant.settled,
            records.data,
        )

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
        y, warm_up = starting_state(self.settled or self.own, self.setup, self.start, route, self.clock)
        return solve_algebraic(self.setup.model, y, timeline.values(np.array([self.origin]))[0], timeline.p), warm_up

    def describe(self, result: Result, timeline: Timeline, warm_up: WarmUp, days: float) -> None:
        """Say in the result of a run of this length how it began."""
        result.add_notes([*self.notes, *warm_up.notes()])
        result.solver["start"] = warm_up.as_data() | {"signal_time": self.clock}
        result.final_time, result.date = self.clock + days, str(self.date) if self.date else None
        result.final_state = without_integrals(result.final_state)
        if self.date and isinstance(self.start, Result):
            result.inputs["date"] = result.date
        if self.clock != self.origin:
            result.inputs["signal_time"] = self.clock
            if any(timeline.inputs[index].name not in self.tables for index in timeline.varying):
                text = f"Day {self.origin:g} of this run is day {self.clock:.6g} on the clock of the plant's signals."
                result.add_notes([remark("signal-time", text)])


def _signal_time(given: float | str | None, default: float) -> float:
    time = default if given is None else to_number(given, "d", "signal_time")
    if not 0 <= time <= _LATEST_SIGNAL_TIME:
        raise InputError(f"signal_time: day {time:g} is not from 0 to {_LATEST_SIGNAL_TIME:,.0f}")
    return time
