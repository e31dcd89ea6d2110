"""The workbench on which units write their equations."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import Expr, as_expr, names_in, symbol
from eqmodel.equations.parser import parse
from eqmodel.equations.system import TRICKLE, Check, Definition, Quantity, Setting
from eqmodel.equations.units import GROUPED_DIGITS, base_factor, convert, split_quantity, to_number
from eqmodel.errors import InputError, unknown_name
from eqmodel.kinetics.model import KineticModel

# A field's expression refers to NAME through the symbol "base:NAME", its value in grams, metres and days.
_BASE = "base:"
_RANGES = {"positive": (0.0, math.inf), "nonnegative": (0.0, math.inf), "fraction": (0.0, 1.0), "any": None}


@dataclass(frozen=True)
class Stream:
    """A flow in m3/d and its concentrations."""

    flow: Expr
    concentrations: Mapping[str, Expr]

    def load(self, component: str) -> Expr:
        return self.flow * self.concentrations[component]


@dataclass(frozen=True)
class Wall:
    """The film in a reactor: its area per volume, and the value there of each of the kinetic model's fluxes."""

    specific_area: Expr
    fluxes: Mapping[str, Expr]


@dataclass
class Ledger:
    """What the units contribute to the plant's totals. Masses are in grams, by component."""

    feeds: dict[str, Stream] = field(default_factory=dict)
    influents: list[str] = field(default_factory=list)
    outlets: dict[str, Stream] = field(default_factory=dict)
    # Volume and concentrations of each well-mixed compartment; `reactors` holds those with reactions.
    holdups: list[tuple[Expr, Mapping[str, Expr]]] = field(default_factory=list)
    reactors: list[tuple[Expr, Mapping[str, Expr]]] = field(default_factory=list)
    # For each process, its rate times the volume in each place where it runs.
    turnover: dict[str, list[Expr]] = field(default_factory=lambda: defaultdict(list))
    # Other gains in g/d, by the label that the balances give them.
    exchanges: dict[str, list[Mapping[str, Expr]]] = field(default_factory=lambda: defaultdict(list))
    aeration_capacity: list[Expr] = field(default_factory=list)


