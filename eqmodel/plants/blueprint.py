"""A plant's validated description, and the models compiled from it."""

import os
from collections.abc import Collection, Mapping
from copy import deepcopy
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from eqmodel.compiler.model import Model
from eqmodel.design.plan import DesignPlan
from eqmodel.equations.system import EquationSet
from eqmodel.errors import InputError, unknown_name
from eqmodel.files.kinetics_file import (
    anchored,
    inheriting,
    kinetics_from_dict,
    kinetics_to_dict,
    load_kinetics,
    needs_no_file,
)
from eqmodel.files.schema import FORMAT_VERSION, read_toml, validate, without_header
from eqmodel.flowsheet import registry
from eqmodel.flowsheet.layout import Flowsheet
from eqmodel.flowsheet.symbols import pinned_key
from eqmodel.kinetics.model import KineticModel
from eqmodel.plants.catalogue import bundled_files

FORMAT = "eqmodel-plant"
_MAX_BASES = 10


class Blueprint:
    """Immutable, so that all plants that differ only in their settings can share one."""

    def __init__(self, data: Mapping[str, Any], place: str, folder: Path | None = None) -> None:
        self.description: Flowsheet | DesignPlan
        self.kinetics: KineticModel | None = None
        self.models: dict[str, KineticModel] = {}
        if "design" in data:
            self.description = plan = validate(DesignPlan, data, place)
            self._equations = lru_cache(8)(lambda structure: plan.equations(dict(structure)))
        else:
            self.description = flowsheet = Flowsheet.read(data, place)
            self.kinetics = _kinetics(flowsheet.kinetics, f"{place}, kinetics", folder)
            self.models = {
                name: _kinetics(given, f"{place}, models.{name}", folder) for name, given in flowsheet.models.items()
            }
            models = {"": self.kinetics, **self.models}
            self._equations = lru_cache(8)(lambda structure: flowsheet.equations(models, dict(structure)))
        self._models = lru_cache(8)(lambda structure, pinned: Model(self._equations(structure).following_rules(pinned)))
        self.default: EquationSet = self._equations(())

    def equations(self, values: Mapping[str, float]) -> EquationSet:
        """Before any setting follows its rule."""
        return self._equations(self._structure(values))

    def model(self, values: Mapping[str, float], free: Collection[str] = ()) -> Model:
        return self._models(self._structure(values, free), frozenset(self._pinned(values, free)))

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

    def _pinned(self, values: Mapping[str, float], free: Collection[str]) -> list[str]:
        return [s.name for s in self.default.settings if s.rule is not None and (s.name in values or s.name in free)]

    def _structure(self, values: Mapping[str, float], free: Collection[str] = ()) -> tuple[tuple[str, float], ...]:
        if isinstance(self.description, DesignPlan):
            # One rule may depend on whether another is followed: a_opt differs once a tank's size is given.
            return tuple((name, 1.0) for name in self._pinned(values, free))
        structural = (setting for setting in self.default.settings if setting.structural)
        counts = [(s.name, values[s.name]) for s in structural if values.get(s.name, s.value) != s.value]
        copied = [s.name for s in self.default.settings if s.rule_is_copied and (s.name in values or s.name in free)]
        return (*counts, *((pinned_key(name), 1.0) for name in copied))


def locate(name_or_path: str | Path, folder: Path | None = None) -> Path:
    """The file of a bundled plant, or a user's file relative to `folder`."""
    bundled, path = bundled_files(), Path(folder or "", name_or_path)
    if isinstance(name_or_path, str) and name_or_path in bundled:
        return bundled[name_or_path]
    if path.suffix or isinstance(name_or_path, Path) or os.path.isfile(path):
        return path
    raise unknown_name("plant", str(name_or_path), bundled)


def read_plant(path: Path) -> tuple[Blueprint, dict[str, Any]]:
    """A file's blueprint and its `set` table."""
    return _read_bundled(path) if path in bundled_files().values() else _read(path)


