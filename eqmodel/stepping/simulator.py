"""A plant that is advanced one step at a time."""

import math
import time
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import lru_cache
from typing import Any, TypeVar

from eqmodel import deadline
from eqmodel.argument_types import checked
from eqmodel.arguments.beginning import FROM_ZERO, Beginning
from eqmodel.arguments.expressions import read_limits, refuse_statistics
from eqmodel.arguments.ranges import Texts, as_list
from eqmodel.arguments.request import Request, checked_count, checked_tolerance, require_dynamics
from eqmodel.arguments.start import MAX_DAYS
from eqmodel.arguments.tables import Date, TableArguments
from eqmodel.concurrency import exclusive
from eqmodel.equations.limit import sides_of
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, SolveError, with_context
from eqmodel.notes import Note, collecting
from eqmodel.numerics import attempts
from eqmodel.numerics.diagnostics import check_settings
from eqmodel.numerics.equilibrium.steady import SolverStats
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.timeline import SAME_STAMP, Timeline
from eqmodel.numerics.trajectory import Probes
from eqmodel.plants.plant import PlantLike, Settings
from eqmodel.report import channels, provenance
from eqmodel.results.builder import loose_balance, result_of
from eqmodel.results.inputs import plain
from eqmodel.results.limits import checked_limits, within_limits
from eqmodel.results.result import Result
from eqmodel.stepping.changes import Changeable, Changes
from eqmodel.stepping.history import AFTER, Leg, Row, inputs_of
from eqmodel.stepping.instruments import SHORTEST_TIME, Actuator, Sensor
from eqmodel.stepping.lags import Lags
from eqmodel.stepping.march import March
from eqmodel.stepping.moment import Moment, Names
from eqmodel.stepping.readings import Channel, measured_by
from eqmodel.stepping.whole_run import whole_run

_T = TypeVar("_T")
_SECONDS_A_DAY = 86_400
# In days: more than the rounding that a step adds to the time.
_ROUNDING = 1e-10


