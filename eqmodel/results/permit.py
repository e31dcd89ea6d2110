"""When a run breaks its limits and by how much, and how it stands month by month."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqmodel.dates import told
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import OVER_TIME, Expr, Peak, Statistic
from eqmodel.equations.limit import Limit
from eqmodel.equations.system import EquationSet
from eqmodel.notes import Note, remark
from eqmodel.numerics.permits.statistics import Reading, Statistics, Values, outer_windows
from eqmodel.optimization.limits import TOLERANCE, excess, is_met
from eqmodel.record import Chart, Curve
from eqmodel.report.charts import thinned
from eqmodel.results.result import Result

_MOST_EXCEEDANCES = 1000


def _peak_in(limit: Limit, equations: EquationSet) -> Expr | None:
    """The one peak or lowest value that a limit is about, if that is all it takes from the run."""
    sides = map(equations.summary, (limit.left, limit.right))
    atoms = {part for side in sides for part in side.walk() if isinstance(part, OVER_TIME)}
    atom = atoms.pop() if len(atoms) == 1 else None
    return atom if isinstance(atom, Peak) or getattr(atom, "kind", "") == "peak" else None


def _as_statistic(atom: Expr) -> Statistic:
    return atom if isinstance(atom, Statistic) else Statistic("peak", atom.args[0], 0)


def followed(limits: Sequence[Limit], equations: EquationSet) -> list[Statistic]:
    """What must be sampled to say when these limits are broken."""
    return [_as_statistic(atom) for limit in limits if (atom := _peak_in(limit, equations)) is not None]


@dataclass(frozen=True, eq=False)
class _Standing:
    """A limit's value in each of its periods, or at each sample. `kind` is that of its average."""

    limit: Limit
    kind: str
    periods: Values
    bounds: np.ndarray
    tolerance: float

    @property
    def excesses(self) -> np.ndarray:
        return np.asarray(excess(self.limit.relation, self.periods.values, self.bounds))  # type: ignore[arg-type]

    @property
    def broken(self) -> np.ndarray:
        pairs = zip(self.periods.values.tolist(), self.bounds.tolist(), self.excesses > 0, strict=True)
        return np.array(
            [may and not is_met(self.limit.relation, value, bound, self.tolerance) for value, bound, may in pairs],
            dtype=bool,
        )

    @property
    def marks(self) -> np.ndarray:
        """The time that decides to which month each value belongs."""
        starts, ends = self.periods.starts, self.periods.ends
        return ends - 1e-4 if self.kind in ("rolling", "yearly") else (starts + ends) / 2

    def spells(self) -> Iterator[np.ndarray]:
        """The rows of each broken period. Samples and rolling means that follow one another are one."""
        rows = np.flatnonzero(self.broken)
        yield from filter(len, np.split(rows, np.flatnonzero(np.diff(rows) > (self.kind in ("", "rolling"))) + 1))


def _standings(
    limits: Sequence[Limit], equations: EquationSet, reading: Reading, tolerance: float
) -> Iterator[_Standing]:
    for limit in limits:
        if (atom := _peak_in(limit, equations)) is not None and _as_statistic(atom) in reading.statistics.atoms:
            course, algebra = reading.course(_as_statistic(atom)), Algebra(reading.settings.__getitem__)
            algebra.known[atom] = course.values
            left, right = (algebra(equations.summary(side)) + 0 * course.values for side in (limit.left, limit.right))
            kind = next((window.kind for window in outer_windows(atom)), "")
            yield _Standing(limit, kind, Values(course.starts, course.ends, left), right, tolerance)


