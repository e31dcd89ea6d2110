import json

import first_order
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sweep_support import journal_lines, journal_points, saved_tank

import eqmodel as em
from eqmodel import deadline
from eqmodel.cli import app
from eqmodel.compiler.model import Model

TANK = first_order.STEADY
FIT = {"estimates": {"k": 2, "Q": 1, "feed": 25}, "covariance": {"k": [0.04, -0.016], "Q": [-0.016, 0.01]}}


def sweep(plant=TANK, **options):
    return em.sweep(plant, **{"workers": 1, "outputs": "effluent.NH4", **options})


def column(result, name, table="points"):
    return np.array(result.tables[table][name], dtype=float)


@given(*[st.lists(st.floats(0.1, 20), min_size=1, max_size=4, unique=True)] * 2)
def test_a_grid_holds_every_combination_in_order(rates, flows):
    found = sweep(grid={"k": rates, "Q": flows}, limits="effluent.NH4 <= 11.3")
    expected = first_order.steady(np.array(rates)[:, None], np.array(flows)).ravel()
    assert column(found, "effluent.NH4") == pytest.approx(expected, rel=1e-8)
    assert found.tables["points"]["effluent.NH4 <= 11.3"] == (expected <= 11.3).tolist()


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ("Q=1:2:3", [1, 1.5, 2]),
        ("Q=1:100:3:log", [1, 10, 100]),
        ("Q=500 L/d, 2", [0.5, 2]),
        ("Q=1 m3/h:2 m3/h:2", [24, 48]),
        ({"Q": np.arange(1, 3)}, [1, 2]),
        ({"Q": 3}, [3]),
    ],
)
def test_the_forms_of_a_grid(written, values):
    assert column(sweep(grid=written), "Q") == pytest.approx(values)


def test_a_plant_with_a_timer_is_solved_over_its_cycle():
    found = sweep(first_order.PULSED, grid="on=0.1,0.4", outputs="peak(effluent.NH4)")
    assert column(found, "peak(effluent.NH4)") == pytest.approx(first_order.peak(on=np.array([0.1, 0.4])), rel=1e-3)
    held = sweep(first_order.PULSED, grid="on=0.5", kind="steady")
    assert column(held, "effluent.NH4") == pytest.approx([5]) and "held at their means" in held.warnings[0]


def test_each_structure_is_compiled_once(monkeypatch):
    units = {
        "influent": em.Influent(flow=1, concentrations={"N": 30}),
        "line": em.TankSeries(inlets="influent", volume=1, count="n"),
        "effluent": em.Outlet(inlets="line"),
    }
    plant, built, build = em.Plant(kinetics=first_order.KINETICS, settings={"n": 1}, units=units), [], Model.__init__
    monkeypatch.setattr(Model, "__init__", lambda model, equations: built.append(build(model, equations)))
    found = sweep(plant, grid={"k": [1, 2], "n": range(1, 11)})
    count = column(found, "n")
    assert column(found, "effluent.NH4") == pytest.approx(30 / (1 + column(found, "k") / count) ** count)
    assert len(built) == 10


def test_a_setting_that_follows_a_rule_can_be_swept():
    found = sweep("mle-design", grid="a=1,3", outputs="effluent.TN")
    assert column(found, "effluent.TN").tolist() == [
        em.steady("mle-design", settings={"a": a})["effluent.TN"] for a in (1, 3)
    ]
    drawn = sweep("mle-design", uncertain="a=normal(1%)", samples=16)
    assert column(drawn, "a").mean() == pytest.approx(em.steady("mle-design")["a"], rel=2e-3)


def test_rows_do_not_depend_on_their_order_even_across_washout():
    flows = [200, 1500, 385, 900]
    forth, back = (sweep("bsm1", grid={"Qw": order}) for order in (flows, flows[::-1]))
    assert column(forth, "effluent.NH4").tolist() == column(back, "effluent.NH4").tolist()[::-1]
    cold = [em.steady(em.load("bsm1"), settings={"Qw": flow})["effluent.NH4"] for flow in flows]
    assert column(forth, "effluent.NH4") == pytest.approx(cold, rel=1e-6)
    assert "washout" in forth.tables["points"]["note"][1] and "washout" in forth.warnings[0]


