"""What a table's headers, cells and times mean."""

import csv
import re
import subprocess
import sys
from dataclasses import fields
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from eqmodel.errors import InputError
from eqmodel.files.tables import TableOptions, read_table

INFLUENT = {
    "Q": "m3/d", "S_S": "g COD/m3", "S_NH": "g N/m3", "S_ALK": "mol/m3", "COD": "mg/L", "TKN": "mg N/L",
    "NH4": "mg N/L", "NOx": "mg N/L", "PO4": "mg P/L", "alkalinity": "mg CaCO3/L", "T": "C", "DO": "mg/L",
}  # fmt: skip
PLANT = {f"{place}.{name}": unit for place in ("effluent", "tank1", "tank2") for name, unit in INFLUENT.items()} | {
    "tank2.OUR": "mg O2/(L h)",
    "effluent.TSS": "mg/L",
    "tank2.TSS": "mg/L",
    "TN_removal": "%",
}


@pytest.fixture
def read(tmp_path):
    def read(text, *options, wanted=INFLUENT):
        path = tmp_path / "lab.csv"
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        return read_table(path, wanted, TableOptions.parse(options), "effluent" if wanted is PLANT else None)

    return read


def values(table):
    return {name: series.values.tolist() for name, series in table.series.items()}


@pytest.mark.parametrize(
    ("header", "name", "factor"),
    [
        *[(h, "NH4", 1) for h in ("NH4-N", " fsa ", "AMMONIA", "NH3-N [MG/L]", "NH₄⁺-N (mg/l)", "Influent NH4")],
        *[(h, "NH4", 1) for h in ("Ammonia as N", "NH4_mg_L", "NH4 in mg/L", "NH4-N / mg L-1", "NH4 (mg NH4-N/L)")],
        ("s_nh", "S_NH", 1),
        ("NH4 (µg N/L)", "NH4", 1e-3),
        ("NH4 (mmol/L)", "NH4", 14.007),
        ("Ammonium (mg NH4/L)", "NH4", 0.7765),
        ("NO3-N", "NOx", 1),
        ("NO2+NO3", "NOx", 1),
        ("Nitrate (mg/L as N)", "NOx", 1),
        ("Nitrate as NO3 (mg/L)", "NOx", 0.2259),
        ("Phosphate (mg PO4/L)", "PO4", 0.3261),
        ("Alk (meq/L)", "alkalinity", 50.04),
        ("Alk (meq/L as CaCO3)", "alkalinity", 50.04),
        ("Alk (mmol/L as CaCO3)", "alkalinity", 100.09),
        ("Alkalinity (mg HCO3/L)", "alkalinity", 0.8202),
        ("S_ALK (mg/L as CaCO3)", "S_ALK", 1 / 50.04),
        ("Flow (MGD)", "Q", 3785.41),
        ("FLOW (M3/H)", "Q", 24),
        ("flow_mld", "Q", 1000),
        ("Q_m3_h", "Q", 24),
        ("Flow L/s", "Q", 86.4),
        ("Q (ML/d)", "Q", 1000),
        ("Q [m³/day]", "Q", 1),
        ("COD (mg O2/L)", "COD", 1),
        ("S_S (g (-COD)/m3)", "S_S", 1),
        ("Temp (deg C)", "T", 1),
        ("Temperature °F", "T", 10 / 50),
        ("t", "T", 1),
    ],
)
def test_headers_give_the_name_and_the_unit(read, header, name, factor):
    assert values(read(f"day,{header}|0,50")) == {name: [approx(50 * factor, rel=2e-4)]}


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Ammonia", "effluent.NH4"),
        ("Tank 1 NH4-N (mg/L)", "tank1.NH4"),
        ("NH4 (tank1)", "tank1.NH4"),
        ("COD_out", "effluent.COD"),
        ("TANK2.S_NH", "tank2.S_NH"),
        ("OUR (mgO/L/h)", "tank2.OUR"),
        ("OUR (mg/L.h)", "tank2.OUR"),
        ("MLSS", "tank2.TSS"),
        ("TN removal (%)", "TN_removal"),
    ],
)
def test_locations_in_headers(read, header, name):
    assert values(read(f"{header}|5", wanted=PLANT)) == {name: [approx(5)]}


@pytest.mark.parametrize("header", ["TN", "TP", "DON", "NH4+NO3", "soluble COD", "Total", "Effluent COD", "COD %"])
def test_a_similar_name_is_not_taken_for_another_quantity(read, header):
    with pytest.raises(InputError, match=r"lab\.csv, line 1"):
        read(f"day,Q,{header}|0,1,2")


