"""A user's entries in the form that the compiler knows: plain symbols, and only functions that it can differentiate.

To sympy, Symbol("k", positive=True) is not Symbol("k"). Here a symbol is its name. An assumption is dropped if it is
true of the quantity anyway, kept as a required range if it can be, and otherwise refused, since sympy may have
simplified the expression on the strength of it.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from numbers import Real
from typing import Any, get_args

import sympy as sp

from eqmodel.equations.functions import Expr, Inhibition, Maximum, Minimum, Monod, as_expr, maximum, minimum, symbol
from eqmodel.equations.sympy_parser import parse
from eqmodel.errors import InputError, unknown_name
from eqmodel.kinetics.entries import FORMULAS, PHYSICAL, SECTIONS, UNKNOWN, ModelContents, Phase, TimeUnit, Validity

_KEPT = (sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log, sp.tanh, sp.sin, sp.cos, Monod, Inhibition, Minimum, Maximum)
# Every quantity is real, which sympy does not know of a plain symbol.
_REWRITTEN = {
    sp.Min: minimum,
    sp.Max: maximum,
    sp.re: lambda value: value,
    sp.conjugate: lambda value: value,
    sp.im: lambda _: sp.S.Zero,
    sp.UnevaluatedExpr: lambda value: value,
}
_SUPPORTED = "arithmetic, exp, log, sqrt, tanh, sin, cos, Abs, Min, Max, Monod and Inhibition"
_SWITCHES = (sp.Piecewise, sp.Heaviside, sp.sign)
# What is true of every real number, and of all numbers of one sign.
_FACTS = {
    sign: sp.Symbol("x", **{sign: True}).assumptions0.items() for sign in ("real", "nonzero", "positive", "negative")
}
_NAME_FIELDS = ("name", "host", "substance")
_NUMBER_FIELDS = {"seed": "at least zero", "typical": "above zero", "theta": "above zero", "low": "", "high": ""}
_NUMBER_FIELDS |= dict.fromkeys(PHYSICAL, "at least zero")


def normal_form(model: ModelContents) -> dict[str, Any]:
    """The model's fields, checked for their types and rewritten."""
    _check_settings(model)
    rewriter = _Rewriter(model)
    found: dict[str, Any] = {
        section: tuple(rewriter.entry(section, entry) for entry in _listed(model, section)) for section in SECTIONS
    }
    found["laboratory"] = rewriter.row(model.laboratory, f"{model.name}, laboratory")
    found["oxygen"], found["alkalinity"] = _name(model.oxygen), _name(model.alkalinity)
    found["conserves"] = (model.conserves,) if isinstance(model.conserves, str) else tuple(model.conserves)
    declared = {entry.name for entry in found["validity"]}
    found["validity"] += tuple(entry for entry in rewriter.ranges.values() if entry.name not in declared)
    return found


def _check_settings(model: ModelContents) -> None:
    for key in ("name", "description", "source"):
        if not isinstance(getattr(model, key), str):
            raise InputError(f"kinetic model, {key}: expected text, not {getattr(model, key)!r:.40}")
    if model.time_unit not in get_args(TimeUnit):
        raise unknown_name("unit of time", str(model.time_unit), get_args(TimeUnit), f"{model.name}, time_unit")
    if not _is_number(model.reference_temperature) or not math.isfinite(model.reference_temperature):
        raise InputError(f"{model.name}, reference_temperature: expected a number of degrees C")
    if not isinstance(model.conserves, Iterable):
        raise InputError(f"{model.name}, conserves: expected a list of quantities, not {model.conserves!r:.40}")


def _listed(model: ModelContents, section: str) -> list[Any]:
    given, (kind, _) = getattr(model, section), SECTIONS[section]
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{model.name}, {section}: expected a list of {kind.__name__}, not {given!r:.40}")
    entries = list(given)
    for entry in entries:
        if not isinstance(entry, kind):
            raise InputError(f"{model.name}, {section}: expected a {kind.__name__}, not {entry!r:.40}")
    return entries


def _name(value: Any) -> Any:
    return value.name if isinstance(value, sp.Symbol) else value


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _check_field(key: str, value: Any, place: str) -> None:
    if value is None and key in ("theta", "host"):
        return
    if key in _NUMBER_FIELDS:
        side = _NUMBER_FIELDS[key]
        if (
            not _is_number(value)
            or (side and not 0 <= value < math.inf)
            or (value == 0 and key in ("typical", "theta"))
        ):
            raise InputError(f"{place}: {key} must be {f'a number {side}'.strip()}, not {value!r:.40}")
    elif key in ("film", "required"):
        if value not in (True, False):
            raise InputError(f"{place}: {key} must be True or False, not {value!r:.40}")
    elif not isinstance(value, str):
        raise InputError(f"{place}: {key} must be text, not {value!r:.40}")
    elif key == "phase" and value not in get_args(Phase):
        raise unknown_name("phase", value, get_args(Phase), place)


