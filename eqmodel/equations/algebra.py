"""Evaluation of expressions in another kind of number: floats, Pyomo or CasADi."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np

from eqmodel.equations.expressions import Call, Expr, Number, Power, Product, Sum, Symbol, as_expr, is_divisor
from eqmodel.errors import InputError

NO_VALUE = "has no value: a part of it overflows, divides by zero, or takes the root or logarithm of a negative"
ELEMENTARY = ("exp", "log", "tanh", "sin", "cos")
_SIGNS = {"Minimum": -1, "Min": -1, "Maximum": 1, "Max": 1}
# From about this smoothing on, an Eased term takes its easier form.
_EASING = 1e-7
# A power of two, so that dividing by it rounds nothing.
_COMPLEX_STEP = 2.0**-100


class Algebra:
    """Evaluates expressions with the values that `lookup` gives for names and the functions of `library`.

    Every kink is written through sqrt(d^2 + smoothing^2 w). With `smoothing` 0 that is |d|, and the
    equations are exact. Shared subexpressions are evaluated once. Expressions may be sympy's, and numbers stay as
    they are.
    """

    def __init__(self, lookup: Callable[[str], Any], library: Any = np, smoothing: Any = 0.0) -> None:
        self.lookup, self.library, self.smoothing = lookup, library, smoothing
        self.known: dict[Expr, Any] = {}

    def __call__(self, expr: Any) -> Any:
        if not isinstance(expr, Expr):
            return self(as_expr(expr)) if hasattr(expr, "free_symbols") else expr
        if isinstance(expr, Number):
            return float(expr.value)
        if (value := self.known.get(expr)) is None:
            try:
                value = self._evaluate(expr)
            except InputError:
                raise
            except (ArithmeticError, ValueError):
                # Python's own floats raise where numpy's give no value. Whoever needs the value names the place.
                value = math.nan
            self.known[expr] = value
        return value

    def _evaluate(self, expr: Expr) -> Any:
        if isinstance(expr, Symbol):
            return self.lookup(expr.name)
        if isinstance(expr, Sum):
            return self._sum(expr.args)
        if isinstance(expr, Product):
            return self._product(expr.args)
        if isinstance(expr, Power):
            return self._product((expr,)) if is_divisor(expr) else self._power(*map(self, expr.args))
        args = [self(arg) for arg in expr.args]
        function = expr.function if isinstance(expr, Call) else type(expr).__name__
        if function in ("Monod", "Inhibition"):
            # |s| in the denominator removes the pole below zero, where collocation polynomials may dip.
            amount, half = args
            saturation = amount / (half + self._kink(amount, half * half))
            return saturation if function == "Monod" else 1 - saturation
        if sign := _SIGNS.get(function):
            return reduce(lambda a, b: (a + b + sign * self._kink(a - b, 4 * a * b + 1)) / 2, args)
        if function == "Trace":
            return self.smoothing * args[0]
        if function == "Eased":
            return args[0] + self.smoothing**2 / (self.smoothing**2 + _EASING**2) * (args[1] - args[0])
        if function == "Abs":
            return self._kink(args[0], 1.0)
        if function in ELEMENTARY:
            return getattr(self.library, function)(args[0])
        raise InputError(f"the function {function} cannot be used in this place")

    def _kink(self, difference: Any, width_squared: Any) -> Any:
        return self.library.sqrt(difference**2 + self.smoothing**2 * width_squared)

    def _sum(self, terms: Sequence[Expr]) -> Any:
        added = [self(term) for term in terms if not _is_subtracted(term)]
        total = reduce(add, added) if added else 0.0
        for term in filter(_is_subtracted, terms):
            total = total - self._product(term.args[1:])
        return total

    def _product(self, factors: Sequence[Expr]) -> Any:
        above = [self(factor) for factor in factors if not is_divisor(factor)]
        below = [self._power(self(factor.args[0]), -self(factor.args[1])) for factor in factors if is_divisor(factor)]
        product = reduce(mul, above) if above else 1.0
        return product / reduce(mul, below) if below else product

    def _power(self, base: Any, exponent: Any) -> Any:
        if isinstance(exponent, float) and exponent in (0.5, 1):
            return base if exponent == 1 else self.library.sqrt(base)
        if isinstance(base, float) and isinstance(exponent, float) and base < 0 and not exponent.is_integer():
            return math.nan
        return base**exponent


def _is_subtracted(term: Expr) -> bool:
    return isinstance(term, Product) and term.args[0] == -1


def evaluate(expr: Any, values: Mapping[str, Any], parts: Mapping[Expr, float] | None = None) -> float:
    """The exact value of an expression, or NaN or infinity. `parts` gives the values of some subexpressions."""
    algebra = Algebra(lambda name: np.float64(values[name]))
    if parts:
        algebra.known.update((part, np.float64(parts[part])) for part in as_expr(expr).walk() if part in parts)
    with np.errstate(all="ignore"):
        return float(algebra(expr))


def gradient(expr: Expr, values: Mapping[str, Any], names: Sequence[str]) -> np.ndarray:
    """The derivatives to some of the `values`, exact to rounding, by the complex step. NaN where it has no value."""
    if math.isnan(evaluate(expr, values)):
        return np.full(len(names), math.nan)
    labels = np.array(names, dtype=str)
    algebra = Algebra(lambda name: values[name] + 1j * _COMPLEX_STEP * (labels == name))
    with np.errstate(all="ignore"):
        return np.zeros(len(names)) + np.imag(algebra(expr)) / _COMPLEX_STEP
