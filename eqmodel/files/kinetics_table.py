"""A kinetic model from a spreadsheet: the Petersen matrix, and blocks of parameters, composites and settings."""

import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from eqmodel.equations.syntax import read_formula
from eqmodel.errors import InputError, unknown_name, with_context
from eqmodel.files.kinetics_schema import build
from eqmodel.files.tables.grid import open_grids
from eqmodel.kinetics.entries import CONSERVED, PHYSICAL, TEMPERATURE, UNKNOWN
from eqmodel.kinetics.model import KineticModel

# The heading of a block's column of names: the section that the block fills, and its columns.
_BLOCKS = {
    "process": ("processes", ("rate",)),
    "parameter": ("parameters", ("value", "unit", "theta", "description")),
    "composite": ("composites", ("value", "unit", "description", "raw")),
    "validity": ("validity", ("value", "low", "high", "description")),
    "analysis": ("analysis", ("value", "unit", "description")),
    "setting": ("settings", ("value",)),
}
_BLOCKS |= {section: (section, columns) for section, columns in _BLOCKS.values()}
_PROPERTIES = (*CONSERVED, "unit", "phase", "description", "seed", "typical", "host", *PHYSICAL, "laboratory")
_TEXTS = ("unit", "description", "name", "source", "format", "oxygen", "alkalinity", "time_unit", "base")
_SETTINGS = (*_TEXTS[1:], "version", "conserves", "reference_temperature")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_TYPESET = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}", "--**")
_MAX_ROWS = 5000
_REMOVED_BY = {"components": "phase", "processes": "rate"}
_REMOVED_BY |= dict.fromkeys(("parameters", "composites", "analysis", "validity"), "value")


def read_kinetics_table(path: Path, load_base: Callable[[str], KineticModel]) -> KineticModel:
    """The model in a CSV, TSV or xlsx file. The blocks of a workbook may stand on separate sheets.

    With the setting `base`, the table holds changes to that model. A row with a rate and coefficients replaces the
    base's row, and one with either alone changes only what it gives. "false" removes: a process in place of its rate,
    a component in place of its phase, and anything else in place of its value.
    """
    table = _Table(path.stem)
    for grid in open_grids(path):
        table.section = ""  # Rows above a sheet's first header are titles.
        for count, (line, cells) in enumerate(grid.rows()):
            if count > _MAX_ROWS:
                raise InputError(f"{grid.name}: more than {_MAX_ROWS:,} rows, which is the limit for a kinetic model")
            table.read([cell.strip() for cell in cells], line, grid.place(line))
    base = load_base(table.data.pop("base")) if "base" in table.data else None
    table.check_rows_without_rate(base)
    if base:
        table.as_changes_to(base)
    elif not table.data["processes"]:
        raise InputError(f"{path}: found no matrix. Its header row has 'process', the components and 'rate'.")
    table.check_separators()
    if table.is_bare and not base:
        table.check_complete(str(path))
    return build(table.data, str(path), table.lines, base)


def _is_bare_header(cells: list[str]) -> bool:
    """Other tools write only the components, with an empty cell over the processes and one over the rates."""
    names = [cell for cell in cells if cell]
    is_framed = not cells[0] and len(names) > 2 and all(cells[1 : len(names) + 1])
    return is_framed and all(name.isidentifier() and name.lower() not in (*_BLOCKS, "rate", "value") for name in names)


