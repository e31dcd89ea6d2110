"""Any plants side by side: their values, how they differ from the first, and how they stand against the limits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from eqmodel.arguments.ranges import read_ranges
from eqmodel.equations.units import convert
from eqmodel.errors import InputError, SolveError, Status, located, unknown_name
from eqmodel.notes import Note, gathered_by_owner, remark
from eqmodel.plants.blueprint import flattened
from eqmodel.plants.plant import Plant, PlantLike, load
from eqmodel.record import Chart, Curve
from eqmodel.report import charts, outline
from eqmodel.report.display import DIFFERENCE
from eqmodel.report.wording import plain_label, standing
from eqmodel.results.limits import broken_limits
from eqmodel.results.result import Result
from eqmodel.studies.as_it_is import solved_as_it_is
from eqmodel.studies.optimize import optimize
from eqmodel.topology import Topology

_MOST_PLANTS = 20
_COSTS = ("energy_cost", "chemical_cost", "sludge_cost")
_HEADINGS = ("quantity", "name", "unit", "limit", "month")


def joined(study: str, found: Mapping[str, Result]) -> Result:
    """One result, whose names each begin with that of their plant."""
    result = Result(study, ", ".join(found), {}, {})
    result.topology = Topology(alternatives={label: each.topology for label, each in found.items()})
    for label, each in found.items():
        for field in ("values", "units", "descriptions", "kinds", "balances"):
            getattr(result, field).update({f"{label}.{name}": value for name, value in getattr(each, field).items()})
    return result


def compare_plants(given: Sequence[PlantLike], asked: Mapping[str, Any], run: Mapping[str, Any]) -> Result:
    """`asked` holds the arguments of `optimize` that any study has, and `run` those that make it one over time."""
    if not 2 <= len(given) <= _MOST_PLANTS:
        raise InputError(f"compare: give from 2 to {_MOST_PLANTS} plants, not {len(given)}")
    plants, settings, ranges = _labelled(given), flattened(asked["settings"] or {}), read_ranges(asked["vary"], "vary")
    accepted = {label: {s.name for s in plant._equations().settings} for label, plant in plants.items()}
    known = set().union(*accepted.values())
    for place, names in (("settings", settings), ("vary", ranges)):
        if unknown := [name for name in names if name not in known]:
            raise unknown_name("setting", unknown[0], sorted(known), f"compare, {place}")
    has_objective = asked["minimize"] is not None or asked["maximize"] is not None
    if has_objective != bool(ranges):
        raise InputError("compare: to optimise each plant, give both an objective and the settings to vary")
    found, failed = {}, {}
    for label, plant in plants.items():
        own = {**asked, "settings": {name: value for name, value in settings.items() if name in accepted[label]}}
        own["vary"] = {name: bounds for name, bounds in ranges.items() if name in accepted[label]}
        try:
            with located(label):
                found[label] = _solved(plant, own, run)
        except SolveError as error:
            if error.status == Status.TIME_LIMIT:
                raise
            failed[label] = error
    if not found:
        first = next(iter(failed.values()))
        raise SolveError("; ".join(map(str, failed.values())), first.status, "no-design")
    result = _side_by_side(found, failed)
    result.inputs = {"plant": [plant.to_dict() | {"name": label} for label, plant in plants.items()]}
    return result


def _labelled(given: Sequence[PlantLike]) -> dict[str, Plant]:
    """A plant from a file goes by the file's name, since copies of one plant often keep its own."""
    plants: dict[str, Plant] = {}
    for each in given:
        name = Path(each).stem if isinstance(each, str | Path) else load(each).name
        labels = (name if number == 1 else f"{name} {number}" for number in range(1, _MOST_PLANTS + 2))
        plants[next(label for label in labels if label not in (*plants, *_HEADINGS))] = load(each)
    return plants


def _solved(plant: Plant, asked: Mapping[str, Any], run: Mapping[str, Any]) -> Result:
    """A plant that has none of the varied settings is only simulated. One that breaks a limit still has its result."""
    if asked["vary"]:
        if "average_from" in run:
            raise InputError("average_from: an optimisation takes its means over the whole run")
        return optimize(plant, **asked, **run)
    common = {key: asked[key] for key in ("settings", "limits", "solver", "solver_options")}
    return solved_as_it_is(plant, common | dict(run), bool(run))


