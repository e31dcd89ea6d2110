"""A plant's description, and the models compiled from it. What the cache holds of it is not built again."""

import os
import pickle
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from eqmodel.compiler import cache as disk
from eqmodel.compiler.model import Model
from eqmodel.equations.system import EquationSet
from eqmodel.errors import InputError, unknown_name
from eqmodel.files.header import read_toml, without_header
from eqmodel.files.kinetics_reference import anchored, are_unchanged, inheriting
from eqmodel.plants.catalogue import bundled_files
from eqmodel.plants.outline import FORMAT, Outline, Structure

if TYPE_CHECKING:
    from eqmodel.plants.source import Source

_T = TypeVar("_T")
_MAX_BASES = 10


class Blueprint:
    """Immutable, so that all plants that differ only in their settings can share one.

    The cache knows a plant by its description and its kinetics files. It cannot know one with Python objects or a
    user's own units, whose code may change. That is written in sympy each time, and only its `Model` is found.
    """

    def __init__(self, data: Mapping[str, Any], place: str, folder: Path | None = None) -> None:
        self._given = (_copied(data) if (is_plain := _is_plain(data)) else data, place, folder)
        self._equations, self._models = lru_cache(8)(self._declared), lru_cache(8)(self._compiled)
        self._key = disk.digest(repr(self._given), os.path.expanduser("~")) if is_plain else None
        found = disk.load("plant", self._key) if self._key else None
        self.outline: Outline = found if found and are_unchanged(found.files) else self._outlined()
        self.name, self.default = self.outline.name, self.outline.equations

    @cached_property
    def source(self) -> "Source":
        """The plant in sympy. If its files have changed since it came from the cache, it is built from their copy."""
        from eqmodel.plants.source import Source

        with suppress(InputError):
            if are_unchanged(self.outline.files):
                source = Source(*self._given)
                if source.files == self.outline.files and are_unchanged(source.files):
                    return source
        self._key, place = None, self._given[1]
        return Source(without_header(self.to_dict(), FORMAT, place), place)

    @property
    def own_unit_classes(self) -> list[type]:
        """Those that do not come with eqmodel."""
        return [] if self.outline.contents else self.source.own_unit_classes

    def to_dict(self) -> dict[str, Any]:
        """The contents of a plant file that needs no other file."""
        return _copied(self.outline.contents) if self.outline.contents else self.source.to_dict()

    def equations(self, values: Mapping[str, float]) -> EquationSet:
        """Before any setting follows its rule."""
        return self._equations(self._structure(values))

    def in_sympy(self, values: Mapping[str, float]) -> EquationSet:
        """The same as they were written."""
        return self.source.equations(self._structure(values))

    def model(self, values: Mapping[str, float], free: Collection[str] = ()) -> Model:
        return self._models(self._structure(values, free), self._pinned(values, free))

    def _outlined(self) -> Outline:
        from eqmodel.plants.source import Source

        self.source = source = Source(*self._given)
        outline = source.outline()
        if self._key is None or source.own_unit_classes or not are_unchanged(source.files):
            self._key = None
            return outline
        disk.store("plant", self._key, outline := outline._replace(contents=source.to_dict()))
        return outline

    def _declared(self, structure: Structure) -> EquationSet:
        if structure == Structure():
            return self.default
        return self._remembered("equations", structure, lambda source: source.equations(structure).without_sympy())

    def _compiled(self, structure: Structure, pinned: tuple[str, ...]) -> Model:
        openers = self._remembered("loops", (structure, pinned), lambda source: source.loop_openers(structure, pinned))
        return Model(self._equations(structure).following_rules(pinned).replacing(openers))

    def _remembered(self, kind: str, variant: object, make: Callable[["Source"], _T]) -> _T:
        key = disk.digest(self._key or "", repr((self.outline.files, variant)))
        if (found := disk.load(kind, key) if self._key else None) is None:
            found = make(self.source)
            # Building the source may have shown that the key no longer holds.
            if self._key:
                disk.store(kind, key, found)
        return found

    def _pinned(self, values: Mapping[str, float], free: Collection[str]) -> tuple[str, ...]:
        ruled = (setting.name for setting in self.default.settings if setting.rule is not None)
        return tuple(name for name in ruled if name in values or name in free)

    def _structure(self, values: Mapping[str, float], free: Collection[str] = ()) -> Structure:
        if self.outline.is_design:
            # One rule may depend on whether another is followed: a_opt differs once a tank's size is given.
            return Structure(pinned=self._pinned(values, free))
        structural = (setting for setting in self.default.settings if setting.structural)
        counts = [(s.name, values[s.name]) for s in structural if values.get(s.name, s.value) != s.value]
        copied = [s.name for s in self.default.settings if s.rule_is_copied and (s.name in values or s.name in free)]
        return Structure(tuple(counts), tuple(copied))


def _copied(data: _T) -> _T:
    """Of plain data, ten times as fast as by `deepcopy`."""
    return pickle.loads(pickle.dumps(data))


def _is_plain(data: Any) -> bool:
    """Whether its `repr` says all that there is to know of it."""
    if type(data) is dict:
        return all(map(_is_plain, (*data, *data.values())))
    if type(data) in (list, tuple):
        return all(map(_is_plain, data))
    return data is None or type(data) in (str, float, int, bool)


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
    values = _table(body.pop("set", {}), f"{place}, set")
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
    given = data.pop("base")
    if hasattr(given, "to_dict") and hasattr(given, "with_settings"):
        base, origin = without_header(given.to_dict(), FORMAT, place), place
    else:
        path = locate(given if isinstance(given, str) else _validated(str, given, f"{place}, base"), folder)
        base, origin = with_bases(_with_anchored_models(path), place, path.parent, depth + 1), str(path)
    if isinstance(data.get("kinetics"), Mapping) and "kinetics" in base:
        data["kinetics"] = inheriting(data["kinetics"], base)
    # A value that this file declares must not lose to one that its base had set.
    declared = {name for key in ("settings", "parameters") if isinstance(data.get(key), Mapping) for name in data[key]}
    inherited = flattened(_table(base.pop("set", {}), f"{origin}, set"))
    return _merged({**base, "set": {name: v for name, v in inherited.items() if name not in declared}}, data)


def _with_anchored_models(path: Path) -> dict[str, Any]:
    base = read_toml(path, FORMAT)
    models = base["models"] if isinstance(base.get("models"), dict) else {}
    for table, key in [(base, "kinetics"), *((models, name) for name in models)]:
        if key in table:
            table[key] = anchored(table[key], path.parent)
    return base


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


def _table(given: Any, place: str) -> dict[str, Any]:
    is_valid = isinstance(given, dict) and all(isinstance(key, str) for key in given)
    return given if is_valid else _validated(dict[str, Any], given, place)


def _validated(kind: type[_T], given: Any, place: str) -> _T:
    """For what is not plainly valid, since importing pydantic takes longer than a solve."""
    from eqmodel.files.schema import validate

    return validate(kind, given, place)
