"""A result with all its numbers in US or in metric units, for people to read."""

import re
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

from eqmodel.equations.measure import Conversion
from eqmodel.equations.units import applied
from eqmodel.notes import Note
from eqmodel.record import Chart, Curve, LimitOutcome, MassBalance, Record
from eqmodel.report.unit_systems import unit_in_system
from eqmodel.report.wording import is_number, text

# In a table with a unit in each row: the columns that are not in that unit, and those that are differences.
_UNCONVERTED = ("day", "count", "samples", "weighted", "squared sum")
_DIFFERENCES = ("residual", "mean residual", "rmse", "sigma", "standard error", "standard deviation", "excess")
DIFFERENCE = "change with "
_LABELLED = re.compile(r"(.* )\(((?:[^()]|\([^()]*\))+)\)")
_IN_A_SENTENCE = re.compile(r"'[^']*'|\"[^\"]*\"|(?<![\w.])(-?\d[\d.]*(?:e[-+]?\d+)?) (m3/d|m3|kg/d|C)(?![\w/])")


def displayed(result: Record) -> Record:
    """The constants of the kinetics keep their units."""
    if result.unit_system is None:
        return result
    units, shown = _Units(result, result.unit_system), copy(result)
    shown.unit_system, shown.units = None, {name: unit for name, (unit, _) in units.named.items()}
    shown.values = {name: units.value(name, value) for name, value in result.values.items()}
    shown.series = {name: units.value(name, values) for name, values in result.series.items()}
    shown.ranges = {
        name: (units.value(name, low), units.value(name, high)) for name, (low, high) in result.ranges.items()
    }
    shown.balances = {name: units.balance(balance) for name, balance in result.balances.items()}
    shown.tables = {name: units.table(table) for name, table in result.tables.items()}
    shown.charts = [units.chart(chart) for chart in result.charts]
    shown.warnings, shown.remarks = (
        [units.sentence(note) for note in notes] for notes in (result.warnings, result.remarks)
    )
    gain = 1.0
    if goal := result.objective:
        unit, change = units.of(goal.unit, [goal.value], goal.text)
        shown.objective, gain = replace(goal, value=applied(goal.value, change), unit=unit), change.factor
    shown.limits = [units.limit(limit, gain) for limit in result.limits]
    return shown


class _Units:
    def __init__(self, result: Record, system: str) -> None:
        self.result, self.system, self.named = result, system, dict[str, tuple[str, Conversion]]()
        for name, unit in result.units.items():
            cells = [cell for table in result.tables.values() for cell in table.get(name, ())]
            sizes = [result.values.get(name, 0.0), *result.ranges.get(name, ()), *cells]
            self.named[name] = (
                (unit, Conversion()) if result.kinds.get(name) == "parameter" else self.of(unit, sizes, name)
            )

    def of(self, unit: str, values: Sequence[Any], name: str = "") -> tuple[str, Conversion]:
        if name in self.named and self.result.units[name] == unit:
            return self.named[name]
        size = max((abs(value) for value in values if is_number(value) and value == value), default=0.0)
        return unit_in_system(unit, self.system, size, name.endswith(("overflow_rate", "underflow_rate")))

    def value(self, name: str, value: Any) -> Any:
        return applied(value, self.named[name][1]) if name in self.named else value

    def balance(self, balance: MassBalance) -> MassBalance:
        unit, change = self.of(balance.unit, list(balance.terms.values()))
        return replace(balance, terms={term: applied(flow, change) for term, flow in balance.terms.items()}, unit=unit)

    def limit(self, limit: LimitOutcome, gain: float) -> LimitOutcome:
        own = limit.unit or self.result.units.get(limit.subject, "")
        name = limit.text if limit.text in self.named else limit.subject
        unit, change = self.of(own, [limit.value, limit.bound], name)
        value, bound = applied(limit.value, change), applied(limit.bound, change)
        return replace(limit, value=value, bound=bound, unit=unit, marginal=limit.marginal * gain / change.factor)

    def labelled(self, label: str, values: Sequence[Any]) -> tuple[str, Conversion]:
        """A label that is a unit, or ends with one in brackets."""
        if found := _LABELLED.fullmatch(label):
            unit, change = self.of(found[2], values, found[1].strip())
            if unit != found[2]:
                return f"{found[1]}({unit})", change
        return self.of(label, values)

    def table(self, table: dict[str, list[Any]]) -> dict[str, list[Any]]:
        shown, free = {}, []
        for heading, cells in table.items():
            if heading in self.named:
                shown[heading] = _converted(cells, self.named[heading][1])
            elif _LABELLED.fullmatch(heading):
                label, change = self.labelled(heading, cells)
                shown[label] = _converted(cells, change)
            else:
                shown[heading] = list(cells)
                free += [heading] * (heading not in _UNCONVERTED and any(map(is_number, cells)))
        for row, own in enumerate(table.get("unit", ())):
            cells, names = [table[heading][row] for heading in free], (column[row] for column in table.values())
            if not any(isinstance(cell, str) and cell for cell in cells):
                name = next((cell for cell in names if isinstance(cell, str) and cell in self.named), "")
                shown["unit"][row], change = self.of(own or "", cells, name)
                for heading, cell in zip(free, cells, strict=True):
                    is_difference = heading in _DIFFERENCES or heading.startswith(DIFFERENCE)
                    shown[heading][row] = _converted([cell], Conversion(change.factor) if is_difference else change)[0]
        return shown

    def chart(self, chart: Chart) -> Chart:
        x_label, along = self.labelled(chart.x_label, [x for curve in chart.curves for x in curve.x])
        y_label, up = self.labelled(chart.y_label, [y for curve in chart.curves for y in curve.y])
        curves = [Curve(c.label, _converted(c.x, along), _converted(c.y, up), c.style) for c in chart.curves]
        return replace(chart, x_label=x_label, y_label=y_label, curves=curves)

    def sentence(self, words: str) -> str:
        """What stands in quotes is the user's own text."""

        def converted(found: re.Match[str]) -> str:
            if found[1] is None:
                return found[0]
            unit, change = self.of(found[2], [number := float(found[1].rstrip("."))])
            return found[0] if unit == found[2] else f"{text(applied(number, change))} {unit}"

        changed = _IN_A_SENTENCE.sub(converted, words)
        return Note(words.code, changed, words.severity) if isinstance(words, Note) else changed


def _converted(cells: Sequence[Any], change: Conversion) -> list[Any]:
    return [applied(cell, change) if is_number(cell) else cell for cell in cells]
