"""Plants in the native integrator: against SUNDIALS and closed forms, and the reasons for which it hands over."""

import sys

import first_order as exact
import numpy as np
import pandas as pd
import pytest
from drawn_flowsheets import draw_flowsheet
from hypothesis import given, settings
from hypothesis import strategies as st

import eqmodel as eq
from eqmodel.arguments.expressions import read_expression
from eqmodel.compiler.native import library
from eqmodel.numerics import attempts
from eqmodel.numerics.equilibrium.periodic import mean_state
from eqmodel.numerics.integration.choice import NATIVE, SUNDIALS
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import edges_of_run, integrate, states_at
from eqmodel.numerics.sensitivity.responses import Outputs, RunResponse
from eqmodel.numerics.trajectory import Probes
from eqmodel.plants.plant import Setup

EMPTY = {"tank.N": 0, "tank.P": 0}
LOOPED = exact.tank("feed * fed", {"fed": eq.Timer(on="on", off="off")}, loop=True)
SLOW = pytest.mark.slow


def drawn(seed):
    return eq.Plant(**draw_flowsheet(np.random.default_rng(seed), periodic=True))


def handed_over(result):
    return [each["because"] for each in result.solver["attempts"] if each["strategy"] == "SUNDIALS"]


@pytest.mark.parametrize(
    "plant",
    [200, 201, "mle-equalized", *(pytest.param(each, marks=SLOW) for each in [*range(202, 222), "bsm1-pi", "uct"])],
)
def test_it_agrees_with_sundials_on_drawn_plants(plant):
    setup = Setup.of(drawn(plant)) if isinstance(plant, int) else Setup.of(plant)
    timeline, times = setup.timeline(), np.linspace(0, 1, 4)
    start, probes = mean_state(timeline) * np.where(setup.model.is_state, 1.05, 1), Probes.of(setup.model)
    ours, theirs = (
        integrate(timeline, start, times, probes, IntegratorOptions(tolerance, extremes_tolerance=1e-5, backend=name))
        for name, tolerance in (("native", 1e-6), ("sundials", 1e-8))
    )
    assert ours.times == pytest.approx(theirs.times) and ours.u == pytest.approx(theirs.u)
    smooth = ~setup.model.ripples
    assert ours.y[:, smooth] == pytest.approx(theirs.y[:, smooth], rel=3e-4, abs=1e-4)
    assert ours.known == pytest.approx(theirs.known, rel=3e-4, abs=1e-3)
    for name in ("highest", "lowest"):
        found, expected = (
            {k: v for k, v in getattr(run, name).items() if "effluent" in str(k)} for run in (ours, theirs)
        )
        assert found == pytest.approx(expected, rel=3e-4, abs=1e-4)


@pytest.mark.parametrize("plant", [exact.PULSED, LOOPED], ids=["differential", "algebraic"])
def test_a_long_run_is_native_and_its_balances_close_to_rounding(plant):
    start = EMPTY | {"tank.N": float(exact.pulsed(0))}
    run = eq.simulate(plant, days=75, step=0.7, start=start, average_from=37.5)
    assert run.solver["integrator"]["method"] == "ROS34PW2"
    assert run.series["tank.N"] == pytest.approx(exact.pulsed(run.times), rel=3e-4)
    assert run.ranges["tank.N"] == pytest.approx((start["tank.N"], exact.peak()), rel=3e-4)
    assert run["tank.N"] == pytest.approx(exact.steady() / 3, rel=1e-6)
    assert abs(run.balances["N"].error) < 1e-10


def test_a_short_or_very_tight_run_goes_to_sundials_and_says_why():
    assert handed_over(eq.simulate(exact.PULSED, days=1, start=EMPTY)) == ["the run is too short to repay compiling"]
    (reason,) = handed_over(eq.simulate(exact.PULSED, days=20, start=EMPTY, tolerance=1e-8))
    assert "tolerance" in reason


