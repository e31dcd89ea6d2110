"""Turns the formulas that users write into expressions, with nothing but arithmetic and a few functions."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any

from eqmodel.equations.algebra import ELEMENTARY, evaluate
from eqmodel.equations.expressions import (
    Call,
    End,
    Expr,
    Mean,
    Number,
    Peak,
    Statistic,
    Window,
    as_expr,
    maximum,
    minimum,
    names_in,
    symbol,
    total,
)
from eqmodel.equations.syntax import Formula, Node, read_formula
from eqmodel.errors import unknown_name

_MAX_EXPONENT = 100
_OVER_TIME = ("mean", "peak", "lowest", "end")
_WINDOWS = ("daily", "weekly", "monthly", "yearly", "rolling")
_PERMITS = (*_WINDOWS, "percentile", "at")
# The number of arguments where that is not one. None stands for two or more.
_COUNTS = {"min": None, "max": None, "clip": 3, "step": 2, "monod": 2, "inhibition": 2}
_COUNTS |= dict.fromkeys(("rolling", "percentile", "at"), 2)


def parse(text: str, names: Collection[str] | None, place: str, *, over_time: bool = False) -> Expr:
    """Arithmetic on `names` (any name if None), without units. `over_time` also allows mean(), peak() and the like."""
    return Writer(read_formula(text, place), names, over_time).written()


class Writer:
    """Checks a formula whose numbers have no units left, and writes it as an expression for a study.

    `SympyWriter` replaces the public members, and so writes a formula that belongs to a model.
    """

    functions: Mapping[str, Callable[..., Any]] = {
        **{name: partial(Call, name) for name in ELEMENTARY},
        **{name.lower(): partial(Call, name) for name in ("Abs", "Monod", "Inhibition")},
        "sqrt": lambda value: value**0.5,
        "min": minimum,
        "max": maximum,
        "mean": Mean,
        "peak": Peak,
        "end": End,
    }
    has_permits = True

    def __init__(self, formula: Formula, names: Collection[str] | None = None, over_time: bool = False) -> None:
        self.formula, self.names, self.over_time = formula, names, over_time

    def written(self) -> Any:
        return self._written(self.formula.tree)

    def number(self, value: float) -> Any:
        return Number(value)

    def symbol(self, name: str) -> Any:
        return symbol(name)

    def total(self, terms: Iterable[Any]) -> Any:
        return total(terms)

    def tidied(self, expr: Any, node: Node) -> Any:
        """An expression with names, once its numbers are known to be finite."""
        for part in expr.walk():
            if isinstance(part, Number):
                self._finite(float(part), node)
        return expr

    def _written(self, node: Node) -> Any:
        if node.kind == "number":
            if node.text:
                raise self.formula.error(f"unexpected '{node.text}': a number has no unit here", node.column)
            return self._finite(node.value, node)
        if node.kind == "name":
            return self._name(node)
        if node.kind == "call":
            return self._call(node)
        first, *others = map(self._written, node.parts)
        if node.kind == "negative":
            return -first
        if node.kind == "power":
            return self._power(first, others[0], node)
        if node.kind == "sum":
            signed = (sign * other for sign, other in zip(node.signs[1:], others, strict=True))
            return self._folded(self.total([first, *signed]), node)
        for sign, other in zip(node.signs[1:], others, strict=True):
            if sign < 0 and as_expr(other) == 0:
                raise self.formula.error("division by zero", node.column)
            first = self._folded(first * other if sign > 0 else first / other, node)
        return first

    def _name(self, node: Node) -> Any:
        if node.text == "pi" and node.text not in (self.names or ()):
            return self.number(math.pi)
        if self.names is not None and node.text not in self.names:
            raise unknown_name("name", node.text, self.names, self.formula.place)
        return self.symbol(node.text)

    def _power(self, base: Any, exponent: Any, node: Node) -> Any:
        if not names_in(exponent) and abs(float(exponent)) > _MAX_EXPONENT:
            cause = f"the exponent {float(exponent):g} is beyond the limit of {_MAX_EXPONENT}"
            raise self.formula.error(cause, node.column)
        return self._folded(base**exponent, node)

    def _call(self, node: Node) -> Any:
        name = node.text
        if name in _OVER_TIME and not self.over_time:
            raise self.formula.error(f"{name}() is only for outputs, objectives and limits", node.column)
        if name in _PERMITS and not (self.over_time and self.has_permits):
            raise self.formula.error(f"{name}() is only for a study's outputs, objectives and limits", node.column)
        arguments = [self._written(part) for part in node.parts]
        if name == "weekly" and len(arguments) == 2:
            return self._of_a_permit(name, node, *arguments)
        if len(arguments) == 1 and name in ("min", "max") and self.over_time:
            name = "peak" if name == "max" else "lowest"
        count = _COUNTS.get(name, 1)
        if len(arguments) != count and (count is not None or len(arguments) < 2):
            cause = f"{name}() takes {count or 'at least 2'} argument{'' if count == 1 else 's'}"
            raise self.formula.error(cause, node.column)
        if name in _PERMITS:
            return self._of_a_permit(name, node, *arguments)
        if name in _OVER_TIME and as_expr(arguments[0]).has(Mean, Peak, End, Statistic):
            raise self.formula.error(f"{name}() cannot contain mean(), peak() or lowest(), nor end()", node.column)
        if name in _OVER_TIME and not names_in(arguments[0]):
            return arguments[0]
        return self._folded(self._applied(name, *arguments), node)

    def _of_a_permit(self, name: str, node: Node, value: Expr, number: Expr | None = None) -> Expr:
        if value.has(Mean, Peak, End, Statistic):
            raise self.formula.error(f"{name}() cannot contain a statistic of the whole run", node.column)
        if not names_in(value):
            return value
        if name != "at" and number is not None:
            wanted, is_valid = {
                "weekly": ("its first day, from 1 for Monday to 7 for Sunday", lambda x: x in range(1, 8)),
                "rolling": ("a number of days", lambda x: x > 0),
                "percentile": ("a number from 0 to 100", lambda x: 0 <= x <= 100),
            }[name]
            if not (isinstance(number, Number) and is_valid(float(number))):
                raise self.formula.error(f"the second argument of {name}() is {wanted}", node.column)
        return (Window if name in _WINDOWS else Statistic)(
            name, value, int(name == "weekly") if number is None else number
        )

    def _applied(self, name: str, value: Any, *others: Any) -> Any:
        if name in ("mean", "peak", "end") and self.has_permits and value.has(Window):
            return Statistic(name, value, 0)
        if name == "log10":
            return self._applied("log", value) / math.log(10)
        if name == "lowest":
            return -self._applied("peak", -value)
        if name == "clip":
            return self._applied("min", self._applied("max", value, others[0]), others[1])
        if name == "step":
            return self._applied("clip", value / others[0], 0, 1)
        return self.functions[name](value, *others)

    def _finite(self, value: float, node: Node) -> Any:
        if not math.isfinite(value):
            raise self.formula.error("a number in the expression is too large or undefined", node.column)
        return self.number(value)

    def _folded(self, expr: Any, node: Node) -> Any:
        """Constant parts become ordinary floats at once, so that no huge exact number is ever built."""
        return self.tidied(expr, node) if names_in(expr) else self._finite(evaluate(expr, {}), node)
