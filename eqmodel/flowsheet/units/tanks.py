"""Stirred tanks, alone or in series, and their aeration."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import sympy as sp
from pydantic import model_validator

from eqmodel.equations.functions import Expr, Trace, as_expr, maximum, minimum, names_in, symbol
from eqmodel.equations.system import Check, State
from eqmodel.errors import InputError, unknown_name
from eqmodel.flowsheet.assembly import Assembly, Stream, Wall
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.unit import FedUnit

MAX_TANKS = 500
# Of an organism's typical concentration, per day.
_TRACE_INFLOW = 0.1
# Days in which ideal DO control removes a deviation: one minute.
_DO_RESPONSE = 1 / 1440
# Below about 50 mg/L as CaCO3 the pH falls and nitrification slows.
_LOW_ALKALINITY = {"mol": 1.0, "CaCO3": 50.0}


@dataclass(frozen=True)
class Aeration:
    """The symbols of a unit's aeration fields."""

    saturation: Expr
    surface: Expr
    air: Expr
    KLa: Expr | None = None
    DO: Expr | None = None
    KLa_max: Expr | None = None


class Reactor(FedUnit):
    """A unit with reactions, which may be aerated and have kinetic `parameters` of its own."""

    KLa: Value | None = None
    DO: Value | None = None
    KLa_max: Value | None = None
    air: Value | None = None
    DO_saturation: Value = 8.0
    surface_KLa: Value | None = None
    parameters: dict[str, Value] = {}

    @model_validator(mode="after")
    def _one_way_to_aerate(self) -> "Reactor":
        if self.KLa is not None and self.DO is not None:
            raise ValueError("one degree of freedom too few: give KLa or DO, not both")
        if self.KLa_max is not None and self.DO is None:
            raise ValueError("KLa_max limits the control of DO, so it needs DO")
        if self.air is not None and self.KLa is None and self.DO is None:
            raise ValueError("air switches the aeration on and off, so it needs KLa or DO")
        return self

    def _aeration(self, name: str, plant: Assembly) -> Aeration | None:
        if self.KLa is None and self.DO is None and self.surface_KLa is None:
            return None
        if plant.kinetics.oxygen not in plant.stream(name).concentrations:
            raise InputError(f"{plant.plant}, {name}: {plant.kinetics.name} has no dissolved oxygen to aerate")
        return self._aeration_fields(name, plant)

    def _aeration_fields(self, name: str, plant: Assembly) -> Aeration:
        def given(key: str, unit: str, description: str, sign: str = "nonnegative", label: str = "") -> Expr | None:
            value = getattr(self, key)
            return None if value is None else plant.field(f"{name}.{label or key}", value, unit, description, sign)

        aeration = Aeration(
            given("DO_saturation", "mg/L", "oxygen saturation", "positive"),
            given("surface_KLa", "1/d", "oxygen transfer through the surface") or 0,
            given("air", "-", "1 while the air is on", "fraction") or 1,
            given("KLa", "1/d", "oxygen transfer coefficient with the air on"),
            given("DO", "mg/L", "DO set-point", label="DO_setpoint"),
            given("KLa_max", "1/d", "highest oxygen transfer coefficient"),
        )
        if aeration.DO is not None:
            message = f"the DO set-point of '{name}' must be below saturation"
            plant.checks.append(Check(aeration.saturation - aeration.DO, message, "positive"))
        return aeration

    def _own_parameters(self, name: str, plant: Assembly) -> dict[str, Expr]:
        kinetics, place = plant.kinetics, f"{plant.plant}, {name}.parameters"
        known = {parameter.name: parameter for parameter in kinetics.parameters}
        local = {}
        for key, value in self.parameters.items():
            if key not in known:
                raise unknown_name("parameter", key, known, place)
            if any(key in names_in(as_expr(c)) for row in kinetics.processes for c in row.stoichiometry.values()):
                raise InputError(f"{place}: {key} is in the stoichiometry, which all tanks share")
            own = plant.field(f"{name}.parameters.{key}", value, known[key].unit, known[key].description)
            local[key] = kinetics_at_temperature(plant, own, known[key].theta)
        return local


class Tank(Reactor):
    """A stirred tank. It is aerated by `KLa` or to a `DO` set-point, times `air`, or not at all."""

    type: Literal["tank"] = "tank"
    volume: Value

    def compartments(self, name: str, plant: Assembly) -> int:
        return 1

    def build(self, name: str, plant: Assembly) -> None:
        volume = plant.field(f"{name}.volume", self.volume, "m3", "volume", "positive")
        inflows = [plant.stream(inlet) for inlet in self.inlets]
        stir(name, plant, volume, inflows, self._aeration(name, plant), self._own_parameters(name, plant))


