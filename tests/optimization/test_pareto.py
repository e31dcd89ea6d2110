import json

import first_order
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import eqmodel as em
from eqmodel.cli import app

FLOW_AND_AMMONIUM = {"minimize": "effluent.NH4", "maximize": "Q", "vary": {"Q": (0.2, 10), "k": (1, 3)}}


def columns(front, *names):
    return [np.array(front.tables["front"][name], dtype=float) for name in names]


def test_a_hollow_front_follows_its_closed_form(route):
    """Weighted sums would find only the two ends of this one."""
    front = em.pareto(first_order.STEADY, **FLOW_AND_AMMONIUM, points=6, solver=route)
    ammonium, flow, rate, slope = columns(front, "effluent.NH4", "Q", "k", "slope")
    assert flow[[0, -1]] == pytest.approx([0.2, 10], rel=1e-4)
    assert rate == pytest.approx([3] * 6, rel=1e-4)
    assert ammonium == pytest.approx(first_order.steady(3, flow), rel=1e-4)
    assert slope[1:-1] == pytest.approx((flow[1:-1] + 3) ** 2 / 90, rel=1e-3)
    steps = np.diff(ammonium) / np.ptp(ammonium) + np.diff(flow) / np.ptp(flow)
    assert steps == pytest.approx([0.4] * 5, rel=1e-3)
    assert [run["Q"] for run in front.runs] == pytest.approx(flow)


@settings(max_examples=5)
@given(st.floats(5, 20), st.floats(0.5, 8))
def test_a_limit_cuts_the_front_where_it_binds(cap, rate):
    front = em.pareto(
        first_order.STEADY,
        minimize="effluent.NH4",
        maximize="Q",
        vary="Q=0.05:50",
        limits=f"effluent.NH4 <= {cap}",
        settings={"k": rate},
        points=3,
    )
    assert columns(front, "Q")[0][-1] == pytest.approx(rate * cap / (30 - cap), rel=1e-4)
    assert front.tables["front"]["binding"][1:] == ["", f"effluent.NH4 <= {cap}"]


def test_a_front_with_a_gap_keeps_no_beaten_point():
    def bumpy(flow):
        return 10 - first_order.steady(Q=flow) / 3 + 3 * np.exp(-((flow - 3) ** 2) * 2)

    objective = "10 - effluent.NH4/3 + 3*exp(-2*(Q - 3)^2)"
    front = em.pareto(first_order.STEADY, minimize=["Q", objective], vary="Q=0.5:6", points=13)
    flow, value = columns(front, "Q", objective)
    dense = np.linspace(0.5, 6, 5001)
    assert value == pytest.approx([bumpy(dense[dense <= each + 1e-3]).min() for each in flow], abs=0.01)
    assert (flow < 2.2).sum() >= 4 and (flow > 3.5).sum() >= 4


def test_objectives_that_agree_give_one_point():
    front = em.pareto(first_order.STEADY, minimize="effluent.NH4", maximize="effluent.NOx", vary="k=1:3")
    assert front.tables["front"]["k"] == pytest.approx([3])
    assert "do not conflict" in front.remarks[0]


def test_a_front_over_a_cycle_follows_the_closed_form_of_the_peak():
    front = em.pareto(
        first_order.PULSED,
        minimize="peak(effluent.NH4)",
        maximize="on",
        vary="on=0.1:0.6",
        outputs="lowest(effluent.NH4)",
        points=4,
    )
    peak, on, lowest = columns(front, "peak(effluent.NH4)", "on", "lowest(effluent.NH4)")
    assert len(on) == 4 and on[[0, -1]] == pytest.approx([0.1, 0.6], rel=1e-3)
    assert peak == pytest.approx(first_order.peak(on=on), rel=1e-3)
    assert lowest == pytest.approx(peak * np.exp(-1.5), rel=1e-3)


@pytest.mark.slow
def test_the_bsm1_front_agrees_with_another_optimiser_on_plain_steady_states():
    names, plant = ["Qa", "KLa3", "KLa4", "KLa5"], em.load("bsm1")
    front = em.pareto(plant, minimize=["AE + PE", "effluent.TN"], vary=names, limits="effluent.NH4 <= 4", points=5)
    energy, nitrogen = columns(front, "AE + PE", "effluent.TN")
    assert len(energy) == 5 and (np.diff(energy) > 0).all() and (np.diff(nitrogen) < 0).all()
    highest = np.array([92230, 360, 360, 360])

    def state(x):
        return em.steady(plant, settings=dict(zip(names, x * highest, strict=True)))

    def room(x, budget):
        found = state(x)
        return [1 - (found["AE"] + found["PE"]) / budget, 1 - found["effluent.NH4"] / 4]

    for place in (2, 3):
        other = minimize(
            lambda x: state(x)["effluent.TN"],
            [0.6, 0.67, 0.67, 0.23],
            method="SLSQP",
            bounds=[(0, 1)] * 4,
            constraints={"type": "ineq", "fun": room, "args": (energy[place],)},
            options={"eps": 1e-5, "ftol": 1e-8},
        )
        assert nitrogen[place] == pytest.approx(other.fun, rel=1e-4)


def test_the_command_stores_a_front_that_its_study_file_repeats(tmp_path):
    arguments = "pareto mle-design --minimize volume --minimize effluent.TN --vary Rs --vary fx --limit fxt<=fxm"
    ran = CliRunner().invoke(app, [*arguments.split(), "--points", "4", "--json", "--out", str(tmp_path)])
    table = json.loads(ran.stdout)["tables"]["front"]
    assert em.run(tmp_path / "repeat.toml").tables["front"]["volume"] == pytest.approx(table["volume"])
    limits = ["fxt <= fxm", f"effluent.TN <= {table['effluent.TN'][2]}"]
    alone = em.optimize("mle-design", minimize="volume", vary=["Rs", "fx"], limits=limits, starts=4)
    assert table["volume"][2] == pytest.approx(alone["volume"], rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"maximize": ()}, "two objectives"),
        ({"maximize": "effluent.NH4"}, "two different"),
        ({"maximize": "q"}, "Did you mean 'Q'"),
        ({"vary": ()}, "no degree of freedom"),
        ({"points": 1}, "points"),
    ],
)
def test_mistakes_are_named(changes, words):
    with pytest.raises(em.InputError, match=words):
        em.pareto(first_order.STEADY, **FLOW_AND_AMMONIUM | changes)


def test_a_limit_out_of_reach_is_infeasible():
    with pytest.raises(em.SolveError, match=r"no nearer than 1\.875") as raised:
        em.pareto(first_order.STEADY, **FLOW_AND_AMMONIUM, limits="effluent.NH4 <= 1")
    assert raised.value.status == "infeasible"