@pytest.mark.parametrize(
    "text",
    [
        "t_h,effluent.NH4,tank1.NH4|6,1,3|12,2,4",
        ",Effluent,Tank 1|time,NH4-N,NH4-N|h,mg/L,mg/L|6,1,3|12,2,4",
        "time,Location,FSA|06:00,eff,1|06:00,TANK1,3|12:00,eff,2|12:00,TANK1,4",
        "hour,Sample,FSA|6,Effluent,1|6,tank1,3|12,Effluent,2|12,tank1,4",
        "hour,Parameter,Unit,Effluent,Tank 1|6,NH4,mgN/L,1,3|12,NH4,mgN/L,2,4",
        "run,location,clock_h,t_h,variable,value,unit|7,effluent,,,NH3,9,mgN/L|7,effluent,6,6,NH3,1,mgN/L|"
        "7,tank1,12,12,NH3,4,mgN/L|7,tank1,6,6,FSA,3000,ug/L|7,effluent,12,12,NH3,2,mgN/L",
    ],
)
def test_layouts_agree(read, text):
    table = read(text, wanted=PLANT)
    assert values(table) == {"effluent.NH4": approx([1, 2]), "tank1.NH4": approx([3, 4])}
    assert all(series.times == approx([0.25, 0.5]) for series in table.series.values())


@pytest.mark.parametrize(
    ("text", "hours", "start"),
    [
        ("time (min),Q|0,1|90,1", [0, 1.5], None),
        ("Day,Q|Day 1,1|Day 3,1", [24, 72], None),
        ("day,hour,Q|1,6,1|2,3,1", [30, 51], None),
        ("time,Q|22:00,1|23:30,1|1:00,1|8:00 AM,1", [22, 23.5, 25, 32], None),
        ("clock_h,Q|23,1|24,1|1,1", [23, 24, 25], None),
        ("Date,Q|28/02/2024,1|01/03/2024,1", [0, 48], (2024, 2, 28)),
        ("Date,Q|2/28/24 1:30 PM,1|3/1/24 12:00 AM,1", [13.5, 48], (2024, 2, 28)),
        ("Date (mm/dd/yyyy),Q|01/02/2024,1|01/03/2024,1", [0, 24], (2024, 1, 2)),
        ("When,Q|01.02.2024 06:00,1|02.02.2024 06:00,1", [6, 30], (2024, 2, 1)),
        ('Date,Day,Q|"Mon, 1st April 2024",Mon,1|3-Apr-24,Wed,1', [0, 48], (2024, 4, 1)),
        ("Date,Time,Q|2023-12-31,22:00,1|,23:00,1|,02:00,1|2024-01-01,24:00,1", [22, 23, 26, 48], (2023, 12, 31)),
        ("time,Q|2024-03-31T01:00+01:00,1|2024-03-31T03:00+02:00,1", [1, 2], (2024, 3, 31)),
        ("Date,Q|45292.25,1|45293.5,1", [6, 36], (2024, 1, 1)),
        ("timestamp,Q|1704088800,1|1704092400,1", [6, 7], (2024, 1, 1)),
        ("Date,Q|20240102,1|20240101,1", [0, 24], (2024, 1, 1)),
    ],
)
def test_times(read, text, hours, start):
    table = read(text)
    assert table.series["Q"].times * 24 == approx(hours)
    assert table.start == (start and datetime(*start))


def test_each_series_of_a_long_table_passes_midnight_on_its_own(read):
    table = read("time,variable,value|22:00,Q,1|02:00,Q,2|22:00,COD,3|03:00,COD,4|01:00,TKN,5")
    assert {name: list(np.round(24 * s.times)) for name, s in table.series.items()} == {
        "Q": [22, 26], "COD": [22, 27], "TKN": [25],
    }  # fmt: skip


