"""Opens the loops among definitions, in sympy."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError

import sympy as sp

from eqmodel.deadline import checkpoint
from eqmodel.equations.functions import Expr, as_expr, momentary, names_in, symbol
from eqmodel.equations.ordering import in_order
from eqmodel.equations.system import Definition, EquationSet, Quantity, Unknown
from eqmodel.errors import InputError

# Solving one loop can close another. A name that keeps coming back gets an algebraic unknown.
_MOST_ROUNDS = 8


def without_loops(equations: EquationSet) -> EquationSet:
    return equations.replacing(loop_openers(equations))


def loop_openers(equations: EquationSet) -> list[Quantity]:
    """What must replace some definitions so that no loop is left.

    A linear loop, such as the flows round a recycle, is solved here. Any other gets an algebraic unknown.
    """
    exprs = {definition.name: definition.expr for definition in equations.definitions}
    changed: dict[str, Quantity] = {}
    rounds = Counter[str]()
    while True:
        checkpoint()
        try:
            in_order(exprs)
            return list(changed.values())
        except CycleError as error:
            loop = _innermost(error.args[1][:-1], exprs)
        # Each name in the loop is used by the next, so substituting along it leaves one equation in one name.
        name, closed = loop[0], symbol(loop[0])
        for link in [*loop[1:], name]:
            previous = loop[loop.index(link) - 1]
            closed = as_expr(momentary(exprs[link]).xreplace({symbol(previous): closed}))
        quantity = equations.quantities[name]
        assert isinstance(quantity, Definition)
        rounds[name] += 1
        if rounds[name] <= _MOST_ROUNDS and (solved := _solved(closed, name, loop, equations.name)) is not None:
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


def _innermost(loop: list[str], exprs: Mapping[str, Expr]) -> list[str]:
    """A part of the loop that is a loop itself, and in which no name but the first uses itself or a later one."""
    for place, name in enumerate(loop[1:], start=1):
        used = names_in(exprs[name])
        if later := [end for end in range(place, len(loop)) if loop[end] in used]:
            return _innermost(loop[place : later[0] + 1], exprs)
    return loop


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
