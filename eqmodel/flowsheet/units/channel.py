"""An open rectangular channel in plug flow, with a biofilm on its wetted wall."""

from dataclasses import replace
from typing import ClassVar, Literal

import sympy as sp
from pydantic import model_validator

from eqmodel.equations.functions import Expr, symbol
from eqmodel.equations.system import State
from eqmodel.errors import InputError
from eqmodel.flowsheet.aeration import Aeration
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.compartment import Wall
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.streams import Stream
from eqmodel.flowsheet.units.film import Film
from eqmodel.flowsheet.units.tanks import MAX_TANKS, FedReactor
from eqmodel.topology import Role

_GRAVITY, _SECONDS_A_DAY = 9.81, 86400
# In m/s. It keeps the diffusion layer finite when the flow stops.
_CREEP = 1e-6


class Channel(FedReactor):
    """An open rectangular channel in plug flow, such as a sewer, with the kinetic model's film on its wall.

    Parameters
    ----------
    inlets
        The streams that enter.
    length, width
        In m.
    slope
        The fall of the bed, in m per m.
    depth
        The depth of the water, in m.
    roughness
        In place of `depth`: Manning's n, in SI units. The depth then follows the flow.
    segments
        The number of equal, well-mixed segments. They are ``NAME.segment1`` and so on.
    film
        The share of the wetted wall that the film covers. By default it covers all.
    viscosity
        The water's kinematic viscosity, in m2/s.
    inlet_aeration
        The share of the oxygen deficit that a drop or pump at the inlet removes.
    surface_KLa
        Oxygen transfer through the surface, in 1/d. By default it is that of a gravity sewer.
    KLa, DO, KLa_max, air, DO_saturation, parameters, kinetics, temperature
        As for a `Tank`.
    diffuser_depth, air_flow, air_flow_max, SOTE, fouling, power, power_max, SAE, alpha, alpha_decline, beta
        As for a `TankSeries`.

    Examples
    --------
    >>> sewer = eq.Channel(inlets="influent", length="1.5 km", width=0.5, slope=0.002, roughness=0.013)
    """

    role: ClassVar[Role] = "channel"
    type: Literal["channel"] = "channel"
    length: Value
    width: Value
    slope: Value
    depth: Value | None = None
    roughness: Value | None = None
    segments: Value = 30
    film: Value | None = None
    viscosity: Value = 1e-6
    inlet_aeration: Value | None = None

    @model_validator(mode="after")
    def _one_way_to_the_depth(self) -> "Channel":
        if (self.depth is None) == (self.roughness is None):
            count = "many" if self.depth is None else "few"
            raise ValueError(f"one degree of freedom too {count}: give either depth or roughness")
        return self

    def compartments(self, name: str, plant: Assembly) -> int:
        return plant.count(self.segments, f"{name}.segments", 1, MAX_TANKS)

    def build(self, name: str, plant: Assembly) -> None:
        count, feed = self.compartments(name, plant), plant.mixed(self.inlets, name)
        length = plant.setting(f"{name}.length", self.length, "m", "length", "positive")
        width = plant.setting(f"{name}.width", self.width, "m", "width", "positive")
        slope = plant.setting(f"{name}.slope", self.slope, "-", "slope of the bed", "positive")
        depth, outflow = self._level(name, plant, feed.flow, length * width, width, slope)
        growth = (feed.flow - outflow) / count
        volume = plant.define(f"{name}.volume", length * width * depth, "m3", "volume of water")
        speed = (feed.flow + outflow) / (2 * _SECONDS_A_DAY * width * depth)
        speed = plant.define(f"{name}.velocity", speed, "m/s", "mean velocity") + _CREEP
        aeration = self._with_surface(name, plant, speed, depth, slope, volume)
        compartment, film, area = self._compartment(name, plant), None, 0
        if any(process.film for process in plant.kinetics.processes):
            about = "share of the wetted wall that has a film"
            cover = plant.setting(f"{name}.film", 1.0 if self.film is None else self.film, "-", about, "fraction")
            area = plant.define(f"{name}.film_area", cover * length * (width + 2 * depth), "m2", "area of the film")
            own = {key: symbol(f"{name}.parameters.{key}") for key in self.parameters}
            parameters = plant.chemistry.in_one_unit(f"{name}.wall", own, self._warmth(name, plant))
            film = Film(name, plant, parameters, self._layer(name, plant, speed, slope / (1 + 2 * depth / width)))
        elif self.film is not None:
            raise InputError(f"{plant.plant}, {name}.film: {plant.kinetics.name} has no film processes")
        size, specific_area = (
            plant.helper(f"{name}.segment_volume", volume / count),
            plant.helper(f"{name}.a", area / volume),
        )
        water = self._entering(name, plant, feed, aeration)
        for number in range(1, count + 1):
            # While the level rises, each segment keeps an equal part of the flow.
            segment, inflow = f"{name}.segment{number}", water.changed(flow=feed.flow - (number - 1) * growth)
            wall = Wall(specific_area, film.fluxes(segment)) if film else None
            water = compartment(segment, [inflow], size, growth, aeration=aeration, wall=wall).build(plant)
            if film:
                film.observe(segment)
        if film:
            film.summarise(area, count)
        plant.emit(name, water.changed(flow=outflow), shown=True)

    def _warmth(self, name: str, plant: Assembly) -> Expr | None:
        """The temperature of the wall and the surface, if it is not the plant's: that of the water at the end."""
        return symbol(f"{name}.T") if plant.carries_temperature else None

    def _level(
        self, name: str, plant: Assembly, inflow: Expr, plan: Expr, width: Expr, slope: Expr
    ) -> tuple[Expr, Expr]:
        """The depth and the flow that leaves."""
        if self.depth is not None:
            depth = plant.setting(f"{name}.depth", self.depth, "m", "depth of water", "positive")
            return depth, inflow - plant.growth(name, plan * depth)
        plant.constant[plan] = f"the length and width of '{name}'"
        roughness = plant.setting(
            f"{name}.roughness", self.roughness or 0.0, "-", "Manning's n, in SI units", "positive"
        )
        depth, conveyance = symbol(f"{name}.depth"), _SECONDS_A_DAY * width * sp.sqrt(slope) / roughness
        radius = width * depth / (width + 2 * depth)
        outflow = plant.helper(f"{name}.outflow", conveyance * depth * (radius**2 + 1e-14) ** (1 / 3))
        # The first term is the depth in a wide channel, and the second that in a narrow one.
        guess = (inflow / conveyance) ** 0.6 + inflow / (conveyance * (width / 2) ** (2 / 3)) + 1e-3
        plant.add(
            State(
                name=depth.name,
                unit="m",
                description="depth of water",
                residual=(inflow - outflow) / plan,
                guess=guess,
                typical=0.01,
            )
        )
        return depth, outflow

    def _layer(self, name: str, plant: Assembly, speed: Expr, gradient: Expr) -> Expr:
        """The diffusion layer is taken to be as thick as the smallest eddies."""
        viscosity = plant.setting(f"{name}.viscosity", self.viscosity, "m2/s", "kinematic viscosity", "positive")
        thickness = (viscosity**3 / (gradient * _GRAVITY * speed)) ** 0.25
        return plant.define(f"{name}.diffusion_layer", thickness, "m", "thickness of the diffusion layer")

    def _with_surface(
        self, name: str, plant: Assembly, speed: Expr, depth: Expr, slope: Expr, volume: Expr
    ) -> Aeration | None:
        if self.surface_KLa is not None or plant.kinetics.oxygen not in plant.stream(name).concentrations:
            return self._aeration(name, plant, volume)
        temperature = self._warmth(name, plant) or plant.temperature
        # Jensen's formula for gravity sewers gives a rate per hour.
        hourly = 0.86 * (1 + 0.2 * speed**2 / (_GRAVITY * depth)) * (slope * speed) ** 0.375 / depth
        about = "oxygen transfer through the surface"
        surface = plant.define(f"{name}.surface_KLa", 24 * hourly * 1.024 ** (temperature - 20), "1/d", about)
        return replace(self._aeration_fields(name, plant, volume), surface=surface)

    def _entering(self, name: str, plant: Assembly, feed: Stream, aeration: Aeration | None) -> Stream:
        contents, oxygen = dict(feed.concentrations), str(plant.kinetics.oxygen)
        if self.inlet_aeration is not None:
            if aeration is None:
                raise InputError(f"{plant.plant}, {name}: {plant.kinetics.name} has no dissolved oxygen to aerate")
            about = "share of the oxygen deficit that the inlet removes"
            share = plant.setting(f"{name}.inlet_aeration", self.inlet_aeration, "-", about, "fraction")
            gain = plant.helper(f"{name}.inlet_gain", share * (aeration.saturation - contents[oxygen]))
            contents[oxygen] += gain
            plant.exchange(name, "aeration", {oxygen: feed.flow * gain})
        return plant.emit(f"{name}.start", feed.changed(concentrations=contents), shown=True)
