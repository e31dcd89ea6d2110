"""Radau collocation, the monodromy matrix, mesh refinement and shooting, each against something independent."""

import math

import first_order as exact
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import eqmodel as eq
from eqmodel.numerics import attempts
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.collocation.refinement import bulk_tolerance, subdivided, subdivisions
from eqmodel.numerics.equilibrium.period_map import PeriodRun
from eqmodel.numerics.equilibrium.periodic import PeriodicOptions, mean_state, periodic_state
from eqmodel.numerics.horizon import PERIODIC
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.problem import Case, Problem
from eqmodel.numerics.trajectory import Probes
from eqmodel.plants.plant import Setup

SWING = 0.3 / (2 * math.pi)


def replay_of(plant, elements, start=None, settings=None):
    timeline = Setup.of(plant, settings).timeline()
    mesh = Mesh.over(timeline, 0, timeline.period).divided(timeline.period / elements)
    start = mean_state(timeline) if start is None else start
    return PeriodRun.run(mesh, start, Probes.of(timeline.model, reported=False), 1e-10)


def basin(pumped):
    """The flow swings by 30 % around Q, and is highest at 6 h."""
    description = exact.tank(signals={"load": eq.Sine(amplitude=0.3, peak=0.25)}).to_dict()
    description["units"]["influent"]["flow"] = "Q * load"
    description["units"]["basin"] = {"type": "equalization-tank", "inlets": ["influent"], "capacity": 1, "flow": pumped}
    description["units"]["tank"]["inlets"] = ["basin"]
    return eq.Plant(**description)


def test_collocation_is_of_order_five_at_the_ends_of_elements():
    errors = []
    for elements in (6, 12, 24):
        replay = replay_of(exact.PULSED, elements)
        solution = routes.solve(Problem([Case(replay.mesh, replay.nodes(), PERIODIC)], smoothing=0.0), routes.DEFAULT)
        errors.append(abs(solution.nodes[0][-1, 0] - exact.pulsed(0)))
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == pytest.approx([5, 5], abs=0.15)


@pytest.mark.parametrize("loop", [False, True])
def test_the_monodromy_matrix_of_a_linear_plant_is_its_matrix_exponential(loop):
    plant = exact.tank("feed * fed", {"fed": eq.Timer(on="on", off="off")}, loop)
    assert replay_of(plant, 12).monodromy == pytest.approx(expm(0.75 * np.array([[-3, 0], [2, -1]])), abs=1e-7)


def test_the_monodromy_matrix_agrees_with_differences():
    plant, settings = eq.load("mle"), {"load_swing": 0.4}
    replay = replay_of(plant, 48, settings=settings)
    count, direction = (
        len(replay.monodromy),
        1e-4 * replay.start * np.random.default_rng(0).normal(size=len(replay.end)),
    )
    ahead, behind = (replay_of(plant, 4, replay.start + sign * direction, settings).end for sign in (1, -1))
    misses = (replay.monodromy @ direction[:count] - (ahead - behind)[:count] / 2) / replay.scale[:count]
    assert np.abs(misses).max() < 1e-3 * np.abs((ahead - behind) / 2 / replay.scale).max()


def test_refinement_puts_its_elements_after_the_switches():
    replay = replay_of(exact.PULSED, 3, np.zeros(2), {"k": 200})
    refined = replay.refined(1e-5, replay.trajectory.probes, 1e-10)
    edges, lengths = refined.mesh.edges, np.diff(refined.mesh.edges)
    assert refined.roughness().sum() <= 1e-5 < replay.roughness().sum()
    assert edges[lengths.argmin()] in (0, pytest.approx(0.25))
    assert lengths.max() > 10 * lengths.min()


@given(st.lists(st.floats(1e-9, 1e-1), min_size=1, max_size=30))
def test_subdivisions_meet_the_tolerance_for_a_fourth_order_error(errors):
    errors, edges = np.array(errors), np.arange(len(errors) + 1.0) ** 2
    parts = subdivisions(errors, 1e-4, 100)
    assert (errors / parts**4 <= 1e-4).all() and (parts[errors <= 1e-4] == 1).all()
    assert np.diff(subdivided(edges, parts)) == pytest.approx((np.diff(edges) / parts).repeat(parts))
    assert errors[errors > bulk_tolerance(errors, 0.7)].sum() >= 0.7 * errors.sum() * (1 - 1e-12)


def test_a_mesh_has_a_limit():
    with pytest.raises(eq.SolveError, match="not met on 3 elements"):
        subdivisions(np.ones(3), 1e-3, 2)


def test_shooting_alone_finds_the_cycle_that_collocation_does(monkeypatch):
    timeline = Setup.of("ditch").timeline()
    probes = Probes.of(timeline.model, reported=False)
    collocated = periodic_state(timeline, probes)[0]

    def fail(*_):
        raise eq.SolveError("IPOPT failed")

    monkeypatch.setattr(routes, "solve", fail)
    assert periodic_state(timeline, probes)[0].end == pytest.approx(collocated.end, rel=1e-3, abs=1e-4)


def test_a_level_that_nothing_fixes_stays_where_it_started():
    steady, cycle = eq.steady(basin("Q")), eq.periodic(basin("Q"))
    assert steady["basin.volume"] == pytest.approx(0.5)
    assert cycle.ranges["basin.volume"] == pytest.approx((0.5, 0.5 + 2 * SWING), rel=1e-4)
    assert all("undetermined-level" in [note.code for note in result.notes] for result in (steady, cycle))
    with attempts.without(["shooting alone"]), pytest.raises(eq.SolveError, match="no periodic state"):
        eq.periodic(basin("Q"))


def test_a_setting_that_unbalances_a_level_has_no_derivative():
    result = eq.sensitivity(basin(1), outputs="effluent.NH4", parameters=["k", "Q"])
    table = result.tables["derivatives"]
    assert dict(zip(table["name"], table["derivative"], strict=True)) == {"k": pytest.approx(-30 / 9), "Q": None}


def test_a_level_that_creeps_up_ends_at_the_weir():
    cycle = eq.periodic(basin("0.999 * Q"))
    assert cycle.ranges["basin.volume"] == pytest.approx((1 - 2 * SWING, 1), abs=1e-3)
    assert cycle["basin.spilled"] == pytest.approx(0.001, rel=0.05)


def test_a_run_whose_balances_miss_is_repeated_more_tightly():
    plant, options = basin("0.9 * Q"), {"days": 3, "tolerance": 1e-3}
    assert eq.simulate(plant, **options)["basin.spilled"] == pytest.approx(0.1, rel=0.01)
    with attempts.without(["simulation at a tighter tolerance"]), pytest.raises(eq.SolveError, match="does not close"):
        eq.simulate(plant, **options)


def test_the_derivative_of_a_clipped_peak_is_that_of_its_clip():
    result = eq.sensitivity(exact.PULSED, outputs="peak(min(tank.N, feed / 7))", parameters=["feed", "k"])
    assert result["peak(min(tank.N, feed / 7))"] == pytest.approx(30 / 7, rel=1e-3)
    assert result.tables["derivatives"]["relative"] == pytest.approx([1, 0], abs=5e-3)


def test_a_large_cycle_is_shot_for_first():
    setup = Setup.of(exact.PULSED)
    timeline, probes = setup.timeline(), Probes.of(setup.model)
    with attempts.recording() as log:
        run, _ = periodic_state(timeline, probes, options=PeriodicOptions(max_collocated=0))
    assert "shooting first" in log.counts and "collocation" not in log.counts
    assert run.trajectory.y[:, 0].max() == pytest.approx(exact.peak(), rel=1e-4)
