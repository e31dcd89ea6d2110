"""A flowsheet: the description of a kinetic plant, and the equation set that it gives."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.formulas import label_notes
from eqmodel.equations.functions import as_expr, momentary, names_in, symbol
from eqmodel.equations.system import EquationSet, Input, Setting
from eqmodel.errors import InputError, SolveError, located, unknown_name
from eqmodel.files.schema import Strict, validate
from eqmodel.flowsheet import registry
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.balances import balances
from eqmodel.flowsheet.costs import Costs
from eqmodel.flowsheet.entries import MAX_ENTRIES, Name, OutputEntries, SettingEntries
from eqmodel.flowsheet.footprint import Footprint, add_emissions
from eqmodel.flowsheet.graph import Graph, in_order
from eqmodel.flowsheet.growth import add_growth
from eqmodel.flowsheet.raw_water import add_raw_shares
from eqmodel.flowsheet.signals import Pattern, Series, Sine, Square, Timer
from eqmodel.flowsheet.sludge_age import add_sludge_ages
from eqmodel.flowsheet.totals import add_totals
from eqmodel.flowsheet.units import (  # noqa: F401
    batches,
    boundaries,
    channel,
    digesters,
    interface,
    junctions,
    membranes,
    separators,
    settlers,
    storage,
    tanks,
)
from eqmodel.flowsheet.units.blowers import add_supplies
from eqmodel.flowsheet.units.control import PIController
from eqmodel.kinetics.model import KineticModel
from eqmodel.kinetics.names import require_reported
from eqmodel.kinetics.portions import with_inorganic_solids
from eqmodel.topology import SludgeLoop, Topology, UnitLayout, in_flow_order

MAX_UNITS = 1000
MAX_STATES = 20_000
MAX_MODELS = 20

AnySignal = Annotated[Timer | Square | Sine | Pattern | Series, Field(discriminator="type")]


class Flowsheet(Strict):
    """`kinetics` is a model's name, its file, or the model itself. `models` holds further ones, for single units."""

    name: str = "plant"
    description: str = ""
    kinetics: Any
    models: dict[Name, Any] = Field(default={}, max_length=MAX_MODELS)
    settings: SettingEntries = {}
    parameters: SettingEntries = {}
    signals: dict[Name, AnySignal] = Field(default={}, max_length=MAX_ENTRIES)
    units: dict[Name, Any] = Field(max_length=MAX_UNITS)
    outputs: OutputEntries = {}
    costs: Costs | None = None
    footprint: Footprint | None = None

    @classmethod
    def read(cls, data: Mapping[str, Any], place: str) -> "Flowsheet":
        flowsheet = validate(cls, data, place)
        for name, signal in flowsheet.signals.items():
            if not registry.is_bundled(type(signal)):
                raise InputError(
                    f"{place}, signals.{name}: {type(signal).__name__} is a subclass of a signal, which a plant cannot "
                    "keep; combine the bundled signals in a formula instead"
                )
        units = {name: registry.read_unit(name, given, place) for name, given in flowsheet.units.items()}
        return flowsheet.model_copy(update={"units": units})

    def equations(self, models: Mapping[str, KineticModel], structure: Mapping[str, float]) -> EquationSet:
        """The plant's own model has the label "". `structure` is that of a `SymbolTable`."""
        require_reported(models[""])
        feeds = [unit for unit in self.units.values() if isinstance(unit, boundaries.Feed)]
        if any(feed._has_inorganic_solids(models.get(feed.kinetics or "", models[""])) for feed in feeds):
            models = {label: with_inorganic_solids(model) for label, model in models.items()}
        plant = Assembly(Graph(self.name, self.units), models, structure)
        prices = [unit.price for unit in feeds if isinstance(unit, boundaries.Dose) and unit.price is not None]
        costs = self.costs or Costs()
        plant.currency = costs.currency_among(prices)
        self._add_settings(plant)
        self._check_size(plant)
        for name, signal in self.signals.items():
            signal.build(name, plant)
        controllers, blowers = plant.graph.with_role("controller"), plant.graph.with_role("equipment")
        # Results list the influents first, and a controller takes over a setting that must exist.
        for name in dict.fromkeys([*plant.graph.with_role("influent"), *self.units]):
            if name not in (*controllers, *blowers):
                self._build(name, plant)
        for name in sorted(blowers, key=lambda name: getattr(self.units[name], "serves", None) is None):
            self._build(name, plant)
        add_supplies(plant)
        loops = plant.graph.sludge_loops({holdup.unit for holdup in plant.ledger.reactors})
        add_totals(plant, self.outputs)
        add_sludge_ages(plant, loops, [*self.outputs, *self.settings])
        add_raw_shares(plant)
        plant.add_outputs(self.outputs)
        warming = add_emissions(plant)
        has_footprint, has_costs = self.footprint is not None or warming != 0, bool(self.costs or prices)
        energy = costs.energy_used(plant) if has_footprint or has_costs else 0
        if has_costs:
            costs.add(plant, energy)
        if has_footprint:
            (self.footprint or Footprint()).add(plant, warming, energy)
        for name in in_order(self.name, {name: self._needs(name, controllers) for name in controllers}):
            self._build(name, plant)
        closing = balances(plant)
        plant.resolve()
        constant = add_growth(plant)
        self._check_signals(plant)
        self._check_names(plant)
        equations = EquationSet.of(self.name, plant.quantities.values(), dict.fromkeys(plant.checks), closing)
        notes = tuple(dict.fromkeys([*(note for model in models.values() for note in model.notes), *plant.notes]))
        topology, set_flows = self._topology(plant, loops), tuple(plant.ledger.set_flows)
        return replace(equations, notes=notes, constant=constant, topology=topology, set_flows=set_flows)

    def _needs(self, name: str, controllers: Collection[str]) -> set[str]:
        unit = self.units[name]
        used = unit.names_used(f"{self.name}, {name}") if isinstance(unit, PIController) else ()
        return {each.partition(".")[0] for each in used if "." in each}.intersection(controllers) - {name}

    def _build(self, name: str, plant: Assembly) -> None:
        unit, plant.unit = self.units[name], name
        try:
            unit.build(name, plant)
        except (InputError, SolveError):
            raise
        except Exception as error:
            if registry.is_bundled(type(unit)):
                raise
            cause = f"{type(error).__name__}: {error}".removesuffix(": ")
            raise InputError(f"{self.name}, {name}: {type(unit).__name__}.build failed ({cause})") from error
        if missing := [stream for stream in plant.graph.outlets[name] if f"{stream}.Q" not in plant.quantities]:
            raise InputError(
                f"{self.name}, {name}: {type(unit).__name__}.build does not emit the stream '{missing[0]}'"
            )

    def _add_settings(self, plant: Assembly) -> None:
        own = plant.chemistries[""].model
        parameters = {parameter.name: parameter for parameter in own.parameters}
        for name, entry in self.settings.items():
            place = f"{self.name}, settings.{name}"
            if name in parameters:
                raise InputError(
                    f"{place}: {own.name} has a parameter of this name ({parameters[name].description}). "
                    "Set it under [parameters], or choose another name"
                )
            if name != "T":
                plant.add(entry.as_new(name, place))
                plant.notes += label_notes(plant.quantities[name].unit, place)
        has_law = any(chemistry.model.has_temperature_law for chemistry in plant.chemistries.values())
        if has_law or plant.carries_temperature or "T" in self.settings:
            value = own.reference_temperature
            setting = Setting(name="T", value=value, unit="C", description="temperature", valid=(0, 45), bounds=(8, 30))
            given = self.settings.get("T")
            plant.add(given.applied_to(setting, f"{self.name}, settings.T") if given else setting)
        for label, chemistry in plant.chemistries.items():
            if label in self.units or (label and chemistry not in plant.chemistry_of.values()):
                cause = "a unit has this name too" if label in self.units else "no unit names it as its kinetics"
                raise InputError(f"{self.name}, models.{label}: {cause}")
            chemistry.add_parameters({} if label else self.parameters)

    def _check_size(self, plant: Assembly) -> None:
        sizes = (
            unit.compartments(name, plant) * len(plant.chemistry_of[name].model.tracked)
            for name, unit in self.units.items()
        )
        if sum(sizes) > MAX_STATES:
            raise InputError(f"{self.name}: the plant has more than the limit of {MAX_STATES:,} states")

    def _check_signals(self, plant: Assembly) -> None:
        for name, quantity in plant.quantities.items():
            if not isinstance(quantity, Input):
                continue
            place = f"signals.{name}" if name in self.signals else name
            if moving := sorted(n for n in quantity.signal.names() if not isinstance(plant.quantities[n], Setting)):
                raise InputError(f"{self.name}, {place}: a signal can only use settings, not '{moving[0]}'")

    def _check_names(self, plant: Assembly) -> None:
        """A user's unit may have written a name that does not exist, or a function that no solver has."""
        if all(registry.is_bundled(type(unit)) for unit in self.units.values()):
            return
        exprs = {f"the check '{check.message}'": check.expr for check in plant.checks}
        for name, quantity in plant.quantities.items():
            parts = [as_expr(getattr(quantity, key)) for key in ("expr", "residual", "guess") if hasattr(quantity, key)]
            exprs |= {f"{name}{' ' * index}": momentary(part) for index, part in enumerate(parts)}
        ones = dict.fromkeys(plant.quantities, 1.0)
        for owner, expr in exprs.items():
            place = f"{self.name}, {owner.strip()}"
            if unknown := sorted(names_in(expr) - ones.keys()):
                raise unknown_name("name", unknown[0], ones, place)
            if assumed := [each.name for each in expr.free_symbols if each != symbol(each.name)]:
                raise InputError(f"{place}: the symbol '{assumed[0]}' has assumptions; get it from the plant's value()")
            with located(place):
                evaluate(expr, ones)

    def _topology(self, plant: Assembly, loops: Sequence[SludgeLoop]) -> Topology:
        units = []
        for name, unit in self.units.items():
            model, parts = plant.chemistry_of[name].model, plant.parts[name]
            role = unit.role
            if role == "junction" and parts.get("compartments"):
                role = "tank" if any(holdup.unit == name for holdup in plant.ledger.reactors) else "storage"
            oxygen = model.oxygen if any(component.name == model.oxygen for component in model.tracked) else None
            inlets, outlets = tuple(plant.graph.inlets[name]), tuple(plant.graph.outlets[name])
            units.append(
                UnitLayout(
                    name, registry.type_of(unit), role, inlets, outlets, kinetics=model.name, oxygen=oxygen, **parts
                )
            )
        repeats = {name: out.expression for name, out in self.outputs.items() if out.expression in plant.quantities}
        declared = (tuple(self.settings), tuple(self.signals), tuple(self.outputs))
        return Topology(in_flow_order(units), tuple(loops), *declared, repeats)