class Simulator:
    """Advances a plant step by step, so that your own controller can change its settings in between.

    Parameters
    ----------
    plant
        A plant, the name of a bundled one, or a plant file.
    settings, influent, operation, read, date, warm_up, start, start_time, signal_time, tolerance
        As in `simulate`.
    sensors
        A `Sensor` for each name or formula that is measured.
    actuators
        An `Actuator` for each setting that follows its changes with a lag.
    seed
        For the sensors' noise.

    Examples
    --------
    >>> sim = eq.Simulator("mle", sensors={"aerobic.NH4": eq.Sensor("B0", range=(0, 20))})
    >>> while sim.time < 1:
    ...     now = sim.step("15 min", {"DO": 2.5 if sim.now.readings["aerobic.NH4"] > 1 else 1})
    >>> now.time, sim.result().ranges["DO"]
    (1.0, (1.0, 2.5))
    """

    @checked
    def __init__(
        self,
        plant: PlantLike,
        *,
        settings: Settings | None = None,
        influent: Any = None,
        operation: Any = None,
        read: Sequence[str] | Mapping[str, Any] = (),
        date: Date = None,
        warm_up: float | str | None = None,
        start: Result | Mapping[str, float | str] | None = None,
        start_time: float | str = FROM_ZERO,
        signal_time: float | str | None = None,
        tolerance: float | str | None = None,
        sensors: Mapping[str, Sensor] | None = None,
        actuators: Mapping[str, Actuator] | None = None,
        seed: int = 0,
    ) -> None:
        began, self._log = time.perf_counter(), attempts.AttemptLog()
        accuracy = checked_tolerance(None if tolerance is None else to_number(tolerance, "-", "tolerance"))
        self._options = IntegratorOptions(accuracy or IntegratorOptions.tolerance)
        sensors, actuators = _instruments(sensors, Sensor, "sensors"), _instruments(actuators, Actuator, "actuators")
        seed = checked_count(seed, "seed", 0, 2**63 - 1)
        with deadline.interruptible(), exclusive(), collecting() as self._notes:
            request = Request.read(plant, settings, (), ())
            request.check_freedom()
            require_dynamics(request)
            self._limits = request.limits
            tables = TableArguments(influent, operation, None, read, date, warm_up)
            self._beginning = Beginning.read(request.setup, tables, start, start_time, signal_time)
            first = self._equip(sensors, actuators, seed)
            probes = Probes.of(first.timeline.model, sides_of(self._limits))
            self._march = March(Leg(first.time, first.time, *first[2:], True), probes, self._options, self._log)
            given = {"plant": request.setup.plant, "settings": settings, "influent": influent, "read": read or None}
            given |= {"operation": operation, "date": date, "warm_up": warm_up}
            given |= {"start": start, "start_time": start_time or None, "tolerance": accuracy}
            given |= {"sensors": sensors or None, "actuators": actuators or None, "seed": seed if sensors else None}
            self._inputs = plain({name: value for name, value in given.items() if value is not None})
            self._provenance = provenance.record(self._inputs, request.setup.plant._has_additions())
        self._rows = [first]
        self._legs: list[Leg] = []
        self._seconds = time.perf_counter() - began

    def _equip(self, sensors: Mapping[str, Sensor], actuators: Mapping[str, Actuator], seed: int) -> Row:
        """Give the plant its instruments, and find the row from which it starts."""
        beginning, setup, origin = self._beginning, self._beginning.setup, self._beginning.origin
        changeable, lags = Changeable(setup, beginning.tables), Lags(setup.model)
        for name, actuator in actuators.items():
            lags.actuate(changeable.find(name, "actuators"), actuator)
        measured = {text: measured_by(text, setup) for text in sensors}
        lagged = {text: lags.sensed(text, measured[text][0], sensor) for text, sensor in sensors.items()}
        model, ahead = lags.model(), beginning.clock - origin
        self._channels = {
            text: Channel(text, sensor, measured[text][1], lagged[text], model, ahead, seed)
            for text, sensor in sensors.items()
        }
        self._changes, self._names = Changes(changeable, model, lags.commands), Names(model, setup.model.unknown_names)
        check_settings(timeline := setup.timeline(), origin + SHORTEST_TIME, origin)
        with attempts.recording(self._log):
            y, self._warm_up = beginning.first_state(timeline, routes.DEFAULT)
        y, p = lags.at_rest(model, y, inputs_of([Row(origin, AFTER, y, timeline.p, timeline)])[0], timeline.p)
        return Row(origin, AFTER, y, p, Timeline(model, p))

    @property
    def time(self) -> float:
        """The day that the run has reached."""
        return self._rows[-1].time

    @property
    def signal_time(self) -> float:
        """The same moment on the clock of the plant's signals."""
        return self._beginning.clock + (self.time - self._beginning.origin)

    @property
    def end_time(self) -> float:
        """The day on which the influent tables end. Without any it is infinite."""
        end = self._beginning.origin + self._beginning.days
        return _on_a_second(end, SAME_STAMP) if math.isfinite(end) else end

    @property
    def now(self) -> Moment:
        """The values at `time`, as `step` returns them."""
        return Moment(self._rows[-1], self._names, self._readings)

    @property
    def settings(self) -> dict[str, float]:
        """The present value of each setting that a step may change."""
        p = self._rows[-1].p.tolist()
        return {name: p[place] for name, place in self._changes.places.items()}

    @property
    def noise(self) -> dict[str, float]:
        """The standard deviation of each sensor's noise, in the unit of what it measures."""
        return {text: channel.noise for text, channel in self._channels.items()}

    def step(self, duration: float | str, settings: Settings | None = None) -> Moment:
        """Change some settings, and advance the plant. If that fails, the simulator stays as it was.

        Parameters
        ----------
        duration
            In days, or with a unit.
        settings
            New values, which hold from the start of this step until they are changed again.

        Returns
        -------
        Mapping
            Every value at the end of the step, by its name. It also has the `time`, the sensors' `readings` and the
            plant's `state`.

        Raises
        ------
        InputError
            If a setting cannot change during a run, or not to this value, or if the influent tables end earlier.
        SolveError
            If the plant cannot be followed, or does what is not possible, as when a basin runs dry.
        """
        with exclusive():
            began = time.perf_counter()
            leg = self._leg(duration, settings)
            try:
                rows = self._march.take(leg)
            except SolveError as error:
                if not isinstance(error, deadline.TimeLimitError):
                    self._check(leg)
                raise with_context(error, f"step from day {leg.start:.6g}") from None
            self._rows += rows
            self._legs.append(leg)
            self._seconds += time.perf_counter() - began
            return self.now

    def _leg(self, duration: float | str, settings: Settings | None) -> Leg:
        last, beginning, changes = self._rows[-1], self._beginning, self._changes
        days = _days_in(duration) if isinstance(duration, str) else to_number(duration, "d", "duration")
        if not SHORTEST_TIME <= days <= MAX_DAYS:
            raise InputError(f"duration: a step lasts from a second to {MAX_DAYS:,} days, not {days:g} days")
        end = _on_a_second(last.time + days, _ROUNDING)
        if not beginning.covers(end - beginning.origin):
            raise InputError(
                f"duration: the influent ends on day {self.end_time:.6g}, and this step on day {end:.6g}; "
                "give a file again to repeat it"
            )
        p = last.p if settings is None else changes.applied(last.p, settings)
        leg = Leg(last.time, end, last.y, p, last.timeline, p is not last.p or not self._legs)
        if p is not last.p:
            reshapes = changes.reshape_signals(last.p, p)
            if reshapes or changes.break_a_check(p):
                self._check(leg)
            if reshapes:
                return leg._replace(timeline=Timeline(last.timeline.model, p))
        return leg

    def _check(self, leg: Leg) -> None:
        """Refuse what the settings and the inputs alone make impossible."""
        check_settings(Timeline(self._beginning.setup.model, self._changes.of_plant(leg.p)), leg.end, leg.start)

    def _readings(self, time: float) -> dict[str, float]:
        return {text: channel.reading(self._rows, time, self._options) for text, channel in self._channels.items()}

    @checked
    def result(self, *, average_from: float | str | None = None, limits: Texts = ()) -> Result:
        """The whole run so far, as `simulate` would give it. The simulator can go on afterwards.

        Parameters
        ----------
        average_from
            Means, ranges and balances cover the time from this day.
        limits
            Conditions to check, such as ``"peak(effluent.NH4) <= 4"``.

        Returns
        -------
        Result
            Its `series` have a row at the end of each step, and on both sides of each jump. ``tables["readings"]``
            holds what the sensors showed at the start and after each step.

        Raises
        ------
        SolveError
            If a limit is not met, or a mass balance does not close.
        """
        with deadline.interruptible(), exclusive(), collecting() as notes:
            if not self._legs:
                raise InputError("result: no step has been taken yet")
            beginning, model, days = self._beginning, self._march.model, self.time - self._beginning.origin
            asked = [limit for text in as_list(limits, "limits") for limit in read_limits(text, beginning.setup, True)]
            refuse_statistics(sides_of(asked), "limits: a run in steps")
            probes = Probes.of(model, sides_of(wanted := [*asked, *self._limits]))
            first = beginning.first_averaged(average_from, days)
            run = whole_run(self._march, self._legs, self._rows[1:], probes, first)
            result = result_of("simulate", run, SolverStats(), self._options.tolerance)
            result.limits, result.final_state = checked_limits(run, wanted), self.now.state
            # Without the key "study", no study file is written that would claim to repeat the run.
            result.inputs = deepcopy(self._inputs) | {"steps": len(self._legs)}
            result.inputs |= {} if average_from is None else {"average_from": first}
            result.solver = {"route": routes.DEFAULT, **result.solver, "method": "integrator"}
            result.solver |= {"seconds": self._seconds, **deepcopy(self._log.as_data())}
            beginning.describe(result, self._rows[-1].timeline, self._warm_up, days)
            result.add_notes([*self._notes, *notes, *_loose_balances(result, self._options.tolerance)])
            result.tables |= channels.tables(result) | self._table_of_readings()
            result.provenance = self._provenance | {"finished": provenance.record({}, False)["finished"]}
            return within_limits(result)

    def _table_of_readings(self) -> dict[str, dict[str, list[Any]]]:
        times = [self._beginning.origin, *(leg.end for leg in self._legs)]
        columns = {
            text: [channel.reading(self._rows, time, self._options) for time in times]
            for text, channel in self._channels.items()
        }
        return {"readings": {"time (d)": times, **columns}} if columns else {}

    def __repr__(self) -> str:
        return f"<Simulator of {self._beginning.setup.plant.name} on day {self.time:.6g}>"


def _instruments(given: Mapping[str, _T] | None, kind: type[_T], place: str) -> dict[str, _T]:
    for name, instrument in (given or {}).items():
        if not isinstance(name, str) or not isinstance(instrument, kind):
            raise InputError(
                f"{place}: expected names, each with an eq.{kind.__name__}, not {name!r}: {instrument!r:.40}"
            )
    return dict(given or {})


@lru_cache(64)
def _days_in(duration: str) -> float:
    return to_number(duration, "d", "duration")


def _on_a_second(day: float, within: float) -> float:
    """So that 96 steps of 15 minutes end on day 1, and not just before it."""
    whole = round(day * _SECONDS_A_DAY) / _SECONDS_A_DAY
    return whole if abs(whole - day) <= within else day


def _loose_balances(result: Result, tolerance: float) -> list[Note]:
    """`simulate` would repeat such a run, but the steps have been taken."""
    miss = loose_balance(result, tolerance)
    text = f"a mass balance misses by {miss:.2%}, so the means are no more accurate; give a smaller tolerance"
    return [Note("loose-balance", text)] if miss else []
