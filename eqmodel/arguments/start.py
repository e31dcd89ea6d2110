"""The state from which a run starts, and the time on its signals' clock."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np

from eqmodel.dates import after, read_date
from eqmodel.equations.system import Unknown
from eqmodel.errors import InputError, unknown_name
from eqmodel.notes import Note, remark, report
from eqmodel.numerics.diagnostics import check_defined, check_settings
from eqmodel.numerics.equilibrium.periodic import mean_state
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.equilibrium.warm_up import WarmUp, warm_state
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.plants.plant import Setup
from eqmodel.results.result import Result

MAX_DAYS = 36_500
_MOST_LISTED = 30

Start = Result | Mapping[str, float | str] | None


def clock_of(start: Start) -> float:
    """The day on the signals' clock at which a run goes on from `start`. A periodic state ends as it began, at 0."""
    if not isinstance(start, Result):
        return 0.0
    if start.final_time is not None:
        return start.final_time
    # The first release stored no final time, and its times were those of the signals.
    return float(start.times[-1]) if start.study == "simulate" and start.times is not None else 0.0


def date_after(start: Start) -> datetime | None:
    """The date at which a run that goes on from `start` begins, if that has one."""
    if not isinstance(start, Result) or start.times is None or not (date := read_date(start.date, "start, date")):
        return None
    return after(date, float(np.ptp(start.times)))


def on_run_clock(setup: Setup, tables: Collection[str], origin: float, clock: float) -> Setup:
    """With the inputs moved, so that at the run's day `origin` the tables begin and the signals are at `clock`."""
    delays = {q.name: origin if q.name in tables else origin - clock for q in setup.equations.inputs}
    moved = {q.name: q.signal.delayed(delays[q.name]) for q in setup.equations.inputs if delays[q.name]}
    return replace(setup, model=setup.model.fed(moved)) if moved else setup


def given_states(start: Mapping[str, float | str], unknowns: Mapping[str, Unknown]) -> dict[str, float]:
    """A user's starting values as numbers. One from an earlier run may be a rounding error below zero."""
    given = {}
    for name, value in start.items():
        if name not in unknowns:
            raise unknown_name("state", name, unknowns, "start")
        given[name] = unknowns[name].number(value, f"start, {name}")
        if unknowns[name].nonnegative and given[name] < -1e-3 * max(unknowns[name].typical, 1):
            raise InputError(f"start, {name}: a concentration cannot be negative")
    return given


def chosen_state(setup: Setup, start: Start) -> np.ndarray | None:
    """The unknowns that `start` gives. The others are as after a cold start under the mean inputs."""
    if start is None:
        return None
    if not setup.model.state_count:
        raise InputError(f"start: {setup.plant.name} is a design model, which has no states")
    unknowns = {unknown.name: unknown for unknown in setup.equations.unknowns}
    given = given_states(start.final_state if isinstance(start, Result) else start, unknowns)
    if given.keys() != unknowns.keys():
        given = dict(zip(unknowns, mean_state(setup.timeline()).tolist(), strict=True)) | given
    return np.array([given[name] for name in unknowns])


def settled_from(setup: Setup, start: Start) -> Trajectory:
    """The steady state that the plant settles to from `start`, or from cold."""
    return steady_state(setup.timeline(), start=chosen_state(setup, start))[0]


def batch_start(setup: Setup, timeline: Timeline) -> np.ndarray | None:
    """The unknowns of a plant that nothing flows into, or None for any other.

    It has no state to settle to, so it holds its influent's water with a seed of each organism, at its DO set-point.
    """
    model, topology = setup.model, setup.equations.topology
    y, shown = model.first_guess(timeline.means, timeline.p), setup.equations.shown
    values = dict(zip(shown, model.shown(y, timeline.means, timeline.p).tolist(), strict=True))
    feeds = [unit for unit in topology.units if unit.outlets and not unit.inlets and not unit.compartments]
    if any(values.get(f"{stream}.Q") for unit in feeds for stream in unit.outlets):
        return None
    for unit in topology.units:
        for name in (f"{tank}.{unit.oxygen}" for tank in unit.compartments if f"{unit.name}.DO_setpoint" in values):
            y[model.unknown_names.index(name)] = values[f"{unit.name}.DO_setpoint"]
    return y


def batch_note(setup: Setup, y: np.ndarray, given: Collection[str]) -> Note:
    others = [(name, value) for name, value in zip(setup.model.unknown_names, y, strict=True) if name not in given]
    listed = [f"{name} at {value:.4g}" for name, value in others if value][:_MOST_LISTED]
    listed += ["the others at zero"] * any(value == 0 for _, value in others)
    text = "Nothing flows into this plant, so what start does not give is its influent's water, seeded with organisms"
    if not setup.equations.topology.with_role("influent"):
        text = "What start does not give begins as in the batch's contents"
    return remark("batch-start", f"{text}: {', '.join(listed)}.")


def starting_state(own: Setup, driven: Setup, start: Start, route: str, clock: float) -> tuple[np.ndarray, WarmUp]:
    """The unknowns of `driven`: those that `start` gives, and otherwise those that `own` settles to by `clock`."""
    if start is not None and not isinstance(start, Result | Mapping):
        raise InputError(f"start: expected a result, or states with values, not {type(start).__name__}")
    unknowns = {unknown.name: unknown for unknown in driven.equations.unknowns}
    given = given_states(start.final_state if isinstance(start, Result) else start or {}, unknowns)
    how = WarmUp("given")
    if given.keys() != unknowns.keys():
        check_settings(timeline := own.timeline())
        check_defined(timeline)
        if (y := batch_start(own, timeline)) is None:
            y, how = warm_state(timeline, clock, route)
        else:
            report([batch_note(own, y, given)])
            how = WarmUp("batch")
        given = dict(zip(own.model.unknown_names, y, strict=True)) | given
    return np.array([given.get(name, unknown.typical) for name, unknown in unknowns.items()], dtype=float), how
