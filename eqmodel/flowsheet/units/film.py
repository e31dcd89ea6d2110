"""A biofilm at steady state on a wetted wall, after Saez and Rittmann's pseudo-analytical solution of 1992."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from eqmodel.equations.functions import Expr, maximum, minimum, names_in, step, symbol
from eqmodel.equations.system import TRICKLE, State
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.compartment import process_key
from eqmodel.kinetics.model import Flux
from eqmodel.topology import FilmReaction

# Net growth over decay from which a film counts in full. Its threshold is then a thousand half saturations.
_VIABLE = 1e-3
# Days in which the film's surface follows the bulk: one second. The flux rises from its threshold like a square root,
# which an integrator can cross in a state, but not in an algebraic unknown. No steady state depends on it.
_SURFACE_LAG = 1 / 86400
# Two supplies within about a thousandth of each other share the blame for a limit.
_SHARPNESS = 1e3


@dataclass(frozen=True)
class _Constants:
    """What a flux needs that is the same all along a wall. `growth` is 1/Smin*, and `scale` makes J* a flux."""

    half_saturation: Expr
    in_water: Expr
    in_film: Expr
    viable: Expr
    growth: Expr
    alpha: Expr
    beta: Expr
    scale: Expr
    mass_per_flux: Expr


class Film:
    """The film of one unit. `fluxes` adds the equations of one stretch of it, and `summarise` its means."""

    def __init__(self, name: str, plant: Assembly, parameters: Mapping[str, Expr], layer: Expr) -> None:
        """`layer` is the thickness in metres of the liquid through which substances diffuse to the film."""
        self.name, self.plant, self.layer = name, plant, layer
        self.constants = {flux.name: self._constants(flux, parameters) for flux in plant.kinetics.fluxes}
        self.stretches: dict[tuple[str, str, str], list[Expr]] = defaultdict(list)
        self.masses: list[Expr] = []
        self.reactions: dict[str, FilmReaction] = {}

    def _constants(self, flux: Flux, parameters: Mapping[str, Expr]) -> _Constants:
        def named(key: str, expr: Expr) -> Expr:
            return self.plant.helper(f"{self.name}.{flux.name}.{key}", expr)

        own = {key: named(key, self.plant.chemistry.localised(x, parameters)) for key, x in flux.constants.items()}
        net = named("net_growth", own["biomass_yield"] * own["max_rate"] / own["decay"] - 1)
        growth = named("growth", maximum(net, _VIABLE))
        shape = -sp.tanh(sp.log(growth) / sp.log(10.0))
        return _Constants(
            own["half_saturation"],
            own["D_water"],
            own["D_film"],
            named("viable", step(net, _VIABLE)),
            growth,
            named("alpha", 1.5557 - 0.4117 * shape),
            named("beta", 0.5035 - 0.0257 * shape),
            named("scale", sp.sqrt(own["half_saturation"] * own["max_rate"] * own["density"] * own["D_film"])),
            own["biomass_yield"] / own["decay"],
        )

    def fluxes(self, place: str) -> dict[str, Expr]:
        """Each flux into the film at a place, as it would be if only its own substance were limiting."""
        return {flux.name: self._flux(place, flux) for flux in self.plant.kinetics.fluxes}

    def _flux(self, place: str, flux: Flux) -> Expr:
        name, own, bulk = f"{place}.{flux.name}", self.constants[flux.name], symbol(f"{place}.{flux.substance}")
        surface = symbol(f"{name}.surface")
        scaled = self.plant.helper(f"{name}.scaled", surface / own.half_saturation)
        # The small constants round the corner at the threshold, below which no film survives.
        excess = self.plant.helper(f"{name}.excess", scaled * own.growth - 1)
        above = (excess + sp.sqrt(excess**2 + 1e-6)) / 2
        deep = sp.sqrt(2 * (scaled - sp.log(1 + scaled)) + 1e-12) - 1e-6
        taken = own.viable * own.scale * sp.tanh(own.alpha * above**own.beta) * deep
        taken = self.plant.define(name, taken, shown=False)
        self.plant.add(
            State(
                name=surface.name,
                unit="g/m3",
                description=f"{flux.substance} at the film's surface",
                shown=False,
                residual=(bulk - surface - taken * self.layer / own.in_water) / _SURFACE_LAG,
                guess=bulk / 2,
                typical=0.1,
            )
        )
        return taken

    def observe(self, place: str) -> None:
        """Report the film's rates at a place whose reactions are built, and note what limits them."""
        plant, kinetics = self.plant, self.plant.kinetics
        unit = f"g/(m2 {kinetics.time_unit})"
        for index, process in ((i, process) for i, process in enumerate(kinetics.processes) if process.film):
            key = process_key(process.name)
            rate = plant.define(
                f"{place}.{key}", symbol(f"{place}.wall_rate{index + 1}"), unit, f"rate of {process.name}"
            )
            self.stretches[key, unit, f"mean rate of {process.name}"].append(rate)
            used = names_in(process.rate)
            rivals = [flux for flux in kinetics.fluxes if flux.name in used and kinetics.uses(process, flux.substance)]
            if not rivals:
                continue
            self.reactions[key] = FilmReaction(key, tuple(flux.substance for flux in rivals))
            needs = {flux.name: -plant.chemistry.coefficient(index, flux.substance) for flux in rivals}
            supplies, depths = {}, {}
            for flux in rivals:
                own, need = self.constants[flux.name], needs[flux.name]
                supplies[flux.substance] = symbol(f"{place}.{flux.name}") / need
                surface = symbol(f"{place}.{flux.substance}") - need * rate * self.layer / own.in_water
                depths[flux.substance] = plant.helper(f"{place}.{key}.reach.{flux.name}", own.in_film * surface / need)
            about = f"mean rate that the scarcer substance would allow {process.name}"
            self.stretches[f"{key}.possible", unit, about].append(minimum(*supplies.values()))
            percent = 100 * sp.Mul(*(self.constants[flux.name].viable for flux in rivals))
            for label, amounts, verdict in (
                ("limited_by", supplies, "limits"),
                ("surface_test", depths, "limits, by Williamson and McCarty's test,"),
            ):
                for substance in amounts:
                    about = f"share of the length in which {substance} {verdict} {process.name}"
                    self.stretches[f"{key}.{label}.{substance}", "%", about].append(
                        percent * _least(substance, amounts)
                    )
            self.masses.append(self.constants[rivals[0].name].mass_per_flux * needs[rivals[0].name] * rate)

    def summarise(self, area: Expr, count: int) -> None:
        self.plant.parts[self.name]["film_reactions"] = tuple(self.reactions.values())
        for (key, unit, about), values in self.stretches.items():
            self.plant.define(f"{self.name}.{key}", sp.Add(*values) / count, unit, about)
        about = "film biomass at which growth balances decay"
        self.plant.define(f"{self.name}.film_mass", area * sp.Add(*self.masses) / (1000 * count), "kg", about)


def _least(name: str, amounts: Mapping[str, Expr]) -> Expr:
    """1 if this is the least of the amounts, and otherwise 0."""
    own = amounts[name]
    gaps = ((other - own) / (other + own + TRICKLE) for key, other in amounts.items() if key != name)
    return sp.Mul(*((1 + sp.tanh(_SHARPNESS * gap)) / 2 for gap in gaps))
