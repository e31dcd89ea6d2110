"""Rows of a text table, whatever its encoding and delimiter."""

import codecs
import csv
import gzip
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

from eqmodel.errors import InputError
from eqmodel.files.tables import limits

# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_SAMPLE_LINES = 300


def _is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _opened(path: Path, mode: str, **options: Any) -> IO[Any]:
    opener: Any = gzip.open if _is_packed(path) else open
    return opener(path, mode, **options)


def _check_packed(path: Path) -> None:
    size = 0
    try:
        with _opened(path, "rb") as file:
            while block := file.read(1 << 20):
                limits.check_limit(
                    size := size + len(block), limits.MAX_UNPACKED_BYTES, "bytes when unpacked", str(path)
                )
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: this is not a readable gzip file ({error}).") from None


def find_encoding(path: Path) -> str:
    if _is_packed(path):
        _check_packed(path)
    with _opened(path, "rb") as file:
        head = file.read(4096)
    candidates = [encoding for mark, encoding in _MARKS.items() if head.startswith(mark)][:1]
    if not candidates and head.count(0) > len(head) / 4:
        candidates = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in candidates or ["utf-8-sig", "cp1252", "latin-1"]:
        with suppress(UnicodeError), _opened(path, "rt", encoding=encoding) as text:
            lines = 0
            while block := text.read(1 << 20):
                if "\0" in block:
                    raise UnicodeError
                lines += block.count("\n")
                limits.check_limit(lines, limits.MAX_ROWS, "rows", str(path))
            return encoding
    raise InputError(f"{path}: this is not a text table or an xlsx workbook. Save it as CSV or xlsx.")


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with _opened(path, "rt", encoding=encoding, newline="") as file:
        number = 0
        while line := file.readline(limits.MAX_LINE_LENGTH + 1):
            number += 1
            if len(line) > limits.MAX_LINE_LENGTH:
                limits.check_limit(len(line), limits.MAX_LINE_LENGTH, "characters in a line", f"{path}, line {number}")
            # Marks are left inside files that were joined, and old DOS programs end a file with Ctrl-Z.
            yield line.strip("\ufeff\x1a")


def find_delimiter(path: Path, encoding: str) -> str:
    sample = [line for line in islice(_lines(path, encoding), _SAMPLE_LINES) if line.strip()]
    if sample and (declared := _DECLARATION.fullmatch(sample[0])):
        return declared[1]
    unquoted = re.sub(r'"[^"]*"', "x", "".join(sample)).splitlines()
    lines = [line for line in unquoted if not line.startswith("#")] or unquoted
    split, regular = {}, {}
    for delimiter in "\t;|,":
        counts = {index: line.count(delimiter) for index, line in enumerate(lines) if delimiter in line}
        usual = Counter(reversed(counts.values())).most_common(1)
        split[delimiter] = set(counts)
        regular[delimiter] = {index for index, count in counts.items() if count == usual[0][0]}
    # Commas also stand in numbers and formulas, so they win only where no other mark divides the table as well.
    most = max(map(len, split.values()))
    for delimiter in "\t;|":
        if len(split[delimiter]) >= max(most / 2, 1) and not split[delimiter] < regular[","]:
            return delimiter
    aligned = len(lines) > 1 and not split[","] and len(lines[-1].split()) == len(lines[-2].split()) > 1
    return " " if aligned else ","


def delimited_rows(path: Path, encoding: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if path.stat().st_size > limits.MAX_CELLS:
        with _opened(path, "rb") as file:
            marks = sum(block.count(delimiter.encode()) for block in iter(lambda: file.read(1 << 20), b""))
        limits.check_limit(marks, limits.MAX_CELLS, "cells", str(path))
    source = _lines(path, encoding)
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        yield from map(str.strip, source) if delimiter == " " else source
        ended = True

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if ended:
                raise csv.Error
            if line > 1 or not _DECLARATION.fullmatch(delimiter.join(cells)):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{path}, line {line}: a quotation mark is opened and never closed") from None
