"""Each strategy of the steady and periodic solvers and of the integrator, on a plant that needs it."""

import logging
from functools import partial

import first_order as exact
import numpy as np
import pandas as pd
import pytest
import sympy as sp

import eqmodel as eq
from eqmodel.compiler.model import Model
from eqmodel.equations.system import EquationSet, State, Unknown
from eqmodel.numerics import linear
from eqmodel.numerics.attempts import recording, without
from eqmodel.numerics.equilibrium.periodic import PeriodicOptions, periodic_state
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.integration import sundials
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes
from eqmodel.plants.plant import Setup

x, s = sp.symbols("x s")
# Its nitrifiers barely hold on, so a slow state is far from its cycle while one period hardly moves it.
MARGINAL = {"T": 17.656, "Rs": 5.541, "Q": 11.958, "Alk": 522.21, "air_off_duration": 2.51}


def root_of(*unknowns, near=None):
    timeline = Timeline(Model(EquationSet.of("test", unknowns)), np.empty(0))
    return steady_state(timeline, near=None if near is None else np.array([near]))[0].y[0]


def with_and_without(strategy, solve):
    found = solve()
    with without([strategy]):
        return found, solve()


def test_the_log_names_each_strategy_and_why_it_ended(caplog):
    with caplog.at_level(logging.INFO, "eqmodel.solver"):
        attempts = eq.steady("mle", settings={"T": 10.575, "Rs": 7.732}).solver["attempts"]
    assert [attempt["strategy"] for attempt in attempts[:2]] == ["cold start", "integration"]
    assert {attempt["outcome"] for attempt in attempts} - {"succeeded"} <= {"root-too-far", "unstable", "negative-root"}
    assert all(attempt["strategy"] in caplog.text for attempt in attempts)


def test_longer_integration_reaches_a_slow_state():
    slow = State(name="x", residual=1e-4 * (10 - x))
    assert root_of(slow) == pytest.approx([10])
    with without(["longer integration"]), pytest.raises(eq.SolveError, match="x does not settle, and rises by"):
        root_of(slow)


def test_the_nearness_test_refuses_the_root_of_another_attractor():
    """From 3 the state falls to 1, and a Newton step leads to 9."""
    state = State(name="x", residual=-1e-5 * (x - 1) * (x - 5) * (x - 9), guess=3)
    assert with_and_without("nearness test", lambda: root_of(state)[0]) == pytest.approx((1, 9))


def test_reseeding_brings_back_an_organism_that_starved_at_first():
    substrate = State(name="s", residual=0.002 * (10 - s) - 0.002 * x * s, guess=0)
    organism = State(name="x", residual=x * (2 * s - 10), guess=1, organism="late growers")
    assert root_of(substrate, organism) == pytest.approx([5, 1])
    with without(["reseeding"]), pytest.raises(eq.SolveError):
        root_of(substrate, organism)


def test_backtracking_keeps_newton_where_the_equations_have_a_value():
    unknown = Unknown(name="x", residual=sp.sqrt(x) - 0.1)
    assert root_of(unknown) == pytest.approx([0.01])
    with without(["backtracking"]), pytest.raises(eq.SolveError):
        root_of(unknown)


def test_an_oscillating_plant_without_a_controller_is_not_told_to_tune_one():
    """The Brusselator."""
    states = (
        State(name="x", residual=0.01 * (1 + x**2 * s - 4 * x)),
        State(name="s", residual=0.01 * (3 * x - x**2 * s)),
    )
    with pytest.raises(eq.SolveError, match="unstable") as caught:
        root_of(*states)
    assert "controller" not in str(caught.value)


def test_warm_newton_spares_the_cold_start():
    def strategies():
        with recording() as log:
            assert root_of(State(name="x", residual=10 - x**2), near=3.0) == pytest.approx([10**0.5])
        return log.counts

    on, off = with_and_without("warm Newton", strategies)
    assert ("cold start" in on, "cold start" in off) == (False, True)


def test_the_step_limit_lets_warm_newton_go_further():
    def strategies():
        with recording() as log:
            assert root_of(State(name="x", residual=10 - sp.exp(x)), near=-5.0) == pytest.approx([np.log(10)])
        return log.counts

    on, off = with_and_without("step limit", strategies)
    assert ("cold start" in on, "cold start" in off) == (False, True)


def test_a_warm_root_with_a_negative_concentration_is_distrusted():
    state = State(name="x", residual=-(x + 2) * (x + 1) * (x - 5))
    found = with_and_without("distrust of a negative root", lambda: root_of(state, near=-2.1)[0])
    assert found == pytest.approx((5, -2))


def test_a_warm_root_without_an_organism_is_distrusted():
    """The absence of an organism that grows on its own stores is stable even where it would thrive."""
    state = State(name="x", residual=x * (x - 1) * (5 - x), guess=3, organism="storers")
    assert with_and_without("distrust of washout", lambda: root_of(state, near=0.0)[0]) == pytest.approx((5, 0))


