"""The restricted parser for all expressions that users write. Nothing in the text is ever executed."""

import math
import operator
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from itertools import pairwise

import sympy as sp

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import Expr, Inhibition, Mean, Monod, Peak, clip, maximum, minimum, step, symbol
from eqmodel.errors import InputError, unknown_name

MAX_LENGTH = 4000
MAX_DEPTH = 40
_MAX_EXPONENT = 100

NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*(?:\.[A-Za-z0-9_]+)*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=]=|\S")
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_RELATIONS = {"<=": "<=", "<": "<=", "≤": "<=", ">=": ">=", ">": ">=", "≥": ">=", "==": "==", "=": "=="}

# name: (function, number of arguments; None for two or more)
_Functions = dict[str, tuple[Callable[..., Expr], int | None]]
_FUNCTIONS: _Functions = {
    **{name: (getattr(sp, name), 1) for name in ("exp", "log", "sqrt", "tanh", "sin", "cos")},
    "log10": (lambda value: sp.log(value) / math.log(10), 1),
    "abs": (lambda value: sp.Abs(value, evaluate=False), 1),
    "min": (minimum, None),
    "max": (maximum, None),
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
    """Arithmetic on `names` (any name if None). `over_time` also allows mean(), peak() and lowest()."""
    reader = _Reader(text, names, place, over_time)
    expr = reader.sum()
    reader.expect("")
    return expr


def parse_limits(text: str, names: Collection[str] | None, place: str) -> list[Limit]:
    """A comparison, such as "effluent.NH4 <= 2". A chain such as "1 <= x <= 2" gives two limits."""
    reader = _Reader(text, names, place, over_time=True)
    sides, relations, starts = [reader.sum()], [], [0]
    while reader.token in _RELATIONS:
        relations.append((_RELATIONS[reader.token], reader.column))
        reader.take()
        starts.append(reader.column)
        sides.append(reader.sum())
    reader.expect("")
    if not relations:
        raise reader.error("a limit needs <=, >= or ==")
    ends = [column for _, column in relations[1:]] + [len(text)]
    return [
        Limit(text[start:end].strip(), left, relation, right)
        for (left, right), (relation, _), start, end in zip(pairwise(sides), relations, starts, ends, strict=False)
    ]


class _Reader:
    """Recursive descent over the tokens of one expression."""

    def __init__(self, text: str, names: Collection[str] | None, place: str, over_time: bool) -> None:
        if not isinstance(text, str):
            raise InputError(f"{place}: expected an expression as text, not {type(text).__name__}")
        if len(text) > MAX_LENGTH:
            raise InputError(f"{place}: the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
        self.text, self.names, self.place = text, names, place
        self.functions = {**_FUNCTIONS, **_OVER_TIME} if over_time else _FUNCTIONS
        self.tokens = _TOKEN.finditer(text)
        self.token, self.column, self.depth = "", 0, 0
        self.take()

    def take(self) -> str:
        taken, match = self.token, next(self.tokens, None)
        self.token, self.column = (match[0], match.start()) if match else ("", len(self.text))
        return taken

    def error(self, cause: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"{self.place}: {cause} (character {self.column + 1} of '{shown}')")

    def unexpected(self) -> InputError:
        return self.error(f"unexpected '{self.token}'" if self.token else "the expression ends too early")

    def expect(self, token: str) -> None:
        if self.token != token:
            raise self.unexpected()
        self.take()

    def sum(self) -> Expr:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._signed))

    def _chain(self, operators: tuple[str, ...], operand: Callable[[], Expr]) -> Expr:
        value = operand()
        while self.token in operators:
            sign, other = self.take(), operand()
            if sign == "/" and other.is_Number and other.is_zero:
                raise self.error("division by zero")
            value = self._folded(_OPERATORS[sign](value, other))
        return value

    def _signed(self) -> Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"the expression is nested more than {MAX_DEPTH} deep")
        if self.token in ("+", "-"):
            value = self._signed() if self.take() == "+" else -self._signed()
        else:
            value = self._atom()
            if self.token in ("**", "^"):
                self.take()
                value = self._power(value, self._signed())
        self.depth -= 1
        return value

    def _power(self, base: Expr, exponent: Expr) -> Expr:
        if exponent.is_Number and abs(exponent) > _MAX_EXPONENT:
            raise self.error(f"the exponent {float(exponent):g} is beyond the limit of {_MAX_EXPONENT}")
        return self._folded(base**exponent)

    def _atom(self) -> Expr:
        if self.token == "(":
            self.take()
            value = self.sum()
            self.expect(")")
            return value
        if _NUMBER.fullmatch(self.token):
            return self._number(float(self.take()))
        if not NAME.fullmatch(self.token):
            raise self.unexpected()
        name = self.take()
        if self.token == "(":
            return self._call(name)
        if name == "pi" and name not in (self.names or ()):
            return self._number(math.pi)
        if self.names is not None and name not in self.names:
            raise unknown_name("name", name, self.names, self.place)
        return symbol(name)

    def _call(self, name: str) -> Expr:
        if name not in self.functions:
            raise unknown_name("function", name, self.functions, self.place)
        self.take()
        arguments = [self.sum()]
        while self.token == "," and len(arguments) < MAX_DEPTH:
            self.take()
            arguments.append(self.sum())
        self.expect(")")
        if len(arguments) == 1 and name in ("min", "max") and "peak" in self.functions:
            name = "peak" if name == "max" else "lowest"
        function, count = self.functions[name]
        if len(arguments) != count and (count is not None or len(arguments) < 2):
            raise self.error(f"{name}() takes {count or 'at least 2'} argument{'' if count == 1 else 's'}")
        if name in _OVER_TIME and arguments[0].has(Mean, Peak):
            raise self.error(f"{name}() cannot contain mean(), peak() or lowest()")
        return arguments[0] if name in _OVER_TIME and arguments[0].is_Number else self._folded(function(*arguments))

    def _number(self, value: float) -> Expr:
        if not math.isfinite(value):
            raise self.error("a number in the expression is too large or undefined")
        # Whole numbers stay exact so that x**2 and x - x simplify; large ones would grow without bound.
        return sp.Integer(int(value)) if value.is_integer() and abs(value) < 1e9 else sp.Float(value)

    def _folded(self, expr: Expr) -> Expr:
        """Constant parts become ordinary floats at once, so that sympy never builds a huge exact number."""
        coefficient, rest = expr.as_coeff_Mul()
        if expr.free_symbols:
            if expr.has(sp.I, sp.zoo, sp.nan):
                raise self.error("a number in the expression is too large or undefined")
            return self._number(float(coefficient)) * rest if coefficient != 1 else expr
        try:
            return self._number(evaluate(expr, {}))
        except (ArithmeticError, TypeError):
            return self._number(math.nan)
