"""An experiment made ready: what the plant predicts for its measurements, at any values of the fitted names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eqmodel.arguments.free_settings import with_free
from eqmodel.arguments.records.driving import driven
from eqmodel.arguments.records.records import Records, read_records
from eqmodel.arguments.start import MAX_DAYS, batch_note, batch_start, given_states
from eqmodel.arguments.tables import TableArguments
from eqmodel.dates import after, told
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError
from eqmodel.estimation.composites import Sampling
from eqmodel.estimation.experiment import Experiment
from eqmodel.estimation.readings import read_measurements, within_run
from eqmodel.notes import Note, remark
from eqmodel.numerics.diagnostics import check_defined, check_settings, washed_out
from eqmodel.numerics.equilibrium.periodic import periodic_state
from eqmodel.numerics.equilibrium.steady import ANOTHER_STATE, SolverStats, distance, steady_state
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
from eqmodel.plants.plant import Plant, Setup, checked_values
from eqmodel.results.builder import result_of
from eqmodel.results.result import Result

_PLOTTED_TIMES = 241
# The relative error of a step of a run.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Replayed:
    """An experiment at the estimates. `course` covers its run, or one `period`."""

    result: Result
    course: Trajectory | None = None
    period: float | None = None


class Trial:
    """`names` are the fitted ones: first the starting states, then the settings."""

    def __init__(
        self, experiment: Experiment, plant: Plant, fitted: Sequence[str], route: str, tolerance: float = TOLERANCE
    ) -> None:
        self.tolerance, self._replaying = (
            tolerance,
            IntegratorOptions(tolerance / 10, extremes_tolerance=10 * tolerance),
        )
        self.experiment, self.plant, self.name, self.route = experiment, plant, experiment.name, route
        self.started = [name for name in fitted if name in experiment.start]
        self.settings = [name for name in fitted if name not in experiment.start]
        self.names = [*self.started, *self.settings]
        self.setup = self.undriven = with_free(plant, experiment.settings, self.settings, "fit")
        settled, self.records = self._settled_horizon(), self._records()
        self.driven = driven(self.undriven, self.records, self.settings)
        self.setup = self.driven.setup
        measurements = read_measurements(experiment, self.setup, self.records.data, settled is None)
        self.readings, self.matched, self.measured = measurements.readings, measurements.matched, measurements.names
        # Gaps in the measurements need no note, as their counts are reported.
        self.notes = [note for note in self.records.notes if note.code != "gaps"] + list(self.driven.notes)
        self.notes += [note for note in measurements.notes if settled != STEADY or note.code != "composite-assumed"]
        self.horizon: Horizon = settled or self._finite_horizon()
        exprs = [readings.expr for readings in self.readings for _ in readings.times]
        self.times = np.concatenate([readings.times for readings in self.readings])
        periods = np.concatenate([readings.periods for readings in self.readings])
        if isinstance(self.horizon, Finite):
            self._start, self._sampling = _Start(self, self.horizon.first), Sampling(self.setup.model, exprs, periods)
            outputs = self._sampling.outputs
            self._run = RunResponse(
                outputs, self.settings, self.horizon.first, self.horizon.last, step_tolerance=tolerance
            )
        else:
            outputs = Outputs(self.setup.model, exprs, self._in_a_cycle(periods))
            response = SteadyResponse if self.horizon == STEADY else PeriodicResponse
            self._state = response(outputs, self.settings, route)
        if self.horizon == STEADY and outputs.timed.any():
            text = "The plant is taken to be at steady state, so values at any time are repeats."
            self.notes.append(remark("times-as-repeats", text))
        self._last: tuple[tuple[float, ...], Response] | None = None

    def _settled_horizon(self) -> Steady | Periodic | None:
        """None for an unsteady experiment, whose finite horizon depends on its measurements."""
        experiment, timeline = self.experiment, self.setup.timeline()
        keys = ("start", "start_time", "days", "before", "influent", "operation", "warm_up")
        unsteady = [key for key in keys if getattr(experiment, key) not in (None, {}, [])]
        keeps_period = timeline.has_period and not Motion(timeline, self.settings).period_breakers()
        if experiment.kind:
            kind = experiment.kind
        elif unsteady or _is_closed(self.setup, timeline) or (timeline.varying and not keeps_period):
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

    def _records(self) -> Records:
        e = self.experiment
        tables = TableArguments(e.influent, e.operation, e.data, e.read, e.date, e.warm_up, e.read_influent)
        if tables.drive and e.start_time is not None:
            raise InputError("start_time: a run on influent tables begins at their first time")
        tables.warm_up_days()
        return read_records(self.undriven, tables)

    def _in_a_cycle(self, periods: np.ndarray) -> np.ndarray:
        """The time of each sample. A composite one gives the mean of the cycle."""
        lengths = periods[:, 1] - periods[:, 0]
        if self.horizon == STEADY:
            return periods[:, 0]
        if ((lengths > 0) & (lengths < self.setup.timeline().period * (1 - 1e-6))).any():
            raise InputError("a composite sample is shorter than the plant's cycle; make the experiment unsteady")
        return np.where(lengths > 0, np.nan, periods[:, 0])

    def _finite_horizon(self) -> Finite:
        """Its start is free: it follows from the fitted names. Readings beyond a run of a set length are left out."""
        experiment, covered = self.experiment, self.records.days
        periods = np.concatenate([readings.periods for readings in self.readings])
        times, is_driven = periods[np.isfinite(periods)], np.isfinite(covered)
        if experiment.start_time is not None:
            first = to_number(experiment.start_time, "d", "start_time")
        else:
            first = 0.0 if is_driven or experiment.date or not len(times) else float(times.min())
            if first != 0:
                text = f"The run starts at the first measurement, at {24 * first:.6g} h."
                self.notes.append(remark("run-start", text))
        if experiment.days is not None:
            last = first + to_number(experiment.days, "d", "days")
        else:
            last = covered if is_driven and len(times) < periods.size else min(float(times.max(initial=first)), covered)
        if not first < last - 1e-5 or last > MAX_DAYS or (first < 0 and not self.records.date):
            raise InputError(
                f"the run would last from day {first:.6g} to day {last:.6g}; "
                "an unsteady experiment needs measurements after its start, or days"
            )
        end = min(last, covered * (1 + 1e-6))
        outside = times[(times < first - SAME_STAMP) | (times > end * (1 + 1e-6) + SAME_STAMP)]
        if last > end or (len(outside) and not self.records.date and experiment.days is None):
            time = last if last > end else outside[0]
            raise InputError(f"day {time:.6g} is outside the run, which covers day {first:.6g} to {end:.6g}")
        self.readings = within_run(self.readings, first, last, partial(told, zero=self.records.date), self.notes)
        if not self.readings:
            raise InputError(f"no measurement lies within the run, which covers day {first:.6g} to {end:.6g}")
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
                response = self._over_the_run(timeline, *self._start(named, timeline))
            else:
                response = self._state(timeline)
            self._last = tuple(values), response
        return self._last[1]

    def _over_the_run(self, timeline: Timeline, y: np.ndarray, seeds: np.ndarray) -> Response:
        integrals = self._sampling.integrals
        outputs = self._run(Timeline(integrals.model, timeline.p), integrals.started(y), integrals.started(seeds))
        return replace(self._sampling.response(outputs, timeline.settings, self.names), start=y)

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
            run = integrate(timeline, start, times, probes, self._replaying)
            result = result_of("simulate", run, SolverStats())
            result.date = str(after(self.records.date, self.horizon.first)) if self.records.date else None
            return Replayed(result, run)
        if self.horizon == STEADY:
            cold = steady_state(timeline, self.route)[0].y[0]
            run = Trajectory.steady(model, timeline.p, start, timeline.means)
            replayed = Replayed(result_of("steady", run, SolverStats()))
        else:
            cold = periodic_state(timeline, Probes.of(model, reported=False), self.route)[0].trajectory.y[-1]
            run = integrate(timeline, start, np.linspace(0, timeline.period, _PLOTTED_TIMES), probes, self._replaying)
            replayed = Replayed(result_of("periodic", run, SolverStats()), run, period=timeline.period)
        if distance(model, cold, start) > ANOTHER_STATE:
            found = f"the fitted plant has more than one {self.horizon.name} state"
            replayed.result.add_notes(
                [Note("several-states", f"{found}, and a cold start does not reach the fitted one")]
            )
        return replayed


def _is_closed(setup: Setup, timeline: Timeline) -> bool:
    """A batch has no state to settle to."""
    return (
        bool(setup.model.state_count)
        and not setup.equations.topology.with_role("influent")
        and batch_start(setup, timeline) is not None
    )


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
        if settled := trial.driven.settled:
            if unknown := sorted(earlier.keys() - set(settled.model.setting_names)):
                raise InputError(f"before: the tables set {unknown[0]} during the warm-up too")
            self.before = settled.at(earlier)
        self.moving = [name for name in trial.settings if name not in earlier]
        self.state, self.is_batch = None, False
        if self.given.keys() == states.keys():
            return
        check_settings(timeline := self.before.timeline())
        if (y := batch_start(self.before, timeline)) is not None:
            self.is_batch = True
            trial.notes.append(batch_note(self.before, y, self.given))
        else:
            self.state = WarmStart(timeline, self.moving, time, trial.route)
            trial.notes += self.state.plan.notes()
            if self.given:
                text = f"The states that start does not give begin as in the plant's {self.state.plan.method}."
                trial.notes.append(remark("partial-start", text))

    def _settled(self, named: Mapping[str, float]) -> Response | None:
        """The unknowns before the run, and their slopes to the `moving` settings."""
        if self.state is None and not self.is_batch:
            return None
        values = {name: named[name] for name in self.moving}
        check_settings(earlier := self.before.at(values).timeline())
        if self.state is not None:
            return self.state(earlier)
        # The water is nearly linear in any setting that makes it up.
        steps = {name: 1e-6 * (abs(value) or 1.0) for name, value in values.items()}
        moved = (self.before.at({**values, name: values[name] + step}).timeline() for name, step in steps.items())
        y = batch_start(self.before, earlier)
        assert y is not None
        rises = [np.subtract(batch_start(self.before, each), y) for each in moved]  # type: ignore[arg-type]
        return Response(y, np.reshape(rises, (len(steps), len(y))).T / list(steps.values()), y)

    def __call__(self, named: Mapping[str, float], timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns, and the slopes of the states to the trial's names."""
        model, names = timeline.model, self.trial.names
        places = {name: row for row, name in enumerate(model.unknown_names)}
        y, seeds = model.typical.copy(), np.zeros((len(places), len(names)))
        if settled := self._settled(named):
            columns = [names.index(name) for name in self.moving]
            for name, value, slopes in zip(
                self.before.model.unknown_names, settled.values, settled.slopes, strict=True
            ):
                if name in places:
                    y[places[name]], seeds[places[name], columns] = value, slopes
        for name, value in self.given.items():
            y[places[name]], seeds[places[name]] = named.get(name, value), [name == other for other in names]
        inputs = timeline.values(np.array([self.time]), np.array([self.time + SAME_STAMP]))[0]
        return solve_algebraic(model, y, inputs, timeline.p), seeds[: model.state_count]
