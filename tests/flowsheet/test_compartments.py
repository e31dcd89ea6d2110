"""Volumes that change, temperatures that travel, and controllers at their limits, against closed forms."""

import math

import numpy as np
import pytest
import sympy as sp
from decay import DECAY, plant

import eqmodel as eq

LEVEL = {"level": eq.Sine(amplitude=0.2)}


@pytest.mark.parametrize(
    "unit",
    [
        eq.Tank(inlets="influent", volume="50 * level"),
        eq.TankSeries(inlets="influent", volume="50 * level", count=3, back_flow=20),
        eq.Channel(inlets="influent", length=50, width=1, slope=0.01, depth="level", segments=3),
    ],
    ids=lambda unit: unit.type,
)
def test_a_volume_that_follows_a_sine_moves_its_water(unit):
    result = eq.periodic(plant({"tank": unit}, "tank", signals=LEVEL))
    swing = 50 * 0.2 * 2 * math.pi * np.sin(2 * math.pi * (result.times - 0.5))
    assert result.series["effluent.Q"] == pytest.approx(result["influent.Q"] + swing, abs=1e-6)
    assert max(abs(balance.error) for balance in result.balances.values()) < 1e-4


def test_a_tank_that_fills_along_a_series_keeps_the_water():
    signals = {"size": eq.Series(times=[0, 1], values=[50, 70], unit="m3")}
    works = plant({"tank": eq.Tank(inlets="influent", volume="size")}, "tank", signals=signals)
    result = eq.simulate(works, days=2, tolerance=1e-7)
    assert result.balances["water"].terms["stored"] == pytest.approx(-10)
    assert result["effluent.Q"] == pytest.approx(result["influent.Q"] - 10)
    assert eq.steady(works)["effluent.Q"] == pytest.approx(result["influent.Q"])


@pytest.mark.parametrize(
    ("volume", "cause"),
    [
        ("50 + 10 * pulse", "'pulse', which jumps"),
        ("50 + tank.C", "the state 'tank.C'"),
        ("50 * max(level, 1)", "through min, max"),
    ],
)
def test_a_volume_whose_flow_is_unknown_is_refused(volume, cause):
    signals = LEVEL | {"pulse": eq.Square(start=0, duration=0.5)}
    with pytest.raises(eq.InputError, match=f"volume of 'tank'.*{cause}"):
        plant({"tank": eq.Tank(inlets="influent", volume=volume)}, "tank", signals=signals)


def test_a_study_cannot_make_a_volume_vary():
    with pytest.raises(eq.InputError, match=r"V cannot follow a schedule.*volume"):
        eq.optimize("mle", minimize="effluent.TN", schedule="V")
    with pytest.raises(eq.InputError, match="size of the settler 'settler' cannot vary"):
        eq.Plant(base="bsm1", signals=LEVEL, units={"settler": {"area": "1500 * level"}})


def test_an_equalisation_tank_is_a_first_order_filter_of_the_flow():
    result = eq.periodic("mle-equalized", tolerance=1e-4)
    swing = 0.4 * result["Q"] / math.hypot(1, 2 * math.pi * 5)
    assert np.ptp(result.ranges["basin.Q"]) == pytest.approx(2 * swing, rel=3e-3)
    assert np.ptp(result.ranges["basin.volume"]) == pytest.approx(2 * 5 * swing, rel=3e-3)
    assert result["basin.volume"] == pytest.approx(2500, rel=1e-3)
    assert result["basin.BOD5"] == pytest.approx(result["influent.BOD5"])
    assert (result["sludge_age"], result.warnings) == (pytest.approx(15, rel=1e-3), [])


@pytest.mark.parametrize(("share", "code", "volume"), [(0.8, "storage-full", 1000), (1.2, "storage-empty", 50)])
def test_a_basin_with_the_wrong_pump_passes_all_that_enters(share, code, volume):
    basin = eq.EqualizationTank(inlets="influent", capacity=1000, flow=f"{share} * influent.Q")
    result = eq.steady(plant({"basin": basin}, "basin"))
    assert (result["effluent.Q"], result["effluent.C"]) == pytest.approx((result["influent.Q"], result["influent.C"]))
    assert result["basin.volume"] == pytest.approx(volume, abs=0.1)
    assert [note.code for note in result.warnings] == [code]


