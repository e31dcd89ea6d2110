"""Flowsheet units and signals against closed forms, with a substance that decays at first order."""

import math

import numpy as np
import pytest
from decay import plant, tank
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import gamma

import eqmodel as eq

LOOP = plant(
    {
        "feed": eq.StepFeed(inlets=["influent"], shares=["share"]),
        "first": eq.Tank(inlets=["feed.step1", "split.back"], volume=30),
        "carbon": eq.Dose(flow=1, concentrations={"C": 200}),
        "join": eq.Mixer(inlets=["first", "feed.step2", "carbon"]),
        "second": eq.Tank(inlets=["join"], volume=70),
        "split": eq.Splitter(inlets=["second"], fractions={"back": "back"}),
    },
    "split.rest",
    settings={"share": 0.5, "back": 0.5},
)


@given(st.floats(0, 1), st.floats(0, 0.95), st.floats(0.01, 30))
def test_step_feed_dose_and_recycle(share, back, rate):
    through = 101 / (1 - back)
    first = 100 * (1 - share) + back * through
    balances = [[first + 30 * rate, -back * through], [-first, through + 70 * rate]]
    expected = np.linalg.solve(balances, [1000 * (1 - share), 1000 * share + 200])
    result = eq.steady(LOOP, settings={"share": share, "back": back, "k": rate})
    assert [result["first.C"], result["effluent.C"]] == pytest.approx(expected, rel=1e-8, abs=1e-10)
    assert abs(result.balances["N"].error) < 1e-9


@settings(max_examples=8)
@given(st.integers(2, 6), st.floats(0, 500), st.floats(0, 500))
def test_tanks_in_series_with_circulation_and_back_flow(count, circulation, back):
    series = eq.TankSeries(inlets=["influent"], volume=60, count=count, circulation=circulation, back_flow=back)
    flows = np.diag([100 + circulation + back] * (count - 1), -1) + np.diag([back] * (count - 1), 1)
    flows[0, -1] += circulation
    feed = np.eye(count)[0] * 100
    expected = np.linalg.solve(np.diag(flows.sum(axis=1) + feed + 120 / count) - flows, 10 * feed)
    result = eq.steady(plant({"tank": series}, "tank"))
    assert [result[f"tank{n + 1}.C"] for n in range(count)] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("method", ["integrator", "collocation"])
def test_a_step_through_tanks_in_series_follows_the_gamma_distribution(method):
    series = plant({"tank": eq.TankSeries(inlets=["influent"], volume=100, count=4)}, "tank")
    empty = {f"tank{n}.C": 0 for n in range(1, 5)}
    run = eq.simulate(series, settings={"k": 0}, start=empty, days=2, step=0.25, method=method, tolerance=1e-7)
    assert run.series["effluent.C"] == pytest.approx(10 * gamma.cdf(run.times, 4, scale=0.25), abs=2e-5)


@settings(max_examples=8)
@given(st.floats(0.05, 0.9), st.floats(0, 0.999))
def test_periodic_state_under_a_square_wave(duration, start):
    signals = {"level": eq.Square(start=start, duration=duration, high=10)}
    result = eq.periodic(tank("level", signals=signals), tolerance=1e-5)
    highest = 5 * (1 - math.exp(-4 * duration)) / (1 - math.exp(-4))
    assert result.ranges["tank.C"] == pytest.approx((highest * math.exp(-4 * (1 - duration)), highest), rel=1e-4)
    assert result["tank.C"] == pytest.approx(5 * duration, rel=1e-4)


def test_periodic_state_under_a_sine():
    result = eq.periodic(tank("level", signals={"level": eq.Sine(mean=10, amplitude=4, peak=0)}), tolerance=1e-5)
    wave = 5 + (8 / (4 + 2j * np.pi) * np.exp(2j * np.pi * result.times)).real
    assert result.series["tank.C"] == pytest.approx(wave, abs=1e-4)


@pytest.mark.parametrize("step", [0.37, 1, 2000])
def test_a_long_output_step_hides_no_peak_of_a_sine(step):
    swinging = tank("level", signals={"level": eq.Sine(mean=10, amplitude=4, peak=0)})
    run = eq.simulate(swinging, start=eq.periodic(swinging), days=2000 if step > 1 else 3, step=step, tolerance=1e-6)
    amplitude = abs(8 / (4 + 2j * np.pi))
    assert run.ranges["tank.C"] == pytest.approx((5 - amplitude, 5 + amplitude), abs=2.2e-3 * amplitude)


def test_a_sine_too_fast_to_follow_is_refused():
    swinging = tank("level", signals={"level": eq.Sine(mean=10, amplitude=4, period=1e-4)})
    with pytest.raises(eq.InputError, match="'level' swings more than"):
        eq.simulate(swinging, days=100)


