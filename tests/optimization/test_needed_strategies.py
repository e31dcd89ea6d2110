"""Problems with known answers that the optimiser only gets right with one of its strategies switched on.

Strategies that real plants need have their tests beside those plants.
"""

import first_order
import numpy as np
import pytest

import eqmodel as eq
from eqmodel.numerics import attempts

TANK = first_order.STEADY


def needs(strategy, is_right):
    assert is_right()
    with attempts.without([strategy]):
        try:
            assert not is_right()
        except eq.SolveError as error:
            assert error.status != "time limit"


def test_a_steep_limit_needs_a_higher_penalty():
    """Breaking this limit by 1 % gains twenty times the objective."""
    task = {"minimize": "Rs", "vary": "Rs=5:30", "limits": "1000 + Rs/100 >= 1000.12", "multistart": 0}
    needs("penalty increase", lambda: eq.optimize("mle-design", **task)["Rs"] == pytest.approx(12, rel=1e-3))


def test_a_start_where_the_objective_has_no_value_needs_a_restart():
    task = {"minimize": "Q - 2*sqrt(Q - 3)", "vary": "Q=0.5:11"}
    needs("restart after failure", lambda: eq.optimize(TANK, **task)["Q"] == pytest.approx(4, rel=1e-4))


def test_without_samples_that_start_needs_the_point_that_is_furthest_within_the_limit():
    task = {"minimize": "Q - 2*sqrt(Q - 3)", "vary": "Q=0.5:11", "limits": "effluent.NH4 >= 19", "multistart": 0}
    needs("feasible start", lambda: eq.optimize(TANK, **task)["Q"] == pytest.approx(4, rel=1e-4))


def test_an_optimum_on_a_kink_of_the_plant_needs_less_smoothing():
    """The feed is highest at on = 3, and the tank passes on a third of it."""
    plant = first_order.tank("feed * min(on, 4 - on/3)")
    task = {"maximize": "effluent.NH4", "vary": "on=0.1:6", "multistart": 0}
    needs("smoothing reduction", lambda: eq.optimize(plant, **task)["effluent.NH4"] == pytest.approx(30, rel=1e-5))


def test_a_narrow_well_at_a_small_dose_needs_samples_near_zero():
    task = {"minimize": "min(1 + (feed - 30)^2/1000, 5*(feed - 2)^2)", "vary": "feed=0:64"}
    needs("near-zero samples", lambda: eq.optimize(TANK, **task)["feed"] == pytest.approx(2, rel=1e-2))


def test_a_narrow_well_in_one_of_two_settings_needs_samples_along_it():
    task = {"minimize": "1 + (Q - 1)^2 + min(1 + (k - 2)^2, 1000*(k - 3.5)^2)", "vary": ["Q=0.5:3", "k=1:7"]}
    needs("line samples", lambda: eq.optimize(TANK, **task)["k"] == pytest.approx(3.5, rel=1e-2))


def test_a_start_in_a_narrow_well_at_a_bound_needs_a_weak_barrier():
    task = {"minimize": "1 + min(100*(Q - 1), 0.02 + (Q - 6)^2/1e3)", "vary": "Q=1:11", "multistart": 0}
    needs("weak-barrier restart", lambda: eq.optimize(TANK, **task)["Q"] == pytest.approx(1, rel=1e-2))