class _Rewriter:
    """`ranges` collects the signs that parameters were declared to have."""

    def __init__(self, model: ModelContents) -> None:
        self.model = model
        self.ranges: dict[str, Validity] = {}
        self._known: dict[Expr, Expr] = {}

    def entry(self, section: str, entry: Any) -> Any:
        place = f"{self.model.name}, {SECTIONS[section][1]} '{entry.name}'"
        changes = {}
        for key in (each.name for each in fields(entry) if each.init):
            value = old = getattr(entry, key)
            if key == "stoichiometry":
                value = self.row(old, place, has_unknowns=True)
            elif key not in FORMULAS[section]:
                value = _name(old) if key in _NAME_FIELDS else old
                _check_field(key, value, place)
            elif old is not None or key != "raw":
                value = self.formula(old, place)
            if value is not old:
                changes[key] = value
        return replace(entry, **changes) if changes else entry

    def row(self, given: Any, place: str, has_unknowns: bool = False) -> Mapping[str, Expr]:
        """Expressions by the names of components. It is the same object if nothing had to change."""
        if not isinstance(given, Mapping):
            raise InputError(f"{place}: expected components with their values, not {given!r:.40}")
        row = {}
        for key, value in given.items():
            name = str(self._rewritten(key, place) if isinstance(key, sp.Basic) else key)
            if name in row:
                raise InputError(f"{place}: the component '{name}' is given twice")
            is_unknown = value is ... or (isinstance(value, str) and value.strip() == UNKNOWN)
            row[name] = ... if has_unknowns and is_unknown else self.formula(value, f"{place} ({name})")
        return given if all(given.get(name) is value for name, value in row.items()) else row

    def formula(self, value: Any, place: str) -> Expr:
        """A Python number stays one."""
        if isinstance(value, str):
            return self._rewritten(parse(value, None, place), place)
        try:
            expr = as_expr(value)
        except sp.SympifyError:
            expr = None
        if not isinstance(expr, sp.Expr):
            raise InputError(f"{place}: expected a number or an expression, not {value!r:.40}")
        rewritten = self._rewritten(expr, place)
        return value if rewritten == expr else rewritten

    def _rewritten(self, expr: Expr, place: str) -> Expr:
        if expr not in self._known:
            self._known[expr] = self._node(expr, place)
        return self._known[expr]

    def _node(self, expr: Expr, place: str) -> Expr:
        if isinstance(expr, sp.Symbol):
            return self._plain_symbol(expr, place)
        if expr.is_Atom and expr.is_number:
            if not expr.is_real:
                raise InputError(f"{place}: {expr} is not a finite number")
            return expr
        if expr.func not in (*_KEPT, *_REWRITTEN, sp.Abs):
            hint = " For a switch, use Min and Max, or a Monod term." if expr.func in _SWITCHES else ""
            raise InputError(f"{place}: {expr.func.__name__} is not supported; a model can use {_SUPPORTED}.{hint}")
        args = [self._rewritten(arg, place) for arg in expr.args]
        if expr.func in _REWRITTEN:
            return _REWRITTEN[expr.func](*args)
        if expr.func is sp.Abs:
            # At each substitution sympy would turn Abs(exp(x)) into exp(re(x)).
            is_stable = not sp.Abs(args[0]).has(sp.re, sp.im, sp.conjugate, sp.arg)
            return sp.Abs(args[0], evaluate=False) if is_stable else Maximum(args[0], -args[0])
        return expr if tuple(args) == expr.args else expr.func(*args)

    def _plain_symbol(self, given: Expr, place: str) -> Expr:
        name, facts = given.name, given.assumptions0
        if type(given) is not sp.Symbol:
            raise InputError(f"{place}: '{name}' is a {type(given).__name__}, which stands for no name; use Symbol")
        plain = symbol(name)
        if facts.items() <= _FACTS["real"]:
            return plain
        is_parameter = any(_name(getattr(entry, "name", None)) == name for entry in self.model.parameters)
        # "positive" is taken with its end point, zero, where an expression has the value of its limit.
        if facts.items() <= _FACTS["nonzero"]:
            return plain
        if facts.items() <= _FACTS["positive"]:
            if is_parameter:
                self._keep_sign(name, "positive", 0, math.inf)
            return plain
        if facts.items() <= _FACTS["negative"] and is_parameter:
            self._keep_sign(name, "negative", -math.inf, 0)
            return plain
        stated = getattr(given, "_assumptions_orig", facts)
        broken = [f"{key}={value}" for key, value in stated.items() if (key, value) not in _FACTS["positive"]]
        raise InputError(
            f"{place}: the symbol '{name}' is declared {', '.join(broken)}, which the solvers cannot keep to. "
            "Use a plain, real or positive symbol"
        )

    def _keep_sign(self, name: str, sign: str, low: float, high: float) -> None:
        about = f"the symbol '{name}' was declared {sign}, so its value must keep that sign"
        self.ranges[f"{name} {sign}"] = Validity(f"{name} {sign}", symbol(name), low, high, about, required=True)