def test_percentiles_and_probability_follow_the_closed_form():
    found = sweep(uncertain="k=normal(10%)", samples=512, limits=["effluent.NH4 <= 11", "effluent.NH4 >= 9.5"])
    rate = stats.norm(2, 0.2)
    for share in (5, 50, 95):
        exact = first_order.steady(rate.ppf(1 - share / 100))
        assert column(found, f"P{share}", "percentiles") == pytest.approx([exact], rel=3e-3)
    low, high = rate.cdf([30 / 11 - 1, 30 / 9.5 - 1])
    # Independent draws would miss by about 2.
    assert column(found, "probability", "probabilities") == pytest.approx(
        100 * np.r_[1 - low, high, high - low], abs=0.4
    )
    chances = found.table("probabilities").iloc[-1]
    interval = stats.binomtest(int(chances["met"]), 512).proportion_ci(method="wilson")
    assert [chances["low"], chances["high"]] == pytest.approx(100 * np.array(interval))
    assert found["probability"] == chances["probability"]
    assert column(found, "rank correlation with effluent.NH4", "influences") == pytest.approx([-1])


@pytest.mark.parametrize(
    ("written", "mean", "deviation"),
    [
        ("1:4", 2.5, 3 / 12**0.5),
        ([1, 4], 2.5, 3 / 12**0.5),
        ("triangular(1, 1, 4)", 2, 0.5**0.5),
        ("loguniform(1, 4)", 3 / np.log(4), (7.5 / np.log(4) - 9 / np.log(4) ** 2) ** 0.5),
        ("lognormal(3, 30%)", 3, 0.9),
        ("Normal(2000 L/d, 100 L/d)", 2, 0.1),
        ("normal(0.1)", 1, 0.1),
    ],
)
def test_distributions_have_their_moments(written, mean, deviation):
    drawn = column(sweep(uncertain={"Q": written}), "Q")
    assert drawn.mean() == pytest.approx(mean, rel=3e-3) and drawn.std() == pytest.approx(deviation, rel=0.03)


def test_a_deviation_in_fahrenheit_is_a_difference_and_impossible_values_are_cut_off():
    found = sweep("mle-design", uncertain=["T=normal(59 F, 1.8 F)", "ISS=normal(1, 1)"], samples=128)
    assert [column(found, "T").mean(), column(found, "T").std()] == pytest.approx([15, 1], abs=0.04)
    assert column(found, "ISS").mean() == pytest.approx(stats.truncnorm(-1, np.inf, 1).mean(), rel=0.01)
    assert any(warning.startswith("15.9% of normal(1, 1)") for warning in found.warnings)


def test_a_seed_fixes_the_samples_and_each_grid_point_gets_the_same():
    first, again, other = (sweep(grid="Q=1,2", uncertain="k=1:3", samples=64, seed=seed) for seed in (1, 1, 2))
    assert first.tables == again.tables and first.tables != other.tables
    assert column(first, "k")[:64].tolist() == column(first, "k")[64:].tolist()
    assert column(first, "P50", "percentiles") == pytest.approx([10, 15], rel=0.01)


def test_draws_from_a_covariance_keep_it():
    found = sweep(calibration=FIT, samples=512)
    rate, flow = column(found, "k"), column(found, "Q")
    assert np.cov(rate, flow) == pytest.approx(np.array(list(FIT["covariance"].values())), rel=0.02)
    assert column(found, "effluent.NH4") == pytest.approx(first_order.steady(rate, flow, 25))
    assert "held at the estimate" in found.warnings[0] and found.warnings[0].endswith("feed")
    fixed = sweep(calibration=FIT, settings={"k": 3}, samples=8)
    assert column(fixed, "effluent.NH4") == pytest.approx(first_order.steady(3, column(fixed, "Q"), 25))


