"""The search from exact state to exact state, which takes over where collocation fails."""

import first_order
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import eqmodel as eq
from eqmodel.numerics import attempts
from eqmodel.optimization import local

PULSED = first_order.PULSED
COLLOCATION = ["full step", "trust region", "warm start"]
# The feed is on for a time from 18:00, so it passes midnight after a quarter of a day.
LATE = first_order.tank("feed * fed", {"fed": eq.Square(start=0.75, duration="on")})


def by_shooting(study, plant=PULSED, **task):
    with attempts.without(COLLOCATION), attempts.recording() as log:
        found = study(plant, multistart=0, **task)
    assert "succeeded" in log.counts["search by shooting"]
    return found


def with_long_pauses(plant, **settings):
    return eq.load(plant).with_settings({"Alk": 780} | settings)


@settings(max_examples=4)
@given(rate=st.floats(1, 4), cap=st.floats(4, 12))
def test_the_highest_flow_under_a_peak_and_its_marginal(rate, cap):
    def highest(cap):
        return brentq(lambda flow: first_order.peak(rate, flow) - cap, 1e-3, 50)

    task = {"maximize": "Q", "vary": "Q=0.1:20", "limits": f"peak(effluent.NH4) <= {cap}"}
    found = by_shooting(eq.optimize, settings={"k": rate}, **task)
    assert found["Q"] == pytest.approx(highest(cap), rel=2e-3)
    assert found.limits[0].marginal == pytest.approx((highest(cap + 1e-4) - highest(cap)) / 1e-4, rel=2e-2)
    assert found.warnings == [] and found.ranges["effluent.NH4"][1] == pytest.approx(cap, rel=1e-3)


def test_an_equality_a_floor_and_a_bound():
    """The mean is 10 on / (on + off)."""
    task = {"minimize": "on + Q", "vary": ["on=0.05:0.7", "off=0.05:0.7", "Q=1:3"]}
    found = by_shooting(eq.optimize, limits=["on + off == 0.75", "effluent.NH4 / Q >= 6"], **task)
    assert [found["on"], found["off"]] == pytest.approx([0.45, 0.3], rel=2e-3)
    assert found["Q"] == 1 and [limit.text for limit in found.limits if limit.active][-1] == "Q >= 1"


def test_a_steady_and_a_periodic_scenario():
    plant = first_order.tank("feed * (1 + swing)", {"swing": eq.Sine(mean=0, amplitude="on")})
    scenarios = {"even": {"settings": {"on": 0, "feed": 33}}, "swinging": {"settings": {"on": 0.8}}}
    task = {"minimize": "k", "vary": "k=1:20", "limits": "peak(effluent.NH4) <= 6"}
    found = by_shooting(eq.optimize_scenarios, plant, scenarios=scenarios, **task)
    assert found["k"] == pytest.approx(
        brentq(lambda k: 30 / (1 + k) + 24 / np.hypot(1 + k, 2 * np.pi) - 6, 1, 20), 2e-3
    )


def test_a_limit_out_of_reach_is_still_named():
    with pytest.raises(eq.SolveError, match=r"comes no nearer than 1\.66"):
        by_shooting(eq.optimize, minimize="k", vary="k=1:5", limits="effluent.NH4 <= 1")


@pytest.mark.parametrize("failing", [[], ["switch reordering"]])
def test_midnight_does_not_hold_a_switch_back(failing):
    with attempts.without(failing):
        found = eq.optimize(LATE, settings={"on": 0.1}, maximize="effluent.NH4", vary="on=0.05:0.6", multistart=0)
    assert (found["on"], found["effluent.NH4"]) == pytest.approx((0.6, 6), rel=1e-3) and found.warnings == []


def test_switches_that_meet_only_on_the_last_mesh_are_reordered_too(monkeypatch):
    def unordered(goal, _, is_close, options):
        return [local._first_candidate(goal, [None], is_close, options)]

    monkeypatch.setattr(local, "_candidates", unordered)
    with attempts.without(["search by shooting"]):
        found = eq.optimize(LATE, settings={"on": 0.1}, maximize="effluent.NH4", vary="on=0.05:0.6", multistart=0)
    assert found["on"] == pytest.approx(0.6) and found.warnings == []


def test_a_search_that_cannot_pass_midnight_says_so():
    with attempts.without(["switch reordering", "search by shooting"]):
        found = eq.optimize(LATE, settings={"on": 0.1}, maximize="effluent.NH4", vary="on=0.05:0.6", multistart=0)
    assert found["on"] == pytest.approx(0.25, rel=1e-3)
    assert [note.code for note in found.warnings] == ["optimum-at-switches"]


def test_a_well_that_only_cycles_show():
    """The feed goes by the square of a timer, so the mean inputs give half of it, and miss the well at 12."""
    plant = first_order.tank("feed * fed^2", {"fed": eq.Timer(on="on", off="on")})
    level = "effluent.NH4"
    task = {"minimize": f"min(1 + (Q - 1)^2, 2 + ({level} - 12)^2 - {level} / 4)", "vary": "Q=0.5:12"}
    assert eq.optimize(plant, **task)[level] == pytest.approx(12.125, rel=5e-3)
    with attempts.without(["samples on cycles"]):
        assert eq.optimize(plant, **task)["Q"] == pytest.approx(1, rel=1e-2)


@pytest.mark.slow
def test_a_pause_in_which_nitrate_runs_out_is_lengthened_past_midnight():
    plant = with_long_pauses("alternating", T=28.46, Rs=12.24, Q=33.82, Alk=522.21, air_off_duration=7.04)
    task = {"minimize": "effluent.NOx", "vary": "air_off_duration=0.5:10", "limits": "effluent.NH4 <= 6.42"}
    longest = eq.periodic(plant, settings={"air_off_duration": 10})
    assert eq.optimize(plant, **task)["effluent.NOx"] == pytest.approx(longest["effluent.NOx"], rel=1e-3)


@pytest.mark.slow
def test_a_limit_that_cuts_the_range_in_two():
    plant = with_long_pauses("predenit", T=22.94, Rs=25.26, a=2.83, s=0.54, Q=14.87, air_off_duration=7.84, pulse_N=15)
    task = {"minimize": "effluent.NOx", "vary": "share_AN=0.1:0.6", "limits": "effluent.NH4 <= 4.72"}
    scan = [eq.periodic(plant, settings={"share_AN": share}) for share in np.linspace(0.1, 0.6, 11)]
    best = min(point["effluent.NOx"] for point in scan if point["effluent.NH4"] <= 4.72)
    assert eq.optimize(plant, **task)["effluent.NOx"] < 1.001 * best


@pytest.mark.parametrize("share", [0.51, 0.6])
def test_a_cycle_about_which_full_steps_swing(share):
    plant = with_long_pauses("predenit", T=27.62, Rs=20.37, a=10, s=0.84, Q=14.31, air_off_duration=7.48, pulse_N=34.4)
    plant = plant.with_settings({"share_AN": share})
    settled = eq.simulate(plant, days=400, average_from=399, step=1)
    assert eq.periodic(plant)["effluent.TN"] == pytest.approx(settled["effluent.TN"], rel=2e-3)
