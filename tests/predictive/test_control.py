"""Predictive control of a tank whose best operation has a closed form."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from drawn_flowsheets import draw_flowsheet
from first_order import PULSED, STEADY, relaxing, steady, tank

import eqmodel as eq
from eqmodel.cli import app
from eqmodel.equations.signals import Piecewise
from eqmodel.errors import SolveError
from eqmodel.predictive.inputs import from_the_past
from eqmodel.predictive.planner import Planner

# The most feed that keeps the tank at 12 mg/L is 12 (Q + k) / Q.
FEEDING = {
    "maximize": "feed",
    "controls": "feed=0:100",
    "limits": "peak(tank.N) <= 12",
    "days": 2,
    "horizon": "12 h",
    "interval": "1 h",
    "steps": 12,
}
PROBE = {"tank.N": eq.Sensor(noise=0.05)}


def moves(run, name="feed"):
    return np.array(run.tables["moves"][name])


@pytest.mark.parametrize("plant", [STEADY, tank(loop=True)], ids=["plain", "with algebraic unknowns"])
def test_the_plant_is_taken_to_its_limit_and_held_there(plant):
    run = eq.control(plant, **FEEDING)
    # From 10 mg/L, one move can just reach the limit.
    first = (12 - relaxing(1 / 24, 10, feed=0)) / relaxing(1 / 24, 0, feed=1)
    assert moves(run) == pytest.approx([first, *[36] * 47], rel=3e-3)
    assert run.solver["moves"] == {"planned": 48, "over a limit": 0, "failed": 0, "late": 0}
    assert run.objective.value == pytest.approx(moves(run).mean()) and run.limits[0].active


def test_a_plant_that_is_over_its_limit_is_brought_back_as_fast_as_it_can_be():
    feeds = moves(eq.control(STEADY, **FEEDING | {"days": 1}, start={"tank.N": 30}))
    assert relaxing(7 / 24, 30, feed=0) > 12 > relaxing(8 / 24, 30, feed=0)
    assert feeds[:7] == pytest.approx(0, abs=1e-6) and feeds[8:] == pytest.approx(36, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [301, 303])
def test_a_short_peak_after_a_sudden_move_is_kept_near_its_limit(seed):
    plant = eq.Plant(**draw_flowsheet(np.random.default_rng(seed), periodic=True))
    highest = 1.2 * eq.simulate(plant, days=1).ranges["effluent.NH4"][1]
    asked = {"minimize": "effluent.TN", "limits": f"peak(effluent.NH4) <= {highest}", "days": 1}
    run = eq.control(plant, **asked, controls="a=0:8", interval="1 h", horizon="12 h")
    best = eq.optimize(plant, **asked, schedule="a=0:8,steps=24")
    assert run.limits[0].value == pytest.approx(highest, rel=0.02)
    assert run.objective.value == pytest.approx(best.objective.value, rel=0.01)


def test_the_result_is_what_the_moves_do_to_the_plant():
    run = eq.control(STEADY, **FEEDING | {"days": 0.5}, model_settings={"k": 3}, sensors=PROBE)
    level = steady()
    for feed in moves(run):
        level = relaxing(1 / 24, level, feed=feed)
    assert run.final_state["tank.N"] == pytest.approx(level, rel=1e-3)


def test_the_units_of_a_plant_do_not_change_its_control():
    description = STEADY.to_dict()
    description["settings"]["feed"] = {"value": 0.03, "unit": "g N/L"}
    asked = FEEDING | {"controls": "feed=0:100 mg/L", "limits": "peak(tank.N) <= 0.012 g/L", "days": "12 h"}
    assert moves(eq.control(eq.Plant(**description), **asked))[1:] == pytest.approx(0.036, rel=3e-3)


def test_a_limit_on_a_mean_covers_the_whole_run():
    asked = FEEDING | {"maximize": None, "minimize": "mean((feed - 60)**2)", "limits": "tank.N <= 12", "days": 4}
    run = eq.control(STEADY, **asked, average_from=1)
    assert run["tank.N"] == pytest.approx(12, rel=0.02)


@pytest.mark.parametrize("relation", ["<=", "=="])
def test_a_limit_on_a_mean_is_not_forced_on_every_horizon(relation):
    """The optimum stays 1 under what is wanted at all times, for a cost of 1. A constant k would cost 5."""
    asked = {"minimize": "mean((k - 2 - 4 * fed)**2)", "controls": "k=0:8", "limits": f"k {relation} 3"}
    run = eq.control(PULSED, **asked, settings={"on": 0.25, "off": 0.25}, days=10, horizon="4 h", interval="1 h")
    assert run["k"] == pytest.approx(3, rel=0.01) and 0.95 < run.objective.value < 1.5


def test_a_wrong_model_breaks_the_limit_and_the_result_says_so():
    run = eq.control(STEADY, **FEEDING, model_settings={"k": 3})
    # Each move aims at 12 with the wrong rate, and the plant settles where that aim and its own balance agree.
    feed = 12 / relaxing(1 / 24, steady(feed=1), k=3, feed=1)
    assert run.final_state["tank.N"] == pytest.approx(steady(feed=feed), rel=3e-3)
    assert [note.code for note in run.warnings] == ["limit-broken"]


def test_the_estimator_finds_the_rate_that_the_model_has_wrong():
    asked = FEEDING | {"days": 8, "model_settings": {"k": 2.6}, "estimate": "k=1:5", "average_from": 6}
    run = eq.control(STEADY, **asked, sensors=PROBE)
    assert moves(run, "k, estimated")[[0, -1]] == pytest.approx([2.6, 2], rel=0.03)
    assert run["tank.N"] == pytest.approx(12, rel=0.01)


def test_a_state_that_no_sensor_sees_is_estimated_from_a_late_one():
    asked = FEEDING | {"days": 6, "model_settings": {"k": 2.6}, "estimate": "k=1:5", "average_from": 5}
    run = eq.control(STEADY, **asked, sensors={"tank.P / tank.N": eq.Sensor(delay="2 h", noise=0.01)})
    assert run["tank.N"] == pytest.approx(12, rel=0.02)


def test_the_seed_chooses_the_noise():
    asked = FEEDING | {"days": 0.25, "sensors": "tank.N=0:20,kind=A"}
    first, again, other = (moves(eq.control(STEADY, **asked, seed=seed)).tolist() for seed in (1, 1, 2))
    assert first == again != other


def _shock(level):
    return pd.DataFrame({"time (h)": [0, 12, 13, 24], "N (mg/L)": [30, 30, level, level]})


TREATING = {"minimize": "mean(k**2)", "controls": "k=0:6", "limits": "peak(tank.N) <= 12", "interval": "1 h"}


def test_a_forecast_from_the_past_cannot_see_what_is_coming():
    calm, shocked = (moves(eq.control(STEADY, **TREATING, influent=_shock(level)), "k") for level in (30, 90))
    assert calm[:13] == pytest.approx(shocked[:13], rel=1e-4) and shocked[-1] > 2 * calm[-1]


def test_a_second_run_of_a_plant_follows_its_own_influent():
    plant = tank()
    for level in (30, 60):
        run = eq.control(plant, **TREATING, influent=pd.DataFrame({"time (d)": [0, 1], "N (mg/L)": level}))
        assert moves(run, "k")[-1] == pytest.approx(level / 12 - 1, rel=3e-3)


def test_a_perfect_forecast_acts_ahead_of_a_load_that_is_too_much_to_hold():
    blind, foreseen = (eq.control(STEADY, **TREATING, influent=_shock(90), forecast=how) for how in ("past", "perfect"))
    assert moves(foreseen, "k")[11] > 2 * moves(blind, "k")[11]
    assert foreseen.ranges["tank.N"][1] < blind.ranges["tank.N"][1] and blind.solver["moves"]["over a limit"]


@pytest.mark.parametrize("seed", range(5))
def test_a_forecast_reads_nothing_after_now_and_repeats_a_daily_course(seed):
    random, times = np.random.default_rng(seed), np.linspace(0, 4, 97)
    now, daily = times[random.integers(24, 60)], np.tile(random.uniform(1, 9, 24), 5)[:97]
    changed = np.where(times > now, random.uniform(1, 9, 97), daily)
    assert from_the_past(Piecewise.series(times, changed), now, times[times >= now]) == pytest.approx(
        daily[times >= now]
    )


def test_a_plan_that_fails_leaves_the_last_one_in_force(monkeypatch):
    replan, plans = Planner.replan, []

    def failing(planner, now, *arguments):
        if now > 0.1:
            raise SolveError("no answer", code="nlp-failed")
        plans.append((answer := replan(planner, now, *arguments))[0])
        return answer

    monkeypatch.setattr(Planner, "replan", failing)
    run = eq.control(STEADY, **FEEDING | {"days": 0.5, "limits": "end(tank.N) <= 5", "maximize": "tank.N"})
    assert run.solver["moves"]["failed"] == 9 and "plan-kept" in [note.code for note in run.warnings]
    assert moves(run)[2:] == pytest.approx(plans[-1][:10, 0]) and np.ptp(moves(run)[2:]) > 50


def test_a_plan_that_is_late_is_not_used():
    run = eq.control(STEADY, **FEEDING | {"days": 0.25}, move_time_limit=1e-9)
    assert run.solver["moves"]["late"] == 6 and moves(run) == pytest.approx(30)


def test_a_flow_is_kept_from_going_negative():
    description = STEADY.to_dict()
    description["settings"]["drawn"] = {"value": 0.2, "unit": "m3/d"}
    description["units"] |= {
        "split": eq.Splitter(inlets=["influent"], flows={"bypass": "drawn"}),
        "tank": eq.Tank(inlets=["split.rest"], volume=1),
        "effluent": eq.Outlet(inlets=["tank", "split.bypass"]),
    }
    run = eq.control(eq.Plant(**description), maximize="drawn", controls="drawn=0:3", days=0.25, interval="1 h")
    assert moves(run, "drawn") == pytest.approx(1, abs=1e-6)


def test_ipopt_makes_the_same_moves():
    run = eq.control(STEADY, **FEEDING | {"days": 0.125, "steps": 4}, solver_options={"mu_strategy": "adaptive"})
    assert moves(run)[1:] == pytest.approx(36, rel=3e-3) and not run.warnings


def test_a_command_a_study_file_and_a_repeat_agree(tmp_path):
    STEADY.save(plant := tmp_path / "tank.toml")
    words = ["control", plant, "--maximize", "feed", "--control", "feed=0:100", "--limit", "peak(tank.N) <= 12"]
    words += ["--days", "6 h", "--interval", "1 h", "--model", plant, "--model-set", "k=2.5", "--estimate", "k=1:5"]
    words += ["--sensor", "tank.N=0:20,kind=B0", "--seed", "3", "--json", "--out", tmp_path / "out"]
    feed = json.loads(CliRunner().invoke(app, list(map(str, words))).stdout)["values"]["feed"]
    (study := tmp_path / "study.toml").write_text(
        'format = "eqmodel-study"\nversion = 1\nstudy = "control"\nplant = "tank.toml"\nmaximize = "feed"\nseed = 3\n'
        'limits = ["peak(tank.N) <= 12"]\ndays = "6 h"\ninterval = "1 h"\ncontrols.feed = [0, 100]\n'
        'estimate.k = [1, 5]\nmodel_settings.k = 2.5\n[sensors.tank.N]\nkind = "B0"\nrange = [0, 20]\n'
    )
    (from_file := eq.run(study)).save(tmp_path / "file")
    plant.unlink()
    repeats = [eq.run(tmp_path / folder / "repeat.toml")["feed"] for folder in ("out", "file")]
    assert [from_file["feed"], *repeats] == pytest.approx([feed] * 3, rel=1e-6)


def test_sensors_and_a_model_from_python_are_saved_for_a_repeat(tmp_path):
    sensors = {"tank.N": eq.Sensor("B1", range=(0, "20 mg/L")), "tank.P": eq.Sensor()}
    run = eq.control(STEADY, **FEEDING | {"days": 0.25}, sensors=sensors, model=tank(loop=True))
    run.save(tmp_path)
    assert moves(eq.run(tmp_path / "repeat.toml")) == pytest.approx(moves(run))
    assert eq.load_result(tmp_path).tables["moves"] == run.tables["moves"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"controls": ()}, "name at least one setting"),
        ({"controls": "fed"}, "Did you mean 'feed'"),
        ({"horizon": "90 min"}, "whole number of intervals"),
        ({"interval": 0}, "at least a second"),
        ({"steps": 13}, "steps"),
        ({"days": None}, "days"),
        ({"estimate": "k"}, "nothing is estimated without sensors"),
        ({"estimate": "feed", "sensors": PROBE}, "both a control and estimated"),
        ({"forecast": "perfect"}, "no influent table"),
        ({"forecast": "ideal"}, "forecast"),
        ({"sensors": "tank.M"}, "tank.M"),
        ({"sensors": "tank.N,nose=1"}, "Did you mean 'noise'"),
        ({"sensors": {"tank.N": 3}}, "eq.Sensor"),
        ({"sensors": "tank.N,delay=5 h", "window": "2 h"}, "window"),
        ({"model": "mle"}, "the controller's model"),
        ({"model_settings": {"kk": 1}}, "kk"),
        ({"move_time_limit": 0}, "above zero"),
        ({"maximize": None}, "maximize"),
    ],
)
def test_what_cannot_be_honoured_is_refused(changes, words):
    with pytest.raises(eq.InputError, match=words):
        eq.control(STEADY, **FEEDING | changes)
