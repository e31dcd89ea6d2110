"""Turns the expressions that users write into sympy, with nothing but arithmetic and a few functions."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import partial

import sympy as sp

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import (
    OPAQUE,
    Expr,
    Inhibition,
    Mean,
    Monod,
    Peak,
    clip,
    maximum,
    minimum,
    step,
    symbol,
)
from eqmodel.equations.syntax import Formula, Node, read_formula
from eqmodel.errors import unknown_name

_MAX_EXPONENT = 100


def _elementary(function: Callable[..., Expr], argument: Expr) -> Expr:
    """Sympy asks of a function's argument whether it is real, in a time that doubles with each level of nesting."""
    return OPAQUE[function](argument) if argument.has(sp.Function) else function(argument)


# name: (function, number of arguments; None for two or more)
_Functions = dict[str, tuple[Callable[..., Expr], int | None]]
_FUNCTIONS: _Functions = {
    **{function.__name__: (partial(_elementary, function), 1) for function in OPAQUE},
    "sqrt": (sp.sqrt, 1),
    "log10": (lambda value: _elementary(sp.log, value) / math.log(10), 1),
    "min": (minimum, None),
    "max": (maximum, None),
    "abs": (lambda value: sp.Abs(value, evaluate=False), 1),
    "clip": (clip, 3),
    "step": (step, 2),
    "monod": (Monod, 2),
    "inhibition": (Inhibition, 2),
}
_OVER_TIME: _Functions = {"mean": (Mean, 1), "peak": (Peak, 1), "lowest": (lambda value: -Peak(-value), 1)}


@dataclass(frozen=True)
class Limit:
    """`left relation right`, where the relation is "<=", ">=" or "=="."""

    text: str
    left: Expr
    relation: str
    right: Expr


def sides_of(limits: Iterable[Limit]) -> list[Expr]:
    return [side for limit in limits for side in (limit.left, limit.right)]


def parse(text: str, names: Collection[str] | None, place: str, *, over_time: bool = False) -> Expr:
    """Arithmetic on `names` (any name if None), without units. `over_time` also allows mean(), peak() and lowest()."""
    return in_sympy(read_formula(text, place), names, over_time=over_time)


def in_sympy(formula: Formula, names: Collection[str] | None = None, *, over_time: bool = False) -> Expr:
    """The same for a formula that has been read. Its numbers must have no units left."""
    return _Writer(formula, names, over_time).written(formula.tree)


class _Writer:
    def __init__(self, formula: Formula, names: Collection[str] | None, over_time: bool) -> None:
        self.formula, self.names = formula, names
        self.functions = {**_FUNCTIONS, **_OVER_TIME} if over_time else _FUNCTIONS

    def written(self, node: Node) -> Expr:
        if node.kind == "number":
            if node.text:
                raise self.formula.error(f"unexpected '{node.text}': a number has no unit here", node.column)
            return self._number(node.value, node)
        if node.kind == "name":
            return self._name(node)
        if node.kind == "call":
            return self._call(node)
        first, *others = map(self.written, node.parts)
        if node.kind == "negative":
            return -first
        if node.kind == "power":
            return self._power(first, others[0], node)
        if node.kind == "sum":
            return self._folded(
                sp.Add(first, *(sign * x for sign, x in zip(node.signs[1:], others, strict=True))), node
            )
        for sign, other in zip(node.signs[1:], others, strict=True):
            if sign < 0 and other.is_Number and other.is_zero:
                raise self.formula.error("division by zero", node.column)
            first = self._folded(first * other if sign > 0 else first / other, node)
        return first

    def _name(self, node: Node) -> Expr:
        if node.text == "pi" and node.text not in (self.names or ()):
            return self._number(math.pi, node)
        if self.names is not None and node.text not in self.names:
            raise unknown_name("name", node.text, self.names, self.formula.place)
        return symbol(node.text)

    def _power(self, base: Expr, exponent: Expr, node: Node) -> Expr:
        if exponent.is_Number and abs(exponent) > _MAX_EXPONENT:
            cause = f"the exponent {float(exponent):g} is beyond the limit of {_MAX_EXPONENT}"
            raise self.formula.error(cause, node.column)
        return self._folded(base**exponent, node)

    def _call(self, node: Node) -> Expr:
        name = node.text
        if name not in self.functions:
            raise self.formula.error(f"{name}() is only for outputs, objectives and limits", node.column)
        arguments = [self.written(part) for part in node.parts]
        if len(arguments) == 1 and name in ("min", "max") and "peak" in self.functions:
            name = "peak" if name == "max" else "lowest"
        function, count = self.functions[name]
        if len(arguments) != count and (count is not None or len(arguments) < 2):
            cause = f"{name}() takes {count or 'at least 2'} argument{'' if count == 1 else 's'}"
            raise self.formula.error(cause, node.column)
        if name in _OVER_TIME and arguments[0].has(Mean, Peak):
            raise self.formula.error(f"{name}() cannot contain mean(), peak() or lowest()", node.column)
        if name in _OVER_TIME and arguments[0].is_Number:
            return arguments[0]
        return self._folded(function(*arguments), node)

    def _number(self, value: float, node: Node) -> Expr:
        if not math.isfinite(value):
            raise self.formula.error("a number in the expression is too large or undefined", node.column)
        # Whole numbers stay exact so that x**2 and x - x simplify; large ones would grow without bound.
        return sp.Integer(int(value)) if value.is_integer() and abs(value) < 1e9 else sp.Float(value)

    def _folded(self, expr: Expr, node: Node) -> Expr:
        """Constant parts become ordinary floats at once, so that sympy never builds a huge exact number."""
        if not expr.free_symbols:
            try:
                return self._number(evaluate(expr, {}), node)
            except (ArithmeticError, TypeError):
                return self._number(math.nan, node)
        if expr.has(sp.I, sp.zoo, sp.nan):
            return self._number(math.nan, node)
        coefficient, rest = expr.as_coeff_Mul()
        return self._number(float(coefficient), node) * rest if coefficient != 1 else expr
