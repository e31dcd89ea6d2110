"""An experiment made ready: what the plant predicts for its measurements, at any values of the fitted names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eqmodel.arguments.free_settings import with_free
from eqmodel.arguments.influent import Driven, driven_by_tables
from eqmodel.arguments.start import MAX_DAYS, given_states
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError
from eqmodel.estimation.experiment import Experiment
from eqmodel.estimation.readings import Readings, read_measurements
from eqmodel.files.tables import TableOptions
from eqmodel.notes import Note, remark
from eqmodel.numerics.diagnostics import check_defined, check_settings, washed_out
from eqmodel.numerics.equilibrium.periodic import periodic_state
from eqmodel.numerics.equilibrium.steady import SolverStats, distance, steady_state
from eqmodel.numerics.horizon import PERIODIC, STEADY, Finite, Horizon, Periodic, Steady
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import integrate
from eqmodel.numerics.linear import solve_algebraic
from eqmodel.numerics.sensitivity.moving_grid import Motion
from eqmodel.numerics.sensitivity.responses import (
    Outputs,
    PeriodicResponse,
    Response,
    RunResponse,
    SteadyResponse,
    WarmStart,
)
from eqmodel.numerics.timeline import SAME_STAMP, Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory
from eqmodel.plants.plant import Plant, checked_values
from eqmodel.results.builder import result_of
from eqmodel.results.result import Result

_PLOTTED_TIMES = 241
_INTEGRATION = IntegratorOptions(1e-7, extremes_tolerance=1e-5)
# States further apart than this are different attractors, not one found with two accuracies.
_ANOTHER_STATE = 0.05


@dataclass(frozen=True)
class Replayed:
    """An experiment at the estimates. `course` covers its run, or one `period`."""

    result: Result
    course: Trajectory | None = None
    period: float | None = None


class Trial:
    """`names` are the fitted ones: first the starting states, then the settings."""

    def __init__(self, experiment: Experiment, plant: Plant, fitted: Sequence[str], route: str) -> None:
        self.experiment, self.plant, self.name, self.route = experiment, plant, experiment.name, route
        self.started = [name for name in fitted if name in experiment.start]
        self.settings = [name for name in fitted if name not in experiment.start]
        self.names = [*self.started, *self.settings]
        self.setup = self.undriven = with_free(plant, experiment.settings, self.settings, "fit")
        settled, driven = self._settled_horizon(), self._driven()
        measurements = read_measurements(experiment, self.setup)
        self.readings = _on_one_clock(measurements.readings, driven)
        self.matched, self.measured = measurements.matched, measurements.names
        self.notes = [*measurements.notes, *(driven.notes if driven else ())]
        exprs = [readings.expr for readings in self.readings for _ in readings.times]
        self.times = np.concatenate([readings.times for readings in self.readings])
        outputs = Outputs(self.setup.model, exprs, self.times)
        self.horizon: Horizon = settled or self._finite_horizon(driven)
        if isinstance(self.horizon, Finite):
            self._start = _Start(self, self.horizon.first)
            self._run = RunResponse(outputs, self.settings, self.horizon.first, self.horizon.last)
        else:
            response = SteadyResponse if self.horizon == STEADY else PeriodicResponse
            self._state = response(outputs, self.settings, route)
        if self.horizon == STEADY and outputs.timed.any():
            text = "The plant is taken to be at steady state, so values at any time are repeats."
            self.notes.append(remark("times-as-repeats", text))
        self._last: tuple[tuple[float, ...], Response] | None = None

    def _settled_horizon(self) -> Steady | Periodic | None:
        """None for an unsteady experiment, whose finite horizon depends on its measurements."""
        experiment, timeline = self.experiment, self.setup.timeline()
        keys = ("start", "start_time", "days", "before", "influent")
        unsteady = [key for key in keys if getattr(experiment, key) not in (None, {}, [])]
        keeps_period = timeline.has_period and not Motion(timeline, self.settings).period_breakers()
        if experiment.kind:
            kind = experiment.kind
        elif unsteady or (timeline.varying and not keeps_period):
            kind = "unsteady"
        else:
            kind = "periodic" if timeline.varying else "steady"
        if unsteady and kind != "unsteady":
            raise InputError(f"{unsteady[0]} belongs to an unsteady experiment, and this one is {kind}")
        if kind != "steady" and not self.setup.model.state_count:
            raise InputError(f"{self.plant.name} is a steady-state model, so an experiment cannot be {kind}")
        if kind == "unsteady":
            return None
        return STEADY if kind == "steady" else PERIODIC

    def _driven(self) -> Driven | None:
        if not self.experiment.influent:
            return None
        if self.experiment.start_time is not None:
            raise InputError("start_time: a run on influent tables begins at their first time")
        options = TableOptions.parse(self.experiment.read_influent)
        driven = driven_by_tables(self.setup, self.experiment.influent, options)
        if fed := [name for name in self.settings if name not in driven.setup.model.setting_names]:
            raise InputError(f"fit: '{fed[0]}' cannot be fitted, because the influent table sets it")
        self.setup = driven.setup
        return driven

    def _finite_horizon(self, driven: Driven | None) -> Finite:
        """Its start is free: it follows from the fitted names."""
        experiment, times = self.experiment, self.times[np.isfinite(self.times)]
        if experiment.start_time is not None:
            first = to_number(experiment.start_time, "d", "start_time")
        else:
            first = 0.0 if driven or not len(times) else float(times.min())
            if first != 0:
                self.notes.append(
                    remark("run-start", f"The run starts at the first measurement, at {24 * first:.6g} h.")
                )
        if experiment.days is not None:
            last = first + to_number(experiment.days, "d", "days")
        else:
            last = driven.days if driven and len(times) < len(self.times) else float(times.max(initial=first))
        if not 0 <= first < last - 1e-5 or last > MAX_DAYS:
            raise InputError(
                f"the run would last from day {first:.6g} to day {last:.6g}; "
                "an unsteady experiment needs measurements after its start, or days"
            )
        end = min(last, driven.days * (1 + 1e-6)) if driven else last
        outside = times[(times < first - SAME_STAMP) | (times > end + SAME_STAMP)]
        if len(outside) or last > end:
            time = outside[0] if len(outside) else last
            raise InputError(f"day {time:.6g} is outside the run, which covers day {first:.6g} to {end:.6g}")
        return Finite(first, last)

    def guess(self, name: str) -> float:
        return self._start.given[name] if name in self.started else float(self.setup.timeline().settings[name])

    def predict(self, values: Sequence[float]) -> Response:
        """One row for each measurement, and one column of slopes for each of `names`."""
        if self._last is None or self._last[0] != tuple(values):
            named = dict(zip(self.names, values, strict=True))
            timeline = self._timeline(named)
            check_settings(timeline, self.horizon.last if isinstance(self.horizon, Finite) else None)
            if self._last is None:
                check_defined(timeline)
            if isinstance(self.horizon, Finite):
                response = self._run(timeline, *self._start(named, timeline))
            else:
                response = self._state(timeline)
            self._last = tuple(values), response
        return self._last[1]

    def _timeline(self, named: Mapping[str, float]) -> Timeline:
        return self.setup.at({name: named[name] for name in self.settings}).timeline()

    def has_washout(self, values: Sequence[float]) -> bool:
        y = self.predict(values).start
        return bool(washed_out(Trajectory.steady(self.setup.model, np.empty(0), y, np.empty(0))))

    def replay(self, values: Sequence[float]) -> Replayed:
        """With every check of the plant's own studies. A steady or periodic state is found again from cold."""
        timeline, start = self._timeline(dict(zip(self.names, values, strict=True))), self.predict(values).start
        model, probes = timeline.model, Probes.of(timeline.model)
        if isinstance(self.horizon, Finite):
            times = np.linspace(self.horizon.first, self.horizon.last, max(_PLOTTED_TIMES, min(len(self.times), 2000)))
            run = integrate(timeline, start, times, probes, _INTEGRATION)
            return Replayed(result_of("simulate", run, SolverStats()), run)
        if self.horizon == STEADY:
            cold = steady_state(timeline, self.route)[0].y[0]
            run = Trajectory.steady(model, timeline.p, start, timeline.means)
            replayed = Replayed(result_of("steady", run, SolverStats()))
        else:
            cold = periodic_state(timeline, Probes.of(model, reported=False), self.route)[0].trajectory.y[-1]
            run = integrate(timeline, start, np.linspace(0, timeline.period, _PLOTTED_TIMES), probes, _INTEGRATION)
            replayed = Replayed(result_of("periodic", run, SolverStats()), run, period=timeline.period)
        if distance(model, cold, start) > _ANOTHER_STATE:
            found = f"the fitted plant has more than one {self.horizon.name} state"
            replayed.result.add_notes(
                [Note("several-states", f"{found}, and a cold start does not reach the fitted one")]
            )
        return replayed


