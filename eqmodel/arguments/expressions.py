"""Reads an objective, a limit or an output of a study. What there is to say about its units reaches the result."""

from contextlib import suppress

from eqmodel.equations.formulas import Vocabulary
from eqmodel.equations.functions import Expr
from eqmodel.equations.parser import Limit
from eqmodel.equations.system import momentary
from eqmodel.errors import InputError
from eqmodel.notes import report
from eqmodel.plants.plant import Setup


def read_expression(text: str, setup: Setup, place: str) -> Expr:
    reading = Vocabulary(setup.equations.quantities).expression(text, place)
    report(reading.notes)
    return reading.expr


def read_limits(text: str, setup: Setup) -> list[Limit]:
    limits, notes = Vocabulary(setup.equations.quantities).limits(text, "limit")
    report(notes)
    return limits


def unit_of_expression(text: str, setup: Setup, expr: Expr) -> str:
    """Its unit where that is sure, and otherwise "-". An objective from the Pyomo model has only a name as `text`."""
    quantities = setup.equations.quantities
    if (plain := momentary(expr)).is_Symbol and plain.name in quantities:
        return quantities[plain.name].unit
    with suppress(InputError):
        return Vocabulary(quantities).expression(text, "expression").unit
    return "-"
