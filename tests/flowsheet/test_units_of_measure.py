"""Units of measurement in whole plants and studies."""

import math

import pandas as pd
import pytest

import eqmodel as eq

MGD = 3785.411784


def test_a_controller_takes_its_limits_and_gain_in_any_unit():
    settings = {"Kmax": "15 1/h", "wanted": "2000 ug/L"}
    loop = {"high": "Kmax", "setpoint": "wanted", "gain": f"{25 / 24} m3/(g h)"}
    result = eq.steady(eq.Plant(base="bsm1-pi", settings=settings, units={"oxygen_loop": loop}))
    assert [result[f"oxygen_loop.{key}"] for key in ("high", "setpoint", "gain")] == pytest.approx([360, 2, 25])
    assert result["effluent.NH4"] == pytest.approx(eq.steady("bsm1-pi")["effluent.NH4"])
    assert result.warnings == []


def test_an_amplitude_is_a_difference_of_temperatures():
    signal = {"type": "sine", "unit": "C", "mean": "59 F", "amplitude": "5 F"}
    plant = eq.Plant(base="mle", signals={"temp": signal})
    assert eq.periodic(plant).ranges["temp"] == pytest.approx((15 - 5 / 1.8, 15 + 5 / 1.8), abs=1e-2)
    assert plant.with_settings({"temp.amplitude": "9 F"}).settings["temp.amplitude"] == pytest.approx(5)


def test_outputs_and_limits_are_converted():
    outputs = {"flow": {"expression": "effluent.Q", "unit": "MGD"}, "same": "aerobic.TSS"}
    plant = eq.Plant(base="mle", settings={"permit": "9 MGD"}, outputs=outputs, set={"Q": "10 MGD"})
    result = eq.steady(plant, limits=["effluent.Q >= permit", "flow >= permit", "same <= 20 g/L"])
    assert result["flow"] == pytest.approx(result["effluent.Q"] / MGD)
    assert [limit.bound for limit in result.limits] == pytest.approx([9 * MGD, 9, 20_000])
    with pytest.raises(eq.SolveError, match="broken"):
        eq.steady(plant, limits="effluent.Q <= permit")


def test_a_design_converts_its_outputs_too():
    result = eq.steady(eq.Plant(base="mle-design", outputs={"tanks": {"expression": "volume", "unit": "MG"}}))
    assert result["tanks"] == pytest.approx(result["volume"] / MGD)


def test_a_setting_that_changes_its_unit_keeps_the_bounds_of_its_base():
    plant = eq.Plant(base="mle", settings={"Q": {"value": 6, "unit": "MGD"}})
    assert plant._equations().quantities["Q"].bounds == pytest.approx((5000 / MGD, 100_000 / MGD))
    assert eq.steady(plant)["influent.Q"] == pytest.approx(6 * MGD)


@pytest.mark.parametrize(
    ("name", "value"),
    [("S_NH", "20 mg/L as NO3"), ("S_NH", "20 mg NO3-N/L"), ("S_NO", "2 mg NH4/L"), ("S_ALK", "20 mg/L as N")],
)
def test_a_value_that_counts_another_substance_is_refused(name, value):
    with pytest.raises(eq.InputError, match=f"{name}.*counts"):
        eq.load("bsm1").with_settings({f"influent.{name}": value})


@pytest.mark.parametrize(
    ("study", "arguments"),
    [
        (eq.optimize, {"minimize": "V", "vary": "V=5:9 ML"}),
        (eq.optimize, {"minimize": "effluent.TN", "schedule": "Q=4:6 MGD"}),
        (eq.sweep, {"grid": "Q=4,5,6 MGD"}),
        (eq.sweep, {"grid": "Q=4:6 MGD:3"}),
        (eq.sweep, {"uncertain": "Q=normal(6 MGD, 0.5)", "samples": 4}),
        (eq.sweep, {"uncertain": "Q=triangular(4, 5, 6 MGD)", "samples": 4}),
    ],
)
def test_a_range_with_a_unit_on_one_number_is_refused(study, arguments):
    with pytest.raises(eq.InputError, match="give each number its unit"):
        study("mle", **arguments)


