"""The outputs and mass balances of a whole plant."""

from collections.abc import Mapping

import sympy as sp

from eqmodel.equations.functions import Expr, Mean, as_expr, symbol
from eqmodel.equations.system import TRICKLE, Balance, Setting
from eqmodel.flowsheet.assembly import Assembly

_GRAMS_PER_KG = 1000


def add_totals(plant: Assembly, reserved: set[str]) -> None:
    """Define the outputs that every plant has, except those whose names it uses itself."""
    ledger = plant.ledger

    def total(name: str, expr: Expr, unit: str, description: str, **labels: bool) -> Expr:
        if name not in plant.quantities and name not in reserved:
            plant.define(name, expr, unit, description, **labels)
        return symbol(name)

    flows = [Mean(symbol(f"{name}.Q")) for name in ledger.influents]
    levels = [Mean(symbol(f"{name}.TN")) for name in ledger.influents]
    entering = levels[0] if len(levels) == 1 else sum(map(sp.Mul, flows, levels)) / (sum(flows) + TRICKLE)
    removal = 100 * (1 - (Mean(symbol("effluent.TN")) + TRICKLE) / (entering + TRICKLE))
    total("TN_removal", removal, "%", "fall of total nitrogen from influent to effluent")
    total("volume", sp.Add(*(volume for volume, _ in ledger.reactors)), "m3", "volume of all reactors")
    if ledger.aeration_capacity:
        if "aeration_efficiency" not in plant.quantities:
            about = "oxygen transferred into water without any"
            plant.add(
                Setting(name="aeration_efficiency", value=1.8, unit="kg/kWh", description=about, valid=(1e-6, 100))
            )
        energy = sp.Add(*ledger.aeration_capacity) / (_GRAMS_PER_KG * symbol("aeration_efficiency"))
        total("aeration_energy", energy, "kWh/d", "energy for aeration")
    for component in plant.kinetics.tracked:
        if (on_walls := _used(plant, component.name, film=True)) != 0:
            share = 100 * Mean(on_walls) / (Mean(on_walls + _used(plant, component.name, film=False)) + TRICKLE)
            about = f"share of the film in all use of {component.description or component.name}"
            total(f"film_share.{component.name}", share, "%", about)
    if not plant.has_composite("TSS"):
        return

    def kilograms(amounts: list[tuple[Expr, Mapping[str, Expr]]]) -> Expr:
        return sp.Add(*(size * plant.composite("TSS", contents) for size, contents in amounts)) / _GRAMS_PER_KG

    outlets = {name: (stream.flow, stream.concentrations) for name, stream in ledger.outlets.items()}
    solids = total("solids", kilograms(ledger.reactors), "kg", "suspended solids in all reactors")
    leaving = total("solids_leaving", kilograms(list(outlets.values())), "kg/d", "solids in all outlets")
    total("sludge_age", Mean(solids) / (Mean(leaving) + TRICKLE), "d", "solids in the reactors over solids leaving")
    # What enters or grows, and does not leave with the effluent, is wasted or stored.
    formed = {c.name: _formed(plant, c.name) for c in plant.kinetics.tracked}
    gained = kilograms([(1, formed), *((stream.flow, stream.concentrations) for stream in ledger.feeds.values())])
    total("sludge_production", gained - kilograms([outlets["effluent"]]), "kg/d", "solids wasted or accumulated")


def balances(plant: Assembly) -> dict[str, Balance]:
    return {name: _balance(plant, name) for name in plant.kinetics.quantities if name != "charge"}


def _turnover(plant: Assembly, index: int) -> Expr:
    name = f"turnover.{index + 1}"
    if name not in plant.quantities:
        plant.define(name, sp.Add(*plant.ledger.turnover[plant.kinetics.processes[index].name]), shown=False)
    return symbol(name)


def _formed(plant: Assembly, component: str) -> Expr:
    """Grams per day that all reactions make of a component."""
    rows = [index for index, row in enumerate(plant.kinetics.processes) if component in row.stoichiometry]
    return sp.Add(*(plant.coefficient(index, component) * _turnover(plant, index) for index in rows))


def _used(plant: Assembly, component: str, film: bool) -> Expr:
    """Grams per day that the film, or else the suspended biomass, consumes of a component."""
    rows = [
        index
        for index, row in enumerate(plant.kinetics.processes)
        if row.film == film and plant.ledger.turnover[row.name] and plant.kinetics.uses(row, component)
    ]
    return -sp.Add(*(plant.coefficient(index, component) * _turnover(plant, index) for index in rows))


def _balance(plant: Assembly, quantity: str) -> Balance:
    ledger, kinetics = plant.ledger, plant.kinetics
    contents = {c.name: plant.localised(c.content(quantity), {}) for c in kinetics.components}

    def held(amounts: Mapping[str, Expr]) -> Expr:
        return sp.Add(*(contents[name] * amount for name, amount in amounts.items() if contents[name] != 0))

    terms = {name: stream.flow * held(stream.concentrations) for name, stream in ledger.feeds.items()}
    terms |= {name: -stream.flow * held(stream.concentrations) for name, stream in ledger.outlets.items()}
    terms |= {label: sp.Add(*map(held, gains)) for label, gains in ledger.exchanges.items()}
    for component in (c for c in kinetics.components if c.phase == "untracked"):
        terms[component.description or component.name] = -held({component.name: _formed(plant, component.name)})
    residuals = [plant.localised(kinetics.residual(row, quantity), {}) for row in kinetics.processes]
    created = (residual * _turnover(plant, index) for index, residual in enumerate(residuals) if residual != 0)
    terms["created by rows that do not conserve it"] = sp.Add(*created)
    inventory = sp.Add(*(volume * held(amounts) for volume, amounts in ledger.holdups))
    # Naming each term keeps sympy from multiplying the factor into every part of it.
    named = [(label, term) for label, term in terms.items() if as_expr(term) != 0]
    flows = {label: plant.helper(f"balance.{quantity}.{i}", term) for i, (label, term) in enumerate(named, start=1)}
    stored = plant.helper(f"balance.{quantity}.inventory", inventory)
    return Balance({label: flow / _GRAMS_PER_KG for label, flow in flows.items()}, stored / _GRAMS_PER_KG)