def add_permit(
    result: Result, limits: Sequence[Limit], equations: EquationSet, reading: Reading, tolerance: float = TOLERANCE
) -> dict[str, str]:
    """Add the tables and pictures. Returns, for each broken limit, the words on when it is."""
    standings, calendar = list(_standings(limits, equations, reading, tolerance)), reading.statistics.calendar
    zero = calendar.zero if result.date else None
    result.add_notes(calendar_notes(reading.statistics, bool(result.date)))
    result.units |= {each.limit.text: each.limit.unit for each in standings}
    if standings and len(months := calendar.periods("monthly")[0]) > 1 - any(
        each.kind == "monthly" for each in standings
    ):
        labels = [str(month) for month in calendar.moments(months).astype("datetime64[M]")]
        result.tables["permit"] = _by_month(
            standings, months, labels if zero else [f"month {n + 1}" for n in range(len(labels))]
        )
    rows, words = [], {}
    for each in standings:
        spells, values = list(each.spells()), each.periods
        for spell in spells[:_MOST_EXCEEDANCES]:
            worst = spell[each.excesses[spell].argmax()]
            times = (told(day, zero) for day in (values.starts[spell[0]], values.ends[spell[-1]]))
            figures = (float(column[worst]) for column in (values.values, each.bounds, each.excesses))
            rows.append((each.limit.text, *times, *figures, each.limit.unit))
        if spells:
            worst = int(each.excesses.argmax())
            when = " to ".join(dict.fromkeys(told(day, zero) for day in (values.starts[worst], values.ends[worst])))
            words[each.limit.text] = (
                f", {'from' if each.kind else 'near'} {when}"
                + f" (the worst of {len(spells)} times)" * (len(spells) > 1)
            )
        if each.kind:
            result.charts.append(_chart(each, calendar.zero.isoformat(" ") if zero else None))
    if rows:
        headings = ("limit", "from", "to", "worst", "bound", "excess", "unit")
        result.tables["exceedances"] = dict(zip(headings, map(list, zip(*rows, strict=True)), strict=True))
    return words


def calendar_notes(statistics: Statistics, has_date: bool) -> list[Note]:
    calendar, notes = statistics.calendar, []
    periods = {(w.kind, float(w.args[1])) for w in statistics.windows if w.kind not in ("rolling", "season")}  # type: ignore[arg-type]
    needs_date = any(kind != "daily" for kind, _ in periods) or any(atom.season for atom in statistics.atoms)
    if needs_date and not has_date:
        text = "the run has no date, so it is taken to begin on a Monday, 1 January; --date gives another"
        notes.append(Note("date-assumed", text))
    if partial := sorted({kind for kind, number in periods if not calendar.is_whole(kind, number)}):
        text = (
            f"The run begins or ends within a {' and a '.join(partial)} period, which counts by the part that it has."
        )
        notes.append(remark("partial-period", text))
    return notes


def _by_month(standings: Sequence[_Standing], months: np.ndarray, labels: list[str]) -> dict[str, list[Any]]:
    """The worst value of each limit in each month."""
    table: dict[str, list[Any]] = {"month": labels}
    counts = np.zeros(len(months), dtype=int)
    for each in standings:
        owners, cells = np.searchsorted(months, each.marks, side="right") - 1, []
        broken, excesses = each.broken, each.excesses
        for month in range(len(months)):
            rows = np.flatnonzero(owners == month)
            cells.append(float(each.periods.values[rows[excesses[rows].argmax()]]) if len(rows) else None)
            counts[month] += broken[rows].any()
        table[each.limit.text] = cells
    return table | {"standing": [f"{count} broken" if count else "met" for count in counts.tolist()]}


def _chart(standing: _Standing, date: str | None) -> Chart:
    periods, curves = standing.periods, []
    for label, values, style in (
        (f"{standing.kind} mean", periods.values, "line"),
        ("limit", standing.bounds, "limit"),
    ):
        if standing.kind == "rolling":
            x, y = periods.ends[kept := thinned(periods.values)], values[kept]
        else:
            x, y = np.c_[periods.starts, periods.ends].ravel(), values.repeat(2)
        # A line must not bridge the time between two seasons.
        gaps = (
            np.flatnonzero(
                np.diff(x) > (10 if standing.kind == "rolling" else np.tile([np.inf, 1e-6], len(x))[: len(x) - 1])
            )
            + 1
        )
        curves.append(Curve(label, np.insert(x, gaps, x[gaps]).tolist(), np.insert(y, gaps, np.nan).tolist(), style))
    return Chart(standing.limit.text, "time (d)", standing.limit.unit, curves, date)
