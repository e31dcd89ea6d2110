"""A kinetic model within one plant: its parameters as settings, and its expressions in the plant's names."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from eqmodel.equations.formulas import is_number
from eqmodel.equations.functions import Expr, as_expr, names_in, symbol
from eqmodel.equations.measure import ALKALINITY, OXIDISED_NITROGEN, REDUCED_NITROGEN
from eqmodel.equations.system import Setting
from eqmodel.errors import InputError, unknown_name
from eqmodel.flowsheet.entries import SettingEntry
from eqmodel.flowsheet.symbols import SymbolTable
from eqmodel.kinetics.model import CONSERVED, TEMPERATURE, KineticModel, validity_checks


class Chemistry:
    """The names of a plant's own model are bare, and those of any further one begin with its `label`.

    Models with the same components can treat the same water. The first of them is the `carrier` of the others: it
    types their streams, and lends them the parameters that say what a component holds.
    """

    def __init__(self, table: SymbolTable, model: KineticModel, label: str = "", carrier: "Chemistry | None" = None):
        self.table, self.model, self.label = table, model, label
        self.carrier = carrier or self
        self.prefix = f"{label}." if label else ""
        # What each parameter stands for at the plant's temperature, where that is not its bare name.
        self._meanings: dict[Expr, Expr] = {}

    def __str__(self) -> str:
        return self.label or self.model.name

    def add_parameters(self, given: Mapping[str, SettingEntry], local: Mapping[str, Expr] | None = None) -> None:
        """One in `local` stands for that expression, and is no setting."""
        self._meanings |= {symbol(name): as_expr(expr) for name, expr in (local or {}).items()}
        known = {parameter.name: parameter for parameter in self.model.parameters}
        if unknown := sorted(given.keys() - known.keys()):
            raise unknown_name("parameter", unknown[0], known, f"{self.table.plant}, parameters")
        for name, parameter in known.items():
            if symbol(name) in self._meanings:
                continue
            if self._is_lent(name):
                self._meanings[symbol(name)] = self.carrier.localised(symbol(name))
                continue
            default, formula = self.model.defaults[name], as_expr(parameter.value)
            setting = Setting(
                name=self.prefix + name,
                value=default,
                unit=parameter.unit,
                description=parameter.description,
                valid=(0 if default >= 0 else -math.inf, math.inf),
                rule=None if formula.is_Number else self._renamed(formula, {}),
                kinetic=name not in given,
            )
            if name in given and is_number(given[name].value):
                setting = given[name].applied_to(setting, f"{self.table.plant}, parameters.{name}")
            elif name in given:
                setting = replace(
                    setting, rule=self.table.read(given[name].value, parameter.unit, f"parameters.{name}")
                )
            value = self.table.add(setting)
            if parameter.theta is not None:
                value = self.table.helper(f"{setting.name}.at_T", self._warmed(value, parameter.theta, TEMPERATURE))
            if value != symbol(name):
                self._meanings[symbol(name)] = value
        self.table.checks += [
            replace(check, expr=self._renamed(check.expr, {})) for check in validity_checks(self.model)
        ]

    def localised(self, expr: Expr, local: Mapping[str, Expr] | None = None) -> Expr:
        """An expression of the model at the plant's temperature, with `local` values for some names."""
        own = {symbol(name): value for name, value in (local or {}).items()}
        return as_expr(as_expr(expr).xreplace({**self._meanings, **own}))

    def in_one_unit(self, unit: str, own: Mapping[str, Expr], temperature: Expr | None) -> dict[str, Expr]:
        """The parameters that differ in a unit with its `own` values or temperature, and those that follow them."""
        changed = dict(own) if temperature is None else {**own, TEMPERATURE.name: temperature}
        local = {} if temperature is None else {TEMPERATURE.name: temperature}
        for parameter in self.model.parameters:
            name, formula = parameter.name, as_expr(parameter.value)
            if name not in own and names_in(formula) & changed.keys() and self.table.follows_rule(self._name(name)):
                changed[name] = self.table.helper(f"{unit}.parameters.{name}", self._renamed(formula, changed))
            if name in changed or (parameter.theta is not None and temperature is not None):
                value = changed.get(name, symbol(self._name(name)))
                local[name] = self._warmed(value, parameter.theta, TEMPERATURE if temperature is None else temperature)
        rows = self.model.processes
        shared = {name for row in rows for value in row.stoichiometry.values() for name in names_in(as_expr(value))}
        if clashing := sorted(shared & local.keys()):
            place = f"{self.table.plant}, {unit}.{'parameters' if own else 'temperature'}"
            raise InputError(f"{place}: {clashing[0]} is in the stoichiometry, which all tanks share")
        return local

    def coefficient(self, process: int, component: str) -> Expr:
        name = f"{self.prefix}stoichiometry.{process + 1}.{component}"
        if name in self.table.quantities:
            return symbol(name)
        return self.table.helper(name, self.localised(self.model.processes[process].stoichiometry[component]))

    def has_composite(self, name: str) -> bool:
        return name in self._composites

    def composite(self, name: str, concentrations: Mapping[str, Expr], raw: bool = False) -> Expr:
        """A composite, such as TSS, of the given concentrations. That of `raw` water may differ."""
        if name not in self._composites:
            raise InputError(f"{self.table.plant}: this needs the composite {name}, which {self} does not define")
        return self.localised(self._composites[name][raw], concentrations)

    def differs_in_raw_water(self, name: str) -> bool:
        treated, raw = self._composites[name]
        return bool(treated != raw)

    def held(self, quantity: str, amounts: Mapping[str, Expr]) -> Expr:
        """The COD, N or P in some amounts of the components."""
        contents = self._contents[quantity]
        return sum((contents[name] * amount for name, amount in amounts.items() if name in contents), as_expr(0))

    def component_for(self, composite: str) -> str | None:
        """The component that a composite such as NH4 is just another name for."""
        name = getattr(self._composites.get(composite, [None])[0], "name", composite)
        return name if any(component.name == name for component in self.model.tracked) else None

    @property
    def equivalent(self) -> float:
        """The model's alkalinity of 1 eq/m3. It is counted in moles, or as CaCO3."""
        unit = next(component.unit for component in self.model.tracked if component.name == self.model.alkalinity)
        return 50.0 if "CaCO3" in unit else 1.0

    def species(self, name: str) -> tuple[str, ...]:
        """What a component, a composite or an item of an analysis may be counted as, where that is known."""
        if name in (self.model.alkalinity, "alkalinity"):
            return ALKALINITY
        for composite, forms in (("NOx", OXIDISED_NITROGEN), ("NH4", REDUCED_NITROGEN), ("TKN", REDUCED_NITROGEN)):
            parts = names_in(self._composites[composite][0]) if composite in self._composites else set()
            if name == composite or (name in parts and name in self._contents["N"] and name not in self._organic):
                return forms
        return ()

    @cached_property
    def component_set(self) -> tuple[object, ...]:
        """Equal for two models that can treat the same water."""
        described = [(c.name, c.unit, c.phase, *map(c.content, CONSERVED)) for c in self.model.tracked]
        return frozenset(described), {name: self.model.defaults[name] for name in self._content_parameters}

    @cached_property
    def _content_parameters(self) -> set[str]:
        return {name for c in self.model.tracked for quantity in CONSERVED for name in names_in(c.content(quantity))}

    @cached_property
    def _organic(self) -> set[str]:
        return {c.name for c in self.model.tracked if c.content("N") != 1}

    @cached_property
    def _contents(self) -> dict[str, dict[str, Expr]]:
        return {
            quantity: {
                c.name: self.localised(c.content(quantity)) for c in self.model.components if c.content(quantity) != 0
            }
            for quantity in CONSERVED
        }

    @cached_property
    def _composites(self) -> dict[str, tuple[Expr, Expr]]:
        """For treated and for raw water, in components and parameters alone."""
        found: dict[str, tuple[Expr, Expr]] = {}
        own = {*(c.name for c in self.model.tracked), *self.model.defaults}
        for composite in self.model.composites:
            raw = composite.raw
            treated, raw = (
                as_expr(as_expr(expr).xreplace({symbol(name): found[name][side] for name in found.keys() - own}))
                for side, expr in enumerate((composite.expr, composite.expr if raw is None else raw))
            )
            found[composite.name] = treated, raw
        return found

    def _is_lent(self, name: str) -> bool:
        return self.carrier is not self and name in self._content_parameters

    def _name(self, name: str) -> str:
        return (self.carrier if self._is_lent(name) else self).prefix + name

    def _renamed(self, formula: Expr, changed: Mapping[str, Expr]) -> Expr:
        """A parameter's formula uses the others at the reference temperature."""
        meanings = {name: symbol(self._name(name)) for name in names_in(formula) - {TEMPERATURE.name}} | dict(changed)
        return as_expr(formula.xreplace({symbol(name): value for name, value in meanings.items()}))

    def _warmed(self, value: Expr, theta: float | None, temperature: Expr) -> Expr:
        return value if theta is None else value * theta ** (temperature - self.model.reference_temperature)
