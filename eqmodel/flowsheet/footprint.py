"""The gases that a plant gives off, and its carbon footprint."""

import sympy as sp

from eqmodel.equations.functions import Expr, symbol
from eqmodel.files.schema import Strict
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.compartment import mass_flow_unit
from eqmodel.flowsheet.entries import Value

# Methane that is not fossil, over a century (IPCC 2021).
_METHANE = 27.0


def add_emissions(plant: Assembly) -> Expr:
    """Define what is given off of each gas. Returns the kg of CO2 a day that warm as much.

    What leaves dissolved is counted too, since the receiving water soon gives it off.
    """
    outlets, warming = [plant.stream(name) for name in plant.graph.with_role("outlet")], []
    gases = {c.name: c for chemistry in plant.chemistry_of.values() for c in chemistry.model.tracked if c.henry}
    for key, gas in gases.items():
        dissolved = [stream.load(key) for stream in outlets if key in stream.concentrations]
        total, about = sp.Add(*plant.ledger.stripped[key], *dissolved) / 1000, gas.description or key
        emitted = plant.define(f"emission.{key}", total, mass_flow_unit(gas), f"{about} that is stripped or discharged")
        warming.append(gas.warming * emitted)
    return sp.Add(*warming)


class Footprint(Strict):
    """The CO2 of a kWh of `electricity`, that of a kg of dosed `carbon` as COD, and the share of methane that leaks."""

    electricity: Value = 0.4
    carbon: Value = 0.92
    methane_leak: Value = 0.01

    def add(self, plant: Assembly, process: Expr, energy: Expr) -> None:
        grid = plant.setting("footprint.electricity", self.electricity, "kg/kWh", "CO2 of electricity")
        fossil = plant.setting("footprint.carbon", self.carbon, "-", "CO2 of dosed carbon, for its COD")
        leak = plant.setting(
            "footprint.methane_leak", self.methane_leak, "-", "share of methane that leaks", "fraction"
        )
        doses = [name for name in plant.graph.with_role("dose") if f"{name}.COD" in plant.quantities]
        dosed = sp.Add(*(symbol(f"{name}.Q") * symbol(f"{name}.COD") for name in doses)) / 1000
        parts = {
            "process": (process + _METHANE * leak * sp.Add(*plant.ledger.methane), "the gases given off"),
            "energy": (grid * energy, "the electricity"),
            "chemical": (fossil * dosed, "the dosed carbon"),
        }
        terms = [
            plant.define(f"{key}_footprint", x, "kg/d", f"CO2 equivalent of {what}") for key, (x, what) in parts.items()
        ]
        plant.define("carbon_footprint", sp.Add(*terms), "kg/d", "carbon footprint, as CO2")
