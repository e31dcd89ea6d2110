"""Reads the sensors of a controlled plant, as objects, as tables of a study file or as texts."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from eqmodel.arguments.ranges import as_list, read_ranges
from eqmodel.errors import InputError, unknown_name, with_context

_S = TypeVar("_S")
# "NAME[=LOW:HIGH][,KEY=VALUE]...", a list of those, or what is measured with its sensor or that sensor's keywords.
Sensors = str | Sequence[str] | Mapping[str, Any]


def read_sensors(given: Sensors, sensor: Callable[..., _S]) -> dict[str, _S]:
    tables = dict(given) if isinstance(given, Mapping) else {}
    for text in () if isinstance(given, Mapping) else as_list(given, "sensors"):
        head, *others = text.split(",")
        ((name, bounds),) = read_ranges(head, "sensors").items()
        if name in tables:
            raise InputError(f"sensors: '{name}' is given twice")
        tables[name] = dict(_option(other, name) for other in others) | ({"range": bounds} if any(bounds) else {})
    return {name: _made(sensor, table, f"sensors, {name}") for name, table in tables.items()}


def _option(text: str, name: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and value):
        raise InputError(f"sensors, {name}: write '{text.strip()}' as KEY=VALUE, as in noise=0.2")
    return key, int(value) if key == "order" and value.isdecimal() and len(value) < 10 else value


def _made(sensor: Callable[..., _S], table: Any, place: str) -> _S:
    if not isinstance(table, Mapping):
        return table
    keys = inspect.signature(sensor).parameters
    if unknown := [key for key in table if key not in keys]:
        raise unknown_name("key", str(unknown[0]), keys, place)
    try:
        return sensor(**{key: tuple(value) if isinstance(value, list) else value for key, value in table.items()})
    except InputError as error:
        raise with_context(error, place=place) from None
