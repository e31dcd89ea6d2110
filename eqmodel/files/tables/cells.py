"""A column of cell texts as numbers, with its gaps, detection limits and decimal marks."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eqmodel.equations.unit_spelling import looks_like_unit
from eqmodel.errors import InputError
from eqmodel.files.tables.options import OpenQuestion, TableOptions, option
from eqmodel.notes import Note

GAPS = frozenset(
    ("", "-", "--", "---", ".", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "nat", "null", "none", "\\n",
     "missing", "no data", "no sample", "not measured", "ns", "nm", "bad", "bad input", "i/o timeout", "comm fail")
)  # fmt: skip
_UNDETECTED = re.compile(r"<? ?(n\.?d\.?|bdl|b?lo[dq]|[mr]?dl|rl|not detected)")
_PLACEHOLDERS = (-999, -9999, -99999, -999.9, -999.99, -9999.9)
_DASHES = str.maketrans("\u2212\u2013\u2014\u2019\u2264\u2265", "---'<>", "\u200b\ufeff\x1b")
_CELL = re.compile(r"([<>]?)=? ?([-+]?) ?([.,]?[0-9](?:[0-9.,']| (?=[0-9]))*)([eE][-+]?[0-9]+)? ?((?:[^\W\d]|[%°]).*)?")
_GROUPED = re.compile(r"([1-9]\d{0,2}([., '])(?:\d{3}\2|\d\d,(?<=\2))*\d{3})(?:(?!\2)([.,])(\d*))?")
_TWO_WAYS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SURELY_DECIMAL = re.compile(r"\.(?!\d{3} *$)|(?<!\d)\.|\d{4}\.|(?<!\d)0\d*\.", re.MULTILINE)
_NOT_PLAIN = str.maketrans("", "", "0123456789.,eE+- \n")
_OTHER_MARK = {".": ",", ",": "."}


class Cell(NamedTuple):
    value: float
    bound: str = ""  # "<" or ">"
    decimal: str = ""  # the decimal mark that this cell proves
    unsure: str = ""  # a mark that was read as decimal but may group thousands
    unit: str = ""


def tidy(text: str) -> str:
    """Text without stray spaces, typographic signs or the marks that make a spreadsheet keep it as text."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).translate(_DASHES)
    return " ".join(text.split()).removeprefix('="').strip("'\" ")


@lru_cache(maxsize=1 << 16)
def read_cell(text: str) -> Cell | None:
    text = tidy(text)
    if text.lower() in GAPS:
        return Cell(math.nan)
    if _UNDETECTED.fullmatch(text.lower()):
        return Cell(math.nan, "<")
    match = _CELL.fullmatch(text) if len(text) < 100 else None
    if not match:
        return None
    bound, sign, digits, exponent, unit = match.groups("")
    decimal = unsure = ""
    if _TWO_WAYS.fullmatch(digits) and not exponent:
        unsure = digits[-4]
    elif not exponent and (grouped := _GROUPED.fullmatch(digits)):
        decimal = grouped[3] or _OTHER_MARK.get(grouped[2], "")
        digits = f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or ''}"
    else:
        decimal = next((mark for mark in ".," if mark in digits), "")
    try:
        return Cell(float(sign + digits.replace(",", ".") + exponent), bound, decimal, unsure, unit)
    except ValueError:
        return None


def is_number(text: str) -> bool:
    cell = read_cell(text)
    return cell is not None and not math.isnan(cell.value)


