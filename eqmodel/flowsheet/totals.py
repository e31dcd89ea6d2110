"""The outputs that every plant has."""

from collections.abc import Collection, Mapping

import sympy as sp

from eqmodel.equations.functions import Expr, Mean, symbol
from eqmodel.equations.system import TRICKLE
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.balances import GRAMS_PER_KG, formed, turnover
from eqmodel.flowsheet.chemistry import Chemistry


def add_totals(plant: Assembly, reserved: Collection[str]) -> None:
    """Define them, except those whose names the plant uses itself."""

    def total(name: str, expr: Expr, unit: str, description: str) -> None:
        if name not in plant.quantities and name not in reserved:
            plant.define(name, expr, unit, description)

    ledger, graph = plant.ledger, plant.graph
    influents = graph.with_role("influent")
    if influents and all(f"{name}.TN" in plant.quantities for name in (*influents, "effluent")):
        total("TN_removal", _removal(influents), "%", "fall of total nitrogen from influent to effluent")
    total("volume", sp.Add(*(holdup.volume for holdup in ledger.reactors)), "m3", "volume of all reactors")
    if ledger.methane:
        total("methane", sp.Add(*ledger.methane), "kg/d", "methane in the biogas")
    if ledger.aeration_capacity or ledger.aeration_power:
        energy = 24 * sp.Add(*ledger.aeration_power)
        if ledger.aeration_capacity:
            about = "oxygen transferred into water without any"
            efficiency = plant.shared_setting("aeration_efficiency", 1.8, "kg/kWh", about, (1e-6, 100))
            energy += sp.Add(*ledger.aeration_capacity) / (GRAMS_PER_KG * efficiency)
        total("aeration_energy", energy, "kWh/d", "energy for aeration")
    for chemistry in plant.chemistries.values():
        for component in chemistry.model.tracked:
            if (on_walls := _used(plant, chemistry, component.name, film=True)) != 0:
                in_all = on_walls + _used(plant, chemistry, component.name, film=False)
                about = f"share of the film in all use of {component.description or component.name}"
                share = 100 * Mean(on_walls) / (Mean(in_all) + TRICKLE)
                total(f"{chemistry.prefix}film_share.{component.name}", share, "%", about)
    if not all(chemistry.carrier.has_composite("TSS") for chemistry in plant.chemistry_of.values()):
        return
    in_reactors = sp.Add(*(each.volume * _solids(each.chemistry, each.contents) for each in ledger.reactors))
    total("solids", in_reactors / GRAMS_PER_KG, "kg", "suspended solids in all reactors")
    if not influents:
        return
    total(
        "solids_leaving",
        carried_solids(plant, graph.with_role("outlet")) / GRAMS_PER_KG,
        "kg/d",
        "solids in all outlets",
    )
    # What enters or grows, and does not leave with the effluent, is wasted or stored.
    gained = carried_solids(
        plant, [s for name, inlets in graph.inlets.items() if not inlets for s in graph.outlets[name]]
    )
    for chemistry in plant.chemistries.values():
        if chemistry in plant.chemistry_of.values():
            gained += _solids(chemistry, {c.name: formed(plant, chemistry, c.name) for c in chemistry.model.tracked})
    gained += sp.Add(*(_solids(each.chemistry, each.gains) for each in ledger.exchanges if not each.is_stored))
    production = (gained - carried_solids(plant, ["effluent"])) / GRAMS_PER_KG
    total("sludge_production", production, "kg/d", "solids wasted or accumulated")


def _removal(influents: Collection[str]) -> Expr:
    flows = [Mean(symbol(f"{name}.Q")) for name in influents]
    levels = [Mean(symbol(f"{name}.TN")) for name in influents]
    entering = levels[0] if len(levels) == 1 else sum(map(sp.Mul, flows, levels)) / (sum(flows) + TRICKLE)
    return 100 * (1 - (Mean(symbol("effluent.TN")) + TRICKLE) / (entering + TRICKLE))


def _solids(chemistry: Chemistry, amounts: Mapping[str, Expr]) -> Expr:
    return chemistry.carrier.composite("TSS", {c.name: amounts.get(c.name, 0) for c in chemistry.model.tracked})


def carried_solids(plant: Assembly, streams: Collection[str]) -> Expr:
    return sp.Add(*(stream.flow * stream.composite("TSS") for stream in map(plant.stream, streams)))


def _used(plant: Assembly, chemistry: Chemistry, component: str, film: bool) -> Expr:
    """Grams per day that the film, or else the suspended biomass, consumes of a component."""
    model = chemistry.model
    rows = [
        index
        for index, row in enumerate(model.processes)
        if row.film == film and plant.ledger.turnover[chemistry, index] and model.uses(row, component)
    ]
    return -sp.Add(*(chemistry.coefficient(index, component) * turnover(plant, chemistry, index) for index in rows))
