"""A hand calculation: named inputs, and formulas that follow from them as far as the inputs reach."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.expressions import Expr, names_in
from eqmodel.equations.parser import parse
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, unknown_name
from eqmodel.files.tables import Table, TableOptions, read_table
from eqmodel.plants.blueprint import flattened


@dataclass(frozen=True)
class Line:
    """An input if it has no `formula`. Only a `signed` one can be given below zero."""

    name: str
    unit: str
    description: str
    formula: str = ""
    signed: bool = False


@cache
def _parsed(formula: str) -> Expr:
    return parse(formula, None, "formula")


def completed(lines: Iterable[Line], known: Mapping[str, float]) -> dict[str, float]:
    """`known`, and every line that follows from it. What is known is not computed again."""
    values = dict(known)
    for line in (line for line in lines if line.formula and line.name not in known):
        expr = _parsed(line.formula)
        if names_in(expr) <= values.keys() and math.isfinite(value := evaluate(expr, values)):
            values[line.name] = value
    return values


def read_given(given: Any, lines: Iterable[Line], place: str) -> dict[str, float]:
    """A user's values in the units of their lines."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{place}: expected names with values, not {type(given).__name__}")
    known, values = {line.name: line for line in lines}, {}
    for name, value in flattened(given or {}).items():
        if name not in known:
            raise unknown_name("name", name, known, place)
        values[name] = to_number(value, known[name].unit, f"{place}, {name}")
        if values[name] < 0 and not known[name].signed:
            raise InputError(f"{place}: {name} ({known[name].description}) cannot be negative, and is {values[name]:g}")
    return values


def read_data(data: Any, wanted: Mapping[str, str], read: Any, location: str | None = None) -> Table:
    """One table, or a list of tables whose quantities are put side by side."""
    joined = Table({}, False, None, [])
    for source in [] if data is None else data if isinstance(data, list | tuple) else [data]:
        if not isinstance(source, str | Path) and not hasattr(source, "columns"):
            raise InputError(f"data: expected a file or a DataFrame, not {source!r:.40}")
        table = read_table(source, wanted, TableOptions.parse(read), location)
        if twice := sorted(table.series.keys() & joined.series.keys()):
            raise InputError(f"data: two tables give {twice[0]}; put its values in one")
        if not table.has_time:
            joined.untimed |= {name: series.values for name, series in table.series.items()}
        elif joined.has_time and table.start != joined.start:
            raise InputError("data: the tables count their times from different days; put them in one")
        else:
            joined.series |= table.series
            joined.untimed |= table.untimed
            joined.has_time, joined.start = True, table.start
        joined.notes += [note for note in table.notes if note.code not in _ROUTINE]
    return joined


# The result shows which values were used, and values without a time are used here.
_ROUTINE = (
    "header-read",
    "unit-assumed",
    "basis-assumed",
    "time-unit-assumed",
    "date-numbers",
    "untimed-values",
    "gaps",
)
