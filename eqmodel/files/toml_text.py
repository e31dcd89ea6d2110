"""Writes data as TOML that is laid out as a person would write it."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

_WIDTH = 110
# Entries of these tables are short, and read best one to a line.
_LISTINGS = ("settings", "parameters")
# The lines to put above the table or key at each path. Those at (*path, BESIDE) follow the key on its line.
BESIDE = "#"
Comments = dict[tuple[str, ...], list[str]]


def toml_text(data: Mapping[str, Any], comments: Comments | None = None) -> str:
    """TOML has no null, so a key without a value is left out."""
    return "\n".join(_lines(data, (), comments or {})).lstrip("\n") + "\n"


def assignment(key: str, value: Any) -> str:
    return f"{_key(key)} = {_inline(value)}"


def _lines(table: Mapping[str, Any], path: tuple[str, ...], comments: Comments) -> Iterator[str]:
    def remarks(*keys: str) -> list[str]:
        return [f"# {line}".rstrip() for line in comments.get(keys, ())]

    entries = {key: value for key, value in table.items() if value is not None}
    # The order of a table's entries can matter, so all that follow its first section are sections too.
    sections: dict[str, Any] = {}
    for key, value in entries.items():
        has_remarks = any(
            keys[: len(path) + 1] == (*path, key) and keys[len(path) + 1 :] > (BESIDE,) for keys in comments
        )
        if isinstance(value, Mapping) and (sections or has_remarks or not _fits_a_line(value, path)):
            sections[key] = value
    if path and (len(sections) < len(entries) or not entries or remarks(*path)):
        yield from ("", *remarks(*path), f"[{'.'.join(map(_key, path))}]")
    for key in (key for key in entries if key not in sections):
        yield from remarks(*path, key)
        yield "  ".join([assignment(key, entries[key]), *remarks(*path, key, BESIDE)])
    for key, value in sections.items():
        yield from _lines(value, (*path, key), comments)


def _fits_a_line(table: Mapping[str, Any], path: tuple[str, ...]) -> bool:
    if not path or "type" in table or any(isinstance(value, Mapping) for value in table.values()):
        return False
    return path[-1] in _LISTINGS or len(_inline(table)) < _WIDTH


def _key(key: str) -> str:
    return (
        key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False).replace("\x7f", "\\u007f")
    )


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(assignment(key, entry) for key, entry in value.items() if entry is not None)
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        items = [_inline("" if entry is None else entry) for entry in value]
        count = max(1, _WIDTH // (2 + max(map(len, items), default=0)))
        if sum(len(item) + 2 for item in items) <= _WIDTH:
            return f"[{', '.join(items)}]"
        rows = (", ".join(items[first : first + count]) for first in range(0, len(items), count))
        return "[\n" + "".join(f"    {row},\n" for row in rows) + "]"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(float(value))
    return json.dumps(value) if isinstance(value, int) else _string(str(value))


def _string(text: str) -> str:
    """JSON's escapes are TOML's. Text of several lines keeps its lines."""
    lines = [json.dumps(line, ensure_ascii=False)[1:-1].replace("\x7f", "\\u007f") for line in text.split("\n")]
    if len(lines) == 1 or not lines[0]:
        return '"' + "\\n".join(lines) + '"'
    return '"""' + "\n".join(lines) + '"""'
