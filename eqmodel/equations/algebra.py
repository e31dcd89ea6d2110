"""Evaluation of sympy expressions in another kind of number: floats, Pyomo or CasADi."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np
import sympy as sp

from eqmodel.equations.functions import OPAQUE, Eased, Expr, Inhibition, Maximum, Minimum, Monod, Trace
from eqmodel.errors import InputError

NO_VALUE = "has no value: a part of it overflows, divides by zero, or takes the root or logarithm of a negative"
_ELEMENTARY = {sp.exp: "exp", sp.log: "log", sp.tanh: "tanh", sp.sin: "sin", sp.cos: "cos"}
_ELEMENTARY |= {OPAQUE[function]: name for function, name in _ELEMENTARY.items()}
# From about this smoothing on, an Eased term takes its easier form.
_EASING = 1e-7


class Algebra:
    """Evaluates expressions with the values that `lookup` gives for names and the functions of `library`.

    Every kink is written through sqrt(d^2 + smoothing^2 w). With `smoothing` 0 that is |d|, and the
    equations are exact. Shared subexpressions are evaluated once.
    """

    def __init__(self, lookup: Callable[[str], Any], library: Any = np, smoothing: Any = 0.0) -> None:
        self.lookup, self.library, self.smoothing = lookup, library, smoothing
        self.known: dict[Expr, Any] = {}

    def __call__(self, expr: Expr) -> Any:
        if not isinstance(expr, sp.Basic):
            return expr
        if expr not in self.known:
            try:
                self.known[expr] = self._evaluate(expr)
            except InputError:
                raise
            except (ArithmeticError, ValueError):
                # Python's own floats raise where numpy's give no value. Whoever needs the value names the place.
                self.known[expr] = math.nan
        return self.known[expr]

    def _evaluate(self, expr: Expr) -> Any:
        if expr.is_Symbol:
            return self.lookup(expr.name)
        if expr.is_Atom:
            return float(expr) if expr.is_extended_real else math.nan
        if expr.is_Add:
            return self._sum(expr)
        if expr.is_Mul:
            return self._product(expr.args)
        if expr.is_Pow:
            return self._product((expr,)) if _is_divisor(expr) else self._power(self(expr.base), self(expr.exp))
        args = [self(arg) for arg in expr.args]
        if expr.func in (Monod, Inhibition):
            # |s| in the denominator removes the pole below zero, where collocation polynomials may dip.
            amount, half = args
            saturation = amount / (half + self._kink(amount, half * half))
            return saturation if expr.func is Monod else 1 - saturation
        if expr.func in (Minimum, sp.Min, Maximum, sp.Max):
            sign = -1 if expr.func in (Minimum, sp.Min) else 1
            return reduce(lambda a, b: (a + b + sign * self._kink(a - b, 4 * a * b + 1)) / 2, args)
        if expr.func is Trace:
            return self.smoothing * args[0]
        if expr.func is Eased:
            return args[0] + self.smoothing**2 / (self.smoothing**2 + _EASING**2) * (args[1] - args[0])
        if expr.func is sp.Abs:
            return self._kink(args[0], 1.0)
        if expr.func in _ELEMENTARY:
            return getattr(self.library, _ELEMENTARY[expr.func])(args[0])
        raise InputError(f"the function {expr.func} cannot be used in this place")

    def _kink(self, difference: Any, width_squared: Any) -> Any:
        return self.library.sqrt(difference**2 + self.smoothing**2 * width_squared)

    def _sum(self, expr: Expr) -> Any:
        subtracted = [term for term in expr.args if term.is_Mul and term.args[0] is sp.S.NegativeOne]
        added = [self(term) for term in expr.args if term not in subtracted]
        total = reduce(add, added) if added else 0.0
        for term in subtracted:
            total = total - self._product(term.args[1:])
        return total

    def _product(self, factors: tuple[Expr, ...]) -> Any:
        above = [self(factor) for factor in factors if not _is_divisor(factor)]
        below = [self._power(self(factor.base), -float(factor.exp)) for factor in factors if _is_divisor(factor)]
        product = reduce(mul, above) if above else 1.0
        return product / reduce(mul, below) if below else product

    def _power(self, base: Any, exponent: Any) -> Any:
        if isinstance(exponent, float) and exponent in (0.5, 1):
            return base if exponent == 1 else self.library.sqrt(base)
        if isinstance(base, float) and isinstance(exponent, float) and base < 0 and not exponent.is_integer():
            return math.nan
        return base**exponent


def _is_divisor(factor: Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative)


def evaluate(expr: Expr, values: Mapping[str, Any], parts: Mapping[Expr, float] | None = None) -> float:
    """The exact value of an expression, or NaN or infinity. `parts` gives the values of some subexpressions."""
    algebra = Algebra(lambda name: np.float64(values[name]))
    if parts:
        algebra.known.update((part, np.float64(parts[part])) for part in expr.atoms(sp.Function) if part in parts)
    with np.errstate(all="ignore"):
        return float(algebra(expr))
