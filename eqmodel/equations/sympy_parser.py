"""Turns the formulas of plants and kinetic models into sympy."""

import math
from collections.abc import Callable, Collection, Iterable
from functools import partial

import sympy as sp

from eqmodel.equations.functions import OPAQUE, End, Expr, Inhibition, Mean, Monod, Peak, maximum, minimum, symbol
from eqmodel.equations.parser import Writer
from eqmodel.equations.syntax import Node, read_formula


def _elementary(function: Callable[..., Expr], argument: Expr) -> Expr:
    """Sympy asks of a function's argument whether it is real, in a time that doubles with each level of nesting."""
    return OPAQUE[function](argument) if argument.has(sp.Function) else function(argument)


def parse(text: str, names: Collection[str] | None, place: str) -> Expr:
    """Arithmetic on `names` (any name if None), without units."""
    return SympyWriter(read_formula(text, place), names).written()


class SympyWriter(Writer):
    functions = {
        **{function.__name__: partial(_elementary, function) for function in OPAQUE},
        "abs": lambda value: sp.Abs(value, evaluate=False),
        "monod": Monod,
        "inhibition": Inhibition,
        "sqrt": sp.sqrt,
        "min": minimum,
        "max": maximum,
        "mean": Mean,
        "peak": Peak,
        "end": End,
    }
    has_permits = False

    def number(self, value: float) -> Expr:
        # Whole numbers stay exact so that x**2 and x - x simplify; large ones would grow without bound.
        return sp.Integer(int(value)) if value.is_integer() and abs(value) < 1e9 else sp.Float(value)

    def symbol(self, name: str) -> Expr:
        return symbol(name)

    def total(self, terms: Iterable[Expr]) -> Expr:
        return sp.Add(*terms)

    def tidied(self, expr: Expr, node: Node) -> Expr:
        if expr.has(sp.I, sp.zoo, sp.nan):
            return self._finite(math.nan, node)
        coefficient, rest = expr.as_coeff_Mul()
        return self._finite(float(coefficient), node) * rest if coefficient != 1 else expr
