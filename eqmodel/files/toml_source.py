"""Reads TOML that a person typed, and says where and how it is wrong."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from eqmodel.errors import InputError

MAX_BYTES = 20_000_000
MAX_DEPTH = 12
# The parser needs memory as the square of a key's number of parts, so such keys are refused before it runs.
_DEEP_KEY = re.compile(
    rf"""(?:^[ \t\[]*+|[{{,][ \t]*+)(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}""",
    re.MULTILINE,
)
# Spaces that come with text copied from a document or a web page.
_ODD_SPACES = str.maketrans(dict.fromkeys("\u00a0\u2007\u2009\u202f", " ") | dict.fromkeys("\u200b\ufeff"))
_QUOTED = re.compile(r'"[^"]*"|\'[^\']*\'|#.*')
# For a line with its quoted text removed: what it looks like, and the remedy.
_SLIPS = (
    ("[\u201c\u201d\u201e\u2018\u2019]", 'use straight quotes ("), as a plain text editor types them'),
    ("[\u2212\u2013]", "use a hyphen (-) as the minus sign"),
    (r"=\s*[-+]?\d+[, ]\d+[\d,. ]*(?:[,}]|$)", "write numbers with a decimal point and no thousands separator"),
    (r"[=\[,]\s*[-+]?(?:\.\d|\d+\.(?!\d))", "a decimal point needs a digit on both sides, as in 0.5"),
    (r"=\s*(?:True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*$", "the value is missing"),
    (r"=\s*\[?\s*(?:[^\W\d]|[-+.\d]+\s*[^\s\d.,\]}])", 'text, or a number with a unit, needs quotes, as in "36 min"'),
    (r"^\s*[\w.]+\s*:", "write key = value"),
    (r"^\s*\[?[\w.]+ +[\w ]+[=\]]", "a name has no spaces; use _ instead"),
    ("^```", "remove the lines with ```, which only frame the text on a page"),
    (r"^\s*(?://|;|%)", "a comment starts with #"),
)


def parse_file(path: Path) -> dict[str, Any]:
    text = _text_of(path)
    if deep := _DEEP_KEY.search(text):
        raise _too_deep(f"{path}, line {text.count(chr(10), 0, deep.start()) + 1}")
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(str(path)) from None
    except ValueError as error:
        raise _explained(str(error), text, path) from None
    check_depth(data, str(path))
    return data


def check_depth(data: Any, place: str) -> None:
    level = [data]
    for _ in range(MAX_DEPTH):
        inner = (entry for each in level for entry in (each.values() if isinstance(each, dict) else each))
        level = list({id(entry): entry for entry in inner if isinstance(entry, dict | list)}.values())
    if level:
        raise _too_deep(place)


@contextmanager
def pointing_into(path: Path) -> Iterator[None]:
    """An unknown name that stands on a few lines of this file gets those lines added to its error."""
    try:
        yield
    except InputError as error:
        lines = []
        with suppress(InputError):
            if not error.unknown.isdigit() and error.unknown:
                word = re.compile(rf"(?<![\w-]){re.escape(error.unknown)}(?![\w-])")
                numbered = enumerate(_text_of(path).split("\n"), start=1)
                lines = [str(number) for number, line in numbered if word.search(line.partition("#")[0])]
        if not 1 <= len(lines) <= 3:
            raise
        word_for = "line" if len(lines) == 1 else "lines"
        raise InputError(f"{error} See {word_for} {', '.join(lines)} of {path}.") from None


def _text_of(path: Path) -> str:
    try:
        if not path.is_file():
            raise _absent(path)
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the file ({error.strerror})") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_BYTES // 10**6} MB")
    if raw.startswith((b"PK\x03\x04", b"{\\rtf", b"%PDF", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a document or a workbook; a TOML file is plain text")
    return re.sub(r"\r+\n?", "\n", _decoded(raw)).translate(_ODD_SPACES)


def _absent(path: Path) -> InputError:
    if path.exists():
        return InputError(f"{path}: this is not a file")
    with suppress(OSError, ValueError):
        # Notepad adds .txt without showing it.
        others = {other.name.partition(".")[0].lower(): other.name for other in path.parent.glob("*.toml*")}
        if stems := get_close_matches(path.name.partition(".")[0].lower(), others, n=1):
            return InputError(f"{path}: no such file. Did you mean '{others[stems[0]]}'?")
    return InputError(f"{path}: no such file")


def _decoded(raw: bytes) -> str:
    """Text as Windows editors save it, too."""
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return raw.decode("utf-16", errors="replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _too_deep(place: str) -> InputError:
    return InputError(f"{place}: tables and lists are nested deeper than the limit of {MAX_DEPTH}")


def _explained(message: str, text: str, path: Path) -> InputError:
    cause, _, position = message.partition(" (at ")
    lines = text.rstrip().split("\n")
    found = re.match(r"line (\d+)", position)
    if not position:
        return InputError(f"{path}: not valid TOML: a number has too many digits")
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()[:200]
    if re.search("overwrite|twice|Duplicate", cause):
        remedy = "this is given twice"
    elif "\\" in line and re.search("escape|hex", cause, re.IGNORECASE):
        remedy = "write a path with / between its folders"
    elif line.count('"') % 2 and ("string" in cause.lower() or "'\\n'" in cause):
        remedy = "a closing quote is missing"
    else:
        bare = _QUOTED.sub(lambda match: "" if match[0][0] == "#" else "[]", line)
        remedy = next((remedy for pattern, remedy in _SLIPS if re.search(pattern, bare)), cause[:1].lower() + cause[1:])
    return InputError(f"{path}, line {number}: not valid TOML: {remedy}\n  {line}")
