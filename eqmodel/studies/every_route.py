"""One study on every route to IPOPT, side by side."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from eqmodel.errors import InputError, SolveError, with_context
from eqmodel.notes import remark
from eqmodel.numerics.nlp import routes, scaling, usage
from eqmodel.results.result import Result

_R = TypeVar("_R", bound=Result)
_COLUMNS = ("route", "status", "solves", "iterations", "seconds", "deviation", "largest in")


def on_every_route(study: Callable[[str], _R]) -> _R:
    """The result of the first route that solves it, with the table "solvers"."""
    rows: list[dict[str, Any]] = []
    results: list[_R] = []
    failures: dict[str, InputError | SolveError] = {}
    for route in routes.HOW_TO_GET:
        row: dict[str, Any] = {"route": route, "status": "not installed"}
        rows.append(row)
        if routes.location(route) is None:
            continue
        # The time of an import is not the solver's. The study names a route that does not load.
        with suppress(InputError):
            routes.load(route)
        began = time.perf_counter()
        with usage.using(is_wanted=True) as used:
            try:
                results.append(study(route))
            except (InputError, SolveError) as error:
                row["status"], failures[route] = str(getattr(error, "status", "bad input")), error
            else:
                row |= {"status": "solved", **_deviation(results[-1], results[0])}
        row |= {"solves": used.solves, "iterations": used.iterations, "seconds": time.perf_counter() - began}
    if not results:
        first = next(iter(failures.values()))
        differing = [f"On {route}: {error}" for route, error in failures.items() if str(error) != str(first)]
        raise with_context(first, advice=" ".join(differing))
    result = results[0]
    result.tables = {"solvers": {key: [row.get(key) for row in rows] for key in _COLUMNS}, **result.tables}
    result.add_notes(remark("route-failed", f"On {route}: {error}") for route, error in failures.items())
    result.inputs["solver"] = routes.ALL
    return result


def _deviation(result: Result, reference: Result) -> dict[str, Any]:
    """The largest relative difference in any value or cell. A concentration below 1 mg/L counts as that large."""
    found, largest = dict(_numbers(result)), (0.0, "")
    for (name, row), wanted in _numbers(reference):
        size = max(abs(wanted), scaling.least_output_scale(reference.units.get(name, "-")), scaling.ZERO)
        if (difference := abs(found.get((name, row), math.nan) - wanted) / size) > largest[0]:
            largest = difference, name
    return {"deviation": largest[0], "largest in": largest[1]}


def _numbers(result: Result) -> Iterator[tuple[tuple[str, Any], float]]:
    yield from (((name, None), value) for name, value in result.values.items())
    for table, columns in result.tables.items():
        for heading, cells in columns.items():
            yield from (((heading, (table, row)), cell) for row, cell in enumerate(cells) if isinstance(cell, float))
