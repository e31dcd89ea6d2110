"""The UCT plants and their fits, against the thesis and an independent calculation of the same equations."""

import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

import eqmodel as em
from eqmodel.files.tables import read_table

CASES = Path(__file__).parents[2] / "cases"
SINGLE = runpy.run_path(str(CASES / "uct_single_fits.py"))
EXPERIMENTS, PLANT = SINGLE["EXPERIMENTS"], em.load("alternating-thesis")


def cycle(name, plant=PLANT, **changes):
    return em.periodic(plant, settings=EXPERIMENTS[name].get("settings", {}) | changes)


def at(result, name, hour):
    if name not in result.series:
        return result[name]
    return np.interp(hour / 24, result.times, result.series[name])


@pytest.mark.parametrize(
    ("name", "published", "gap", "calculated", "share"),
    [
        ("Sbp", 6.264, 0.03, 6.312, 0.005),
        ("Xs", 73.34, 0.03, 72.54, 0.01),
        ("Xa", 1221.0, 0.03, 1204.6, 0.005),
        ("Xe", 776.25, 0.03, 758.8, 0.005),
        ("Xi", 1348.9, 0.03, 0.09 * 489 * 15 / 0.5, 0.001),
        ("Xn", 63.08, 0.12, 57.11, 0.01),
    ],
)
def test_est21_at_14_h(name, published, gap, calculated, share):
    value = at(cycle("EST21"), f"reactor.{name}", 14)
    assert value == pytest.approx(calculated, share)
    assert value == pytest.approx(published, gap)


def test_the_end_of_the_unaerated_period():
    est21, est11 = cycle("EST21"), cycle("EST11")
    found = [at(result, f"reactor.{name}", 20) for result in (est21, est11) for name in ("Na", "Nn")]
    assert found == pytest.approx([9.07, 8.73, 9.78, 20.82], abs=0.2)
    assert at(est11, "reactor.Alk", 20) == pytest.approx(255.0, abs=2)
    assert est21["fns"] == pytest.approx(0.0549, abs=5e-5)


def test_est32_heterotrophs():
    result = cycle("EST32")
    low, high = result.ranges["reactor.Xa"]
    assert [low, result["reactor.Xa"], high] == pytest.approx([1249, 1272, 1297], 0.005)
    assert [low, result["reactor.Xa"], high] == pytest.approx([1262, 1285, 1310], 0.02)


@pytest.mark.parametrize(
    ("Kmp20", "published", "calculated"),
    [
        (2.2, (436, 0.89), (445, 0.886)),
        (2.3, (370, 0.87), (376, 0.867)),
        (2.5, (298, 0.84), (301, 0.837)),
        (2.7, (254, 0.82), (257, 0.813)),
        (3.0, (208, 0.79), (210, 0.778)),
    ],
)
def test_peak_stored_substrate(Kmp20, published, calculated):
    series = cycle("EST32", Kmp20=Kmp20).series
    stored, active = (series[name][series["reactor.Xs"].argmax()] for name in ("reactor.Xs", "reactor.Xa"))
    saturation = 1.54 * stored / (1.54 * stored + 0.04 * 1.1**6 * active)
    assert stored == pytest.approx(calculated[0], 0.015)
    assert stored == pytest.approx(published[0], 0.04)
    assert saturation == pytest.approx(calculated[1], abs=0.005)
    assert saturation == pytest.approx(published[1], abs=0.02)


RMSE = {
    "EST11": [1.40, 1.44, 2.66, 9.1, 5.4],
    "EST12": [2.41, 1.12, 1.67, 6.7, 4.7],
    "EST21": [3.08, 2.12, 1.63, 31.7, 6.7],
    "EST21u": [1.63, 2.58, 1.60, 14.6, 6.7],
    "EST31": [3.35, 1.50, 1.72, 18.6, 6.8],
    "EST32": [2.44, 1.31, 2.14, 21.8, 7.6],
}


def misses(name):
    """By `simulate`, so that the calibrator has no part in it."""
    given = EXPERIMENTS[name]
    options = {key: given[key] for key in ("settings", "start", "start_time") if key in given}
    run = em.simulate(PLANT, days=1.5, step="1 min", **options)
    wanted = {name: unit for name, unit in run.units.items() if run.kinds[name] == "output"}
    table, found = read_table(given["data"], wanted).series, []
    omitted = [float(time.split()[0]) / 24 for time in given.get("exclude", {}).get("OUR", ())]
    for key in ("NOx", "NH4", "TKN", "Alk", "OUR"):
        series = table[f"reactor.{key}"]
        model = np.interp(series.times, run.times, run.series[f"reactor.{key}".replace("TKN", "TKN_filtered")])
        kept = [key != "OUR" or not np.isclose(time, omitted).any() for time in series.times]
        found.append((model - series.values)[kept])
    return found


@pytest.mark.parametrize(("name", "squared_sum"), list(zip(RMSE, (145, 144, 393, 226, 278, 284), strict=True)))
def test_the_published_constants_miss_the_measurements_as_calculated(name, squared_sum):
    found = misses(name)
    assert [np.sqrt(np.mean(miss**2)) for miss in found] == pytest.approx(RMSE[name], 0.1)
    total = sum(np.sum((miss / sigma) ** 2) for miss, sigma in zip(found, (1, 1, 1, 10, 3), strict=True))
    assert total == pytest.approx(squared_sum, 0.02)


