"""Blowers, and what each aerator is supplied with."""

from typing import ClassVar, Literal

import sympy as sp

from eqmodel.equations.functions import Expr, as_expr, maximum
from eqmodel.errors import InputError, unknown_name
from eqmodel.flowsheet.aeration import Aerator, pressure_ratio
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.unit import Inlets, Unit
from eqmodel.topology import Role

# Of air: kg in a standard m3, kJ/(kg K), and the exponent of adiabatic compression.
_DENSITY, _HEAT_CAPACITY, _EXPONENT = 1.204, 1.005, 0.286
# In kPa.
_ATMOSPHERE, _A_METRE_OF_WATER = 101.325, 9.81


class Blower(Unit):
    """The blowers on one air main. They work against the deepest diffusers that they serve.

    Diffusers that no blower serves share one named "blower", with the defaults.

    Parameters
    ----------
    serves
        The units whose diffusers they supply. By default all that no other blower serves.
    capacity
        The most air that they deliver, in Sm3/h (at 20 C and one atmosphere). Beyond it every tank gets the same
        share of what it asks for. ``NAME.load`` is the air that is needed, in percent of it.
    peaking
        A factor on that load, for a peak that the run does not have.
    efficiency
        From the electric power to that of adiabatic compression.
    losses
        The pressure lost in pipes and diffusers, in kPa.
    inlet_temperature
        Of the air, in degrees Celsius.

    Examples
    --------
    >>> tank = {"diffuser_depth": "4.5 m", "SOTE": "6 %/m"}
    >>> plant = eq.Plant(base="mle", units={"aerobic": tank, "blowers": eq.Blower(capacity="8000 scfm")})
    >>> eq.steady(plant)["blowers.load"] < 100
    True
    """

    role: ClassVar[Role] = "equipment"
    type: Literal["blower"] = "blower"
    serves: Inlets | None = None
    capacity: Value | None = None
    peaking: Value | None = None
    efficiency: Value = 0.7
    losses: Value = 10.0
    inlet_temperature: Value = 20.0

    def streams(self, name: str) -> list[str]:
        return []

    def build(self, name: str, plant: Assembly) -> None:
        aerators = self._served(name, plant)
        asked = plant.helper(f"{name}.asked", sp.Add(*(air for each in aerators for air in each.asked)))
        share = self._share(name, plant, asked, aerators)
        for aerator in aerators:
            plant.define(aerator.delivered_share.name, share, shown=False)
        air = plant.define(f"{name}.air_flow", share * asked, "Sm3/h", "air delivered")
        efficiency = plant.setting(f"{name}.efficiency", self.efficiency, "-", "efficiency", "fraction")
        losses = plant.setting(f"{name}.losses", self.losses, "kPa", "pressure lost in pipes and diffusers")
        inlet = plant.setting(f"{name}.inlet_temperature", self.inlet_temperature, "C", "temperature of the air", "any")
        head = _A_METRE_OF_WATER * maximum(*(each.depth for each in aerators)) + losses
        ratio = 1 + plant.define(f"{name}.pressure", head, "kPa", "pressure over the atmosphere's") / (
            _ATMOSPHERE * pressure_ratio(plant.elevation())
        )
        work = _HEAT_CAPACITY * (inlet + 273.15) * (ratio**_EXPONENT - 1) / efficiency
        plant.ledger.aeration_power.append(plant.define(f"{name}.power", _DENSITY * air / 3600 * work, "kW", "power"))

    def _served(self, name: str, plant: Assembly) -> list[Aerator]:
        diffused, place = {a.unit: a for a in plant.ledger.aerators if a.supply == "air_flow"}, f"{plant.plant}, {name}"
        free = unserved(plant)
        for unit in self.serves or ():
            if unit not in diffused:
                raise unknown_name("unit with diffusers", unit, diffused, f"{place}.serves")
            if unit not in free:
                raise InputError(f"{place}.serves: another blower serves '{unit}'")
        if not (served := [diffused[unit] for unit in dict.fromkeys(self.serves or free)]):
            raise InputError(f"{place}: there are no diffusers for it to serve; give a tank a diffuser_depth")
        return served

    def _share(self, name: str, plant: Assembly, asked: Expr, aerators: list[Aerator]) -> Expr:
        if self.capacity is None:
            if self.peaking is not None:
                raise InputError(f"{plant.plant}, {name}.peaking: it is a factor on the load, which needs a capacity")
            return as_expr(1)
        capacity = plant.setting(f"{name}.capacity", self.capacity, "Sm3/h", "most air that is delivered", "positive")
        peaking = plant.setting(
            f"{name}.peaking", self.peaking or 1.0, "-", "peak air flow over the present", "positive"
        )
        needed = sp.Add(*(air for each in aerators for air in each.needed))
        load = plant.define(f"{name}.load", 100 * peaking * needed / capacity, "%", "air needed, of the capacity")
        plant.warn_unless(100.01 - load, f"'{name}' cannot deliver the air that is needed", "blower-overloaded")
        return plant.helper(f"{name}.share", 1 / maximum(asked / capacity, 1))


def unserved(plant: Assembly) -> list[str]:
    diffused = (each for each in plant.ledger.aerators if each.supply == "air_flow")
    return [each.unit for each in diffused if each.delivered_share.name not in plant.quantities]


def add_supplies(plant: Assembly) -> None:
    """Once the plant's own blowers are built."""
    if waiting := unserved(plant):
        if "blower" in plant.graph.units:
            raise InputError(f"{plant.plant}, {waiting[0]}: no blower serves its diffusers")
        Blower().build("blower", plant)
    for aerator in plant.ledger.aerators:
        name, supply = aerator.unit, sp.Add(*aerator.asked) * aerator.delivered_share
        unit, about = ("kW", "aerator power") if aerator.supply == "power" else ("Sm3/h", "air flow")
        if f"{name}.{aerator.supply}" not in plant.quantities:
            supply = plant.define(f"{name}.{aerator.supply}", supply, unit, about)
        plant.define(f"{name}.SOTR", aerator.standard_rate * supply, "kg O2/d", "standard oxygen transfer rate")
        plant.define(f"{name}.OTR", sp.Add(*aerator.transferred) / 1000, "kg O2/d", "oxygen transferred by the aerator")
        if aerator.supply == "power":
            plant.ledger.aeration_power.append(supply)
