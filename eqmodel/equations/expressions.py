"""Expressions as the solvers hold them: small immutable trees that need no sympy, and load quickly from the cache.

Models are written in sympy, and `as_expr` copies a finished expression node by node. Arithmetic on these trees only
folds numbers and collects like terms. It does so in exact fractions, so that what should cancel leaves no rounding.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache, reduce
from hashlib import blake2b
from itertools import product as combinations
from numbers import Real
from typing import Any

# An expression of either kind, or a number. A model that is being written holds sympy, and a study none.
AnyExpr = Any
_Exact = float | Fraction
# A fraction with more bits than this is rounded to a float.
_MAX_BITS = 256


class Expr:
    """A node with its `args`. Two are equal if their fingerprints are, which are the same in every process."""

    __slots__ = ("args", "fingerprint")
    # Makes numpy's numbers leave arithmetic to this class.
    __array_ufunc__ = None
    args: tuple["Expr", ...]

    def __init__(self, *args: Any, label: str = "") -> None:
        self.args = tuple(map(as_expr, args))
        parts = [f"{type(self).__name__} {label!r}".encode(), *(arg.fingerprint for arg in self.args)]
        self.fingerprint: bytes = blake2b(b"".join(parts), digest_size=16).digest()

    def rebuilt(self, args: Iterable["Expr"]) -> "Expr":
        """The same operation on other arguments."""
        return type(self)(*args) if self.args else self

    def walk(self) -> Iterator["Expr"]:
        """Each distinct part once, from left to right, and before its own parts."""
        seen, pending = set(), [self]
        while pending:
            if (part := pending.pop()).fingerprint not in seen:
                seen.add(part.fingerprint)
                pending += part.args[::-1]
                yield part

    def has(self, *kinds: type) -> bool:
        return any(isinstance(part, kinds) for part in self.walk())

    def replaced(self, replacement: Callable[["Expr"], "Expr | None"]) -> "Expr":
        """With each part for which `replacement` gives an expression. It is asked about the outermost first."""
        done: dict[Expr, Expr] = {}

        def visit(part: Expr) -> Expr:
            if part not in done:
                if (new := replacement(part)) is None:
                    args = tuple(map(visit, part.args))
                    new = part if args == part.args else part.rebuilt(args)
                done[part] = new
            return done[part]

        return visit(self)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Expr):
            return self.fingerprint == other.fingerprint
        return isinstance(self, Number) and self.value == other

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.args))})"

    def __add__(self, other: Any) -> "Expr":
        return total([self, other])

    def __sub__(self, other: Any) -> "Expr":
        return total([self, -as_expr(other)])

    def __rsub__(self, other: Any) -> "Expr":
        return total([other, -self])

    def __mul__(self, other: Any) -> "Expr":
        return product([self, other])

    def __truediv__(self, other: Any) -> "Expr":
        return product([self, power(other, -1)])

    def __rtruediv__(self, other: Any) -> "Expr":
        return product([other, power(self, -1)])

    def __pow__(self, other: Any) -> "Expr":
        return power(self, other)

    def __neg__(self) -> "Expr":
        return product([-1, self])

    __radd__, __rmul__ = __add__, __mul__


class Number(Expr):
    """`value` is a fraction only where no float equals it."""

    __slots__ = ("value",)

    def __init__(self, value: _Exact) -> None:
        self.value = _normal(value)
        super().__init__(label=str(self.value))

    def __float__(self) -> float:
        return float(self.value)

    def __hash__(self) -> int:
        return hash(self.value) if self.value == self.value else 0

    def __repr__(self) -> str:
        return f"{float(self):.15g}"


class Symbol(Expr):
    __slots__ = ("name",)

    def __init__(self, name: str) -> None:
        self.name = name
        super().__init__(label=name)

    def __repr__(self) -> str:
        return self.name


class Call(Expr):
    """A function by the name of its class in sympy, such as "exp" or "Monod"."""

    __slots__ = ("function",)

    def __init__(self, function: str, *args: Any) -> None:
        self.function = function
        super().__init__(*args, label=function)

    def rebuilt(self, args: Iterable[Expr]) -> Expr:
        return Call(self.function, *args)

    def __repr__(self) -> str:
        return f"{self.function}({', '.join(map(repr, self.args))})"


class Sum(Expr):
    __slots__ = ()

    def rebuilt(self, args: Iterable[Expr]) -> Expr:
        return total(args)

    def __repr__(self) -> str:
        texts = [repr(term) for term in sorted(self.args, key=lambda term: isinstance(term, Number))]
        return " + ".join(sorted(texts, key=lambda text: text.startswith("-"))).replace("+ -", "- ")


class Product(Expr):
    """A number stands first among its factors."""

    __slots__ = ()

    def rebuilt(self, args: Iterable[Expr]) -> Expr:
        return product(args)

    def __repr__(self) -> str:
        sign, factors = ("-", self.args[1:]) if self.args[0] == -1 else ("", self.args)
        above = [_bracketed(factor, Sum) for factor in factors if not is_divisor(factor)] or ["1"]
        below = [_bracketed(power(factor, -1), Sum, Product) for factor in factors if is_divisor(factor)]
        return sign + "/".join(["*".join(above), *below])


class Power(Expr):
    __slots__ = ()

    def rebuilt(self, args: Iterable[Expr]) -> Expr:
        return power(*args)

    def __repr__(self) -> str:
        return "**".join(_bracketed(arg, Sum, Product, Power) for arg in self.args)


class Mean(Expr):
    """The mean of an expression over a run or a period."""

    __slots__ = ()


class Peak(Expr):
    """The highest value of an expression over a run or a period."""

    __slots__ = ()


class Start(Expr):
    """The value of an expression as a run or a period begins."""

    __slots__ = ()


class End(Expr):
    """The value of an expression as a run or a period ends."""

    __slots__ = ()


class _OfKind(Expr):
    __slots__ = ("kind",)

    def __init__(self, kind: str, *args: Any) -> None:
        self.kind = kind
        super().__init__(*args, label=kind)

    def rebuilt(self, args: Iterable[Expr]) -> Expr:
        return type(self)(self.kind, *args)


class Window(_OfKind):
    """The means of an expression over each period of a kind, such as "monthly". It stands inside a `Statistic`.

    Its second argument is the length of a rolling mean, or the weekday on which a week begins.
    """

    __slots__ = ()


class Statistic(_OfKind):
    """The "peak", "mean", "end", "percentile" or value "at" a time of an expression, which may hold windows.

    Its further arguments are the percentile or the time, and then any season's first and last day.
    """

    __slots__ = ()

    @property
    def season(self) -> tuple[float, float] | None:
        return (float(self.args[2]), float(self.args[3])) if self.args[2:] else None  # type: ignore[arg-type]


OVER_TIME = (Mean, Peak, Start, End, Statistic)
_OVER_TIME_BY_NAME = {kind.__name__: kind for kind in (Mean, Peak, Start, End)}


@lru_cache(2**14)
def symbol(name: str) -> Symbol:
    return Symbol(name)


def as_expr(value: Any) -> Expr:
    """A number or a sympy expression as one of these. Text is refused: it belongs to the parser."""
    if isinstance(value, Expr):
        return value
    if hasattr(value, "free_symbols"):
        return _from_sympy(value)
    if isinstance(value, Real):
        return Number(value if isinstance(value, Fraction) else float(value))
    raise TypeError(f"expected a number or an expression, not {type(value).__name__}")


@lru_cache(2**16, typed=True)
def _from_sympy(expr: Any) -> Expr:
    """Terms and factors keep their order, and so their rounding."""
    if expr.is_Symbol:
        return symbol(expr.name)
    if expr.is_Rational:
        return Number(Fraction(expr.p, expr.q))
    if expr.is_Atom:
        return Number(float(expr) if getattr(expr, "is_extended_real", False) else math.nan)
    args, name = map(_from_sympy, expr.args), expr.func.__name__
    if expr.is_Add or expr.is_Mul or expr.is_Pow:
        return (Sum if expr.is_Add else Product if expr.is_Mul else Power)(*args)
    return _OVER_TIME_BY_NAME[name](*args) if name in _OVER_TIME_BY_NAME else Call(name, *args)


@lru_cache(2**14)
def _names(expr: Expr) -> frozenset[str]:
    return frozenset(part.name for part in expr.walk() if isinstance(part, Symbol))


def names_in(expr: Any) -> frozenset[str]:
    return _names(as_expr(expr))


def momentary(expr: Any) -> Expr:
    """The expression at one moment, where a mean or a peak is the value itself."""
    if not (expr := as_expr(expr)).has(*OVER_TIME, Window):
        return expr
    return expr.replaced(lambda part: momentary(part.args[0]) if isinstance(part, (*OVER_TIME, Window)) else None)


def substituted(expr: Expr, values: Mapping[str, Any]) -> Expr:
    """With a number or an expression in place of each name in `values`."""
    return expr.replaced(
        lambda part: as_expr(values[part.name]) if isinstance(part, Symbol) and part.name in values else None
    )


def renamed(expr: Expr, names: Mapping[str, str]) -> Expr:
    return substituted(expr, {old: symbol(new) for old, new in names.items() if old != new})


def expanded(value: Any) -> Expr:
    """With products of sums multiplied out, so that equal terms meet."""
    if not (expr := as_expr(value)).args:
        return expr
    args = [expanded(arg) for arg in expr.args]
    if isinstance(expr, Product):
        return total(product(choice) for choice in combinations(*map(terms_of, args)))
    return expr.rebuilt(args)


def terms_of(expr: Expr) -> tuple[Expr, ...]:
    return expr.args if isinstance(expr, Sum) else (expr,)


def factors_of(expr: Expr) -> tuple[Expr, ...]:
    return expr.args if isinstance(expr, Product) else (expr,)


def is_divisor(factor: Expr) -> bool:
    return isinstance(factor, Power) and isinstance(exponent := factor.args[1], Number) and exponent.value < 0


def minimum(*terms: Any) -> Expr:
    return reduce(lambda a, b: Call("Minimum", a, b), terms)


def maximum(*terms: Any) -> Expr:
    return reduce(lambda a, b: Call("Maximum", a, b), terms)


def total(terms: Iterable[Any]) -> Expr:
    alike: dict[tuple[Expr, ...], list[Expr]] = {}
    for term in (term for given in terms for term in terms_of(as_expr(given))):
        alike.setdefault(_coefficient_and_rest(term)[1], []).append(term)
    kept: list[Expr] = []
    for rest, group in alike.items():
        if len(group) > 1:
            group = [_scaled(sum(_exact(_coefficient_and_rest(term)[0]) for term in group), rest)]
        kept += (term for term in terms_of(group[0]) if term != 0)
    return Sum(*sorted(kept, key=_order)) if len(kept) > 1 else kept[0] if kept else Number(0.0)


def product(factors: Iterable[Any]) -> Expr:
    coefficient: _Exact = 1.0
    exponents: dict[Expr, _Exact] = {}
    for factor in (factor for given in factors for factor in factors_of(as_expr(given))):
        if isinstance(factor, Number):
            coefficient = _times(coefficient, factor.value)
            continue
        base, exponent = factor, 1.0
        if isinstance(factor, Power) and isinstance(factor.args[1], Number):
            base, exponent = factor.args[0], factor.args[1].value  # type: ignore[assignment]
        exponents[base] = _exact(exponents[base]) + _exact(exponent) if base in exponents else exponent
    rest = [base if exponent == 1 else Power(base, exponent) for base, exponent in exponents.items() if exponent != 0]
    return _scaled(coefficient, tuple(sorted(rest, key=_order)))


def power(base: Any, exponent: Any) -> Expr:
    base, exponent = as_expr(base), as_expr(exponent)
    if not isinstance(exponent, Number):
        return Power(base, exponent)
    if exponent.value in (0, 1):
        return base if exponent.value else Number(1.0)
    if isinstance(base, Number):
        try:
            return Number(1 / _exact(base.value) if exponent.value == -1 else math.pow(base.value, exponent.value))
        except (ArithmeticError, ValueError):
            return Number(math.nan)
    if exponent.value % 1 == 0 and isinstance(base, Product):
        return product(power(factor, exponent) for factor in base.args)
    if exponent.value % 1 == 0 and isinstance(base, Power):
        return power(base.args[0], base.args[1] * exponent)
    return Power(base, exponent)


def _coefficient_and_rest(term: Expr) -> tuple[_Exact, tuple[Expr, ...]]:
    first, *rest = factors = factors_of(term)
    return (first.value, tuple(rest)) if isinstance(first, Number) else (1.0, factors)


def _scaled(coefficient: _Exact, factors: tuple[Expr, ...]) -> Expr:
    """A number that multiplies just one sum goes into its terms."""
    if coefficient == 0 or not factors:
        return Number(coefficient)
    if coefficient == 1:
        return Product(*factors) if len(factors) > 1 else factors[0]
    if len(factors) == 1 and isinstance(factors[0], Sum):
        split = map(_coefficient_and_rest, factors[0].args)
        return total(_scaled(_times(coefficient, own), rest) for own, rest in split)
    return Product(Number(coefficient), *factors)


def _order(expr: Expr) -> tuple[int, str, bytes]:
    """Numbers, then names and their multiples by the alphabet, then the rest."""
    if isinstance(last := factors_of(expr)[-1], Symbol):
        return 1, last.name, expr.fingerprint
    return 0 if isinstance(expr, Number) else 2, "", expr.fingerprint


def _times(a: _Exact, b: _Exact) -> _Exact:
    if type(a) is type(b) is float and (abs(a) == 1 or abs(b) == 1):
        return a * b
    return _normal(_exact(a) * _exact(b))


def _exact(value: _Exact) -> _Exact:
    return Fraction(value) if math.isfinite(value) else value


def _normal(value: _Exact) -> _Exact:
    if not isinstance(value, Fraction):
        return value + 0.0
    try:
        rounded = float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    is_long = max(value.numerator.bit_length(), value.denominator.bit_length()) > _MAX_BITS
    return rounded if is_long or rounded.as_integer_ratio() == value.as_integer_ratio() else value


def _bracketed(expr: Expr, *kinds: type) -> str:
    return f"({expr!r})" if isinstance(expr, kinds) else repr(expr)
