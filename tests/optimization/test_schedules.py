"""Profiles, switching times and several starts."""

import numpy as np
import pytest
from decay import tank

import eqmodel as eq

# A dose that must average 5 mg/L, under a price that is lowest at midnight.
PRICED = tank(signals={"price": eq.Sine(amplitude=0.5, peak=0.5)})
CHEAPEST = {"minimize": "mean(price * influent.C)", "limits": "effluent.C >= 2.5"}


def test_a_profile_buys_when_it_is_cheap():
    result = eq.optimize(PRICED, schedule="influent.C=0:10,steps=8", **CHEAPEST)
    table = result.tables["schedule"]
    assert table["time"] == [f"{hour:02}:00" for hour in range(0, 24, 3)]
    assert table["influent.C (mg N/L)"] == pytest.approx([10, 10, 0, 0, 0, 0, 10, 10], abs=1e-2)
    assert result.objective.value == pytest.approx(5 - 5 / np.pi, rel=1e-3)


def test_a_rate_limit_turns_a_linear_profile_into_a_triangle():
    schedule = {"influent.C": {"bounds": (0, 10), "steps": 8, "shape": "linear", "rate": 0.5}}
    result = eq.optimize(PRICED, schedule=schedule, **CHEAPEST)
    levels = result.tables["schedule"]["influent.C (mg N/L), ramped"]
    assert levels == pytest.approx([8, 6.5, 5, 3.5, 2, 3.5, 5, 6.5], abs=1e-2)
    assert result.objective.value == pytest.approx(5 - 6 / np.pi**2, rel=1e-3)


def test_one_cycle_is_centred_on_the_cheapest_time():
    result = eq.optimize(PRICED, schedule="influent.C=0:10,cycles=1", **CHEAPEST)
    assert [result["influent.C.first_on"], result["influent.C.on_1"]] == pytest.approx([-360, 720], abs=1)
    assert result.tables["schedule"]["influent.C"] == ["on", "off", "on"]


def test_switching_keeps_its_shortest_and_longest_times():
    result = eq.optimize(PRICED, schedule="influent.C=0:10,cycles=3,on=60:5 h,off=90:600", **CHEAPEST)
    on, off = (np.array([result[f"influent.C.{key}_{n}"] for n in (1, 2, 3)]) for key in ("on", "off"))
    assert on.sum() == pytest.approx(720, abs=1) and on.sum() + off.sum() == pytest.approx(1440)
    assert on.min() >= 60 and on.max() <= 300 and off.max() <= 600
    assert sorted(off)[:2] == pytest.approx([90, 90], abs=0.1)


def test_a_timer_that_is_replaced_leaves_the_result():
    schedule = "air,period=2,cycles=2"
    result = eq.optimize("ditch", settings={"n": 3, "KLa": 5}, maximize="TN_removal", schedule=schedule)
    assert "AT" not in result and "air.off_2" in result
    on, off = ([f"{result[f'air.{key}_{n}']} min" for n in (1, 2)] for key in ("on", "off"))
    timed = eq.Plant(name="timed", base="ditch", signals={"air": {"type": "timer", "on": on, "off": off}})
    assert eq.periodic(timed, settings={"n": 3, "KLa": 5})["TN_removal"] == pytest.approx(
        result["TN_removal"], abs=0.01
    )


@pytest.mark.slow
def test_the_saving_on_bsm1_holds_when_the_operators_table_is_simulated():
    limits = ["effluent.NH4 <= 2.53", "peak(effluent.NH4) <= 6.8", "effluent.TN <= 16.92"]
    handles = {"KLa3": "1/d", "KLa4": "1/d", "KLa5": "1/d", "Qa": "m3/d"}
    best = eq.optimize("bsm1-daily", minimize="energy", schedule=list(handles), limits=limits)
    constant = eq.optimize("bsm1-daily", minimize="energy", vary=list(handles), limits=limits)
    assert best["energy"] < 0.9 * constant["energy"]
    data = eq.load("bsm1-daily").to_dict()
    for name, unit in handles.items():
        del data["settings"][name]
        values = best.tables["schedule"][f"{name} ({unit})"]
        data["signals"][name] = {"type": "pattern", "interpolation": "hold", "unit": unit, "values": values}
    run = eq.simulate(eq.Plant(**data), days=120, average_from=119, start=eq.steady("bsm1"), tolerance=1e-6)
    assert [run["energy"], run["effluent.NH4"], run["effluent.TN"]] == pytest.approx(
        [best["energy"], 2.53, 16.92], 1e-3
    )


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ("KLb", "Did you mean 'KLa'"),
        ("KLa,stesp=4", "steps"),
        ("KLa,steps", "KEY=VALUE"),
        ("KLa,steps=0", "steps"),
        ("KLa,steps=4,cycles=4", "choose one"),
        ("KLa,rate=-1", "above zero"),
        ("KLa,period=0", "period"),
        ("air,cycles=100,on=10:20,off=10:20", "14.4 min each"),
        ("air,on=30:10", "shortest"),
        ("AT", "shapes the signal 'air'"),
        ("n", "number of equations"),
        ("effluent.TN", "output"),
    ],
)
def test_a_wrong_schedule_is_refused(schedule, message):
    with pytest.raises(eq.InputError, match=message):
        eq.optimize("ditch", maximize="TN_removal", schedule=schedule)


def test_several_starts_list_every_valley():
    # With C = 20 / (2 + k), the objective is least at C = 2 and at C = 6, and lower at the first.
    task = {"minimize": "(tank.C - 2)**2 * (tank.C - 6)**2 + tank.C / 1000", "vary": "k=0.5:12", "starts": 8, "seed": 3}
    result = eq.optimize(tank(), **task)
    assert result.tables["optima"]["k"] == pytest.approx([8, 4 / 3], rel=1e-3)
    assert sum(result.tables["optima"]["starts"]) == 8
    assert result["k"] == pytest.approx(8, rel=1e-3)
    assert eq.optimize(tank(), **task).tables == result.tables


def test_an_objective_that_starts_at_zero():
    result = eq.optimize("mle", settings={"a": 0}, minimize="1e6 * a * Q", vary="a", limits="effluent.NOx <= 8")
    assert result["effluent.NOx"] == pytest.approx(8)
    assert result.solver["iterations"] < 30


def test_a_design_model_has_no_schedule():
    with pytest.raises(eq.InputError, match="no dynamics"):
        eq.optimize("mle-design", minimize="volume", schedule="Rs")