def from_contents(data: Mapping[str, Any], place: str, folder: Path | None = None) -> tuple[Blueprint, dict[str, Any]]:
    """The same for what a plant file holds, with or without its format and version."""
    body = with_bases(without_header(data, FORMAT, place) if "format" in data else dict(data), place, folder)
    values = validate(dict[str, Any], body.pop("set", {}), f"{place}, set")
    _refuse_dotted_settings(body, place)
    return Blueprint(body, place, folder), flattened(values)


def _refuse_dotted_settings(body: Mapping[str, Any], place: str) -> None:
    settings, units = body.get("settings"), body.get("units")
    if isinstance(settings, Mapping) and isinstance(units, Mapping):
        for name in sorted(settings.keys() & units.keys()):
            if isinstance(settings[name], Mapping) and "value" not in settings[name]:
                raise InputError(f"{place}, settings.{name}: change a unit's numbers in the unit, or under [set]")


def flattened(table: Mapping[str, Any]) -> dict[str, Any]:
    """TOML reads tank1.volume = 900 as a table within a table."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = flattened(value) if isinstance(value, Mapping) else {"": value}
        flat |= {f"{key}.{name}" if name else str(key): entry for name, entry in inner.items()}
    return flat


def _read(path: Path) -> tuple[Blueprint, dict[str, Any]]:
    return from_contents({"name": path.stem, **read_toml(path, FORMAT)}, str(path), path.parent)


_read_bundled = cache(_read)


def with_bases(data: dict[str, Any], place: str, folder: Path | None, depth: int = 0) -> dict[str, Any]:
    """The base is completed first, so that `false` also removes what the base inherits."""
    if "base" not in data:
        return data
    if depth + 1 >= _MAX_BASES:
        raise InputError(f"{place}: more than {_MAX_BASES} plants are based on one another, or they form a circle")
    path = locate(validate(str, data.pop("base"), f"{place}, base"), folder)
    base = read_toml(path, FORMAT)
    models = base["models"] if isinstance(base.get("models"), dict) else {}
    for table, key in [(base, "kinetics"), *((models, name) for name in models)]:
        if key in table:
            table[key] = anchored(table[key], path.parent)
    base = with_bases(base, place, path.parent, depth + 1)
    if isinstance(data.get("kinetics"), Mapping) and "kinetics" in base:
        data["kinetics"] = inheriting(data["kinetics"], base)
    # A value that this file declares must not lose to one that its base had set.
    declared = {name for key in ("settings", "parameters") if isinstance(data.get(key), Mapping) for name in data[key]}
    inherited = flattened(validate(dict[str, Any], base.pop("set", {}), f"{path}, set"))
    return _merged({**base, "set": {name: v for name, v in inherited.items() if name not in declared}}, data)


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key. One with another type replaces the base's, and false removes an entry."""
    merged = dict(base)
    for key, value in changes.items():
        old = base.get(key)
        if value is False:
            merged.pop(key, None)
        elif (
            isinstance(old, Mapping)
            and isinstance(value, Mapping)
            and value.get("type", old.get("type")) == old.get("type")
        ):
            merged[key] = _merged(
                _in_its_unit(old) if value.get("unit", old.get("unit")) != old.get("unit") else old, value
            )
        elif isinstance(old, Mapping) and "value" in old and not isinstance(value, Mapping):
            merged[key] = {**old, "value": value}
        else:
            merged[key] = value
    return merged


def _in_its_unit(entry: Mapping[str, Any]) -> dict[str, Any]:
    """A base's setting or signal with its unit written beside each number, for a file that gives it another unit."""

    def written(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [written(each) for each in value]
        return f"{value!r} {entry['unit']}" if isinstance(value, int | float) else value

    keys = (
        ("value", "bounds", "valid", "mean", "amplitude", "high", "low", "values")
        if entry.get("unit", "-") != "-"
        else ()
    )
    return {key: written(value) if key in keys else value for key, value in entry.items()}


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
