"""Stirred tanks, alone or in series, and their aeration."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, Literal

import sympy as sp

from eqmodel.equations.functions import Expr, as_expr, names_in, symbol
from eqmodel.errors import unknown_name
from eqmodel.flowsheet.aeration import Aeration
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.carriers import Carriers, LayeredFilm
from eqmodel.flowsheet.compartment import Compartment
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.unit import FedUnit
from eqmodel.flowsheet.units.aerated import Aerated
from eqmodel.notes import Note
from eqmodel.topology import Role

MAX_TANKS = 500


class Reactor(Aerated):
    """A unit with reactions, which may be aerated and have kinetic `parameters` of its own."""

    role: ClassVar[Role] = "tank"
    parameters: dict[str, Value] = {}
    kinetics: str | None = None
    temperature: Value | None = None

    def _own_parameters(self, name: str, plant: Assembly) -> dict[str, Expr]:
        kinetics, place = plant.kinetics, f"{plant.plant}, {name}.parameters"
        known = {parameter.name: parameter for parameter in kinetics.parameters}
        formulas = [*(row.rate for row in kinetics.processes), *(each.value for each in kinetics.parameters)]
        formulas += [constant for flux in kinetics.fluxes for constant in flux.constants.values()]
        own = {}
        for key, value in self.parameters.items():
            if key not in known:
                raise unknown_name("parameter", key, known, place)
            if not any(key in names_in(as_expr(formula)) for formula in formulas):
                plant.notes.append(
                    Note("unused-parameter", f"{place}: no rate uses {key}, so this value has no effect")
                )
            own[key] = plant.setting(f"{name}.parameters.{key}", value, known[key].unit, known[key].description)
        return own

    def _compartment(self, name: str, plant: Assembly) -> Callable[..., Compartment]:
        """Makes the unit's compartments, with its own parameters and temperature."""
        temperature = None
        if self.temperature is not None:
            temperature = plant.setting(f"{name}.temperature", self.temperature, "C", "temperature that is held")
        return partial(Compartment, parameters=self._own_parameters(name, plant), temperature=temperature)


class FedReactor(Reactor, FedUnit):
    """One that streams enter."""


class _Stirred(FedReactor):
    volume: Value
    carriers: Carriers | None = None
    built: Value = 1

    def _is_passed_by(self, name: str, plant: Assembly) -> bool:
        """One that is not built only joins its inlets."""
        if plant.count(self.built, f"{name}.built", 0, 1):
            return False
        plant.emit(name, plant.mixed(self.inlets, name), shown=True)
        plant.define(f"{name}.volume", 0, "m3", "volume")
        plant.define(f"{name}.OUR", 0, "mg O2/(L h)", "oxygen uptake rate")
        return True

    def _layers(self, name: str, plant: Assembly) -> int:
        return LayeredFilm.count(self.carriers, name, plant) if self.carriers else 0

    def _compartment(self, name: str, plant: Assembly) -> Callable[..., Compartment]:
        bare = super()._compartment(name, plant)
        if self.carriers is None:
            return bare
        film = LayeredFilm(self.carriers, name, plant)
        return lambda *arguments, **options: film.on(bare(*arguments, **options))


class Tank(_Stirred):
    """A stirred tank with reactions. Without `KLa`, `DO`, `air_flow` or `power` it has no aerator.

    Parameters
    ----------
    inlets
        The streams that enter.
    volume
        In m3. If it follows a signal, the outflow makes up the difference.
    KLa
        The aerator's oxygen transfer coefficient, in 1/d.
    DO
        In place of `KLa`: the dissolved oxygen to hold, in mg/L. Its setting is ``NAME.DO_setpoint``.
    KLa_max
        The highest transfer coefficient with which `DO` may be held, in 1/d.
    air
        A factor from 0 to 1 on the aeration. It is usually a timer.
    DO_saturation
        In mg/L, or ``"by temperature"``. That is the default with diffusers or surface aerators, and otherwise it is 8.
    diffuser_depth
        In m. It gives the tank diffusers, whose air comes from a `Blower`.
    air_flow, air_flow_max
        In place of `KLa` and `KLa_max`, in Sm3/h (at 20 C and one atmosphere). scfm and Nm3/h are converted.
    SOTE
        Their standard oxygen transfer efficiency, as in ``"27 %"`` or ``"2 %/ft"``. By default it is 6 % a metre.
    fouling
        Their transfer over that of new ones; by default 0.9.
    power, power_max
        Of surface aerators, in place of `KLa` and `KLa_max`, in kW.
    SAE
        Their standard aeration efficiency; by default 1.8 kg/kWh. With `DO` it gives the tank surface aerators.
    alpha, beta
        The transfer and the saturation over those in clean water. By default 0.6 (0.85 at the surface) and 0.95.
    alpha_decline
        With it, alpha falls by the factor ``exp(-alpha_decline * TSS)``, in L/g. About 0.08 suits a membrane plant.
    carriers
        `Carriers` on which a film grows.
    built
        1, or 0 for a tank that is not there, so that its water passes on. It may name a setting that is an integer.
    surface_KLa
        Oxygen transfer through the surface, in 1/d. It acts whether or not the air is on.
    parameters
        Values of kinetic constants for this unit alone.
    kinetics
        The name of its model under the plant's `models`. By default it is that of the water that enters.
    temperature
        A temperature that the unit is held at, in degrees Celsius. By default it follows the water that enters.

    Examples
    --------
    >>> aerobic = eq.Tank(inlets="anoxic", volume="1.3 MG", DO=2, KLa_max="10 1/h")
    """

    type: Literal["tank"] = "tank"

    def compartments(self, name: str, plant: Assembly) -> int:
        return 1 + self._layers(name, plant)

    def build(self, name: str, plant: Assembly) -> None:
        if self._is_passed_by(name, plant):
            return
        volume = plant.setting(f"{name}.volume", self.volume, "m3", "volume", "positive")
        inflows = [plant.stream(inlet) for inlet in self.inlets]
        aeration, compartment = self._aeration(name, plant, volume), self._compartment(name, plant)
        compartment(name, inflows, volume, plant.growth(name, volume), aeration=aeration).build(plant)


