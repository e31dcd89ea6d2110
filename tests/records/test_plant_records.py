"""Tables as plants keep them. The expected values are worked by hand from the files."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import eqmodel as eq
from eqmodel.cli import app

ROOT = Path(__file__).parents[2]
JAR = "--start jar.X_BH=2000 --start jar.X_BA=120 --start jar.S_NH=25 --start jar.S_ALK=7"
CLOCK = "calibrate mle --influent clock-align.influent.csv --data clock-align.data.csv --fit Rs"


@pytest.fixture
def run(monkeypatch):
    monkeypatch.chdir(ROOT / "tests" / "data" / "records")

    def printed(words):
        found = json.loads(CliRunner().invoke(app, [*shlex.split(words), "--json"]).stdout)
        return found | {"said": " ".join([found.get("message", ""), *(n["text"] for n in found.get("notes", []))])}

    return printed


@pytest.mark.parametrize(
    ("words", "values", "said"),
    [
        (
            "simulate bsm1 --influent operation.csv --operation operation.csv",
            {"KLa5": 90, "Qa": 50_000},
            "The log sets",
        ),
        ("simulate mle --influent do-column.csv", {"DO": 2}, "--operation"),
        ("simulate mle --influent bod-tss.csv", {"influent.BOD5": 110, "influent.TSS": 120, "influent.TKN": 30}, ""),
        ("simulate mle --influent total-n.csv", {"influent.TN": 66}, ""),
        ("simulate mle --influent diluted.csv", {"influent.TKN": 15 * 50 / 39.1}, "own ratios"),
        ("simulate mle --influent diluted.csv --read unmeasured=constant", {"influent.TKN": 50}, ""),
        ("simulate mle --influent outage.csv", {"influent.Q": 24_000 * 63.5 / 124}, "5 days"),
        ("simulate mle --influent two-files.flow.csv --influent two-files.lab.csv", {"influent.Q": 24_000}, "Merged"),
        ("simulate mle --influent dated.second.csv --influent dated.first.csv", {"influent.Q": 25_000}, ""),
        ("simulate mle --influent ymd-columns.csv", {"influent.Q": 24_000}, ""),
        ("simulate bsm1 --influent units-row.tsv", {"influent.Q": 20_000}, ""),
        ("simulate bsm1 --influent headerless.txt", {"influent.Q": 20_000}, "IWA"),
        ("simulate mle --influent prefixed-dates.csv --read date_format=D-%d/%m/%y", {"influent.Q": 23_500}, ""),
        ("simulate bsm1 --influent alkalinity.tsv", {}, "implausible"),
        ("simulate mle --influent ammonia-above-tkn.csv --read odd_samples=cap", {}, "line 3"),
        ("simulate mle --influent works-monthly-sheets.xlsx --days 2", {}, "12 sheets"),
        (CLOCK, {}, "--date"),
        (f"{CLOCK} --date '2023-04-17 12:00'", {"Rs": 15}, ""),
        ("calibrate bsm1 --data location-row.csv --fit mu_A --read 'columns.Anoxic 1=tank1'", {"mu_A": 0.5}, ""),
        (
            "calibrate mle --data sheet-location.xlsx --read sheet=influent --fit influent.analysis.TKN",
            {"influent.TKN": 60},
            "",
        ),
        ("calibrate mle --data dmr.csv --fit mu_A", {"effluent.NH4": (0.8 + 0.5 + 0.5 + 0.6) / 4}, "discharge"),
        (f"calibrate batch.toml --data batch-nitrate.csv --fit mu_A --start-time 0 {JAR}", {"mu_A": 0.532}, "seeded"),
    ],
)
def test_records_are_read_as_meant(run, words, values, said):
    found = run(words)
    assert found["status"] == "solved"
    assert {name: found["values"][name] for name in values} == pytest.approx(values, rel=3e-3)
    assert said in found["said"]


@pytest.mark.parametrize(
    ("words", "phrases"),
    [
        ("simulate mle --influent ammonia-above-tkn.csv", ["line 3", "odd_samples=drop"]),
        ("calibrate bsm1 --data location-row.csv --fit mu_A", ["columns.Anoxic 1="]),
        ("simulate mle --influent prefixed-dates.csv", ["date_format=D-%d/%m/%y"]),
        ("simulate bsm1 --influent ss-header.csv --read columns.SS=S_S", ["no temperature"]),
        ("show bare-matrix.tsv", ["found a matrix", "mu, K_NH, Y"]),
        ("simulate mle --influent diluted.csv --read composite=day", ["there are none"]),
    ],
)
def test_what_is_open_is_asked(run, words, phrases):
    found = run(words)
    assert found["status"] == "bad input"
    assert [phrase for phrase in phrases if phrase not in found["said"]] == []


def test_ammonium_falls_with_the_tkn_of_a_storm(run):
    assert run("simulate mle --influent one-bad-row.csv")["ranges"]["influent.NH4"][0] == pytest.approx(21 * 39.1 / 50)


@pytest.mark.parametrize(("read", "TKN"), [((), 50), ("unmeasured=ratios", 25)])
def test_one_column_alone_changes_its_own_load(read, TKN):
    table = pd.DataFrame({"day": [0, 1], "COD (mg/L)": [237.5, 237.5]})
    assert eq.simulate("mle", influent=table, read=read)["influent.TKN"] == pytest.approx(TKN)


@pytest.mark.slow
def test_a_sample_short_of_phosphorus_does_not_stop_the_run(run):
    found = run(f"simulate '{ROOT}/cases/data/works/works.toml' --influent low-phosphorus.csv")
    assert found["values"]["influent.TP"] == pytest.approx(5.8, rel=1e-3)
    assert "binds in its organics" in found["said"]


def test_a_storm_between_samples_invents_no_load():
    flow = pd.DataFrame({"day": [0, 1, 2, 3, 4], "Q (m3/d)": [20_000, 20_000, 60_000, 20_000, 20_000]})
    laboratory = pd.DataFrame({"day": [0, 4], "COD (mg/L)": [500, 500], "TKN (mg/L)": [50, 50]})
    tables = flow.merge(laboratory, how="left")
    as_loads, plain = (eq.simulate("mle", influent=tables, read=read) for read in ("gaps=loads", ()))
    load = np.interp([0, 1, 2, 3, 4], as_loads.times, as_loads.series["influent.Q"] * as_loads.series["influent.COD"])
    assert load == pytest.approx(np.full(5, 1e7), rel=1e-6)
    assert "gaps-as-concentrations" in [note.code for note in plain.notes]


def test_a_held_log_equals_runs_one_after_another():
    log = pd.DataFrame({"time (h)": [0, 12, 24], "DO": [2, 0.5, 0.5], "a": [5, 2, 2]})
    whole = eq.simulate("mle", operation=log, read="hold=all", start=eq.steady("mle"), tolerance=1e-7)
    first = eq.simulate("mle", days=0.5, settings={"a": 5}, start=eq.steady("mle"), tolerance=1e-7)
    second = eq.simulate("mle", days=0.5, settings={"a": 2, "DO": 0.5}, start=first, tolerance=1e-7)
    assert whole.series["effluent.NH4"][-1] == pytest.approx(second.series["effluent.NH4"][-1], rel=1e-4)


def test_a_log_drives_the_plant_under_control():
    log = pd.DataFrame({"time (d)": [0, 0.125, 0.25], "a": [5, 3, 3]})
    asked = {"minimize": "aeration_energy", "controls": ["DO"], "limits": "effluent.NH4 <= 2"}
    found = eq.control("mle", **asked, operation=log, days=0.25, interval="1 h", horizon="3 h")
    assert found["a"] == pytest.approx(3.5, rel=1e-3)


def test_a_composite_is_the_flow_weighted_mean_of_its_day():
    data = pd.DataFrame({"Date": ["2024-03-13"], "Effluent NH4-N (mg/L)": [1.0]})
    run = {"settings": {"load_swing": 0.6}, "date": "2024-03-13", "days": 1, "data": data}
    composite, grab = eq.simulate("mle", **run), eq.simulate("mle", **run, read="composite=none")
    assert composite.tables["residuals"]["model"] == pytest.approx([composite["effluent.NH4"]], rel=1e-3)
    assert grab.tables["residuals"]["model"] == pytest.approx([grab.series["effluent.NH4"][0]], rel=1e-3)


@pytest.fixture(scope="module")
def analysed():
    made = {}

    def plant(kinetics, items):
        analysis = dict.fromkeys(items, 50)
        units = {"influent": eq.Influent(flow=1000, analysis=analysis), "effluent": eq.Outlet(inlets="tank")}
        units["tank"] = eq.Tank(inlets="influent", volume=100, DO=2)
        return made.get((kinetics, items)) or made.setdefault(
            (kinetics, items), eq.Plant(kinetics=kinetics, units=units)
        )

    return plant


@pytest.mark.parametrize("kinetics", ["asm1", "asm2d", "asm3"])
@pytest.mark.parametrize(
    "items", [("BOD5", "TSS", "TKN"), ("COD", "COD_filtered", "TN"), ("cBOD5", "TSS", "VSS", "TKN")]
)
@given(strength=st.floats(0.5, 2), solids=st.floats(0.9, 1.1))
def test_what_was_measured_comes_back(analysed, kinetics, items, strength, solids):
    usual = {"BOD5": 240, "cBOD5": 205, "COD": 500, "COD_filtered": 170 * solids, "TKN": 50, "TN": 50}
    usual |= {"TSS": 240 * solids, "VSS": 195 * solids}
    given = {item: strength * usual[item] for item in items}
    settings = {f"influent.analysis.{item}": value for item, value in given.items()}
    found = eq.steady(analysed(kinetics, items), settings=settings)
    assert {item: found[f"influent.{item}"] for item in items} == pytest.approx(given, rel=1e-6)


def test_inorganic_solids_pile_up_with_the_sludge_age():
    analysis = {"COD": 475, "TKN": 50, "TSS": 260, "VSS": 200}
    plant = eq.Plant(base="mle", units={"influent": {"analysis": False}})
    plant = eq.Plant(base=plant, units={"influent": {"analysis": analysis}})
    found = eq.steady(plant)
    assert found["influent.X_ISS"] > 30
    assert found["aerobic.X_ISS"] == pytest.approx(found["influent.X_ISS"] * found["Q"] * 15 / found["V"], rel=2e-3)


def test_the_ammonium_switch_keeps_asm1_valid():
    starved = {"influent.analysis.TKN": 8, "influent.analysis.NH4": 4, "influent.analysis.COD": 900}
    start, plant = eq.steady("mle"), eq.load("mle")
    with pytest.raises(eq.SolveError, match=r"runs out .*K_NH_H"):
        eq.simulate(plant, settings=starved, start=start, days=2, date="2024-03-13")
    found = eq.simulate(plant, settings=starved | {"K_NH_H": 0.05}, start=start, days=2)
    assert found.ranges["aerobic.NH4"][0] > -1e-3


AS_SAVED = {
    "bsm2python_dryinfluent.csv": ("bsm1", [], 21_477),
    "dhi_wwtp.csv": ("mle", ["units.flow=m3/h"], 24 * 1338.94),
    "melbourne.csv": (
        "mle",
        ["ignore_unknown=true", "columns.Average Inflow=Q", "units.Average Inflow=m3/s"],
        2.589 * 86_400,
    ),
    "fuerstenwalde.txt": ("mle", ["ignore_unknown=true"], 5935),
    "uci_water-treatment.data": (
        "mle",
        ["header=time,Q,,,BOD5,COD,TSS", "date_format=D-%d/%m/%y", "missing=D-0/3/90", "missing=?"],
        41_230,
    ),
    "wwdata_201301_first_week.txt": (
        "mle",
        ["ignore_unknown=true", "date_order=dmy", "columns.Flow_total=Q", "units.Flow_total=m3/d"],
        6965.2,
    ),
}


@pytest.mark.parametrize("name", AS_SAVED)
def test_files_as_their_owners_saved_them(need, bsm1_data, name):
    """The run begins with the flow of the earliest sample."""
    path, (plant, read, flow) = bsm1_data.parent / "plants" / "as-saved" / name, AS_SAVED[name]
    need(path.is_file(), "the files of real plants are absent")
    found = eq.simulate(plant, influent=path, read=read, days=0.1)
    assert found.series["influent.Q"][0] == pytest.approx(flow, rel=1e-3)
