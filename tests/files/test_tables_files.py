"""However a table is saved, it reads the same."""

import csv
import io
from contextlib import suppress
from datetime import datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from eqmodel.errors import InputError
from eqmodel.files.tables import TableOptions, limits, read_table
from eqmodel.files.tables.grid import read_grid

WANTED = {"Q": "m3/d", "NH4": "mg N/L", "T": "C", "TN_removal": "%"}
HEADERS = {"Q": ("Flow", "m³/d"), "NH4": ("NH4-N", "mg/L"), "T": ("Temp", "°C")}
START = datetime(2024, 2, 27)


def values(table):
    return {name: series.values.tolist() for name, series in table.series.items()}


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


hundredths = st.integers(0, 5_000_000).map(lambda number: number / 100)


@settings(max_examples=150)
@given(
    samples=st.dictionaries(
        st.integers(0, 9000), st.tuples(hundredths, st.none() | hundredths, hundredths), min_size=1
    ),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\u00a0", ","), ("'", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    stamp=st.sampled_from(["%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M:%S", "%b %d, %Y %I:%M %p"]),
    case=st.sampled_from([str, str.upper, str.lower, " {} ".format]),
    layout=st.sampled_from(["wide", "unit row", "long"]),
    title=st.sampled_from([[], [["Works 3, spring; daily"], []], [["Date:", "2024-01-01"], ["By", "lab"]]]),
)
def test_round_trip(tmp_path_factory, samples, delimiter, marks, encoding, newline, stamp, case, layout, title):
    def number(value):
        return "" if value is None else f"{value:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})

    rows = [[(START + timedelta(minutes=at)).strftime(stamp), *map(number, row)] for at, row in samples.items()]
    names, units = zip(*HEADERS.values(), strict=True)
    if layout == "long":
        rows = [[row[0], *entry] for row in rows for entry in zip(names, row[1:], units, strict=True)]
    header = {
        "wide": [["Date", *(f"{name} ({unit})" for name, unit in HEADERS.values())]],
        "unit row": [["Date", *names], ["", *units]],
        "long": [["Date", "Parameter", "Result", "Unit"]],
    }[layout]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline)
    writer.writerows([list(map(case, row)) for row in (*title, *header, [], *rows, [""] * 4)])
    path = tmp_path_factory.mktemp("saved") / "table.csv"
    path.write_bytes(text.getvalue().encode(encoding))

    table = read_table(path, WANTED)
    first_day = min(samples) // 1440
    assert table.start == START + timedelta(first_day)
    for index, name in enumerate(HEADERS):
        known = {at: row[index] for at, row in sorted(samples.items()) if row[index] is not None}
        assert values(table).get(name, []) == list(known.values())
        if known:
            assert table.series[name].times == approx([at / 1440 - first_day for at in known])


NAMES = "|day|date|time|t|clock|Q|NH4 (mg/L)|Q sd|sd|variable|value|unit|flag|in|location|m3/h|#|x"
ENTRIES = "|1|2,5|1.234|<0.1|nd|-|8:00|23:00|2024-01-02|1/2/24|45000|Q"
CELLS = st.sampled_from(NAMES.split("|")) | st.sampled_from(ENTRIES.split("|"))


@settings(max_examples=400)
@given(
    st.lists(st.lists(CELLS, max_size=4), max_size=5), st.sampled_from(["", "day;Q", "date;time;Q", "t;variable;value"])
)
def test_any_table_is_read_or_refused(tmp_path_factory, rows, header):
    path = tmp_path_factory.getbasetemp() / "jumble.csv"
    path.write_text("\n".join([header, *map(";".join, rows)]))
    with suppress(InputError):
        for series in read_table(path, WANTED).series.values():
            assert len(series.times) == len(series.values) > 0
            assert not pd.isna([series.times, series.values]).any()


