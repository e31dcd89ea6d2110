"""Expressions as the text that the parser reads."""

from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from eqmodel.equations.functions import OPAQUE, End, Expr, Inhibition, Maximum, Mean, Minimum, Monod, Peak, as_expr
from eqmodel.equations.syntax import NAME
from eqmodel.errors import InputError

_FUNCTIONS = {
    **{
        function: function.__name__.lower() for function in (Monod, Inhibition, Mean, Peak, End, sp.Abs, sp.Min, sp.Max)
    },
    **{function: function.__name__ for function in (*OPAQUE, *OPAQUE.values())},
    Minimum: "min",
    Maximum: "max",
}


class _Printer(StrPrinter):
    def __init__(self, digits: int | None) -> None:
        super().__init__()
        self.digits = digits

    def _print(self, expr: Expr, **options: Any) -> str:
        if expr.func in _FUNCTIONS:
            return f"{_FUNCTIONS[expr.func]}({', '.join(map(self._print, expr.args))})"
        if expr.is_Rational or expr.is_Add or expr.is_Mul or expr.is_Pow:
            return super()._print(expr, **options)
        if expr.is_Float or expr.is_NumberSymbol:
            return f"{float(expr):.{self.digits}g}" if self.digits else repr(float(expr)).removesuffix(".0")
        if expr.is_Symbol and NAME.fullmatch(expr.name):
            return expr.name
        raise InputError(f"'{str(expr)[:80]}' cannot be written as an expression in a file")


def to_text(expr: Expr, digits: int | None = None) -> str:
    """Text that parses to the same expression. With `digits`, numbers are rounded for reading."""
    return _Printer(digits).doprint(as_expr(expr))
