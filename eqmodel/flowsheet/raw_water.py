"""Which water is raw. A composite such as BOD5 has another formula there, and a blend lies between the two."""

import sympy as sp

from eqmodel.equations.functions import Expr, symbol
from eqmodel.equations.system import TRICKLE
from eqmodel.flowsheet.assembly import Assembly


def add_raw_shares(plant: Assembly) -> None:
    """Water is raw until it has passed a reactor."""
    graph = plant.graph
    reactors = {holdup.unit for holdup in plant.ledger.reactors}.union(graph.with_role("digester"))
    after_reactors = {stream for name in reactors for stream in graph.outlets[name]}
    with_raw = (
        graph.downstream((name for name, inlets in graph.inlets.items() if not inlets), after_reactors) - reactors
    )
    with_treated = graph.downstream(reactors)
    while waiting := [name for name in plant.raw_shares if name not in plant.quantities]:
        for name in waiting:
            unit, composite = plant.raw_shares[name]
            is_blend = unit in with_raw and unit in with_treated
            plant.define(name, _blended(plant, unit, composite) if is_blend else int(unit in with_raw), shown=False)


def _blended(plant: Assembly, unit: str, composite: str) -> Expr:
    """The share with which the composite's load is the sum of those that enter."""
    weights, shares = [], []
    for inlet in plant.graph.inlets[unit]:
        stream = plant.stream(inlet)
        chemistry = stream._chemistry
        if chemistry.has_composite(composite):
            raw = chemistry.composite(composite, stream.concentrations, raw=True)
            weights.append(symbol(f"{inlet}.Q") * (raw - stream.composite(composite)))
        else:
            weights.append(stream.flow)
        shares.append(plant.raw_share(plant.graph.origin[inlet], composite))
    if len(shares) == 1:
        return shares[0]
    return sp.Add(*map(sp.Mul, weights, shares)) / (sp.Add(*weights) + TRICKLE)