def test_the_conservative_form_differs_little_and_creates_nothing():
    thesis, closed = cycle("EST21"), cycle("EST21", "alternating")
    assert closed["reactor.VSS"] == pytest.approx(thesis["reactor.VSS"], 0.01)
    assert 0.1 < abs(closed["reactor.Nn"] - thesis["reactor.Nn"]) < 0.5
    assert closed["reactor.OUR"] / thesis["reactor.OUR"] == pytest.approx(0.98, abs=0.01)
    created = "created by rows that do not conserve it"
    assert created in thesis.balances["N"].terms
    assert created not in closed.balances["N"].terms


def test_several_unaerated_periods_shorten_the_cycle():
    options = {"air_off_count": 3, "air_off_duration": 1, "air_off_start": 2}
    result = em.periodic("alternating", settings=options)
    assert (result.times[-1], result["aerated"]) == pytest.approx((1 / 3, 21 / 24))
    fed = em.periodic("alternating", settings=options | {"feed_duration": 12, "mu20": 0.5})
    assert [round(at(fed, "aerated", hour)) for hour in (2.5, 6, 10.5, 14, 18.5)] == [0, 1, 0, 1, 0]


def test_predenit_gets_the_thesis_pulse_and_holds_its_sludge_age():
    result = em.periodic("predenit")
    assert result.ranges["influent.TKN"] == pytest.approx((55.4, 153.1))
    assert 17.2 * (result["influent.TKN"] - 55.4) == pytest.approx(280, abs=0.5)
    assert [1000 * result[f"{tank}.volume"] for tank in ("AN", "A1", "A2")] == pytest.approx([4.67, 2.5, 4.5], 1e-4)
    assert (result["AN.OUR"], result["sludge_age"]) == pytest.approx((0, 15), 0.01)


def test_predenit_runs_on_from_its_cycle_with_measured_states():
    periodic = em.periodic("predenit-thesis")
    run = em.simulate("predenit-thesis", days=1, start_time="14 h", start={"AN.Nn": 22.7})
    assert run.series["AN.Nn"][0] == 22.7
    assert run.series["A2.Xn"][0] == pytest.approx(at(periodic, "A2.Xn", 14), 1e-3)


@pytest.mark.parametrize(
    ("name", "mu20", "alone", "eta", "squared_sum", "Kmp20"),
    [
        pytest.param("EST11", 0.39, 0.39, 0.39, 71, "not determined", marks=pytest.mark.slow),
        pytest.param("EST12", 0.39, 0.39, 0.32, 50, "not determined", marks=pytest.mark.slow),
        pytest.param("EST21", 0.47, 0.42, 0.49, 235, "not determined", marks=pytest.mark.slow),
        ("EST21u", 0.50, 0.43, 0.53, 71, "determined"),
        pytest.param("EST31", 0.56, 0.53, 0.71, 129, "at its lower bound", marks=pytest.mark.slow),
        ("EST32", 0.57, 0.54, 0.58, 121, "at its lower bound"),
    ],
)
@pytest.mark.slow
def test_the_fits_reach_the_independent_calculation(name, mu20, alone, eta, squared_sum, Kmp20):
    result = SINGLE["fitted"](name)
    assert result["mu20"] == pytest.approx(mu20, abs=0.02)
    assert result["eta"] == pytest.approx(eta, abs=0.05)
    assert result["squared_sum"] <= 1.02 * squared_sum
    assert result.tables["estimates"]["status"][:2] == ["determined", Kmp20]
    assert SINGLE["fitted"](name, "mu20")["mu20"] == pytest.approx(alone, abs=0.02)


@pytest.mark.slow
def test_the_joint_fit_lies_between_the_single_fits_and_the_published_constants():
    result = em.run(CASES / "uct_joint_fit.toml")
    assert 71 + 50 + 235 + 129 + 121 < result["squared_sum"] < 145 + 144 + 393 + 278 + 284
    for name, mu20 in {"EST11": 0.39, "EST12": 0.39, "EST21": 0.47, "EST31": 0.56, "EST32": 0.57}.items():
        assert result[f"mu20[{name}]"] == pytest.approx(mu20, abs=0.02)


@pytest.mark.slow
def test_oxygen_transfer_alone_leaves_two_ditch_runs_unexplained():
    study = tomllib.loads((CASES / "ditch_oxygen_fit.toml").read_text())
    result = em.calibrate("ditch", experiments=study["experiments"], sigma=study["sigma"], fit=["phi", "ks"])
    assert "TN_removal in run1" in result.warnings[-1]
    assert "TN_removal in run6" in result.warnings[-1]
    again = em.periodic(result.fitted_plant("run1"))["TN_removal"]
    assert result.tables["residuals"]["model"][0] == pytest.approx(again, abs=0.1)


def test_a_cycle_just_past_washout():
    settings = {"T": 19, "Rs": 4.225, "Q": 15.992, "Alk": 120.51, "air_off_duration": 1.493}
    result = em.periodic("alternating", settings=settings)
    assert result["reactor.Xn"] == pytest.approx(0, abs=1e-3)
    assert any("washout" in warning for warning in result.warnings)


@pytest.mark.slow
def test_a_cycle_that_ipopt_calls_a_feasible_point_is_solved():
    settings = {"T": 27.832181041107905, "Rs": 23.11876796775932, "a": 4.625422760655725, "s": 0.7141714085828406}
    settings |= {"Q": 29.374225081866495, "Alk": 780, "air_off_duration": 5.047780710238436}
    plant = em.load("predenit").with_settings(settings | {"pulse_N": 32.96229713424943})
    stepped = em.simulate(plant, days=300, step=100, tolerance=1e-6)
    assert em.periodic(plant).final_state == pytest.approx(stepped.final_state, rel=2e-3, abs=1e-3)