class TankSeries(_Stirred):
    """Equal stirred tanks in a row, or in a loop as in an oxidation ditch. They are `NAME1`, `NAME2` and so on.

    Parameters
    ----------
    inlets
        The streams that enter the first tank.
    volume
        That of all the tanks together, in m3.
    count
        The number of tanks.
    circulation
        The flow from the last tank to the first, in m3/d.
    back_flow
        The flow from each tank to the one before it, in m3/d.
    aerated
        The numbers of the tanks that have an aerator. By default all have one.
    KLa, DO, KLa_max, air, DO_saturation, surface_KLa, parameters, kinetics, temperature, carriers, built
        As for a `Tank`.
    diffuser_depth, air_flow, air_flow_max, SOTE, fouling, power, power_max, SAE, alpha, alpha_decline, beta
        As for a `Tank`. Air and power are those of all the tanks, which share them evenly.

    Examples
    --------
    >>> ditch = eq.TankSeries(inlets="influent", volume=6000, count=8, circulation="80 * Q", KLa=300, aerated=[1, 5])
    """

    type: Literal["tank-series"] = "tank-series"
    count: Value
    circulation: Value = 0.0
    back_flow: Value = 0.0
    aerated: list[Value] | None = None

    def compartments(self, name: str, plant: Assembly) -> int:
        return plant.count(self.count, f"{name}.count", 1, MAX_TANKS) * (1 + self._layers(name, plant))

    def build(self, name: str, plant: Assembly) -> None:
        if self._is_passed_by(name, plant):
            return
        count = plant.count(self.count, f"{name}.count", 1, MAX_TANKS)
        numbers = range(1, count + 1)
        aerated = (
            numbers if self.aerated is None else [plant.count(n, f"{name}.aerated", 1, count) for n in self.aerated]
        )
        volume = plant.setting(f"{name}.volume", self.volume, "m3", "volume of all tanks", "positive") / count
        circulation = plant.setting(f"{name}.circulation", self.circulation, "m3/d", "flow from last tank to first")
        back = plant.setting(f"{name}.back_flow", self.back_flow, "m3/d", "flow from each tank to the one before")
        aeration, compartment = self._aeration(name, plant, volume * len(set(aerated))), self._compartment(name, plant)
        if self.aerated is not None and not self._has_air:
            plant.notes.append(Note("no-aeration", f"{plant.plant}, {name}.aerated: without KLa or DO no tank has air"))
        still = aeration and Aeration(aeration.saturation, aeration.surface, 0)
        feeds = [plant.stream(inlet) for inlet in self.inlets]
        tanks = {number: plant.stream(f"{name}{number}") for number in numbers}
        growth, entering = plant.growth(name, volume), sp.Add(*(feed.flow for feed in feeds))
        plant.emit(name, tanks[count].changed(flow=entering - count * growth))
        forward = plant.helper(f"{name}.forward_flow", entering + circulation + back)
        for number in numbers:
            if number == 1:
                inflows = [*feeds, tanks[count].changed(flow=circulation)]
            else:
                inflows = [tanks[number - 1].changed(flow=forward - (number - 1) * growth)]
            if number < count:
                inflows.append(tanks[number + 1].changed(flow=back))
            air = aeration if number in aerated else still
            compartment(f"{name}{number}", inflows, volume, growth, aeration=air).build(plant)
        if plant.kinetics.oxygen:
            uptake = sp.Add(*(symbol(f"{name}{number}.OUR") for number in numbers)) / count
            plant.define(f"{name}.OUR", uptake, "mg O2/(L h)", "mean oxygen uptake rate of its tanks")
