"""A result as HTML: the full report, and the short form for notebooks. The templates escape all text."""

import base64
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import jinja2

from eqmodel.equations.units import convert
from eqmodel.record import Chart, LimitOutcome, Record
from eqmodel.report import charts, diagram, outline, wording
from eqmodel.report.provenance import versions
from eqmodel.report.wording import is_number, limit_unit, plain_label, shown_unit, standing, text, unit_of, with_unit
from eqmodel.topology import Topology

_REPORT_ROWS = 500
_NOTEBOOK_ROWS = 20
_MOST_CHARTS = 40
# The codes of the remarks, and the titles of the tables, that belong in the summary.
_VERDICTS = ("plants-within-limits", "best-layout", "points-within-limits")
_LEADING = ("permit", "alternatives", "limits met", "layouts", "estimates")


@dataclass(frozen=True)
class _Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    left_out: int = 0
    # The row and the column of each cell that breaks a limit.
    marked: Collection[tuple[int, int]] = ()

    @property
    def numeric(self) -> list[bool]:
        return [any(map(is_number, column)) for column in zip(*self.rows, strict=True)]


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eqmodel.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "aim": wording.aim,
        "text": text,
        "sentence": wording.sentence,
        "capitalised": wording.capitalised,
    }
    environment.globals |= {"WIDTH": diagram.WIDTH, "HEIGHT": diagram.HEIGHT}
    return environment


def notebook(result: Record) -> str:
    return _templates().get_template("notebook.html").render(_essentials(result, _NOTEBOOK_ROWS))


def report(result: Record, study_text: str | None) -> str:
    """One page that needs no other file, no network and no script."""
    profiles, courses = list(charts.profiles(result)), list(charts.over_time(result))
    own = result.charts or ([] if profiles or courses else list(charts.overview(result)))
    settings = [name for name in result.values if result.kinds.get(name) == "setting"]
    parameters = [name for name in result.values if result.kinds.get(name) == "parameter"]
    outputs = [name for name in result.values if outline.is_output(result, name)]
    plant = outline.description(result)
    kinetics = plant.get("kinetics", "")
    context = _essentials(result, _REPORT_ROWS)
    tables = context["tables"]
    context |= {
        "verdicts": _verdicts(result),
        "remarks": [note.text for note in result.notes if note.severity == "remark" and note.code not in _VERDICTS],
        "leading": [table for table in tables if table.title in _LEADING],
        "tables": [table for table in tables if table.title not in _LEADING],
        "sketch": any(each.is_sketch for each in (result.topology, *result.topology.alternatives.values())),
        "flow_unit": diagram.flow_unit(result),
        "about": "" if result.topology.alternatives else plant.get("description", ""),
        "kinetics": kinetics.get("name", "") if isinstance(kinetics, Mapping) else kinetics,
        "diagrams": diagram.diagrams(result),
        "controllers": {unit.name: unit for unit in result.topology.with_role("controller")},
        "pictures": _pictures(own),
        "profiles": _pictures(profiles),
        "courses": _pictures(courses),
        "concentrations": _concentrations(result),
        "balances": [_balance(result, name) for name in result.balances],
        "request": _request(result),
        "settings": _quantities(result, "Settings", [name for name in settings if "." not in name]),
        "further": [
            _quantities(result, "Influent and units", [name for name in settings if "." in name]),
            _quantities(result, "Kinetic parameters", parameters),
        ],
        "outputs": _quantities(result, "Every output", outputs),
        "versions": _Table("Versions", ("", "version"), list(versions(result).items())),
        "solver": _Table(
            "Solver",
            ("", "value"),
            [(key, text(value)) for key, value in result.solver.items() if not isinstance(value, list | dict)],
        ),
        "strategies": _strategies(result),
        "files": _files(result),
        "study_text": study_text,
    }
    return _templates().get_template("report.html").render(context)


def _price(limit: LimitOutcome) -> float | None:
    return limit.marginal if limit.active else None


def _essentials(result: Record, most_rows: int) -> dict[str, Any]:
    limits = [(e.text, e.value, e.bound, limit_unit(result, e), standing(e), _price(e)) for e in result.limits]
    main = [
        _marked(
            _table(
                "Against the limits",
                ("limit", "value", "bound", "unit", "standing", "objective per unit of bound"),
                limits,
            )
        ),
        _figures(result, "Settings found", outline.found(result)),
        _figures(result, with_unit("Main results", wording.averaging(result)), outline.headline(result)),
    ]
    tables = [
        _table(name, [with_unit(h, unit_of(result, h)) for h in table], zip(*table.values(), strict=True), most_rows)
        for name, table in outline.tables(result).items()
    ]
    tables = [_marked(table, result) if table.title == "permit" else _marked(table) for table in tables]
    goal_unit = shown_unit(result.objective.unit) if result.objective else ""
    words = {"title": wording.title(result), "status": wording.status(result), "goal_unit": goal_unit}
    return {"result": result, "main": main, "tables": tables, **words}


