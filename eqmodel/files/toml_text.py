"""Writes data as TOML that is laid out as a person would write it."""

from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit

_WIDTH = 110
# Entries of these tables are short, and read best one to a line.
_LISTINGS = ("settings", "parameters")


def toml_text(data: Mapping[str, Any]) -> str:
    """TOML has no null, so a key without a value is left out."""
    return "\n".join(_lines(data, ())).lstrip("\n") + "\n"


def assignment(key: str, value: Any) -> str:
    return f"{_key(key)} = {_inline(value)}"


def _lines(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    entries = {key: value for key, value in table.items() if value is not None}
    # The order of a table's entries can matter, so all that follow its first section are sections too.
    sections: dict[str, Any] = {}
    for key, value in entries.items():
        if isinstance(value, Mapping) and (sections or not _fits_a_line(value, path)):
            sections[key] = value
    if path and (len(sections) < len(entries) or not entries):
        yield f"\n[{'.'.join(map(_key, path))}]"
    yield from (assignment(key, value) for key, value in entries.items() if key not in sections)
    for key, value in sections.items():
        yield from _lines(value, (*path, key))


def _fits_a_line(table: Mapping[str, Any], path: tuple[str, ...]) -> bool:
    if not path or "type" in table or any(isinstance(value, Mapping) for value in table.values()):
        return False
    return path[-1] in _LISTINGS or len(_inline(table)) < _WIDTH


def _key(key: str) -> str:
    return tomlkit.key(str(key)).as_string()


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(assignment(key, entry) for key, entry in value.items() if entry is not None)
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_inline('' if entry is None else entry) for entry in value)}]"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(float(value))
    # tomlkit writes the escape character as \e, which TOML 1.0 lacks.
    return "\\\\".join(part.replace("\\e", "\\u001b") for part in tomlkit.item(value).as_string().split("\\\\"))
