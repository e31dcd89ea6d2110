"""Checks on a plant before and after a solve, worded for an engineer."""

from collections.abc import Iterator, Sequence

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.functions import names_in, symbol
from eqmodel.equations.ordering import evaluation_order
from eqmodel.equations.system import Check, Unknown
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.equilibrium.steady import organisms
from eqmodel.numerics.linear import state_matrix
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Trajectory

OUTSIDE_VALIDITY = "outside validity"
# Rounding may leave a zero flow this far below zero.
_ROUNDING = 1e-7
# A concentration below minus this share of its typical size is not numerical noise.
_NEGATIVE = 1e-3
_WASHED_OUT = 1e-3


def check_settings(timeline: Timeline, days: float | None = None) -> None:
    """Refuse a negative flow, or anything else that the settings and inputs alone make impossible."""
    model = timeline.model
    constant, timed = model.cached("early checks", lambda: _early_checks(model))
    _refuse(timeline, constant, np.zeros((1, model.u.numel())))
    if not timeline.varying:
        _refuse(timeline, timed, timeline.means[None, :])
        return
    end = min(days or np.inf, _one_period(timeline)) if timeline.repeats else days
    if end is None:
        _refuse(timeline, timed, timeline.means[None, :])
        return
    edges = np.union1d(timeline.knots(0, end)[0], np.linspace(0, end, 97))
    for first in range(0, len(edges) - 1, 10_000):
        chunk = edges[first : first + 10_001]
        long = np.diff(chunk) > 1e-9
        times, sides = np.c_[chunk[:-1], chunk[1:]][long].ravel(), ((chunk[:-1] + chunk[1:]) / 2)[long].repeat(2)
        _refuse(timeline, timed, timeline.values(times, sides), times)


def _one_period(timeline: Timeline) -> float:
    try:
        return timeline.period
    except InputError:
        return max(float(timeline.signals[index].period or 0) for index in timeline.varying)


def _early_checks(model: Model) -> tuple[list[Check], list[Check]]:
    """The hard checks that need no state: those on settings alone, and those on inputs too."""
    equations, constant, timed = model.equations, [], []
    for check in (check for check in equations.checks if check.kind != "warning"):
        sources = equations.sources(check.expr)
        if sources <= set(model.setting_names):
            constant.append(check)
        elif not any(isinstance(equations.quantities[name], Unknown) for name in sources):
            timed.append(check)
    return constant, timed


def _refuse(timeline: Timeline, checks: Sequence[Check], inputs: np.ndarray, times: np.ndarray | None = None) -> None:
    model = timeline.model
    values = model.evaluator([check.expr for check in checks])(model.typical, inputs, timeline.p)
    lowest = values.min(axis=0)
    if not (broken := [column for column, check in enumerate(checks) if is_broken(check, lowest[column])]):
        return
    # Name the cause, and not what lies downstream of it or is merely undefined.
    depth = {name: number for number, name in enumerate(evaluation_order(model.equations), start=1)}
    column = min(
        broken,
        key=lambda c: (not np.isfinite(lowest[c]), max((depth.get(n, 0) for n in names_in(checks[c].expr)), default=0)),
    )
    when = "" if times is None else f" at day {times[values[:, column].argmin()]:.6g}"
    raise InputError(f"{model.equations.name}: {worded(checks[column], lowest[column])}{when}")


def is_broken(check: Check, value: float) -> bool:
    return not (0 < value < np.inf if check.kind == "positive" else value >= -_ROUNDING)


def worded(check: Check, value: float) -> str:
    for name, number in (("value", value), ("short", -value)):
        for digits in (".6g", ".4g", ".3g"):
            check = Check(check.expr, check.message.replace(f"{{{name}:{digits}}}", format(number, digits)))
    return check.message


def check_defined(timeline: Timeline) -> None:
    """Name the first quantity that has no value at the start, as when a yield is zero."""
    model, u, p = timeline.model, timeline.means, timeline.p
    y = model.first_guess(u, p)
    if model.state_count and not np.isfinite(model.residuals(y, u, p)).all():
        names = evaluation_order(model.equations)
        values = model.evaluator([symbol(name) for name in names])(y, u, p)
        name = next((name for name, value in zip(names, values, strict=True) if not np.isfinite(value)), None)
        sources = model.equations.sources(symbol(name)) if name else ()
        zeros = sorted(source for source in sources if timeline.settings.get(source) == 0)
        cause = f"; it depends on {', '.join(zeros)}, set to zero" if zeros else ""
        raise InputError(f"{model.equations.name}: {name or 'a balance'} has no value at these settings{cause}")


def broken_checks(run: Trajectory) -> Iterator[tuple[Check, float]]:
    checks = run.model.equations.checks
    for check, value in zip(checks, run.floors([check.expr for check in checks]).tolist(), strict=True):
        if check.is_lasting and not run.is_steady:
            value = run.highest[check.expr]
        if is_broken(check, value) and not (check.kind == "warning" and np.isnan(value)):
            yield check, value


def negative_states(run: Trajectory) -> list[tuple[Unknown, float]]:
    """The unknowns that fall below zero although they cannot, the worst first."""
    model = run.model
    lowest = run.y[0] if run.is_steady else run.floors([symbol(name) for name in model.unknown_names])
    found = np.flatnonzero(model.nonnegative & (lowest < -_NEGATIVE * model.typical))
    return [(model.equations.unknowns[index], float(lowest[index])) for index in found[np.argsort(lowest[found])]]


def review(run: Trajectory) -> list[str]:
    """The warnings on a run. One that is not physically possible raises SolveError instead."""
    warnings: dict[str, None] = {}
    for check, value in broken_checks(run):
        if check.kind != "warning":
            raise SolveError(worded(check, value), "infeasible")
        warnings[worded(check, value)] = None
    for unknown, value in negative_states(run)[:1]:
        raise SolveError(
            f"{unknown.description or unknown.name} runs out: {unknown.name} falls to {value:.3g} {unknown.unit}. "
            "The model does not slow down for want of it, so it is not valid here; supply more of it",
            OUTSIDE_VALIDITY,
        )
    return [*(_washout(run, name) for name in washed_out(run)), *warnings]


def washed_out(run: Trajectory) -> list[str]:
    rows = run.y[-1:]
    populations = organisms(run.model).items()
    return [
        name for name, members in populations if (rows[:, members] < _WASHED_OUT * run.model.typical[members]).all()
    ]


def _washout(run: Trajectory, name: str) -> str:
    message = f"washout: the {name} cannot sustain themselves, and the plant is stable without them"
    if not run.is_steady or "sludge_age" not in run.model.equations.quantities:
        return message
    members = organisms(run.model)[name]
    if len({run.model.unknown_names[index].rpartition(".")[2] for index in members}) > 1:
        return message  # they grow on their stores, so the slopes at zero say nothing about their growth
    slopes = state_matrix(run.model, run.y[0], run.u[0], run.p)[np.ix_(members, members)]
    age = run.values([symbol("sludge_age")])[0]
    # A trace of them grows at its own net rate, less the rate at which solids leave.
    growth = np.linalg.eigvals(slopes).real.max() + 1 / age
    if growth <= 1e-3:
        return f"{message}. In these conditions they decay faster than they grow, whatever the sludge age"
    return f"{message}. The sludge age is {age:.3g} d, and they need about {1 / growth:.3g} d or more"
