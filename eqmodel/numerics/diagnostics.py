"""Checks on a plant before and after a solve, worded for an engineer."""

from collections.abc import Iterator, Sequence

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.algebra import NO_VALUE
from eqmodel.equations.expressions import Expr, symbol
from eqmodel.equations.ordering import evaluation_order
from eqmodel.equations.signals import SAME_TIME, Piecewise, Wave
from eqmodel.equations.system import Check, Unknown
from eqmodel.errors import InputError, SolveError
from eqmodel.notes import Note, remark
from eqmodel.numerics.checks import first_broken, is_broken, worded
from eqmodel.numerics.linear import STABLE_RATE, state_matrix
from eqmodel.numerics.timeline import SAME_STAMP, Timeline
from eqmodel.numerics.trajectory import Trajectory

OUTSIDE_VALIDITY = "outside validity"
# A concentration below minus this share of its typical size is not numerical noise.
_NEGATIVE = 1e-3
_WASHED_OUT = 1e-3
_SECONDS_A_DAY = 86_400
# A pulse that is too short to be followed may hold at most this share of its signal's mean size.
_NEGLIGIBLE_PULSE = 1e-4


def check_settings(timeline: Timeline, days: float | None = None, first: float = 0.0) -> None:
    """Refuse a negative flow, or anything else that the settings and inputs alone make impossible.

    A run is checked from the day `first` to the day `days`.
    """
    model = timeline.model
    constant, timed = model.cached("early checks", lambda: _early_checks(model))
    _refuse(timeline, constant, np.zeros((1, model.u.numel())))
    for quantity, signal in zip(timeline.inputs, timeline.signals, strict=True):
        if fault := _undefined_part(signal) or _too_fast(signal):
            raise InputError(f"{model.equations.name}: the signal '{quantity.name}' {fault}")
    end = days
    if timeline.varying and timeline.repeats:
        # Without a common period this is only a first look. The run itself is checked throughout.
        period = timeline.period if timeline.has_period else max(timeline.periods.values())
        end = min(days or np.inf, first + period)
    if end is None or not timeline.varying:
        _refuse(timeline, timed, timeline.means[None, :])
        return
    edges = np.union1d(timeline.knots(first, end)[0], np.linspace(first, end, 97))
    for start in range(0, len(edges) - 1, 10_000):
        chunk = edges[start : start + 10_001]
        long = np.diff(chunk) > SAME_STAMP
        times, sides = np.c_[chunk[:-1], chunk[1:]][long].ravel(), ((chunk[:-1] + chunk[1:]) / 2)[long].repeat(2)
        _refuse(timeline, timed, timeline.values(times, sides), times)


def _undefined_part(signal: Wave | Piecewise) -> str:
    if isinstance(signal, Wave):
        parts = {"mean": signal.level, "swing": signal.amplitude, "period": signal.period, "peak": signal.peak}
    else:
        parts = {"period": signal.period or 0.0, "timing": signal.times, "level": signal.levels}
    for name, values in parts.items():
        if not np.isfinite(values).all():
            return f"has a {name} that {NO_VALUE}"
    return ""


def _too_fast(signal: Wave | Piecewise) -> str:
    if signal.period is None:
        return ""
    seconds = float(signal.period) * _SECONDS_A_DAY
    if seconds < 1 - 1e-9 and signal.varies():
        return f"repeats every {seconds:.3g} s, and the shortest period is 1 s; use its mean as a constant instead"
    if isinstance(signal, Piecewise) and not signal.linear:
        lengths = np.diff(signal.knot(np.arange(len(signal.times) + 1)))
        amounts, short = lengths * np.abs(signal.levels), (lengths > SAME_TIME) & (lengths <= 2 * SAME_STAMP)
        if amounts[short].sum() > _NEGLIGIBLE_PULSE * max(amounts.sum(), signal.period):
            least = 2 * SAME_STAMP * _SECONDS_A_DAY
            return f"has a phase of {lengths[short].min() * _SECONDS_A_DAY:.3g} s, and the shortest is {least:.2g} s"
    return ""


def _early_checks(model: Model) -> tuple[list[int], list[int]]:
    """The positions of the requirements that need no state: those on settings alone, and those on inputs too."""
    equations, constant, timed = model.equations, [], []
    for place, check in enumerate(model.required):
        sources = equations.sources(check.expr)
        if sources <= set(model.setting_names):
            constant.append(place)
        elif not any(isinstance(equations.quantities[name], Unknown) for name in sources):
            timed.append(place)
    return constant, timed


