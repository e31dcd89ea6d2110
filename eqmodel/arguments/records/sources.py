"""Reads a study's tables, each file once, and puts them on the clock of its run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from eqmodel.arguments.records.vocabularies import vocabularies
from eqmodel.dates import after, stamp
from eqmodel.errors import InputError
from eqmodel.files.tables import Series, Table, TableOptions
from eqmodel.files.tables.gathering import gathered
from eqmodel.files.tables.layout import Keys
from eqmodel.files.tables.merging import merged
from eqmodel.files.tables.reader import read_roles
from eqmodel.files.tables.roles import Role, SharedVocabulary
from eqmodel.files.tables.series import joined
from eqmodel.notes import Note, remark
from eqmodel.plants.plant import Setup

_DRIVING: tuple[Role, ...] = ("influent", "operation")


@dataclass
class Tables:
    """Their times are days from the start of the run, which is at `date` if any has dates or the user gave one."""

    influent: Table | None = None
    operation: Table | None = None
    data: list[Table] = field(default_factory=list)
    date: datetime | None = None
    notes: list[Note] = field(default_factory=list)


def read_tables(
    setup: Setup, sources: Mapping[Role, Sequence[Any]], options: Mapping[Role, TableOptions], date: datetime | None
) -> Tables:
    """`date` is that of the run's start. Without it the run starts with the first table that drives it."""
    read, notes = _read_once(setup, sources, options)
    influent, operation = (_as_one(read[role], role, options[role], notes) for role in _DRIVING)
    lead = influent or operation
    dated = [table.start for table in (influent, operation, *read["data"]) if table and table.start]
    first = lead.span[0] if lead else 0.0
    if date is None and dated and lead:
        date = after(lead.start or min(dated), first)
        if not lead.start:
            text = f"{lead.name} has no dates, so its time 0 is put at midnight of {stamp(min(dated))}. "
            notes.append(Note("date-assumed", text + "Give the date and time of its first row with --date"))
    elif date is None and dated:
        date = min(dated)
    if lead and first and not lead.start:
        text = f"{lead.name}: its first time (day {first:.6g}) is day 0 of the run"
        notes.append(Note("influent-time-shifted", text))

    def on_clock(table: Table) -> Table:
        if table.start and date:
            return table.counted_from(date)
        return table.delayed(-first) if table.has_time else table

    influent, operation = (table and on_clock(table) for table in (influent, operation))
    return Tables(influent, operation, list(map(on_clock, read["data"])), date, gathered(notes))


def _identity(source: Any) -> Any:
    return Path(source).resolve() if isinstance(source, str | Path) else id(source)


def _read_once(
    setup: Setup, sources: Mapping[Role, Sequence[Any]], options: Mapping[Role, TableOptions]
) -> tuple[dict[Role, list[Table]], list[Note]]:
    """Each role's tables, in the order of its sources. A file that has several roles has the options of all."""
    files: dict[Any, tuple[Any, list[Role]]] = {}
    for role, given in sources.items():
        for source in given:
            files.setdefault(_identity(source), (source, []))[1].append(role)
    everything = TableOptions()
    for role in (role for role, given in sources.items() if given):
        everything = everything.joined(options[role])
    known, owner = vocabularies(setup)
    keys, found, notes = Keys(everything), {}, list[Note]()
    for identity, (source, roles) in files.items():
        own = TableOptions()
        for role in roles:
            own = own.joined(options[role])
        found[identity] = tables = read_roles(source, SharedVocabulary(known, roles, owner), own, keys.of(own))
        name = next(iter(tables.values())).name
        if lacking := [role for role in roles if role not in tables]:
            raise InputError(f"{name}: it is given as {lacking[0]}, but no column is left for that")
        notes += (note for table in tables.values() for note in table.notes)
    keys.check(", ".join(dict.fromkeys(table.name for tables in found.values() for table in tables.values())))
    return {role: [found[_identity(each)][role] for each in given] for role, given in sources.items()}, notes


def _as_one(tables: list[Table], role: Role, options: TableOptions, notes: list[Note]) -> Table | None:
    """Tables merge by date or by time. Those that only repeat the same columns follow one another."""
    if not tables:
        return None
    for table in tables:
        if not table.has_time or (len(tables) == 1 and table.span[0] == table.span[1]):
            raise InputError(f"{table.name}: an {role} table needs a time column and at least two times")
    has_dates, is_repeated = all(table.start for table in tables), len(set(map(id, tables))) < len(tables)
    if len(tables) > 1 and all(table.series.keys() == tables[0].series.keys() for table in tables):
        if is_repeated or not has_dates:
            return _in_turn(tables, role, notes)
    elif not has_dates:
        _check_apart(tables, role)
    whole = merged([replace(table, notes=[]) for table in tables], options.repeated)
    notes += whole.notes
    if len(tables) > 1:
        notes.append(remark("tables-merged", f"Merged the {role} tables by their {'dates' if has_dates else 'times'}."))
    return replace(whole, name=", ".join(table.name for table in tables))


def _check_apart(tables: list[Table], role: Role) -> None:
    """Without dates, tables either follow one another or stand side by side."""
    if any(table.start for table in tables):
        undated = next(table for table in tables if not table.start)
        raise InputError(f"{undated.name}: it has no dates, so it cannot be merged with a table that has")
    for earlier, later in ((a, b) for index, b in enumerate(tables) for a in tables[:index]):
        if earlier.series.keys() & later.series.keys() and (odd := earlier.series.keys() ^ later.series.keys()):
            raise InputError(f"{later.name}: {', '.join(sorted(odd))} must be in every {role} table, or in none")


def _in_turn(tables: list[Table], role: Role, notes: list[Note]) -> Table:
    origin, offset = tables[0].span[0], 0.0
    parts: dict[str, list[Series]] = {name: [] for name in tables[0].series}
    rows = []
    for table in tables:
        (start, end), shift = table.span, origin + offset - table.span[0]
        if end <= start:
            raise InputError(f"{table.name}: an {role} table needs a time column and at least two times")
        if start and offset:
            text = f"{table.name}: its first time (day {start:.6g}) is day {offset:.6g} of the run"
            notes.append(Note("influent-time-shifted", text))
        for name, series in table.series.items():
            # A column with gaps at its ends holds its first and last value there.
            edges = int(series.times[0] > start), int(series.times[-1] < end)
            padded = series.select(np.pad(np.arange(len(series.times)), edges, mode="edge"))
            parts[name].append(replace(padded, times=np.pad(series.times, edges, constant_values=(start, end)) + shift))
        rows += table.delayed(shift).rows
        offset += end - start
    whole = {name: joined(each) for name, each in parts.items()}
    for each in whole.values():
        np.maximum.accumulate(each.times, out=each.times)
    return replace(tables[0], series=whole, rows=rows)