def test_without_llvmlite_sundials_gives_the_run_and_collocation_the_derivatives(monkeypatch):
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    for name in ("_llvm", "_processor"):
        monkeypatch.setattr(library, name, getattr(library, name).__wrapped__)
    plant = exact.tank("feed * fed * 1.001", {"fed": eq.Timer(on="on", off="off")})
    run = eq.simulate(plant, days=30, start=EMPTY, average_from=15)
    assert run.solver["integrator"]["method"] == "CVODES" and "llvmlite does not work here" in handed_over(run)[0]
    assert run["tank.N"] == pytest.approx(1.001 * exact.steady() / 3, rel=1e-4)
    found, strategies = response(plant, {}, ["feed"], ["tank.N"], np.array([0.2]), 0.2, np.zeros(2))
    assert "sensitivities by collocation" in strategies
    assert found.slopes[0, 0] == pytest.approx(1.001 * exact.relaxing(0.2, 0) / 30, rel=1e-4)


def test_after_a_zero_pivot_sundials_takes_over():
    """The loop's two equations are regular together, but neither depends on its own unknown when `g` is 1."""
    outputs = {"x": "g * abs(x) + z - tank.N", "z": "g * abs(z) + x - 2 * tank.N"}
    description = exact.PULSED.to_dict()
    plant = eq.Plant(**description | {"settings": description["settings"] | {"g": 1}, "outputs": outputs})
    start = {"tank.N": 2, "tank.P": 0, "x": 4, "z": 2}
    run = eq.simulate(plant, days=30, start=start, average_from=15)
    assert run.solver["integrator"]["method"] == "IDAS" and "no solution nearby" in handed_over(run)[-1]
    assert [run["x"], run["z"]] == pytest.approx(np.array([2, 1]) * exact.steady() / 3, rel=1e-4)


def test_the_cache_never_changes_a_digit(empty_cache):
    def run(description):
        return eq.simulate(eq.Plant(**description), days=20, start=EMPTY).values

    description = exact.tank("feed * fed * 1.002", {"fed": eq.Timer(on="on", off="off")}).to_dict()
    first = run(description)
    stored = list(empty_cache.glob("native-*"))
    assert len(stored) == 2
    assert run(description) == first
    stored[0].write_bytes(stored[0].read_bytes()[:-9])
    assert run(description) == first


def response(plant, settings, names, texts, times, days, start, seeds=None):
    setup = Setup.of(plant, settings, names)
    outputs = Outputs(setup.model, [read_expression(text, setup, "test") for text in texts], times)
    seeds = np.zeros((setup.model.state_count, len(names))) if seeds is None else seeds
    with attempts.recording() as log:
        found = RunResponse(outputs, names, 0.0, days)(setup.timeline(), start, seeds)
    return found, list(log.counts)


@settings(max_examples=10)
@given(st.floats(0.3, 300), st.floats(0.1, 0.6), st.booleans())
def test_derivatives_to_constants_switching_times_and_the_start_equal_the_closed_form(k, on, has_algebraic_unknowns):
    def closed_form(k, on, off, start):
        transient = (start - exact.pulsed(0, k, on=on, off=off)) * np.exp(-(1 + k) * times)
        return exact.pulsed(times, k, on=on, off=off) + transient

    times, point = np.array([0.03, 1.013, 2.471]), np.array([k, on, 0.5, 4.0])
    plant = LOOPED if has_algebraic_unknowns else exact.PULSED
    start = np.r_[4.0, np.ones(len(Setup.of(plant).model.typical) - 1)]
    found, strategies = response(
        plant, {"k": k, "on": on}, ["k", "on", "off"], ["tank.N"] * 3, times, 2.5, start, np.eye(2, 4) * [[1], [0]]
    )
    expected = np.array([closed_form(*(point + 1e-30j * np.eye(4)[n])).imag / 1e-30 for n in (3, 0, 1, 2)]).T
    assert strategies == ["native sensitivities"]
    assert found.values == pytest.approx(closed_form(*point), rel=1e-5, abs=1e-6)
    # A derivative that has all but died away is judged by the size of the run, as the step control judges it.
    sizes = point[[3, 0, 1, 2]]
    assert found.slopes * sizes == pytest.approx(expected * sizes, rel=1e-3, abs=1e-4 * exact.peak(k, on=on))


