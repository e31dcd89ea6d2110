"""Where a table's header is, and what each of its columns is for."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice

from eqmodel.equations.unit_spelling import looks_like_unit
from eqmodel.errors import InputError, unknown_name
from eqmodel.files.tables import limits
from eqmodel.files.tables.cells import is_number, tidy
from eqmodel.files.tables.dates import is_stamp
from eqmodel.files.tables.discharge_report import report_options
from eqmodel.files.tables.grid import Grid
from eqmodel.files.tables.names import Vocabulary, fold, splits
from eqmodel.files.tables.options import OpenQuestion, TableOptions, option
from eqmodel.files.tables.times import time_header
from eqmodel.notes import Note, remark

_SIGMA = "sigma sd std stdev stddev standarddeviation uncertainty"
_ROLES = {
    "variable": "variable parameter analyte determinand quantity analysis",
    "value": "value result measurement reading concentration",
    "unit": "unit units uom",
    "location": "location site samplepoint samplingpoint station stream",
    "sigma": _SIGMA,
    "qualifier": "qualifier sign flag",
    "remark": "note notes comment comments remark remarks sample sampleid sampleno id operator analyst index row",
}
_ROLE = {word: role for role, words in _ROLES.items() for word in words.split()}
_SIGMA_WORD = rf"(?:{'|'.join(_SIGMA.split())}|std\.? dev\.?|standard deviation)"
_SIGMA_MARK = re.compile(rf"(?i)^{_SIGMA_WORD}[ _.]+|[ _.]+{_SIGMA_WORD}(?=$|[ _(\[,])|[ _]*±")
_SUMMARY = re.compile(
    r"(?i)(grand )?(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count|st\.?d?\.? ?dev)\W*"
)

# The columns of the influent files of IWA's benchmarks, which have no header.
_ASM1 = ["S_I", "S_S", "X_I", "X_S", "X_BH", "X_BA", "X_P", "S_O", "S_NO", "S_NH", "S_ND", "X_ND", "S_ALK"]
_BENCHMARKS = {15: ["t", *_ASM1, "Q"], 22: ["t", *_ASM1, "", "Q", "T (C)", *[""] * 5]}

Rows = Iterator[tuple[int, list[str]]]


class NoHeaderError(InputError):
    """The grid is not a table of the wanted quantities at all."""


@dataclass
class Column:
    index: int
    header: str
    name: str  # the header, or what an option calls it
    role: str = "quantity"  # or "time", "ignored" or one of _ROLES
    unit: str = ""  # from the row below the header
    location: str | None = None  # from the row above it
    sigma: "Column | None" = None
    qualifier: "Column | None" = None  # holds the < of a value below a detection limit

    @property
    def label(self) -> str:
        return self.header or f"#{self.index + 1}"


class ByColumn:
    """An option that is keyed by header. It remembers its use, so that a misspelt key does not pass unseen."""

    def __init__(self, name: str, entries: Mapping[str, str]) -> None:
        self.name, self._entries, self._unused = name, entries, set(entries)
        self._seen: list[str] = []

    def get(self, header: str, index: int = -1) -> str | None:
        self._seen.append(header)
        for name in (header, f"#{index + 1}", *(name.strip() for name, _ in splits(header))) if self._entries else ():
            for key in sorted(self._entries, key=lambda key: key != name):
                if key == name or (fold(key) == fold(name) != "" and "#" not in key + name):
                    self._unused.discard(key)
                    return self._entries[key]
        return None

    def check(self, place: str) -> None:
        if self._unused:
            key = min(self._unused)
            raise unknown_name(f"column in the option {self.name},", key, filter(None, self._seen), place)


class Keys:
    """The options that are keyed by header. Each key must fit a column in some sheet or file that they serve."""

    def __init__(self, options: TableOptions) -> None:
        self.columns, self.units, self.where = (
            ByColumn(key, getattr(options, key)) for key in ("columns", "units", "where")
        )
        self.time_column = ByColumn("time_column", dict.fromkeys(options.time_column, ""))

    def of(self, options: TableOptions) -> "Keys":
        """For a file that has only some of the options. Their use counts here."""
        own = Keys(options)
        for key, keyed in vars(own).items():
            keyed._unused, keyed._seen = getattr(self, key)._unused, getattr(self, key)._seen
        return own

    def check(self, place: str) -> None:
        for keyed in (self.columns, self.units, self.where, self.time_column):
            keyed.check(place)


def _is_datum(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


class Layout:
    def __init__(self, grid: Grid, vocabulary: Vocabulary, options: TableOptions, keys: Keys) -> None:
        self.grid, self.vocabulary, self.options, self.keys = grid, vocabulary, options, keys
        self.notes = notes = grid.notes
        self._is_supplied = self.is_known_format = False
        rows = grid.rows()
        top = list(islice(rows, limits.MAX_TITLE_ROWS + 3))
        self._adopt_a_known_format(top)
        top[:0] = self._supplied_header(top)
        position = self._find_header(top)
        self.line, self._header = top[position]
        self.columns = [self._column(index, tidy(cell)) for index, cell in enumerate(self._header)]
        titles, below = top[:position], top[position + 1 :]
        if titles and self._read_locations(titles[-1][1]):
            titles.pop()
        elif vocabulary.is_location(grid.sheet):
            self._locate_by_sheet()
        if titles:
            notes.append(
                remark(
                    "title-rows-skipped",
                    f"Skipped {len(titles)} title row(s) above the header, which is in line {self.line}.",
                )
            )
        if below and self._read_units(below[0][1]):
            below.pop(0)
        self._settle_times()
        self._settle_by_content(below[0][1] if below else [])
        self._settle_values()
        self._rows = chain(below, rows)

    def _adopt_a_known_format(self, top: list[tuple[int, list[str]]]) -> None:
        if top and (own := report_options([tidy(cell) for cell in top[0][1]], self.options)):
            for index, header in enumerate(top[0][1]):
                for keyed in (self.keys.columns, self.keys.units, self.keys.where):
                    keyed.get(tidy(header), index)
            self.options, self.keys, self.is_known_format = own, Keys(own), True
            text = "Read as a US discharge monitoring report: its average concentrations and flows, each over a month."
            self.notes.append(remark("known-format", text))

    def _supplied_header(self, top: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
        """A header for a table that begins with its numbers, if the options or its width say what they are."""
        cells = top[0][1] if top else []
        if 2 * sum(map(is_number, cells)) <= len(cells) or any(map(self._is_quantity, cells)):
            return []
        if len(cells) < 2 and not self.options.header:
            return []
        names = [name.strip() for name in self.options.header.split(",")] if self.options.header else []
        if len(names) > len(cells):
            raise InputError(f"{self.grid.name}: the option header has {len(names)} names, for {len(cells)} columns.")
        is_numbered = any(re.fullmatch(r"#\d+", key) for key in self.options.columns)
        if not names and len(cells) in _BENCHMARKS and set(_ASM1) <= self.vocabulary.wanted.keys():
            has_temperature = self._is_quantity("T")
            names = [name if has_temperature or name != "T (C)" else "" for name in _BENCHMARKS[len(cells)]]
            text = (
                f"The table has no header; read it in the order of IWA's benchmarks: {', '.join(filter(None, names))}."
            )
            self.notes.append(Note("known-format", text))
        elif not names and not is_numbered:
            return self._ask_for_a_header(top)
        self._is_supplied = True
        return [(0, names + [""] * (len(cells) - len(names)))]

    def _ask_for_a_header(self, top: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
        """Unless the numbers are only a title, and a header follows."""
        if any(
            self._is_quantity(cell) or time_header(cell)
            for _, cells in top[1:]
            for cell in cells
            if not _is_datum(cell)
        ):
            return []
        example = ",".join(["time", "", *islice(self.vocabulary.wanted, 2)])
        text = (
            f"{self.grid.name}: no header row in the first {limits.MAX_TITLE_ROWS} rows. Put one above the numbers, or "
            f"name the columns in order, as in {option('header', example)}. One without a name is left out."
        )
        if self.grid.sheet:
            raise NoHeaderError(text)
        raise OpenQuestion(text, "header", f"time,{next(iter(self.vocabulary.wanted))}")

    def _locate_by_sheet(self) -> None:
        """A column that does not name its own location is at the one that its sheet is named after."""
        for column in self.columns:
            column.location = self.grid.sheet
        self.notes.append(remark("sheet-location", f"Took the name of the sheet '{self.grid.sheet}' for its location."))

    def having(self, role: str) -> list[Column]:
        return [column for column in self.columns if column.role == role]

    def only(self, role: str) -> Column | None:
        found = self.having(role)
        if len(found) > 1:
            raise InputError(
                f"{self.grid.place(self.line)}: both '{found[0].label}' and '{found[1].label}' give the {role}. "
                f"Leave one out with {option(f'columns.#{found[1].index + 1}', '')}."
            )
        return found[0] if found else None

    def _is_quantity(self, header: str) -> bool:
        try:
            return self.vocabulary.meaning(header) is not None
        except InputError:
            return True

    def _column(self, index: int, header: str) -> Column:
        name = self.keys.columns.get(header, index)
        if name is None and self._is_supplied and not header:
            name = ""
        column = Column(index, header, header if name is None else name)
        roles = [(_ROLE[fold(word)], unit) for word, unit in splits(column.name) if fold(word) in _ROLE]
        if name == "":
            column.role = "ignored"
        elif time_header(column.name):
            column.role = "time"
        elif roles and column.name not in self.vocabulary.wanted:
            column.role, column.unit = roles[0]
        if name and column.role in ("time", "value") and not column.unit:
            column.unit = next((unit for _, unit in splits(header) if unit), "")
        return column

    def _find_header(self, top: list[tuple[int, list[str]]]) -> int:
        if self._is_supplied:
            self.recognised = 1
            return 0
        best, best_score = 0, (0, 0)
        renamed = ByColumn("", self.options.columns)
        for position, (_, cells) in enumerate(top[: limits.MAX_TITLE_ROWS + 1]):
            texts = [tidy(cell) for cell in cells if cell.strip()]
            named = [renamed.get(text) is not None for text in texts]
            if any(_is_datum(text) and not known for text, known in zip(texts, named, strict=True)):
                if best_score[0] > 1:
                    break
                continue
            hits = sum(
                known or fold(text) in _ROLE or bool(time_header(text)) or self._is_quantity(text)
                for text, known in zip(texts, named, strict=True)
            )
            if (hits, len(texts)) > best_score:
                best, best_score = position, (hits, len(texts))
        if not top:
            raise NoHeaderError(f"{self.grid.name}: the table is empty.")
        if not best_score[1]:
            raise NoHeaderError(
                f"{self.grid.name}: no header row in the first {limits.MAX_TITLE_ROWS} rows. Put one above the "
                f"numbers, with names such as time, {', '.join(islice(self.vocabulary.wanted, 3))}."
            )
        self.recognised = best_score[0]
        return best

    def _read_locations(self, cells: list[str]) -> bool:
        """A row of locations above the header, each reaching to the next as merged cells do."""
        texts = [tidy(cell) for cell in cells]
        renamed = [self.keys.columns.get(text) for text in texts if text]
        if "title" in renamed:
            return False
        # A title begins at the left, and the name of a place stands over what was measured there.
        is_indented = self.vocabulary.has_places and (not texts[0] or _ROLE.get(fold(texts[0])) == "location")
        over_quantities = any(text and self._is_quantity(c.name) for text, c in zip(texts, self.columns, strict=False))
        is_known = any(map(self.vocabulary.is_location, [*cells, *filter(None, renamed)]))
        if not is_known and not (is_indented and over_quantities):
            return False
        location = None
        for column, text in zip(self.columns, chain(map(tidy, cells), [""] * len(self.columns)), strict=False):
            if text and not column.header:
                self.columns[column.index] = self._column(column.index, text)
            elif text and fold(text) not in _ROLE:
                location = text
            column.location = location
        return True

    def _read_units(self, cells: list[str]) -> bool:
        texts = [tidy(cell) for cell in cells]
        if self.columns[0].name in ("", "Unnamed: 0") and texts[0].isdigit():
            texts[0] = ""  # the row numbers that pandas writes
        variables = [texts[column.index] for column in self.having("variable") if column.index < len(texts)]
        if any(map(_is_datum, texts)) or any(fold(text) not in ("", "unit", "units") for text in variables):
            return False
        if not any(looks_like_unit(text) or re.search(r"(?i)yy|hh:mm|^[(\[].*[)\]]$", text) for text in texts):
            return False
        for column, text in zip(self.columns, texts, strict=False):
            if fold(text) not in ("", "unit", "units"):
                column.unit = text
        return True

    def _settle_times(self) -> None:
        chosen = [self.keys.time_column.get(column.header, column.index) is not None for column in self.columns]
        for column, is_chosen in zip(self.columns, chosen, strict=True) if any(chosen) else ():
            if is_chosen:
                column.role = "time"
            elif column.role == "time":
                column.role = "quantity" if self._is_quantity(column.name) else "ignored"
        # T is a temperature and t a time, but not everyone keeps to that.
        letters = [column for column in self.having("time") if fold(column.name) == "t" and not any(chosen)]
        for column in sorted(letters, key=lambda column: column.name):
            if column.unit:
                is_time = time_header(f"t ({column.unit.strip('()[]')})") is not None
            else:
                is_time = len(self.having("time")) == 1 and not (column.name == "T" and self._is_quantity("T"))
            column.role = "time" if is_time else "quantity"

    def _settle_by_content(self, first_row: list[str]) -> None:
        """Columns of times, locations and names show what they are, whatever their header."""
        spare = [
            (column, cell)
            for column, cell in zip(self.columns, first_row, strict=False)
            if column.role in ("quantity", "remark") and not self._is_quantity(column.name)
        ]
        tests: dict[str, Callable[[str], bool]] = {
            "time": lambda cell: is_stamp(cell, self.options.date_format),
            "location": self.vocabulary.is_location,
        }
        if self.having("value"):
            tests["variable"] = self._is_quantity
        for role, test in tests.items():
            found = [column for column, cell in spare if test(cell)]
            if (
                len(found) == 1
                and not self.having(role)
                and not (role == "location" and is_number(first_row[found[0].index]))
            ):
                found[0].role = role
                text = f"Took '{found[0].label}' for the {role}, from what it holds."
                self.notes.append(Note("column-role-assumed", text, "remark" if role == "time" else "warning"))
        first = self.columns[0]
        if first.role == "quantity" and first.name in ("", "Unnamed: 0") and self.having("time"):
            first.role = "remark"

    def _settle_values(self) -> None:
        if self.only("variable"):
            value = self.only("value")
            for column in self.having("quantity"):
                # Without a column of values, each column is one location's.
                column.role, column.location = ("remark", None) if value else ("value", column.name)
            if value:
                value.sigma, value.qualifier = self.only("sigma"), self.only("qualifier")
            elif not any(self.vocabulary.is_location(column.name) for column in self.having("value")):
                raise InputError(
                    f"{self.grid.place(self.line)}: '{self.having('variable')[0].label}' names the quantities, but no "
                    f"column holds their values. Point it out with {option('columns.HEADER', 'value')}."
                )
            return
        for column in self.columns:
            bare = _SIGMA_MARK.sub("", column.name)
            if column.role == "sigma" and column.index and self.columns[column.index - 1].role == "quantity":
                self.columns[column.index - 1].sigma = column
            elif column.role == "qualifier":
                self._pair_qualifier(column)
            elif column.role == "value":
                raise InputError(
                    f"{self.grid.place(self.line)}: no column says what '{column.label}' is the value of. Give "
                    f"{option('columns.HEADER', 'variable')} or {option(f'columns.{column.label}', 'NAME')}."
                )
            elif column.role == "sigma":
                column.role = "quantity"
            elif column.role == "quantity" and bare != column.name and not self._is_quantity(column.name):
                self._pair_sigma(column, bare)

    def _pair_qualifier(self, column: Column) -> None:
        beside = [other for other in self.having("quantity") if abs(other.index - column.index) == 1]
        if len(beside) != 1:
            raise InputError(
                f"{self.grid.place(self.line)}: it is not clear which column '{column.label}' qualifies. Write any < "
                f"with its number, and leave the column out with {option(f'columns.#{column.index + 1}', '')}."
            )
        beside[0].qualifier = column

    def _pair_sigma(self, column: Column, bare: str) -> None:
        for name, unit in splits(bare):
            for owner in self.having("quantity"):
                if owner.location == column.location and any(fold(name) == fold(own) for own, _ in splits(owner.name)):
                    owner.sigma, column.role, column.unit = column, "sigma", column.unit or unit
                    return

    def data_rows(self) -> Rows:
        """The rows below the header, of its width, without comments, summaries and repeats of the header."""
        width = len(self.columns)
        skipped: list[str] = []
        for row in self._rows:
            line, cells = row
            if not cells[0][:1].isdigit() and self._is_aside(line, cells):
                skipped.append(f"{line} ('{next(cell.strip() for cell in cells if cell.strip())[:30]}')")
                continue
            if len(cells) != width:
                if any(map(str.strip, cells[width:])):
                    raise InputError(
                        f"{self.grid.place(line)}: '{next(cell for cell in cells[width:] if cell.strip())[:60]}' lies "
                        f"beyond the header's {width} column(s). Give it a header, or put quotes around a cell "
                        "that holds the delimiter."
                    )
                row = line, (cells + [""] * width)[:width]
            yield row
        if skipped:
            more = f" and {len(skipped) - 5} more" if len(skipped) > 5 else ""
            self.notes.append(
                Note("rows-skipped", f"Skipped what is not data, in line {', '.join(skipped[:5])}{more}.")
            )

    def _is_aside(self, line: int, cells: list[str]) -> bool:
        texts = [text for cell in cells if (text := cell.strip())]
        if cells == self._header or _SUMMARY.fullmatch(texts[0]) or re.match(r"#(?![A-Z/0]+[!?]?$|\d)", texts[0]):
            return True
        if len(texts) > 1 or len(self.columns) == 1 or not cells[0].strip() or _is_datum(texts[0]):
            return False
        if self.vocabulary.is_location(texts[0]) and not self.having("location"):
            raise InputError(f"{self.grid.place(line)}: '{texts[0]}' starts a section. Give locations in a column.")
        return True