def _refuse(timeline: Timeline, places: list[int], inputs: np.ndarray, times: np.ndarray | None = None) -> None:
    if not places:
        return
    model = timeline.model
    checks = [model.metadata.requirements[place] for place in places]
    values = model.requirements(model.typical, inputs, timeline.p)[:, places]
    lowest = values.min(axis=0, initial=np.inf)
    if len(values) and (column := first_broken(checks, lowest)) is not None:
        when = "" if times is None else f" at {model.equations.when(times[values[:, column].argmin()])}"
        raise InputError(f"{model.equations.name}: {worded(checks[column], lowest[column])}{when}")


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
            value = run.peaks([check.expr])[0]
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
    required, lowest = run.model.metadata.requirements, run.floors([check.expr for check in run.model.required])
    if (place := first_broken(required, lowest)) is not None:
        cause = worded(required[place], lowest[place])
        raise SolveError(cause.text + _when(run, run.model.required[place].expr), "infeasible", cause.code)
    if negative := negative_states(run):
        unknown, value = next((each for each in negative if each[0].advice), negative[0])
        raise SolveError(
            f"{unknown.description or unknown.name} runs out{_when(run, symbol(unknown.name))}: {unknown.name} "
            f"falls to {value:.3g} {unknown.unit}. The model does not slow down for want of it, so it is not valid "
            f"here; {unknown.advice or 'supply more of it'}",
            OUTSIDE_VALIDITY,
            "runs-out",
        )
    warnings: dict[str, Note] = {}
    has_tables = any(quantity.signal.period is None for quantity in run.model.equations.inputs)
    for check, value in broken_checks(run):
        note, is_timed = worded(check, value), has_tables and not check.is_lasting
        warnings.setdefault(note, Note(note.code, note + (_when(run, check.expr) if is_timed else "")))
    return [*(Note("washout", _washout(run, name)) for name in washed_out(run)), *warnings.values()]


def _when(run: Trajectory, expr: Expr) -> str:
    """When an expression first falls below zero, as far as the run's rows show it."""
    if run.is_steady or np.ptp(values := run.at_times([expr])[:, 0]) == 0:
        return ""
    is_low = values < 1e-3 * min(values.min(), 0)
    if not is_low.any():
        return f" (near {run.model.equations.when(run.times[values.argmin()])})"
    return f" (first at {run.model.equations.when(run.times[is_low.argmax()])})"


def unmoved_states(run: Trajectory) -> list[str]:
    """The states of a steady state whose rates depend on no unknown, so that any other level is as steady."""
    model, y = run.model, run.y[0]
    if not model.state_count:
        return []
    (rows, columns), sizes = model.jacobian.pattern, np.abs(y) + model.typical
    slopes = np.abs(model.jacobian(y, run.u[0], run.p, 1e-9)) * sizes[columns] / sizes[rows]
    is_unmoved = model.is_state & (np.bincount(rows, slopes, len(y)) < STABLE_RATE)
    return [model.unknown_names[place] for place in np.flatnonzero(is_unmoved)]


def undetermined(names: Sequence[str]) -> list[Note]:
    """The remark on states whose level the equations leave open, if there are any."""
    text = f"The equations do not fix the level of {', '.join(names[:8])}. It is left as a cold start has it."
    return [remark("undetermined-level", text)] if names else []


def held_at_means(timeline: Timeline) -> list[Note]:
    """The warning on the steady state of a plant whose inputs vary."""
    names = ", ".join(timeline.inputs[index].name for index in timeline.varying)
    text = f"this is the steady state with {names} held at the mean, and not the mean of the real plant; use "
    return (
        [Note("held-at-mean", f"{text}'{'periodic' if timeline.has_period else 'simulate'}' for that")] if names else []
    )


def washed_out(run: Trajectory) -> list[str]:
    rows = run.y[-1:]
    populations = run.model.organisms.items()
    return [
        name for name, members in populations if (rows[:, members] < _WASHED_OUT * run.model.typical[members]).all()
    ]


def _washout(run: Trajectory, name: str) -> str:
    message = f"washout: the {name} cannot sustain themselves, and the plant is stable without them"
    if not run.is_steady or "sludge_age" not in run.model.equations.quantities:
        return message
    members = run.model.organisms[name]
    if len({run.model.unknown_names[index].rpartition(".")[2] for index in members}) > 1:
        return message  # they grow on their stores, so the slopes at zero say nothing about their growth
    topology = run.model.equations.topology
    if not all(topology.unit_with(run.model.unknown_names[index].rpartition(".")[0]) for index in members):
        return message  # the sludge age says nothing about a film or a digester
    slopes = state_matrix(run.model, run.y[0], run.u[0], run.p)[np.ix_(members, members)]
    age = run.values([symbol("sludge_age")])[0]
    # A trace of them grows at its own net rate, less the rate at which solids leave.
    growth = np.linalg.eigvals(slopes).real.max() + 1 / age
    if growth <= 1e-3:
        return f"{message}. In these conditions they decay faster than they grow, whatever the sludge age"
    return f"{message}. The sludge age is {age:.3g} d, and they need about {1 / growth:.3g} d or more"
