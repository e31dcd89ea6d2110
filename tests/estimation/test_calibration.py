import json

import first_order as exact
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import eqmodel as em
from eqmodel.cli import app

TIMES = np.array([0.05, 0.11, 0.2, 0.31, 0.33, 0.47, 0.6, 0.72, 0.9, 1.3, 1.42, 2.0])


def estimates(result):
    return result.table("estimates").set_index("name")


def table(values, times=TIMES, **more):
    return pd.DataFrame({"day": times, "tank.N": values, **more})


def noise(seed, size=TIMES.size):
    return np.random.default_rng(seed).normal(size=size)


def test_a_linear_fit_gives_students_interval():
    samples = 10 + noise(1, 6)
    row = estimates(em.calibrate(exact.STEADY, measured={"tank.N": samples}, fit="feed=0:100")).loc["feed"]
    expected = stats.t.interval(0.95, 5, 3 * samples.mean(), 3 * stats.sem(samples))
    assert (row.estimate, row["standard error"]) == pytest.approx((3 * samples.mean(), 3 * stats.sem(samples)), 1e-5)
    assert (row.low, row.high) == pytest.approx(expected, 1e-5)


def test_known_sigma_gives_the_normal_interval_at_any_confidence():
    options = {"sigma": {"N": 0.5}, "known_sigma": True, "confidence": 0.9}
    row = estimates(em.calibrate(exact.STEADY, measured={"tank.N": [9, 12]}, fit="feed=0:100", **options)).loc["feed"]
    assert (row.low, row.high) == pytest.approx(stats.norm.interval(0.9, 31.5, 1.5 / np.sqrt(2)), 1e-5)


def test_a_known_sigma_that_the_residuals_contradict_is_questioned():
    result = em.calibrate(exact.STEADY, measured={"tank.N": [8, 12]}, fit="feed", sigma={"N": 0.5}, known_sigma=True)
    assert "5.7 times as large as sigma says, so the intervals are too narrow" in result.warnings[0]


def test_a_periodic_fit_equals_curve_fit_on_the_closed_form():
    values = exact.pulsed(TIMES, k=3.0, feed=40.0) + 0.2 * noise(2)
    result = em.calibrate(exact.PULSED, data=table(values), fit=["k", "feed"])
    best, covariance = optimize.curve_fit(lambda t, k, feed: exact.pulsed(t, k, feed=feed), TIMES, values, (2, 30))
    assert [result["k"], result["feed"]] == pytest.approx(best, 1e-4)
    assert result.table("covariance").set_index("name").to_numpy() == pytest.approx(covariance, 2e-3)
    correlation = covariance[0, 1] / np.sqrt(np.prod(np.diag(covariance)))
    assert result.tables["correlations"]["correlation"] == pytest.approx([correlation], 1e-3)
    assert result.tables["residuals"]["residual"] == pytest.approx(
        values - exact.pulsed(TIMES, best[0], feed=best[1]), abs=1e-3
    )
    line, points = result.charts[0].curves
    assert points.y == pytest.approx(values)
    assert line.y == pytest.approx(exact.pulsed(np.array(line.x) / 24, best[0], feed=best[1]), abs=2e-3)


def test_the_profile_equals_a_scan_of_the_closed_form():
    values = exact.pulsed(TIMES) + 0.5 * noise(3)
    result = em.calibrate(exact.PULSED, data=table(values), fit=["k=0.01:50", "feed=1:1000"], profile="k")

    def profile(k):
        shape = exact.pulsed(TIMES, k, feed=1.0)
        return np.sum((values - shape * (shape @ values) / (shape @ shape)) ** 2)

    limit = profile(result["k"]) * (1 + stats.f.ppf(0.95, 1, 10) / 10)
    ends = [optimize.brentq(lambda k: profile(k) - limit, *span) for span in ((0.01, result["k"]), (result["k"], 50))]
    row = estimates(result).loc["k"]
    assert row["from"] == "profile"
    assert np.log(np.array([row.low, row.high]) / row.estimate) == pytest.approx(
        np.log(np.array(ends) / row.estimate), 0.02
    )
    assert "Profile likelihood of k" in [chart.title for chart in result.charts]


