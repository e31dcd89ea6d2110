"""The integrator against closed forms, and its protocol against a second back end."""

import dataclasses

import first_order as exact
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import eqmodel as eq
from eqmodel.numerics.integration import run as runs
from eqmodel.numerics.integration.integrator import IntegratorOptions, StepStatistics, Stretch
from eqmodel.numerics.trajectory import Probes
from eqmodel.plants.plant import Setup

LOOPED = exact.tank("feed * fed", {"fed": eq.Timer(on="on", off="off")}, loop=True)


@given(st.floats(0.1, 500), st.floats(0.05, 1), st.sampled_from([1e-4, 1e-6, 1e-8]), st.booleans())
def test_the_error_follows_the_tolerance(k, on, tolerance, has_algebraic_unknowns):
    plant = LOOPED if has_algebraic_unknowns else exact.PULSED
    start = {"tank.N": float(exact.pulsed(0, k, on=on)), "tank.P": 0}
    run = eq.simulate(plant, days=2, step=0.13, start=start, settings={"k": k, "on": on}, tolerance=tolerance)
    expected = exact.pulsed(run.times, k, on=on)
    assert np.abs(run.series["tank.N"] - expected).max() < 100 * tolerance * exact.steady(k)


def test_a_result_tells_the_integrator_s_work():
    loose, tight = (eq.simulate(exact.PULSED, days=2, tolerance=each).solver["integrator"] for each in (1e-3, 1e-8))
    assert loose["method"] == "CVODES"
    assert 0 < loose["factorizations"] < loose["evaluations"] and 0 < 2 * loose["steps"] < tight["steps"]
    assert eq.periodic(LOOPED).solver["integrator"]["method"] == "IDAS"


def test_a_trace_substance_is_as_accurate_as_any_other():
    components = [dataclasses.replace(component, typical=1e-9) for component in exact.KINETICS.components]
    model = exact.KINETICS
    kinetics = eq.KineticModel("trace", "", components, model.parameters, model.processes, model.composites)
    plant = eq.Plant(**exact.STEADY.to_dict() | {"kinetics": kinetics})
    run = eq.simulate(plant, days=2, step=0.25, settings={"feed": 3e-8}, start={"tank.N": 0, "tank.P": 0})
    assert run.series["tank.N"] == pytest.approx(exact.relaxing(run.times, 0, feed=3e-8), rel=1e-3, abs=0)


class RungeKutta:
    """A one-step method, for models without algebraic unknowns."""

    def __init__(self, timeline, options):
        self.timeline, self.options, self.statistics = timeline, options, StepStatistics("RK45")

    def stretches(self, edges, jumps):
        return ((first, first + 1) for first in range(len(edges) - 1))

    def advance(self, y, edges, integrands=()):
        model, p, side = self.timeline.model, self.timeline.p, np.array([edges.mean()])

        def rates(time, values):
            point = values[: len(y)], self.timeline.values(np.array([time]), side)[0], p
            return np.r_[model.residuals(*point), model.evaluator(integrands)(*point)]

        start, times = np.r_[y, np.zeros(len(integrands))], np.linspace(*edges, 9)[1:]
        rows = solve_ivp(rates, edges, start, t_eval=times, rtol=self.options.tolerance, atol=1e-12).y.T
        return Stretch(rows[None, :, : len(y)], rows[-1, len(y) :])


def test_another_back_end_gives_the_same_run(monkeypatch):
    monkeypatch.setitem(runs.BACKENDS, "runge-kutta", RungeKutta)
    timeline = Setup.of(exact.PULSED).timeline()
    probes, times = Probes.of(timeline.model, reported=False), np.array([0, 1.5])
    ours, theirs = (
        runs.integrate(timeline, np.zeros(2), times, probes, IntegratorOptions(1e-8, backend=name))
        for name in ("sundials", "runge-kutta")
    )
    assert theirs.statistics.method == "RK45"
    assert theirs.y == pytest.approx(ours.y, rel=1e-5)
    assert theirs.measured == pytest.approx(ours.measured, rel=1e-5)
    assert theirs.highest == pytest.approx(ours.highest, rel=1e-5)
