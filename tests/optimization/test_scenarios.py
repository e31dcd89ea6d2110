from pathlib import Path

import first_order
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import eqmodel as em

TANK = first_order.STEADY
SEASONS = {"cold": {"settings": {"k": 1}}, "warm": {"settings": {"k": 4}, "weight": 3}}
SMALLEST = {"minimize": "tank.volume", "vary": "tank.volume=0.1:100", "limits": "effluent.NH4 <= 5"}
CASE = Path(__file__).parents[2] / "cases" / "mle_three_seasons.toml"


@settings(max_examples=6)
@given(st.lists(st.tuples(st.floats(1, 4), st.floats(0.5, 3), st.floats(3, 10)), min_size=1, max_size=4))
def test_the_smallest_tank_is_that_of_the_hardest_scenario(conditions):
    scenarios = {
        f"case {number}": {"settings": {"k": k, "Q": flow}, "limits": f"effluent.NH4 <= {cap}"}
        for number, (k, flow, cap) in enumerate(conditions)
    }
    best = em.optimize_scenarios(TANK, scenarios=scenarios, **SMALLEST | {"limits": ()})
    volume = max(flow / k * (30 / cap - 1) for k, flow, cap in conditions)
    assert best["tank.volume"] == pytest.approx(volume, rel=1e-5)
    for name, (k, flow, _) in zip(scenarios, conditions, strict=True):
        assert best[f"{name}.effluent.NH4"] == pytest.approx(first_order.steady(k * volume, flow), rel=1e-4)


def test_design_is_traded_against_the_weighted_operation(route):
    """Each scenario needs k V = 5 Q, so the cost is V + 5 mean(Q) / V."""
    scenarios = {"low": {"settings": {"Q": 1}, "weight": 3}, "high": {"settings": {"Q": 5}}}
    goal = SMALLEST | {"minimize": "tank.volume + k", "vary_each": "k=0.1:50"}
    best = em.optimize_scenarios(TANK, scenarios=scenarios, solver=route, **goal)
    volume = np.sqrt(10)
    assert best.objective.value == pytest.approx(2 * volume, rel=1e-5)
    assert [best["tank.volume"], best["low.k"], best["high.k"]] == pytest.approx(
        [volume, 5 / volume, 25 / volume], 1e-4
    )
    assert best.runs["high"]["k"] == best["high.k"]
    marginals = {limit.text: limit.marginal for limit in best.limits}
    assert marginals["high: effluent.NH4 <= 5"] == pytest.approx(-0.25 * 5 * 30 / 25 / volume, rel=1e-3)


@pytest.mark.parametrize("aim", [{"minimize": "(effluent.NH4 - 10)^2"}, {"maximize": "-(effluent.NH4 - 10)^2"}])
def test_the_worst_case_is_balanced_between_two_scenarios(aim):
    scenarios = {name: {"settings": entry["settings"]} for name, entry in SEASONS.items()}
    best = em.optimize_scenarios(TANK, scenarios=scenarios, vary="Q=0.1:5", combine="worst", **aim)
    flow = brentq(lambda flow: first_order.steady(1, flow) + first_order.steady(4, flow) - 20, 0.1, 5)
    assert best["Q"] == pytest.approx(flow, rel=1e-4)
    assert abs(best.objective.value) == pytest.approx((first_order.steady(1, flow) - 10) ** 2, rel=1e-4)


def test_an_output_can_be_held_the_same():
    best = em.optimize_scenarios(
        TANK, scenarios=SEASONS, maximize="Q", vary_each="Q=0.1:8", same="effluent.NH4", starts=3
    )
    assert [best["cold.Q"], best["warm.Q"], best.objective.value] == pytest.approx([2, 8, 6.5], rel=1e-4)
    assert best.tables["optima"]["starts"] == [3]


