"""From a file or a data frame to series in a plant's names and units."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from eqmodel.errors import InputError
from eqmodel.files.tables.cells import NumberColumn, proven_decimals
from eqmodel.files.tables.collector import Collector
from eqmodel.files.tables.gathering import gathered, listed
from eqmodel.files.tables.grid import frame_grid, open_grids
from eqmodel.files.tables.layout import Keys, Layout, NoHeaderError
from eqmodel.files.tables.merging import merged
from eqmodel.files.tables.names import Vocabulary
from eqmodel.files.tables.options import OpenQuestion, TableOptions, option
from eqmodel.files.tables.series import Series, Table, in_order, joined
from eqmodel.files.tables.times import past_midnight, timeline
from eqmodel.files.tables.tracks import Track
from eqmodel.notes import Note, remark

_MOST_QUESTIONS = 10


def read_table(
    source: Any,
    wanted: Mapping[str, str],
    options: TableOptions | None = None,
    default_location: str | None = None,
) -> Table:
    """The series in a file or a pandas DataFrame, for the names in `wanted` and in the units that it maps them to."""
    keys = Keys(options := options or TableOptions())
    table = read_roles(source, Vocabulary(wanted, default_location), options, keys)[""]
    keys.check(table.name)
    return replace(table, notes=gathered(table.notes))


def read_roles(source: Any, vocabulary: Vocabulary, options: TableOptions, keys: Keys) -> dict[str, Table]:
    """A table for each role that the vocabulary gives to some column. They share their notes, still ungathered.

    One error asks all that is open, so that the user need not meet the questions one by one.
    """
    try:
        return _read(source, vocabulary, options, keys)
    except OpenQuestion as first:
        questions = [first]
    with suppress(InputError):
        while len(questions) < _MOST_QUESTIONS and (answered := options.answering(questions[-1])) != options:
            try:
                _read(source, vocabulary, options := answered, Keys(answered))
            except OpenQuestion as further:
                questions.append(further)
    texts = list(dict.fromkeys(map(str, questions)))
    raise InputError("\n".join([f"{len(texts)} things need settling:", *texts]) if len(texts) > 1 else texts[0])


def _read(source: Any, vocabulary: Vocabulary, options: TableOptions, keys: Keys) -> dict[str, Table]:
    layouts = _layouts(source, vocabulary, options, keys)
    sheets = [_tables(layout) for layout in layouts]
    if not any(sheets):
        wanted = ", ".join(list(vocabulary.wanted)[:5])
        name = layouts[0].grid.name if len(layouts) == 1 else source
        raise InputError(f"{name}: the table has no values of {wanted} or the like.")
    filled = [layout.grid.sheet for layout, tables in zip(layouts, sheets, strict=True) if tables]
    if len(filled) > 1 and not all(table.start for tables in sheets for table in tables.values()):
        raise _which_sheet(source, filled, " Only sheets with dates are merged.")
    notes = [note for layout in layouts for note in layout.notes]
    if len(filled) > 1:
        notes.append(remark("sheets-merged", f"Merged {len(filled)} sheets by date, '{filled[0]}' to '{filled[-1]}'."))
    found = {}
    for role in dict.fromkeys(role for tables in sheets for role in tables):
        table = merged([tables[role] for tables in sheets if role in tables], options.repeated)
        found[role] = replace(table, notes=[*notes, *table.notes], name=str(source) if filled[1:] else table.name)
    return found


def _layouts(source: Any, vocabulary: Vocabulary, options: TableOptions, keys: Keys) -> list[Layout]:
    grids = open_grids(str(source), options.sheet) if isinstance(source, str | PathLike) else [frame_grid(source)]
    if len(grids) == 1:
        return [Layout(grids[0], vocabulary, options, keys)]
    layouts = []
    for grid in grids:
        with suppress(NoHeaderError):
            layouts.append(Layout(grid, vocabulary, options, keys))
    if not (layouts := [layout for layout in layouts if layout.recognised]):
        raise _which_sheet(source, [grid.sheet for grid in grids])
    if others := [f"'{grid.sheet}'" for grid in grids if all(grid is not layout.grid for layout in layouts)]:
        text = f"Left out the sheet {', '.join(others)}, where no header names a quantity."
        layouts[0].notes.append(remark("sheet-chosen", text))
    return layouts


def _which_sheet(source: Any, sheets: list[str], reason: str = "") -> OpenQuestion:
    text = f"{source}: the workbook has several sheets.{reason} Choose one with {option('sheet', *sheets)}."
    return OpenQuestion(text, "sheet", sheets[0])


def _tables(layout: Layout) -> dict[str, Table]:
    """Those of one sheet, by their roles."""
    collected, grid, notes, options = Collector(layout), layout.grid, layout.notes, layout.options
    tracks = [track for track in collected.tracks.values() if isinstance(track, Track)]
    decimals = proven_decimals(owner.numbers for owners in (tracks, collected.times.values()) for owner in owners)

    def numbers(column: NumberColumn) -> np.ndarray:
        return column.take_values(decimals, grid.delimiter, notes)

    clock = timeline(list(collected.times.values()), numbers, grid.name, notes)
    days = clock.days if clock else np.zeros(len(collected.lines))
    rolled = None
    if clock and clock.clock_only:
        rows = [np.concatenate(track.rows) for track in tracks]
        lines = [collected.lines[each] for each in rows]
        rolled = past_midnight([days[each] for each in rows], lines, grid.place, options.clock, notes)
    tables: dict[str, Table] = {}
    pieces: dict[tuple[str, str], list[tuple[Track, Series, np.ndarray]]] = {}
    for index, track in enumerate(tracks):
        positions, meaning = np.concatenate(track.rows), track.meaning
        table = tables.setdefault(
            meaning.role, Table({}, clock is not None, clock.start if clock else None, [], name=grid.name)
        )
        times = rolled[index] if rolled else days[positions]
        series = track.series(times, layout.vocabulary.unit_of(meaning), numbers, notes)
        if len(loose := series.values[np.isnan(series.times) & ~np.isnan(series.values)]):
            table.untimed[meaning.name] = np.r_[table.untimed.get(meaning.name, []), loose]
        if piece := _without_gaps(track, series, collected.lines[positions], notes):
            pieces.setdefault((meaning.role, meaning.name), []).append((track, *piece))
        if track.was_renamed:
            table.renamed.append((track.label, meaning.name))
        if track.has_no_unit:
            table.assumed.add(meaning.name)
    for role, name in list(pieces):
        series, numbered = _joined(name, pieces.pop((role, name)), layout)
        if clock:
            series = in_order(name, series, numbered, grid.place, options.repeated, notes, grid.word)
        elif len(numbered) > 1:
            text = "The table has no times, so several values of a quantity count as repeated samples."
            notes.append(remark("repeated-samples", text))
        tables[role].series[name] = series
    for table in tables.values():
        table.rows, table.composite = [(grid.place, days, collected.lines)], options.composite
        table.has_clock = not clock or clock.has_clock
    return {role: table for role, table in tables.items() if table.series}


def _without_gaps(
    track: Track, series: Series, lines: np.ndarray, notes: list[Note]
) -> tuple[Series, np.ndarray] | None:
    absent, untimed = np.isnan(series.values), np.isnan(series.times)

    def note(mask: np.ndarray, code: str, frame: str, is_warning: bool = True) -> None:
        if mask.any():
            notes.append(
                listed(code, frame, f"{track.meaning.name} ({mask.sum()}, from line {lines[mask][0]})", is_warning)
            )

    if (absent & ~series.censored).any():
        notes.append(listed("gaps", "There are gaps in {}.", track.meaning.name))
    note(untimed & ~absent, "untimed-values", "Left out the values without a time of {}.")
    note(series.values < 0, "negative-values", "There are negative values of {}.")
    if not (keep := ~absent & ~untimed).all():
        series, lines = series.select(keep), lines[keep]
    if series.sigma is not None and np.isnan(series.sigma).all():
        series.sigma = None
    return (series, lines) if len(lines) else None


def _joined(name: str, pieces: list[tuple[Track, Series, np.ndarray]], layout: Layout) -> tuple[Series, np.ndarray]:
    """A long table may give one quantity under several spellings or in several units."""
    first, series, lines = pieces[0]
    for other, _, _ in pieces:
        if other.column != first.column:
            key = f"columns.#{other.column + 1}"
            raise OpenQuestion(
                f"{layout.grid.place(layout.line)}: both '{first.label}' and '{other.label}' give {name}. "
                f"Leave one out with {option(key, '')}.",
                key,
            )
    if len(pieces) > 1:
        series, lines = joined([part for _, part, _ in pieces]), np.concatenate([numbers for _, _, numbers in pieces])
    if series.sigma is not None and (bad := ~(series.sigma > 0)).any():
        raise InputError(
            f"{layout.grid.place(lines[bad][0])}: the standard deviation of {name} is missing or not above zero. "
            "Give one for all its values or for none."
        )
    return series, lines
