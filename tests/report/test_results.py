"""Results as text, tables, plots and files."""

import csv
import errno
import json
import math
import os
import shutil
import signal
import tomllib
from dataclasses import fields, replace
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eqmodel
from eqmodel import InputError, Result, deadline, load_result
from eqmodel.files import atomic
from eqmodel.record import Chart, Curve, LimitOutcome
from eqmodel.report import charts, diagram, progress, provenance, sheets, stored
from eqmodel.report.wording import standing, text
from eqmodel.results.release_1 import recovered_topology

matplotlib.use("agg")
FORMATS = Path(__file__).parents[1] / "data" / "formats"


@pytest.fixture(scope="module")
def run():
    return eqmodel.run(FORMATS / "study-v1.toml")


@pytest.fixture(scope="module")
def saved(run, tmp_path_factory):
    run.save(folder := tmp_path_factory.mktemp("out"))
    return folder


def small(**more):
    return Result("sweep", "works", {"x": 1.5}, {"x": "m3/d"}, **more)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def strict(json_text):
    return json.loads(json_text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_summary_is_short_and_has_the_answer(run):
    lines = str(run).split("\n")
    assert len(lines) < 30
    assert max(map(len, lines)) <= 120
    row = next(line.split() for line in lines if line.startswith("  effluent.TN "))
    assert float(row[1]) == pytest.approx(run["effluent.TN"], rel=1e-3)
    assert any("peak(effluent.NH4) <= 10" in line and "met" in line for line in lines)


def test_summary_says_what_it_cut_from_a_table():
    table = {f"column_number_{n}": list(range(100)) for n in range(20)}
    printed = str(small(tables={"runs": table}, remarks=["bell\a \x1b[2J"]))
    assert "88 more rows and 14 more columns" in printed
    assert "\x1b" not in printed


@pytest.mark.parametrize(
    ("value", "printed"),
    [(42136.4, "42136"), (1.23456, "1.235"), (-0.0, "0"), (math.nan, ""), (np.int64(7), "7"), (True, "yes")],
)
def test_numbers(value, printed):
    assert text(value) == printed


@pytest.mark.parametrize(
    ("relation", "value", "active", "word"),
    [("<=", 1, False, "met"), ("<=", 3, False, "broken"), (">=", 1, False, "broken"), ("<=", 2, True, "binding")],
)
def test_standing_of_a_limit(relation, value, active, word):
    assert standing(LimitOutcome("", relation, value, 2, active, 0)) == word


def test_pandas_tables(run):
    assert run.table().loc["a", "value"] == 3
    series = run.table("series")
    assert series.index.tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert series["influent.Q"].tolist() == pytest.approx([15000, 18000, 21000, 18000, 15000])
    assert series.attrs["units"]["influent.Q"] == "m3/d"
    assert run.table("balances").groupby("quantity")["inflow (kg/d)"].sum().abs().max() < 1
    with pytest.raises(InputError, match="Did you mean 'limits'"):
        run.table("limit")


def test_plots_hold_the_data(run):
    course, profile = run.plot("NH4", "influent.Q").axes[::-1]
    assert course.lines[0].get_ydata() == pytest.approx(run.series["influent.Q"])
    assert [label.get_text() for label in profile.get_xticklabels()] == ["anoxic", "aerobic1", "aerobic2"]
    assert profile.patches[0].get_height() == run["anoxic.NH4"]
    assert list(run.plot().axes[0].lines[-1].get_ydata()) == [10, 10]
    with pytest.raises(InputError, match=r"Did you mean 'effluent\.NH4'"):
        run.plot("efluent.NH4")


def test_thinning_keeps_the_extremes():
    values = np.zeros(525_601)
    values[[123_457, 400_001]] = 9, -9
    kept = charts.thinned(values)
    assert len(kept) < 3100
    assert {0, 123_457, 400_001, 525_600} <= set(kept.tolist())


def test_notebook_display_escapes_text():
    page = small(tables={"runs": {"name": ["<b>&"]}})._repr_html_()
    assert "&lt;b&gt;&amp;" in page


def test_json_loads_again_equal(run, saved):
    strict((saved / "result.json").read_text())
    loaded = load_result(saved)
    for name in {each.name for each in fields(Result)} - {"times", "series", "provenance"}:
        assert getattr(loaded, name) == getattr(run, name), name
    pd.testing.assert_frame_equal(loaded.table("series"), run.table("series"), check_exact=True)
    assert loaded.provenance["versions"]["eqmodel"] == eqmodel.__version__


def test_numbers_that_are_not_finite_are_null(tmp_path):
    chart = Chart("$x$", "x", "y", [Curve("_a", [0, 1], [math.nan, 2]), Curve("b", ["p"], [1], "bars")])
    result = small(tables={"runs": {"y": [math.inf, None, np.float64(2)]}}, charts=[chart])
    replace(result, values={"x": math.nan}).save(tmp_path)
    assert strict((tmp_path / "result.json").read_text())["values"] == {"x": None}
    loaded = load_result(tmp_path)
    assert math.isnan(loaded["x"])
    assert math.isnan(loaded.charts[0].curves[0].y[0])
    assert loaded.tables == {"runs": {"y": [None, None, 2]}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "newer than this eqmodel"),
        ({"format": "eqmodel-plant"}, "its format is"),
        ({"values": {"x": "many"}}, "values, x: expected a number"),
        ({"units": None}, "'units' is missing"),
        ({"times": [0, 1], "series": {"x": [1]}}, "one number for each time"),
        ({"tables": {"t": {"a": [1], "b": []}}}, "differ in length"),
    ],
)
def test_damaged_results_are_refused(tmp_path, change, message):
    (tmp_path / "result.json").write_text(json.dumps(stored.contents(small()) | change))
    with pytest.raises(InputError, match=message):
        load_result(tmp_path)


