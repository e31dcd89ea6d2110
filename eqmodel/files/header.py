"""The format and version with which each of our files begins."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from eqmodel.errors import InputError, unknown_name
from eqmodel.files.toml_source import parse_file

FORMAT_VERSION = 1


def read_toml(path: Path, format_name: str) -> dict[str, Any]:
    """The contents of a file of the named format, without its `format` and `version` keys."""
    return without_header(parse_file(path), format_name, str(path))


def without_header(data: Mapping[str, Any], format_name: str, place: str) -> dict[str, Any]:
    body = dict(data)
    found, version = body.pop("format", None), body.pop("version", None)
    for key in ("format", "version"):
        error = missing_key(key, body, place)
        if key not in data and error.unknown:
            raise error
    if found != format_name:
        told = f"its format is {found!r}" if found else "it names no format"
        raise InputError(f'{place}: {told}; this file must start with format = "{format_name}"')
    if type(version) is not int or version < 1:
        raise InputError(f"{place}: the file needs the line version = {FORMAT_VERSION}, a number without quotes")
    if version > FORMAT_VERSION:
        raise InputError(f"{place}: version {version} is newer than this eqmodel reads ({FORMAT_VERSION}); upgrade it")
    return body


def missing_key(key: str, table: Any, place: str) -> InputError:
    """A key that resembles the missing one is taken to be its misspelling."""
    keys = {str(given).lower(): str(given) for given in table} if isinstance(table, Mapping) else {}
    if similar := get_close_matches(key, keys, n=1, cutoff=0.7):
        return unknown_name("key", keys[similar[0]], [key], place)
    return InputError(f"{place}: the key '{key}' is missing")