class _Start:
    """The unknowns at the start of an unsteady run: the settled state before it, with some replaced."""

    def __init__(self, trial: Trial, time: float) -> None:
        experiment, self.trial, self.time = trial.experiment, trial, time
        states = {state.name: state for state in trial.setup.equations.states}
        self.given = given_states(experiment.start, states)
        earlier = checked_values(trial.plant._blueprint, experiment.before)
        self.before = with_free(trial.plant, {**experiment.settings, **earlier}, trial.settings, "before")
        if self.before.model.unknown_names != trial.undriven.model.unknown_names:
            raise InputError("before: these settings change the number of equations")
        self.moving = [name for name in trial.settings if name not in earlier]
        self.state = None
        if self.given.keys() != states.keys():
            timeline = self.before.timeline()
            check_settings(timeline)
            self.state = WarmStart(timeline, self.moving, time, trial.route)
            trial.notes += self.state.plan.notes()

    def __call__(self, named: Mapping[str, float], timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns, and the slopes of the states to the trial's names."""
        model, names = timeline.model, self.trial.names
        places = {name: row for row, name in enumerate(model.unknown_names)}
        y, seeds = model.typical.copy(), np.zeros((len(places), len(names)))
        if self.state is not None:
            earlier = self.before.at({name: named[name] for name in self.moving}).timeline()
            check_settings(earlier)
            settled, columns = self.state(earlier), [names.index(name) for name in self.moving]
            for name, value, slopes in zip(earlier.model.unknown_names, settled.values, settled.slopes, strict=True):
                if name in places:
                    y[places[name]], seeds[places[name], columns] = value, slopes
        for name, value in self.given.items():
            y[places[name]], seeds[places[name]] = named.get(name, value), [name == other for other in names]
        inputs = timeline.values(np.array([self.time]), np.array([self.time + SAME_STAMP]))[0]
        return solve_algebraic(model, y, inputs, timeline.p), seeds[: model.state_count]


def _on_one_clock(everything: list[Readings], driven: Driven | None) -> list[Readings]:
    """Tables with dates count from one midnight. With an influent table, its first time is zero."""
    dates = [date for date in (driven and driven.date, *(readings.date for readings in everything)) if date]
    zero = driven.date if driven and driven.date else min(dates, default=None)

    def shift(readings: Readings) -> float:
        later = (readings.date - zero).total_seconds() / 86_400 if readings.date and zero else 0.0
        return later - (driven.first if driven else 0.0)

    return [replace(readings, times=readings.times + shift(readings)) for readings in everything]
