"""A flowsheet: the description of a kinetic plant, and the equation set that it gives."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from eqmodel.equations.functions import Expr, as_expr, symbol
from eqmodel.equations.system import Definition, EquationSet, Input, Quantity, Setting
from eqmodel.errors import InputError, unknown_name
from eqmodel.files.schema import Strict
from eqmodel.flowsheet.assembly import Assembly, is_number
from eqmodel.flowsheet.entries import MAX_ENTRIES, Name, OutputEntries, SettingEntries
from eqmodel.flowsheet.signals import Pattern, Series, Sine, Square, Timer
from eqmodel.flowsheet.totals import add_totals, balances
from eqmodel.flowsheet.units.boundaries import Dose, Influent, Outlet
from eqmodel.flowsheet.units.channel import Channel
from eqmodel.flowsheet.units.control import PIController
from eqmodel.flowsheet.units.junctions import Mixer, Splitter, StepFeed, Wastage
from eqmodel.flowsheet.units.settlers import IdealSettler, TakacsSettler
from eqmodel.flowsheet.units.tanks import Tank, TankSeries, kinetics_at_temperature
from eqmodel.kinetics.model import KineticModel, validity_checks
from eqmodel.kinetics.names import require_reported

MAX_UNITS = 1000
MAX_STATES = 20_000

AnyUnit = Annotated[
    Influent
    | Dose
    | Outlet
    | Mixer
    | Splitter
    | StepFeed
    | Wastage
    | Tank
    | TankSeries
    | Channel
    | IdealSettler
    | TakacsSettler
    | PIController,
    Field(discriminator="type"),
]
AnySignal = Annotated[Timer | Square | Sine | Pattern | Series, Field(discriminator="type")]


class Flowsheet(Strict):
    """`kinetics` is a model's name, its file, or the model itself."""

    name: str = "plant"
    description: str = ""
    kinetics: Any
    settings: SettingEntries = {}
    parameters: SettingEntries = {}
    signals: dict[Name, AnySignal] = Field(default={}, max_length=MAX_ENTRIES)
    units: dict[Name, AnyUnit] = Field(max_length=MAX_UNITS)
    outputs: OutputEntries = {}

    def equations(self, kinetics: KineticModel, structure: Mapping[str, float]) -> EquationSet:
        """`structure` holds values for the settings that counts use."""
        self._check_connections()
        require_reported(kinetics)
        plant = Assembly(self.name, kinetics, structure)
        self._add_parameters(plant)
        plant.checks += validity_checks(kinetics)
        if (
            sum(unit.compartments(name, plant) for name, unit in self.units.items()) * len(kinetics.tracked)
            > MAX_STATES
        ):
            raise InputError(f"{self.name}: the plant has more than the limit of {MAX_STATES:,} states")
        for name, signal in self.signals.items():
            signal.build(name, plant)
        # Tanks start from an influent's contents, and a controller takes over a setting that must exist.
        order: dict[type, int] = {Influent: 0, PIController: 2}
        for name, unit in sorted(self.units.items(), key=lambda item: order.get(type(item[1]), 1)):
            unit.build(name, plant)
        add_totals(plant, set(self.outputs))
        for name, output in self.outputs.items():
            expr = plant.parse(output.expression, f"{self.name}, outputs.{name}", over_time=True)
            plant.define(name, expr, output.unit, output.description)
        closing = balances(plant)
        base = plant.base_values()
        quantities = [_converted(quantity, base) for quantity in plant.quantities.values()]
        checks = [replace(check, expr=as_expr(check.expr).xreplace(base)) for check in plant.checks]
        equations = EquationSet.of(self.name, quantities, dict.fromkeys(checks), closing)
        for quantity in equations.inputs:
            for name in quantity.signal.names() - {setting.name for setting in equations.settings}:
                raise InputError(f"{self.name}, signals.{quantity.name}: a signal can only use settings, not '{name}'")
        return replace(equations, notes=kinetics.notes)

    def _add_parameters(self, plant: Assembly) -> None:
        kinetics = plant.kinetics
        known = {parameter.name: parameter for parameter in kinetics.parameters}
        for name, entry in self.settings.items():
            if name in known:
                raise InputError(
                    f"{self.name}, settings.{name}: {kinetics.name} has a parameter of this name "
                    f"({known[name].description}). Set it under [parameters], or choose another name"
                )
            if name != "T":
                plant.add(entry.as_new(name, f"{self.name}, settings.{name}"))
        if kinetics.has_temperature_law or "T" in self.settings:
            value = kinetics.reference_temperature
            setting = Setting(name="T", value=value, unit="C", description="temperature", valid=(0, 45), bounds=(8, 30))
            plant.add(
                self.settings["T"].applied_to(setting, f"{self.name}, settings.T") if "T" in self.settings else setting
            )
        for name in self.parameters.keys() - known.keys():
            raise unknown_name("parameter", name, known, f"{self.name}, parameters")
        for name, parameter in known.items():
            default, place = kinetics.defaults[name], f"{self.name}, parameters.{name}"
            setting = Setting(
                name=name,
                value=default,
                unit=parameter.unit,
                description=parameter.description,
                valid=(0 if default >= 0 else -math.inf, math.inf),
                rule=None if as_expr(parameter.value).is_Number else parameter.value,
                kinetic=name not in self.parameters,
            )
            if (given := self.parameters.get(name)) and is_number(given.value):
                setting = given.applied_to(setting, place)
            elif given:
                setting = replace(setting, rule=plant.read(given.value, parameter.unit, f"parameters.{name}"))
            plant.add(setting)
            if parameter.theta is not None:
                corrected = kinetics_at_temperature(plant, symbol(name), parameter.theta)
                plant.corrected[symbol(name)] = plant.helper(f"{name}.at_T", corrected)

    def _check_connections(self) -> None:
        if not any(isinstance(unit, Influent) for unit in self.units.values()):
            raise InputError(f"{self.name}: the plant needs a unit of type influent")
        if not isinstance(self.units.get("effluent"), Outlet):
            raise InputError(f"{self.name}: the plant needs an outlet named 'effluent'")
        origins = {stream: name for name, unit in self.units.items() for stream in unit.streams(name)}
        taken: dict[str, str] = {}
        for name, unit in self.units.items():
            for stream in unit.sources():
                if stream not in origins:
                    raise unknown_name("stream", stream, origins, f"{self.name}, {name}.inlets")
                if stream in taken:
                    raise InputError(
                        f"{self.name}: the stream '{stream}' enters both '{taken[stream]}' and '{name}'; "
                        "divide it with a splitter"
                    )
                taken[stream] = name
        for stream in (stream for stream in origins if stream not in taken):
            raise InputError(
                f"{self.name}: the stream '{stream}' is dangling; list it in the inlets of a unit or outlet"
            )
        reached = {name for name, unit in self.units.items() if not unit.sources()}
        while fed := {taken[stream] for stream, name in origins.items() if name in reached} - reached:
            reached |= fed
        for name in (name for name in self.units if name not in reached):
            raise InputError(f"{self.name}: no influent reaches the unit '{name}'")


def _converted(quantity: Quantity, base: Mapping[Expr, Expr]) -> Quantity:
    """The quantity with the names in its fields converted to grams, metres and days."""
    if isinstance(quantity, Definition):
        return (
            replace(quantity, expr=quantity.expr.xreplace(base))
            if quantity.expr.free_symbols & base.keys()
            else quantity
        )
    if isinstance(quantity, Input):
        return replace(quantity, signal=quantity.signal.mapped(lambda expr: as_expr(expr).xreplace(base)))
    if isinstance(quantity, Setting) and quantity.rule is not None:
        return replace(quantity, rule=quantity.rule.xreplace(base))
    return quantity