def test_the_cayley_test_spares_the_eigenvalues_of_a_large_plant(monkeypatch):
    def largest_block():
        sizes = []
        monkeypatch.setattr(linear, "_eigenvalues", lambda block: sizes.append(len(block)) or np.linalg.eigvals(block))
        eq.steady("bsm1")
        return max(sizes, default=0)

    on, off = with_and_without("Cayley test", largest_block)
    assert on <= 20 < off


def test_the_settler_s_surrogate_spares_steps(monkeypatch):
    made = []
    original = sundials.StepStatistics
    monkeypatch.setattr(sundials, "StepStatistics", lambda name: made.append(original(name)) or made[-1])
    with_and_without("settler surrogate", lambda: eq.steady("bsm1"))
    assert 1.5 * made[0].steps < made[-1].steps


def test_the_rounded_jacobian_spares_factorizations():
    times, plant, counts = np.arange(193) / 96, eq.load("bsm1"), []
    # The count of one run moves by a tenth with rounding errors.
    for swing in (0.3, 0.4, 0.5, 0.6):
        table = pd.DataFrame({"time (d)": times, "Q (m3/d)": 18446 * (1 + swing * np.sin(2 * np.pi * times))})
        runs = with_and_without("rounded Jacobian", partial(eq.simulate, plant, influent=table, step="15 min"))
        assert runs[0]["effluent.NH4"] == pytest.approx(runs[1]["effluent.NH4"], rel=1e-3)
        counts.append([run.solver["integrator"]["factorizations"] for run in runs])
    on, off = np.sum(counts, axis=0)
    assert on < 0.9 * off


def test_graded_elements_spare_refinement_after_a_switch():
    def solves():
        run = eq.simulate(exact.PULSED, days=0.7, step=1, settings={"k": 300}, method="collocation")
        return sum(run.solver["strategies"]["collocation on a window"].values())

    on, off = with_and_without("graded elements", solves)
    assert on < off


def test_a_window_that_ipopt_cannot_solve_is_halved(monkeypatch):
    solve = routes.solve

    def on_short_elements(problem, route):
        if np.diff(problem.cases[0].mesh.edges).max() > 0.015:
            raise eq.SolveError("no convergence")
        return solve(problem, route)

    monkeypatch.setattr(routes, "solve", on_short_elements)
    run = eq.simulate(exact.STEADY, days=0.1, step=1, start={"tank.N": 0, "tank.P": 0}, method="collocation")
    assert run.final_state["tank.N"] == pytest.approx(exact.relaxing(0.1, 0), rel=1e-5)


def cycle(plant, settings, tolerance=1e-3, **options):
    """The final unknowns and the effort, or None if collocation does not find them."""
    timeline = Setup.of(plant, settings).timeline()
    probes = Probes.of(timeline.model, reported=False)
    try:
        with without(["shooting alone"]):
            run, effort = periodic_state(timeline, probes, routes.DEFAULT, tolerance, PeriodicOptions(**options))
    except eq.SolveError:
        return None
    return run.end, effort


@pytest.mark.slow
def test_a_marginal_cycle_needs_shooting_refinement_and_sharper_kinks():
    plant = eq.load("alternating")
    found = cycle(plant, MARGINAL, rounds=4)[0]
    start = dict(zip(Setup.of(plant).model.unknown_names, found, strict=True))
    later = eq.simulate(plant, days=100, step=100, average_from=99, settings=MARGINAL, start=start, tolerance=1e-7)
    assert later.final_state == pytest.approx(start, rel=1e-3, abs=1e-3)
    with without(["Newton shooting"]):
        assert cycle(plant, MARGINAL)[0] != pytest.approx(found, rel=5e-3, abs=5e-3)
    for strategy in ("refined collocation", "smoothing homotopy"):
        with without([strategy]):
            assert cycle(plant, MARGINAL, rounds=4) is None


def test_the_mean_state_spares_iterations():
    plant = eq.load("mle")
    on, off = with_and_without("mean state", lambda: cycle(plant, {"load_swing": 0.3}))
    assert off is None or on[1].iterations < off[1].iterations


@pytest.mark.slow
def test_a_layered_settler_needs_the_looser_agreement():
    plant = eq.load("bsm1-daily")
    on, off = with_and_without("surrogate agreement", lambda: cycle(plant, {}, 1e-4, rounds=2))
    assert (on is None, off is None) == (False, True)


def test_warm_shooting_spares_collocation_in_a_calibration():
    times = np.linspace(0.05, 0.7, 6)
    data = pd.DataFrame({"time (d)": times, "tank.N": exact.pulsed(times, k=3)})

    def collocations():
        with recording() as log:
            assert eq.calibrate(exact.PULSED, data=data, fit="k")["k"] == pytest.approx(3, rel=1e-3)
        return log.counts["collocation"]["succeeded"]

    on, off = with_and_without("warm shooting", collocations)
    assert on < off
