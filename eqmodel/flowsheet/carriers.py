"""The film on a tank's carriers: layers in which the tank's own kinetics run (after Wanner and Gujer 1986).

Solutes diffuse. Solids have a set density, so what grows pushes the rest outwards, where it is shed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import sympy as sp

from eqmodel.equations.functions import Expr, Trace, symbol
from eqmodel.equations.system import Check
from eqmodel.errors import unknown_name
from eqmodel.files.schema import Strict
from eqmodel.flowsheet.aeration import diffusivity
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.compartment import TRACE_INFLOW, Compartment, organism_of
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.ledger import Holdup

MAX_LAYERS = 50
# In metres: the film of a cold start, and the least that a bare carrier has, which keeps diffusion finite.
_FIRST, _BARE = 2e-4, 2e-6
# In days: the time in which a layer regains its share of the solids. No steady state depends on it.
_SHARE_LAG = 0.1
# A usual area in m2/m3, which relates the scale of a mass in the film to that of a concentration.
_USUAL_AREA = 500
_MOST_FILL = 0.7


class Carriers(Strict):
    """Plastic media in a tank, as in an MBBR or an IFAS plant. The film on them has the tank's own kinetics.

    Parameters
    ----------
    fill
        The share of the tank that they fill in bulk, at most 0.7.
    specific_area
        Their protected area for each m3 in bulk, in m2/m3.
    density
        Of the film's suspended solids, in mg/L.
    detachment
        The film loses this times the square of its thickness, in 1/(m d). A higher value gives a thinner film.
    attachment
        The velocity at which suspended solids settle on it, in m/d.
    boundary_layer
        The thickness of still water over it, in m.
    diffusion_factor
        Diffusivity in the film over that in water.
    diffusivities
        Those in water by component, in m2/d, where the kinetic model's are not wanted.
    mixing
        How fast solids pass between layers without growth, in 1/d.
    layers, grading
        Their number, and how many times thicker each is than the one over it. ``NAME.film1`` is the outermost.

    Examples
    --------
    >>> ifas = eq.Tank(inlets="anoxic", volume=3000, DO=4, carriers=eq.Carriers(fill="40 %", specific_area=800))
    """

    fill: Value
    specific_area: Value = 500.0
    density: Value = 40_000.0
    detachment: Value = 500.0
    attachment: Value = 1e-4
    boundary_layer: Value = 5e-5
    diffusion_factor: Value = 0.8
    diffusivities: dict[str, Value] = {}
    mixing: Value = 0.01
    layers: Value = 5
    grading: Value = 1.6


class LayeredFilm:
    """The settings of one unit's carriers. `on` adds the film of one of its compartments."""

    def __init__(self, given: Carriers, name: str, plant: Assembly) -> None:
        def setting(key: str, unit: str, about: str, sign: str = "positive") -> Expr:
            return plant.setting(f"{name}.carriers.{key}", getattr(given, key), unit, about, sign)  # type: ignore[arg-type]

        self.plant, tracked = plant, plant.kinetics.tracked
        fill = setting("fill", "-", "share of the tank that carriers fill", "fraction")
        plant.checks.append(Check(_MOST_FILL - fill, f"carriers cannot fill more than {_MOST_FILL:.0%} of '{name}'"))
        self.per_volume = fill * setting("specific_area", "m2/m3", "protected area of the carriers")
        self.density = setting("density", "mg/L", "solids in the film")
        self.detachment = setting("detachment", "1/(m d)", "detachment over the squared thickness")
        self.attachment = setting("attachment", "m/d", "velocity of attachment", "nonnegative")
        self.still = setting("boundary_layer", "m", "still water over the film", "nonnegative")
        self.hindrance = setting("diffusion_factor", "-", "diffusivity in the film over that in water")
        self.mixing = setting("mixing", "1/d", "exchange of solids between layers")
        grading = setting("grading", "-", "thickness of a layer over that of the one above")
        sizes = [grading**layer for layer in range(self.count(given, name, plant))]
        total = plant.helper(f"{name}.carriers.sizes", sp.Add(*sizes))
        self.shares = [plant.helper(f"{name}.carriers.share{n}", size / total) for n, size in enumerate(sizes, 1)]
        self.solids = [c for c in tracked if c.phase == "particulate"]
        self.diffusivities: dict[str, Expr] = {c.name: diffusivity(plant, c) for c in tracked if c.phase == "soluble"}
        for key, value in given.diffusivities.items():
            place = f"{name}.carriers.diffusivities"
            if key not in self.diffusivities:
                raise unknown_name("soluble component", key, self.diffusivities, f"{plant.plant}, {place}")
            self.diffusivities[key] = plant.setting(f"{place}.{key}", value, "m2/d", "diffusivity in water", "positive")

    @staticmethod
    def count(given: Carriers, name: str, plant: Assembly) -> int:
        return plant.count(given.layers, f"{name}.carriers.layers", 1, MAX_LAYERS)

    def on(self, tank: Compartment) -> Compartment:
        """The same compartment, with what its film takes and gives."""
        plant, name = self.plant, tank.name
        area = plant.define(f"{name}.film_area", self.per_volume * tank.volume, "m2", "area of the film")
        plant.constant[area] = f"the area of the film in '{name}'"
        bulk = plant.stream(name).concentrations
        places = [f"{name}.film{number}" for number in range(1, len(self.shares) + 1)]
        layers = [{key: symbol(f"{place}.{key}") for key in bulk} for place in places]
        masses = [plant.helper(f"{place}.solids", self._mass(x)) for place, x in zip(places, layers, strict=True)]
        depth = plant.helper(f"{name}.film_depth", sp.Add(*masses) / self.density + _BARE)
        plant.define(f"{name}.film_thickness", 1e6 * depth, "um", "thickness of the film")
        plant.define(f"{name}.film_solids", sp.Add(*masses), "g/m2", "solids of the film")
        sizes = [share * depth for share in self.shares]
        made = [self._reactions(tank, *layer, area) for layer in zip(places, layers, sizes, strict=True)]
        shed = self.detachment * depth / self.shares[0]
        inwards = {c.name: self.attachment * bulk[c.name] - shed * layers[0][c.name] for c in self.solids}
        inwards |= self._diffusion(bulk, layers[0], sizes[0] / 2, self.still)
        inwards = {key: plant.helper(f"{name}.film_flux.{key}", flux) for key, flux in inwards.items()}
        grown = [plant.helper(f"{place}.grown", self._mass(x)) for place, x in zip(places, made, strict=True)]
        gained = plant.helper(f"{name}.film_gain", sp.Add(*grown) + self._mass(inwards))
        fluxes = [inwards, *self._between(places, layers, sizes, masses, grown, gained), dict.fromkeys(bulk, 0)]
        swelling = gained / self.density / depth
        for place, layer, size, share, own, (above, below) in zip(
            places, layers, sizes, self.shares, made, pairwise(fluxes), strict=True
        ):
            changes = {key: own[key] + above[key] - below[key] for key in bulk}
            changes |= {key: changes[key] / size - swelling * layer[key] for key in self.diffusivities}
            self._add_states(place, changes, share)
            contents = {key: level * (size if key in self.diffusivities else 1) for key, level in layer.items()}
            plant.ledger.holdups.append(Holdup(plant.unit, area, contents, plant.chemistry, is_water=False))
        return replace(tank, from_film={key: -self.per_volume * flux for key, flux in inwards.items()})

    def _mass(self, amounts: Mapping[str, Expr]) -> Expr:
        solids = {c.name: amounts[c.name] for c in self.solids}
        return self.plant.chemistry.composite("TSS", dict.fromkeys(self.diffusivities, 0) | solids)

    def _reactions(
        self, tank: Compartment, place: str, layer: Mapping[str, Expr], size: Expr, area: Expr
    ) -> dict[str, Expr]:
        """In g/(m2 d). A layer's solids are counted for each m2, and its solutes for each m3."""
        plant = self.plant
        solids = {c.name: plant.helper(f"{place}.level.{c.name}", layer[c.name] / size) for c in self.solids}
        water = plant.stream(tank.name).changed(concentrations={**layer, **solids})
        made = replace(tank, name=place, volume=area * size).reactions(plant, water)
        return {key: size * made[key] for key in layer}

    def _diffusion(
        self, outer: Mapping[str, Expr], inner: Mapping[str, Expr], film: Expr, water: Expr = 0
    ) -> dict[str, Expr]:
        """Inwards, through so many metres of film and of still water."""
        path = film / self.hindrance + water
        return {key: value * (outer[key] - inner[key]) / path for key, value in self.diffusivities.items()}

    def _between(
        self,
        places: Sequence[str],
        layers: Sequence[Mapping[str, Expr]],
        sizes: Sequence[Expr],
        masses: Sequence[Expr],
        grown: Sequence[Expr],
        gained: Expr,
    ) -> list[dict[str, Expr]]:
        """The fluxes from each layer into the next. Solids move so that each layer keeps its share of them."""
        plant, total, found = self.plant, sp.Add(*masses), []
        for lower in range(1, len(layers)):
            place, share = places[lower], sp.Add(*self.shares[lower:])
            excess = (sp.Add(*masses[lower:]) - share * total) / _SHARE_LAG
            speed = plant.helper(f"{place}.speed", (sp.Add(*grown[lower:]) - share * gained + excess) / self.density)
            gap = (sizes[lower - 1] + sizes[lower]) / 2
            # Each way carries the make-up of the layer that it leaves. The mixing rounds the corner between them.
            both = plant.helper(f"{place}.exchange", sp.sqrt(speed**2 + (2 * self.mixing * gap) ** 2))
            down, up = (both - speed) / 2 / sizes[lower - 1], (both + speed) / 2 / sizes[lower]
            fluxes = {c.name: down * layers[lower - 1][c.name] - up * layers[lower][c.name] for c in self.solids}
            fluxes |= self._diffusion(layers[lower - 1], layers[lower], gap)
            found.append({key: plant.helper(f"{place}.flux.{key}", flux) for key, flux in fluxes.items()})
        return found

    def _add_states(self, place: str, changes: Mapping[str, Expr], share: Expr) -> None:
        plant = self.plant
        start = plant.starting_concentrations()
        first = share * _FIRST * self.density / (self._mass(start) + 1e-3)
        for c in plant.kinetics.tracked:
            name, change = f"{place}.{c.name}", changes[c.name]
            if c.phase == "soluble":
                plant.state(name, change, start[c.name], c.unit, c.description, typical=c.typical, shown=False)
                continue
            typical, organism = c.typical / _USUAL_AREA, organism_of(plant.kinetics, c)
            change += Trace(TRACE_INFLOW * typical) if organism else 0
            labels = {"typical": typical, "organism": organism, "shown": bool(organism)}
            plant.state(name, change, first * start[c.name], c.unit.replace("/m3", "/m2"), c.description, **labels)
