"""One pass over a table's rows, which sorts their cells into times and tracks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import islice
from typing import NamedTuple

import numpy as np

from eqmodel.errors import InputError
from eqmodel.files.tables import limits
from eqmodel.files.tables.cells import NumberColumn, is_number, tidy
from eqmodel.files.tables.gathering import listed
from eqmodel.files.tables.layout import Column, Layout, Rows
from eqmodel.files.tables.names import Meaning, common_quantity, fold, splits
from eqmodel.files.tables.options import OpenQuestion, option
from eqmodel.files.tables.roles import UNUSED
from eqmodel.files.tables.times import TimeColumn, time_header
from eqmodel.files.tables.tracks import Track
from eqmodel.notes import remark

_BLOCK_CELLS = 50_000
_MOST_NAMED = 60
# These are spelt like something that a plant may have, and are not that.
_OTHER_ANALYTES = ("tds", "ts", "vs", "tvs", "iss", "toc", "doc", "ton", "tin", "svi", "ph", "orp", "fog", "vfa")


class _Unknown(NamedTuple):
    """A name or a location that the plant lacks."""

    label: str
    text: str


class Collector:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.options, self.notes = layout, layout.options, layout.notes
        self.place: Callable[[int], str] = lambda line: layout.grid.place(line or layout.line)
        self._units = layout.keys.units
        self.times = {column.index: self._time_column(column) for column in layout.having("time")}
        self.tracks: dict[tuple[int, tuple[str, ...]], Track | _Unknown | None] = {}
        self._keys = {role: column for role in ("location", "variable", "unit") if (column := layout.only(role))}
        for column in layout.having("qualifier"):
            self.notes.append(remark("qualifier-column", f"Read only < and > from '{column.label}'."))
        self._skipped = [
            column.label for column in (*layout.having("remark"), *layout.having("ignored")) if column.header
        ]
        if layout.is_known_format:
            self._skipped = []
        blocks: list[np.ndarray] = []
        rows, size = self._selected(layout.data_rows()), 0
        while block := list(islice(rows, _BLOCK_CELLS // len(layout.columns))):
            lines, cells = zip(*block, strict=True)
            self._add(list(zip(*cells, strict=True)), lines, size)
            blocks.append(np.array(lines))
            size += len(lines)
            limits.check_limit(size * len(layout.columns), limits.MAX_CELLS, "cells", layout.grid.name)
        if not blocks:
            raise InputError(f"{self.place(0)}: the table has no rows below this header.")
        self.lines = np.concatenate(blocks)
        self.notes += (listed("columns-unused", "Did not use {}.", f"'{name[:40]}'", True) for name in self._skipped)

    def _time_column(self, column: Column) -> TimeColumn:
        kind, unit = time_header(column.name) or ("time", next((unit for _, unit in splits(column.name) if unit), ""))
        unit = self._units.get(column.header, column.index) or unit or column.unit
        return TimeColumn(column.label, kind, unit, self.place, self.options)

    def _selected(self, rows: Rows) -> Rows:
        where = self.layout.keys.where
        asked = {column.index: where.get(column.header, column.index) for column in self.layout.columns}
        tests = {
            index: {tidy(part).casefold() for part in (text, *text.split(","))}
            for index, text in asked.items()
            if text is not None
        }
        if not tests:
            yield from rows
            return
        for index in tests:
            if self.layout.columns[index].role == "quantity":
                self.layout.columns[index].role = "remark"
        kept = left = 0
        for row in rows:
            if all(tidy(row[1][index]).casefold() in allowed for index, allowed in tests.items()):
                kept += 1
                yield row
            else:
                left += 1
        choice = " and ".join(f"{column} is '{value}'" for column, value in self.options.where.items())
        if not kept:
            raise InputError(f"{self.layout.grid.name}: there is no row where {choice}.")
        self.notes.append(remark("rows-selected", f"Used the {kept} row(s) where {choice}, and left {left}."))

    def _add(self, columns: list[Sequence[str]], lines: Sequence[int], offset: int) -> None:
        for index, time in self.times.items():
            time.add(columns[index], lines)
        groups: dict[tuple[str, ...], list[int]] = {} if self._keys else {(): list(range(len(lines)))}
        for row, key in enumerate(zip(*(columns[column.index] for column in self._keys.values()), strict=True)):
            groups.setdefault(key, []).append(row)
        unknown: dict[str, str] = {}
        for key, rows in groups.items():

            def pick(cells: Sequence, rows: list[int] = rows) -> Sequence:
                return [cells[row] for row in rows] if self._keys else cells

            positions, numbers = offset + np.array(rows), pick(lines)
            for column in self.layout.having("value") or self.layout.having("quantity"):
                cells = pick(columns[column.index])
                if column.qualifier:
                    signs = pick(columns[column.qualifier.index])
                    cells = [s + c if s.strip() in ("<", ">") else c for s, c in zip(signs, cells, strict=True)]
                if (column.index, key) not in self.tracks:
                    limits.check_limit(
                        len(self.tracks) + 1, limits.MAX_SERIES, "different series", self.place(numbers[0])
                    )
                    stated = {role: tidy(text) for role, text in zip(self._keys, key, strict=True)}
                    self.tracks[column.index, key] = self._track(column, stated, numbers[0])
                track = self.tracks[column.index, key]
                # A name that the plant lacks does no harm until it has a number.
                if isinstance(track, _Unknown) and any(map(is_number, cells)):
                    unknown.setdefault(*track)
                if isinstance(track, Track) and not unknown:
                    track.numbers.add(cells, numbers)
                    track.rows.append(positions)
                    if track.sigma and column.sigma:
                        track.sigma.add(pick(columns[column.sigma.index]), numbers)
        if unknown:
            (_, text), *others = unknown.items()
            named = ", ".join(f"'{label[:40]}'" for label, _ in others[:_MOST_NAMED]) + ", ..." * (
                len(others) > _MOST_NAMED
            )
            raise OpenQuestion(text + (f" The same goes for {named}." if others else ""), "ignore_unknown", "true")

    def _track(self, column: Column, stated: dict[str, str], line: int) -> Track | _Unknown | None:
        is_long = "variable" in stated
        label = stated["variable"] if is_long else column.label
        place = self.place(line if stated else 0)
        name = self.layout.keys.columns.get(label) if is_long else column.name
        location = stated.get("location", column.location)
        moved = self.layout.keys.columns.get(location) if location else None
        if moved == "" or (name == "" and is_long):
            self._skipped.append(location if location and moved == "" else label)
            return None
        meaning = self._meaning(label, name or label, moved or location, place)
        if isinstance(meaning, _Unknown):
            if label != f"#{column.index + 1}" or self.options.ignore_unknown:
                self._skipped.append(f"{location} {label}" if location else label)
            return None if self.options.ignore_unknown else meaning
        if meaning.role == UNUSED:
            frame = "Did not use the measurements {}; --data sets them beside the run."
            self.notes.append(listed("measurements-unused", frame, f"'{label[:40]}'"))
            return None
        if "." in meaning.name and not location and fold(meaning.name.rpartition(".")[0]) not in fold(name or label):
            meaning = replace(meaning, own_name=False)
        forced = self._units.get(label, -1 if is_long else column.index)
        own = meaning.unit or next((unit for _, unit in splits(label) if unit and name not in (None, label)), "")
        units = [own, column.unit, stated.get("unit", "")] if forced is None else [forced]
        track = Track(label, place, meaning, units, column.index, NumberColumn(label, self.place, self.options))
        track.unit_is_forced = forced is not None
        if column.sigma:
            track.sigma, track.sigma_unit = (
                NumberColumn(column.sigma.label, self.place, self.options),
                column.sigma.unit,
            )
        return track

    def _meaning(self, label: str, name: str, location: str | None, place: str) -> Meaning | _Unknown:
        vocabulary, key = self.layout.vocabulary, f"columns.{label}"
        try:
            meaning = vocabulary.meaning(name, location)
        except InputError as error:
            raise OpenQuestion(f"{place}: '{label}' {error}. Say which with {option(key, 'NAME')}.", key) from None
        if meaning:
            return meaning
        if not label:
            return _Unknown(label, f"{place}: the row has a value but does not name its quantity.")
        if location and not vocabulary.has_location(location):
            places = dict.fromkeys(name.rpartition(".")[0] for name in vocabulary.wanted if "." in name)
            known, key = ", ".join(islice(places, 12)) or "influent", f"columns.{location}"
            problem, label = f"unknown location '{location[:60]}'; the plant has {known}.", location
            problem += "" if self._keys else f" If it is only a title, give {option(key, 'title')}."
        else:
            problem = self._unknown_quantity(name, location)
        text = (
            f"{place}: {problem} Name it with {option(key, 'NAME')}, leave it out with {option(key, '')}, "
            f"or give {option('ignore_unknown', 'true')}."
        )
        if name != label and not location:  # an option's own misspelling is never ignored
            raise InputError(text)
        return _Unknown(label, text)

    def _unknown_quantity(self, name: str, location: str | None) -> str:
        """A hint only mends a spelling. One that offered another quantity would invite a wrong answer."""
        vocabulary, bare = self.layout.vocabulary, list(splits(name))[-1][0].strip() or name
        full = f"{location}.{bare}" if location else bare
        problem = f"unknown quantity '{full[:100]}'."
        if advice := vocabulary.advice(name, location):
            return f"{problem} {advice}"
        if quantity := common_quantity(name):
            return f"{problem} There is no {quantity} in {vocabulary.owner}."
        names = {known.lower(): known for known in vocabulary.wanted}
        nearest = get_close_matches(full[:100].lower(), names, n=1, cutoff=0.6)
        return (
            f"{problem} Did you mean '{names[nearest[0]]}'?"
            if nearest and fold(bare) not in _OTHER_ANALYTES
            else problem
        )
