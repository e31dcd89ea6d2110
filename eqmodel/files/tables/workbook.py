"""Rows of an xlsx workbook, as text."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from eqmodel.errors import InputError
from eqmodel.files.tables import limits
from eqmodel.notes import Note

_STALE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def cell_text(value: Any) -> str:
    """A typed value as text that can be read in one way only."""
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        # A fourth decimal keeps 1.234 from looking like a thousand and more.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime):
        value = _past_midnight(value)
    if isinstance(value, datetime):
        # Spreadsheets keep times as fractions of a day, which come back a hair off the second.
        return (value + timedelta(milliseconds=2)).isoformat(" ")[:19] if value.microsecond > 998_000 else str(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)


def _past_midnight(value: datetime) -> datetime | timedelta:
    """A clock time that has run past 24:00 comes back as a date soon after a workbook's day zero.

    That is in 1900 or 1904. The 1900 calendar counts a 29 February that never was.
    """
    if not 1900 <= value.year < 1908:
        return value
    if value.year >= 1904:
        return value - datetime(1904, 1, 1)
    return value - (datetime(1899, 12, 31) if value < datetime(1900, 3, 1) else datetime(1899, 12, 30))


@contextmanager
def _opened(path: Path, formulas: bool = False) -> Iterator[Any]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check_limit(size, limits.MAX_UNPACKED_BYTES, "bytes when unpacked", str(path))
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas, keep_links=False)
            yield book
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises many unrelated types
        raise InputError(f"{path}: this is not a readable xlsx workbook ({error}). Save it as xlsx or CSV.") from None


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs store a wrong size, which would cut the table short
    return iter(sheet.iter_rows())


def sheet_names(path: Path) -> dict[str, bool]:
    """Each sheet's name, and whether it is visible and holds anything."""
    with _opened(path) as book:
        return {
            sheet.title: sheet.sheet_state == "visible"
            and any(cell.value is not None for row in islice(_cells(sheet), limits.MAX_SHEET_ROWS) for cell in row)
            for sheet in book.worksheets
        }


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and "%" in (style := cell.number_format) and re.search(r"[0#] ?%", style):
        return cell_text(float(f"{100 * value:.15g}")) + "%"
    return cell_text(value)


def _asks_for_calculation(path: Path) -> bool:
    """Whether the workbook has formulas, and says that their stored results are not to be trusted.

    openpyxl cannot tell, since it takes a missing fullCalcOnLoad to be set.
    """
    with zipfile.ZipFile(path) as archive:
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        if not any(_STALE.search(archive.read(name)) for name in parts if name.endswith("workbook.xml")):
            return False
        return any(_FORMULA.search(archive.read(name)) for name in parts if "worksheets/" in name)


def _check_calculated(path: Path, sheet: str, book: Any, notes: list[Note]) -> None:
    """Programs that cannot calculate store 0 for each formula. A column with other results too was calculated."""
    zeros: dict[int, str] = {}
    calculated: set[int] = set()
    with _opened(path, formulas=True) as written:
        rows = zip(_cells(book[sheet]), _cells(written[sheet]), strict=True)
        for values, sources in islice(rows, limits.MAX_SHEET_ROWS):
            for cell, source in zip(values, sources, strict=True):
                if source.data_type == "f" and cell.value in (0, time(), timedelta()):
                    zeros.setdefault(source.column, source.coordinate)
                elif source.data_type == "f" and cell.value is not None:
                    calculated.add(source.column)
    for column, coordinate in zeros.items():
        if column not in calculated:
            raise _uncalculated(path, sheet, coordinate, "was never calculated, and its stored 0 is no result")
    if zeros:
        cells = ", ".join(list(zeros.values())[:10])
        text = f"The workbook asks to be calculated again; took the stored 0 of the formula in {cells} as its result."
        notes.append(Note("formula-zero", text))


def _uncalculated(path: Path, sheet: str, cell: str, cause: str) -> InputError:
    return InputError(
        f"{path}, sheet '{sheet}', cell {cell}: the formula {cause}. "
        "Open the workbook in a spreadsheet program, let it calculate, and save it again."
    )


def sheet_rows(path: Path, sheet: str, notes: list[Note]) -> Iterator[tuple[int, list[str]]]:
    from openpyxl.cell.read_only import EMPTY_CELL

    with ExitStack() as stack:
        book = stack.enter_context(_opened(path))
        if _asks_for_calculation(path):
            _check_calculated(path, sheet, book, notes)
        formulas, total = None, 0
        for line, row in enumerate(_cells(book[sheet]), 1):
            total += len(row)
            limits.check_limit(line, limits.MAX_SHEET_ROWS, "rows", str(path))
            limits.check_limit(total, limits.MAX_CELLS, "cells", str(path))
            # A formula that no spreadsheet has calculated looks like an empty cell, and must not pass for a gap.
            if any(cell is not EMPTY_CELL and cell.value is None and cell.data_type == "n" for cell in row):
                formulas = formulas or enumerate(_cells(stack.enter_context(_opened(path, True))[sheet]), 1)
                written = next(cells for number, cells in formulas if number == line)
                for cell, source in zip(row, written, strict=True):
                    if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                        raise _uncalculated(path, sheet, source.coordinate, "has no stored result")
            cells = [_shown(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            yield line, cells
