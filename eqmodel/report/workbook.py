"""A result's tables as one xlsx workbook, in which text stays text."""

import io
import math
import re
from collections.abc import Collection
from datetime import datetime
from itertools import chain, count, islice
from typing import Any

from eqmodel.record import Record
from eqmodel.report import outline
from eqmodel.report.sheets import DATE, headings_of, sheets
from eqmodel.report.wording import is_number
from eqmodel.text import visible

# A workbook takes about a second for each 100,000 cells. The CSV files hold what is left out.
_MOST_CELLS, _MOST_CHARACTERS = 200_000, 32_767
_WIDTHS = (9, 60)


def workbook(result: Record) -> bytes:
    import openpyxl
    from openpyxl.utils import get_column_letter

    book, tables, cut = openpyxl.Workbook(write_only=True), sheets(result), []
    if "series" in tables:
        main = {"time", DATE, *outline.main_series(result)}
        tables["series"] = {name: column for name, column in tables["series"].items() if name in main}
        cut.append("series has only the main quantities; series.csv has all")
    for name, columns in tables.items():
        sheet, most = book.create_sheet(_title(name, book.sheetnames)), _MOST_CELLS // max(len(columns), 1)
        headings = headings_of(result, name, columns)
        for place, (heading, cells) in enumerate(zip(headings, columns.values(), strict=True), start=1):
            longest = max([len(heading), *(len(cell) for cell in cells[:200] if isinstance(cell, str))])
            sheet.column_dimensions[get_column_letter(place)].width = min(max(longest + 2, _WIDTHS[0]), _WIDTHS[1])
        sheet.freeze_panes = "A2"
        sheet.append([_cell(sheet, heading, is_heading=True) for heading in headings])
        dated = [map(datetime.fromisoformat, c) if (name, h) == ("series", DATE) else c for h, c in columns.items()]
        for row in islice(zip(*dated, strict=True), most):
            sheet.append([_cell(sheet, value) for value in row])
        cut += [f"{name} has only its first {most:,} rows"] * any(len(cells) > most for cells in columns.values())
    notes = book.create_sheet(_title("notes", book.sheetnames))
    notes.column_dimensions["B"].width = 120
    lines = [(note.severity, note.text) for note in result.notes] + [("workbook", f"The sheet {each}.") for each in cut]
    for line in [("kind", "note"), *lines]:
        notes.append([_cell(notes, words, is_heading=line[0] == "kind") for words in line])
    book.save(file := io.BytesIO())
    return file.getvalue()


def _title(name: str, taken: Collection[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\']+", "-", visible(name))[:27] or "table"
    titles = (stem + ending for ending in chain([""], (f" {number}" for number in count(2))))
    return next(title for title in titles if title.lower() not in map(str.lower, taken))


def _cell(sheet: Any, value: Any, is_heading: bool = False) -> Any:
    if is_number(value):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, bool | datetime):
        return value
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    cell = WriteOnlyCell(sheet, visible(str(value))[:_MOST_CHARACTERS])
    # Otherwise text that begins with = would be stored as a formula, and #N/A as an error.
    cell.data_type = "s"
    if str(value).startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True
    if is_heading:
        cell.font = Font(bold=True)
    return cell