@settings(max_examples=8)
@given(k=st.floats(0.3, 15), on=st.floats(0.15, 0.4))
def test_exact_data_give_back_their_constants(k, on):
    plant = exact.tank("feed * fed", {"fed": em.Square(start=0, duration="on", period=0.75)})
    result = em.calibrate(plant, data=table(exact.pulsed(TIMES, k, on=on, off=0.75 - on)), fit=["k", "on=0.1:0.5"])
    assert (result["k"], result["on"]) == pytest.approx((k, on), 1e-3)


def test_steady_periodic_and_unsteady_experiments_share_a_constant_and_keep_their_own():
    gaps = exact.pulsed(TIMES, k=4.0, feed=20.0)
    gaps[[2, 7]] = np.nan
    result = em.calibrate(
        exact.STEADY,
        experiments={
            "flat": em.Experiment(measured={"tank.N": exact.steady(4.0, 2.0, 50.0)}, settings={"Q": 2}),
            "cycle": em.Experiment(plant=exact.PULSED, data=table(gaps)),
            "step": em.Experiment(
                data=table(exact.relaxing(TIMES, 25.0, k=4.0, feed=35.0)),
                start={"tank.N": 10},
                start_time=0,
                fit="tank.N",
            ),
        },
        fit="k",
        fit_each="feed",
    )
    expected = {"k": 4, "feed[flat]": 50, "feed[cycle]": 20, "feed[step]": 35, "tank.N[step]": 25}
    assert dict(estimates(result).estimate) == pytest.approx(expected, 1e-4)
    assert result.tables["agreement"]["count"] == [1, 10, 12]
    assert em.steady(result.fitted_plant("flat"))["tank.N"] == pytest.approx(exact.steady(4.0, 2.0, 50.0), 1e-4)
    assert result.fitted_plant().settings == pytest.approx(exact.STEADY.settings | {"k": 4}, 1e-4)


def test_an_unsteady_run_starts_from_the_state_before_it():
    """The start depends on k too, so the standard error is only right if its derivative is carried along."""

    def model(t, k):
        return exact.relaxing(t, exact.steady(k, feed=90.0), k)

    values = model(TIMES, 3.0) + 0.1 * noise(4)
    experiment = em.Experiment(data=table(values), before={"feed": 90}, start_time=0)
    row = estimates(em.calibrate(exact.STEADY, experiments=[experiment], fit="k")).loc["k"]
    best, covariance = optimize.curve_fit(model, TIMES, values, 2)
    assert (row.estimate, row["standard error"]) == pytest.approx((best[0], np.sqrt(covariance[0, 0])), 1e-3)


def test_a_starting_state_alone_is_fitted():
    data = table(exact.relaxing(TIMES, 25.0))
    result = em.calibrate(exact.STEADY, data=data, start={"tank.N": 5}, start_time=0, fit="tank.N")
    assert result.tables["estimates"]["estimate"] == pytest.approx([25], 1e-4)


def test_an_unsteady_run_starts_at_its_phase_of_the_periodic_state():
    later = TIMES[TIMES > 0.3]
    values = exact.pulsed(later, k=5.0)
    result = em.calibrate(exact.PULSED, data=table(values, later), fit="k", start={"tank.P": 0})
    assert result["k"] == pytest.approx(5, 1e-4)


def test_measurements_and_influent_are_matched_by_their_dates():
    first = pd.Timestamp("2024-03-13 18:00")
    influent = pd.DataFrame({"time": [first, first + pd.Timedelta(days=3)], "Q": 1.0, "N": 90.0})
    later = TIMES[TIMES > 0.3]
    values = exact.relaxing(later, exact.steady(k=1.0), k=1.0, feed=90.0)
    data = pd.DataFrame({"time": first + pd.to_timedelta(later, "D").round("s"), "tank.N": values})
    assert em.calibrate(exact.STEADY, data=data, influent=influent, fit="k")["k"] == pytest.approx(1, 1e-4)