def _marked(table: _Table, by_month: Record | None = None) -> _Table:
    """With the cells marked that say "broken", and in a permit those that break the limit which heads their column."""
    limits = {with_unit(e.text, limit_unit(by_month, e)): e for e in by_month.limits} if by_month else {}

    def is_broken(cell: Any, heading: str) -> bool:
        if (limit := limits.get(heading)) and is_number(cell):
            return standing(replace(limit, value=cell)) == "broken"
        return isinstance(cell, str) and cell.endswith("broken")

    cells = ((row, column, cell) for row, each in enumerate(table.rows) for column, cell in enumerate(each))
    return replace(
        table, marked={(row, column) for row, column, cell in cells if is_broken(cell, table.headings[column])}
    )


def _verdicts(result: Record) -> list[str]:
    """What a reader wants to know first."""
    found = [note.text for note in result.notes if note.code in _VERDICTS]
    if broken := [limit.text for limit in result.limits if standing(limit) == "broken"]:
        return [f"The plant breaks {len(broken)} of {len(result.limits)} limits: {'; '.join(broken)}.", *found]
    return ["The plant meets every limit."] * bool(result.limits) + found


def _range(result: Record, name: str) -> tuple[float | str, float | str]:
    return outline.range_of(result, name) or ("", "")


def _figures(result: Record, title: str, names: Iterable[str]) -> _Table:
    """In words first, and by the names that formulas use last."""
    rows = (
        (plain_label(result, name), result[name], unit_of(result, name), *_range(result, name), name) for name in names
    )
    return _table(title, ("quantity", "value", "unit", "lowest", "highest", "name"), rows)


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[Any]], most: int | None = None) -> _Table:
    """Columns without any text are left out."""
    rows = list(rows)
    shown = rows[:most]
    kept = [index for index in range(len(headings)) if any(text(row[index]) for row in shown)]
    return _Table(title, [headings[i] for i in kept], [[row[i] for i in kept] for row in shown], len(rows) - len(shown))


def _quantities(result: Record, title: str, names: Iterable[str]) -> _Table:
    rows = (
        (name, result[name], unit_of(result, name), *_range(result, name), result.descriptions.get(name))
        for name in outline.present(result, names)
    )
    return _table(title, ("name", "value", "unit", "lowest", "highest", "description"), rows)


def _concentrations(result: Record) -> _Table:
    """The main concentrations side by side, from the influent to the outlets."""
    topology = result.topology if outline.has_flowsheet(result) else Topology()
    tanks = [place for unit in topology.units for place in outline.stations(unit)]
    feeds = [unit.name for unit in topology.with_role("influent")]
    outlets = [unit.name for unit in topology.with_role("outlet")]
    names = ["Q", "NH4", "NOx", "TKN", "TN", "PO4", "TP", "COD", "BOD", "TSS"]
    names = [*names, *(outline.oxygen(result, tank) or "OUR" for tank in tanks[:1])]
    units = {name: result.units.get(f"{(tanks or outlets or [name])[0]}.{name}", "") for name in names}

    def cell(name: str, unit: str) -> float | None:
        """A small flow may be shown in another unit than the others."""
        return convert(result[name], result.units[name], unit or result.units[name]) if name in result else None

    headings = [with_unit(name, unit) for name, unit in units.items()]
    rows = [(at, *(cell(f"{at}.{name}", units[name]) for name in names)) for at in (*feeds, *tanks, *outlets)]
    return _table("Along the plant", ["", *headings], [row for row in rows if row[1] is not None])


def _balance(result: Record, quantity: str) -> _Table:
    balance = result.balances[quantity]
    noise = 1e-9 * max(map(abs, balance.terms.values()), default=0)
    rows = [(term, flow) for term, flow in balance.terms.items() if abs(flow) > noise]
    return _Table(
        f"{quantity}: misses by {100 * abs(balance.error):.2g} % of what enters", ("term", balance.unit), rows
    )


def _request(result: Record) -> _Table:
    def told(value: Any) -> str:
        if isinstance(value, Mapping):
            return "; ".join(f"{key} = {told(entry)}".removesuffix(" = ") for key, entry in value.items())
        return ", ".join(map(told, value)) if isinstance(value, list) else "" if value is None else str(value)

    rows = [(key, told(value)) for key, value in result.inputs.items() if key != "plant"]
    return _table("What was asked", ("", "value"), [(k, v if len(v) <= 400 else f"{v[:400]}...") for k, v in rows if v])


def _strategies(result: Record) -> _Table:
    counted = result.solver.get("strategies", {})
    rows = [(name, outcome, count) for name, outcomes in counted.items() for outcome, count in outcomes.items()]
    return _table("What the solvers tried", ("strategy", "outcome", "times"), rows)


def _files(result: Record) -> _Table:
    rows = [(name, entry.get("sha256")) for name, entry in result.provenance.get("files", {}).items()]
    return _table("Data files", ("file", "SHA-256"), rows)


def _pictures(drawn: Sequence[Chart]) -> list[tuple[str, str]]:
    from eqmodel.report.plots import svg

    return [(chart.title or chart.y_label, base64.b64encode(svg(chart)).decode()) for chart in drawn[:_MOST_CHARTS]]
