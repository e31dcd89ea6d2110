"""The integrator against closed forms, and its protocol against a second back end."""

import dataclasses
from itertools import pairwise

import first_order as exact
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import eqmodel as eq
from eqmodel.numerics.integration import run as runs
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.plants.plant import Setup

LOOPED = exact.tank("feed * fed", {"fed": eq.Timer(on="on", off="off")}, loop=True)


@given(st.floats(0.1, 500), st.floats(0.05, 1), st.sampled_from([1e-4, 1e-6, 1e-8]), st.booleans())
def test_the_error_follows_the_tolerance(integrator, k, on, tolerance, has_algebraic_unknowns):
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


def test_a_trace_substance_is_as_accurate_as_any_other(integrator):
    components = [dataclasses.replace(component, typical=1e-9) for component in exact.KINETICS.components]
    model = exact.KINETICS
    kinetics = eq.KineticModel("trace", "", components, model.parameters, model.processes, model.composites)
    plant = eq.Plant(**exact.STEADY.to_dict() | {"kinetics": kinetics})
    run = eq.simulate(plant, days=2, step=0.25, settings={"feed": 3e-8}, start={"tank.N": 0, "tank.P": 0})
    assert run.series["tank.N"] == pytest.approx(exact.relaxing(run.times, 0, feed=3e-8), rel=1e-3, abs=0)


class RungeKutta:
    """Another `Integrator`, for models without algebraic unknowns."""

    def __init__(self, timeline, options):
        self.timeline, self.options = timeline, options

    def _rates(self, time, y, side):
        inputs = self.timeline.values(np.array([time]), np.array([side]))[0]
        return self.timeline.model.residuals(y, inputs, self.timeline.p)

    def states_at(self, y, times):
        rows = [y]
        for first, last in pairwise(times):
            arguments = {"args": (first / 2 + last / 2,), "rtol": self.options.tolerance, "atol": 1e-12}
            rows.append(solve_ivp(self._rates, (first, last), rows[-1], **arguments).y[:, -1])
        return np.array(rows[1:])


def test_every_back_end_gives_the_same_run(monkeypatch):
    monkeypatch.setitem(runs.BACKENDS, "runge-kutta", RungeKutta)
    timeline = Setup.of(exact.PULSED).timeline()
    options = [IntegratorOptions(1e-8, backend=name) for name in ("runge-kutta", "sundials", "native")]
    theirs, *ours = (runs.state_after(timeline, np.zeros(2), 0.0, 1.6, each) for each in options)
    assert ours == [pytest.approx(theirs, rel=1e-6)] * 2