class NumberColumn:
    """Takes cells a block at a time and keeps only arrays, so that a long file's text is never held whole."""

    def __init__(self, name: str, place: Callable[[int], str], options: TableOptions) -> None:
        self.name, self.place, self.options = name, place, options
        self.unit = ""
        self.decimals: set[str] = set()
        self.unsure: dict[str, tuple[int, str]] = {}  # the first line and cell with each doubtful mark
        self._missing = {tidy(text).lower() for text in options.missing}
        self._values: list[np.ndarray] = []
        self._marked: dict[str, list[np.ndarray]] = {sign: [] for sign in ".,<>"}
        self._size = 0

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        if self._missing:
            cells = ["" if cell.strip().lower() in self._missing else cell for cell in cells]
        values = self._plain(cells, lines)
        if values is None:
            values = self._one_by_one(cells, lines)
        for mask, advice in (
            (np.isinf(values), "is too large for a number. If it marks a gap"),
            (np.isin(values, _PLACEHOLDERS), "looks like a marker for a gap. If it is one"),
        ):
            if mask.any():
                index = int(np.argmax(mask))
                marker = cells[index].strip()
                raise self._error(
                    lines[index], marker, f"{advice}, give {option('missing', marker)}", "missing", marker
                )
        self._values.append(values)
        self._size += len(values)

    def _error(self, line: int, cell: str, problem: str, *answer: str) -> InputError:
        text = f"{self.place(line)}: '{cell.strip()[:60]}' in '{self.name[:60]}' {problem}."
        return OpenQuestion(text, *answer) if answer else InputError(text)

    def _mark(self, sign: str, indices: list[int], cells: Sequence[str], lines: Sequence[int]) -> None:
        if indices:
            self._marked[sign].append(self._size + np.array(indices))
            if sign in ".,":
                self.unsure.setdefault(sign, (lines[indices[0]], cells[indices[0]]))

    def _plain(self, cells: Sequence[str], lines: Sequence[int]) -> np.ndarray | None:
        """The usual block, of bare numbers with one kind of mark, without a pattern match for each cell."""
        text = "\n".join(cells)
        marks = [mark for mark in ".," if mark in text]
        if len(marks) > 1 or text.translate(_NOT_PLAIN):
            return None
        text = text.replace(",", ".")
        pointed = text.split("\n") if marks == [","] else cells
        try:
            values = np.fromiter(map(float, [cell or "nan" for cell in pointed]), float)
        except ValueError:
            return None
        if len(values) != len(cells):
            return None
        if marks and _SURELY_DECIMAL.search(text):
            self.decimals.add(marks[0])
        elif marks:
            self._mark(marks[0], [index for index, cell in enumerate(pointed) if "." in cell], cells, lines)
        return values

    def _one_by_one(self, cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
        values = []
        marked: dict[str, list[int]] = {sign: [] for sign in self._marked}
        for index, text in enumerate(cells):
            cell = read_cell(text)
            if cell is None:
                advice = f"If it marks a gap, give {option('missing', text.strip()[:60])}"
                raise self._error(lines[index], text, f"is not a number. {advice}", "missing", text.strip())
            value, bound, decimal, unsure, unit = cell
            if bound or unit:
                self._check(cell, text, lines[index])
            if bound:
                marked[bound].append(index)
            if unsure:
                marked[unsure].append(index)
            if decimal:
                self.decimals.add(decimal)
            values.append(value)
        for sign, indices in marked.items():
            self._mark(sign, indices, cells, lines)
        return np.array(values)

    def _check(self, cell: Cell, text: str, line: int) -> None:
        if cell.bound == ">" and not self.options.above_limit:
            problem = f"is above the range of measurement. Give {option('above_limit')}"
            raise self._error(line, text, problem, "above_limit", "drop")
        if math.isnan(cell.value) and self.options.below_limit not in ("zero", "drop"):
            advice = f"Write it as in <0.1, or give {option('below_limit', 'zero', 'drop')}"
            raise self._error(line, text, f"does not say what the detection limit is. {advice}", "below_limit", "drop")
        if cell.unit and self.unit and cell.unit != self.unit:
            raise self._error(line, text, f"has another unit than the '{self.unit}' above it. Use one unit")
        if cell.unit and not self.unit:
            if not looks_like_unit(cell.unit):
                raise self._error(line, text, "is not a number, with or without a unit")
            self.unit = cell.unit

    def _indices(self, sign: str) -> np.ndarray:
        return np.concatenate([np.zeros(0, int), *self._marked[sign]])

    def bounded(self, sign: str) -> np.ndarray:
        mask = np.zeros(self._size, bool)
        mask[self._indices(sign)] = True
        return mask

    def take_values(self, decimals: set[str], delimiter: str, notes: list[Note]) -> np.ndarray:
        """The numbers, with NaN for gaps. `decimals` holds the marks that the whole table proves."""
        values = np.concatenate([np.zeros(0), *self._values])
        self._values.clear()
        for mark, (line, cell) in self.unsure.items():
            known = {self.options.decimal} if self.options.decimal else self.decimals or decimals
            where = f"'{cell.strip()}' in '{self.name}'"
            # Semicolons go with decimal commas, so only there is a point in real doubt.
            if not known and mark == "." and delimiter != ";":
                if delimiter == "\t":
                    notes.append(
                        Note(
                            "decimal-mark-assumed",
                            f"Read the point in {where} as decimal; {option('decimal', ',')} makes it thousands.",
                        )
                    )
            elif len(known) != 1:
                advice = f"Name the decimal mark with {option('decimal')}"
                problem = f"may have a decimal mark or a thousands separator. {advice}"
                raise self._error(line, cell, problem, "decimal", mark)
            elif mark not in known:
                indices = self._indices(mark)
                values[indices] = np.round(values[indices] * 1000)
                if not self.options.decimal:
                    notes.append(
                        Note(
                            "thousands-mark-assumed",
                            f"Read {where} as thousands, since other numbers have another decimal mark.",
                        )
                    )
        return values


def proven_decimals(columns: Iterable[NumberColumn]) -> set[str]:
    return {mark for column in columns for mark in column.decimals}