def test_estimates_of_one_experiment_can_be_chosen():
    fit = {"estimates": {"k[a]": 1, "k[b]": 4}, "covariance": {"k[a]": [0.01, 0], "k[b]": [0, 0.09]}}
    rate = column(sweep(calibration=fit, experiment="b", samples=128), "k")
    assert [rate.mean(), rate.std()] == pytest.approx([4, 0.3], rel=0.03)
    with pytest.raises(em.InputError, match="name one as 'experiment'"):
        sweep(calibration=fit)


def test_a_stored_calibration_gives_back_the_error_of_its_measurement(tmp_path):
    fit = em.calibrate(TANK, fit="k", measured={"effluent.NH4": 8}, sigma={"effluent.NH4": 0.1}, known_sigma=True)
    fit.save(tmp_path / "fit")
    saved_tank(tmp_path)
    study = 'format = "eqmodel-study"\nversion = 1\nstudy = "sweep"\nplant = "tank.toml"\ncalibration = "fit"\n'
    (tmp_path / "study.toml").write_text(study + 'journal = "rows"\nworkers = 1\n')
    found = em.run(tmp_path / "study.toml")
    assert column(found, "P50", "percentiles")[0] == pytest.approx(8, rel=1e-3)
    assert column(found, "standard deviation", "percentiles")[0] == pytest.approx(0.1, rel=0.03)
    assert len(journal_lines(tmp_path / "rows")) == 256
    assert sweep(calibration=fit).tables["points"]["k"] == found.tables["points"]["k"]
    found.save(tmp_path / "out")
    assert em.run(tmp_path / "out" / "repeat.toml").tables == found.tables


def test_a_point_that_fails_is_a_row_and_counts_against_the_probability():
    found = sweep(uncertain="Q=-1:3", samples=16, limits="effluent.NH4 <= 30")
    points = found.table("points")
    failed = points[points["Q"] < 0]
    assert len(failed) == 4 and set(failed["status"]) == {"bad input"} and failed["effluent.NH4"].isna().all()
    assert all("flow" in note for note in failed["note"])
    chances = found.table("probabilities").iloc[0]
    assert (chances["probability"], chances["broken"], chances["failed"], chances["high"]) == (75, 0, 4, 100)
    assert found.tables["percentiles"]["samples"] == [12] and found.warnings[0].startswith("4 of 16 points failed")


def test_a_sweep_with_no_solved_point_is_not_solved(tmp_path):
    with pytest.raises(em.SolveError, match="none of the 2 points") as raised:
        sweep(grid="k=1,2", point_time_limit=1e-9, journal=tmp_path)
    assert raised.value.status == "time limit"
    assert sweep(grid="k=1,2", journal=tmp_path).solver["resumed"] == 0


def test_progress_is_told_and_a_stopped_run_keeps_its_rows(tmp_path):
    shares = []

    def listen(task, share):
        shares.append(share)
        if share >= 0.5:
            raise KeyboardInterrupt

    with deadline.listening(listen), pytest.raises(KeyboardInterrupt):
        sweep(grid="k=1:4:4", journal=tmp_path)
    assert shares == [0.25, 0.5] and journal_points(tmp_path) == [(1,), (2,)]


@given(st.data())
def test_a_journal_cut_anywhere_resumes_with_just_the_missing_points(tmp_path_factory, data):
    folder = tmp_path_factory.mktemp("journal")
    options = {"grid": "Q=-1:3:5", "limits": "effluent.NH4 <= 12", "journal": folder}
    whole = sweep(**options)
    (path,) = folder.iterdir()
    text = path.read_bytes()
    cut = data.draw(st.integers(text.index(b"\n"), len(text)))
    path.write_bytes(text[:cut])
    again, kept = sweep(**options), text[: cut + 1].count(b"\n") - 1
    assert again.tables == whole.tables and again.solver["resumed"] == kept
    assert [path.read_bytes().count(line) for line in text.splitlines()] == [1] * 6


def test_a_journal_serves_a_longer_run_and_no_other_sweep(tmp_path):
    options = {"uncertain": "k=1:3", "journal": tmp_path}
    sweep(samples=8, **options)
    assert sweep(samples=20, **options).solver["resumed"] == 8
    others = [{"settings": {"Q": 2}}, {"plant": TANK.with_settings({"feed": 9})}, {"outputs": "effluent.NOx"}]
    assert [sweep(samples=8, **options, **other).solver["resumed"] for other in others] == [0, 0, 0]


