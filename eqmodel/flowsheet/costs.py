"""A plant's energy, and what running it costs."""

from collections.abc import Iterable

import sympy as sp

from eqmodel.equations.functions import Expr, symbol
from eqmodel.equations.units import CURRENCIES, is_unit, measure_of, unit_in
from eqmodel.errors import InputError
from eqmodel.files.schema import Strict
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.totals import carried_solids
from eqmodel.notes import remark


class Costs(Strict):
    """The prices of `energy`, dry `sludge` and `methane`. The energy for `pumping` and `mixing` is near BSM1's."""

    energy: Value | None = None
    sludge: Value | None = None
    methane: Value | None = None
    pumping: Value = 0.005
    mixing: Value = 5.0
    currency: str | None = None

    def currency_among(self, others: Iterable[Value | None]) -> str:
        """The one that is named, or else the first that a price is written in."""
        units = (unit for price in (self.energy, self.sludge, self.methane, *others) if is_unit(unit := unit_in(price)))
        written = (name for unit in units for name, _ in measure_of(unit).powers if name in CURRENCIES)
        return self.currency or next(written, "USD")

    def add(self, plant: Assembly, energy: Expr) -> None:
        if plant.currency not in CURRENCIES:
            raise InputError(f"{plant.plant}, costs.currency: choose from {', '.join(CURRENCIES)}")
        ledger, money = plant.ledger, plant.currency
        parts = {
            "chemical_cost": (sp.Add(*(c for c in ledger.chemicals.values() if c is not None)), "cost of chemicals")
        }
        if self.energy is not None:
            price = plant.setting("costs.energy", self.energy, f"{money}/kWh", "price of energy", "any")
            parts["energy_cost"] = price * energy, "cost of energy"
        if self.sludge is not None:
            price = plant.setting("costs.sludge", self.sludge, f"{money}/t", "price of disposing of dry solids", "any")
            wasted = carried_solids(plant, [name for name in plant.graph.with_role("outlet") if name != "effluent"])
            parts["sludge_cost"] = price * wasted / 1e6, "cost of sludge disposal"
        if self.methane is not None:
            if not ledger.methane:
                raise InputError(f"{plant.plant}, costs.methane: the plant has no digester")
            price = plant.setting("costs.methane", self.methane, f"{money}/kg", "worth of methane", "any")
            parts["methane_cost"] = -price * sp.Add(*ledger.methane), "worth of the methane, as a negative cost"
        terms = [plant.define(name, cost, f"{money}/d", about) for name, (cost, about) in parts.items()]
        plant.define("running_cost", sp.Add(*terms), f"{money}/d", "cost of energy, chemicals and sludge")
        unpriced = [key for key in ("energy", "sludge") if getattr(self, key) is None]
        if unpriced := unpriced + [f"'{name}'" for name, cost in ledger.chemicals.items() if cost is None]:
            text = f"The running cost leaves out what has no price: {', '.join(unpriced)}."
            plant.notes.append(remark("no-price", text))

    def energy_used(self, plant: Assembly) -> Expr:
        lift = plant.setting("costs.pumping", self.pumping, "kWh/m3", "energy to pump a set flow")
        stirring = plant.setting("costs.mixing", self.mixing, "W/m3", "power to mix a tank without air")
        pumped, stirred = sp.Add(*map(symbol, plant.ledger.set_flows)), sp.Add(*plant.ledger.unaerated)
        own = {"pumping_energy": lift * pumped, "mixing_energy": stirring * stirred * 24 / 1000}
        for name in (name for name in own if name not in plant.quantities):
            plant.define(name, own[name], "kWh/d", f"energy for {name.removesuffix('_energy')}")
        names = [name for name in ("aeration_energy", *own) if name in plant.quantities]
        parts = [plant.reading(name, "costs", measure_of("kWh/d")).expr for name in names]
        return plant.define("total_energy", sp.Add(*parts), "kWh/d", "energy for aeration, pumping and mixing")
