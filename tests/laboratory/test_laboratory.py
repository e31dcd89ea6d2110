"""The hand methods against the UCT thesis, and against data whose answer is known."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import eqmodel as eq
from eqmodel.cli import app

DATA = Path(__file__).parents[2] / "cases" / "data" / "uct-thesis"
EST32 = {"T": 14, "feed_duration": 12, "air_off_start": 10, "air_off_duration": 2, "Sti": 507, "Nti": 49, "fus": 0.12}
EST11 = {"T": 14, "air_off_start": 17, "air_off_duration": 3, "Sti": 486, "Nti": 54, "Kmp20": 2.3}
SMOOTHED = pd.DataFrame({"t_h": [10, 11, 12, 13, 14, 16], "NO3-N": [30.3, 22.5, 16.3, 18.8, 21.4, 25.3]})
READ_OFF = {"TKN_eff": 6.5, "COD": 492.8, "OUR_before": 42.5, "OUR_after": 17, "r_before": 5.6, "r_after": 0.4}


def estimates(data, settings=EST32, **given):
    return eq.direct_estimates("alternating", data=data, settings=settings, given=given)


def test_the_worked_example_of_the_thesis():
    result = estimates(SMOOTHED, t_nitrifying=4, **READ_OFF)
    expected = {
        0.005: {"r": 5.74, "Ns": 11.30, "Xn": 62.2, "mu": 0.2215, "mu20": 0.444},
        0.01: {"Xa": 1258, "dNs": 19.6, "rp": 2.55, "K2": 0.0486},
        0.02: {"Kmp20": 1.78, "eta": 0.43, "fca": 0.093, "fca_per_OUR": 0.053},
    }
    for tolerance, values in expected.items():
        assert {name: result[name] for name in values} == pytest.approx(values, rel=tolerance)
    assert not result.warnings


def test_a_table_gives_the_window_and_the_composite_samples():
    result = estimates(DATA / "table_3_9a_est11.csv", EST11)
    used = result.table("intervals").groupby("used for")["from (h)"].agg(list)
    assert (used["r"], used["dN"]) == (pytest.approx([20, 21, 22]), pytest.approx([17, 18, 19]))
    assert (result["TKN_eff"], result["COD"]) == (4.0, 515.1)
    assert result["mu20"] == pytest.approx(0.311, rel=0.005)
    assert "fca" not in result and "Kmp20" not in result and "eta" in result
    assert any("no estimate of fca" in remark for remark in result.remarks)


def test_a_reading_at_the_feed_stop_is_left_out_and_the_others_are_corrected():
    plain = estimates(DATA / "table_3_5b_est32.csv")
    assert (plain["OUR_before"], plain["OUR_after"]) == pytest.approx((44.3, 18.0))
    corrected = estimates(DATA / "table_3_5b_est32.csv", DO=2, DO_in=8, reaeration=0.5)
    assert corrected["OUR_before"] == pytest.approx(44.3 + (8 - 2) / 6 + 0.5)
    assert corrected["OUR_after"] == pytest.approx(plain["OUR_after"] + 0.5)


def test_a_lower_pH_raises_the_growth_rate_that_explains_a_profile():
    neutral, acid = (estimates(SMOOTHED, EST32 | {"pH": pH}, t_nitrifying=4, TKN_eff=6.5) for pH in (7.2, 6.2))
    assert acid["mu20"] == pytest.approx(2.35 * neutral["mu20"])


def from_simulation(truth):
    run, hours = eq.periodic("alternating-thesis", settings=EST32 | truth), np.arange(0.25, 24, 0.25)
    columns = {name: np.interp(hours / 24, run.times, run.series[f"reactor.{name}"]) for name in ("NOx", "NH4", "OUR")}
    return estimates(pd.DataFrame({"t_h": hours, **columns}), EST32 | truth, TKN_eff=run["effluent.TKN"])


def test_estimates_from_simulated_profiles_are_near_the_constants_behind_them():
    truth = {"mu20": 0.8, "Kmp20": 2.3, "eta": 0.5, "fca": 0.2}
    result = from_simulation(truth)
    assert {name: result[name] for name in truth} == pytest.approx(truth, rel=0.25)
    assert not result.warnings


def test_nitrification_after_the_feed_stop_spoils_Kmp_but_not_fca():
    result = from_simulation({"mu20": 0.48, "Kmp20": 2.3, "fca": 0.1})
    assert result["fca"] == pytest.approx(0.1, abs=0.01)
    assert result["Kmp20"] > 1.25 * 2.3 and "Kmp20 too high" in result.warnings[0]


@given(rate=st.floats(0.5, 8), step=st.sampled_from([0.25, 0.5]), fed_nitrate=st.floats(0, 20))
def test_a_constant_rate_is_recovered_whatever_the_feed_brings(rate, step, fed_nitrate):
    hours = np.arange(12, 15.1, step)
    level = fed_nitrate + 6 * rate
    data = pd.DataFrame({"t_h": hours, "NO3-N": level + (5 - level) * np.exp(-(hours - 12) / 6)})
    result = estimates(data, EST32 | {"influent.analysis.NOx": fed_nitrate}, t_nitrifying=3, TKN_eff=6)
    assert result["r"] == pytest.approx(rate, abs=0.01)


def test_an_impossible_estimate_is_flagged():
    result = estimates(SMOOTHED, **READ_OFF | {"OUR_before": 30})
    assert result["fca"] < 0 and "fca" in result.warnings[0]


@pytest.mark.parametrize(
    ("plant", "arguments", "message"),
    [
        ("predenit", {"data": SMOOTHED}, "one tank with the UCT model"),
        ("step-feed", {"data": SMOOTHED}, "one tank with the UCT model"),
        ("alternating", {}, "no constant can be estimated"),
        ("alternating", {"data": SMOOTHED[:1]}, "no constant can be estimated"),
        ("alternating", {"data": 3}, "expected a file"),
        ("alternating", {"data": [SMOOTHED, SMOOTHED]}, "two tables"),
        ("alternating", {"data": SMOOTHED, "given": {"TKN_ef": 3}}, "Did you mean 'TKN_eff'"),
        ("alternating", {"data": SMOOTHED, "given": {"COD": -3}}, "cannot be negative"),
        ("alternating", {"data": SMOOTHED, "given": {"DO_in": 3}}, "give the DO"),
        ("alternating", {"data": SMOOTHED, "settings": {"Q": 0}}, "above zero"),
    ],
)
def test_estimates_refuse_what_they_cannot_use(plant, arguments, message):
    with pytest.raises(eq.InputError, match=message):
        eq.direct_estimates(plant, **arguments)


SERIES_PLANT = {"Q": 17.2, "Qw": 0.778, "A1.volume": 2.5, "A2.volume": 4.5, "s": 2, "influent.DO": 7.5}
BATCHES = pd.DataFrame(
    {
        "batch": range(1, 9),
        "a": [5.8, 5.8, 5.8, 5.8, 5.2, 6.4, 4, 4],
        "VSS": [2370, 2380, 2470, 2570, 2590, 2560, 2700, 2660],
    }
)


def test_the_balances_of_the_thesis():
    result = eq.check_balances(
        [DATA / "table_3_2_series_steady.csv", BATCHES],
        settings=SERIES_PLANT,
        read=["time_column=batch", "ignore_unknown=true"],
    )
    table = result.tables["recoveries"]
    assert table["denitrified"] == pytest.approx([22.8, 23.5, 22.6, 21.8, 21.9, 14.5, 17.4, 18.9], abs=0.1)
    assert table["N_recovery"] == pytest.approx([98.4, 102.7, 103.1, 116.9, 104.0, 86.2, 98.0, 97.7], abs=0.1)
    assert table["COD_recovery"] == pytest.approx([76.0, 78.8, 87.9, 90.8, 85.7, 91.5, 92.7, 94.1], abs=0.1)
    assert table["COD_recovery"] == pytest.approx([75.9, 78.8, 87.6, 90.6, 85.7, 91.7, 92.8, 94.2], abs=0.5)
    assert table["accepted"] == [False] * 6 + [True] * 2


@pytest.fixture(scope="module")
def simulated():
    """What a laboratory would measure on a plant that conserves both, and whose model has no dissolved oxygen."""
    run = eq.steady("predenit", settings={"pulse_N": 0, "Kmp20": 4, "influent.analysis.NOx": 5})
    places = ("influent.COD", "influent.TKN", "effluent.COD", "effluent.TKN", "A1.OUR", "A2.OUR", "a", "s")
    measured = {name: run[name] for name in (*places, "A1.volume", "A2.volume")}
    measured |= {f"{place}.NO3": run[f"{place}.NOx"] for place in ("influent", "effluent", "AN", "A2")}
    return measured | {"Q": run["influent.Q"], "Qw": run["waste.Q"], "VSS": run["waste.VSS"], "DO_recycles": 0}


def test_a_simulated_plant_balances_and_a_faulty_probe_shows(simulated):
    result = eq.check_balances(settings=simulated)
    # The method counts the waste's liquid as effluent, and VSS leaves out the nitrifiers.
    assert (result["N_recovery"], result["COD_recovery"]) == pytest.approx((100, 100), abs=2)
    assert not result.warnings
    assert "COD_recovery is outside" in eq.check_balances(settings=simulated | {"A2.OUR": 0}).warnings[0]
    assert "nitrate to remain" in eq.check_balances(settings=simulated | {"AN.NO3": 0.2}).warnings[-1]


def test_balances_say_what_is_missing(simulated):
    def without(name):
        return {key: value for key, value in simulated.items() if key != name}

    partial = eq.check_balances(settings=without("A1.volume"))
    assert "COD_recovery" not in partial and "A1.volume" in partial.remarks[0]
    with pytest.raises(eq.InputError, match="need Qw"):
        eq.check_balances(settings=without("Qw"))
    with pytest.raises(eq.InputError, match="no balance"):
        eq.check_balances(settings=simulated | {"Q": 0})
    days = pd.DataFrame({"date": ["2024-03-13", "2024-03-14"], "VSS": [simulated["VSS"], None], "a": [4, 4]})
    gappy = eq.check_balances(days, settings={key: value for key, value in without("VSS").items() if key != "a"})
    assert gappy.tables["recoveries"]["accepted"] == [True, None] and "2024-03-14" in gappy.warnings[0]


@given(uptake=st.floats(10, 60), flow=st.floats(0, 200), feed=st.floats(0, 9), surface=st.floats(0, 12))
def test_the_correction_recovers_the_uptake_behind_a_falling_DO(uptake, flow, feed, surface):
    def change(_, state):
        return [flow / 24 / 15 * (feed - state[0]) + surface / 24 * (9 - state[0]) - uptake, state[0]]

    end, integral = solve_ivp(change, (0, 0.05), [6, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    tank = {"inflow": f"{flow} L/d", "volume": "15 L", "DO_in": feed, "surface_KLa": surface, "DO_saturation": 9}
    assert eq.true_our((6 - end) / 0.05, DO=integral / 0.05, **tank) == pytest.approx(uptake, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inflow": 1}, "needs a volume"),
        ({"volume": 0}, "needs a volume"),
        ({"surface_KLa": 1}, "both or neither"),
        ({"surface_KLa": 1, "DO_saturation": 9, "reaeration": 1}, "not both"),
        ({"DO_in": [1, 2, 3]}, "equally long"),
        ({"DO_in": -1}, "negative"),
        ({"DO_in": "high"}, "not a number"),
    ],
)
def test_the_correction_refuses(arguments, message):
    with pytest.raises(eq.InputError, match=message):
        eq.true_our([30, 31], DO=2, **arguments)


def command(*words):
    done = CliRunner().invoke(app, [*map(str, words), "--json"])
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def test_the_commands_and_their_repeat_files(simulated, tmp_path):
    def options(values):
        return [f"--set={name}={value}" for name, value in values.items()]

    assert command("our", 42.5, 17, "--do=3", "--inflow=60 L/d", "--volume=15 L", "--reaeration=1")["OUR"] == [43, 17.5]
    for words in (
        ["estimate", "alternating", "--data", DATA / "table_3_5b_est32.csv", "--given=Lv=1", *options(EST32)],
        ["balance", *options(simulated)],
    ):
        printed = command(*words, "--out", tmp_path / words[0])
        assert eq.run(tmp_path / words[0] / "repeat.toml").values == pytest.approx(printed["values"])
