"""A result as tables: for pandas, and as CSV for a spreadsheet."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from eqmodel.errors import unknown_name
from eqmodel.record import Record
from eqmodel.report.wording import is_number, limit_unit, standing, with_unit
from eqmodel.text import visible

Columns = dict[str, Any]
_TIME, DATE = "time", "date"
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
    limits = [
        (each.text, each.value, each.bound, standing(each), each.marginal, limit_unit(result, each))
        for each in result.limits
    ]
    found = {
        "values": values,
        "series": {} if result.times is None else {_TIME: result.times, **_dates(result), **result.series},
        "limits": _columns(("limit", "value", "bound", "standing", "marginal", "unit"), limits),
        "balances": _balances(result),
    }
    found = {name: columns for name, columns in found.items() if any(map(len, columns.values()))}
    return found | {f"study {name}" if name in found else name: table for name, table in result.tables.items()}


def _dates(result: Record) -> Columns:
    if result.date is None or result.times is None:
        return {}
    seconds = np.round((result.times - result.times[0]) * 86_400).astype("timedelta64[s]")
    return {DATE: [str(moment).replace("T", " ") for moment in np.datetime64(result.date, "s") + seconds]}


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
    if name == "series" and name not in result.tables and result.date:
        table[DATE] = pd.to_datetime(table[DATE])
    if name not in result.tables and (index := {"values": "name", "series": _TIME}.get(name)):
        table = table.set_index(index)
    table.attrs["units"] = {column: result.units[column] for column in table if column in result.units}
    return table


def headings_of(result: Record, name: str, columns: Columns) -> list[str]:
    """A column that is named after a quantity gets its unit."""
    units = {**result.units, _TIME: "d"} if name == "series" else result.units
    return [with_unit(heading, units.get(heading, "")) for heading in columns]


def csv_files(result: Record) -> dict[str, Iterator[str]]:
    """The text of each table, made as it is read."""
    return {name: _csv(headings_of(result, name, each), list(each.values())) for name, each in sheets(result).items()}


def _csv(headings: list[str], columns: list[Any]) -> Iterator[str]:
    text = _line(headings)
    is_series = bool(columns) and isinstance(columns[0], np.ndarray)
    if not is_series:
        text += "".join(map(_line, zip(*columns, strict=True)))
    # Excel reads UTF-8 only after a byte-order mark.
    yield text if text.isascii() else "\ufeff" + text
    if is_series:
        pattern = ",".join("%.12g" if isinstance(column, np.ndarray) else "%s" for column in columns) + "\n"
        for first in range(0, len(columns[0]), _ROWS_AT_ONCE):
            block = [column[first : first + _ROWS_AT_ONCE] for column in columns]
            rows = zip(*(part.tolist() if isinstance(part, np.ndarray) else part for part in block), strict=True)
            yield re.sub("nan|-?inf", "", "".join(pattern % row for row in rows))


def _line(cells: Any) -> str:
    return ",".join(map(_cell, cells)) + "\n"


def _cell(value: Any) -> str:
    if is_number(value):
        return f"{value:.12g}" if math.isfinite(value) else ""
    if value is None or value == "-":
        return ""
    text = _FORMULA.sub(r"\1'", visible(str(value)))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
