"""A column of dates, clock times or both."""

import calendar
import math
import re
from array import array
from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import lru_cache

import numpy as np

from eqmodel.dates import MONTHS
from eqmodel.errors import InputError
from eqmodel.files.tables.cells import GAPS, tidy
from eqmodel.files.tables.options import OpenQuestion, option
from eqmodel.notes import Note

_WEEKDAY = re.compile(r"\b(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?\b\.?,?")
_CLOCK_START = re.compile(r"\d{1,4}:\d\d|\d{1,2} ?[ap]\.?m\b|(?<![\d.])\d{1,2}h\d\d", re.IGNORECASE)
_CLOCK = re.compile(
    r"(\d+)(?:[:h](\d\d))?(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?|h)? ?(z|utc|gmt)? ?(?:([-+]\d\d):?(\d\d)?)?"
)
_TRIPLE = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def _ordinal(year: str, month: str | int, day: str) -> int | None:
    number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
    valid = len(year) in (2, 4) and number > 0 and 1 <= int(month) <= 12
    if valid and 1 <= int(day) <= calendar.monthrange(number, int(month))[1]:
        return date(number, int(month), int(day)).toordinal()
    return None


@lru_cache(maxsize=4096)
def _readings(text: str) -> dict[str, int]:
    """The day that a date stands for, under each order in which it is valid."""
    text = _WEEKDAY.sub("", tidy(text).lower()).removesuffix("t").strip(" ,_-")
    days: dict[str, int | None] = {}
    if re.fullmatch(r"(19|20)\d{6}", text):
        days = dict.fromkeys(_ORDERS, _ordinal(text[:4], text[4:6], text[6:]))
    elif triple := _TRIPLE.fullmatch(text):
        a, _, b, c = triple.groups()
        days = {"dmy": _ordinal(c, b, a), "mdy": _ordinal(c, a, b), "ymd": _ordinal(a, b, c)}
        if len(a) == 4:
            days = dict.fromkeys(_ORDERS, days["ymd"])
    else:
        words = re.findall(r"[a-z]+|\d{1,4}", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
        numbers, months = [word for word in words if word.isdigit()], [word for word in words if word in MONTHS]
        if (len(words), len(numbers), len(months)) == (3, 2, 1):
            day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
            days = dict.fromkeys(_ORDERS, _ordinal(year, MONTHS[months[0]], day))
    return {order: day for order, day in days.items() if day}


@lru_cache(maxsize=1 << 17)
def _clock(text: str) -> tuple[float, float] | None:
    """Seconds since midnight, and the seconds by which the time zone is ahead (NaN if none is given)."""
    match = _CLOCK.fullmatch(tidy(text).lower())
    if not match:
        return None
    hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups()[:3])
    if minutes >= 60 or seconds > 60 or (match[4] and hours > 12):
        return None
    if match[4]:
        hours = hours % 12 + 12 * (match[4] == "p")
    zone = 0.0 if match[5] else math.nan
    if match[6]:
        zone = 3600 * int(match[6]) + 60 * int(match[6][0] + (match[7] or "0"))
    return 3600 * hours + 60 * minutes + seconds, zone


def _parts(text: str) -> tuple[str, tuple[float, float] | None]:
    start = _CLOCK_START.search(text)
    return (text[: start.start()], _clock(text[start.start() :])) if start else (text, (math.nan, math.nan))


def _respelt(text: str, pattern: str | None) -> str:
    """A stamp in the user's format, as the standard writes it. Any other text stays as it is."""
    try:
        return datetime.strptime(text, pattern).isoformat(" ") if pattern else text
    except (ValueError, re.error):
        return text


def _likely_format(text: str) -> str:
    """For a date with letters before it, such as D-13/5/91. Of any other text nothing is known."""
    found = re.fullmatch(r"([^\d%]+)\d{1,2}([-/.])\d{1,2}\2(\d\d|\d{4})", text)
    return f"{found[1]}%d{found[2]}%m{found[2]}{'%y' if len(found[3]) == 2 else '%Y'}" if found else ""


def is_stamp(text: str, pattern: str | None = None) -> bool:
    day, clock = _parts(_respelt(text.strip()[:100], pattern))
    return clock is not None and (bool(_readings(day)) if day else not math.isnan(clock[0]))


