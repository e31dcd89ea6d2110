"""Writes data as TOML that is laid out as a person would write it, and reads a file's comments, with tomlkit."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from eqmodel.text import escaped

_WIDTH = 110
# The lines to put above the table or key at each path. Those at (*path, BESIDE) follow the key on its line.
BESIDE = "#"
END = ("end of the file",)
Comments = dict[tuple[str, ...], list[str]]


def toml_text(
    data: Mapping[str, Any], comments: Comments | None = None, listings: Collection[str] = ("settings", "parameters")
) -> str:
    """The entries of `listings` stand one to a line. TOML has no null, so a key without a value is left out."""
    import tomlkit

    document = tomlkit.document()
    _fill(document, data, (), comments or {}, listings)
    # tomlkit escapes the ASCII controls only. The others can stand only in strings, where \u means the same.
    return escaped(document.as_string().lstrip("\n"), _escape)


def _escape(code: int) -> str:
    is_surrogate = 0xD800 <= code <= 0xDFFF
    return "?" if is_surrogate else f"\\u{code:04x}"


def assignment(key: str, value: Any) -> str:
    return toml_text({key: value}).rstrip()


def comments_in(text: str) -> Comments:
    """The comments above and beside each table and key, and under END those that close the file."""
    import tomlkit
    from tomlkit.items import Comment, Table

    found: Comments = defaultdict(list)
    pending: list[str] = []

    def read(container: Any, path: tuple[str, ...]) -> None:
        for key, item in container.body:
            words = item.trivia.comment[1:].removeprefix(" ") if key or isinstance(item, Comment) else ""
            if isinstance(item, Comment):
                pending.append(words)
            if key is None:
                continue
            own = (*path, key.key)
            if pending and not (isinstance(item, Table) and item.is_super_table()):
                found[own] += pending
                pending.clear()
            if isinstance(item, Table):
                read(item.value, own)
            elif words:
                found[*own, BESIDE] = [words]

    read(tomlkit.parse(text), ())
    found[END] += pending
    return found


def _fill(
    container: Any, table: Mapping[str, Any], path: tuple[str, ...], comments: Comments, listings: Collection[str]
) -> None:
    import tomlkit

    commented = {keys[len(path)] for keys in comments if keys[: len(path)] == path and _is_below(keys, path)}
    # The order of a table's entries can matter, so all that follow its first section are sections too.
    sections: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and (sections or key in commented or not _fits_a_line(value, path, listings)):
            sections[key] = value
        elif value is not None:
            _add_comments(container, comments.get((*path, key), ()))
            item = _item(value)
            if beside := comments.get((*path, key, BESIDE)):
                item.trivia.comment_ws, item.trivia.comment = "  ", f"# {beside[0]}"
            container.append(key, item)
    for key, value in sections.items():
        above = comments.get((*path, key), ())
        section = tomlkit.table(is_super_table=False)
        _fill(section, value, (*path, key), comments, listings)
        if not above and section and all(isinstance(item, tomlkit.items.Table) for item in section.values()):
            section = tomlkit.items.Table(section.value, section.trivia, False, is_super_table=True)
        container.append(key, section)
        section.trivia.indent = "".join(["\n", *(f"# {line}".rstrip() + "\n" for line in above)])


def _is_below(keys: tuple[str, ...], path: tuple[str, ...]) -> bool:
    """Whether a comment belongs to something inside an entry of the table at `path`."""
    return keys[len(path) + 1 :] not in ((), (BESIDE,))


def _add_comments(container: Any, lines: Collection[str]) -> None:
    import tomlkit

    for line in lines:
        container.add(tomlkit.comment(line))


def _fits_a_line(table: Mapping[str, Any], path: tuple[str, ...], listings: Collection[str]) -> bool:
    if not path or "type" in table or any(isinstance(value, Mapping) for value in table.values()):
        return False
    return path[-1] in listings or len(_item(table).as_string()) < _WIDTH


def _item(value: Any) -> Any:
    """A value for one line, or for several if it is a long list or has line breaks."""
    import tomlkit

    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _item(entry) for key, entry in value.items() if entry is not None})
        return table
    if isinstance(value, list | tuple):
        return _array([_item("" if entry is None else entry) for entry in value])
    if isinstance(value, float):
        return tomlkit.item(int(value) if value.is_integer() and abs(value) < 1e15 else float(value))
    if isinstance(value, int):
        return tomlkit.item(value)
    text = str(value)
    return tomlkit.string(text, multiline="\n" in text and text[0] not in "\r\n")


def _array(items: list[Any]) -> Any:
    """Built in one step, since adding line by line takes time as the square of the length."""
    from tomlkit.items import Array, Trivia, Whitespace

    widths = [len(item.as_string()) + 2 for item in items]
    is_long = sum(widths) > _WIDTH
    per_line = max(1, _WIDTH // max(widths, default=1))
    parts: list[Any] = []
    for index, item in enumerate(items):
        if is_long and index % per_line == 0:
            parts.append(Whitespace("\n    "))
        elif index:
            parts.append(Whitespace(" "))
        parts.append(item)
        if is_long or index + 1 < len(items):
            parts.append(Whitespace(","))
    return Array([*parts, Whitespace("\n")] if is_long else parts, Trivia())
