"""What drives a run, as courses on its clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from eqmodel.arguments.records.samples import Course, Courses, averaged, by_ratio, courses_of, filled, long_gaps
from eqmodel.arguments.records.sources import Tables, read_tables
from eqmodel.arguments.records.vocabularies import driven_influent
from eqmodel.arguments.tables import TableArguments
from eqmodel.dates import read_date, told
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, unknown_name
from eqmodel.files.tables import Table, TableOptions
from eqmodel.files.tables.gathering import gathered
from eqmodel.files.tables.options import option
from eqmodel.files.tables.roles import Role
from eqmodel.notes import Note, remark, report
from eqmodel.plants.plant import Setup

# Sewage has 2 to 10 mol/m3, and a digester's liquor up to 100.
_MOST_ALKALINITY = 20.0
# A flow without a unit that is this many times from the plant's own is probably in another.
_OTHER_UNIT = 5.0


@dataclass(frozen=True, eq=False)
class Records:
    """The run begins at `date`, and the courses last `days`. `unmeasured` is the option of that name.

    With `warm_up`, the plant first settles under the means of so many days.
    """

    influent: Courses = field(default_factory=dict)
    operation: Courses = field(default_factory=dict)
    days: float = math.inf
    date: datetime | None = None
    unmeasured: str | None = None
    warm_up: float | None = None
    data: Sequence[Table] = ()
    notes: Sequence[Note] = ()

    def as_data(self) -> dict[str, Any]:
        """What drives the run, as JSON holds it."""
        courses = {
            role: {name: [c.times.tolist(), c.values.tolist(), c.is_held] for name, c in getattr(self, role).items()}
            for role in ("influent", "operation")
        }
        days, date = self.days if math.isfinite(self.days) else None, self.date and self.date.isoformat()
        return {**courses, "days": days, "date": date, "unmeasured": self.unmeasured, "warm_up": self.warm_up}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Records":
        influent, operation = (
            {
                name: Course(np.array(times), np.array(values), is_held)
                for name, (times, values, is_held) in data[role].items()
            }
            for role in ("influent", "operation")
        )
        date = read_date(data["date"], "date")
        return cls(influent, operation, data["days"] or math.inf, date, data["unmeasured"], data["warm_up"])


def read_records(setup: Setup, given: TableArguments) -> Records:
    read = TableOptions.parse(given.read)
    options: dict[Role, TableOptions] = {"influent": read, "operation": read, "data": read}
    if given.read_influent is not None:
        options["influent"] = TableOptions.parse(given.read_influent)
    tables = read_tables(setup, given.sources(), options, read_date(given.date, "date"))
    records = Records(date=tables.date, data=tables.data, notes=tables.notes)
    options["influent"] = read.joined(options["influent"])
    _refuse_idle(options["influent"], tables)
    if not (lead := tables.influent or tables.operation):
        return records
    days, notes, when = lead.span[1], list(tables.notes), partial(told, zero=tables.date)
    for table in filter(None, (tables.influent, tables.operation)):
        if table.span[1] <= 0 or table.span[0] >= days or (table is lead and table.span[0] > 1):
            covered = " to ".join(map(when, table.span))
            raise InputError(f"{table.name}: it covers {covered}, and the run starts at {when(0.0)}")
    influent = _influent(setup, tables.influent, options["influent"], days, when, notes) if tables.influent else {}
    operation = _operation(setup, tables.operation, read, notes) if tables.operation else {}
    notes += long_gaps({name: course for name, course in operation.items() if not course.is_held}, days, when)
    influent, operation = _held([influent, operation], options["influent"].hold)
    if (text := options["influent"].average) is not None:
        if not (interval := to_number(text, "d", "read, average")) >= 1 / 1440:
            raise InputError("read, average: the interval must be at least a minute")
        influent, operation = averaged(influent, days, interval, True), averaged(operation, days, interval, False)
    unmeasured = options["influent"].unmeasured
    return Records(
        influent, operation, days, tables.date, unmeasured, given.warm_up_days(), tables.data, gathered(notes)
    )


def _refuse_idle(options: TableOptions, tables: Tables) -> None:
    driving = tables.influent or tables.operation
    needs = dict.fromkeys(("gaps", "unmeasured"), (tables.influent, "an influent table"))
    needs |= dict.fromkeys(("odd_samples", "hold", "average"), (driving, "an influent table or an operating log"))
    for key, (table, what) in needs.items():
        if getattr(options, key) and not table:
            raise InputError(f"read: the option {key} is for {what}, and there is none")
    if options.composite and not tables.data:
        raise InputError("read: the option composite is for measurements, and there are none")


def _influent(setup: Setup, table: Table, options: TableOptions, days: float, when: Any, notes: list[Note]) -> Courses:
    courses = courses_of(table, {"T": (-np.inf, np.inf)}, options.odd_samples, notes)
    notes += long_gaps(courses, days, when)
    doubts = _doubts(setup, table, courses)
    notes += doubts
    report(doubts)
    return filled(by_ratio(courses, notes), options.gaps, notes)


def _doubts(setup: Setup, table: Table, courses: Courses) -> list[Note]:
    """On columns that are probably not what they were read as."""
    (unit, analytes), quantities, notes = driven_influent(setup), setup.equations.quantities, []
    for name, course in courses.items():
        level = float(np.median(course.values))
        is_molar = name == analytes.alkalinity and name in table.assumed and analytes.components[name] == "mol/m3"
        if is_molar and level > _MOST_ALKALINITY:
            advice = option(f"units.{name}", "mg CaCO3/L")
            text = f"{table.name}: {name} is read as {level:.4g} mol/m3, or {50 * level:.4g} mg/L as CaCO3, which is "
            notes.append(Note("implausible-value", f"{text}implausible for sewage. If it is in mg/L, give {advice}"))
        if name == analytes.oxygen and "DO" in (
            header.split()[0].upper() for header, own in table.renamed if own == name
        ):
            text = f"{table.name}: DO is taken as that of the influent. For a tank's set-point, give it to --operation"
            notes.append(Note("influent-oxygen", text))
    if "Q" in table.assumed and f"{unit}.Q" in quantities:
        timeline = setup.timeline()
        own = setup.model.shown(setup.model.typical, timeline.means, timeline.p)[
            setup.equations.shown.index(f"{unit}.Q")
        ]
        if own > 0 and not 1 / _OTHER_UNIT < (level := np.median(courses["Q"].values)) / own < _OTHER_UNIT:
            text = f"{table.name}: the flow has no unit, and is read as {level:.4g} m3/d where the plant has {own:.4g}"
            notes.append(Note("implausible-value", f"{text}. Give its unit, as in {option('units.COLUMN', 'm3/h')}"))
    return notes


def _operation(setup: Setup, table: Table, options: TableOptions, notes: list[Note]) -> Courses:
    declared = setup.plant._blueprint.equations(setup.values).quantities
    ranges = {name: getattr(declared.get(name), "valid", (-np.inf, np.inf)) for name in table.series}
    notes.append(remark("operation-logged", f"The log sets {', '.join(table.series)}."))
    return courses_of(table, ranges, options.odd_samples, notes)


def _held(groups: list[Courses], names: Sequence[str]) -> list[Courses]:
    known = [name for group in groups for name in group]
    wanted = {name.strip() for text in names for name in text.split(",")}
    if unknown := sorted(wanted - {*known, "all"}):
        raise unknown_name("quantity in the option hold,", unknown[0], known)
    return [{n: replace(c, is_held=bool(wanted & {n, "all"})) for n, c in group.items()} for group in groups]
