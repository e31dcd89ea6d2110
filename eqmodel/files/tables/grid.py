"""A CSV, TSV or xlsx file as rows of cell texts, with no meaning attached yet."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from eqmodel.errors import InputError, unknown_name
from eqmodel.files.tables import delimited, limits, workbook
from eqmodel.notes import Note

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Grid:
    """One text file, sheet or data frame. Its rows are read as they are asked for, and only once."""

    name: str
    source: Iterator[tuple[int, list[str]]]
    delimiter: str = ""
    sheet: str = ""
    notes: list[Note] = field(default_factory=list)

    @property
    def word(self) -> str:
        return "line" if self.delimiter else "row"

    def place(self, line: int) -> str:
        return f"{self.name}, {self.word} {line}"

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows that hold anything, with their line numbers."""
        total = 0
        for row in self.source:
            line, cells = row
            total += len(cells)
            if len(cells) > limits.MAX_COLUMNS or total > limits.MAX_CELLS:
                limits.check_limit(len(cells), limits.MAX_COLUMNS, "columns", self.place(line))
                limits.check_limit(total, limits.MAX_CELLS, "cells", self.name)
            if any(map(str.strip, cells)):
                yield row


def open_grids(path: Path | str, sheet: str | None = None) -> list[Grid]:
    """The one grid of a text file or a named sheet, or else one for each sheet in use."""
    path = Path(path)
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'this is not a file' if path.exists() else 'no such file'}")
        limits.check_limit(path.stat().st_size, limits.MAX_FILE_BYTES, "bytes", str(path))
        with path.open("rb") as file:
            signature = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if signature == _OLD_EXCEL:
        raise InputError(f"{path}: this is an old xls workbook or has a password. Save it as plain xlsx or CSV.")
    if signature != b"PK\x03\x04":
        encoding = delimited.find_encoding(path)
        delimiter = delimited.find_delimiter(path, encoding)
        notes = []
        if not encoding.startswith("utf"):
            notes.append(Note("encoding-assumed", "The file is not Unicode; read it as Western Windows text."))
        return [Grid(str(path), delimited.delimited_rows(path, encoding, delimiter), delimiter, notes=notes)]
    in_use = workbook.sheet_names(path)
    if sheet is None:
        names = [name for name, used in in_use.items() if used]
        if not names:
            raise InputError(f"{path}: the workbook is empty")
    else:
        names = [name for name in in_use if name.strip().casefold() == sheet.strip().casefold()]
        if not names:
            raise unknown_name("sheet", sheet, in_use, str(path))
    grids = []
    for name in names:
        notes = []
        grids.append(Grid(f"{path}, sheet '{name}'", workbook.sheet_rows(path, name, notes), sheet=name, notes=notes))
    return grids


def frame_grid(frame: Any) -> Grid:
    """A pandas DataFrame, whose header is row 0. An index that is named or holds times counts as a column."""
    if not hasattr(frame, "itertuples"):
        raise InputError(f"a table is a file's path or a pandas DataFrame, not {type(frame).__name__}")
    limits.check_limit(len(frame), limits.MAX_ROWS, "rows", "DataFrame")
    if frame.index.dtype.kind in "mM" and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)

    def rows() -> Iterator[tuple[int, list[str]]]:
        yield 0, [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
        for line, (values, absent) in enumerate(zip(frame.itertuples(False), frame.isna().to_numpy(), strict=True), 1):
            yield line, ["" if gap else workbook.cell_text(value) for value, gap in zip(values, absent, strict=True)]

    return Grid("DataFrame", rows())


def read_grid(path: Path | str, sheet: str | None = None) -> list[Row]:
    """The rows that hold anything, with cells stripped of spaces and padded to one width."""
    grid, *others = open_grids(path, sheet)
    if others:
        names = ", ".join(f"'{each.sheet}'" for each in (grid, *others))
        raise InputError(f"{path}: the workbook has several sheets ({names}). Name the sheet to read.")
    rows = [Row(line, [cell.strip() for cell in cells]) for line, cells in grid.rows()]
    width = max((len(row.cells) for row in rows), default=0)
    limits.check_limit(width * len(rows), limits.MAX_CELLS, "cells", grid.name)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return rows