class StampColumn:
    """Whether the day or the month comes first shows only when all the dates are in, so each is kept once as text."""

    def __init__(self, name: str, place: Callable[[int], str], pattern: str | None, missing: Sequence[str]) -> None:
        self.name, self.place, self.pattern, self.missing = name, place, pattern, missing
        self._dates: dict[str, tuple[int, int]] = {"": (0, 0)}  # each date's number and first line
        self._numbers, self._seconds = array("l"), array("d")
        self._zone = math.nan
        self._zone_changes = False

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        for cell, line in zip(cells, lines, strict=True):
            text = cell.strip()[:100]
            day, clock = _parts("" if text in self.missing else _respelt(text, self.pattern))
            known = self._dates.get(day)
            if clock is None or (known is None and not _readings(day) and tidy(day).lower() not in GAPS):
                raise self._not_a_stamp(text, line)
            if known is None:
                known = self._dates[day] = (len(self._dates), line)
            seconds, zone = clock
            if not math.isnan(zone) and zone != self._zone:
                if math.isnan(self._zone):
                    self._zone = zone
                else:
                    self._zone_changes = True
                    seconds -= zone - self._zone
            self._numbers.append(known[0])
            self._seconds.append(seconds)

    def _not_a_stamp(self, text: str, line: int) -> OpenQuestion:
        start = f"{self.place(line)}: '{text[:60]}' in '{self.name}' is not a date"
        if self.pattern:
            advice = f"Correct it, or leave the row out with {option('missing', text)}"
            return OpenQuestion(f"{start} of the format {self.pattern}. {advice}.", "missing", text)
        likely = _likely_format(text)
        advice = f"Give its format, as in {option('date_format', likely or '%d.%m.%Y %H:%M')}"
        return OpenQuestion(f"{start} or a clock time, such as 2024-03-31 or 14:30. {advice}.", "date_format", likely)

    def days_and_seconds(self, order: str | None, notes: list[Note]) -> tuple[np.ndarray, np.ndarray]:
        """Each row's day, as an ordinal, and its clock time. NaN stands for what a cell does not give."""
        readings = {text: _readings(text) for text in self._dates}
        order = self._order({text: days for text, days in readings.items() if days}, order, notes)
        if self._zone_changes:
            notes.append(
                Note(
                    "time-zone-changes",
                    f"The time zone changes in '{self.name}'; all times are given in that of the first row.",
                )
            )
        days = np.array([reading.get(order, math.nan) for reading in readings.values()], float)
        return days[np.asarray(self._numbers)], np.array(self._seconds)

    def _order(self, readings: dict[str, dict[str, int]], given: str | None, notes: list[Note]) -> str:
        def told(text: str, problem: str) -> str:
            return f"{self.place(self._dates[text][1])}: '{text.strip(' T')}' in '{self.name}' {problem}."

        open_dates = [text for text, days in readings.items() if len(days) < 3 or len(set(days.values())) > 1]
        if not open_dates:
            return "ymd"
        # A two-digit year leads only in dates with hyphens, and dates with points put the day first.
        usual = ["dmy", "mdy", "ymd"] if "-" in open_dates[0] else ["dmy", "mdy"]
        orders = [given] if given else usual
        for text in open_dates:
            fitting = [order for order in orders if order in readings[text]]
            if not fitting:
                reason = f"as date_order={given} says" if given else "as the dates above it have"
                raise InputError(told(text, f"is not a date with the {_ORDERS[orders[0]]}, {reason}"))
            orders = fitting
        if "dmy" in orders and "." in open_dates[0]:
            orders = ["dmy"]
        for text in open_dates:
            if len({readings[text][order] for order in orders}) > 1:
                ways = " or the ".join(_ORDERS[order] for order in orders)
                problem = f"may have the {ways}. Give {option('date_order', *orders)}"
                raise OpenQuestion(told(text, problem), "date_order", orders[0])
        if not given:
            notes.append(Note("date-order-assumed", f"Read the dates in '{self.name}' with the {_ORDERS[orders[0]]}."))
        return orders[0]
