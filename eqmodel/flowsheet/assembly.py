"""The plant on which units write their equations: the public `Builder`, and what the bundled units need beyond it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from eqmodel.equations.functions import Expr, as_expr, symbol
from eqmodel.equations.system import TRICKLE, Setting
from eqmodel.equations.units import measure_of
from eqmodel.errors import InputError, unknown_name
from eqmodel.flowsheet.chemistry import Chemistry
from eqmodel.flowsheet.compartment import Compartment
from eqmodel.flowsheet.graph import Graph
from eqmodel.flowsheet.ledger import Exchange, Ledger
from eqmodel.flowsheet.streams import Stream
from eqmodel.flowsheet.symbols import Sign, SymbolTable
from eqmodel.kinetics.analytes import CARBONACEOUS_SHARE, FURTHER
from eqmodel.kinetics.model import TEMPERATURE, KineticModel


class Assembly(SymbolTable):
    """`unit` names the unit that is being built, and `parts` collects what the topology says about each."""

    def __init__(self, graph: Graph, models: Mapping[str, KineticModel], structure: Mapping[str, float]) -> None:
        """The plant's own model has the label ""."""
        super().__init__(graph.plant, structure)
        self.graph, self.ledger, self.unit = graph, Ledger(), ""
        self.parts: dict[str, dict[str, Any]] = defaultdict(lambda: defaultdict(tuple))
        # Sludge leaves a digester as warm as it came.
        others = (unit for unit in graph.units.values() if unit.role != "digester")
        self.carries_temperature = any(getattr(unit, "temperature", None) is not None for unit in others)
        # Volumes whose change with time is still to be found: the name of that change, the volume and its owner.
        self.growing: list[tuple[str, Expr, str]] = []
        # What must not vary with time, with its name for a message.
        self.constant: dict[Expr, str] = {}
        # The shares of raw water that composites use, each with its unit and its composite.
        self.raw_shares: dict[str, tuple[str, str]] = {}
        self.currency = ""
        self.chemistries: dict[str, Chemistry] = {}
        for label, model in models.items():
            chemistry = Chemistry(self, model, label)
            alike = (each for each in self.chemistries.values() if each.component_set == chemistry.component_set)
            self.chemistries[label] = Chemistry(self, model, label, next(alike, None))
        self.chemistry_of = self._typed()

    @property
    def chemistry(self) -> Chemistry:
        """That of the unit being built."""
        return self.chemistry_of[self.unit]

    @property
    def kinetics(self) -> KineticModel:
        return self.chemistry.model

    @property
    def temperature(self) -> Expr:
        """That of the plant."""
        return TEMPERATURE if TEMPERATURE.name in self.quantities else as_expr(self.kinetics.reference_temperature)

    def shared_setting(self, name: str, value: float, unit: str, about: str, valid: tuple[float, float]) -> Expr:
        """One that all units share, in `unit` also where the plant declares it itself in another."""
        if name not in self.quantities:
            return self.add(Setting(name=name, value=value, unit=unit, description=about, valid=valid))
        return self.reading(name, f"settings.{name}", measure_of(unit)).expr

    def elevation(self) -> Expr:
        return self.shared_setting("elevation", 0.0, "m", "height of the site above sea level", (-500, 6000))

    def set_flow(self, name: str, value: float | str, description: str, sign: Sign = "nonnegative") -> Expr:
        """A field that is a flow which a pump holds."""
        self.ledger.set_flows.append(name)
        return self.setting(name, value, "m3/d", description, sign)

    def field(self, *arguments: Any, **labels: Any) -> Expr:
        """Another name for `setting`, which subclasses of the first release's units use."""
        return self.setting(*arguments, **labels)

    def stream(self, name: str) -> Stream:
        """A stream by its name, or the contents of a place in this unit. Its own unit may define it later."""
        owner = self.graph.origin.get(name) or (name if name in self.graph.units else self.unit)
        chemistry = self.chemistry_of[owner].carrier
        concentrations = {c.name: symbol(f"{name}.{c.name}") for c in chemistry.model.tracked}
        temperature = symbol(f"{name}.T") if self.carries_temperature else self.temperature
        return Stream(symbol(f"{name}.Q"), concentrations, temperature, chemistry)

    def mixed(self, inlets: Iterable[str], name: str) -> Stream:
        streams = [self.stream(inlet) for inlet in ([inlets] if isinstance(inlets, str) else inlets)]
        if len(streams) == 1:
            return streams[0]
        flow = self.helper(f"{name}.inlet.Q", sp.Add(*(stream.flow for stream in streams)))
        concentrations = {
            key: self.helper(
                f"{name}.inlet.{key}", sp.Add(*(stream.load(key) for stream in streams)) / (flow + TRICKLE)
            )
            for key in streams[0].concentrations
        }
        temperature = None
        if self.carries_temperature:
            # Counted from the plant's temperature, which a stream with no flow then has.
            excess = sp.Add(*(stream.flow * (stream.temperature - TEMPERATURE) for stream in streams))
            temperature = self.helper(f"{name}.inlet.T", TEMPERATURE + excess / (flow + TRICKLE))
        return streams[0].changed(flow=flow, concentrations=concentrations, temperature=temperature)

    def emit(self, name: str, stream: Stream, shown: bool = False) -> Stream:
        """A `shown` stream reports its concentrations and composites, as flow-weighted means."""
        flow = self.define(f"{name}.Q", stream.flow, "m3/d", "flow")
        self.require(flow, f"the flow of stream '{name}' is negative: {{value:.6g}} m3/d", "negative-flow")
        labels: dict[str, Any] = {"weight": flow.name, "shown": shown}
        for c in stream.components:
            species = stream._chemistry.species(c.name)
            self.define(
                f"{name}.{c.name}", stream.concentrations[c.name], c.unit, c.description, species=species, **labels
            )
        if self.carries_temperature:
            self.define(f"{name}.T", stream.temperature, "C", "temperature", **labels)
        self.composites(name, **labels)
        return self.stream(name)

    def composites(self, name: str, **labels: Any) -> None:
        """Define those of a stream or a compartment of this unit."""
        stream = self.stream(name)
        chemistry, concentrations = stream._chemistry, stream.concentrations
        for composite in chemistry.model.composites:
            if composite.name in concentrations:
                continue
            full, expr, own = f"{name}.{composite.name}", stream.composite(composite.name), dict(labels)
            if chemistry.differs_in_raw_water(composite.name):
                raw = chemistry.composite(composite.name, concentrations, raw=True)
                if self.graph.inlets[self.unit] or not self.graph.outlets[self.unit]:
                    expr += self.raw_share(self.unit, composite.name) * (raw - expr)
                else:
                    own["as_treated"] = f"{full}.as_treated"
                    self.define(own["as_treated"], expr, composite.unit, weight=labels.get("weight"), shown=False)
                    expr = raw
            self.define(
                full, expr, composite.unit, composite.description, species=chemistry.species(composite.name), **own
            )

    def further_composites(self, name: str, is_raw: bool) -> None:
        """What laboratories also report of an influent or an effluent, where the model does not define it."""
        stream = self.stream(name)
        chemistry, found = stream._chemistry, {}
        if chemistry.has_composite("BOD5"):
            found["cBOD5"] = (CARBONACEOUS_SHARE if is_raw else 1) * symbol(f"{name}.BOD5")
        if chemistry.has_composite("COD") and any(c.phase == "particulate" for c in stream.components):
            filtered = stream.changed(concentrations={c.name: 0 for c in stream.components if c.phase != "soluble"})
            found["COD_filtered"] = filtered.composite("COD")
        for key, expr in found.items():
            if f"{name}.{key}" not in self.quantities:
                self.define(f"{name}.{key}", expr, *FURTHER[key], weight=f"{name}.Q")

    def raw_share(self, unit: str, composite: str) -> Expr:
        """How far what leaves a unit counts as raw water, from 0 to 1. It is defined once all units are built."""
        name = f"{unit}.raw_share.{composite}"
        self.raw_shares[name] = unit, composite
        return symbol(name)

    def growth(self, name: str, volume: Expr) -> Expr:
        """How fast a volume grows, in m3/d. It is defined once all formulas are read."""
        self.growing.append((f"{name}.growth", volume, name))
        return symbol(f"{name}.growth")

    def compartment(
        self,
        name: str,
        inflows: Sequence[Stream],
        *,
        volume: Expr,
        outflow: Expr | None = None,
        reacts: bool = True,
        attached: Collection[str] = (),
        transfers: Mapping[str, Mapping[str, Expr]] | None = None,
    ) -> Stream:
        if attached and name in self.graph.origin:
            raise InputError(
                f"{self.plant}, {name}: with attached components a compartment differs from what leaves it; "
                f"name it '{name}.contents', and emit its outflow as '{name}'"
            )
        for given in (attached, *(transfers or {}).values()):
            self._check_components(given, name)
        if outflow is None:
            growth = self.growth(name, volume := as_expr(volume))
        else:
            growth = self.helper(f"{name}.growth", sp.Add(*(stream.flow for stream in inflows)) - outflow)
            volume = self.state(f"{name}.volume", growth, volume, "m3", "volume of water", typical=1e-3)
            self.require(outflow, f"the outflow of '{name}' is negative: {{value:.6g}} m3/d", "negative-flow")
        return Compartment(name, inflows, volume, growth, reacts, attached=attached, transfers=transfers or {}).build(
            self
        )

    def exchange(self, name: str, label: str, gains: Mapping[str, Expr] | None = None, water: Expr = 0) -> None:
        self._check_components(gains or {}, name)
        self.ledger.exchanges.append(Exchange(label, gains or {}, self.chemistry, as_expr(water)))

    def starting_concentrations(self) -> dict[str, Expr]:
        """The contents of a cold start: the first water of this kind that enters, seeded with every organism."""
        sources = [*self.graph.with_role("influent"), *self.graph.with_role("interface", "dose"), *self.graph.units]
        sources = [name for name in sources if self.graph.outlets[name]]
        source = next(name for name in sources if self.chemistry_of[name].carrier is self.chemistry.carrier)
        entering = self.stream(self.graph.outlets[source][0]).concentrations
        return {c.name: entering[c.name] + c.seed for c in self.kinetics.tracked}

    def _check_components(self, given: Iterable[str], place: str) -> None:
        known = [component.name for component in self.kinetics.tracked]
        if unknown := [name for name in given if name not in known]:
            raise unknown_name("component", str(unknown[0]), known, f"{self.plant}, {place}")

    def _typed(self) -> dict[str, Chemistry]:
        """Each unit's model: the one that it names, or else the one that types the water which enters it."""
        graph, found = self.graph, {}
        for name, unit in graph.units.items():
            label = getattr(unit, "kinetics", None)
            if label is not None or not graph.inlets[name]:
                found[name] = self._named(label, name)
        pending = list(found)
        for name in pending:
            for onward in (graph.target[stream] for stream in graph.outlets[name]):
                if onward not in found:
                    found[onward] = found[name].carrier
                    pending.append(onward)
        for name, inlets in graph.inlets.items():
            is_interface = graph.units[name].role == "interface"
            taken = found[graph.origin[inlets[0]] if is_interface else name].carrier
            for stream in inlets:
                if (carried := found[graph.origin[stream]].carrier) is not taken:
                    raise InputError(
                        f"{self.plant}, {name}.inlets: '{stream}' carries the components of {carried}, and this unit "
                        f"takes those of {taken}; convert it with a unit of type interface"
                    )
        return found

    def _named(self, label: str | None, unit: str) -> Chemistry:
        own = self.chemistries[""]
        if label in self.chemistries or label in (None, own.model.name):
            return self.chemistries.get(label or "", own)
        labels = [str(chemistry) for chemistry in self.chemistries.values()]
        error = unknown_name("model", str(label), labels, f"{self.plant}, {unit}.kinetics")
        raise InputError(f"{error} A further kinetic model is declared under [models].")
