"""A result as tables: for pandas, and as CSV for a spreadsheet."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from eqmodel.errors import unknown_name
from eqmodel.record import Record
from eqmodel.report.wording import is_number, standing, with_unit
from eqmodel.text import visible

Columns = dict[str, Any]
_TIME = "time"
_ROWS_AT_ONCE = 2000
# A spreadsheet may also split at a semicolon or tab, whatever the quotes.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@\uff1d\uff0b\uff0d\uff20])")


def sheets(result: Record) -> dict[str, Columns]:
    """Every table that has rows, the study's own included."""
    names = list(result.values)
    values: Columns = {
        "name": names,
        "value": list(result.values.values()),
        "unit": [result.units.get(name, "") for name in names],
    }
    if result.ranges:
        spans = [result.ranges.get(name, (value, value)) for name, value in result.values.items()]
        values |= {"lowest": [span[0] for span in spans], "highest": [span[1] for span in spans]}
    values["kind"] = ["varied" if name in result.varied else result.kinds.get(name, "output") for name in names]
    values["description"] = [result.descriptions.get(name, "") for name in names]
    limits = [(each.text, each.value, each.bound, standing(each), each.marginal) for each in result.limits]
    found = {
        "values": values,
        "series": {} if result.times is None else {_TIME: result.times, **result.series},
        "limits": _columns(("limit", "value", "bound", "standing", "marginal"), limits),
        "balances": _balances(result),
    }
    found = {name: columns for name, columns in found.items() if any(map(len, columns.values()))}
    return found | {f"study {name}" if name in found else name: table for name, table in result.tables.items()}


def _balances(result: Record) -> Columns:
    """A row for each term, with a column of inflows for each unit."""
    rows = [(name, balance, term) for name, balance in result.balances.items() for term in balance.terms]
    columns: Columns = {"quantity": [name for name, _, _ in rows], "term": [term for _, _, term in rows]}
    for unit in dict.fromkeys(balance.unit for balance in result.balances.values()):
        columns[f"inflow ({unit})"] = [each.terms[term] if each.unit == unit else None for _, each, term in rows]
    return columns


def _columns(headings: tuple[str, ...], rows: list[Any]) -> Columns:
    return {heading: [row[index] for row in rows] for index, heading in enumerate(headings)}


def frame(result: Record, name: str) -> Any:
    import pandas as pd

    tables = sheets(result)
    if name not in tables:
        raise unknown_name("table", str(name), tables, f"result of {result.plant}")
    table = pd.DataFrame(tables[name])
    if name not in result.tables and (index := {"values": "name", "series": _TIME}.get(name)):
        table = table.set_index(index)
    table.attrs["units"] = {column: result.units[column] for column in table if column in result.units}
    return table


def csv_files(result: Record) -> dict[str, Iterator[str]]:
    """The text of each table, made as it is read. A column that is named after a quantity gets its unit."""
    files = {}
    for name, columns in sheets(result).items():
        units = {**result.units, _TIME: "d"} if name == "series" else result.units
        files[name] = _csv([with_unit(heading, units.get(heading, "")) for heading in columns], list(columns.values()))
    return files


def _csv(headings: list[str], columns: list[Any]) -> Iterator[str]:
    text = _line(headings)
    numeric = all(isinstance(column, np.ndarray) and column.dtype == float for column in columns)
    if not numeric:
        text += "".join(map(_line, zip(*columns, strict=True)))
    # Excel reads UTF-8 only after a byte-order mark.
    yield text if text.isascii() else "\ufeff" + text
    if numeric and columns:
        pattern = ",".join(["%.12g"] * len(columns)) + "\n"
        for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
            block = np.column_stack([column[first : first + _ROWS_AT_ONCE] for column in columns])
            yield re.sub("nan|-?inf", "", "".join(pattern % tuple(row) for row in block.tolist()))


def _line(cells: Any) -> str:
    return ",".join(map(_cell, cells)) + "\n"


def _cell(value: Any) -> str:
    if is_number(value):
        return f"{value:.12g}" if math.isfinite(value) else ""
    if value is None or value == "-":
        return ""
    text = _FORMULA.sub(r"\1'", visible(str(value)))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