def test_sigma_and_weight_give_the_weighted_mean():
    runs = [em.Experiment(measured={"tank.N": 8}, sigma={"N": 1}, weight=2), em.Experiment(measured={"tank.N": 12})]
    result = em.calibrate(exact.STEADY, experiments=runs, fit="feed", sigma={"tank.N": "25%"})
    assert result["feed"] / 3 == pytest.approx(np.average([8, 12], weights=[2, 1 / 9]), 1e-5)
    column = pd.DataFrame({"tank.N": [8, 12], "tank.N sd": [1, 2]})
    assert em.calibrate(exact.STEADY, data=column, fit="feed")["feed"] / 3 == pytest.approx(8.8, 1e-5)


def test_the_scatter_of_each_output_is_estimated():
    data = pd.DataFrame({"tank.N": 10 + 0.05 * noise(5, 200), "tank.P": 20 + 2 * noise(6, 200)})
    result = em.calibrate(exact.STEADY, data=data, fit="k")
    assert result.tables["agreement"]["sigma"] == pytest.approx(data.std().tolist(), 0.03)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_a_robust_loss_resists_an_outlier(loss):
    values = exact.pulsed(TIMES) + 0.05 * noise(7)
    values[4] += 15
    options = {"data": table(values), "fit": "k", "sigma": {"N": 0.05}}
    assert abs(em.calibrate(exact.PULSED, **options)["k"] - 2) > 0.5
    bend = {"huber": 1.345, "cauchy": 2.385}[loss]
    peer = optimize.least_squares(lambda k: (exact.pulsed(TIMES, k) - values) / 0.05, 2.0, loss=loss, f_scale=bend)
    row = estimates(em.calibrate(exact.PULSED, loss=loss, **options)).loc["k"]
    assert row.estimate == pytest.approx(peer.x[0], 1e-3)
    assert 1.9 < row.low < 2 < row.high < 2.1


def test_an_excluded_reading_does_not_count():
    values = exact.pulsed(TIMES)
    values[2] = 99
    experiment = em.Experiment(data=table(values, **{"tank.P": 1.0}), exclude={"N": "4.8 h"}, outputs="N")
    result = em.calibrate(exact.PULSED, experiments=experiment, fit="k", settings={"k": 5})
    assert result["k"] == pytest.approx(2, 1e-4)


def test_a_range_only_pulls_from_outside():
    for span, expected in (("5:20", 10), (":8", 9), ("14:", 12)):
        result = em.calibrate(exact.STEADY, measured={"tank.N": [10, span]}, fit="feed", sigma={"N": 1})
        assert result["feed"] / 3 == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize(
    ("options", "status", "reason"),
    [
        ({"fit": "k=3:9"}, "at its lower bound", "there or beyond"),
        ({"fit": "k=0.1:1"}, "at its upper bound", "there or beyond"),
        ({"fit": "on"}, "not determined", "no effect"),
        ({"fit": ["k", "tank.volume"]}, "not determined", "tank.volume can undo"),
        ({"fit": "k", "measured": {"tank.N": 10}}, "not determined", "give sigma"),
        (
            {"fit": "k=1:1e4", "measured": {"tank.N": [0.3, -0.2, 0.1, 0.0]}},
            "not determined",
            "only show that it is above",
        ),
    ],
)
def test_no_false_interval_is_given(options, status, reason):
    result = em.calibrate(exact.STEADY, **{"measured": {"tank.N": [9.9, 10.0, 10.2]}, **options})
    first = {heading: cells[0] for heading, cells in result.tables["estimates"].items()}
    assert (first["status"], first["standard error"], first["low"], first["high"]) == (status, None, None, None)
    assert first["name"] not in result.tables["covariance"]
    assert reason in result.warnings[0]


