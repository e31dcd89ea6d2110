"""From a file or a data frame to series in a plant's names and units."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from os import PathLike
from typing import Any

import numpy as np

from eqmodel.errors import InputError
from eqmodel.files.tables.cells import NumberColumn, proven_decimals
from eqmodel.files.tables.collector import Collector
from eqmodel.files.tables.grid import frame_grid, open_grids
from eqmodel.files.tables.layout import Layout, NoHeaderError
from eqmodel.files.tables.names import Vocabulary
from eqmodel.files.tables.options import TableOptions, option
from eqmodel.files.tables.series import Series, in_order
from eqmodel.files.tables.times import past_midnight, timeline
from eqmodel.files.tables.tracks import Track
from eqmodel.notes import Note, remark


@dataclass
class Table:
    """`start` is the midnight from which dated times count. `notes` says what was assumed or skipped.

    `untimed` holds the values that have no time in a table with times, such as those of a composite sample.
    `renamed` pairs a header with the name that it was read as, for each note with the code "header-read".
    """

    series: dict[str, Series]
    has_time: bool
    start: datetime | None
    notes: list[Note]
    untimed: dict[str, np.ndarray] = field(default_factory=dict)
    renamed: list[tuple[str, str]] = field(default_factory=list)


def read_table(
    source: Any,
    wanted: Mapping[str, str],
    options: TableOptions | None = None,
    default_location: str | None = None,
) -> Table:
    """The series in a file or a pandas DataFrame, for the names in `wanted` and in the units that it maps them to."""
    options = options or TableOptions()
    layout = _layout(source, Vocabulary(wanted, default_location), options)
    collected, grid, notes = Collector(layout), layout.grid, layout.notes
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
    pieces: dict[str, list[tuple[Track, Series, np.ndarray]]] = {}
    untimed: dict[str, np.ndarray] = {}
    for index, track in enumerate(tracks):
        positions, name = np.concatenate(track.rows), track.meaning.name
        series = track.series(rolled[index] if rolled else days[positions], wanted[name], numbers, notes)
        if len(loose := series.values[np.isnan(series.times) & ~np.isnan(series.values)]):
            untimed[name] = np.r_[untimed.get(name, []), loose]
        if piece := _without_gaps(track, series, collected.lines[positions], notes):
            pieces.setdefault(name, []).append((track, *piece))
    if not pieces:
        raise InputError(f"{grid.name}: the table has no values of {', '.join(list(wanted)[:5])} or the like.")
    result = {}
    for name in list(pieces):
        series, numbered = _joined(name, pieces.pop(name), layout)
        if clock:
            series = in_order(name, series, numbered, grid.place, options.repeated, notes)
        elif len(numbered) > 1:
            notes.append(
                remark(
                    "repeated-samples",
                    "The table has no times, so several values of a quantity count as repeated samples.",
                )
            )
        result[name] = series
    renamed = list(dict.fromkeys((track.label, track.meaning.name) for track in tracks if track.was_renamed))
    start = clock.start if clock else None
    return Table(result, clock is not None, start, list(dict.fromkeys(notes)), untimed, renamed)


def _layout(source: Any, vocabulary: Vocabulary, options: TableOptions) -> Layout:
    grids = open_grids(str(source), options.sheet) if isinstance(source, str | PathLike) else [frame_grid(source)]
    if len(grids) == 1:
        return Layout(grids[0], vocabulary, options, grids[0].notes)
    layouts = []
    for grid in grids:
        with suppress(NoHeaderError):
            layouts.append(Layout(grid, vocabulary, options, grid.notes))
    layouts = [layout for layout in layouts if layout.recognised]
    if len(layouts) != 1:
        choices = option("sheet", *(grid.sheet for grid in [layout.grid for layout in layouts] or grids))
        raise InputError(f"{source}: the workbook has several sheets. Choose one with {choices}.")
    layouts[0].notes.append(
        remark("sheet-chosen", f"Read sheet '{layouts[0].grid.sheet}'; no other has a header that names a quantity.")
    )
    return layouts[0]


def _without_gaps(
    track: Track, series: Series, lines: np.ndarray, notes: list[Note]
) -> tuple[Series, np.ndarray] | None:
    absent, untimed = np.isnan(series.values), np.isnan(series.times)

    def found(mask: np.ndarray, what: str) -> str:
        return f"{track.meaning.name} has {mask.sum()} {what}, the first in line {lines[mask][0]}."

    gaps, loose, negative = absent & ~series.censored, untimed & ~absent, series.values < 0
    if gaps.any():
        notes.append(Note("gaps", found(gaps, "gap(s)")))
    if loose.any():
        notes.append(Note("untimed-values", found(loose, "value(s) without a time, which were left out")))
    if negative.any():
        notes.append(Note("negative-values", found(negative, "negative value(s), which were kept")))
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
            raise InputError(
                f"{layout.grid.place(layout.line)}: both '{first.label}' and '{other.label}' give {name}. "
                f"Leave one out with {option(f'columns.#{other.column + 1}', '')}."
            )
    if len(pieces) > 1:
        parts = [part for _, part, _ in pieces]
        spreads = [np.full(len(part.values), np.nan) if part.sigma is None else part.sigma for part in parts]
        lines = np.concatenate([numbers for _, _, numbers in pieces])
        series = Series(
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate(spreads) if any(part.sigma is not None for part in parts) else None,
            np.concatenate([part.censored for part in parts]),
        )
    if series.sigma is not None and (bad := ~(series.sigma > 0)).any():
        raise InputError(
            f"{layout.grid.place(lines[bad][0])}: the standard deviation of {name} is missing or not above zero. "
            "Give one for all its values or for none."
        )
    return series, lines