class Assembly:
    """Collects the quantities and checks of one plant."""

    def __init__(self, plant: str, kinetics: KineticModel, structure: Mapping[str, float]) -> None:
        self.plant, self.kinetics, self.structure = plant, kinetics, structure
        self.quantities: dict[str, Quantity] = {}
        self.checks: list[Check] = []
        self.ledger = Ledger()
        # The symbol of each kinetic parameter that changes with temperature, and its corrected one.
        self.corrected: dict[Expr, Expr] = {}
        self._references: dict[str, str] = {}
        self._converted: set[str] = set()
        # The fields that are just a name: the name, the field's unit and its place.
        self._copies: list[tuple[str, str, str]] = []

    def add(self, quantity: Quantity) -> Expr:
        if quantity.name in self.quantities:
            other = self.quantities[quantity.name]
            owner = f" as a parameter of {self.kinetics.name}" if getattr(other, "kinetic", False) else ""
            raise InputError(f"{self.plant}: the name '{quantity.name}' is already in use{owner}")
        self.quantities[quantity.name] = quantity
        return symbol(quantity.name)

    def define(self, name: str, expr: Expr, unit: str = "-", description: str = "", **labels: Any) -> Expr:
        return self.add(Definition(name=name, expr=as_expr(expr), unit=unit, description=description, **labels))

    def helper(self, name: str, expr: Expr) -> Expr:
        """An intermediate value that is computed once and not reported."""
        return self.define(name, expr, shown=False) if as_expr(expr).args else as_expr(expr)

    def read(self, value: float | str, unit: str, place: str) -> Expr:
        """A field of a unit or signal: a number in `unit`, or an expression in grams, metres and days."""
        place = f"{self.plant}, {place}"
        if is_number(value):
            return as_expr(to_number(value, unit, place))
        expr = self.parse(str(value), place)
        self._converted |= names_in(expr)
        self._copies += [(expr.name, unit, place)] if expr.is_Symbol else []
        expr = expr.xreplace({symbol(name): symbol(_BASE + name) for name in names_in(expr)})
        return expr if base_factor(unit) == 1 else expr / base_factor(unit)

    def parse(self, text: str, place: str, over_time: bool = False) -> Expr:
        """An expression whose names are checked once every unit has defined its own."""
        expr = parse(text, None, place, over_time=over_time)
        for name in names_in(expr):
            self._references.setdefault(name, place)
        return expr

    def field(
        self, name: str, value: float | str, unit: str, description: str, sign: str = "nonnegative", **labels: Any
    ) -> Expr:
        """A unit's field under its own name: a setting if it is a number, and otherwise a definition."""
        expr, valid = self.read(value, unit, name), _RANGES[sign]
        variable = symbol(name)
        if expr.is_Number:
            ranges: dict[str, Any] = {"valid": valid, "bounds": valid if sign == "fraction" else None} if valid else {}
            self.add(Setting(name=name, value=float(expr), unit=unit, description=description, **ranges, **labels))
        else:
            self.define(name, expr, unit, description, **labels)
        told = f"{name} ({description}{'' if expr.is_Number else ', = ' + str(value)})"
        if sign == "positive":
            self.checks.append(Check(variable, f"{told} must be above zero, and is {{value:.6g}}", "positive"))
        elif valid and not expr.is_Number:
            self.checks.append(Check(variable, f"{told} cannot be negative, and is {{value:.6g}}"))
            if sign == "fraction":
                self.checks.append(Check(1 - variable, f"{told} is above 1 by {{short:.6g}}"))
        return variable

    def count(self, value: float | str, place: str, low: int, high: int) -> int:
        """A field that sets the size of the model, rounded down. The settings that it uses become structural."""
        expr = parse(str(value), self.quantities, f"{self.plant}, {place}")
        values = {}
        for name in names_in(expr):
            if not isinstance(setting := self.quantities[name], Setting):
                raise InputError(f"{self.plant}, {place}: a count can only use settings, and '{name}' is not one")
            values[name] = self.structure.get(name, setting.value)
            self.quantities[name] = replace(setting, structural=True)
        number = evaluate(expr, values)
        if expr.is_Atom and number % 1:
            raise InputError(f"{self.plant}, {place}: {value} must be a whole number, not {number:g}")
        if not low <= number < high + 1:
            raise InputError(f"{self.plant}, {place}: {value} must be from {low} to {high}, not {number:g}")
        return int(number)

    def stream(self, name: str) -> Stream:
        """A stream by its name. Its own unit may define it later."""
        return Stream(symbol(f"{name}.Q"), {c.name: symbol(f"{name}.{c.name}") for c in self.kinetics.tracked})

    def mixed(self, inlets: Iterable[str], name: str) -> Stream:
        streams = [self.stream(inlet) for inlet in inlets]
        if len(streams) == 1:
            return streams[0]
        flow = self.helper(f"{name}.inlet.Q", sp.Add(*(stream.flow for stream in streams)))
        loads = {c.name: sp.Add(*(stream.load(c.name) for stream in streams)) for c in self.kinetics.tracked}
        return Stream(flow, {c: self.helper(f"{name}.inlet.{c}", load / (flow + TRICKLE)) for c, load in loads.items()})

    def emit(self, name: str, stream: Stream, shown: bool = False) -> Stream:
        """Define an outlet. A `shown` one reports its concentrations and composites, as flow-weighted means."""
        self.flow(name, stream.flow)
        for c in self.kinetics.tracked:
            value = stream.concentrations[c.name]
            self.define(f"{name}.{c.name}", value, c.unit, c.description, weight=f"{name}.Q", shown=shown)
        if shown:
            self.composites(name, weight=f"{name}.Q")
        return self.stream(name)

    def flow(self, name: str, expr: Expr, shown: bool = True) -> Expr:
        variable = self.define(f"{name}.Q", expr, "m3/d", "flow", shown=shown)
        self.checks.append(Check(variable, f"the flow of stream '{name}' is negative: {{value:.6g}} m3/d"))
        return variable

    def composites(self, name: str, weight: str | None = None) -> None:
        concentrations = self.stream(name).concentrations
        for composite in self.kinetics.composites:
            if composite.name not in concentrations:
                expr = self.composite(composite.name, concentrations)
                self.define(f"{name}.{composite.name}", expr, composite.unit, composite.description, weight=weight)

    def composite(self, name: str, concentrations: Mapping[str, Expr]) -> Expr:
        """A composite, such as TSS, of the given concentrations."""
        exprs = {composite.name: as_expr(composite.expr) for composite in self.kinetics.composites}
        if name not in exprs:
            raise InputError(
                f"{self.plant}: this needs the composite {name}, which {self.kinetics.name} does not define"
            )
        expr, local = exprs.pop(name), {*concentrations, *self.kinetics.defaults}
        for _ in exprs:
            expr = expr.xreplace({symbol(other): exprs[other] for other in (names_in(expr) - local) & exprs.keys()})
        return self.localised(expr, concentrations)

    def has_composite(self, name: str) -> bool:
        return any(composite.name == name for composite in self.kinetics.composites)

    def localised(self, expr: Expr, local: Mapping[str, Expr]) -> Expr:
        """An expression of the kinetic model, at the plant's temperature and with `local` values for some names."""
        return as_expr(expr.xreplace({**self.corrected, **{symbol(name): value for name, value in local.items()}}))

    def coefficient(self, process: int, component: str) -> Expr:
        name = f"stoichiometry.{process + 1}.{component}"
        if name in self.quantities:
            return symbol(name)
        return self.helper(name, self.localised(as_expr(self.kinetics.processes[process].stoichiometry[component]), {}))

    def react(self, name: str, volume: Expr, local: Mapping[str, Expr], wall: Wall | None = None) -> dict[str, Expr]:
        """The net production per day of every component in a reactor with these concentrations and parameters."""
        per_day = 1 / base_factor(self.kinetics.time_unit)
        terms: dict[str, list[Expr]] = {component.name: [] for component in self.kinetics.components}
        for index, process in enumerate(self.kinetics.processes):
            if not process.film:
                rate = self.localised(process.rate, local)
            elif wall:
                per_area = self.localised(process.rate, {**local, **wall.fluxes})
                rate = wall.specific_area * self.define(f"{name}.wall_rate{index + 1}", per_area, shown=False)
            else:
                continue
            rate = self.helper(f"{name}.rate{index + 1}", rate if per_day == 1 else per_day * rate)
            self.ledger.turnover[process.name].append(volume * rate)
            for component in process.stoichiometry:
                terms[component].append(self.coefficient(index, component) * rate)
        return {c: self.helper(f"{name}.reaction.{c}", sp.Add(*parts)) for c, parts in terms.items()}

    def base_values(self) -> dict[Expr, Expr]:
        """Check the names that expressions used, and give each "base:" symbol as a multiple of its quantity."""
        for name, place in self._references.items():
            if name not in self.quantities:
                raise unknown_name("name", name, self.quantities, place)
        values = {}
        for name in self._converted:
            try:
                factor = base_factor(self.quantities[name].unit)
            except InputError as error:
                raise InputError(f"{self.plant}, unit of '{name}': {error}") from None
            values[symbol(_BASE + name)] = symbol(name) if factor == 1 else factor * symbol(name)
        for name, unit, place in self._copies:
            if "-" not in (unit, given := self.quantities[name].unit):
                try:
                    convert(1.0, given, unit)
                except InputError:
                    raise InputError(f"{place}: '{name}' is in {given}, which does not convert to {unit}") from None
        return values


def is_number(value: float | str) -> bool:
    """Whether a field holds a number, with or without a unit, and not an expression."""
    if not isinstance(value, str):
        return True
    parts = split_quantity(value)
    # "2 1/h" has a unit, but "2 / h" and "21/h" divide by a name.
    return bool(GROUPED_DIGITS.fullmatch(value)) if parts is None else not parts[1].startswith("/")
