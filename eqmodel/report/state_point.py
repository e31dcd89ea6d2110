"""The state point diagram of each clarifier that is rated."""

from collections.abc import Iterator

import numpy as np

from eqmodel.equations.units import convert
from eqmodel.record import Chart, Curve, Record

_UNITS = {"vesilind_v0": "m/d", "vesilind_k": "L/g", "feed_TSS": "g/L", "overflow_rate": "m/d", "underflow_rate": "m/d"}


def state_points(result: Record) -> Iterator[Chart]:
    """At the means of a run. The clarifier holds while the point and the underflow line stay below the curve."""
    for unit in result.topology.with_role("settler"):
        if f"{unit.name}.limiting_flux" not in result:
            continue
        names = (f"{unit.name}.{key}" for key in _UNITS)
        velocity, hindrance, feed, rising, sinking = (
            convert(result[name], result.units[name], wanted)
            for name, wanted in zip(names, _UNITS.values(), strict=True)
        )
        applied, shown = (rising + sinking) * feed, result.units[f"{unit.name}.limiting_flux"]
        solids = np.linspace(0, max(6 / hindrance, 1.1 * applied / sinking), 200)
        lines = {
            "settling flux": (solids, velocity * solids * np.exp(-hindrance * solids), "line"),
            "overflow": (np.array([0, 1.6 * feed]), np.array([0, 1.6 * feed * rising]), "line"),
            "underflow": (np.array([0, applied / sinking]), np.array([applied, 0]), "line"),
            "state point": (np.array([feed]), np.array([feed * rising]), "points"),
        }
        curves = [
            Curve(label, x.tolist(), convert(y, "kg/(m2 d)", shown).tolist(), style)
            for label, (x, y, style) in lines.items()
        ]
        yield Chart(f"State point of {unit.name}", "solids (g/L)", shown, curves)
