"""Drives a plant's influent with tables of measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from eqmodel.equations.signals import Piecewise
from eqmodel.errors import InputError
from eqmodel.files.tables import Table, TableOptions, read_table
from eqmodel.notes import Note
from eqmodel.plants.plant import Setup, restored


@dataclass(frozen=True)
class Driven:
    """Day 0 of the run is day `first` of the first table, whose days count from `date` if it has dates."""

    setup: Setup
    days: float
    notes: list[Note]
    first: float
    date: datetime | None
    # The quantities that follow the tables.
    names: tuple[str, ...] = ()


def driven_by_tables(setup: Setup, sources: Sequence[Any], options: TableOptions) -> Driven:
    """The tables follow one another from day 0, and are interpolated linearly."""
    description, roles = setup.plant.to_dict(), {unit.name: unit.role for unit in setup.equations.topology.units}
    influents = [name for name in description["units"] if roles[name] == "influent"]
    unit = "influent" if "influent" in influents else influents[0]
    fields = description["units"][unit]
    analytes = setup.plant._blueprint.outline.analytes
    components, analysis, aliases = analytes.get(fields.get("kinetics"), analytes[""])
    same_as_components = {alias: components[name] for alias, name in aliases.items() if alias not in analysis}
    wanted = {"Q": "m3/d", **components, **analysis, **same_as_components}
    wanted |= {"T": "C"} if "T" in setup.equations.quantities else {}
    tables = [(_label(source), read_table(source, wanted, options)) for source in sources]
    columns, days = _joined(tables)
    notes = [note for _, table in tables for note in table.notes]
    if len(influents) > 1:
        text = f"the influent table drives '{unit}'; the other influents keep their own values"
        notes.append(Note("one-influent-driven", text))

    for alias, component in aliases.items():
        by_analysis = alias in analysis and (columns.keys() & analysis.keys()) - aliases.keys()
        if alias in columns and not by_analysis and "analysis" not in description["units"][unit]:
            if component in columns:
                raise InputError(
                    f"{tables[0][0]}: both {alias} and {component} are given; ignore one with --read columns.{alias}="
                )
            columns[component] = columns.pop(alias)
    reported = columns.keys() & analysis.keys()
    if reported and (direct := columns.keys() & components.keys()):
        raise InputError(
            f"{tables[0][0]}: it mixes the model's components ({', '.join(sorted(direct))}) with an analysis "
            f"({', '.join(sorted(reported))}); ignore one kind with --read columns.NAME="
        )
    if reported and "analysis" not in description["units"][unit]:
        setup = _by_analysis(setup, description, unit)
        if assumed := ", ".join(name for name in analysis if name not in reported):
            text = f"the analysis in the influent table is completed with the model's defaults for {assumed}"
            notes.append(Note("analysis-completed", text))
    elif kept := [name for name in ("Q", *(analysis if reported else components)) if name not in columns]:
        text = f"the influent table has no {', '.join(kept)}; the plant's own values are kept"
        notes.append(Note("influent-values-kept", text))
    names = {name: f"{unit}.analysis.{name}" if name in reported else f"{unit}.{name}" for name in columns}
    names["T"] = f"{unit}.T" if "temperature" in fields else "T"
    setup = setup.fed({names[name]: signal for name, signal in columns.items()})
    first = min(float(series.times[0]) for series in tables[0][1].series.values())
    return Driven(setup, days, notes, first, tables[0][1].start, tuple(names.values()))


def _label(source: Any) -> str:
    return "the influent table" if hasattr(source, "columns") else str(source)


def _joined(tables: Sequence[tuple[str, Table]]) -> tuple[dict[str, Piecewise], float]:
    pieces: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {name: [] for name in tables[0][1].series}
    offset = 0.0
    for label, table in tables:
        if differing := table.series.keys() ^ pieces.keys():
            raise InputError(f"{label}: {', '.join(sorted(differing))} must be in every influent table, or in none")
        start = min(series.times[0] for series in table.series.values())
        end = max(series.times[-1] for series in table.series.values())
        if not table.has_time or end <= start:
            raise InputError(f"{label}: an influent table needs a time column and at least two times")
        if start != 0:
            text = f"{label}: its first time (day {start:.6g}) is day {offset:.6g} of the run"
            table.notes.append(Note("influent-time-shifted", text))
        for name, series in table.series.items():
            if name != "T" and series.values.min() < 0:
                time = series.times[series.values.argmin()]
                raise InputError(f"{label}: {name} is negative at day {time:.6g}: {series.values.min():g}")
            # A column with gaps at its ends holds its first and last value there.
            before, after = int(series.times[0] > start), int(series.times[-1] < end)
            times = np.pad(series.times, (before, after), constant_values=(start, end)) - start + offset
            pieces[name].append((times, np.pad(series.values, (before, after), mode="edge")))
        offset += end - start
    columns = {name: Piecewise.series(*np.hstack(parts)) for name, parts in pieces.items()}
    return columns, float(offset)


def _by_analysis(setup: Setup, description: dict[str, Any], unit: str) -> Setup:
    """The same plant with its influent given as a laboratory reports it."""
    description["units"][unit] |= {"concentrations": {}, "analysis": {}}
    plant = restored({**description, "set": {}}, setup.plant._blueprint.own_unit_classes)
    values = {
        name: value for name, value in setup.values.items() if name in plant.settings or not name.startswith(f"{unit}.")
    }
    return replace(Setup.of(plant, values), additions=setup.additions)
