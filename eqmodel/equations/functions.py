"""The functions that equations may use beyond sympy's own.

They stay unevaluated in sympy. The compiler gives each an exact and a smooth form.
"""

from functools import reduce
from typing import Any

import sympy as sp

Expr = Any  # sympy has no type information


class Minimum(sp.Function):
    nargs = 2

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return _typeset(r"\min\left(%s, %s\right)" % tuple(map(printer._print, self.args)), exp)  # noqa: UP031


class Maximum(sp.Function):
    nargs = 2

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return _typeset(r"\max\left(%s, %s\right)" % tuple(map(printer._print, self.args)), exp)  # noqa: UP031


class Monod(sp.Function):
    """The saturation term ``s / (K + s)``, for rates written in sympy. The solvers keep it finite below zero.

    Parameters
    ----------
    *args
        The concentration ``s`` and the half saturation ``K``.

    Examples
    --------
    >>> import sympy
    >>> mu_A, S_NH, K_NH = sympy.symbols("mu_A S_NH K_NH")
    >>> mu_A * eq.Monod(S_NH, K_NH)
    mu_A*Monod(S_NH, K_NH)
    """

    nargs = 2


class Inhibition(sp.Function):
    """The switch ``K / (K + s)``, for rates written in sympy. It falls from 1 to 0 as ``s`` rises.

    Parameters
    ----------
    *args
        The concentration ``s``, and the concentration ``K`` that halves the rate.

    Examples
    --------
    >>> import sympy
    >>> eq.Inhibition(sympy.Symbol("S_O"), sympy.Symbol("K_OH"))
    Inhibition(S_O, K_OH)
    """

    nargs = 2


class Eased(sp.Function):
    """Eased(exact, form) is `exact`. A solver that smooths the equations gets `form`, which must be close to it."""

    nargs = 2


class Trace(sp.Function):
    """Zero. A solver that smooths the equations gets the argument times its smoothing."""

    nargs = 1


class Mean(sp.Function):
    """The mean of an expression over a run or a period."""

    nargs = 1


class Peak(sp.Function):
    """The highest value of an expression over a run or a period."""

    nargs = 1


class Start(sp.Function):
    """The value of an expression as a run or a period begins."""

    nargs = 1


class End(sp.Function):
    """The value of an expression as a run or a period ends."""

    nargs = 1


OVER_TIME = (Mean, Peak, Start, End)

# For each of sympy's functions, one that prints and evaluates alike, and that sympy does not reason about.
OPAQUE = {function: sp.Function(function.__name__) for function in (sp.exp, sp.log, sp.tanh, sp.sin, sp.cos)}


def _typeset(text: str, exponent: str | None) -> str:
    return text if exponent is None else f"{text}^{{{exponent}}}"


def minimum(*terms: Expr) -> Expr:
    """The smallest of some expressions. A solver may round the kink, but confirms its answer on the exact one.

    Parameters
    ----------
    *terms
        Numbers or sympy expressions.

    Returns
    -------
    sympy.Expr
        Their minimum, unevaluated.

    Examples
    --------
    >>> import sympy
    >>> eq.minimum(sympy.Symbol("S_NH"), 1)
    Minimum(S_NH, 1)
    """
    return reduce(Minimum, terms)


def maximum(*terms: Expr) -> Expr:
    """The largest of some expressions. A solver may round the kink, but confirms its answer on the exact one.

    Parameters
    ----------
    *terms
        Numbers or sympy expressions.

    Returns
    -------
    sympy.Expr
        Their maximum, unevaluated.

    Examples
    --------
    >>> import sympy
    >>> eq.maximum(sympy.Symbol("S_NH") - 2, 0)
    Maximum(S_NH - 2, 0)
    """
    return reduce(Maximum, terms)


def clip(value: Expr, low: Expr, high: Expr) -> Expr:
    return Minimum(Maximum(value, low), high)


def step(value: Expr, width: Expr) -> Expr:
    """0 up to `value` = 0 and 1 from `width` on. A true jump would make an integrator chatter."""
    return clip(value / width, 0, 1)


def symbol(name: str) -> Expr:
    return sp.Symbol(name)


def as_expr(value: Expr) -> Expr:
    """A number or sympy expression as sympy. Text is refused: it belongs to the parser."""
    return sp.sympify(value, strict=True)


def written_out(expr: Expr) -> Expr:
    """The same expression in plain sympy, for algebra and for code that is independent of the compiler."""
    for function, opaque in OPAQUE.items():
        expr = expr.replace(opaque, function)
    expr = expr.replace(Eased, lambda exact, _: exact).replace(Trace, lambda _: sp.S.Zero)
    expr = expr.replace(Monod, lambda s, k: s / (k + s)).replace(Inhibition, lambda s, k: k / (k + s))
    return expr.replace(Minimum, lambda a, b: sp.Min(a, b, evaluate=False)).replace(
        Maximum, lambda a, b: sp.Max(a, b, evaluate=False)
    )


def names_in(expr: Expr) -> set[str]:
    return {atom.name for atom in expr.free_symbols}


def momentary(expr: Expr) -> Expr:
    """The expression at one moment, where a mean or a peak is the value itself."""
    if not expr.has(*OVER_TIME):
        return expr
    return expr.replace(lambda part: isinstance(part, OVER_TIME), lambda part: part.args[0])
