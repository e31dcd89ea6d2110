"""Workbooks whose stored values are not what they seem."""

import re
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from eqmodel.errors import InputError
from eqmodel.files.tables import read_table


def with_results(path, results, asks_for_calculation=True):
    """A column of formulas with these stored results, as a program that cannot calculate writes it."""
    book = openpyxl.Workbook()
    for row in [["time (d)", "Q"], *([day, "=1+1"] for day in range(len(results)))]:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    stored = iter(results)
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            text = re.sub(r"<v ?/>|<v></v>", lambda _: f"<v>{next(stored)}</v>", text)
            archive.writestr(name, text if asks_for_calculation else text.replace('fullCalcOnLoad="1"', ""))
    return read_table(path, {"Q": "m3/d"})


def test_formulas_that_were_never_calculated_are_refused(tmp_path):
    with pytest.raises(InputError, match="sheet 'Sheet', cell B2: the formula was never calculated"):
        with_results(tmp_path / "a.xlsx", [0, 0])


@pytest.mark.parametrize(
    ("results", "asks", "codes"), [([0, 0], False, []), ([2, 3], True, []), ([2, 0], True, ["formula-zero"])]
)
def test_stored_results_that_are_plainly_real_are_read(tmp_path, results, asks, codes):
    table = with_results(tmp_path / "a.xlsx", results, asks)
    assert (table.series["Q"].values.tolist(), [note.code for note in table.notes]) == (results, codes)


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("style", ["h:mm", "[h]:mm"])
def test_clock_times_run_past_midnight_in_either_calendar(tmp_path, epoch, style):
    book, days = openpyxl.Workbook(), [0, 0.5, 1, 1.25, 2.5, 59.5, 61.25, 400.5]
    book.epoch = epoch
    book.active.append(["time", "Q"])
    for line, day in enumerate(days, start=2):
        book.active.append([day, 100])
        book.active.cell(line, 1).number_format = style
    book.save(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx", {"Q": "m3/d"}).series["Q"].times.tolist() == pytest.approx(days)
