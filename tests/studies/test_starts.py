"""How a simulation starts: from a result, on the signals' clock, or after a warm-up."""

import math

import first_order as exact
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eqmodel as eq

TIGHT = {"tolerance": 1e-8}
EMPTY = {"tank.N": 0, "tank.P": 0}
SIGNALS = {
    "fed": eq.Timer(on="on", off="off"),
    "load": eq.Sine(amplitude=0.5),
    "ramp": eq.Series(times=[0, 3], values=[1, 2]),
}
MIXED = exact.tank("feed * fed * load * ramp", SIGNALS)


def two_sines(first, second):
    signals = {"one": eq.Sine(amplitude=0.5, period=first), "two": eq.Sine(amplitude=0.4, period="second")}
    description = exact.STEADY.to_dict() | {"signals": signals}
    description["settings"]["second"] = {"value": second, "unit": "d"}
    description["units"]["influent"]["concentrations"] = {"N": "feed * (one + two)"}
    return eq.Plant(**description)


def under_two_sines(time, first, second, k=2.0):
    swings = ((0.5, 2 * math.pi / first), (0.4, 2 * math.pi / second))
    return 60 / (1 + k) + sum((30 * a * np.exp(1j * w * (time - 0.5)) / (1 + k + 1j * w)).real for a, w in swings)


@given(st.lists(st.floats(0.01, 1.5), min_size=2, max_size=4))
def test_a_run_in_parts_ends_as_the_whole_does(parts):
    run = EMPTY
    for days in parts:
        run = eq.simulate(MIXED, days=days, step=days, start=run, **TIGHT)
    whole = eq.simulate(MIXED, days=sum(parts), step=1, start=EMPTY, **TIGHT)
    assert run.final_state == pytest.approx(whole.final_state, rel=1e-5)
    assert run.final_time == pytest.approx(sum(parts))


def test_a_ditch_run_in_quarters_of_an_hour():
    plant = eq.load("ditch")
    run = start = eq.periodic(plant)
    for _ in range(48):
        run = eq.simulate(plant, days="15 min", step="15 min", start=run)
    whole = eq.simulate(plant, days="12 h", step=1, start=start)
    assert run.series["effluent.NH4"][-1] == pytest.approx(whole.series["effluent.NH4"][-1], rel=1e-3)
    assert run.series["effluent.NH4"][-1] == pytest.approx(8.70, abs=0.01)


@pytest.mark.parametrize("method", ["integrator", "collocation"])
def test_a_continued_run_counts_its_own_days(method):
    first = eq.simulate(exact.PULSED, days=0.4, **TIGHT)
    run = eq.simulate(exact.PULSED, days=1, step=0.1, average_from=0.25, start=first, method=method, tolerance=1e-6)
    assert (run.times[0], run.averaged_over) == (0, (0.25, 1))
    assert run.series["tank.N"] == pytest.approx(exact.pulsed(run.times + 0.4), rel=1e-4)
    assert "signal-time" in [note.code for note in run.notes]


@pytest.mark.parametrize("start_time", [0, 0.0, "18 h"])
def test_a_given_start_time_wins(start_time):
    first = eq.simulate(exact.PULSED, days=0.4)
    run = eq.simulate(exact.PULSED, days=0.2, start=first, start_time=start_time, **TIGHT)
    assert run.final_state["tank.N"] == pytest.approx(exact.relaxing(0.2, first.final_state["tank.N"]), rel=1e-6)


def test_an_optimised_cycle_goes_on_from_its_start():
    best = eq.optimize(exact.PULSED, minimize="effluent.NH4", vary={"off": (0.3, 0.6)})
    run = eq.simulate(exact.PULSED, days=0.1, start=best, settings={"off": 0.6}, **TIGHT)
    assert run.final_state["tank.N"] == pytest.approx(exact.pulsed(0.1, off=0.6), rel=1e-3)