@pytest.mark.parametrize("step", [1.0, 0.01])
def test_a_spike_of_one_sample_in_a_long_calm_is_not_stepped_over(step):
    times = np.arange(1001) / 100
    level = eq.Series(times=times.tolist(), values=(1000.0 * (np.arange(1001) == 703)).tolist())
    run = eq.simulate(tank("level", signals={"level": level}), start={"tank.C": 0}, days=10, step=step, tolerance=1e-6)
    assert run["effluent.C"] == pytest.approx(1000 * 0.01 / 2 / 10, rel=1e-4)


def test_the_best_start_of_a_pulse_lies_across_midnight():
    signals = {"feed": eq.Square(start="begin", duration=0.2, high=10), "price": eq.Sine(amplitude=1, peak=0.5)}
    priced = tank("feed", signals=signals, settings={"begin": 0})
    best = eq.optimize(priced, minimize="mean(price * tank.C)", vary="begin=-0.5:0.5", tolerance=1e-4)
    assert best["begin"] == pytest.approx(-0.1 - math.atan(2 * math.pi / 4) / (2 * math.pi), abs=1e-3)


def controlled(high):
    loop = eq.PIController(measured="tank.C", manipulates="k", setpoint=2, gain=-2, integral_time=0.1, high=high)
    return plant({"tank": eq.Tank(inlets=["influent"], volume=50), "loop": loop}, "tank")


def test_a_controller_holds_its_set_point_or_rests_at_its_limit():
    assert eq.steady(controlled(20))["k"] == pytest.approx(8)
    assert eq.steady(controlled(6))["tank.C"] == pytest.approx(2.5)


def test_a_saturated_controller_does_not_wind_up():
    saturated = eq.simulate(controlled(6), days=200)
    relieved = eq.simulate(controlled(6), days=3, start=saturated, settings={"influent.C": 5})
    assert relieved.final_state["tank.C"] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("units", "last", "message"),
    [
        ({"split": eq.Splitter(inlets=["influent"], flows={"side": 10})}, "split.rest", r"split\.side"),
        ({"tank": eq.Tank(inlets=["influnet"], volume=1)}, "tank", "influnet.*Did you mean 'influent'"),
        ({"tank": eq.Tank(inlets=["influent"], volume=1)}, "influent", "influent"),
        ({"tank": eq.Tank(inlets=["influent"], volume=0)}, "tank", r"tank\.volume"),
        (
            {"split": eq.Splitter(inlets=["influent"], flows={"side": 150}), "waste": eq.Outlet(inlets=["split.side"])},
            "split.rest",
            r"split\.rest.*-50",
        ),
    ],
)
def test_a_wrong_layout_is_refused_by_name(units, last, message):
    with pytest.raises(eq.InputError, match=message):
        eq.steady(plant(units, last))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"vary": "k"}, "1 degree.* too many.*free: k"), ({"limits": "tank.C == 3"}, "1 degree.* too few.*tank.C == 3")],
)
def test_a_wrong_count_of_degrees_of_freedom_is_refused(arguments, message):
    with pytest.raises(eq.InputError, match=message):
        eq.steady(tank(), **arguments)


def test_a_search_keeps_flows_from_going_negative():
    units = {"split": eq.Splitter(inlets=["influent"], flows={"side": 10}), "waste": eq.Outlet(inlets=["split.side"])}
    bypassed = plant(units | {"tank": eq.Tank(inlets=["split.rest"], volume=50)}, "tank")
    best = eq.optimize(bypassed, maximize="waste.Q", vary="split.side.flow=0:500")
    assert 99.99 < best["waste.Q"] <= 100


def test_a_loop_without_volume_becomes_an_algebraic_equation():
    # The dilution follows the diluted concentration c, so c (100 + 20 c) = 100 level.
    units = {
        "water": eq.Dose(flow="20 * join.C"),
        "join": eq.Mixer(inlets=["influent", "water"]),
        "tank": eq.Tank(inlets=["join"], volume=50),
    }
    diluted = plant(units, "tank", "level", signals={"level": eq.Square(start=0, duration=0.5, high=30, low=10)})
    steady = eq.steady(diluted)
    assert steady["join.C"] == pytest.approx((math.sqrt(425) - 5) / 2)
    # At c = 10 and 5 the tank tends to 7.5 and 10/3, at rates of 8 and 6 a day.
    high, low = math.exp(-4), math.exp(-3)
    end = (10 / 3 * (1 - low) + 7.5 * (1 - high) * low) / (1 - high * low)
    for run in (
        eq.periodic(diluted, tolerance=1e-4),
        eq.simulate(diluted, days=3, start=steady, tolerance=1e-7),
        eq.simulate(diluted, days=3, start=steady, step=0.5, method="collocation", tolerance=1e-6),
    ):
        assert run.ranges["join.C"] == pytest.approx((5, 10), rel=1e-5)
        assert run.final_state["tank.C"] == pytest.approx(end, rel=1e-4)