def test_doubtful_units_reach_the_result_or_the_failure():
    result = eq.steady("mle", limits="effluent.TN * effluent.Q * 0.002 <= solids_leaving")
    assert [note.code for note in result.warnings] == ["unit-unclear"]
    plant = eq.Plant(base="mle", units={"aerobic": {"volume": "0.2 * Q"}})
    with pytest.raises(eq.SolveError, match=r"A possible cause.*a flow, which is not a volume"):
        eq.steady(plant, limits="effluent.TN <= 0")


def test_raw_water_has_its_own_bod_and_a_blend_lies_between():
    units = {
        "weir": {"type": "splitter", "inlets": ["influent"], "fractions": {"bypass": 0.1}},
        "anoxic": {"inlets": ["weir.rest", "a_recycle.back", "settler.underflow"]},
        "effluent": {"inlets": ["settler.overflow", "weir.bypass"]},
    }
    outputs = {
        "bypassed": "weir.bypass.BOD5",
        "by_hand": "influent.BOD5 * 0.65 / 0.25",
        "clear": "settler.overflow.BOD5",
    }
    result = eq.steady(eq.Plant(base="mle", units=units, outputs=outputs))
    raw = 0.65 * (result["influent.S_S"] + result["influent.X_S"])
    assert [result[name] for name in ("influent.BOD5", "bypassed", "by_hand")] == pytest.approx([raw] * 3)
    assert result["clear"] == pytest.approx(0.25 * result["aerobic.S_S"])
    load = raw * result["weir.bypass.Q"] + result["clear"] * result["settler.overflow.Q"]
    assert result["effluent.BOD5"] * result["effluent.Q"] == pytest.approx(load)


@pytest.mark.parametrize("function", ["tanh", "sin", "sqrt", "abs", "exp", "log10"])
def test_deeply_nested_functions_are_read(function):
    """Each level doubled the time once, so this depth would never have ended."""
    text, value, apply = "s", 1.0, getattr(math, function.replace("abs", "fabs"))
    for _ in range(30):
        text, value = f"{function}({text} / 9 + s)", apply(value / 9 + 1)
    assert eq.steady(eq.Plant(base="mle", outputs={"z": text}))["z"] == pytest.approx(value)


def test_an_output_of_means_and_peaks_keeps_them_when_another_uses_it():
    outputs = {
        "swing": "peak(load) - lowest(load)",
        "variance": "mean(load**2) - mean(load)**2",
        "top": "peak(load)",
        "twice": "2 * top",
        "removal": "TN_removal",
    }
    result = eq.periodic(eq.Plant(base="mle", outputs=outputs), settings={"load_swing": 0.3})
    assert [result[name] for name in outputs] == pytest.approx([0.6, 0.045, 1.3, 2.6, result["TN_removal"]], rel=1e-4)


@pytest.mark.parametrize("header", ["NH4 (mg/L as NO3)", "S_NH (mg NO3-N/L)", "Nitrate (mg NH4/L)"])
def test_a_column_that_counts_another_substance_is_refused(header):
    with pytest.raises(eq.InputError, match="it counts"):
        eq.simulate("bsm1", influent=pd.DataFrame({"time (h)": [0, 1], header: [20, 20]}))


def test_a_calibration_reads_its_measurements_and_their_spread_in_any_unit():
    def fitted(measured, sigma):
        result = eq.calibrate("mle-design", measured=measured, sigma=sigma, known_sigma=True, fit="mu20")
        return [result.tables["estimates"][column][0] for column in ("estimate", "low", "high")]

    usual = fitted({"effluent.NH4": [1.2, 1.4]}, {"effluent.NH4": 0.1})
    as_ion = 18.039 / 14.007
    ions = fitted({"effluent.NH4": [f"{1.2 * as_ion} mg NH4/L", "1400 ug/L"]}, {"effluent.NH4": "100 ug/L"})
    shifted = fitted({"effluent.NH4 + 1000 ug/L": [2.2, 2.4]}, {"effluent.NH4 + 1000 ug/L": 0.1})
    assert ions == pytest.approx(usual, rel=1e-3)
    assert shifted == pytest.approx(usual, rel=1e-6)
