"""Puts definitions in an order in which they can be evaluated."""

from collections.abc import Mapping
from graphlib import TopologicalSorter

from eqmodel.equations.expressions import AnyExpr, names_in
from eqmodel.equations.system import EquationSet


def evaluation_order(equations: EquationSet) -> list[str]:
    return in_order({definition.name: definition.expr for definition in equations.definitions})


def in_order(exprs: Mapping[str, AnyExpr]) -> list[str]:
    """Each name after those that its expression uses. A loop raises graphlib's CycleError."""
    graph = {name: sorted(used for used in names_in(expr) if used in exprs) for name, expr in exprs.items()}
    return list(TopologicalSorter(graph).static_order())