def _side_by_side(found: Mapping[str, Result], failed: Mapping[str, SolveError]) -> Result:
    result, (first, *others) = joined("compare", found), found
    names = _shown(found)
    owners = {name: next(each for each in found.values() if name in each) for name in names}
    cells = {label: [_in_unit(each, name, owners[name].units[name]) for name in names] for label, each in found.items()}
    table: dict[str, list[Any]] = {"quantity": [plain_label(owners[name], name) for name in names]}
    table |= {"unit": [owners[name].units[name].strip("-") for name in names], **cells}
    for label in others:
        pairs = zip(cells[label], cells[first], strict=True)
        table[DIFFERENCE + label] = [None if own is None or base is None else own - base for own, base in pairs]
    result.tables["alternatives"] = table | {"name": names}
    if limits := _limits(found):
        result.tables["limits met"] = limits
    for label, each in found.items():
        if "permit" in each.tables:
            result.tables[f"permit of {label}"] = each.tables["permit"]
            result.units |= {heading: each.units[heading] for heading in each.tables["permit"] if heading in each.units}
    result.charts = list(_charts(found))
    result.add_notes(_verdicts(found, failed))
    result.add_notes(gathered_by_owner({label: each.notes for label, each in found.items()}))
    return result


def _shown(found: Mapping[str, Result]) -> list[str]:
    names = [
        name
        for each in found.values()
        for name in (*each.varied, *outline.headline(each))
        if name not in each.scheduled
    ]
    names += [name for each in found.values() for name in outline.present(each, ["volume", "total_energy", *_COSTS])]
    return sorted(dict.fromkeys(names), key=lambda name: (name in _COSTS) + 2 * (name == "running_cost"))


def _in_unit(result: Result, name: str, unit: str) -> float | None:
    """Two plants may declare one setting in different units."""
    if name not in result:
        return None
    with located(f"compare, {name}"):
        return float(convert(result[name], result.units[name], unit))


def _limits(found: Mapping[str, Result]) -> dict[str, list[Any]]:
    asked = {limit.text: limit for each in found.values() for limit in each.limits}
    rows = [text for text in asked if all(any(own.text == text for own in each.limits) for each in found.values())]
    table: dict[str, list[Any]] = {"limit": rows, "unit": [asked[text].unit for text in rows]}
    for label, each in found.items():
        own = {limit.text: limit for limit in each.limits}
        table[label] = [float(convert(own[text].value, own[text].unit, asked[text].unit)) for text in rows]
        table[f"{label} is"] = [standing(own[text]) for text in rows]
    return table if rows else {}


def _charts(found: Mapping[str, Result]) -> Iterator[Chart]:
    """The cost, and each picture of a limit or of the effluent with a line for each plant."""
    for name in ("running_cost", "effluent.TN", "aeration_energy"):
        if all(name in each for each in found.values()):
            lead = next(iter(found.values()))
            values = [_in_unit(each, name, lead.units[name]) or 0.0 for each in found.values()]
            yield Chart(plain_label(lead, name), "", lead.units[name], [Curve("", list(found), values, "bars")])
    merged: dict[str, Chart] = {}
    for label, each in found.items():
        courses = charts.named(each, outline.present(each, ["effluent.NH4"])) if each.times is not None else []
        for chart in (*(chart for chart in each.charts if chart.title in each.units), *courses):
            own = merged.setdefault(chart.title, replace(chart, curves=[c for c in chart.curves if c.style == "limit"]))
            own.curves.append(replace(chart.curves[0], label=label))
    yield from merged.values()


def _verdicts(found: Mapping[str, Result], failed: Mapping[str, SolveError]) -> Iterator[Note]:
    yield from (Note("no-design", f"there is no answer for {error}") for error in failed.values())
    meeting = {label: each for label, each in found.items() if not broken_limits(each)}
    if any(each.limits for each in found.values()):
        yield remark("plants-within-limits", f"Every limit is met by {' and '.join(meeting) or 'none of the plants'}.")
    if meeting and all("running_cost" in each for each in meeting.values()) and len(meeting) > 1:
        unit = next(iter(meeting.values())).units["running_cost"]
        cheapest = min(meeting, key=lambda label: _in_unit(meeting[label], "running_cost", unit) or 0.0)
        yield remark("best-layout", f"The cheapest to run{' of those' * (len(meeting) < len(found))} is {cheapest}.")