def test_version_1_of_each_format_still_opens(run):
    old = load_result(FORMATS / "result-v1.json")
    assert old.limits[0].bound == 10
    assert old.series["influent.Q"].max() == 21000
    assert "<svg" in stored_report(old)
    for name in ("effluent.NH4", "effluent.TN", "N_load"):
        assert run[name] == pytest.approx(old[name], rel=1e-2)
    assert run["Q"] == pytest.approx(4.5 * 3785.411784)
    assert (run["T"], run["mu_A"], run["aerobic.DO_setpoint"]) == pytest.approx((15, 0.6, 1.5))


def stored_report(result):
    from eqmodel.report.page import report

    return report(replace(result, times=None), None)


def test_csv_has_units_and_full_precision(run, saved):
    series = pd.read_csv(saved / "series.csv", index_col="time (d)")
    assert series["effluent.TN (mg N/L)"].tolist() == pytest.approx(run.series["effluent.TN"], rel=1e-11)
    assert pd.read_csv(saved / "values.csv", index_col="name").loc["anoxic.volume", "value"] == 2500


@given(st.text("=+-@;,\t\r\n\" a1'", min_size=1, max_size=8))
def test_text_is_never_a_formula(words):
    written = "".join(sheets.csv_files(small(tables={"t": {words: [words, words], "n": [1, 2]}}))["t"])
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(written.splitlines(), delimiter=delimiter) for cell in row]
        assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)


def test_negative_numbers_stay_numbers():
    assert "".join(sheets.csv_files(small(tables={"t": {"x": [-1.5, None]}}))["t"]) == "x (m3/d)\n-1.5\n\n"


def test_the_written_study_repeats_the_run_after_a_move(tmp_path):
    shutil.copytree(FORMATS, tmp_path / "a")
    first = eqmodel.run(tmp_path / "a" / "study-v1.toml")
    replace(first, times=None).save(tmp_path / "a" / "out")
    (tmp_path / "a" / "plant-v1.toml").unlink()
    (tmp_path / "a").rename(tmp_path / "b")
    assert eqmodel.run(tmp_path / "b" / "out" / "repeat.toml").values == pytest.approx(first.values, rel=1e-9)


def test_names_without_options_stay_in_the_written_study():
    inputs = {"study": "optimize", "vary": {"a": None, "b": [None, 2]}, "schedule": {"KLa5": None}}
    written = tomllib.loads(provenance.study_text(small(inputs=inputs)))
    assert (written["vary"], written["schedule"]) == ({"a": [], "b": ["", 2]}, {"KLa5": {}})


def test_data_from_python_are_said_to_be_missing(tmp_path):
    table = pd.DataFrame({"time (d)": [0, 0.1], "Q": [15000, 16000]})
    result = eqmodel.simulate(FORMATS / "plant-v1.toml", influent=table)
    assert result.provenance["not_recorded"] == ["data that were given in Python"]


