"""The charts of a sweep, drawn from its tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from eqmodel.equations.expressions import Number
from eqmodel.record import Chart, Curve
from eqmodel.report.wording import text, with_unit
from eqmodel.results.result import Result
from eqmodel.studies.sweep.job import PointSolver

PROBABILITY, ALL_LIMITS = "probability", "all limits"
_MOST_OUTPUTS, _MOST_CURVES, _MOST_STEPS = 12, 8, 400
# Up to this many points are marked on a line.
_MARKED = 25


def charts(
    result: Result, solve: PointSolver, axes: Mapping[str, Sequence[float]], percentiles: Sequence[str]
) -> Iterator[Chart]:
    # The longest axis runs across, and the others give a curve each.
    across, *others = sorted(axes, key=lambda name: -len(axes[name])) or [""]
    tables = {name: {h: np.array(c, dtype=object) for h, c in table.items()} for name, table in result.tables.items()}

    def chart(title: str, name: str, curves: list[Curve], bounds: Mapping[str, float]) -> Chart:
        span = [min(axes[across]), max(axes[across])]
        curves += [Curve(label, span, [bound] * 2, "limit") for label, bound in bounds.items()]
        return Chart(title, with_unit(across, result.units[across]), with_unit(name, result.units[name]), curves)

    for name, expr in list(solve.outputs.items())[:_MOST_OUTPUTS]:
        bounds = {
            each.text: float(each.right)
            for each in solve.limits
            if each.left == expr and isinstance(each.right, Number)
        }
        if not axes:
            yield _cumulative(result, name, bounds)
        elif "percentiles" in tables:
            rows = _rows_of(tables["percentiles"], "output", name)
            shown = percentiles if not others else [percentiles[-1]]
            curves = [curve for heading in shown for curve in _curves(rows, across, others, heading, heading)]
            yield chart(f"Percentiles of {name}", name, curves, bounds)
        else:
            yield chart(name, name, list(_curves(tables["points"], across, others, name)), bounds)
    if axes and (table := tables.get("probabilities")):
        limits = list(dict.fromkeys(table["limit"]))[-1 if others else -_MOST_CURVES :]
        curves = [
            c for each in limits for c in _curves(_rows_of(table, "limit", each), across, others, PROBABILITY, each)
        ]
        yield chart("Probability of meeting the limits", PROBABILITY, curves, {})


def _rows_of(table: Mapping[str, np.ndarray], heading: str, cell: Any) -> dict[str, np.ndarray]:
    chosen = table[heading] == cell
    return {key: column[chosen] for key, column in table.items()}


def _curves(
    table: Mapping[str, np.ndarray], across: str, others: Sequence[str], heading: str, title: str = ""
) -> Iterator[Curve]:
    groups: dict[tuple[float, ...], list[int]] = {}
    for row in np.argsort(table[across], kind="stable"):
        groups.setdefault(tuple(table[name][row] for name in others), []).append(row)
    keys = sorted(groups)
    for place in np.linspace(0, len(keys) - 1, min(len(keys), _MOST_CURVES)).round().astype(int):
        held = (f"{name} = {text(value)}" for name, value in zip(others, keys[place], strict=True))
        label, rows = ", ".join(filter(None, (*held, title))), groups[keys[place]]
        x, y = (table[name][rows].astype(float).tolist() for name in (across, heading))
        yield Curve(label, x, y, "line")
        if len(x) <= _MARKED:
            yield Curve(label, x, y, "points")


def _cumulative(result: Result, name: str, bounds: Mapping[str, float]) -> Chart:
    known = np.sort([value for value in result.tables["points"][name] if value is not None])
    kept = np.linspace(0, len(known) - 1, min(len(known), _MOST_STEPS)).round().astype(int)
    curves = [Curve("", known[kept].tolist(), (100 * (kept + 1) / max(len(known), 1)).tolist(), "steps")]
    curves += [Curve(label, [bound] * 2, [0, 100], "limit") for label, bound in bounds.items()]
    return Chart(f"Distribution of {name}", with_unit(name, result.units[name]), "samples at or below (%)", curves)