class TankSeries(Reactor):
    """`count` equal tanks that share `volume`, named after the unit: tank1, tank2 and so on.

    `circulation` flows from the last to the first, and `back_flow` from each to the one before. `aerated`
    numbers the tanks with an aerator; by default all have one.
    """

    type: Literal["tank-series"] = "tank-series"
    volume: Value
    count: Value
    circulation: Value = 0.0
    back_flow: Value = 0.0
    aerated: list[Value] | None = None

    def compartments(self, name: str, plant: Assembly) -> int:
        return plant.count(self.count, f"{name}.count", 1, MAX_TANKS)

    def build(self, name: str, plant: Assembly) -> None:
        count = self.compartments(name, plant)
        numbers = range(1, count + 1)
        aerated = (
            numbers if self.aerated is None else [plant.count(n, f"{name}.aerated", 1, count) for n in self.aerated]
        )
        volume = plant.field(f"{name}.volume", self.volume, "m3", "volume of all tanks", "positive") / count
        circulation = plant.field(f"{name}.circulation", self.circulation, "m3/d", "flow from last tank to first")
        back = plant.field(f"{name}.back_flow", self.back_flow, "m3/d", "flow from each tank to the one before")
        aeration, parameters = self._aeration(name, plant), self._own_parameters(name, plant)
        still = aeration and Aeration(aeration.saturation, aeration.surface, 0)
        feeds = [plant.stream(inlet) for inlet in self.inlets]
        contents = {number: plant.stream(f"{name}{number}").concentrations for number in numbers}
        through = plant.emit(name, Stream(sp.Add(*(feed.flow for feed in feeds)), contents[count])).flow
        forward = plant.helper(f"{name}.forward_flow", through + circulation + back)
        for number in numbers:
            inflows = (
                [Stream(forward, contents[number - 1])]
                if number > 1
                else [*feeds, Stream(circulation, contents[count])]
            )
            if number < count:
                inflows.append(Stream(back, contents[number + 1]))
            stir(f"{name}{number}", plant, volume, inflows, aeration if number in aerated else still, parameters)
        if plant.kinetics.oxygen:
            uptake = sp.Add(*(symbol(f"{name}{number}.OUR") for number in numbers)) / count
            plant.define(f"{name}.OUR", uptake, "mg O2/(L h)", "mean oxygen uptake rate of its tanks")


def kinetics_at_temperature(plant: Assembly, value: Expr, theta: float | None) -> Expr:
    return value if theta is None else value * theta ** (symbol("T") - plant.kinetics.reference_temperature)


def starting_concentrations(plant: Assembly) -> dict[str, Expr]:
    """The contents of a cold start: the first influent, seeded with every organism."""
    influent = plant.stream(plant.ledger.influents[0]).concentrations
    return {c.name: influent[c.name] + c.seed for c in plant.kinetics.tracked}


def stir(
    name: str,
    plant: Assembly,
    volume: Expr,
    inflows: Sequence[Stream],
    aeration: Aeration | None,
    parameters: Mapping[str, Expr],
    wall: Wall | None = None,
) -> None:
    """The balances of one well-mixed volume."""
    kinetics, contents = plant.kinetics, plant.stream(name).concentrations
    plant.define(f"{name}.Q", sp.Add(*(stream.flow for stream in inflows)), "m3/d", "flow through the tank")
    reaction = plant.react(name, volume, {**contents, **parameters}, wall)
    dilutions = [plant.helper(f"{name}.dilution{i}", stream.flow / volume) for i, stream in enumerate(inflows, 1)]
    start, labels = starting_concentrations(plant), {c.name: c.description or c.name for c in kinetics.components}
    for c in kinetics.tracked:
        exchange = (
            rate * (s.concentrations[c.name] - contents[c.name]) for rate, s in zip(dilutions, inflows, strict=True)
        )
        change = sp.Add(*exchange, reaction[c.name])
        if c.seed:
            # With a trace of inflow, a washout that is unstable lies below zero, where no search goes.
            change += Trace(_TRACE_INFLOW * c.typical)
        if c.name == kinetics.oxygen and aeration:
            change += _transfer(
                name, plant, volume, aeration, contents[c.name], plant.helper(f"{name}.DO_drift", change)
            )
        plant.add(
            State(
                name=f"{name}.{c.name}",
                unit=c.unit,
                description=c.description,
                residual=change,
                guess=start[c.name],
                typical=c.typical,
                organism=labels[c.host or c.name] if c.seed else None,
            )
        )
        if c.name == kinetics.alkalinity:
            low = next((level for basis, level in _LOW_ALKALINITY.items() if basis in c.unit), None)
            message = f"alkalinity is low: below {low:g} {c.unit} the pH may fall and slow nitrification" if low else ""
            plant.checks += [Check(contents[c.name] - low, message, "warning")] if low else []
    plant.composites(name)
    if kinetics.oxygen:
        plant.define(f"{name}.OUR", -reaction[kinetics.oxygen] / 24, "mg O2/(L h)", "oxygen uptake rate")
    plant.ledger.holdups.append((volume, contents))
    plant.ledger.reactors.append((volume, contents))


def _transfer(name: str, plant: Assembly, volume: Expr, aeration: Aeration, oxygen: Expr, drift: Expr) -> Expr:
    """Oxygen transferred per day. `drift` is how the DO would change without any."""
    deficit, KLa = aeration.saturation - oxygen, aeration.KLa or 0
    if aeration.DO is not None:
        # Supplying the demand holds the set-point exactly, and an aerator cannot take oxygen out.
        needed = ((aeration.DO - oxygen) / _DO_RESPONSE - drift) / maximum(deficit, 1e-3) - aeration.surface
        KLa = maximum(needed, 0) if aeration.KLa_max is None else minimum(maximum(needed, 0), aeration.KLa_max)
    KLa = as_expr(aeration.air * KLa)
    if KLa != 0:
        if f"{name}.KLa" not in plant.quantities:
            KLa = plant.define(f"{name}.KLa", KLa, "1/d", "oxygen transfer coefficient")
        plant.ledger.aeration_capacity.append(aeration.saturation * volume * KLa)
    transfer = plant.helper(f"{name}.oxygen_transfer", (KLa + aeration.surface) * deficit)
    plant.ledger.exchanges["aeration"].append({str(plant.kinetics.oxygen): volume * transfer})
    return transfer