def test_a_new_result_replaces_the_old_and_nothing_else(tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    small(tables={"runs": {"x": [1]}, "../old": {"x": [1]}}).save(tmp_path)
    always = {"runs.csv", "values.csv", "report.html", "result.json", "tables.xlsx"}
    assert set(contents(tmp_path)) == always | {"runs-2.csv", "old.csv"}
    small().save(tmp_path)
    assert set(contents(tmp_path)) == always
    assert (tmp_path / "runs.csv").read_text() == "mine"


@pytest.mark.parametrize("failing", [1, 2, 3])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failed_save_leaves_the_earlier_result(tmp_path, monkeypatch, failing, error):
    small().save(tmp_path)
    before, calls = contents(tmp_path), []

    def fsync(_):
        calls.append(1)
        if len(calls) == failing:
            raise error

    monkeypatch.setattr(atomic.os, "fsync", fsync)
    with pytest.raises((KeyboardInterrupt, InputError)):
        replace(small(), values={"x": 2.0}).save(tmp_path)
    assert contents(tmp_path) == before


def test_ctrl_c_waits_until_all_files_are_in_place(tmp_path, monkeypatch):
    def interrupted(draft, path):
        signal.raise_signal(signal.SIGINT)
        os.replace(draft, path)

    monkeypatch.setattr(Path, "replace", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            atomic.write_together({tmp_path / "a": "1", tmp_path / "b": "2"})
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert contents(tmp_path) == {"a": b"1", "b": b"2"}


def test_progress_is_silent_at_first_and_keeps_the_outer_share(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monkeypatch.setattr("multiprocessing.parent_process", lambda: None)
    with progress.progress(also_logged=True):
        for now[0], step in ((1, ("sweeping", 0.25)), (6, ("collocating", None)), (7, ("sweeping", 0.5))):
            deadline.checkpoint(*step)
    assert capsys.readouterr() == ("", "sweeping: 25%, 6 s\n")


@st.composite
def layouts(draw):
    """A chain of tanks with any recycles, bypasses, side tanks and doses."""
    count = draw(st.integers(1, 6))
    units = {"influent": {"type": "influent"}}
    for n in range(count):
        units[f"t{n}"] = {"type": "tank", "inlets": [list(units)[-1]]}
    units["effluent"] = {"type": "outlet", "inlets": [f"t{count - 1}"]}
    for n in range(draw(st.integers(0, 8))):
        tanks = [name for name, unit in units.items() if unit["type"] == "tank"]
        stream, target = f"{draw(st.sampled_from(tanks))}.p{n}", draw(st.sampled_from(tanks))
        kind = draw(st.sampled_from(["pipe", "tank", "dose", "outlet"]))
        if kind != "pipe":
            units[f"u{n}"] = {"type": kind} | ({} if kind == "dose" else {"inlets": [stream]})
        if kind != "outlet":
            units[target]["inlets"].append(stream if kind == "pipe" else f"u{n}")
    return units


@given(layouts())
def test_every_stream_is_drawn_between_its_units_and_through_none(units):
    result = small(inputs={"plant": {"units": units}})
    result.topology = recovered_topology(result)
    drawn = diagram.diagram(result)
    boxes = {box.name: box for box in drawn.boxes}
    assert len({(box.x, box.y) for box in drawn.boxes}) == len(units)
    targets = {stream: name for name, unit in units.items() for stream in unit.get("inlets", ())}
    assert sorted(pipe.name for pipe in drawn.pipes) == sorted(targets)

    def within(box, x, y, margin):
        return -margin < x - box.x < diagram.WIDTH + margin and -margin < y - box.y < diagram.HEIGHT + margin

    for pipe in drawn.pipes:
        assert within(boxes[pipe.name.partition(".")[0]], *pipe.points[0], 0.1)
        assert within(boxes[targets[pipe.name]], *pipe.points[-1], 0.1)
        for start, end in zip(pipe.points, pipe.points[1:], strict=False):
            for x, y in np.linspace(start, end, 30):
                assert 0 <= x <= drawn.width
                assert 0 <= y <= drawn.height
                assert not any(within(box, x, y, -0.1) for box in drawn.boxes)
