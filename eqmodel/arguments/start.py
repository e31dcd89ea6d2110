"""The state from which a run starts, and the time on its signals' clock."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from eqmodel.equations.system import Unknown
from eqmodel.errors import InputError, unknown_name
from eqmodel.numerics.diagnostics import check_defined, check_settings
from eqmodel.numerics.equilibrium.warm_up import WarmUp, warm_state
from eqmodel.plants.plant import Setup
from eqmodel.results.result import Result

MAX_DAYS = 36_500

Start = Result | Mapping[str, float | str] | None


def clock_of(start: Start) -> float:
    """The day on the signals' clock at which a run goes on from `start`. A periodic state ends as it began, at 0."""
    if not isinstance(start, Result):
        return 0.0
    if start.final_time is not None:
        return start.final_time
    # The first release stored no final time, and its times were those of the signals.
    return float(start.times[-1]) if start.study == "simulate" and start.times is not None else 0.0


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
        y, how = warm_state(timeline, clock, route, own.last_state)
        given = dict(zip(own.model.unknown_names, y, strict=True)) | given
    return np.array([given.get(name, unknown.typical) for name, unknown in unknowns.items()], dtype=float), how
