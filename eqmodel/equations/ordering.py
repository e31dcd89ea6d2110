"""Puts definitions in an order in which they can be evaluated, and opens the loops among them."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import sympy as sp

from eqmodel.equations.functions import Expr, as_expr, names_in, symbol
from eqmodel.equations.system import Definition, EquationSet, Quantity, Unknown, momentary
from eqmodel.errors import InputError


def without_loops(equations: EquationSet) -> EquationSet:
    """A linear loop, such as the flows round a recycle, is solved here. Any other gets an algebraic unknown."""
    exprs = {definition.name: definition.expr for definition in equations.definitions}
    changed: dict[str, Quantity] = {}
    while True:
        try:
            _sorted(exprs)
            return equations.replacing(changed.values())
        except CycleError as error:
            loop = error.args[1][:-1]
        # Each name in the loop is used by the next, so substituting along it leaves one equation in one name.
        name, closed = loop[0], symbol(loop[0])
        for link in [*loop[1:], name]:
            previous = loop[loop.index(link) - 1]
            closed = as_expr(momentary(exprs[link]).xreplace({symbol(previous): closed}))
        quantity = equations.quantities[name]
        assert isinstance(quantity, Definition)
        if (solved := _solved(closed, name, loop, equations.name)) is not None:
            exprs[name] = solved
            changed[name] = replace(quantity, expr=solved)
        else:
            changed[name] = Unknown(
                name=name,
                unit=quantity.unit,
                description=quantity.description,
                weight=quantity.weight,
                shown=quantity.shown,
                species=quantity.species,
                residual=momentary(exprs.pop(name)) - symbol(name),
                nonnegative=False,
            )


def evaluation_order(equations: EquationSet) -> list[str]:
    return _sorted({definition.name: definition.expr for definition in equations.definitions})


def _sorted(exprs: Mapping[str, Expr]) -> list[str]:
    graph = {name: sorted(used for used in names_in(expr) if used in exprs) for name, expr in exprs.items()}
    return list(TopologicalSorter(graph).static_order())


def _solved(closed: Expr, name: str, loop: list[str], plant: str) -> Expr | None:
    """The solution of name = closed, if that is linear."""
    variable = symbol(name)
    if any(call.has(variable) for call in closed.atoms(sp.Function)):
        return None
    gain = closed.diff(variable)
    if gain.has(variable):
        return None
    if sp.expand(1 - gain).is_zero:
        raise InputError(
            f"{plant}: one degree of freedom too many: nothing determines the loop {' -> '.join(loop)}. "
            "If these are streams, give the flow of one, or the fraction that leaves the loop"
        )
    return as_expr(closed.xreplace({variable: 0})) / (1 - gain)