def test_a_mark_is_judged_by_the_whole_of_a_long_file(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("day;Q;T\n" + "".join(f"{day};18.446;12,125\n" for day in range(40_000)) + "40000;950;9,5\n")
    assert values(read_table(path, WANTED)) == {"Q": [18446] * 40_000 + [950], "T": [12.125] * 40_000 + [9.5]}


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\na;b\nmin(x, y);1,5",
        'a,b\n"min(x, y)","1,5"',
        "a\tb\r\n\r\nmin(x, y)\t1,5\r\n",
        "a | b\nmin(x, y) | 1,5\x1a",
    ],
)
def test_grid_of_text(tmp_path, text):
    path = tmp_path / "matrix.csv"
    path.write_bytes(text.encode())
    rows = read_grid(path)
    assert [row.cells for row in rows] == [["a", "b"], ["min(x, y)", "1,5"]]
    assert rows[1].line == len(text.splitlines())


def test_workbook_cells_keep_their_type(tmp_path):
    path = tmp_path / "lab.xlsx"
    rows = [["Date", "Time", "Q", "NH4", "TN_removal"], [START, time(6), 1.234, "2,5", 0.85]]
    book = save_workbook(path, About=[["Sampled weekly"]], Data=rows)
    book["Data"]["E2"].number_format = "0.0%"
    book.save(path)
    table = read_table(path, WANTED)
    assert values(table) == {"Q": [1.234], "NH4": [2.5], "TN_removal": [85]}
    assert (table.start, table.series["Q"].times.tolist()) == (START, [0.25])


def test_a_workbook_clock_may_run_past_24_hours(tmp_path):
    path = tmp_path / "lab.xlsx"
    book = save_workbook(path, Data=[["time", "Q"], [0.75, 1], [1.25, 2]])
    book["Data"]["A2"].number_format = book["Data"]["A3"].number_format = "h:mm"
    book.save(path)
    assert read_table(path, WANTED).series["Q"].times == approx([0.75, 1.25])


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    path = tmp_path / "lab.xlsx"
    save_workbook(path, May=[["Q"], [1]], June=[["Q"], [2]])
    with pytest.raises(InputError, match="--read sheet=May or --read sheet=June"):
        read_table(path, WANTED)
    assert values(read_table(path, WANTED, TableOptions(sheet="june"))) == {"Q": [2]}


def test_an_uncalculated_formula_is_not_a_gap(tmp_path):
    save_workbook(tmp_path / "lab.xlsx", Data=[["day", "Q"], [0, 1], [1, "=B2*2"]])
    with pytest.raises(InputError, match="cell B3: the formula has no stored result"):
        read_table(tmp_path / "lab.xlsx", WANTED)


def test_data_frames():
    frame = pd.DataFrame(
        {"Flow": [1.234, None, 3], "NH4": ["<1", "2", None]}, pd.date_range(START, periods=3, freq="12h")
    )
    table = read_table(frame, WANTED)
    assert values(table) == {"Q": [1.234, 3], "NH4": [0.5, 2]}
    assert (table.start, table.series["Q"].times.tolist()) == (START, [0, 1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04cut short", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "old xls"),
        (b"\x89PNG\r\n\0", "not a text"),
    ],
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "file", WANTED)


@pytest.mark.parametrize(
    ("limit", "name", "what"),
    [
        ("MAX_FILE_BYTES", "t.csv", "bytes"),
        ("MAX_ROWS", "t.csv", "rows"),
        ("MAX_COLUMNS", "t.csv", "columns"),
        ("MAX_CELLS", "t.csv", "cells"),
        ("MAX_LINE_LENGTH", "t.csv", "characters in a line"),
        ("MAX_SERIES", "t.csv", "different series"),
        ("MAX_UNPACKED_BYTES", "t.xlsx", "bytes when unpacked"),
        ("MAX_SHEET_ROWS", "t.xlsx", "rows"),
    ],
)
def test_limits(tmp_path, monkeypatch, limit, name, what):
    (tmp_path / "t.csv").write_text("day,Q,T,NH4\n0,1,2,3\n1,1,2,3\n")
    save_workbook(tmp_path / "t.xlsx", Data=[["day", "Q"], [0, 1], [1, 1]])
    assert values(read_table(tmp_path / name, WANTED))["Q"] == [1, 1]
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=f"more than 2 {what}"):
        read_table(tmp_path / name, WANTED)