def test_a_better_minimum_that_no_sample_shows_needs_a_distant_start():
    """The well at Q = 9 is deeper than that at the start, but only within 0.02 of its bottom."""
    wells = "min(30*(Q - 1)^2, (Q - 9)^2/10 - 0.00004) + (k - 2)^2/100"
    task = {"minimize": wells, "vary": ["Q=0.9:11", "k=1:3"], "tolerance": 1e-7}
    needs("distant start", lambda: eq.optimize(TANK, **task)["Q"] == pytest.approx(9, rel=1e-2))


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["trust region", "bound relaxation"])
def test_a_cycle_in_which_oxygen_runs_out_needs_boxes_and_lower_floors(strategy):
    settings = {"T": 24.96, "Rs": 27.66, "a": 1.166, "s": 1.152, "Q": 14.17, "Alk": 780}
    plant = eq.load("predenit").with_settings(settings | {"air_off_duration": 6.42, "pulse_N": 2.905})
    scanned = min(eq.periodic(plant, settings={"Rs": age})["effluent.TN"] for age in (8, 14, 24, 40))
    task = {"minimize": "effluent.TN", "vary": "Rs=8:40"}
    # Shooting would solve it too, but only takes a few variables.
    with attempts.without(["search by shooting"]):
        needs(strategy, lambda: eq.optimize(plant, **task)["effluent.TN"] < 1.002 * scanned)


@pytest.mark.slow
def test_a_cycle_far_from_the_mean_state_needs_a_start_on_it():
    plant = eq.load("predenit").with_settings(
        {
            "T": 20.099,
            "Rs": 22.074,
            "a": 2.819,
            "s": 1.802,
            "Q": 18.168,
            "Alk": 780.0,
            "air_off_duration": 7.219,
            "pulse_N": 13.721,
        }
    )
    task = {"minimize": "effluent.TN", "vary": {"a": (0, 12), "Rs": (8, 40)}, "multistart": 0}
    at_the_start = eq.periodic(plant)["effluent.TN"]
    # The warm-up is of limited length. Cutting it short stands in for a plant that is slower still.
    with attempts.without(["further warm-up", "search by shooting"]):
        needs("start on the cycle", lambda: eq.optimize(plant, **task)["effluent.TN"] < at_the_start)


@pytest.mark.parametrize("strategy", ["full step", "warm start"])
def test_the_first_attempts_save_iterations(strategy):
    def iterations():
        if strategy == "full step":
            return eq.optimize(TANK, maximize="Q", vary="Q=0.5:50", limits="effluent.NH4 <= 27").solver["iterations"]
        return eq.pareto(TANK, minimize="effluent.NH4", maximize="Q", vary="Q=1:9", points=6).solver["iterations"]

    usual = iterations()
    with attempts.without([strategy]):
        assert iterations() > usual


def front(second, **more):
    table = eq.pareto(TANK, minimize=["Q", second], vary=["Q=1:5", "k=0.5:6"], points=7, **more).tables["front"]
    return (np.array(table[name]) for name in ("Q", "k", second))


def test_an_end_where_a_setting_is_idle_needs_the_tie_break():
    """At the least flow any k will do, and the fastest is the best for the other objective."""

    def is_right():
        flow, rate, _ = front("30/(Q + k)")
        return flow[0] == pytest.approx(1, rel=1e-4) and rate == pytest.approx([6] * 7, rel=1e-4)

    needs("tie break", is_right)


def finds_the_deeper_well(depth, exact_depth, samples):
    """One well lies at k = 3.25 and has the depth 1. That of the other, at k = 5.5, changes along the front."""
    second = f"30/Q - exp(-4*(k - 3.25)^2) - {depth}*exp(-4*(k - 5.5)^2)"
    flow, _, value = front(second, settings={"k": 3.25}, multistart=samples)
    return value == pytest.approx(30 / flow - np.maximum(1, exact_depth(flow)), abs=1e-3)


def test_a_branch_that_reaches_behind_needs_the_reverse_pass_where_there_are_no_samples():
    with attempts.without(["front sampling"]):
        needs("reverse continuation", lambda: finds_the_deeper_well("Q/2", lambda Q: Q / 2, 30))


@pytest.mark.slow
def test_a_branch_that_reaches_neither_end_needs_samples():
    depth = "3*exp(-(Q - 2.5)^2)"
    needs("front sampling", lambda: finds_the_deeper_well(depth, lambda Q: 3 * np.exp(-((Q - 2.5) ** 2)), 500))