def test_a_journal_of_a_later_version_is_left_alone(tmp_path):
    sweep(grid="k=1,2", journal=tmp_path)
    (path,) = tmp_path.iterdir()
    path.write_text(later := path.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(em.InputError, match="newer"):
        sweep(grid="k=1,2,3", journal=tmp_path)
    assert path.read_text() == later


@pytest.mark.parametrize(
    "extra", ["--grid Q=1,2", "--uncertain Q=1:2 --samples 4", "--grid Q=1,2 --uncertain feed=9:30"]
)
def test_the_command_writes_a_report_and_its_study_file_resumes(tmp_path, extra):
    out, grid = tmp_path / "out", ["--grid", "k=1:3:3"] * ("--grid" in extra)
    extra += " --samples 4" * ("feed" in extra)
    arguments = ["sweep", saved_tank(tmp_path), *grid, *extra.split(), "--limit", "effluent.NH4<=12", "--out", str(out)]
    first = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    assert len((out / "points.csv").read_text().splitlines()) == first["solver"]["points"] + 1
    again = json.loads(CliRunner().invoke(app, ["run", str(out / "repeat.toml"), "--out", str(out), "--json"]).stdout)
    assert again["tables"] == first["tables"] and again["solver"]["resumed"] == first["solver"]["points"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "nothing to sweep"),
        ({"grid": "kk=1,2"}, "Did you mean 'k'"),
        ({"grid": "effluent.NH4=1,2"}, "is an output"),
        ({"grid": "k=1:2"}, "LOW:HIGH:COUNT"),
        ({"grid": "k=0:2:5:log"}, "above zero"),
        ({"grid": "Q=10,000"}, "thousands"),
        ({"grid": {"k": []}}, "expected a list"),
        ({"grid": {"k": [1, float("nan")]}}, "finite"),
        ({"grid": ["k=1:2:2000", "Q=1:2:2000"]}, "4,000,000 points"),
        ({"grid": "k=1,2", "uncertain": "k=1:2"}, "both"),
        ({"grid": "k=1,2", "samples": 5}, "nothing is uncertain"),
        ({"grid": "Q=-2,-1"}, "none of the 2 points"),
        ({"grid": "k=1,2", "cluster": object()}, "not both"),
        ({"uncertain": "k=norml(1, 2)"}, "Did you mean 'normal'"),
        ({"uncertain": "k=normal(1, 0)"}, "above zero"),
        ({"uncertain": "k=triangular(1, 2)"}, "LOW, MODE, HIGH"),
        ({"uncertain": "k=3:1"}, "must rise"),
        ({"uncertain": "k=normal(1 m, 1)"}, "cannot convert"),
        ({"uncertain": "k=1:2", "percentiles": [101]}, "0 to 100"),
        ({"calibration": FIT | {"covariance": {"k": [1, 2], "Q": [2, 1]}}}, "semidefinite"),
        ({"calibration": em.Result("steady", "tank", {}, {})}, "no estimates"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(em.InputError, match=words):
        sweep(**options)


@pytest.mark.parametrize(("key", "stale"), [("outputs", {"effluent.NH4": 3.0}), ("status", "bad input"), ("note", "x")])
def test_a_journal_whose_answers_have_changed_is_set_aside(tmp_path, key, stale):
    options = {"grid": "k=1:5:5", "outputs": "effluent.NH4", "journal": tmp_path}
    whole = sweep(**options)
    (path,) = tmp_path.iterdir()
    *lines, last = path.read_text().splitlines()
    path.write_text(old := "\n".join([*lines, json.dumps(json.loads(last) | {key: stale}), ""]))
    again = sweep(**options)
    assert again.tables == whole.tables and again.solver["resumed"] == 0
    assert [note.code for note in again.notes] == ["journal-outdated"]
    assert path.with_suffix(".jsonl.old1").read_text() == old
    assert sweep(**options).solver["resumed"] == 5
