"""The transfer of oxygen into a compartment."""

from dataclasses import dataclass
from typing import Any

from eqmodel.equations.functions import Expr, as_expr, maximum, minimum

# Days in which ideal DO control removes a deviation: one minute.
_DO_RESPONSE = 1 / 1440


@dataclass(frozen=True)
class Aeration:
    """The symbols of a unit's aeration fields."""

    saturation: Expr
    surface: Expr
    air: Expr
    KLa: Expr | None = None
    DO: Expr | None = None
    KLa_max: Expr | None = None

    def transfer(self, name: str, plant: Any, volume: Expr, oxygen: Expr, drift: Expr) -> Expr:
        """Oxygen transferred, in g/(m3 d). `drift` is how the DO would change without any."""
        deficit, KLa = self.saturation - oxygen, self.KLa or 0
        if self.DO is not None:
            # Supplying the demand holds the set-point exactly, and an aerator cannot take oxygen out.
            needed = ((self.DO - oxygen) / _DO_RESPONSE - drift) / maximum(deficit, 1e-3) - self.surface
            KLa = maximum(needed, 0) if self.KLa_max is None else minimum(maximum(needed, 0), self.KLa_max)
        KLa = as_expr(self.air * KLa)
        if KLa != 0:
            if f"{name}.KLa" not in plant.quantities:
                KLa = plant.define(f"{name}.KLa", KLa, "1/d", "oxygen transfer coefficient")
            plant.ledger.aeration_capacity.append(self.saturation * volume * KLa)
        transfer = plant.helper(f"{name}.oxygen_transfer", (KLa + self.surface) * deficit)
        component = str(plant.kinetics.oxygen)
        plant.define(
            f"{name}.gas.{component}", -volume * transfer / 1000, "kg O2/d", "oxygen that is given off", shown=False
        )
        plant.exchange(name, "aeration", {component: volume * transfer})
        return transfer