@pytest.mark.parametrize("is_native", [True, False])
def test_a_fit_crosses_the_jump_between_two_tables(is_native):
    tables = [pd.DataFrame({"time (d)": [0, 1], "N (mg/L)": level}) for level in (30, 90)]
    times = np.array([0.5, 1, 1.2, 1.7])
    levels = np.where(times <= 1, exact.steady(k=3), exact.relaxing(times - 1, exact.steady(k=3), k=3, feed=90))
    with attempts.without([] if is_native else ["native integration"]):
        fit = eq.calibrate(
            exact.STEADY, influent=tables, data=pd.DataFrame({"time (d)": times, "tank.N": levels}), fit="k"
        )
    assert fit["k"] == pytest.approx(3, rel=1e-4)
    assert ("sensitivities by collocation" in str(fit.solver)) != is_native


def test_a_derivative_is_followed_where_the_run_itself_stands_still():
    times, start = np.array([0.2, 1.0]), np.array([exact.steady(), 30 - exact.steady()])
    found, _ = response(exact.STEADY, {}, ["feed"], ["tank.N"] * 2, times, 800.0, start)
    assert found.slopes[:, 0] == pytest.approx(-np.expm1(-3 * times) / 3, rel=2e-4)


@pytest.mark.parametrize("seed", [200, *(pytest.param(seed, marks=SLOW) for seed in range(201, 206))])
def test_more_derivatives_than_lanes_equal_differences_of_sundials_runs(seed):
    names, times = ["Q", "V", "T", "Rs", "a", "TKN_in", "mu_A", "b_H", "K_NH"], np.array([0.3, 0.6])
    setup = Setup.of(plant := drawn(seed), {}, names)
    timeline, output = setup.timeline(), setup.model.evaluator([read_expression("effluent.TN", setup, "test")])
    start, edges = mean_state(timeline), edges_of_run(timeline, np.r_[0, times], None)[0]

    def by_sundials(name, factor):
        moved = setup.at({name: timeline.settings[name] * factor}).timeline()
        rows = states_at(moved, start, edges, IntegratorOptions(1e-10))[np.searchsorted(edges, times - 1e-9)]
        return output(rows, moved.values(times), moved.p)[:, 0]

    found, strategies = response(plant, {}, names, ["effluent.TN"] * 2, times, 0.6, start)
    expected = np.array([(by_sundials(name, 1.0001) - by_sundials(name, 0.9999)) / 2e-4 for name in names]).T
    relative = found.slopes * [timeline.settings[name] for name in names]
    assert strategies == ["native sensitivities"]
    assert relative == pytest.approx(expected, abs=1e-3 * found.values.max())


def test_means_and_peaks_have_the_derivatives_that_collocation_gives():
    texts, start = ["tank.N", "peak(tank.P)", "lowest(tank.N - tank.P)"], mean_state(Setup.of(LOOPED).timeline())
    arguments = LOOPED, {}, ["k", "on"], texts, None, 2.0, start
    ours, _ = response(*arguments)
    with attempts.without(["native integration"]):
        theirs, strategies = response(*arguments)
    assert "sensitivities by collocation" in strategies
    assert ours.values == pytest.approx(theirs.values, rel=1e-4)
    assert ours.slopes == pytest.approx(theirs.slopes, rel=2e-3)


@pytest.mark.parametrize("backend", [NATIVE, SUNDIALS])
@pytest.mark.parametrize(("duration", "level"), [(1, 1), (0, 0)])
def test_a_switch_that_never_acts_changes_nothing(backend, duration, level):
    """Rounding may put the middle of an interval into the piece of no length, which then must not hold for it."""
    plant = exact.tank("feed * fed", {"fed": eq.Square(start="on", duration="off")})
    options = IntegratorOptions(1e-8, backend=backend)
    for hour in range(1, 24):
        timeline = Setup.of(plant, {"on": hour / 24, "off": duration}).timeline()
        times = np.r_[0, (np.arange(1, 9)[:, None] + hour / 24 + np.array([-1, 1]) / 3).ravel()]
        found = states_at(timeline, np.array([exact.steady() * level, 0]), times, options)[:, 0]
        assert found == pytest.approx(exact.steady() * level, abs=1e-6)
