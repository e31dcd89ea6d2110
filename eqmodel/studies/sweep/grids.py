"""Reads the values that a grid gives each of its settings."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from eqmodel.arguments.ranges import as_list
from eqmodel.equations.system import EquationSet, Setting
from eqmodel.errors import InputError
from eqmodel.plants.blueprint import flattened
from eqmodel.plants.plant import find_setting

MAX_POINTS = 1_000_000
# "NAME=TEXT", a list of those, or a table of names.
Named = str | Sequence[str] | Mapping[str, Any]
_FORMS = "a list such as 10,15,20, or LOW:HIGH:COUNT with :log for even ratios"


def by_name(given: Named, place: str, example: str) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return flattened(given)
    entries: dict[str, Any] = {}
    for text in as_list(given, place):
        name, _, written = (part.strip() for part in text.partition("="))
        if not written:
            raise InputError(f"{place}: write '{text[:60]}' as in {name[:60]}={example}")
        if name in entries:
            raise InputError(f"{place}: '{name}' is given twice")
        entries[name] = written
    return entries


def read_grid(given: Named, equations: EquationSet) -> dict[str, list[float]]:
    entries = by_name(given, "grid", "10:20:5")
    return {name: _axis(find_setting(equations, name, "grid"), entry) for name, entry in entries.items()}


def rounded(values: Iterable[float]) -> list[float]:
    """Without the last digits, which differ between machines and would hide a point from its journal."""
    return [float(f"{value:.12g}") for value in values]


def _axis(setting: Setting, entry: Any) -> list[float]:
    place = f"grid, {setting.name}"
    if isinstance(entry, str) and ":" in entry:
        return list(dict.fromkeys(_spaced(setting, entry, place)))
    if isinstance(entry, str) and re.search(r"\d,0\d", entry):
        raise InputError(f"{place}: commas separate the values, so write '{entry[:60]}' with no thousands separator")
    items = entry.split(",") if isinstance(entry, str) else entry if np.iterable(entry) else [entry]
    written = list(islice(items, MAX_POINTS + 1))
    if len(written) > MAX_POINTS:
        raise InputError(f"{place}: there are more than {MAX_POINTS:,} values")
    values = setting.numbers(written, place)
    if not values:
        raise InputError(f"{place}: expected {_FORMS}")
    return list(dict.fromkeys(values))


def _spaced(setting: Setting, text: str, place: str) -> list[float]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) < 3 or parts[3:] not in ([], ["log"]) or not re.fullmatch(r"[0-9]{1,9}", parts[2]):
        raise InputError(f"{place}: expected {_FORMS}, not '{text[:60]}'")
    low, high = setting.numbers(parts[:2], place)
    if not 2 <= (count := int(parts[2])) <= MAX_POINTS:
        raise InputError(f"{place}: the count must be from 2 to {MAX_POINTS:,}, not {count:,}")
    if parts[3:] and min(low, high) <= 0:
        raise InputError(f"{place}: even ratios need both ends above zero")
    return rounded((np.geomspace if parts[3:] else np.linspace)(low, high, count))