def test_a_steady_and_a_scheduled_scenario_share_one_design():
    swinging = first_order.tank("feed * wave", {"wave": em.Sine(amplitude="on")})
    scenarios = {"flat": {"settings": {"on": 0}}, "daily": {"settings": {"on": 0.5}, "schedule": "k=1:2,steps=2"}}
    best = em.optimize_scenarios(swinging, scenarios=scenarios, **SMALLEST | {"limits": "peak(effluent.NH4) <= 5"})

    def peak(volume):
        rate = 1 / volume + 2
        return 30 / volume * (1 / rate + 0.5 / np.hypot(rate, 2 * np.pi))

    assert best["tank.volume"] == pytest.approx(brentq(lambda volume: peak(volume) - 5, 1, 20), rel=2e-3)
    assert best.tables["schedule, daily"]["k (1/d)"] == pytest.approx([2, 2], rel=1e-2)
    assert best.runs["flat"].times is None


@pytest.mark.slow
def test_the_smallest_mle_plant_holds_up_in_each_season_and_no_smaller_one_does(tmp_path):
    best = em.run(CASE)
    design = {name: best[name] for name in ("V", "anoxic_fraction")}
    seasons = {"winter": (12, 24875, 3, 14), "summer": (22, 24875, 1, 9), "peak": (16, 32000, 2, 12)}
    for name, (temperature, flow, ammonium, nitrogen) in seasons.items():
        operation = {"T": temperature, "Q": flow, "Rs": best[f"{name}.Rs"], "a": best[f"{name}.a"]}
        alone = em.steady("mle", settings=design | operation)
        found = np.array([alone["effluent.NH4"], alone["effluent.TN"], alone["aerobic.TSS"]])
        assert (found <= np.array([ammonium, nitrogen, 4500]) * (1 + 1e-5)).all()

    def needed(name, share):
        temperature, flow, ammonium, nitrogen = seasons[name]
        limits = [f"effluent.NH4 <= {ammonium}", f"effluent.TN <= {nitrogen}", "aerobic.TSS <= 4500"]
        given = {"T": temperature, "Q": flow, "anoxic_fraction": share}
        return em.optimize("mle", minimize="V", vary=["V", "Rs", "a=0:6"], limits=limits, settings=given)["V"]

    assert needed("winter", design["anoxic_fraction"] + 0.005) > best["V"] * 1.001
    assert needed("summer", design["anoxic_fraction"] - 0.005) > best["V"] * 1.001
    assert [remark for remark in best.remarks if "other operating" in remark] == [
        "in 'peak', other operating settings may serve as well as these"
    ]
    best.save(tmp_path)
    assert em.run(tmp_path / "repeat.toml")["V"] == pytest.approx(best["V"], rel=1e-6)


def test_the_scenario_that_cannot_be_met_is_named():
    with pytest.raises(em.SolveError, match=r"'cold: effluent.NH4 <= 5' comes no nearer than 10") as raised:
        em.optimize_scenarios(TANK, scenarios=SEASONS, **SMALLEST | {"vary": "tank.volume=0.1:2"})
    assert raised.value.status == "infeasible"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scenarios": {}}, "scenarios: give"),
        ({"scenarios": {"a.b": {}}}, "cannot be a name"),
        ({"scenarios": {"cold": {"k": 1}}}, "belongs under 'settings'"),
        ({"scenarios": {"cold": {"settings": {"kk": 1}}}}, "scenario 'cold'.*Did you mean 'k'"),
        ({"scenarios": {"cold": {"settings": {"tank.volume": 1}}}}, "no scenario can have its own"),
        ({"scenarios": {"cold": {"weight": 0}}}, "above zero"),
        ({"vary_each": "tank.volume"}, "no scenario can have its own"),
        ({"combine": "worst"}, "weight"),
        ({"combine": "sum"}, "combine"),
        ({"same": "tank.volume"}, "cannot differ"),
        ({"vary": ()}, "no degree of freedom"),
    ],
)
def test_mistakes_are_named(changes, words):
    with pytest.raises(em.InputError, match=words):
        em.optimize_scenarios(TANK, **{"scenarios": SEASONS, **SMALLEST, **changes})
