"""Steps add up to the unbroken run, whatever the plant."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from first_order import STEADY

import eqmodel as eq
from eqmodel.compiler.native.library import NativeCodeError
from eqmodel.numerics import attempts
from eqmodel.numerics.integration.rosenbrock.stepper import Stepper
from eqmodel.stepping import native


def assert_same_run(ours, theirs, within=2e-3, names=None):
    assert ours.averaged_over == pytest.approx(theirs.averaged_over)
    for name in names or theirs.values:
        size = max(map(abs, theirs.ranges.get(name, [theirs[name]])))
        assert ours[name] == pytest.approx(theirs[name], abs=within * size + 1e-5), name
        if name in theirs.ranges:
            ranges = ours.ranges.get(name, (ours[name],) * 2)
            assert ranges == pytest.approx(theirs.ranges[name], abs=3 * within * size + 1e-3), name
    assert ours.balances.keys() == theirs.balances.keys()
    for name, balance in theirs.balances.items():
        size = max(map(abs, balance.terms.values()))
        assert ours.balances[name].terms == pytest.approx(balance.terms, abs=within * size)
        assert abs(ours.balances[name].error) < 1e-4


def stepped(sim, durations):
    for duration in durations:
        sim.step(duration)
    return sim


@pytest.fixture(scope="module")
def ditch():
    return eq.simulate("ditch", days=0.1)


@pytest.mark.parametrize(
    "plant",
    [
        "ditch",
        "mle-equalized",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("alternating", "bsm1-pi", "sewer")),
    ],
)
def test_uneven_steps_add_up_to_the_unbroken_run(plant):
    cuts = np.sort(np.random.default_rng(1).uniform(0, 0.5, 25))
    start = eq.simulate(plant, days=0.07)
    sim = stepped(eq.Simulator(plant, start=start), np.diff([0, *cuts, 0.5]))
    whole = eq.simulate(plant, days=0.5, start=start, tolerance=1e-6)
    assert_same_run(sim.result(), whole)
    assert sim.result().final_state == pytest.approx(whole.final_state, rel=5e-3, abs=2e-3)
    assert (sim.time, sim.signal_time, sim.result().final_time) == pytest.approx((0.5, 0.57, 0.57))
    assert sim.result().warnings == whole.warnings


@pytest.mark.parametrize("off", [(), ("native integration",)], ids=["native", "sundials"])
def test_changed_settings_give_the_chain_of_runs(ditch, off):
    plan = [{"KLa": 200}, {}, {"KLa": "1728 1/d", "load_swing": 0.3}, {"AT": 20}]
    with attempts.without(off):
        sim = eq.Simulator("ditch", start=ditch)
    parts, settings = [ditch], {}
    for changes in plan:
        now = sim.step("50 min", changes)
        settings |= changes
        parts.append(eq.simulate("ditch", days="50 min", start=parts[-1], settings=settings, tolerance=1e-6))
        assert now.state == pytest.approx(parts[-1].final_state, rel=2e-3, abs=2e-3)
        assert now["effluent.TN"] == pytest.approx(parts[-1].series["effluent.TN"][-1], rel=1e-3)
    result = sim.result()
    for name in ("KLa", "aeration_energy", "tank7.O", "air"):
        assert result[name] == pytest.approx(np.mean([part[name] for part in parts[1:]]), rel=1e-3)
    assert result.ranges["KLa"] == (72, 200) and sim.settings["KLa"] == 72
    assert result.series["KLa"][np.isclose(result.times, 100 / 1440)].tolist() == [200, 72]
    assert max(abs(balance.error) for balance in result.balances.values()) < 1e-3
    assert ("SUNDIALS" in result.solver["strategies"]) == bool(off)
    assert_same_run(sim.result(average_from="150 min"), shifted(parts[-1], 150 / 1440))


def shifted(result, days):
    result.averaged_over = tuple(day + days for day in result.averaged_over)
    return result


def test_means_from_within_a_step_and_limits(ditch):
    sim = stepped(eq.Simulator("ditch", start=ditch), ["1 h"] * 4)
    asked = {"average_from": "100 min", "limits": "peak(tank7.O * tank7.N) <= 1000"}
    ours, theirs = sim.result(**asked), eq.simulate("ditch", days="4 h", start=ditch, tolerance=1e-6, **asked)
    assert_same_run(ours, theirs)
    assert ours.limits[0].value == pytest.approx(theirs.limits[0].value, rel=2e-3)
    with pytest.raises(eq.SolveError, match="is broken"):
        sim.result(limits="tank7.O <= 0")
    with pytest.raises(eq.InputError, match="not within the run"):
        sim.result(average_from=1)


def test_an_influent_table_in_other_units_on_a_later_clock():
    table = pd.DataFrame({"time (h)": [0, 1, 2.5, 6], "Q (L/s)": [100, 160, 80, 120]})
    given = {"influent": table, "start_time": 3, "start": eq.steady("mle")}
    sim = eq.Simulator("mle", **given)
    while sim.time < sim.end_time:
        now = sim.step("20 min")
    assert now.time == 3.25 and now["influent.Q"] == pytest.approx(120 * 86.4)
    assert_same_run(sim.result(), eq.simulate("mle", tolerance=1e-6, **given))
    with pytest.raises(eq.InputError, match=r"the influent ends on day 3\.25"):
        sim.step("1 min")
    for name, why in {
        "influent.Q": "follows the influent table",
        "aerobic.DO_setpoint": "follows from DO",
        "V": "it sets the",
        "i_XB": "break the balances",
        "effluent.NH4": "is an output",
        "Doo": "Did you mean 'DO'",
    }.items():
        with pytest.raises(eq.InputError, match=why):
            eq.Simulator("mle", **given).step("1 min", {name: 1})


@pytest.mark.parametrize(
    ("duration", "settings", "why"),
    [
        ("1 h", {"KLa": 50, "V": 3}, "V cannot change during a run"),
        ("1 h", {"air": 1}, "it is a signal"),
        ("1 h", {"KLa": -1}, "KLa"),
        ("1 h", {"AT": -1}, "AT"),
        ("1 h", {"KLa": "3 m"}, "KLa"),
        ("1 h", {"KLa": float("nan")}, "not a finite number"),
        ("1 h", ["KLa"], "expected names with values"),
        (0, {}, "a step lasts"),
        ("3 kg", {}, "duration"),
        (None, {}, "duration"),
    ],
)
def test_a_refused_step_leaves_no_trace(ditch, duration, settings, why):
    sim, twin = (stepped(eq.Simulator("ditch", start=ditch), ["10 min"]) for _ in range(2))
    with pytest.raises(eq.InputError, match=why):
        sim.step(duration, settings)
    assert dict(sim.step("1 h")) == dict(twin.step("1 h"))


def test_a_step_that_breaks_a_check_of_the_plant_leaves_no_trace():
    units = {
        "influent": eq.Influent(flow="Q", concentrations={"N": "feed"}),
        "basin": eq.EqualizationTank(inlets=["influent"], capacity=1, flow=1, level_time=5),
        "split": eq.Splitter(inlets=["basin"], flows={"bypass": 0.8}),
        "tank": eq.Tank(inlets=["split.rest"], volume=1),
        "effluent": eq.Outlet(inlets=["tank", "split.bypass"]),
    }
    plant = eq.Plant(**STEADY.to_dict() | {"units": units})
    sim, twin = (stepped(eq.Simulator(plant), ["1 h"]) for _ in range(2))
    # The basin runs empty, and then passes less than the bypass takes.
    with pytest.raises(eq.SolveError, match="step from day") as failure:
        sim.step(2, {"Q": 0.1})
    assert failure.value.status == "infeasible"
    assert stepped(sim, ["1 h"]).result().values == stepped(twin, ["1 h"]).result().values


def test_sundials_takes_a_step_on_which_the_native_integrator_fails(ditch, monkeypatch):
    def fail_late(stepper, length, cross=Stepper.cross):
        cross(stepper, length)
        raise eq.SolveError("a test")

    sim = stepped(eq.Simulator("ditch", start=ditch), ["1 h"])
    with monkeypatch.context() as patch:
        patch.setattr(Stepper, "cross", fail_late)
        sim.step("1 h")
    result = stepped(sim, ["1 h"]).result()
    assert_same_run(result, eq.simulate("ditch", days="3 h", start=ditch, tolerance=1e-6))
    assert "a test" in result.solver["attempts"][-1]["because"]
    assert result.solver["integrator"]["method"] == "ROS34PW2 and CVODES"


def test_sundials_takes_over_without_machine_code(ditch, monkeypatch):
    def refuse(*_):
        raise NativeCodeError("llvmlite does not work here")

    monkeypatch.setattr(native, "Watch", refuse)
    result = stepped(eq.Simulator("ditch", start=ditch), ["1 h"]).result()
    assert result.solver["attempts"][-1]["because"] == "llvmlite does not work here"


def test_the_result_is_saved_and_starts_another_run(ditch, tmp_path):
    sim = eq.Simulator("ditch", start=ditch)
    with pytest.raises(eq.InputError, match="no step"):
        sim.result()
    early = sim.step("40 min", {"KLa": 99})
    sim.result().save(tmp_path)
    assert (tmp_path / "report.html").exists() and not (tmp_path / "repeat.toml").exists()
    later = eq.simulate("ditch", days="40 min", start=eq.load_result(tmp_path), settings={"KLa": 99})
    assert sim.step("40 min", {"KLa": 99}).state == pytest.approx(later.final_state, rel=2e-3, abs=2e-3)
    sim.step("1 min", {"KLa": 5})
    assert early["KLa"] == 99 and early.get("nothing") is None and "tank7.O" in early


def test_simulators_in_threads_do_not_disturb_each_other(ditch):
    def run(air):
        sim = eq.Simulator("ditch", start=ditch)
        return [sim.step("10 min", {"KLa": air + number})["effluent.TN"] for number in range(20)]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(run, (50, 100, 150))) == [run(50), run(100), run(150)]
