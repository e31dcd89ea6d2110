"""Branches of steady states, against closed forms and against runs over time."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eqmodel as eq

MU, K, KI, Y = 2.0, 4.0, 25.0, 0.2
HALDANE = eq.KineticModel(
    "haldane",
    "Growth that its own substrate inhibits",
    [
        eq.Component("S", "g N/m3", N=1),
        eq.Component("P", "g N/m3", N=1),
        eq.Component("X", "g N/m3", phase="particulate", N=1, seed=100),
    ],
    [eq.Parameter("mu", MU, "1/d"), eq.Parameter("K", K, "g N/m3"), eq.Parameter("KI", KI, "g N/m3")],
    [eq.Process("growth", "mu * S / (K + S + S**2 / KI) * X", {"S": -1 / Y, "X": 1, "P": ...})],
    [eq.Composite("NH4", "S", "mg/L"), eq.Composite("NOx", "P", "mg/L"), eq.Composite("TN", "S + P + X", "mg/L")],
)
CHEMOSTAT = eq.Plant(
    kinetics=HALDANE,
    settings={"Q": "800 m3/d", "feed": "100 mg/L"},
    units={
        "influent": eq.Influent(flow="Q", concentrations={"S": "feed"}),
        "tank": eq.Tank(inlets="influent", volume="1 ML"),
        "effluent": eq.Outlet(inlets="tank"),
    },
)
EMPTY = {"tank.X": 0.01, "tank.S": 100}


def growth(S, K=K, KI=KI):
    return MU * S / (K + S + S**2 / KI)


def working_level(dilution):
    return min(np.roots([dilution / KI, dilution - MU, dilution * K]))


def events_of(result):
    return list(zip(result.tables["events"]["kind"], result.tables["events"]["value"], strict=True))


def codes(result):
    return [note.code for note in result.notes]


@settings(max_examples=10)
@given(K=st.floats(1, 10), KI=st.floats(10, 60), feed=st.floats(60, 300))
def test_a_haldane_chemostat_folds_and_washes_out_where_its_closed_forms_say(K, KI, feed):
    found = eq.continuation(CHEMOSTAT, vary="Q=0.05 ML/d:2 ML/d", settings={"K": K, "KI": KI, "feed": feed})
    fold, washout = 1000 * MU / (1 + 2 * math.sqrt(K / KI)), 1000 * growth(feed, K, KI)
    assert events_of(found) == [("washout", pytest.approx(washout, rel=1e-4)), ("fold", pytest.approx(fold, rel=1e-6))]
    assert "several-states" in codes(found)
    points = pd.DataFrame(found.tables["branches"])
    living = points[points["effluent.NH4"] < 0.999 * feed]
    assert growth(living["effluent.NH4"], K, KI).to_numpy() == pytest.approx(living.Q / 1000, rel=1e-6)
    clear = living[abs(living["effluent.NH4"] / math.sqrt(K * KI) - 1) > 1e-3]
    assert (clear.stable == (clear["effluent.NH4"] < math.sqrt(K * KI))).all()
    assert not clear.stable.all()


def test_a_weak_feed_has_no_fold():
    found = eq.continuation(CHEMOSTAT, vary="Q=50:2000", settings={"feed": 6})
    assert events_of(found) == [("washout", pytest.approx(1000 * growth(6), rel=1e-4))]
    assert "several-states" not in codes(found)


def test_parallel_trains_wash_out_one_by_one_and_take_what_follows_along():
    units = {
        "split": eq.Splitter(inlets="influent", flows={"east": "Q / 2"}),
        "tank": eq.Tank(inlets="split.east", volume=1000),
        "after": eq.Tank(inlets="tank", volume=100),
        "west": eq.Tank(inlets="split.rest", volume=600),
        "effluent": eq.Outlet(inlets=["after", "west"]),
    }
    found = eq.continuation(eq.Plant(base=CHEMOSTAT, units=units), vary="Q=200:3000", settings={"feed": 6})
    assert events_of(found) == [("washout", pytest.approx(2 * V * growth(6), rel=1e-4)) for V in (600, 1000)]
    assert found.tables["events"]["what happens"] == [f"the X of '{name}' wash out" for name in ("west", "tank")]
    assert codes(found) == []


def test_a_range_without_a_valid_state_names_the_cause():
    with pytest.raises(eq.SolveError, match="S_ALK runs out"):
        eq.continuation("bsm1", vary="Qw=300:400", settings={"influent.S_ALK": 1})


def test_the_washout_of_mle():
    assert events_of(eq.continuation("mle", vary="Rs=3:20")) == [("washout", pytest.approx(4.526, abs=5e-4))]
    assert eq.steady("mle", settings={"Rs": 4.50})["effluent.NOx"] < 1e-6
    assert eq.steady("mle", settings={"Rs": 4.56})["effluent.NOx"] > 0.1


def test_an_organism_with_stores_invades_where_a_run_shows_it():
    (fold, lost), (invasion, level), _ = events_of(eq.continuation("uct", vary="Rs=2:30"))
    assert (fold, invasion, lost < level) == ("fold", "washout", True)
    bare = eq.steady("uct", settings={"Rs": 3}).final_state
    start = bare | {name: 0.1 for name in bare if name.endswith(("X_PAO", "X_PP"))}
    runs = (eq.simulate("uct", settings={"Rs": level * by}, start=start, days=400, step=200) for by in (0.99, 1.01))
    assert [bool(np.diff(run.series["aerobic.X_PAO"])[-1] > 0) for run in runs] == [False, True]


def test_asm3_is_not_stable_without_its_heterotrophs():
    found = eq.continuation(eq.Plant(base="mle", kinetics="asm3"), vary="Rs=3:20")
    assert ([kind for kind, _ in events_of(found)], codes(found)) == (["washout"], [])


def test_the_kinks_of_a_layered_settler_are_no_events():
    """Its blanket passes five layers in this range."""
    found = eq.continuation("bsm1", vary="Qw=100:600", outputs="settler.layer6.TSS")
    assert (events_of(found), codes(found)) == ([], ["no-event"])
    points = pd.DataFrame(found.tables["branches"]).query("stable")
    for row in points.iloc[::40].itertuples():
        assert eq.steady("bsm1", settings={"Qw": row.Qw})["settler.layer6.TSS"] == pytest.approx(row[4], rel=1e-3)


def test_a_pi_loop_starts_to_oscillate_at_its_ultimate_gain():
    """Three equal tanks under integral action, by the criterion of Routh and Hurwitz."""
    units = {
        "influent": eq.Influent(flow=1000, concentrations={"P": "dose"}),
        "tanks": eq.TankSeries(inlets="influent", volume=3000, count=3),
        "effluent": eq.Outlet(inlets="tanks"),
        "loop": eq.PIController(
            measured="effluent.P", manipulates="dose", setpoint=10, gain="gain", integral_time=1, high=1000
        ),
    }
    plant = eq.Plant(kinetics=HALDANE, settings={"dose": "10 mg/L", "gain": 0.5}, units=units)
    # The integral action cancels one lag, which leaves s (1 + s)^2 + gain = 0.
    found = eq.continuation(plant, vary="gain=0.2:5")
    assert events_of(found) == [("hopf", pytest.approx(2, rel=1e-4))]
    assert f"period of {24 * 2 * math.pi:.3g} h" in found.tables["events"]["what happens"][0]


@pytest.mark.slow
def test_a_digester_sours_at_its_fold():
    found = eq.continuation("bsm2", vary="digester.volume=400:3400", outputs="digester.pH")
    fold = max(value for kind, value in events_of(found) if kind == "fold")
    start = eq.steady("bsm2")
    for volume in np.linspace(3400, 1.03 * fold, 12):
        start = eq.steady("bsm2", settings={"digester.volume": volume}, start=start)
    assert start["digester.pH"] > 6.5
    assert (
        eq.simulate("bsm2", settings={"digester.volume": 0.95 * fold}, start=start, days=900, step=100).series[
            "digester.pH"
        ][-1]
        < 6
    )


def test_a_result_does_not_depend_on_what_was_solved_before():
    plant = CHEMOSTAT.with_settings({})
    first = eq.steady(plant)["effluent.NH4"]
    assert first == pytest.approx(working_level(0.8))
    assert eq.steady(plant, settings={"Q": 1500})["effluent.NH4"] == pytest.approx(100)
    assert eq.steady(plant, start=EMPTY)["effluent.NH4"] == pytest.approx(100)
    assert eq.steady(plant)["effluent.NH4"] == first
    assert eq.linearize(plant, start=EMPTY).eigenvalues.real.max() == pytest.approx(growth(100) - 0.8)


def test_a_start_chooses_the_cycle_too():
    plant = eq.Plant(
        base=CHEMOSTAT,
        signals={"load": {"type": "sine", "amplitude": 0.1}},
        units={"influent": {"flow": "Q * load"}},
    )
    assert eq.periodic(plant)["effluent.NH4"] < 5
    assert eq.periodic(plant, start=EMPTY)["effluent.NH4"] == pytest.approx(100, rel=1e-3)


def test_an_optimum_that_a_cold_start_misses_says_so():
    strong = {"feed": 1500, "Q": 100}
    start = {"tank.X": 300, "tank.S": 1}
    best = eq.optimize(
        CHEMOSTAT, maximize="Q", vary="Q=50:2000", limits="effluent.NH4 <= 8", settings=strong, start=start
    )
    assert best["Q"] == pytest.approx(1000 * growth(8), rel=1e-4)
    assert "not-reached-from-cold" in codes(best)
    there = strong | {"Q": best["Q"]}
    assert eq.steady(CHEMOSTAT, settings=there)["effluent.NH4"] == pytest.approx(1500)
    assert eq.steady(CHEMOSTAT, settings=there, start=best)["effluent.NH4"] == pytest.approx(8, rel=1e-3)


def test_a_sweep_and_a_cycle_say_so_too():
    strong = CHEMOSTAT.with_settings({"feed": 400, "Q": 100})
    assert "several-states" in codes(eq.sweep(strong, grid="Q=100:700:4", workers=1))
    assert "several-states" not in codes(eq.sweep(strong, grid="Q=50:110:4", workers=1))
    daily = eq.Plant(
        base=strong, signals={"load": {"type": "sine", "amplitude": 0.01}}, units={"influent": {"flow": "Q * load"}}
    )
    best = eq.optimize(
        daily,
        maximize="Q",
        vary="Q=50:2000",
        limits="effluent.NH4 <= 4",
    )
    assert "not-reached-from-cold" in codes(best)


def test_a_margin_reaches_to_the_fold_or_the_washout():
    margins = pd.DataFrame(eq.steady(CHEMOSTAT, margin=True).tables["margins"]).set_index(["name", "way"])
    assert tuple(margins.loc["Q", "higher"][["kind", "value"]]) == ("fold", pytest.approx(1000 * MU / 1.8))
    assert margins.loc["Q", "lower"].kind == ""
    margins = pd.DataFrame(eq.steady("mle", margin=True).tables["margins"]).set_index(["name", "way"]).value
    assert margins["Rs", "lower"] == pytest.approx(4.526, abs=5e-4)
    colder, warmer = (
        eq.steady("mle", settings={"T": margins["T", "lower"] + by})["effluent.NOx"] for by in (-0.1, 0.1)
    )
    assert (colder < 1e-6, warmer > 0.1) == (True, True)


@pytest.mark.parametrize(
    ("plant", "arguments", "cause"),
    [
        ("mle", {"vary": ["Rs", "a"]}, "one setting"),
        ("mle", {"vary": "Rs=20:3"}, "Rs"),
        ("mle", {"vary": "Rs", "outputs": "efluent.NH4"}, "effluent.NH4"),
        ("mle", {"vary": "Rs", "start": {"tank.X": 1}}, "tank.X"),
        ("mle-design", {"vary": "Rs"}, "design model"),
    ],
)
def test_what_cannot_be_traced(plant, arguments, cause):
    with pytest.raises(eq.InputError, match=cause):
        eq.continuation(plant, **arguments)
