"""Reads an objective, a limit or an output of a study. What there is to say about its units reaches the result."""

from contextlib import suppress
from typing import TYPE_CHECKING

from eqmodel.equations.expressions import Expr, Symbol, momentary
from eqmodel.equations.limit import Limit
from eqmodel.equations.system import Quantity
from eqmodel.errors import InputError
from eqmodel.notes import report
from eqmodel.plants.plant import Setup

if TYPE_CHECKING:
    from eqmodel.equations.formulas import Vocabulary


def read_expression(text: str, setup: Setup, place: str) -> Expr:
    reading = _vocabulary(setup).expression(text, place)
    report(reading.notes)
    return reading.expr


def read_limits(text: str, setup: Setup) -> list[Limit]:
    limits, notes = _vocabulary(setup).limits(text, "limit")
    report(notes)
    return limits


def quantity_of(text: str, setup: Setup, expr: Expr) -> Quantity:
    """What an expression measures. Its unit is "-" where that is not sure.

    An objective from the Pyomo model has only a name as `text`.
    """
    quantities = setup.equations.quantities
    if isinstance(plain := momentary(expr), Symbol) and plain.name in quantities:
        return quantities[plain.name]
    with suppress(InputError):
        return Quantity(name=text, unit=_vocabulary(setup).expression(text, "expression").unit)
    return Quantity(name=text)


def _vocabulary(setup: Setup) -> "Vocabulary":
    """A study without formulas loads no parser."""
    from eqmodel.equations.formulas import Vocabulary

    return Vocabulary(setup.equations.quantities)