class _Table:
    """Collects rows into the data of a kinetics file."""

    def __init__(self, name: str) -> None:
        self.data: dict[str, Any] = {"name": name, "components": {}, "processes": {}}
        self.lines: dict[str, int] = {}
        self.section, self.place, self.names_at = "", "", 0
        self.columns: list[str] = []
        self.is_bare = False
        self.decimal_marks: set[str] = set()
        self.doubtful: list[tuple[str, str]] = []
        # The place of each row that is no property of the components, and has no rate.
        self.without_rate: dict[str, str] = {}

    def read(self, cells: list[str], line: int, place: str) -> None:
        self.place = place
        first = next(index for index, cell in enumerate(cells) if cell)
        if cells[first].startswith("#"):
            return
        words = [cell.lower() for cell in cells]
        if not self.section and _is_bare_header(cells):
            self.is_bare, last = True, max(index for index, cell in enumerate(cells) if cell)
            self._start(*_BLOCKS["process"], [*cells[1 : last + 1], "rate"])
        elif {"rate", "value"} & set(words) or (words[first] in _BLOCKS and any(cells[first + 1 :])):
            self.names_at = next((index for index, word in enumerate(words) if word in _BLOCKS), first)
            self._start(*_BLOCKS[self._known("block", cells.pop(self.names_at), _BLOCKS)], cells)
        elif self.section:
            if not any(cells[self.names_at : self.names_at + 1]):
                raise InputError(f"{place}: the row has no name")
            self._row(cells.pop(self.names_at), cells, line)

    def check_rows_without_rate(self, base: KineticModel | None) -> None:
        inherited = [process.name for process in base.processes] if base else []
        for name, place in self.without_rate.items():
            if name not in inherited:
                error = unknown_name("property of the components", name, [*_PROPERTIES, *inherited], place)
                raise with_context(error, advice="If it is a process, it needs a rate.")

    def check_complete(self, place: str) -> None:
        """Name at once all that a bare matrix needs to be a model."""
        rows, components = self.data["processes"], self.data["components"]
        cells = [str(cell) for row in rows.values() for cell in (row.get("rate", ""), *row["stoichiometry"].values())]
        formulas = (read_formula(cell, place) for cell in cells if cell not in ("", UNKNOWN))
        known = {*components, *self.data.get("parameters", ()), TEMPERATURE.name}
        lacking = []
        if names := [
            name for name in dict.fromkeys(n for each in formulas for n in each.tree.names()) if name not in known
        ]:
            lacking.append(f"a block 'parameter, value' with {', '.join(names)}")
        if not any("unit" in entry for entry in components.values()):
            lacking.append("the rows 'unit' and 'phase' of the components")
        if UNKNOWN in cells and not any(entry.keys() & set(CONSERVED) for entry in components.values()):
            lacking.append(f"the rows {', '.join(CONSERVED)}, from which each '{UNKNOWN}' is solved")
        if names := [
            name for name in ("NH4", "NOx", "TN") if name not in {*components, *self.data.get("composites", ())}
        ]:
            lacking.append(f"a block 'composite, value, unit' with {', '.join(names)}")
        if lacking and "oxygen" not in self.data:
            lacking.append("a block 'setting, value' that names the oxygen")
        if lacking:
            size = f"{len(rows)} process(es) and {len(components)} components"
            raise InputError(f"{place}: found a matrix of {size}. It still needs {'; '.join(lacking)}.")

    def as_changes_to(self, base: KineticModel) -> None:
        for section, key in _REMOVED_BY.items():
            for name, entry in self.data.get(section, {}).items():
                if entry.get(key) is False:
                    self.data[section][name] = False
        for process in base.processes:
            entry = self.data["processes"].get(process.name)
            if entry and "rate" in entry and entry["stoichiometry"]:
                entry["stoichiometry"] = dict.fromkeys(process.stoichiometry, False) | entry["stoichiometry"]

    def check_separators(self) -> None:
        """1,500 and 1.500 are decimals unless the file shows that its decimal mark may be the other one."""
        for text, place in self.doubtful:
            mark = "," if "," in text else "."
            if (self.decimal_marks or {"."}) != {mark}:
                raise InputError(
                    f"{place}: the '{mark}' in {text} may mark thousands or decimals. "
                    f"Write {text.replace(mark, '')} or {text}0."
                )

    def _start(self, section: str, known: Collection[str], header: list[str]) -> None:
        self.section = section
        if section == "processes":
            self.columns = ["rate" if cell.lower() == "rate" else cell for cell in header]
            for name in filter(None, self.columns):
                if name != "rate":
                    self.data["components"].setdefault(name, {})
        else:
            self.columns = [cell and self._known("column", cell, known) for cell in header]
        if (required := next(iter(known))) not in self.columns:
            raise InputError(f"{self.place}: the header has no column '{required}'")
        for name in filter(None, self.columns):
            if self.columns.count(name) > 1:
                raise InputError(f"{self.place}: the column '{name}' appears twice")

    def _known(self, kind: str, text: str, valid: Collection[str]) -> str:
        for name in valid:
            if name.lower() == text.lower():
                return name
        raise unknown_name(kind, text, valid, self.place)

    def _row(self, name: str, cells: list[str], line: int) -> None:
        given = {}
        for index, cell in enumerate(cells):
            if cell and not (index < len(self.columns) and self.columns[index]):
                raise InputError(
                    f"{self.place}: '{cell[:40]}' stands in a column without a heading. "
                    "In a CSV file, put quotes round a cell that holds a comma."
                )
            if cell:
                given[self.columns[index]] = cell
        if self.section == "settings":
            name = self._known("setting", name, _SETTINGS)
        elif self.section == "processes" and "rate" not in given:
            name = next((known for known in _PROPERTIES if known.lower() == name.lower()), name)
            if name not in _PROPERTIES:
                self.without_rate[name] = self.place
        if (key := f"{self.section}.{name}") in self.lines:
            raise InputError(f"{self.place}: '{name}' is already given on line {self.lines[key]}")
        self.lines[key] = line
        if self.section == "settings":
            self.data[name] = self._value(name, given.get("value", ""))
        elif self.section != "processes":
            if "value" not in given:
                raise InputError(f"{self.place}: '{name}' has no value")
            self.data.setdefault(self.section, {})[name] = {key: self._value(key, x) for key, x in given.items()}
        elif "rate" in given or name in self.without_rate:
            row = {component: self._value("", cell) for component, cell in given.items()}
            entry = self.data["processes"][name] = {"stoichiometry": row}
            if "rate" in row:
                entry["rate"] = row.pop("rate")
        elif name == "laboratory":
            self.data[name] = {component: self._value(name, cell) for component, cell in given.items()}
        else:
            for component, cell in given.items():
                self.data["components"][component][name] = self._value(name, cell)

    def _value(self, key: str, text: str) -> Any:
        if text.lower() == "false" and key not in ("unit", "description", "name", "source"):
            return False
        if key in _TEXTS:
            return text
        if key == "phase":
            return self._known("phase", text, ("soluble", "particulate", "untracked"))
        if key == "conserves":
            return [self._known("quantity", word, CONSERVED) for word in re.findall(r"[^\s,;]+", text)]
        text = text.translate(_TYPESET)
        if not _NUMBER.fullmatch(text):
            return text
        if _THOUSANDS.fullmatch(text):
            self.doubtful.append((text, self.place))
        else:
            self.decimal_marks.update(set(text) & set(".,"))
        number = float(text.replace(",", "."))
        return int(number) if number.is_integer() else number