@pytest.mark.parametrize(
    ("text", "place", "option", "times", "expected"),
    [
        ("date,Q|01/02/2024,1|01/03/2024,2", "line 2: '01/02/2024'", "date_order=dmy", [0, 29], [1, 2]),
        ("date,Q|01/02/2024,1|01/03/2024,2", "line 2: '01/02/2024'", "date_order=mdy", [0, 1], [1, 2]),
        ("day;Q|0;18,446|1;950", "line 2: '18,446'", "decimal=.", [0, 1], [18446, 950]),
        ("day;Q|0;18.446|1;950", "line 2: '18.446'", "decimal=.", [0, 1], [18.446, 950]),
        ("day;Q|0;18.446|1;950", "line 2: '18.446'", "decimal=,", [0, 1], [18446, 950]),
        ("day,NO3 (mg/L)|0,62.004", "line 1: 'NO3 (mg/L)'", "nitrate_as=NO3", [0], [14.007]),
        ("day,nitrate|0,5", "line 1: 'nitrate'", "nitrate_as=N", [0], [5]),
        ("day,Q|0,1|1,2|1,4", "line 4: Q is 4 here and 2 in line 3", "repeated=mean", [0, 1], [1, 3]),
        ("day,Q|1,2|0,1|1,4", "line 4", "repeated=first", [0, 1], [1, 2]),
        ("day,Q|1,2|0,1|1,4", "line 4", "repeated=last", [0, 1], [1, 4]),
        ("day,Q|1,2|1,4", "line 3", "repeated=keep", [1, 1], [2, 4]),
        ("time,Q|12:00,1|6:00,2", "line 3: the clock goes back to 6:00", "clock=rollover", [0.5, 1.25], [1, 2]),
        ("time,Q|12:00,1|6:00,2", "line 3", "clock=same_day", [0.25, 0.5], [2, 1]),
        ("day,COD|0,ND|1,3", "line 2: 'ND'", "below_limit=zero", [0, 1], [0, 3]),
        ("day,COD|0,>900|1,3", "line 2: '>900'", "above_limit=drop", [1], [3]),
        ("day,COD|0,-9999|1,3", "line 2: '-9999'", "missing=-9999", [1], [3]),
        ("day,COD|0,#DIV/0!|1,3", "line 2: '#DIV/0!'", "missing=#DIV/0!", [1], [3]),
        ("day,Q,pH|0,1,7", "line 1: unknown quantity 'pH'", "columns.pH=", [0], [1]),
        ("day,Q,pH|0,1,7", "line 1", "ignore_unknown=true", [0], [1]),
        ("day,Q,Flow|0,1,2", "both 'Q' and 'Flow'", "columns.#3=", [0], [1]),
        ("time (d),t (h),Q|1,48,5", "several columns", "time_column=t (h)", [2], [5]),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(read, text, place, option, times, expected):
    with pytest.raises(InputError, match=re.escape(place)) as refusal:
        read(text)
    assert (f'--read "{option}"' if re.search("[ ,#]", option) else f"--read {option}") in str(refusal.value)
    (series,) = read(text, option).series.values()
    assert (series.times, series.values) == (approx(times), approx(expected))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,SS|0,1", "may mean S_S or TSS"),
        ("day,Q (ml/d)|0,1", "millilitres"),
        ("day,Q (mg/L)|0,1", "cannot convert"),
        ("day,TKN (mg P/L)|0,1", "counts P"),
        ("day,Q (m3/d)|,L/s|0,1", "both as m3/d and as L/s"),
        ("day,COD|0,1 g/L|1,2 mg/L", "line 3: '2 mg/L'"),
        ("day,COD|0,1,5", "line 2: '5' lies beyond"),
        ("day,COD|0,1_000", "not a number"),
        ("day,COD|0,1.23.456", "not a number"),
        ("day,COD|0,1e999", "too large"),
        ("day,COD|0,5 high", "not a number"),
        ("day,Amonia|0,1", "unknown quantity 'Amonia'"),
        ("day,TKM (mg/L)|0,1", "Did you mean 'TKN'"),
        ("date,Q|2024-02-30,1", "line 2: '2024-02-30'"),
        ("date,Q|13/01/2024,1|01/14/2024,1", "line 3: '01/14/2024'"),
        ("time,Q|10:75,1", "line 2: '10:75'"),
        ("day,variable,value|0,,1", "does not name its quantity"),
        ("day,value|0,1", "no column says"),
        ('day,Q,note|0,1,"open|1,2,x', "line 2: a quotation mark"),
        ("0,1|1,2", "no header"),
        ("day,Q|0,", "no values"),
        ("day,Q", "no rows"),
        ("", "empty"),
        ("day,Q,Q sd|0,1,0", "not above zero"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


@pytest.mark.parametrize(("option", "first"), [((), 0.05), (("below_limit=zero",), 0), (("below_limit=limit",), 0.1)])
@pytest.mark.parametrize("text", ["day;NH4|0;< 0,1|1;2", "day,variable,flag,value|0,NH4,<,0.1|1,NH4,,2"])
def test_detection_limits(read, text, option, first):
    table = read(text, *option)
    assert values(table) == {"NH4": [first, 2]}
    assert table.series["NH4"].censored.tolist() == [True, False]
    assert any("detection limit" in note for note in table.notes)


def test_what_is_skipped_or_assumed_is_noted(read):
    table = read("Works A||time,Flow,Ammonia,Weather|2,10,n/a,wet|# pump off|1,20,3,dry|1,20,3,|,30,,|Mean,20,3,")
    assert values(table) == {"Q": [20, 10], "NH4": [3]}
    for phrase in ("title row", "'time' as days", "'Weather'", "# pump off", "'Mean'", "gap", "without a time",
                   "sorted", "repeated time", "'Flow' as Q, in m3/d", "'Ammonia' as nitrogen"):  # fmt: skip
        assert any(phrase in note for note in table.notes), phrase


def test_standard_deviations_follow_their_values(read):
    table = read("day,Temp (F),Temp sd,COD (g/L),sd,TKN,TKN sd (%)|0,68,1.8,1,0.1,50,10")
    assert {name: s.sigma[0] for name, s in table.series.items()} == approx({"T": 1, "COD": 100, "TKN": 5})
    mean = read("day,variable,value,sigma|0,Q,1,3|0,Q,3,4", "repeated=mean").series["Q"]
    assert (mean.values, mean.sigma) == (approx([2]), approx([2.5]))


def test_a_table_without_times_holds_repeated_samples(read):
    table = read("batch,variable,value|1,COD,40|2,COD,44|3,COD,90", "where.batch=1,2")
    assert not table.has_time
    assert (values(table), table.series["COD"].times.tolist()) == ({"COD": [40, 44]}, [0, 0])


def test_columns_and_units_can_be_named(read):
    table = read("Tag,Zulauf (m3/h),CSB|12,10,2", "columns.Tag=time", "time_unit=hours", "columns.zulauf=Q",
                 "columns.CSB=COD", "units.CSB=g/L")  # fmt: skip
    assert values(table) == {"Q": approx([240]), "COD": approx([2000])}
    assert table.series["Q"].times == approx([0.5])


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("date_ordr=dmy", "Did you mean 'date_order'"),
        ("repeated=median", "mean | first"),
        ("decimal", "key=value"),
        ("columns=Q", "columns.COLUMN=VALUE"),
        ("units.Flw=L/s", "Did you mean 'Flow'"),
        ("columns.Flw=Q", "Did you mean 'Flow'"),
        ("columns.Flow=QQ", "Did you mean 'Q'"),
        ("where.day=5", "no row where day is '5'"),
    ],
)
def test_a_wrong_option_is_refused(read, option, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read("day,Flow|0,1", option)


def test_options_from_a_dictionary_equal_those_from_text():
    given = {"decimal": "comma", "columns": {"a.b": "Q"}, "ignore_unknown": True, "missing": [-1]}
    assert TableOptions.parse(given) == TableOptions.parse(
        ["decimal=,", "columns.a.b=Q", "ignore-unknown", "missing=-1"]
    )


def test_the_benchmark_influent_equals_a_plain_reading(bsm1_data):
    path = bsm1_data / "bsm1_influent_dry.csv"
    rows = list(csv.DictReader(path.read_text().splitlines()))
    wanted = {name: "m3/d" if name == "Q" else "g/m3" for name in rows[0] if name != "time_d"}
    table = read_table(path, wanted)
    assert values(table) == {name: [float(row[name]) for row in rows] for name in wanted}
    assert table.series["Q"].times.tolist() == [float(row["time_d"]) for row in rows]
    assert table.notes == []


def test_a_plain_table_loads_no_heavy_library(tmp_path):
    path = tmp_path / "plain.csv"
    path.write_text("time_d,Q,S_NH (mg/L)\n0,1,2\n")
    script = (
        f"import sys; from eqmodel.files.tables import read_table; read_table(sys.argv[1], {INFLUENT});"
        "print({'pint', 'pandas', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).strip() == "set()"


def test_the_examples_in_the_manual(read):
    manual = (Path(__file__).parents[2] / "docs" / "reference" / "tables.md").read_text(encoding="utf-8")
    wide, long = re.findall(r"```text\n(.*?)```", manual, re.DOTALL)
    assert values(read(wide)) == {"Q": approx([18480, 9840]), "NH4": [31.5, 0.05], "COD": [420]}
    table = read(long, wanted={"effluent.NH4": "mg N/L", "tank5.TSS": "mg/L"})
    assert {name: s.sigma[0] for name, s in table.series.items()} == {"effluent.NH4": 0.1, "tank5.TSS": 150}
    assert all(f"`{option.name}" in manual for option in fields(TableOptions))
