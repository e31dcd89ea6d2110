"""The days of a run as dates."""

from datetime import date, datetime, timedelta
from typing import Any

from eqmodel.errors import InputError

_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {word: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for word in (name, name[:3], name[:4])}


def read_date(given: Any, place: str) -> datetime | None:
    if given is None:
        return None
    try:
        found = datetime.fromisoformat(given.isoformat() if isinstance(given, date) else given.strip())
    except (ValueError, AttributeError):
        raise InputError(f'{place}: write {given!r:.40} as 2025-03-31, or as "2025-03-31 14:30"') from None
    if not 1800 <= found.year <= 2500:
        raise InputError(f"{place}: the year {found.year} is not from 1800 to 2500")
    return found.replace(tzinfo=None)


def after(zero: datetime, days: float) -> datetime:
    """To the second."""
    return zero + timedelta(seconds=round(days * 86_400))


def stamp(moment: datetime) -> str:
    """To the minute, and without the clock at midnight."""
    return (moment + timedelta(seconds=30)).isoformat(" ", "minutes").removesuffix(" 00:00")


def told(day: float, zero: datetime | None) -> str:
    """A time for a message. `zero` is the date of day 0, if the run has one."""
    return f"day {day:.6g}" if zero is None else stamp(after(zero, day))
