"""Which columns tell the time, and each row's time in days."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from eqmodel.dates import MONTHS
from eqmodel.equations.unit_spelling import TIME_UNITS
from eqmodel.errors import InputError
from eqmodel.files.tables.cells import GAPS, NumberColumn, is_number, tidy
from eqmodel.files.tables.dates import StampColumn, is_stamp
from eqmodel.files.tables.names import fold, splits
from eqmodel.files.tables.options import OpenQuestion, TableOptions, option
from eqmodel.notes import Note, remark

_PER_DAY = {"d": 1, "h": 24, "min": 1440, "s": 86400, "ms": 86400_000}
_KINDS = {
    "date": "date datum fecha datetime dateandtime timestamp sampledate samplingdate collectiondate",
    "clock": "clock clocktime timeofday uhrzeit",
    "time": "t time zeit elapsed elapsedtime sampletime samplingtime",
    "d": "day days dayno daynumber",
    "h": "hour hours",
    "min": "minute minutes",
    "s": "second seconds",
    "year": "year yyyy",
    "month": "month",
}
_KIND = {word: kind for kind, words in _KINDS.items() for word in words.split()}
_SPREADSHEET_EPOCH, _UNIX_EPOCH = date(1899, 12, 30).toordinal(), date(1970, 1, 1).toordinal()


def time_header(header: str) -> tuple[str, str] | None:
    """The kind of time that a header names, and its unit or date pattern."""
    for name, unit in splits(header):
        if fold(name) in _KIND and (fold(name) != "t" or not unit or fold(unit) in TIME_UNITS):
            return _KIND[fold(name)], unit
    return None


class TimeColumn:
    """Holds numbers or stamps, according to its first entry."""

    def __init__(self, name: str, kind: str, unit: str, place: Callable[[int], str], options: TableOptions) -> None:
        self.name, self.kind, self.unit = name, kind, unit
        self.numbers = NumberColumn(name, place, options)
        self.stamps = StampColumn(name, place, options.date_format, options.missing)
        self.lines: list[int] = []
        self.holds = ""
        self._blanks = 0

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        if self.kind == "month":
            cells = [str(MONTHS.get(cell.strip().lower(), cell)) for cell in cells]
        if self.kind == "year":
            self.lines += lines
        if not self.holds:
            first = next((cell for cell in cells if tidy(cell).lower() not in GAPS), None)
            if first is None:
                self._blanks += len(cells)
                return
            is_count = is_number(first) or re.fullmatch(r"(?i) *day *\d+ *", first)
            counts = is_count and not is_stamp(first, self.stamps.pattern)
            weekdays = self.kind == "d" and not re.search(r"\d", first)
            self.holds = "weekdays" if weekdays else "numbers" if counts else "stamps"
            cells, lines = [*[""] * self._blanks, *cells], [*[0] * self._blanks, *lines]
        if self.holds == "numbers":
            self.numbers.add([cell.lower().replace("day ", "") for cell in cells] if self.kind == "d" else cells, lines)
        elif self.holds == "stamps":
            self.stamps.add(cells, lines)


@dataclass(eq=False)
class _Part:
    """What one column gives: dates, clock times or elapsed time, all in days."""

    column: TimeColumn
    dates: np.ndarray | None = None
    clock: np.ndarray | None = None
    elapsed: np.ndarray | None = None
    note: Note | None = None


@dataclass
class Timeline:
    days: np.ndarray  # NaN where a row has no time
    start: datetime | None = None
    clock_only: bool = False
    has_clock: bool = True


def _part(column: TimeColumn, numbers: Callable[[NumberColumn], np.ndarray], notes: list[Note]) -> _Part:
    options, name = column.numbers.options, column.name
    if column.holds == "stamps":
        pattern = "".join(dict.fromkeys(re.findall("[dmy]", column.unit.lower())))
        order = options.date_order or (pattern if pattern in ("dmy", "mdy", "ymd") else None)
        days, seconds = column.stamps.days_and_seconds(order, notes)
        dated = not np.isnan(days).all()
        timed = np.nan_to_num(seconds).any() or not dated
        return _Part(column, days if dated else None, seconds / 86400 if timed else None)
    values = numbers(column.numbers)
    if column.numbers.bounded("<").any() or column.numbers.bounded(">").any():
        raise InputError(f"{column.numbers.place(0)}: the times in '{name}' cannot have < or >.")
    stated = column.unit.strip("-") or column.numbers.unit
    unit = TIME_UNITS.get(fold(stated)) or (column.kind if column.kind in _PER_DAY else options.time_unit or "")
    if stated and not unit and column.kind != "date":
        raise InputError(
            f"{column.numbers.place(0)}: '{stated}' in '{name}' is no unit of time. Give {option('time_unit')}."
        )
    if column.kind == "clock":
        note = None if unit else remark("time-unit-assumed", f"Read '{name}' as hours.")
        return _Part(column, clock=values / _PER_DAY[unit or "h"], note=note)
    if not unit:
        low, high = np.nanmin(values), np.nanmax(values)
        for fits, days, what in (
            (low > 2e4 and high < 8e4, values + _SPREADSHEET_EPOCH, "a spreadsheet's date numbers"),
            (low > 3e8 and high < 5e9, values / 86400 + _UNIX_EPOCH, "seconds since 1970"),
            (low > 3e11 and high < 5e12, values / 86400e3 + _UNIX_EPOCH, "milliseconds since 1970"),
        ):
            if fits and (column.kind == "date" or low < 8e4):
                clock = np.round(days % 1 * 86400) / 86400
                note = remark("date-numbers", f"Read '{name}' as {what}.")
                return _Part(column, np.floor(days), clock if np.nan_to_num(clock).any() else None, note=note)
    assumed = f"Read '{name}' as days; {option('time_unit', 'h')} would make it hours."
    note = None if unit else remark("time-unit-assumed", assumed)
    column.unit = unit
    return _Part(column, elapsed=values / _PER_DAY[unit or "d"], note=note)


def _calendar(
    columns: list[TimeColumn], numbers: Callable[[NumberColumn], np.ndarray]
) -> tuple[_Part, list[TimeColumn]] | None:
    """The dates in columns of the year, the month, and any of the day, hour and minute, with those columns."""
    found = {column.kind: column for column in columns if column.holds == "numbers"}
    if not {"year", "month"} <= found.keys() or any(
        column.holds == "stamps" and column.kind == "date" for column in columns
    ):
        return None
    used = {kind: found[kind] for kind in ("year", "month", "d", "h", "min", "s") if kind in found}
    values = {kind: numbers(column.numbers) for kind, column in used.items()}
    dates = np.full(len(values["year"]), np.nan)
    for row, parts in enumerate(
        zip(values["year"], values["month"], values.get("d", np.ones(len(dates))), strict=True)
    ):
        if not np.isnan(parts).any():
            try:
                dates[row] = date.fromisoformat("{:04g}-{:02g}-{:02g}".format(*parts)).toordinal()
            except ValueError:
                place = found["year"].numbers.place(found["year"].lines[row])
                raise InputError("{}: year {:g}, month {:g}, day {:g} is not a date.".format(place, *parts)) from None
    clocks = [values[kind] / _PER_DAY[kind] for kind in ("h", "min", "s") if kind in values]
    return _Part(found["year"], dates, np.sum(clocks, axis=0) if clocks else None), list(used.values())


def _whole(days: np.ndarray | None) -> bool:
    return days is not None and not np.nan_to_num(days % 1).any()


def _filled_down(days: np.ndarray, clock: np.ndarray, notes: list[Note]) -> np.ndarray:
    """People write a date once, and only the clock in the rows below it."""
    written = np.maximum.accumulate(np.where(np.isnan(days), 0, np.arange(len(days))))
    blank = np.isnan(days) & ~np.isnan(clock)
    if not blank.any():
        return days
    notes.append(Note("days-filled-down", "Rows with a clock time and no day continue from the row above."))
    latest = clock[np.maximum.accumulate(np.where(np.isnan(clock), 0, np.arange(len(clock))))]
    midnights = np.cumsum(np.diff(latest, prepend=latest[0]) < 0)
    return np.where(blank, days[written] + midnights - midnights[written], days)


def timeline(
    columns: list[TimeColumn], numbers: Callable[[NumberColumn], np.ndarray], name: str, notes: list[Note]
) -> Timeline | None:
    calendar, taken = _calendar(columns, numbers) or (None, [])
    columns = [column for column in columns if column not in taken]
    usable = [c for c in columns if c.holds == "stamps" or (c.holds == "numbers" and c.kind not in ("year", "month"))]
    parts = [*([calendar] if calendar else []), *(_part(column, numbers, notes) for column in usable)]
    dated = [part for part in parts if part.dates is not None]
    counted = [part for part in parts if part.elapsed is not None]
    days = [part for part in counted if part.column.kind == "d" and _whole(part.elapsed)]
    clocks = [part for part in parts if part.dates is None and part.elapsed is None]
    bases = dated or days or counted or clocks
    used = bases[:1]
    if bases and bases[0].clock is None and (dated or days):
        rest = [part for part in counted if part is not bases[0] and part not in days]
        used += clocks or rest
    extra = used[1] if len(used) > 1 else None
    unclear = (
        extra is not None and extra.elapsed is not None and (not extra.column.unit or np.nanmax(extra.elapsed) > 1)
    )
    if len(bases) > 1 or len(used) > 2 or unclear:
        choices = option("time_column", *(part.column.name for part in parts))
        text = f"{name}: several columns give a time, and they do not add up to one. Choose with {choices}."
        raise OpenQuestion(text, "time_column", parts[0].column.name)
    for column in columns:
        if not any(part.column is column for part in used):
            notes.append(
                Note(
                    "time-column-skipped",
                    f"Skipped '{column.name}', which {'is not needed for' if used else 'does not give'} the time.",
                )
            )
    notes.extend(part.note for part in used if part.note)
    if not used:
        return None
    base = used[0]
    whole = base.dates if base.dates is not None else base.elapsed
    clock = base.clock if extra is None else extra.clock if extra.clock is not None else extra.elapsed
    if whole is None:
        assert clock is not None
        return Timeline(clock, clock_only=True)
    if clock is not None:
        whole = _filled_down(whole, clock, notes)
        if (np.isnan(clock) & ~np.isnan(whole)).any():
            notes.append(Note("midnight-assumed", "Rows with a day and no clock time are placed at midnight."))
    first = np.nanmin(whole) if dated else 0
    start = datetime.fromordinal(int(first)) if dated else None
    days_since = whole - first + (0 if clock is None else np.nan_to_num(clock))
    return Timeline(days_since, start, has_clock=clock is not None or not dated)


def past_midnight(
    clocks: list[np.ndarray],
    lines: list[np.ndarray],
    place: Callable[[int], str],
    choice: str | None,
    notes: list[Note],
) -> list[np.ndarray]:
    """Days from the clock times of several series, in each of which a step back is a step past midnight."""
    results, spans = [], []
    for clock, numbers in zip(clocks, lines, strict=True):
        known = np.flatnonzero(~np.isnan(clock))
        steps = np.diff(clock[known], prepend=clock[known[:1]])
        if choice is None and (doubtful := known[(steps < 0) & (steps > -0.5 + 1e-9)]).size:
            hours, minutes = divmod(round(clock[doubtful[0]] * 1440), 60)
            raise OpenQuestion(
                f"{place(numbers[doubtful[0]])}: the clock goes back to {hours}:{minutes:02}, so either a new day has "
                f"begun or the rows are out of order. Give {option('clock')}.",
                "clock",
                "rollover",
            )
        days = clock.copy()
        if choice != "same_day" and (steps < 0).any():
            days[known] += np.cumsum(steps < 0)
            spans.append((days[known[0]], days[known[-1]]))
        results.append(days)
    if spans:
        notes.append(Note("past-midnight", "The clock times run past midnight; each step back begins a new day."))
        first, last = min(span[0] for span in spans), max(span[1] for span in spans)
        for days in results:
            # A series that was sampled only in the small hours belongs to the night that the others run through.
            if not (days >= first).any() and not (days + 1 > last + 0.5).any():
                days += 1
    return results
