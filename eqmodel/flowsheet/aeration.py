"""The transfer of oxygen into a compartment."""

from dataclasses import dataclass, field
from typing import Any, Literal

import sympy as sp

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import Expr, as_expr, maximum, minimum, symbol
from eqmodel.kinetics.entries import Component

# Days in which ideal DO control removes a deviation: one minute.
_DO_RESPONSE = 1 / 1440
# In water, in m2/d: of oxygen, of a small ion, and of an organic solute.
_OXYGEN, _ION, _ORGANIC = 2e-4, 1.7e-4, 1e-4


def diffusivity(plant: Any, component: Component) -> float:
    if component.diffusivity:
        return component.diffusivity
    if component.name == plant.kinetics.oxygen:
        return _OXYGEN
    return _ORGANIC if evaluate(component.content("COD"), plant.kinetics.defaults) > 0 else _ION


def saturation_at(temperature: Expr) -> Expr:
    """Of oxygen in clean water under one atmosphere, in mg/L (Benson and Krause, 1984)."""
    kelvin = temperature + 273.15
    return sp.exp(
        -139.34411 + 1.575701e5 / kelvin - 6.642308e7 / kelvin**2 + 1.2438e10 / kelvin**3 - 8.621949e11 / kelvin**4
    )


def pressure_ratio(elevation: Expr) -> Expr:
    """The standard atmosphere's pressure, over that at sea level."""
    return (1 - 2.25577e-5 * elevation) ** 5.25588


@dataclass(frozen=True, eq=False)
class Aerator:
    """Diffusers, whose `supply` is air in Sm3/h, or surface aerators, whose supply is power in kW.

    One unit of supply gives `effect` m3/d of KLa times volume, and `standard_rate` kg/d in clean water. The lists
    collect, for each compartment, the supply that it asks for, that which would hold its set-point in the long run,
    and the oxygen that it gets.
    """

    unit: str
    supply: Literal["air_flow", "power"]
    effect: Expr
    standard_rate: Expr
    depth: Expr = 0
    asked: list[Expr] = field(default_factory=list)
    needed: list[Expr] = field(default_factory=list)
    transferred: list[Expr] = field(default_factory=list)

    @property
    def delivered_share(self) -> Expr:
        """Of what is asked. The blowers define it."""
        return symbol(f"{self.unit}.delivered_share") if self.supply == "air_flow" else as_expr(1)


@dataclass(frozen=True)
class Aeration:
    """The symbols of a unit's aeration fields. With an `aerator`, `KLa` and `KLa_max` follow from its supply."""

    saturation: Expr
    surface: Expr
    air: Expr
    KLa: Expr | None = None
    DO: Expr | None = None
    KLa_max: Expr | None = None
    aerator: Aerator | None = None

    @property
    def has_air(self) -> bool:
        return self.KLa is not None or self.DO is not None

    def transfer(self, name: str, plant: Any, volume: Expr, oxygen: Expr, drift: Expr) -> Expr:
        """Oxygen transferred, in g/(m3 d). `drift` is how the DO would change without any."""
        deficit, KLa = self.saturation - oxygen, self.KLa or 0
        if self.DO is not None:
            # Supplying the demand holds the set-point exactly, and an aerator cannot take oxygen out.
            KLa = self._possible(((self.DO - oxygen) / _DO_RESPONSE - drift) / maximum(deficit, 1e-3))
        KLa = as_expr(self.air * KLa)
        if aerator := self.aerator:
            KLa = plant.helper(f"{name}.KLa_asked", KLa)
            lasting = KLa if self.DO is None else self.air * self._possible(-drift / (self.saturation - self.DO))
            aerator.asked.append(KLa * volume / aerator.effect)
            aerator.needed.append(lasting * volume / aerator.effect)
            KLa *= aerator.delivered_share
        if KLa != 0:
            if f"{name}.KLa" not in plant.quantities:
                KLa = plant.define(f"{name}.KLa", KLa, "1/d", "oxygen transfer coefficient")
            if aerator:
                aerator.transferred.append(KLa * deficit * volume)
            else:
                plant.ledger.aeration_capacity.append(self.saturation * volume * KLa)
        if any(component.henry for component in plant.kinetics.tracked):
            plant.define(f"{name}.stripping_KLa", KLa, shown=False)
        transfer = plant.helper(f"{name}.oxygen_transfer", (KLa + self.surface) * deficit)
        component = str(plant.kinetics.oxygen)
        plant.define(
            f"{name}.gas.{component}", -volume * transfer / 1000, "kg O2/d", "oxygen that is given off", shown=False
        )
        plant.exchange(name, "aeration", {component: volume * transfer})
        return transfer

    def stripping(self, name: str, plant: Any, volume: Expr, gas: Component) -> Expr:
        """Of a gas that the air lacks, in g/(m3 d). The bubbles of a known air flow fill up as they rise."""
        ratio = (diffusivity(plant, gas) / _OXYGEN) ** 0.5
        coefficient = ratio * symbol(f"{name}.stripping_KLa")
        if self.aerator and self.aerator.supply == "air_flow":
            filling = ratio * self.aerator.effect / (24 * gas.henry)
            coefficient *= (1 - sp.exp(-filling)) / filling
        rate = (coefficient + ratio * self.surface) * symbol(f"{name}.{gas.name}")
        rate = plant.helper(f"{name}.stripping.{gas.name}", rate)
        plant.exchange(name, "stripped gases", {gas.name: -volume * rate})
        plant.ledger.stripped[gas.name].append(volume * rate)
        return rate

    def _possible(self, coefficient: Expr) -> Expr:
        """The aerator's part of a transfer coefficient, as far as it can give it."""
        own = maximum(coefficient - self.surface, 0)
        return own if self.KLa_max is None else minimum(own, self.KLa_max)