def test_stored_runs_go_on_and_repeat(tmp_path):
    exact.PULSED.save(tmp_path / "plant.toml")
    eq.simulate(exact.PULSED, days=0.2, start=eq.simulate(exact.PULSED, days=0.2), **TIGHT).save(tmp_path / "first")
    study = 'format = "eqmodel-study"\nversion = 1\nstudy = "simulate"\nplant = "plant.toml"\nstart = "first"\n'
    (tmp_path / "study.toml").write_text(study + "days = 0.5\naverage_from = 0.1\ntolerance = 1e-8\n")
    run = eq.run(tmp_path / "study.toml")
    assert run.final_state["tank.N"] == pytest.approx(exact.pulsed(0.9), rel=1e-3)
    run.save(tmp_path / "second")
    again = eq.run(tmp_path / "second" / "repeat.toml")
    assert (again.values, again.final_time, again.averaged_over) == (run.values, run.final_time, run.averaged_over)


def test_a_result_of_the_first_release_gives_its_clock():
    first = eq.simulate(exact.PULSED, days=0.4)
    first.final_time = None
    run = eq.simulate(exact.PULSED, days=0.5, start=first)
    assert run.final_state["tank.N"] == pytest.approx(exact.pulsed(0.9), rel=1e-3)


def test_tables_begin_anew_while_timers_go_on():
    table = pd.DataFrame({"time (d)": [0, 0.4, 1], "Q (m3/d)": [1, 3, 2]})
    whole = eq.simulate(exact.PULSED, influent=table, **TIGHT)
    first = eq.simulate(exact.PULSED, influent=table[:2], **TIGHT)
    for options in ({"start": first}, {"start": first.final_state, "start_time": 0.4}):
        rest = eq.simulate(exact.PULSED, influent=table[1:], **options, **TIGHT)
        assert rest.final_state == pytest.approx(whole.final_state, rel=1e-6)


@pytest.mark.parametrize(
    ("first", "second", "method"),
    [(1, 0.25, "periodic state"), (1, 0.1414, "closed window"), (365, 0.1414, "warm-up run")],
)
def test_a_simulation_needs_no_common_period(first, second, method):
    run = eq.simulate(two_sines(first, second), days=0.5, start_time=0.3, tolerance=1e-6)
    assert run.series["tank.N"] == pytest.approx(under_two_sines(run.times, first, second), rel=1e-3)
    assert run.solver["start"]["method"] == method
    assert [note.code for note in run.notes] == ([] if method == "periodic state" else ["warm-up"])


def test_repeating_signals_run_on_while_a_series_is_held():
    run = eq.simulate(exact.tank("feed * fed * ramp", {key: SIGNALS[key] for key in ("fed", "ramp")}), days=0.1)
    assert run.series["tank.N"][0] == pytest.approx(exact.pulsed(0, feed=45), rel=1e-3)
    assert run.solver["start"]["held"] == ["ramp"]
    assert [note.code for note in run.notes] == ["series-held"]


@pytest.mark.parametrize(("fit", "guess"), [("k", 1.5), ("second", 0.14)])
def test_a_calibration_needs_no_common_period(fit, guess):
    times, plant = np.linspace(0, 0.5, 12), two_sines(1, 0.1414)
    data = pd.DataFrame({"time (d)": times, "tank.N": under_two_sines(times, 1, 0.1414)})
    result = eq.calibrate(plant.with_settings({fit: guess}), data=data, fit=fit)
    assert result[fit] == pytest.approx(plant.settings[fit], rel=2e-3)
    assert "warm-up" in [note.code for note in result.notes]


def test_sensitivities_need_no_common_period():
    result = eq.sensitivity(two_sines(1, math.sqrt(0.02)), outputs="tank.N", parameters="k")
    assert result.tables["derivatives"]["derivative"] == pytest.approx([-60 / 9], rel=1e-3)
    assert "near-period" in [note.code for note in result.notes]


@pytest.mark.slow
def test_a_warm_up_gives_the_state_of_a_long_run():
    signals = {"air": {"type": "timer", "on": "97 min", "off": "44.3 min"}}
    plant = eq.Plant(base="mle", signals=signals, units={"aerobic": {"air": "air"}}, set={"load_swing": 0.3, "Rs": 12})
    long = eq.simulate(plant, days=200.1, step=200, average_from=200, start=eq.steady(plant), tolerance=1e-5)
    short = eq.simulate(plant, days=0.1, start_time=200)
    assert short.final_state == pytest.approx(long.final_state, rel=5e-3, abs=1e-3)
