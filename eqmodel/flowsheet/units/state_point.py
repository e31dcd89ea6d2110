"""How near a clarifier is to its capacity, by the state point on its flux curve."""

import sympy as sp

from eqmodel.equations.functions import Expr, maximum
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.streams import Stream

# Daigger's (1995) correlation for Vesilind's constants: v0 in m/d, and k in L/g from the SVI in mL/g.
_VELOCITY, _LEAST_HINDRANCE, _HINDRANCE = 155.9, 0.1646, 0.001586


def add_state_point(
    name: str, plant: Assembly, feed: Stream, underflow: Expr, area: Expr, index: Expr, peaking: Expr
) -> None:
    """`index` is the SVI, and `peaking` a factor on the overflow."""

    def output(key: str, expr: Expr, unit: str, about: str) -> Expr:
        return plant.define(f"{name}.{key}", expr, unit, about)

    velocity = output("vesilind_v0", _VELOCITY, "m/d", "settling velocity at no solids, for the state point")
    hindrance = output(
        "vesilind_k", _LEAST_HINDRANCE + _HINDRANCE * index, "L/g", "hindered settling constant, from the SVI"
    )
    solids = output("feed_TSS", feed.composite("TSS"), "mg/L", "solids in the feed") / 1000
    rising = output("overflow_rate", peaking * (feed.flow - underflow) / area, "m/d", "surface overflow rate")
    sinking = output("underflow_rate", underflow / area, "m/d", "underflow over the area")
    applied = output("solids_loading", (rising + sinking) * solids, "kg/(m2 d)", "solids loading rate")
    # A feed that is thicker than the limiting layer has only to pass its own concentration.
    layer = plant.helper(
        f"{name}.limiting_layer", maximum(_limiting(name, plant, sinking / velocity), hindrance * solids)
    )
    flux = output(
        "limiting_flux", layer / hindrance * (velocity * sp.exp(-layer) + sinking), "kg/(m2 d)", "limiting solids flux"
    )
    clarifying = 100 * rising / (velocity * sp.exp(-hindrance * solids))
    clarifying = output("clarification_load", clarifying, "%", "overflow rate, of the settling velocity")
    thickening = output("thickening_load", 100 * applied / flux, "%", "solids loading, of the limiting flux")
    load = output("load", maximum(clarifying, thickening), "%", "the higher of the clarification and thickening loads")
    message = f"the clarifier '{name}' is overloaded: its state point lies beyond the flux curve"
    plant.warn_unless(100.01 - load, message, "state-point-exceeded")


def _limiting(name: str, plant: Assembly, ratio: Expr) -> Expr:
    """The k X at which the total flux has its local minimum. With z = k X - 1, z - ln z = 1 + s there.

    The flux is flat at its minimum, so after one Newton step from the series in s it is right to seven digits.
    """
    s = plant.helper(f"{name}.flux_margin", maximum(-sp.log(ratio) - 2, 1e-6))
    z = plant.helper(f"{name}.flux_root", 1 + sp.sqrt(2 * s) + 2 * s / 3)
    return 1 + z - (z - sp.log(z) - 1 - s) / (1 - 1 / z)
