"""A plant's validated description, its kinetic models, and the equations that they give in sympy."""

from collections.abc import Collection, Mapping
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any

from eqmodel.design.plan import DesignPlan
from eqmodel.equations.functions import as_expr, names_in
from eqmodel.equations.loops import loop_openers
from eqmodel.equations.system import EquationSet, Quantity, without_sympy
from eqmodel.errors import InputError
from eqmodel.files.header import FORMAT_VERSION
from eqmodel.files.kinetics_file import kinetics_from_dict, kinetics_to_dict, load_kinetics
from eqmodel.files.kinetics_reference import listing_files, needs_no_file
from eqmodel.files.schema import validate
from eqmodel.flowsheet import registry
from eqmodel.flowsheet.layout import Flowsheet
from eqmodel.flowsheet.symbols import pinned_key
from eqmodel.kinetics.analytes import FURTHER
from eqmodel.kinetics.model import KineticModel
from eqmodel.kinetics.portions import takes_further_items
from eqmodel.plants.outline import FORMAT, Analytes, Outline, Structure


class Source:
    """`files` are the user's kinetics files that were read for it."""

    def __init__(self, data: Mapping[str, Any], place: str, folder: Path | None = None) -> None:
        self.description: Flowsheet | DesignPlan
        self.kinetics: KineticModel | None = None
        self.models: dict[str, KineticModel] = {}
        with listing_files() as self.files:
            if "design" in data:
                self.description = validate(DesignPlan, data, place)
            else:
                self.description = flowsheet = Flowsheet.read(data, place)
                self.kinetics = _kinetics(flowsheet.kinetics, f"{place}, kinetics", folder)
                for name, given in flowsheet.models.items():
                    self.models[name] = _kinetics(given, f"{place}, models.{name}", folder)
        self._labelled = {"": self.kinetics, **self.models} if self.kinetics else {}
        self.equations = lru_cache(8)(self._equations)

    def outline(self) -> Outline:
        description, equations = self.description, self.equations(Structure()).without_sympy()
        analytes = {label: _analytes(model) for label, model in self._labelled.items()}
        is_design = isinstance(description, DesignPlan)
        return Outline(description.name, description.description, is_design, equations, analytes, self.files)

    def loop_openers(self, structure: Structure, pinned: Collection[str]) -> list[Quantity]:
        return list(map(without_sympy, loop_openers(self.equations(structure).following_rules(pinned))))

    def to_dict(self) -> dict[str, Any]:
        """The contents of a plant file that needs no other file."""
        header, description = {"format": FORMAT, "version": FORMAT_VERSION}, self.description
        # Older versions of pydantic do not build a deferred class when they first need to write it out.
        for kind in {type(unit) for unit in getattr(description, "units", {}).values()}:
            kind.model_rebuild()
        data = description.model_dump(mode="json", exclude_defaults=True, exclude={"kinetics", "models"})
        if isinstance(description, DesignPlan) or self.kinetics is None:
            return header | data
        for name, unit in description.units.items():
            fields = unit.model_dump(mode="json", exclude_defaults=True, exclude={"type"})
            data["units"][name] = {"type": registry.type_of(unit), **fields}
        for name, signal in description.signals.items():
            data["signals"][name] = {"type": signal.type, **data["signals"][name]}
        models = {name: _stored(description.models[name], model) for name, model in self.models.items()}
        kinetics = {"kinetics": _stored(description.kinetics, self.kinetics)} | ({"models": models} if models else {})
        return header | kinetics | data

    @property
    def own_unit_classes(self) -> list[type]:
        """Those that do not come with eqmodel."""
        kinds = (type(unit) for unit in getattr(self.description, "units", {}).values())
        return [kind for kind in dict.fromkeys(kinds) if not registry.is_bundled(kind)]

    def _equations(self, structure: Structure) -> EquationSet:
        if isinstance(self.description, DesignPlan):
            return self.description.equations(dict.fromkeys(structure.pinned, 1.0))
        pinned = {pinned_key(name): 1.0 for name in structure.pinned}
        return self.description.equations(self._labelled, dict(structure.counts) | pinned)


def _analytes(model: KineticModel) -> Analytes:
    components = {component.name: component.unit for component in model.tracked}
    analysis = {item.name: item.unit for item in model.analysis}
    further = {name: unit for name, (unit, _) in FURTHER.items() if takes_further_items(model)}
    analysis = {name: unit for name, unit in (further | analysis).items() if name not in components}
    names = {c.name: getattr(c.expr, "name", "") for c in model.composites if c.name not in components}
    names |= {"BOD5": names["BOD"]} if "BOD" in names and "BOD5" in analysis else {}
    aliases = {alias: name for alias, name in names.items() if name in components}
    mapped = {name: names_in(as_expr(expr)) for name, expr in model.laboratory.items()}
    used = tuple(item.name for item in model.analysis if any(item.name in each for each in mapped.values()))
    contents = _contents(model, mapped)
    return Analytes(components, analysis, aliases, tuple(mapped), used, contents, model.oxygen, model.alkalinity)


def _contents(model: KineticModel, mapped: Mapping[str, set[str]]) -> dict[str, tuple[str, ...]]:
    components, found = (
        [component for component in model.tracked if component.name in mapped],
        dict[str, tuple[str, ...]](),
    )
    consumed = [c for c in components if any(model.uses(row, c.name) for row in model.processes)]
    for quantity in ("N", "P"):
        bound = {name for component in consumed for name in names_in(component.content(quantity))}
        found |= {c.name: tuple(sorted(bound & mapped[c.name])) for c in components if c.content(quantity) == 1}
    return {name: parameters for name, parameters in found.items() if parameters}


def _stored(given: Any, model: KineticModel) -> Any:
    """A model as a plant file holds it. Formulas keep the form in which a file gave them, so that it loads equal."""
    return deepcopy(given) if needs_no_file(given) else kinetics_to_dict(model)


def _kinetics(given: Any, place: str, folder: Path | None) -> KineticModel:
    if isinstance(given, KineticModel):
        return given
    if isinstance(given, Mapping):
        return kinetics_from_dict(given, place, folder)
    if isinstance(given, str | Path):
        return load_kinetics(str(given), folder)
    raise InputError(f"{place}: expected a model's name or file, not {given!r:.40}")