def test_a_determined_parameter_keeps_its_interval_beside_two_that_are_not():
    data = {"tank.N": 10 + 0.1 * noise(8, 5), "tank.P": 20 + 0.1 * noise(9, 5)}
    options = {"measured": data, "sigma": {"N": 0.1, "P": 0.1}}
    three = estimates(em.calibrate(exact.STEADY, fit=["feed", "k", "tank.volume"], **options))
    two = estimates(em.calibrate(exact.STEADY, fit=["feed", "k"], **options))
    assert list(three.status) == ["determined", "not determined", "not determined"]
    assert (three.low["feed"], three.high["feed"]) == pytest.approx((two.low["feed"], two.high["feed"]), 1e-4)


def test_several_starts_reveal_a_second_optimum():
    measured = {"tank.N * tank.P": [199.0, 200.0, 201.0]}  # k = 2 and k = 1/2 give the same product
    result = em.calibrate(exact.STEADY, measured=measured, fit="k=0.1:10", starts=5)
    assert sorted(result.tables["optima"]["k"]) == pytest.approx([0.5, 2], 1e-3)
    assert "another optimum" in result.warnings[0]


def test_a_start_in_washout_is_left_behind():
    ammonium = em.steady("alternating", settings={"mu20": 0.5})["effluent.NH4"]
    assert "washout" in em.steady("alternating", settings={"mu20": 0.12}).warnings[0]
    options = {"kind": "steady", "settings": {"mu20": 0.12}, "measured": {"effluent.NH4": ammonium}}
    assert em.calibrate("alternating", fit="mu20", **options)["mu20"] == pytest.approx(0.5, 1e-4)


def test_a_design_model_is_fitted():
    found = em.steady("mle-design", settings={"mu20": 0.52})
    result = em.calibrate("mle-design", measured={"effluent.NH4": found["effluent.NH4"]}, fit="mu20")
    assert result["mu20"] == pytest.approx(0.52, 1e-4)


def test_every_route_gives_the_same_fit(route):
    result = em.calibrate(exact.PULSED, data=table(exact.pulsed(TIMES, k=3.0)), fit="k", solver=route)
    assert result["k"] == pytest.approx(3, 1e-4)


def coverage(count, make, truth, **options):
    hits = []
    for seed in range(count):
        rows = estimates(em.calibrate(**make(seed), fit=list(truth), **options))
        hits += [rows.low[name] <= value <= rows.high[name] for name, value in truth.items()]
    return np.mean(hits)


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["squares", "huber"])
def test_intervals_cover_the_truth_about_95_times_in_100(loss):
    def make(seed):
        nitrate = exact.pulsed(TIMES, k=0.0) - exact.pulsed(TIMES)
        errors = noise(seed, (2, len(TIMES)))
        data = table(exact.pulsed(TIMES) + 0.1 * errors[0], **{"tank.P": nitrate + 0.4 * errors[1]})
        return {"plant": exact.PULSED, "data": data}

    assert 0.91 <= coverage(200, make, {"k": 2.0, "feed": 30.0}, loss=loss) <= 0.985


