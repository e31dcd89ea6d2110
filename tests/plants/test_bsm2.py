"""BSM2 against the results of Lund University's release, and its units in plants of other models."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import trapezoid

import eqmodel as eq

PUBLISHED = pd.read_csv(Path(__file__).parents[1] / "data" / "bsm2_steady.csv", index_col="name").published
PUBLISHED_YEAR = {"S_I": 28.0493, "S_S": 0.81123, "X_I": 6.4896, "X_S": 0.34855, "X_BH": 9.6917, "X_BA": 0.67445}
PUBLISHED_YEAR |= {"X_P": 3.9911, "S_O": 1.0319, "S_NO": 7.4746, "S_NH": 1.6491, "S_ND": 0.60193, "X_ND": 0.02018}
PUBLISHED_YEAR |= {"S_ALK": 4.796, "TSS": 15.8965, "TN": 11.204, "COD": 50.0559, "BOD5": 2.7663}
RAW = {"COD": 700, "TKN": 60, "TP": 11, "TSS": 330, "alkalinity": 350}
RAW |= {"f_inert_particulate": 0.12, "f_fermentable": 0.12, "f_vfa": 0.04}


def whole_plant(kinetics, digester, **fields):
    units = {
        "influent": {"analysis": RAW},
        "primary": eq.PrimaryClarifier(inlets=["influent", "thickener.overflow", "press.overflow"], volume=1000),
        "anoxic": {"inlets": ["primary.overflow", "a_recycle.back", "settler.underflow"]},
        "thickener": eq.Thickener(inlets="wastage.waste", solids="6 %"),
        "feed": eq.Mixer(inlets=["primary.underflow", "thickener.underflow"]),
        "digester": (unit := digester(inlets="feed", volume="1.2 MG", **fields)),
        "digested": eq.Mixer(inlets=unit.streams("digester")),
        "press": eq.Thickener(inlets="digested", solids="25 %", capture="95 %"),
        "waste": {"inlets": ["press.underflow"]},
    }
    return eq.Plant(base="mle", kinetics=kinetics, settings={"T": "68 F"}, units=units)


def test_the_published_steady_state():
    found = eq.steady("bsm2")
    assert {name: found[name] for name in PUBLISHED.index} == pytest.approx(PUBLISHED.to_dict(), rel=1e-4, abs=1e-12)
    assert found.warnings == []


@pytest.fixture
def bsm2_influent(need, bsm1_data):
    path = bsm1_data.parent / "bsm2" / "bsm2_influent_609d.csv.gz"
    need(path.is_file(), "BSM2's influent file is absent")
    return path


@pytest.mark.slow
def test_four_weeks_with_a_storm(bsm2_influent):
    """Beside an independent calculation."""
    found = eq.simulate("bsm2", influent=bsm2_influent, days=28, step=1)
    expected = {"effluent.NH4": 2.36375, "effluent.TN": 11.5496, "EQI": 7739.86, "methane": 1066.71, "OCI": 10013.3}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=2e-3)
    assert found.ranges["bypass.excess.Q"][1] == pytest.approx(found.ranges["influent.Q"][1] - 60_000)


@pytest.mark.slow
def test_the_published_year_by_the_benchmarks_own_sums(bsm2_influent):
    """The benchmark sums samples 15 minutes apart. That overstates what the bypass carries, by 0.4 % of X_S."""
    found = eq.simulate("bsm2", influent=bsm2_influent, average_from=245, step="15 min")
    samples = pd.DataFrame(found.series)[(found.times > 245 - 1e-6) & (found.times < 609 - 1e-6)]
    means = {name: np.average(samples[f"effluent.{name}"], weights=samples["effluent.Q"]) for name in PUBLISHED_YEAR}
    assert means == pytest.approx(PUBLISHED_YEAR, rel=2e-3)
    assert (found["EQI"], found["OCI"]) == pytest.approx((5661.3607, 9208.1669), rel=2e-3)


@pytest.mark.parametrize("digester", [eq.Digester, eq.SimpleDigester])
@pytest.mark.parametrize("kinetics", ["asm1-t", "asm2d", "asm3", "asm3-n2o"])
def test_a_digester_conserves_what_any_model_holds(kinetics, digester):
    """By the streams' own composites, and not by the plant's balances."""
    found = eq.steady(whole_plant(kinetics, digester))
    assert found["digested.TN"] == pytest.approx(found["feed.TKN"], rel=1e-4)
    lost = (found["feed.COD"] - found["digested.COD"]) * found["feed.Q"] / 1000
    assert 4 * found["methane"] == pytest.approx(lost, rel=5e-3)
    assert found["digested.X_ISS"] == pytest.approx(found["feed.X_ISS"])
    assert found.values.get("digested.TP") == pytest.approx(found.values.get("feed.TP"))
    assert max(abs(balance.error) for balance in found.balances.values()) < 1e-9
    assert found["sludge_production"] == pytest.approx(found["waste.Q"] * found["waste.TSS"] / 1000)


def test_a_simple_digester_destroys_its_share_and_no_inert_solids():
    plant = whole_plant("asm1-t", eq.SimpleDigester, destruction="40 %")
    found = eq.steady(plant)
    assert found["digested.VSS"] == pytest.approx(0.6 * found["feed.VSS"])
    found = eq.steady(plant, settings={"digester.destruction": 0.95})
    assert found["digested.VSS"] == pytest.approx(0.675 * (found["feed.X_I"] + found["feed.X_P"]))
    assert "destruction-too-high" in [note.code for note in found.notes]


def test_alkali_raises_the_ph_of_a_digester():
    plant = eq.Plant(base="bsm2", units={"digester": {"feed_ions": "neutral"}})
    usual, richer = (eq.steady(plant, settings={"influent.S_ALK": level})["digester.pH"] for level in (7, 20))
    assert usual == pytest.approx(7.326, abs=2e-3)
    assert richer > usual + 0.02


@settings(max_examples=10)
@given(volume=st.floats(2200, 8000), strength=st.floats(0.6, 1.4), warmth=st.floats(10, 25))
def test_a_cold_start_is_never_sour(volume, strength, warmth):
    plant = eq.load("bsm2").with_settings({"digester.volume": volume, "influent.X_S": 364 * strength, "T": warmth})
    assert eq.steady(plant)["digester.pH"] > 6.9


def test_a_soured_digester_stays_so_and_says_it():
    run = eq.simulate("bsm2", days=200, start={"digester.S_ac": 12, "digester.X_ac": 0.01}, step=10)
    assert run.series["digester.pH"][-1] == pytest.approx(4.94, abs=0.2)
    assert "digester-sour" in [note.code for note in run.notes]


def test_a_settler_delays_the_temperature():
    cooling = pd.DataFrame({"time (h)": [0, 0.01, 240], "T (C)": [20, 10, 10]})
    run = eq.simulate("bsm2", influent=cooling, settings={"T": 20}, step="5 min")
    lag = trapezoid(run.series["effluent.T"] - 10, run.times) / 10
    assert lag == pytest.approx((900 + 12_000 + 6000) / run["effluent.Q"], rel=0.02)


@pytest.mark.parametrize(
    ("units", "cause"),
    [
        ({"primary": {"capture": 0.5, "efficiency": 0.6}}, "not both"),
        ({"digester": {"feed_ions": "sour"}}, "neutral"),
        ({"thickener": {"solids": 0}}, "above zero"),
    ],
)
def test_units_that_cannot_be(units, cause):
    with pytest.raises(eq.InputError, match=cause):
        eq.steady(eq.Plant(base="bsm2", units=units))


def test_a_model_without_sludge_has_no_digester():
    units = {"digester": eq.Digester(inlets="settler.overflow", volume=1), "effluent": {"inlets": ["digester.sludge"]}}
    with pytest.raises(eq.InputError, match="ditch does not describe sludge"):
        eq.Plant(base="ditch", units=units)


def test_a_digester_without_feed_is_named():
    digester = eq.Digester(inlets="split.fed", volume=300)
    split = eq.Splitter(inlets="wastage.waste", flows={"fed": 0})
    units = {"split": split, "digester": digester, "waste": {"inlets": ["digester.sludge", "split.rest"]}}
    plant = eq.Plant(base="mle", units=units)
    assert any(note.code == "unit-without-flow" and "'digester'" in note for note in eq.steady(plant).warnings)
    assert "unit-without-flow" not in [note.code for note in eq.steady(plant, settings={"split.fed.flow": 10}).warnings]
