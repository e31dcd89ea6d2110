"""The season after "during" in a limit or an output, and what a statistic is in a state that repeats."""

import re
from collections.abc import Callable

from eqmodel.dates import MONTHS
from eqmodel.equations.expressions import OVER_TIME, End, Expr, Mean, Peak, Statistic, Symbol, Window
from eqmodel.errors import InputError

Season = tuple[int, int]
_DURING = re.compile(r"\sduring\s", re.IGNORECASE)
_DAY = re.compile(r"\s*(?:(\d\d?) *)?([a-z]+)\.?(?: *(\d\d?))?\s*")
_DAYS_A_MONTH = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_SHORTEST = {"daily": 1.0, "weekly": 7.0, "monthly": 28.0, "yearly": 365.0}


def split_season(text: str, place: str) -> tuple[str, Season | None]:
    """The formula, and the first and last day of its season, each as 100 times the month plus the day."""
    if not isinstance(text, str) or not (found := _DURING.search(text)):
        return text, None
    ends = [_DAY.fullmatch(end) for end in re.split(r"-|\u2013|\bto\b", text[found.end() :].lower())]
    marks = []
    for end, is_last in ((ends[0], False), (ends[-1], True)):
        month = MONTHS.get(end[2], 0) if end and len(ends) < 3 else 0
        most = _DAYS_A_MONTH[month - 1]
        day = int(end[1] or end[3] or (most if is_last else 1)) if end else 0
        if not (month and 1 <= day <= most):
            season = text[found.end() :].strip()[:40]
            raise InputError(f"{place}: write the season '{season}' as May-Oct, or as 15 Apr to 31 Oct")
        marks.append(100 * month + day)
    return text[: found.start()], (marks[0], marks[1])


def in_season(expr: Expr, season: Season | None, varies: Callable[[str], bool]) -> Expr:
    """With each mean, peak and percentile taken over the season alone."""
    if season is None:
        return expr

    def seasonal(part: Expr) -> Expr | None:
        if isinstance(part, Statistic):
            return Statistic(part.kind, *part.args[:2], *season)
        if isinstance(part, Peak | End):
            return Statistic("peak" if isinstance(part, Peak) else "end", part.args[0], 0, *season)
        if isinstance(part, Mean) or (isinstance(part, Symbol) and varies(part.name)):
            return Statistic("mean", Window("season", (*part.args, part)[0], 0), 0, *season)
        return None

    return expr.replaced(seasonal)


def over_a_cycle(expr: Expr, period: float, place: str) -> Expr:
    """Every average over a period at least as long as the cycle is the cycle's mean."""

    def averaged(part: Expr) -> Expr | None:
        if not isinstance(part, Window):
            return None
        if _SHORTEST.get(part.kind, float(part.args[1])) < period * (1 - 1e-6):  # type: ignore[arg-type]
            raise InputError(
                f"{place}: the plant's cycle of {period:g} d is longer than its {part.kind} average; simulate it"
            )
        return part.args[0].replaced(averaged) if part.args[0].has(Window) else Mean(part.args[0])

    def settled(part: Expr) -> Expr | None:
        if isinstance(part, Statistic) and part.season:
            raise InputError(f"{place}: a steady or periodic state has no season; set its temperature, or simulate it")
        if isinstance(part, Statistic) and part.has(Window):
            return part.args[0].replaced(averaged)
        return part if isinstance(part, OVER_TIME) else None

    return expr.replaced(settled) if expr.has(Statistic) else expr
