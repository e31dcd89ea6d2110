"""The balances of water, COD, nitrogen and phosphorus over a whole plant."""

from collections import defaultdict
from collections.abc import Mapping

import sympy as sp

from eqmodel.equations.functions import Expr, as_expr, symbol
from eqmodel.equations.system import Balance
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.chemistry import Chemistry
from eqmodel.flowsheet.streams import Stream

GRAMS_PER_KG = 1000


def balances(plant: Assembly) -> dict[str, Balance]:
    held = (name for chemistry in plant.chemistries.values() for name in chemistry.model.quantities)
    return {name: _mass(plant, name) for name in dict.fromkeys(held) if name != "charge"} | {"water": _water(plant)}


def turnover(plant: Assembly, chemistry: Chemistry, index: int) -> Expr:
    """A process's rate times the volume, over the whole plant."""
    name = f"{chemistry.prefix}turnover.{index + 1}"
    if name not in plant.quantities:
        plant.define(name, sp.Add(*plant.ledger.turnover[chemistry, index]), shown=False)
    return symbol(name)


def formed(plant: Assembly, chemistry: Chemistry, component: str) -> Expr:
    """Grams per day that all reactions of a model make of a component."""
    rows = [index for index, row in enumerate(chemistry.model.processes) if component in row.stoichiometry]
    return sp.Add(*(chemistry.coefficient(index, component) * turnover(plant, chemistry, index) for index in rows))


def _boundaries(plant: Assembly) -> list[tuple[str, int, Stream]]:
    """What enters the plant, with the sign 1, and what leaves it."""
    graph = plant.graph
    feeds = [stream for name, inlets in graph.inlets.items() if not inlets for stream in graph.outlets[name]]
    signs = dict.fromkeys(feeds, 1) | dict.fromkeys(graph.with_role("outlet"), -1)
    return [(name, sign, plant.stream(name)) for name, sign in signs.items()]


def _water(plant: Assembly) -> Balance:
    terms: dict[str, Expr] = defaultdict(int)
    for name, sign, stream in _boundaries(plant):
        terms[name] += sign * stream.flow
    for exchange in plant.ledger.exchanges:
        terms[exchange.label] += exchange.water
    held = sp.Add(*(holdup.volume for holdup in plant.ledger.holdups if holdup.is_water))
    return _named(plant, "water", terms, held, "m3/d", 1)


def _mass(plant: Assembly, quantity: str) -> Balance:
    terms: dict[str, Expr] = defaultdict(int)
    for name, sign, stream in _boundaries(plant):
        terms[name] += sign * stream.flow * stream._chemistry.held(quantity, stream.concentrations)
    for exchange in plant.ledger.exchanges:
        if quantity not in exchange.conserves:
            terms[exchange.label] += exchange.chemistry.held(quantity, exchange.gains)
    for chemistry in plant.chemistries.values():
        model = chemistry.model
        for component in model.components:
            if component.phase == "untracked":
                gone = {component.name: formed(plant, chemistry, component.name)}
                terms[component.description or component.name] -= chemistry.held(quantity, gone)
        for index, row in enumerate(model.processes):
            if (residual := chemistry.localised(model.residual(row, quantity))) != 0:
                terms["created by rows that do not conserve it"] += residual * turnover(plant, chemistry, index)
    inventory = sp.Add(*(each.volume * each.chemistry.held(quantity, each.contents) for each in plant.ledger.holdups))
    return _named(plant, quantity, terms, inventory, "kg/d", GRAMS_PER_KG)


def _named(plant: Assembly, quantity: str, terms: Mapping[str, Expr], inventory: Expr, unit: str, per: int) -> Balance:
    """Naming each term keeps sympy from multiplying the factor into every part of it."""
    listed = [(label, term) for label, term in terms.items() if as_expr(term) != 0]
    flows = {label: plant.helper(f"balance.{quantity}.{i}", term) / per for i, (label, term) in enumerate(listed, 1)}
    return Balance(flows, plant.helper(f"balance.{quantity}.inventory", inventory) / per, unit)
