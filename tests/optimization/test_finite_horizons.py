"""Optima over one run, beside closed forms for a tank in which dN/dt = feed - 3 N."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from first_order import PULSED, STEADY, relaxing, tank
from scipy.optimize import linprog

import eqmodel as eq
from eqmodel.cli import app

EMPTY = {"tank.N": 0}
FILLING = {"days": 1, "start": EMPTY, "minimize": "mean(feed**2)", "schedule": "feed=0:100,steps=4"}


def influence(steps, time=1.0):
    """What one unit of feed in each step of a day adds to the tank at a time."""
    return np.diff(np.exp(-3 * (time - np.linspace(0, 1, steps + 1).clip(0, time)))) / 3


def levels(result, name="feed"):
    return np.array([result[step] for step in result.scheduled if step.startswith(name)])


def test_the_least_effort_to_reach_an_end_is_that_of_the_closed_form_on_every_route(route):
    best, weights = eq.optimize(STEADY, **FILLING, limits="end(tank.N) >= 10", solver=route), influence(4)
    effort = 100 / (4 * weights @ weights)
    assert best.objective.value == pytest.approx(effort, rel=1e-3)
    assert levels(best) == pytest.approx(10 * weights / (weights @ weights), abs=0.3)
    assert best.final_state["tank.N"] == pytest.approx(10, rel=1e-3)
    assert (best.limits[0].active, best.limits[0].marginal) == (True, pytest.approx(effort / 5, rel=0.02))
    assert (best.final_time, best.averaged_over) == (1, (0, 1))
    assert "means from day 0 to 1" in repr(best)


@pytest.mark.parametrize("seed", range(3))
def test_limits_along_the_way_give_the_optimum_of_a_linear_program(seed):
    """Within a step the level moves one way, so its extremes lie at the steps' ends."""
    low, first, high = np.sort(np.random.default_rng(seed).uniform(1, 12, 3)) + np.array([0, 0.5, 1])
    limits = [f"lowest(tank.N) >= {low}", f"peak(tank.N) <= {high}", f"end(tank.N) == {first}"]
    ends = np.linspace(0, 1, 5)[1:]
    rows, free = np.array([influence(4, end) for end in ends]), first * np.exp(-3 * ends)
    bounds = np.r_[high - free, free - low]
    wanted = linprog(np.ones(4) / 4, np.r_[rows, -rows], bounds, rows[-1:], [first - free[-1]], (0, 100))
    best = eq.optimize(STEADY, **FILLING | {"minimize": "feed", "start": {"tank.N": first}}, limits=limits)
    assert best.objective.value == pytest.approx(wanted.fun, rel=2e-3)


def test_a_constant_setting_with_algebraic_unknowns_leaves_the_start_alone():
    best = eq.optimize(tank(loop=True), days="6 h", maximize="feed", vary="feed=0:200", limits="peak(tank.N) <= 20")
    assert best.series["tank.N"][0] == pytest.approx(10)
    assert relaxing(0.25, 10, feed=best["feed"]) == pytest.approx(20, rel=1e-3)


def test_a_timer_puts_its_pulse_at_the_end():
    asked = {"maximize": "end(tank.N)", "schedule": "fed,cycles=1", "limits": "fed <= 0.25"}
    best = eq.optimize(PULSED, days=1, start=EMPTY, **asked)
    assert best.objective.value == pytest.approx(relaxing(0.25, 0), rel=3e-3)


def test_a_ramp_spans_the_run_and_its_rate_does_not_wrap_round():
    asked = {"maximize": "feed", "schedule": "feed=0:100,steps=3,shape=linear,rate=1", "limits": "feed.step_1 <= 2"}
    best = eq.optimize(STEADY, days=1, **asked)
    assert best.tables["schedule"]["time"] == ["00:00", "12:00", "day 2, 00:00"]
    assert best.tables["schedule"]["feed (mg N/L), ramped"] == pytest.approx([2, 14, 26], rel=1e-3)
    assert best["feed"] == pytest.approx(14, rel=1e-3)


def test_a_schedule_with_a_period_repeats():
    asked = FILLING | {"schedule": "feed=0:100,steps=2,period=12"}
    best, weights = eq.optimize(STEADY, **asked, limits="end(tank.N) >= 10"), influence(4).reshape(2, 2).sum(axis=0)
    assert levels(best) == pytest.approx(10 * weights / (weights @ weights), abs=0.3)