def test_temperature_travels_with_the_water_and_sets_the_rates():
    kinetics = DECAY.extended(parameters=[eq.Parameter("k", 2.0, "1/d", theta=1.1)])
    units = {
        "influent": eq.Influent(flow=30, concentrations={"C": 10}, temperature="50 F"),
        "warm": eq.Dose(flow=10, concentrations={"C": 10}, temperature=30),
        "mixed": eq.Tank(inlets=["influent", "warm"], volume=20),
        "heated": eq.Tank(inlets="mixed", volume=20, temperature=35),
        "effluent": eq.Outlet(inlets="heated"),
    }
    result = eq.steady(eq.Plant(kinetics=kinetics, units=units))
    assert (result["mixed.T"], result["effluent.T"]) == pytest.approx((15, 35))
    assert result["effluent.C"] == pytest.approx(10 / (1 + 1.1**-5) / (1 + 1.1**15))


def test_a_parameter_that_follows_another_follows_a_tanks_own_value_until_it_is_set():
    half = eq.Parameter("half", 1.0, "1/d")
    parameters = [half, eq.Parameter("k", 2 * sp.Symbol("half"), "1/d")]
    kinetics = eq.KineticModel("m", "", DECAY.components, parameters, DECAY.processes, DECAY.composites)
    units = {
        "influent": eq.Influent(flow=1, concentrations={"C": 10}),
        "tank": eq.Tank(inlets="influent", volume=1, parameters={"half": 2}),
        "effluent": eq.Outlet(inlets="tank"),
    }
    works = eq.Plant(kinetics=kinetics, units=units)
    assert eq.steady(works)["effluent.C"] == pytest.approx(10 / 5)
    assert eq.steady(works, settings={"k": 9})["effluent.C"] == pytest.approx(10 / 10)


def test_a_controller_with_the_wrong_sign_is_said_to_be_saturated():
    result = eq.steady("bsm1-pi", settings={"oxygen_loop.gain": -25})
    assert result["KLa5"] in (pytest.approx(0, abs=1e-6), pytest.approx(360))
    assert [note for note in result.notes if note.code == "controller-saturated" and "oxygen_loop" in note]


def test_a_cascade_works_in_either_order():
    outer = {"type": "pi-controller", "measured": "tank5.S_NH", "manipulates": "oxygen_loop.setpoint"}
    outer |= {"setpoint": 0.8, "gain": -1, "integral_time": 1, "high": 4}
    data = eq.load("bsm1-pi").to_dict()
    result = eq.steady(eq.Plant(**data | {"units": {"outer": outer, **data["units"]}}))
    assert result["tank5.S_NH"] == pytest.approx(0.8)


def test_rates_gas_and_streams_have_names():
    names = ["aerobic.rate.nitrifier_growth", "aerobic.reaction.X_BA", "a_recycle.back.TN", "aerobic.gas.S_O"]
    outputs = {f"x{index}": name for index, name in enumerate(names)} | {
        "gas": "anoxic.gas.N2 + aerobic.gas.N2",
        "decay": "aerobic.rate.nitrifier_decay",
    }
    result = eq.steady(eq.Plant(base="mle", outputs=outputs))
    assert result["x0"] - result["decay"] == pytest.approx(result["x1"])
    assert result["x1"] * result["aerobic.volume"] == pytest.approx(
        result["aerobic.Q"] * (result["aerobic.X_BA"] - result["anoxic.X_BA"])
    )
    assert result["x2"] == pytest.approx(result["aerobic.TN"])
    assert result["x3"] == pytest.approx(result.balances["COD"].terms["aeration"])
    assert (result["gas"], result.units["gas"]) == (
        pytest.approx(-result.balances["N"].terms["nitrogen gas"]),
        "kg N/d",
    )
