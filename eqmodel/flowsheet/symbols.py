"""The named quantities of a plant while it is built. Users' formulas wait here until every name has its unit."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, Literal

from eqmodel.deadline import checkpoint
from eqmodel.equations.algebra import evaluate
from eqmodel.equations.formulas import Reading, Vocabulary, is_number, label_notes
from eqmodel.equations.functions import Expr, as_expr, names_in, symbol
from eqmodel.equations.measure import PLAIN, Measure
from eqmodel.equations.sympy_parser import SympyWriter, parse
from eqmodel.equations.syntax import read_formula
from eqmodel.equations.system import Check, Definition, Input, Quantity, Setting, State
from eqmodel.equations.units import declared, to_number
from eqmodel.errors import InputError
from eqmodel.flowsheet.entries import OutputEntry
from eqmodel.notes import Note

Sign = Literal["positive", "nonnegative", "fraction", "any"]
_RANGES = {"positive": (0.0, math.inf), "nonnegative": (0.0, math.inf), "fraction": (0.0, 1.0), "any": None}


class SymbolTable:
    """`structure` holds the values of settings that counts use, and names those that do not follow their rules."""

    def __init__(self, plant: str, structure: Mapping[str, float]) -> None:
        self.plant, self.structure = plant, structure
        self.quantities: dict[str, Quantity] = {}
        self.checks: list[Check] = []
        self.notes: list[Note] = []
        self.vocabulary = Vocabulary(self.quantities, self._settle, SympyWriter)
        self._fields: dict[Expr, Callable[[], Reading]] = {}
        self._outputs: dict[str, OutputEntry] = {}

    def add(self, quantity: Quantity) -> Expr:
        checkpoint()
        if quantity.name in self.quantities:
            other = self.quantities[quantity.name]
            owner = " as a kinetic parameter" if getattr(other, "kinetic", False) else ""
            raise InputError(f"{self.plant}: the name '{quantity.name}' is already in use{owner}")
        self.quantities[quantity.name] = quantity
        return symbol(quantity.name)

    def value(self, name: str) -> Expr:
        return symbol(name)

    def define(self, name: str, expr: Expr, unit: str = "-", description: str = "", **labels: Any) -> Expr:
        return self.add(Definition(name=name, expr=as_expr(expr), unit=unit, description=description, **labels))

    def helper(self, name: str, expr: Expr) -> Expr:
        """An intermediate value that is computed once and not reported."""
        return self.define(name, expr, shown=False) if as_expr(expr).args else as_expr(expr)

    def state(
        self, name: str, change: Expr, start: Expr, unit: str = "-", description: str = "", **labels: Any
    ) -> Expr:
        change, start = as_expr(change), as_expr(start)
        return self.add(State(name=name, residual=change, guess=start, unit=unit, description=description, **labels))

    def require(self, expr: Expr, message: str, code: str = "out-of-range") -> None:
        self.checks.append(Check(as_expr(expr), message, code=code))

    def warn_unless(self, expr: Expr, message: str, code: str = "out-of-range") -> None:
        self.checks.append(Check(as_expr(expr), message, "warning", code))

    def read(
        self,
        value: float | str,
        unit: str,
        place: str,
        *,
        species: Collection[str] = (),
        difference: bool = False,
        plain: bool = False,
    ) -> Expr:
        """A number in `unit`, or a symbol that stands for a formula. One without a unit takes any, unless `plain`."""
        place = f"{self.plant}, {place}"
        if is_number(value):
            return as_expr(to_number(value, unit, place, species=species, difference=difference))
        formula, target = read_formula(str(value), place), PLAIN if plain else declared(unit)
        if target is not None and difference:
            target = target.difference
        if set(formula.tree.names()) <= {"pi"} - self.quantities.keys():
            return self.noted(self.vocabulary.field(formula, target, species))
        placeholder = symbol(f"formula:{len(self._fields)}")
        self._fields[placeholder] = lambda: self.vocabulary.field(formula, target, species)
        return placeholder

    def setting(
        self,
        name: str,
        value: float | str,
        unit: str = "-",
        description: str = "",
        sign: Sign = "nonnegative",
        **labels: Any,
    ) -> Expr:
        """A unit's field under its own name: a setting if it is a number, and otherwise a definition."""
        kind = {key: labels[key] for key in ("species", "difference") if key in labels}
        expr = self.read(value, unit, name, plain=sign == "fraction" and unit == "-", **kind)
        variable, valid = symbol(name), _RANGES[sign]
        if expr.is_Number:
            ranges: dict[str, Any] = {"valid": valid, "bounds": valid if sign == "fraction" else None} if valid else {}
            self.add(Setting(name=name, value=float(expr), unit=unit, description=description, **ranges, **labels))
        else:
            self.define(name, expr, unit, description, **labels)
        told = f"{name} ({description}{'' if expr.is_Number else ', = ' + str(value)})"
        if sign == "positive":
            self.checks.append(Check(variable, f"{told} must be above zero, and is {{value:.6g}}", "positive"))
        elif valid and not expr.is_Number:
            self.require(variable, f"{told} cannot be negative, and is {{value:.6g}}")
            if sign == "fraction":
                self.require(1 - variable, f"{told} is above 1 by {{short:.6g}}")
        return variable

    def reading(self, text: str, place: str, target: Measure | None = None, species: Collection[str] = ()) -> Reading:
        """A formula at one moment, whose names count in their own units. They must all exist already."""
        reading = self.vocabulary.output(read_formula(text, f"{self.plant}, {place}"), target, species, False)
        self.noted(reading)
        return reading

    def add_outputs(self, outputs: Mapping[str, OutputEntry]) -> None:
        """Each is read when it is first needed, so they may use one another in any order."""
        for name, output in outputs.items():
            self.define(name, 0, output.unit, output.description)
            self.notes += label_notes(output.unit, f"{self.plant}, outputs.{name}")
        self._outputs |= outputs

    def count(self, value: float | str, place: str, low: int, high: int) -> int:
        """A field that sets the size of the model, rounded down. The settings that it uses become structural."""
        expr = parse(str(value), self.quantities, f"{self.plant}, {place}")
        values = {}
        for name in names_in(expr):
            if not isinstance(setting := self.quantities[name], Setting):
                raise InputError(f"{self.plant}, {place}: a count can only use settings, and '{name}' is not one")
            values[name] = self.structure.get(name, setting.value)
            self.quantities[name] = replace(setting, structural=True)
        if any(declared(self.quantities[name].unit) for name in values):
            expr = self.noted(self.vocabulary.field(read_formula(str(value), f"{self.plant}, {place}"), PLAIN))
        number = round(evaluate(expr, values), 9)
        if expr.is_Atom and number % 1:
            raise InputError(f"{self.plant}, {place}: {value} must be a whole number, not {number:g}")
        if not low <= number < high + 1:
            raise InputError(f"{self.plant}, {place}: {value} must be from {low} to {high}, not {number:g}")
        return int(number)

    def follows_rule(self, name: str) -> bool:
        """Whether a kinetic parameter follows its model's formula. Setting it then changes the equations."""
        setting = self.quantities[name]
        if not isinstance(setting, Setting) or not setting.kinetic:
            return False
        self.quantities[name] = replace(setting, rule_is_copied=True)
        return pinned_key(name) not in self.structure

    def noted(self, reading: Reading) -> Expr:
        self.notes += reading.notes
        return reading.expr

    def resolve(self) -> None:
        """Read the formulas that wait, and put them in place."""
        while self._outputs:
            self._settle(next(iter(self._outputs)))
        exprs = {placeholder: self.noted(read()) for placeholder, read in self._fields.items()}

        def resolved(expr: Expr) -> Expr:
            return as_expr(as_expr(expr).xreplace(exprs))

        for name, quantity in self.quantities.items():
            if isinstance(quantity, Definition) and quantity.expr in exprs:
                self.quantities[name] = replace(quantity, expr=exprs[quantity.expr])
            elif isinstance(quantity, Input):
                self.quantities[name] = replace(quantity, signal=quantity.signal.mapped(resolved))
            elif isinstance(quantity, Setting) and quantity.rule is not None:
                self.quantities[name] = replace(quantity, rule=resolved(quantity.rule))
        self.checks = [replace(check, expr=resolved(check.expr)) for check in self.checks]

    def _settle(self, name: str) -> None:
        if (output := self._outputs.pop(name, None)) is None:
            return
        formula = read_formula(output.expression, f"{self.plant}, outputs.{name}")
        try:
            reading = self.vocabulary.output(formula, declared(output.unit))
        except RecursionError:
            raise InputError(
                f"{formula.place}: too many outputs depend on one another; list each before its use"
            ) from None
        unit = reading.unit if output.unit == "-" else output.unit
        quantity = self.quantities[name]
        assert isinstance(quantity, Definition)
        if any(getattr(self.quantities[used], "is_summary", False) for used in names_in(reading.expr)):
            quantity = replace(quantity, uses_summaries=True)
        self.quantities[name] = replace(quantity, expr=self.noted(reading), unit=unit, species=tuple(reading.species))


def pinned_key(name: str) -> str:
    """How a structure says that a setting does not follow its rule."""
    return f"pinned:{name}"
