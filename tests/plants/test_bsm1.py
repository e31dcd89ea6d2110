"""BSM1 against the figures of Alex et al. (2008)."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import eqmodel as eq

COMPONENTS = ("S_S", "X_I", "X_S", "X_BH", "X_BA", "X_P", "S_O", "S_NO", "S_NH", "S_ND", "X_ND", "S_ALK")
# fmt: off
OPEN_LOOP = {
    "tank1": (2.8082, 1149.1183, 82.1349, 2551.7631, 148.3886, 448.8459, 0.0042984, 5.3699, 7.9179, 1.2166, 5.2849,
              4.9277),
    "tank3": (1.1495, 1149.1182, 64.8549, 2557.1288, 148.9404, 450.4123, 1.7184, 6.5408, 5.548, 0.82889, 4.3924,
              4.6748),
    "underflow": (0.88949, 2247.0367, 96.4143, 5004.6489, 292.9183, 884.2618, 0.49094, 10.4152, 1.7334, 0.68828,
                  6.8972, 4.1256),
    "effluent": (0.88949, 4.3918, 0.18844, 9.7815, 0.57251, 1.7283, 0.49094, 10.4152, 1.7334, 0.68828, 0.01348,
                 4.1256),
}
CLOSED_LOOP = {
    "tank2": (1.6707, 1149.1683, 91.7032, 2552.3711, 151.5303, 448.0839, 6.0271e-05, 1, 12.5482, 0.78899, 5.9537,
              5.5706),
    "tank5": (0.80801, 1149.1683, 44.4828, 2562.8514, 154.163, 452.7367, 2, 13.5243, 0.67193, 0.6645, 3.2605, 3.8277),
}
DRY_WEATHER = {
    "effluent.S_S": 0.97352, "effluent.X_BH": 10.2208, "effluent.X_BA": 0.54217, "effluent.S_O": 0.74639,
    "effluent.NOx": 8.8238, "effluent.NH4": 4.7589, "effluent.S_ALK": 4.4562, "effluent.TSS": 12.9917,
    "effluent.TKN": 6.7448, "effluent.TN": 15.5686, "effluent.COD": 48.2958, "effluent.BOD5": 2.7746,
    "effluent.Q": 18061.3325, "EQI": 6690.1066, "IQI": 52081.3952, "SP": 2435.6901, "AE": 3341.3867, "PE": 388.17,
    "ME": 240, "OCI": 16148.0073,
}
# fmt: on
LAYERS = (12.4969, 18.1132, 29.5402, 68.9779, *[356.0738] * 5, 6393.9599)


@pytest.mark.parametrize(("plant", "published", "share"), [("bsm1", OPEN_LOOP, 1e-4), ("bsm1-pi", CLOSED_LOOP, 1e-3)])
def test_published_steady_state(plant, published, share):
    result = eq.steady(plant)
    for unit, values in published.items():
        assert [result[f"{unit}.{name}"] for name in COMPONENTS] == pytest.approx(values, rel=share)
    assert all(abs(balance.error) < 1e-8 for balance in result.balances.values())


def test_published_settler_profile():
    result = eq.steady("bsm1")
    assert [result[f"settler.layer{number}.TSS"] for number in range(1, 11)] == pytest.approx(LAYERS, rel=1e-4)


def test_dry_weather_protocol(bsm1_data):
    result = eq.simulate("bsm1", influent=[bsm1_data / "bsm1_influent_dry.csv"] * 2, average_from=21)
    assert {name: result[name] for name in DRY_WEATHER} == pytest.approx(DRY_WEATHER, rel=1e-3)


@pytest.mark.slow
def test_dry_weather_under_control_matches_an_independent_calculation(bsm1_data):
    result = eq.simulate("bsm1-pi", influent=[bsm1_data / "bsm1_influent_dry.csv"] * 2, average_from=21)
    expected = {"effluent.NH4": 2.53098, "effluent.TN": 16.886, "EQI": 6114.25, "AE": 3696.67, "PE": 241.729}
    assert {name: result[name] for name in expected} == pytest.approx(expected, rel=1e-3)


def test_the_daily_load_swings_like_the_dry_weekdays(bsm1_data):
    def swing(values):
        return np.array([values.min(), values.max(), values.std()]) / values.mean()

    weekdays = pd.read_csv(bsm1_data / "bsm1_influent_dry.csv").query("time_d < 5")
    day = eq.periodic("bsm1-daily")
    flow, ammonium = (np.interp(np.arange(96) / 96, day.times, day.series[f"influent.{n}"]) for n in ("Q", "S_NH"))
    assert swing(flow) == pytest.approx(swing(weekdays.Q), rel=0.03)
    assert swing(flow * ammonium) == pytest.approx(swing(weekdays.Q * weekdays.S_NH), rel=0.03)
    assert [day["influent.Q"], day["influent.S_NH"]] == pytest.approx([18446, 31.56], rel=1e-4)


def test_best_internal_recycle():
    best = eq.optimize("bsm1", minimize="effluent.TN", vary="Qa")
    assert best["Qa"] == pytest.approx(42140, rel=1e-3)
    for change in (-500, 500):
        assert eq.steady("bsm1", settings={"Qa": best["Qa"] + change})["effluent.TN"] > best["effluent.TN"]


def test_the_best_wastage_lies_on_the_corner_where_the_settler_starts_to_overload(route):
    best = eq.optimize(plant := eq.load("bsm1"), minimize="effluent.TN", vary="Qw", solver=route)
    scanned = minimize_scalar(lambda Qw: eq.steady(plant, settings={"Qw": Qw})["effluent.TN"], bounds=(150, 600))
    assert (best["Qw"], best["effluent.TN"]) == pytest.approx((scanned.x, scanned.fun), rel=1e-4)


@pytest.mark.slow
def test_a_search_follows_the_ridge_where_the_settler_starts_to_overload():
    best = eq.optimize(plant := eq.load("bsm1"), minimize="effluent.TN", vary=["Qw", "Qr", "KLa3"])
    point = {name: best[name] for name in best.varied}
    for change in ({"Qw": 0.995}, {"Qw": 1.005}, {"KLa3": 0.98}, {"KLa3": 1.02}, {"Qr": 0.95, "Qw": 0.993}):
        moved = point | {name: factor * point[name] for name, factor in change.items()}
        assert eq.steady(plant, settings=moved)["effluent.TN"] > best["effluent.TN"]


@pytest.mark.slow
def test_collocation_leaves_out_the_settlers_ripples_and_still_agrees_with_the_integrator():
    stepped = eq.simulate("bsm1-daily", days=0.5, step="1 h", tolerance=1e-7)
    collocated = eq.simulate("bsm1-daily", days=0.5, step="1 h", method="collocation")
    for name in ("effluent.NH4", "effluent.TN", "effluent.TSS", "tank5.X_BH"):
        assert collocated[name] == pytest.approx(stepped[name], rel=5e-3)


def test_an_algebraic_loop_behind_the_settler_leaves_the_plant_as_it_was():
    units = {
        "water": eq.Dose(flow="500 * river.S_NO"),
        "river": eq.Mixer(inlets=["settler.overflow", "water"]),
        "effluent": eq.Outlet(inlets=["river"]),
    }
    diluted = eq.Plant(name="diluted", base="bsm1", units=units)
    times = np.arange(49) / 48
    flows = pd.DataFrame({"time_d": times, "Q": 18446 + 8000 * np.sin(2 * np.pi * times)})
    run = {"influent": flows, "average_from": 0.5, "start": eq.steady("bsm1"), "tolerance": 1e-6}
    plain, looped = eq.simulate("bsm1", **run), eq.simulate(diluted, **run)
    for name in ("tank5.S_NH", "tank1.X_BH", "waste.TSS"):
        assert looped[name] == pytest.approx(plain[name], rel=1e-4)
    assert looped.series["water.Q"] == pytest.approx(500 * looped.series["river.S_NO"], rel=1e-4)


@pytest.mark.parametrize("samples", [2, 101])
def test_a_long_quiet_run_ends_at_the_steady_state(samples):
    flows = pd.DataFrame({"time_d": np.linspace(0, 1000, samples), "Q": np.linspace(15000.01, 15000, samples)})
    run = eq.simulate("bsm1", influent=flows, step=500, tolerance=1e-6)
    assert run.final_state == pytest.approx(eq.steady("bsm1", settings={"influent.Q": 15000}).final_state, rel=1e-4)


@pytest.mark.parametrize(("plant", "last_flow"), [("bsm1", 21000), ("bsm1-pi", 18446.01)])
@pytest.mark.parametrize("gap", [1 / 96, 0.049])
def test_a_slow_ramp_is_followed_closely_at_any_sampling(plant, last_flow, gap):
    times = np.arange(0, 20, gap)
    flows = pd.DataFrame({"time_d": times, "Q": np.linspace(18446, last_flow, len(times))})
    reference = eq.simulate(plant, influent=flows.iloc[[0, -1]], days=19, step=19, tolerance=1e-7)
    run = eq.simulate(plant, influent=flows, days=19, step=1)
    assert run.final_state == pytest.approx(reference.final_state, rel=1e-3, abs=1e-3)


def test_washout_is_reported_with_the_sludge_age_that_would_prevent_it():
    result = eq.steady("bsm1", settings={"Qw": 1500})
    assert result["tank5.X_BA"] < 1e-6
    assert any("washout" in warning and "they need about" in warning for warning in result.warnings)


def test_a_washout_does_not_outlive_its_cause():
    plant = eq.load("bsm1")
    eq.steady(plant, settings={"Qw": 1500})
    assert eq.steady(plant)["effluent.NH4"] == pytest.approx(1.7334, rel=1e-4)


def test_running_out_of_alkalinity_is_not_a_result():
    with pytest.raises(eq.SolveError, match="alkalinity runs out") as raised:
        eq.steady("bsm1", settings={"influent.S_ALK": 2})
    assert raised.value.status == "outside validity"


def test_an_overloaded_settler_is_named():
    result = eq.steady("bsm1", settings={"settler.area": 300, "Qw": 100})
    assert any("overloaded" in warning for warning in result.warnings)


@pytest.mark.slow
def test_conflicting_limits_say_how_near_each_can_come():
    with pytest.raises(eq.SolveError, match=r"limits conflict.*comes no nearer than") as raised:
        eq.optimize("bsm1", minimize="AE", vary=["KLa4", "KLa5"], limits=["effluent.NH4 <= 1", "AE <= 2800"])
    assert raised.value.status == "infeasible"


def test_a_free_setting_without_effect_is_named():
    best = eq.optimize("bsm1", minimize="effluent.TN", vary=["Qa", "aeration_efficiency"])
    assert best.warnings == ["neither the objective nor a limit depends on aeration_efficiency, so any value will do"]
    assert not eq.optimize("bsm1", minimize="aeration_energy", vary="aeration_efficiency").warnings


@pytest.mark.slow
def test_dry_weather_under_control_with_noisy_sensors_matches_the_report(bsm1_data):
    case = runpy.run_path(Path(__file__).parents[2] / "cases" / "bsm1_closed_loop.py")
    result, published = case["controlled"]([bsm1_data / "bsm1_influent_dry.csv"] * 2, seed=2), case["PUBLISHED"]
    # The report has one draw of the noise, and this is another. The recycle follows the noise most.
    assert result["Qa"] == pytest.approx(published.pop("Qa"), rel=0.02)
    assert {name: result[name] for name in published} == pytest.approx(published, rel=5e-3)
