"""The multistart, its budget, and the log of a search."""

import json
import logging

import first_order
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import eqmodel as eq
from eqmodel.cli import app
from eqmodel.numerics.latin_hypercube import latin_hypercube
from eqmodel.optimization.limits import is_met

# A local minimum of 1 at the start, Q = 1, and the least value beyond Q = 6.
TWO_MINIMA = {"minimize": "1 + (Q - 1)^2 * ((Q - 8)^2 - 4) / 100", "vary": "Q=0.5:11"}
FLOWS = np.linspace(0.5, 11, 200_001)
LEAST = (1 + (FLOWS - 1) ** 2 * ((FLOWS - 8) ** 2 - 4) / 100).min()


@given(st.integers(1, 50), st.integers(1, 5), st.integers(0, 2**32))
def test_a_latin_hypercube_has_one_point_in_each_interval_of_each_axis(count, dimensions, seed):
    intervals = np.sort(np.floor(count * latin_hypercube(count, dimensions, seed)), axis=0)
    assert (intervals == np.arange(count)[:, None]).all()


def test_a_budget_of_zero_is_one_local_search_and_the_default_finds_the_better_minimum():
    alone, usual = (eq.optimize(first_order.STEADY, **TWO_MINIMA, multistart=budget) for budget in (0, None))
    assert alone["Q"] == pytest.approx(1, abs=1e-3)
    assert alone.solver["multistart"] == {"budget": 0, "samples": 0, "local_searches": 1}
    assert usual.objective.value == pytest.approx(LEAST, abs=1e-6)
    assert usual.solver["multistart"] == {"budget": None, "samples": 6, "local_searches": 2}


@settings(max_examples=8)
@given(st.integers(1, 60), st.integers(0, 100))
def test_the_budget_is_never_exceeded_and_at_least_half_of_it_is_used(budget, seed):
    result = eq.optimize(first_order.STEADY, **TWO_MINIMA, multistart=budget, seed=seed)
    assert budget / 2 <= result.solver["multistart"]["samples"] <= budget
    assert budget < 8 or result.objective.value == pytest.approx(LEAST, abs=1e-6)


def test_a_larger_budget_finds_a_minimum_that_is_too_narrow_for_the_default():
    narrow = {"minimize": "Q/10 - 2*exp(-((Q - 7.3)/0.05)^2)", "vary": "Q=2:11"}
    assert eq.optimize(first_order.STEADY, **narrow)["Q"] == pytest.approx(2)
    assert eq.optimize(first_order.STEADY, **narrow, multistart=250)["Q"] == pytest.approx(7.3, abs=1e-3)


def test_a_budget_adds_samples_to_several_starts():
    narrow = {"minimize": "Q/10 - 2*exp(-((Q - 7.3)/0.05)^2)", "vary": "Q=2:11", "starts": 2}
    optima = eq.optimize(first_order.STEADY, **narrow, multistart=250).tables["optima"]
    assert optima["Q"] == pytest.approx([7.3, 2], abs=1e-3) and optima["starts"] == [0, 2]


STUDIES = {
    "pareto": lambda **more: eq.pareto(
        first_order.STEADY, minimize="effluent.NH4", maximize="Q", vary="Q=1:5", points=3, **more
    ),
    "scenarios": lambda **more: eq.optimize_scenarios(
        first_order.STEADY,
        scenarios={"slow": {"settings": {"k": 1}}, "fast": {}},
        minimize="effluent.NH4",
        vary="Q=1:5",
        combine="worst",
        **more,
    ),
    "compare": lambda **more: eq.compare(layouts=["mle", "uct"], limits="effluent.TN <= 12", **more),
}


@pytest.mark.parametrize("budget", [0, 7])
@pytest.mark.parametrize("name", STUDIES)
def test_every_study_keeps_to_one_budget(name, budget):
    used = STUDIES[name](multistart=budget).solver["multistart"]
    assert used["budget"] == budget and budget / 2 <= used["samples"] <= budget


@pytest.mark.parametrize("budget", [-1, 2.5, True, 10**9])
def test_a_wrong_budget_is_refused_by_name(budget):
    with pytest.raises(eq.InputError, match="multistart"):
        eq.optimize(first_order.STEADY, **TWO_MINIMA, multistart=budget)


def test_the_option_is_stored_and_its_study_file_repeats_it(tmp_path):
    words = ["optimize", "mle-design", "--minimize", "effluent.NOx", "--vary", "a=0:10", "--multistart", "0"]
    ran = CliRunner().invoke(app, [*words, "--json", "--out", str(tmp_path)])
    assert json.loads(ran.stdout)["solver"]["multistart"]["budget"] == 0
    assert eq.run(tmp_path / "repeat.toml").solver["multistart"] == {"budget": 0, "samples": 0, "local_searches": 1}


def test_without_samples_an_infeasible_limit_is_only_claimed_near_the_start():
    with pytest.raises(eq.SolveError, match="only known near the start") as caught:
        eq.optimize(first_order.STEADY, maximize="Q", vary="Q=1:5", limits="effluent.NH4 <= 5", multistart=0)
    assert caught.value.code == "limit-out-of-reach"
    assert (caught.value.attempts[0]["strategy"], caught.value.attempts[0]["outcome"]) == (
        "local search",
        "locally-infeasible",
    )


def test_the_log_names_each_search_and_is_not_drowned_by_the_samples(caplog):
    with caplog.at_level(logging.INFO, "eqmodel.solver"):
        few, many = (eq.optimize(first_order.STEADY, **TWO_MINIMA, multistart=budget) for budget in (20, 200))
    outermost = [(each["strategy"], each["outcome"]) for each in many.solver["attempts"] if each["depth"] == 0]
    assert outermost == [(name, "succeeded") for name in ("local search", "sampling", "start at a better sample")]
    assert len(many.solver["attempts"]) == len(few.solver["attempts"]) == len(caplog.records) / 2 < 25


@pytest.mark.parametrize(
    ("relation", "left", "right", "met"),
    [
        ("<=", 2.000001, 2, True),
        ("<=", 2.00001, 2, False),
        (">=", 0.9e-7, 1e-7, False),
        ("==", 3e6 + 1, 3e6, True),
        ("<=", 1e-12, 0, True),
        ("<=", float("nan"), 2, False),
    ],
)
def test_a_limit_is_met_within_a_millionth_of_its_bound(relation, left, right, met):
    assert is_met(relation, left, right) is met
