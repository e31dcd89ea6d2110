"""Peaks and lowest values do not depend on the output step, the run's length or the spacing of samples."""

import math

import first_order as exact
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eqmodel as eq
from eqmodel.numerics.integration.extremes import gap_bounds

EMPTY = {"tank.N": 0, "tank.P": 0}
SQUARE = {"load": {"type": "square", "start": "8 h", "duration": "2 h", "high": 2.5, "low": 1}}
SHOCK = pd.DataFrame({"time (h)": [0, 24, 24.25, 25, 25.25, 4800], "NH4-N (mg/L)": [31, 31, 300, 300, 31, 31]})


def nitrate_peak(k):
    """In a clean feed, N = 10 exp(-(1 + k) t) and P = 10 (exp(-t) - exp(-(1 + k) t))."""
    time = math.log(1 + k) / k
    return 10 * (math.exp(-time) - math.exp(-(1 + k) * time))


@given(st.floats(-1, 3), st.floats(1, 4), st.sampled_from([1, 2, 7, 300]))
def test_a_peak_between_any_rows_is_found(integrator, log_k, log_days, rows):
    days, settings = 10**log_days, {"feed": 0, "k": 10**log_k}
    start = EMPTY | {"tank.N": 10}
    run = eq.simulate(exact.STEADY, days=days, step=days / rows, start=start, settings=settings, tolerance=1e-7)
    assert run.ranges["tank.P"][1] == pytest.approx(nitrate_peak(10**log_k), rel=1e-5)


@pytest.mark.parametrize("method", ["integrator", "collocation"])
def test_a_minute_in_a_year_is_not_stepped_over(integrator, method):
    minute = 1 / 1440
    spike = eq.Series(times=[0, 200, 200 + minute], values=[0, 1440, 0], interpolation="hold")
    plant = exact.tank("feed * spike", {"spike": spike})
    run = eq.simulate(plant, days=365, step=365, start=EMPTY, method=method, tolerance=1e-5)
    assert run.ranges["tank.N"][1] == pytest.approx(exact.relaxing(minute, 0, feed=30 * 1440), rel=1e-4)
    assert run["tank.N"] == pytest.approx(10 / 365, rel=1e-3)
    # The nitrate peaks hours after the pulse, far from any row or switch.
    assert run.ranges["tank.P"][1] == pytest.approx(3 * nitrate_peak(2), rel=1e-3)


def test_the_peak_of_an_expression_is_found_where_no_state_has_one(integrator):
    """N (5 - N) is highest at N = 2.5, which the tank passes on its way from 0 to 10."""
    limits = ["peak(tank.N * (5 - tank.N)) <= 7", "peak(min(tank.N, 4)) <= 4", "lowest(abs(tank.N - 3)) <= 1e-3"]
    run = eq.simulate(exact.STEADY, days=500, step=500, start=EMPTY, limits=limits, tolerance=1e-6)
    assert [limit.value for limit in run.limits[:2]] == pytest.approx([6.25, 4], rel=1e-5)


def test_periodic_ranges_are_those_of_the_closed_form(integrator):
    plant = exact.tank("feed * load", {"load": eq.Sine(amplitude=0.5, peak=0.123)})
    swing = 15 / math.hypot(3, 2 * math.pi)
    assert eq.periodic(plant).ranges["tank.N"] == pytest.approx((10 - swing, 10 + swing), rel=3e-5)


def test_a_mean_follows_a_signal_that_moves_no_state(integrator):
    plant = exact.tank(signals={"tariff": eq.Sine(amplitude=1), "ramp": eq.Series(times=[0, 40], values=[0, 2])})
    limits = ["mean(tariff**2 * tank.N) <= 99", "mean(ramp**2) <= 99"]
    run = eq.simulate(plant, days=40, step=40, limits=limits)
    assert [limit.value for limit in run.limits] == pytest.approx([15, 4 / 3], rel=1e-3)


def test_a_flow_that_is_negative_between_rows_is_refused(integrator):
    """The draw follows the nitrate, and exceeds the flow only around its peak, before the means begin."""
    description = exact.STEADY.to_dict()
    description["units"] |= {
        "split": {"type": "splitter", "inlets": ["tank"], "flows": {"draw": "tank.P / 3.8"}},
        "effluent": {"type": "outlet", "inlets": ["split.rest"]},
        "drawn": {"type": "outlet", "inlets": ["split.draw"]},
    }
    options = {"days": 300, "step": 100, "average_from": 100, "settings": {"feed": 0}}
    with pytest.raises(eq.SolveError, match=f"'split.rest' is negative: {1 - nitrate_peak(2) / 3.8:.3f}"[:-1]):
        eq.simulate(eq.Plant(**description), start=EMPTY | {"tank.N": 10}, **options)


@given(st.floats(0, 8), st.floats(0.05, 0.8))
def test_gap_bounds_cover_a_sampled_wave(peak, step):
    curve = np.cos(step * (np.arange(9) - peak))
    assert gap_bounds(curve[None]).max() >= 1 - 1e-12


def test_a_shock_load_breaks_its_limit_on_daily_rows(integrator):
    fine = eq.simulate("bsm1", influent=SHOCK, days=1.5, step="1 min", tolerance=1e-6).series["effluent.NH4"].max()
    assert fine == pytest.approx(19.69, rel=1e-3)
    assert eq.simulate("bsm1", influent=SHOCK, step=1).ranges["effluent.NH4"][1] == pytest.approx(fine, rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "days"), [("integrator", 130), ("collocation", 2)])
def test_a_square_load_breaks_its_limit_on_coarse_rows(method, days):
    plant = eq.Plant(base="mle", signals=SQUARE)
    fine = eq.simulate(plant, days=1, step="1 min").series["effluent.NOx"].max()
    assert fine == pytest.approx(7.53, rel=2e-3)
    with pytest.raises(eq.SolveError, match=r"is broken: it is 7\.53"):
        eq.simulate(plant, days=days, step=1, method=method, limits="peak(effluent.NOx) <= 7.2")
