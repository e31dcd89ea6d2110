"""Sensors and actuators against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import eqmodel as eq
from eqmodel.stepping.instruments import stage_time

MINUTE = 1 / 1440


@pytest.fixture(scope="module")
def start():
    return eq.simulate("ditch", days="1 h", settings={"KLa": 100})


def simulator(start, **given):
    return eq.Simulator("ditch", start=start, settings={"KLa": 100}, **given)


def test_the_stages_are_those_of_the_benchmark():
    assert 1 / stage_time(1, 2) == pytest.approx(3.89, rel=2e-4)
    assert 1 / stage_time(1, 8) == pytest.approx(11.7724, rel=2e-4)


def test_each_class_answers_a_step_as_its_closed_form_does(start):
    classes = {"A": (1, 2, 0), "B0": (10, 8, 0), "B1": (10, 8, 5), "C0": (20, 8, 0), "C1": (20, 8, 5), "D": None}
    texts = {kind: f"KLa * {number}" for number, kind in enumerate(classes, start=1)}
    sim = simulator(start, sensors={text: eq.Sensor(kind, noise=0) for kind, text in texts.items()})
    for minute in np.cumsum([0.5, 0.5, 2, 4, 3, 7, 3, 14, 25, 2]):
        now = sim.step(minute * MINUTE - sim.time, {"KLa": 200})
        for factor, (kind, lag) in enumerate(classes.items(), start=1):
            share = minute >= 60
            if lag:
                response, order, interval = lag
                sampled = minute // interval * interval if interval else minute
                share = stats.gamma.cdf(sampled / response * stats.gamma.ppf(0.9, order), order)
            assert now.readings[texts[kind]] / factor == pytest.approx(100 + 100 * share, abs=0.1), (kind, minute)
    assert sim.result().final_state.keys() == start.final_state.keys()


def test_a_delayed_reading_is_the_earlier_value(start):
    sim = simulator(start, sensors={"effluent.TN": eq.Sensor(delay="7 min")})
    assert sim.step("5 min").readings["effluent.TN"] == pytest.approx(start.series["effluent.TN"][-1])
    earlier = eq.simulate("ditch", days="38 min", start=start, settings={"KLa": 100}, tolerance=1e-7)
    assert sim.step("40 min").readings["effluent.TN"] == pytest.approx(earlier.series["effluent.TN"][-1], rel=3e-4)


def test_readings_do_not_depend_on_the_steps_or_on_other_sensors(start):
    sensors = {"tank7.N": eq.Sensor(noise=0.5, delay="3 min"), "tank7.O": eq.Sensor(noise=0.5, interval="7 min")}

    def last(minutes, sensors, seed=4):
        sim = simulator(start, sensors=sensors, seed=seed)
        return [sim.step(length * MINUTE).readings for length in minutes][-1]

    whole = last([100], sensors)
    assert last([1.25] * 80, sensors) == pytest.approx(whole, abs=5e-3)
    assert last([100], {"tank7.O": sensors["tank7.O"]})["tank7.O"] == whole["tank7.O"]
    assert last([100], sensors, seed=5) != pytest.approx(whole, abs=0.05)


def test_noise_is_normal_independent_and_clipped(start):
    noisy = eq.Sensor("A", response_time=0, range=(0, "28800 1/d"))
    sim = simulator(start, sensors={"KLa": noisy, "1 * KLa": replace(noisy, range=(90, 110), noise=30)})
    seen = [sim.step("1 min").readings["KLa"] for _ in range(1200)]
    table = sim.result().table("readings")
    assert sim.noise["KLa"] == pytest.approx(30) and table["KLa"].tolist()[1:] == seen
    assert stats.kstest(seen, "norm", (100, 30)).pvalue > 0.01
    assert abs(np.corrcoef(seen[1:], seen[:-1])[0, 1]) < 0.1 and abs(table["KLa"].corr(table["1 * KLa"])) < 0.1
    assert (table["1 * KLa"].min(), table["1 * KLa"].max()) == (90, 110)


def test_an_actuator_lags_its_setting(start):
    sim = simulator(start, actuators={"KLa": eq.Actuator(response_time="4 min", order=2)})
    assert sim.step("4 min", {"KLa": 200})["KLa"] == pytest.approx(190, rel=2e-4)
    sim.step("56 min")
    result = sim.result()
    assert result["KLa"] == pytest.approx(200 - 100 * 2 * (4 / 3.88972) / 60, rel=1e-4)
    assert result["KLa.command"] == sim.settings["KLa"] == 200
    with pytest.raises(eq.InputError, match="KLa"):
        sim.step("1 s", {"KLa": -5})


@pytest.mark.parametrize(
    ("given", "why"),
    [
        (lambda: {"sensors": {"tank7.O": eq.Sensor("E")}}, "unknown sensor class"),
        (lambda: {"sensors": {"tank7.O": eq.Sensor("A")}}, "give range or noise"),
        (lambda: {"sensors": {"tank7.O": eq.Sensor(order=2)}}, "needs a response_time"),
        (lambda: {"sensors": {"tank7.O": eq.Sensor(delay=-1)}}, "delay"),
        (lambda: {"sensors": {"tank7.O": eq.Sensor(range=5)}}, "range"),
        (lambda: {"sensors": {"tank7.O": eq.Sensor(range=(5, 1))}}, "range"),
        (lambda: {"sensors": {"tank7.O": eq.Sensor(noise="1 m")}}, "noise"),
        (lambda: {"sensors": {"tank7.O": eq.Sensor(noise=-1)}}, "cannot be negative"),
        (lambda: {"sensors": {"tank7.Oo": eq.Sensor()}}, "Did you mean"),
        (lambda: {"sensors": {"mean(tank7.O)": eq.Sensor()}}, "measures a moment"),
        (lambda: {"sensors": {"tank7.O": "A"}}, "eq.Sensor"),
        (lambda: {"actuators": {"V": eq.Actuator(response_time=1)}}, "cannot change"),
        (lambda: {"actuators": {"AT": eq.Actuator(response_time=1)}}, "shapes the signal"),
        (lambda: {"seed": -1}, "seed"),
    ],
)
def test_bad_instruments_are_refused(start, given, why):
    with pytest.raises(eq.InputError, match=why):
        simulator(start, **given())
