"""The fields of a kinetic model that adds to, changes and removes the entries of another."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields, replace
from typing import Any

from eqmodel.equations.sympy_parser import parse
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, unknown_name, with_context
from eqmodel.kinetics.entries import FORMULAS, SECTIONS, ModelContents, Parameter, as_written
from eqmodel.kinetics.laboratory import ANALYSIS
from eqmodel.kinetics.names import used_in

# Entries to add or replace; or by name an entry, some of its fields, its value, or False to remove it.
Changes = Iterable[Any] | Mapping[Any, Any]
# An entry of these may use only earlier ones.
_ORDERED = ("parameters", "composites", "analysis")


def extended_fields(base: ModelContents, name: str, changes: Mapping[str, Changes], laboratory: Any) -> dict[str, Any]:
    """Every list of the new model, and what else follows from the changes."""
    tables = {section: {entry.name: entry for entry in getattr(base, section)} for section in SECTIONS}
    if laboratory and not base.analysis:
        tables["analysis"] = {entry.name: entry for entry in ANALYSIS}
    for key, process in tables["processes"].items():
        tables["processes"][key] = replace(process, stoichiometry=as_written(process))
    for section, given in changes.items():
        for key, change in _by_name(given, section, name).items():
            _apply(tables[section], section, key, change, name)
    found: dict[str, Any] = {section: list(entries.values()) for section, entries in tables.items()}
    for section in _ORDERED:
        found[section] = _in_order_of_use(tables[section], section, name)

    # A removed component takes its column of the matrix along. Conservation shows whether a row can do without it.
    removed = {component.name for component in base.components} - tables["components"].keys()
    for index, process in enumerate(found["processes"]):
        if isinstance(process.stoichiometry, Mapping):
            row = {key: value for key, value in process.stoichiometry.items() if str(key) not in removed}
            if not row:
                raise InputError(f"{name}, process '{process.name}': it has no coefficients left; remove it too")
            found["processes"][index] = replace(process, stoichiometry=row)
    inherited = {key: value for key, value in base.laboratory.items() if key not in removed}
    found["laboratory"] = _changed_row(inherited, laboratory or {}, f"{name}, laboratory")
    return found | {key: None for key in ("oxygen", "alkalinity") if getattr(base, key) in removed}


def _by_name(given: Changes, section: str, model: str) -> dict[str, Any]:
    kind, _ = SECTIONS[section]
    if isinstance(given, Mapping):
        return {str(key): change for key, change in given.items()}
    entries = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(entry, kind) for entry in entries):
        raise InputError(f"{model}, {section}: expected a list of {kind.__name__}, or names with their changes")
    named: dict[str, Any] = {}
    for entry in entries:
        if named.setdefault(str(entry.name), entry) is not entry:
            raise InputError(f"{model}, {section}: '{entry.name}' is given twice")
    return named


def _apply(entries: dict[str, Any], section: str, name: str, change: Any, model: str) -> None:
    kind, word = SECTIONS[section]
    place, old = f"{model}, {word} '{name}'", entries.get(name)
    if change is False:
        if old is None:
            raise unknown_name(word, name, entries, f"{model}, removing from {section}")
        del entries[name]
        return
    # A row that was meant to replace another would run beside it.
    alike = [other for other in entries if _letters(other) == _letters(name)]
    if section == "processes" and old is None and alike:
        raise InputError(f"{place}: there is already the process '{alike[0]}'; to change it, spell its name so")
    if isinstance(change, kind):
        if str(change.name) != name:
            raise InputError(f"{place}: the entry is named '{change.name}'")
        entries[name] = change
        return
    if not isinstance(change, Mapping):
        if section in ("components", "fluxes"):
            raise InputError(f"{place}: expected a {kind.__name__}, some of its fields, or False")
        change = {FORMULAS[section][0]: change}
    given, defaults = dict(change), {each.name: each.default for each in fields(kind) if each.init}
    del defaults["name"]
    for key, value in change.items():
        if key not in defaults:
            raise unknown_name("field", str(key), defaults, place)
        if value is False and defaults[key] is not MISSING:
            given[key] = defaults[key]
    if old is None and section == "composites":
        given.setdefault("unit", "mg/L")
    if "stoichiometry" in given:
        given["stoichiometry"] = _changed_row(old.stoichiometry if old else {}, given["stoichiometry"], place)
    if old is not None:
        entries[name] = replace(old, **given)
        if kind is Parameter:
            _check_same_scale(old, entries[name], place)
    elif missing := [key for key, default in defaults.items() if default is MISSING and key not in given]:
        raise with_context(unknown_name(word, name, entries, model), advice=f"A new one needs '{missing[0]}'.")
    else:
        entries[name] = kind(name, **given)


def _letters(name: str) -> str:
    return "".join(name.casefold().replace("_", " ").split())


def _changed_row(row: Mapping[str, Any], changes: Any, place: str) -> dict[str, Any]:
    if not isinstance(changes, Mapping):
        raise InputError(f"{place}: expected components with their values, not {changes!r:.40}")
    changed = dict(row)
    for key, value in changes.items():
        if value is not False:
            changed[str(key)] = value
        elif changed.pop(str(key), None) is None:
            raise unknown_name("component to remove", str(key), row, place)
    return changed


def _check_same_scale(old: Parameter, new: Parameter, place: str) -> None:
    """The inherited rates use the number as it stands, so a value per hour would pass for one per day."""
    if new.unit == old.unit:
        return
    try:
        factor = to_number(f"1 {new.unit}", old.unit, place)
    except InputError:
        return
    if not math.isclose(factor, 1):
        raise InputError(f"{place}: the base model's rates take it in {old.unit}, not {new.unit}; give it in that unit")


def _in_order_of_use(entries: dict[str, Any], section: str, model: str) -> list[Any]:
    """An inherited entry may now use a new one, which then moves ahead of it (a depth-first topological sort)."""
    ordered: dict[str, Any] = {}

    def needs(entry: Any) -> set[str]:
        place = f"{model}, {SECTIONS[section][1]} '{entry.name}'"
        given = [getattr(entry, key) for key in FORMULAS[section]]
        exprs = [parse(value, None, place) if isinstance(value, str) else value for value in given]
        return used_in(expr for expr in exprs if hasattr(expr, "free_symbols"))

    def add(name: str, waiting: tuple[str, ...]) -> None:
        if name in waiting:
            raise InputError(f"{model}: the {section} {', '.join(waiting[waiting.index(name) :])} form a circle")
        if name not in ordered:
            for other in sorted(needs(entries[name]) & entries.keys() - {name}):
                add(other, (*waiting, name))
            ordered[name] = entries[name]

    for name in entries:
        add(name, ())
    return list(ordered.values())
