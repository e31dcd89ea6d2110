"""Settings that become profiles over the period, or that switch on and off at times to be found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np

from eqmodel.arguments.ranges import Texts, bounds_for, count_or_text, read_ranges, read_with_options, variable_for
from eqmodel.equations.expressions import as_expr, symbol, total
from eqmodel.equations.limit import Limit
from eqmodel.equations.signals import Piecewise
from eqmodel.equations.system import Input, Quantity, Setting
from eqmodel.equations.units import declared, measure_of, to_number, unit_in
from eqmodel.errors import InputError
from eqmodel.numerics.timeline import Timeline
from eqmodel.plants.plant import Setup, find_setting
from eqmodel.record import Chart, Curve
from eqmodel.results.result import Result

if TYPE_CHECKING:
    from eqmodel.arguments.schedule_options import ScheduleOptions

# "NAME[=LOW:HIGH][,KEY=VALUE]...", a list of those, or names with their options.
Schedules = str | Sequence[str] | Mapping[str, Mapping[str, Any] | None]
_STEPS, _CYCLES = 12, 12
_SHORTEST_MINUTES = 5.0
_MINUTES_A_DAY, _SECOND = 1440, 1 / 86400


@dataclass(frozen=True, eq=False)
class Schedule:
    """`name` follows `signal`. A study frees all the `settings` that shape it, under the `limits`."""

    name: str
    signal: Piecewise
    settings: Sequence[Setting]
    limits: Sequence[Limit]
    switches: bool


def read_schedules(given: Schedules) -> dict[str, "ScheduleOptions"]:
    tables = dict(given) if isinstance(given, Mapping) else _from_texts(given)
    if not tables:
        return {}
    from eqmodel.arguments.schedule_options import ScheduleOptions
    from eqmodel.files.schema import validate

    return {name: validate(ScheduleOptions, table or {}, f"schedule, {name}") for name, table in tables.items()}


def _from_texts(given: Texts) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for name, (bounds, options) in read_with_options(given, "schedule", "steps=24").items():
        table: dict[str, Any] = {"bounds": bounds}
        for key, value in options.items():
            is_range = key in ("on", "off")
            table[key] = read_ranges(f"{key}={value}", f"schedule, {name}")[key] if is_range else count_or_text(value)
        tables[name] = table
    return tables


def plan(setup: Setup, name: str, options: "ScheduleOptions", days: float | None = None) -> Schedule:
    """In a run of so many `days`, a schedule spans the run once, unless it is given a period."""
    place = f"schedule, {name}"
    if not setup.model.state_count:
        raise InputError(f"{place}: {setup.plant.name} is a steady-state model with no dynamics; vary {name} instead")
    period, repeats = to_number(options.period, "h", f"{place}, period") / 24, True
    if days is not None and "period" not in options.model_fields_set:
        period, repeats = days, False
    if not 1e-3 <= period <= 366:
        raise InputError(f"{place}: the period must be from two minutes to a year, not {24 * period:g} h")
    if days is not None and period > days * (1 + 1e-9):
        raise InputError(f"{place}: the period of {24 * period:g} h is longer than the run")
    quantity = setup.equations.quantities.get(name)
    if isinstance(quantity, Input) and not options.moves and _is_timer(quantity):
        return _timer(name, options, period, (0.0, 1.0), setup.timeline().means[setup.equations.inputs.index(quantity)])
    setting = find_setting(setup.equations, name, "schedule")
    if not options.switches:
        return _profile(setup, setting, options, period, repeats)
    defaults = (0.0, setup.values.get(name, setting.value))
    low, high = bounds_for(setting, options.bounds or (None, None), defaults, place)
    if not low < high:
        raise InputError(f"{place}: give the levels to switch between, the lower first, as in {name}=0:240")
    variable_for(setup, name, low, high, "schedule")
    return _timer(name, options, period, (low, high), 0.5)


def _is_timer(quantity: Input) -> bool:
    signal = quantity.signal
    return isinstance(signal, Piecewise) and not signal.linear and signal.period is not None


def _profile(setup: Setup, setting: Setting, options: "ScheduleOptions", period: float, repeats: bool) -> Schedule:
    name, count = setting.name, options.steps or _STEPS
    if not repeats and options.shape == "linear" and count > 1:
        # The last level stands at the end of the run, and the ramp back to the first lies beyond it.
        period *= count / (count - 1)
    whole = variable_for(setup, name, *(options.bounds or (None, None)), "schedule")
    times = [period * step / count for step in range(count)]
    settings = [
        Setting(
            name=f"{name}.step_{step}",
            value=whole.guess,
            unit=setting.unit,
            description=f"{name} at {_clock(time)}",
            bounds=(whole.low, whole.high),
            species=setting.species,
        )
        for step, time in enumerate(times, start=1)
    ]
    levels, limits = [symbol(level.name) for level in settings], []
    if options.rate is not None and count > 1:
        if not (rate := _hourly(options.rate, setting, f"schedule, {name}, rate")) > 0:
            raise InputError(f"schedule, {name}: the rate, which is the most change in an hour, must be above zero")
        most = rate * 24 * period / count
        for before, after in zip(levels, [*levels[1:], *levels[:repeats]], strict=False):
            for a, b in ((after, before), (before, after)):
                limits.append(Limit(f"{a} - {b} <= {most:g}", a - b, "<=", as_expr(most)))
    signal = Piecewise(times, levels, options.shape == "linear", period)
    return Schedule(name, signal, settings, list(dict.fromkeys(limits)), switches=False)


def _hourly(rate: float | str, setting: Setting, place: str) -> float:
    """The most change in an hour: a change alone, or one with its own time, as in "2 MGD/d"."""
    written, own = declared(unit_in(rate)), declared(setting.unit)
    if written is not None and own is not None and written.powers != own.powers:
        return to_number(rate, own / measure_of("h"), place)
    return to_number(rate, setting.unit, place, species=setting.species, difference=True)


def _timer(name: str, options: "ScheduleOptions", period: float, levels: tuple[float, float], share: float) -> Schedule:
    """`share` is the part of each cycle for which the search first tries being on."""
    count, place, minutes = options.cycles or _CYCLES, f"schedule, {name}", period * _MINUTES_A_DAY
    cycle, bounds = minutes / count, {}
    for key, given in (("on", options.on), ("off", options.off)):
        usual, time = (_SHORTEST_MINUTES, minutes), Quantity(name=key, unit="min")
        low, high = bounds[key] = bounds_for(time, given or (None, None), usual, f"{place}, {key}")
        if not 0 < low < high:
            raise InputError(f"{place}, {key}: the shortest time must be above zero, and below the longest")
    shortest, longest = (bounds["on"][side] + bounds["off"][side] for side in (0, 1))
    if not shortest < cycle < longest:
        raise InputError(
            f"{place}: {count} cycles in {minutes / 60:g} h last {cycle:g} min each, but the on and off times "
            f"only allow more than {shortest:g} and less than {longest:g} min"
        )
    on = min(max(share * cycle, bounds["on"][0], cycle - bounds["off"][1]), bounds["on"][1], cycle - bounds["off"][0])
    phases = [
        Setting(
            name=f"{name}.{key}_{number}",
            value=float(on if key == "on" else cycle - on),
            unit="min",
            description=f"time {key} in cycle {number}",
            bounds=(bounds[key][0], bounds[key][1]),
        )
        for number in range(1, count + 1)
        for key in bounds
    ]
    about = "when the first cycle starts, from the start of the period"
    start = Setting(name=f"{name}.first_on", value=-on / 2, unit="min", description=about, bounds=(-cycle, cycle))
    lengths = [symbol(phase.name) for phase in phases]
    times = [time / _MINUTES_A_DAY for time in accumulate(lengths[:-1], initial=symbol(start.name))]
    filled = Limit(f"the cycles of {name} fill the period", total(lengths), "==", as_expr(minutes))
    signal = Piecewise(times, [levels[1], levels[0]] * count, period=period)
    return Schedule(name, signal, [start, *phases], [filled], switches=True)


def describe(result: Result, schedules: Sequence[Schedule], timeline: Timeline, days: float | None = None) -> None:
    """Add a table for the operator, with a row for each time at which something changes, and a chart of each."""
    names = [quantity.name for quantity in timeline.inputs]
    signals: list[Any] = [timeline.signals[names.index(schedule.name)] for schedule in schedules]
    end = days or max(signal.period for signal in signals)
    knots = [signal.knot(signal.knots_within(_SECOND, end - _SECOND)) for signal in signals]
    if days and any(signal.linear for signal in signals):
        knots.append([end])
    times = np.unique(np.round(np.concatenate([[0.0], *knots]) / _SECOND)) * _SECOND
    table: dict[str, list[Any]] = {"time": [_clock(time) for time in times]}
    for schedule, signal in zip(schedules, signals, strict=True):
        name, unit = schedule.name, result.units.get(schedule.name, "-")
        levels = signal.on_piece(signal.piece_at(np.minimum(times + _SECOND, end - _SECOND)), times).tolist()
        label = name if unit == "-" else f"{name} ({unit})"
        if schedule.switches:
            table[name] = ["on" if level == signal.levels[0] else "off" for level in levels]
        else:
            table[f"{label}, ramped" if signal.linear else label] = levels
        closing = levels[0] if signal.linear and not days else levels[-1]
        curve = Curve(name, (24 * np.r_[times, end]).tolist(), [*levels, closing], "line" if signal.linear else "steps")
        result.charts.append(Chart(f"Schedule of {name}", "time (h)", label, [curve]))
    result.tables["schedule"] = table


def _clock(days: float) -> str:
    day, seconds = divmod(round(days / _SECOND), 86400)
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")
    return f"day {day + 1}, {text}" if day else text
