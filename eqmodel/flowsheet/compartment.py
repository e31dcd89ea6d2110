"""One well-mixed volume, from which tanks, channels and users' units are built."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import sympy as sp

from eqmodel.equations.functions import Expr, Trace, names_in
from eqmodel.equations.units import base_factor
from eqmodel.flowsheet.aeration import Aeration
from eqmodel.flowsheet.ledger import Exchange, Holdup
from eqmodel.flowsheet.streams import Stream
from eqmodel.kinetics.model import Component, KineticModel

# The assembly builds compartments itself, so it cannot be imported here.
Assembly = Any

# Of an organism's typical concentration, per day.
TRACE_INFLOW = 0.1
# Below about 50 mg/L as CaCO3 the pH falls and nitrification slows.
_LOW_ALKALINITY = {"mol": 1.0, "CaCO3": 50.0}


@dataclass(frozen=True)
class Wall:
    """The steady film in a compartment: its area per volume, and the value there of each of the model's fluxes."""

    specific_area: Expr
    fluxes: Mapping[str, Expr]


@dataclass(frozen=True)
class Compartment:
    """With inflows q of concentration c, the outflow is sum(q) - dV/dt, and

    dC/dt = sum(q (c - C)) / V + reactions + transfers / V.

    `growth` is dV/dt. What is `attached` does not leave with the outflow. `parameters` are the kinetic constants that
    differ here, and `temperature` is one that the compartment is held at. A `retained` component stays behind in so
    many m3/d of the outflow. `from_film` are gains in g/(m3 d) from a film of the same plant, and `start` replaces the
    seeds.
    """

    name: str
    inflows: Sequence[Stream]
    volume: Expr
    growth: Expr
    reacts: bool = True
    aeration: Aeration | None = None
    parameters: Mapping[str, Expr] = field(default_factory=dict)
    temperature: Expr | None = None
    wall: Wall | None = None
    attached: Collection[str] = ()
    transfers: Mapping[str, Mapping[str, Expr]] = field(default_factory=dict)
    retained: Mapping[str, Expr] = field(default_factory=dict)
    from_film: Mapping[str, Expr] = field(default_factory=dict)
    start: Mapping[str, Expr] | None = None

    def build(self, plant: Assembly) -> Stream:
        """Add the balances, and return the outflow."""
        name, own = self.name, plant.stream(self.name)
        inflow = sp.Add(*(stream.flow for stream in self.inflows))
        plant.define(f"{name}.Q", inflow - self.growth, "m3/d", "flow through the tank")
        dilutions = [plant.helper(f"{name}.dilution{i}", s.flow / self.volume) for i, s in enumerate(self.inflows, 1)]
        reaction = self.reactions(plant, own) if self.reacts else {}
        reaction = {key: made + self.from_film.get(key, 0) for key, made in reaction.items()}
        start = self.start or plant.starting_concentrations()
        retained = {**self.retained, **dict.fromkeys(self.attached, own.flow)}
        for component in plant.kinetics.tracked:
            key, level = component.name, own.concentrations[component.name]
            change = self._mixing(dilutions, [stream.concentrations[key] for stream in self.inflows], level)
            change += reaction.get(key, 0) + sum(gains.get(key, 0) for gains in self.transfers.values()) / self.volume
            change += retained.get(key, 0) * level / self.volume
            if component.henry and self.aeration:
                change -= self.aeration.stripping(name, plant, self.volume, component)
            if key == plant.kinetics.oxygen and self.aeration:
                change += self.aeration.transfer(
                    name, plant, self.volume, level, plant.helper(f"{name}.DO_drift", change)
                )
            self._add_state(plant, component, change, start[key])
        if plant.carries_temperature and self.temperature is not None:
            plant.define(f"{name}.T", self.temperature, "C", "temperature")
        elif plant.carries_temperature:
            change = self._mixing(dilutions, [stream.temperature for stream in self.inflows], own.temperature)
            plant.state(f"{name}.T", change, plant.temperature, "C", "temperature", nonnegative=False)
        plant.composites(name)
        if self.reacts and plant.kinetics.oxygen:
            plant.define(f"{name}.OUR", -reaction[plant.kinetics.oxygen] / 24, "mg O2/(L h)", "oxygen uptake rate")
        plant.ledger.holdups.append(Holdup(plant.unit, self.volume, own.concentrations, own._chemistry, self.reacts))
        plant.ledger.exchanges += [Exchange(label, gains, plant.chemistry) for label, gains in self.transfers.items()]
        if self.reacts and not (self.aeration and self.aeration.has_air):
            plant.ledger.unaerated.append(self.volume)
        plant.parts[plant.unit]["compartments"] += (name,)
        return own.changed(concentrations=dict.fromkeys(self.attached, 0))

    @staticmethod
    def _mixing(dilutions: Sequence[Expr], entering: Sequence[Expr], level: Expr) -> Expr:
        return sp.Add(*(rate * (value - level) for rate, value in zip(dilutions, entering, strict=True)))

    def _add_state(self, plant: Assembly, component: Component, change: Expr, start: Expr) -> None:
        kinetics = plant.kinetics
        if organism := organism_of(kinetics, component) if self.reacts else None:
            # With a trace of inflow, a washout that is unstable lies below zero, where no search goes.
            change += Trace(TRACE_INFLOW * component.typical)
        labels = {
            "typical": component.typical,
            "organism": organism,
            "species": plant.chemistry.species(component.name),
            "advice": _advice(kinetics, component.name) if self.reacts else "",
        }
        start = start if self.reacts else start - component.seed
        level = plant.state(
            f"{self.name}.{component.name}", change, start, component.unit, component.description, **labels
        )
        low = next((level for basis, level in _LOW_ALKALINITY.items() if basis in component.unit), None)
        if component.name == kinetics.alkalinity and low and self.reacts:
            message = f"alkalinity is low: below {low:g} {component.unit} the pH may fall and slow nitrification"
            plant.warn_unless(level - low, message, "low-alkalinity")

    def reactions(self, plant: Assembly, own: Stream) -> dict[str, Expr]:
        """The net production of every component, in g/(m3 d)."""
        name, chemistry, kinetics = self.name, plant.chemistry, plant.kinetics
        temperature = own.temperature if plant.carries_temperature else None
        local = {**own.concentrations, **chemistry.in_one_unit(name, self.parameters, temperature)}
        per_day = 1 / base_factor(kinetics.time_unit)
        terms: dict[str, list[Expr]] = {component.name: [] for component in kinetics.components}
        for index, process in enumerate(kinetics.processes):
            if not process.film:
                rate = chemistry.localised(process.rate, local)
            elif self.wall:
                per_area = chemistry.localised(process.rate, {**local, **self.wall.fluxes})
                rate = self.wall.specific_area * plant.define(f"{name}.wall_rate{index + 1}", per_area, shown=False)
            else:
                continue
            key = f"{name}.rate.{process_key(process.name)}"
            key = f"{key}_{index + 1}" if key in plant.quantities else key
            about = f"rate of {process.name}"
            rate = plant.define(key, rate if per_day == 1 else per_day * rate, "g/(m3 d)", about, shown=False)
            plant.ledger.turnover[chemistry, index].append(self.volume * rate)
            for component in process.stoichiometry:
                terms[component].append(chemistry.coefficient(index, component) * rate)
        production = {}
        for c in kinetics.components:
            unit, about = f"{c.unit}/d", f"net production of {c.description or c.name}"
            production[c.name] = plant.define(
                f"{name}.reaction.{c.name}", sp.Add(*terms[c.name]), unit, about, shown=False
            )
            if c.phase == "untracked":
                flux, about = self.volume * production[c.name] / 1000, f"{c.description or c.name} that is given off"
                plant.define(f"{name}.gas.{c.name}", flux, mass_flow_unit(c), about, shown=False)
        return production


def organism_of(model: KineticModel, component: Component) -> str | None:
    """The population that a component is or belongs to."""
    host = next(c for c in model.components if c.name == (component.host or component.name))
    return (host.description or host.name) if host.seed else None


@lru_cache(256)
def _advice(model: KineticModel, component: str) -> str:
    """What keeps a component from running out: a switch of the model that is off, or else another model."""
    rates = [names_in(row.rate) for row in model.processes if model.uses(row, component)]
    switches = [p for p in model.parameters if p.value == 0 and any({p.name, component} <= names for names in rates)]
    if switches:
        return f"set {switches[0].name} above zero ({switches[0].description})"
    if component == model.alkalinity:
        return "check the influent's alkalinity and its unit, dose an alkali, or use asm2d or asm3, which slow down"
    return ""


def process_key(name: str) -> str:
    """A process as part of a name in expressions."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name)


def mass_flow_unit(component: Component) -> str:
    """The unit of a thousandth of a flow times the component's concentration."""
    counted = re.fullmatch(r"(?:g(.*)/m3|mg(.*)/L)", component.unit)
    if counted:
        return f"kg{counted[1] or counted[2] or ''}/d"
    return "kmol/d" if component.unit == "mol/m3" else "-"
