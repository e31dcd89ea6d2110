"""Reads the sensors of a controlled plant, as objects, as tables of a study file or as texts."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from eqmodel.arguments.ranges import Texts, count_or_text, read_with_options
from eqmodel.errors import InputError, unknown_name, with_context

_S = TypeVar("_S")
# "NAME[=LOW:HIGH][,KEY=VALUE]...", a list of those, or what is measured with its sensor or that sensor's keywords.
Sensors = str | Sequence[str] | Mapping[str, Any]


def read_sensors(given: Sensors, sensor: Callable[..., _S]) -> dict[str, _S]:
    tables = given if isinstance(given, Mapping) else _from_texts(given)
    return {name: _made(sensor, table, f"sensors, {name}") for name, table in tables.items()}


def _from_texts(given: Texts) -> dict[str, Any]:
    tables = {}
    for name, (bounds, options) in read_with_options(given, "sensors", "noise=0.2").items():
        table = {key: count_or_text(value) if key == "order" else value for key, value in options.items()}
        tables[name] = table | ({"range": bounds} if any(bounds) else {})
    return tables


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
