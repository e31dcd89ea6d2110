"""Reads an objective, a limit or an output of a study. What there is to say about its units reaches the result."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from eqmodel.equations.expressions import Expr, Statistic, Symbol, momentary
from eqmodel.equations.limit import Limit
from eqmodel.equations.system import Quantity
from eqmodel.errors import InputError
from eqmodel.notes import report
from eqmodel.plants.plant import Setup

if TYPE_CHECKING:
    from eqmodel.equations.formulas import Vocabulary


def read_expression(text: str, setup: Setup, place: str, over_a_run: bool = False) -> Expr:
    """Unless it is `over_a_run`, it is about a steady or periodic state, in which all months are alike."""
    reading = _vocabulary(setup).expression(text, place)
    report(reading.notes)
    return reading.expr if over_a_run else _settled(reading.expr, setup, f"{place} '{text[:80]}'")


def read_limits(text: str, setup: Setup, over_a_run: bool = False) -> list[Limit]:
    limits, notes = _vocabulary(setup).limits(text, "limit")
    report(notes)
    if over_a_run:
        return limits
    settled = partial(_settled, setup=setup, place=f"limit '{text[:80]}'")
    return [replace(limit, left=settled(limit.left), right=settled(limit.right)) for limit in limits]


def refuse_statistics(exprs: Iterable[Expr], place: str) -> None:
    if any(expr.has(Statistic) for expr in exprs):
        raise InputError(f"{place} cannot use daily() and its like, percentile(), at() or a season")


def _settled(expr: Expr, setup: Setup, place: str) -> Expr:
    if not expr.has(Statistic):
        return expr
    from eqmodel.equations.seasons import over_a_cycle

    return over_a_cycle(expr, max((float(signal.period or 0) for signal in setup.timeline().signals), default=0), place)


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


def is_chance(text: str) -> bool:
    """Whether a limit is one on a probability."""
    return bool(re.search(r"\bprobability\s*\(", text))