@pytest.mark.slow
def test_intervals_widen_for_errors_that_run_in_streaks():
    """Intervals that took these errors as independent would cover about half the time."""
    times = np.linspace(0.02, 2, 100)
    root = np.linalg.cholesky(0.8 ** np.abs(np.subtract.outer(range(100), range(100))))

    def make(seed):
        data = table(exact.relaxing(times, 20.0) + 0.2 * root @ noise(seed, 100), times)
        return {"plant": exact.STEADY, "data": data, "start": {"tank.N": 20, "tank.P": 0}, "start_time": 0}

    assert coverage(100, make, {"k": 2.0}) >= 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit": ()}, "at least one"),
        ({"fit": "kk"}, "Did you mean 'k'"),
        ({"fit": "k=3:1"}, "must be below"),
        ({"fit": "tank.N"}, "first guess in start"),
        ({"fit": "effluent.NH4"}, "not a setting"),
        ({"fit_each": "k"}, "also in fit_each"),
        ({"data": None}, "give a table"),
        ({"data": "absent.csv"}, "absent.csv"),
        ({"data": 5}, "a file or a DataFrame"),
        ({"sigma": {"N": 0}}, "above zero"),
        ({"sigma": {"OUR": 1}}, "unknown measured output 'OUR'"),
        ({"outputs": "OUR"}, "unknown measured output 'OUR'"),
        ({"known_sigma": True}, "no sigma is given for tank.N"),
        ({"loss": "hubert"}, "huber"),
        ({"confidence": 95}, "such as 0.95"),
        ({"profile": "Q"}, "unknown fitted name"),
        ({"starts": 0}, "whole number"),
        ({"kind": "daily"}, "kind"),
        ({"kind": "steady", "start": {"tank.N": 1}}, "belongs to an unsteady"),
        ({"start": {"tank.X": 1}}, "unknown state"),
        ({"start_time": 1}, "outside the run"),
        ({"measured": {"tank.N": "9:3"}}, "LOW:HIGH"),
        ({"measured": {"tank.N": float("nan")}}, "finite"),
        ({"experiments": [{"measured": {"tank.N": 1}, "wieght": 2}]}, "Did you mean 'weight'"),
        ({"experiments": [{"name": "a", "measured": {"tank.N": 1}}] * 2}, "used twice"),
        ({"experiments": {"a": {"data": table(TIMES), "exclude": {"N": 5}}}}, "experiment 'a': exclude"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(em.InputError, match=message):
        em.calibrate(exact.STEADY, **{"data": table(TIMES), "fit": "k", **options})


def test_additions_to_the_pyomo_model_are_refused_by_name():
    from pyomo.environ import Constraint

    plant = exact.tank()
    model = plant.pyomo
    model.cap = Constraint(model.t, rule=lambda m, t: m.value["effluent.NH4", t] <= 5)
    with pytest.raises(em.InputError, match="cap"):
        em.calibrate(plant, measured={"tank.N": 10}, fit="k")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exact.PULSED.save("tank.toml")
    table(exact.pulsed(TIMES, k=3.0) + 0.01 * noise(0)).to_csv("lab.csv", index=False)
    return lambda line: CliRunner().invoke(app, line.split())


def test_the_command_saves_a_plant_that_other_studies_use(cli):
    ran = cli("calibrate tank.toml --data lab.csv --fit k=1:9 --sigma N=0.01 --profile --save fitted.toml --json")
    fitted = json.loads(ran.stdout)["values"]
    assert fitted["k"] == pytest.approx(3, 1e-2)
    again = json.loads(cli("periodic fitted.toml --json").stdout)["values"]
    assert (again["k"], again["tank.N"]) == pytest.approx((fitted["k"], fitted["tank.N"]), 1e-3)


def test_saving_never_replaces_the_measurements(cli, tmp_path):
    before = (tmp_path / "lab.csv").read_text()
    assert cli("calibrate tank.toml --data lab.csv --fit k --save lab.csv").exit_code == 2
    assert (tmp_path / "lab.csv").read_text() == before


def test_a_stored_calibration_repeats(cli):
    runs = [em.Experiment(data="lab.csv", fit={"feed": (10, None)}), em.Experiment(measured={"peak(tank.N)": "4:5"})]
    result = em.calibrate("tank.toml", experiments=runs, fit={"k": None}, sigma={"N": 0.01, "peak(tank.N)": 0.1})
    result.save("out")
    assert em.load_result("out").tables == result.tables
    repeated = json.loads(cli("calibrate out/repeat.toml --save joint.toml --json").stdout)
    assert repeated["tables"]["estimates"]["estimate"] == pytest.approx(result.tables["estimates"]["estimate"])
    assert em.load("joint.toml").settings["k"] == pytest.approx(result["k"])