def test_a_run_goes_on_from_a_result_on_the_clock_of_its_signals(tmp_path):
    before = eq.simulate(PULSED, days=0.125)
    best = eq.optimize(PULSED, days=0.5, start=before, maximize="feed", vary="feed=0:90", limits="peak(tank.N) <= 9")
    assert relaxing(0.125, before.final_state["tank.N"], feed=best["feed"]) == pytest.approx(9, rel=1e-3)
    best.save(tmp_path)
    assert eq.run(tmp_path / "repeat.toml")["feed"] == pytest.approx(best["feed"], rel=1e-6)
    assert best.final_time == 0.625


def test_influent_tables_drive_the_run_from_the_command_line(tmp_path):
    pd.DataFrame({"t": [0, 6, 12], "N": [30, 90, 30]}).to_csv(table := tmp_path / "load.csv", index=False)
    STEADY.save(plant := tmp_path / "tank.toml")
    read = ["time_unit=h"]
    words = ["optimize", plant, "--influent", table, "--read", read[0], "--start", "tank.N=2"]
    words += ["--minimize", "k", "--vary", "k=1:50", "--limit", "peak(tank.N) <= 6", "--json"]
    found = json.loads(CliRunner().invoke(app, list(map(str, words))).stdout)["values"]["k"]
    run = eq.simulate(STEADY, influent=[table], read=read, start={"tank.N": 2}, settings={"k": found})
    assert run.ranges["tank.N"][1] == pytest.approx(6, rel=1e-3)


def test_several_starts_find_the_better_of_two_optima():
    asked = {"maximize": "(end(tank.N) - 12)**2", "vary": "feed=0:100", "days": 1, "start": EMPTY}
    best = eq.optimize(STEADY, **asked, starts=4)
    assert best.tables["optima"]["feed"] == pytest.approx([100, 0], abs=1e-6)


def test_a_limit_out_of_reach_says_how_near_it_comes():
    with pytest.raises(eq.SolveError, match=f"comes no nearer than {relaxing(1, 0, feed=100):.3g}"[:-1]) as failure:
        eq.optimize(STEADY, **FILLING, limits="end(tank.N) >= 40")
    assert (failure.value.status, failure.value.code) == ("infeasible", "limit-out-of-reach")
    with pytest.raises(eq.SolveError, match="cannot all be met"):
        eq.optimize(STEADY, **FILLING, limits=["end(tank.N) >= 10", "peak(tank.N) <= 8"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"days": None, "warm_up": 3}, "warm_up: a steady or periodic optimum has no use for it"),
        ({"days": 0}, "days: a run lasts"),
        ({"multistart": 10}, "use starts"),
        ({"schedule": "feed,period=48"}, "longer than the run"),
        ({"limits": "peak(tank.N) >= 5"}, "pushes a peak up"),
        ({"limits": "end(peak(tank.N)) <= 5"}, "cannot contain"),
        ({"start": {"tank.M": 0}}, "tank.M"),
    ],
)
def test_what_cannot_be_honoured_is_refused(changes, words):
    with pytest.raises(eq.InputError, match=words):
        eq.optimize(STEADY, **FILLING | changes)


def test_the_end_of_a_run_is_known_to_limits_and_outputs():
    plant = eq.Plant(**STEADY.to_dict(), outputs={"last": {"expression": "end(tank.N)", "unit": "mg N/L"}})
    run = eq.simulate(plant, days=0.5, start=EMPTY, limits="end(tank.N) <= 0.01 g/L")
    assert [run["last"], run.limits[0].value] == pytest.approx([relaxing(0.5, 0)] * 2, rel=1e-3)
    assert eq.steady(plant)["last"] == pytest.approx(10)


@pytest.mark.slow
def test_a_flow_is_kept_from_going_negative():
    units = {
        "influent": eq.Influent(flow="Q", concentrations={"N": "feed"}),
        "split": eq.Splitter(inlets=["influent"], flows={"bypass": "drawn"}),
        "tank": eq.Tank(inlets=["split.rest"], volume=1),
        "effluent": eq.Outlet(inlets=["tank", "split.bypass"]),
    }
    description = STEADY.to_dict()
    settings = description["settings"] | {"drawn": {"value": 0.2, "unit": "m3/d"}}
    plant = eq.Plant(**description | {"units": units, "settings": settings})
    best = eq.optimize(plant, days=1, maximize="drawn", schedule="drawn=0:3,steps=2")
    assert levels(best, "drawn") == pytest.approx([1, 1], abs=5e-3)
    assert max(levels(best, "drawn")) <= 1
