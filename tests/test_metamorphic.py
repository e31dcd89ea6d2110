"""The answer does not depend on how a plant is written or how a run is asked for. The plants are drawn, not bundled."""

import copy
import pickle
import re
from functools import cache

import numpy as np
import pytest
from drawn_flowsheets import draw_flowsheet, draw_whole_plant

import eqmodel as eq

SLOW = pytest.mark.slow
STEADY = [*range(4), *(pytest.param(seed, marks=SLOW) for seed in range(4, 14))]
DYNAMIC = [100, 101, *(pytest.param(seed, marks=SLOW) for seed in range(102, 107))]
# Whole plants, with the newer units and models.
WHOLE = (*range(50, 58), 150, 151)
STEADY += [50, *(pytest.param(seed, marks=SLOW) for seed in range(51, 58))]
DYNAMIC += [pytest.param(seed, marks=SLOW) for seed in (150, 151)]
# These runs start from the periodic state, which takes seconds to find, and the others from the steady state.
FROM_THE_CYCLE = (102, 103)
ANSWERS = ("effluent.Q", "effluent.NH4", "effluent.NOx", "effluent.BOD5", "sludge_age", "aeration_energy", "sludge.TSS")
# By the definitions of the units, and not by the converter under test.
OTHER_UNITS = {
    "m3/d": [("MGD", lambda x: x / 3785.411784), ("L/s", lambda x: x / 86.4), ("m3/h", lambda x: x / 24)],
    "m3": [("ML", lambda x: x / 1000), ("ft3", lambda x: x / 0.3048**3), ("MG", lambda x: x / 3785.411784)],
    "C": [("F", lambda x: 1.8 * x + 32), ("K", lambda x: x + 273.15)],
    "d": [("h", lambda x: 24 * x), ("weeks", lambda x: x / 7)],
    "min": [("h", lambda x: x / 60), ("s", lambda x: 60 * x)],
    "1/d": [("1/h", lambda x: x / 24), ("1/min", lambda x: x / 1440)],
    "mg/L": [("kg/m3", lambda x: x / 1000), ("ug/L", lambda x: 1000 * x)],
    "mg N/L": [("mg NH4/L", lambda x: x * 18.039 / 14.007), ("mmol N/L", lambda x: x / 14.007)],
    "mg CaCO3/L": [("meq/L", lambda x: x / 50.043), ("mg/L as HCO3", lambda x: x * 61.017 / 50.043)],
}


def drawn(seed):
    return (draw_whole_plant if seed in WHOLE else draw_flowsheet)(np.random.default_rng(seed), periodic=seed >= 100)


def answer(plant, seed, **options):
    plant = plant if isinstance(plant, eq.Plant) else eq.Plant(**plant)
    if seed < 100:
        return eq.steady(plant)
    start = None if seed in FROM_THE_CYCLE else eq.steady(plant)
    return eq.simulate(plant, **{"days": 0.5, "tolerance": 1e-6, "start": start} | options)


@cache
def original(seed):
    return answer(drawn(seed), seed)


def assert_same(result, seed):
    # A periodic state is found to a thousandth.
    close = 1e-7 if seed < 100 else 1e-3 if seed in FROM_THE_CYCLE else 1e-4
    expected = original(seed)
    assert {name: result[name] for name in ANSWERS} == pytest.approx({n: expected[n] for n in ANSWERS}, rel=close)
    assert {note.code for note in result.warnings} == {note.code for note in expected.warnings}
    assert abs(result.balances["water"].error) < 1e-5


@pytest.mark.parametrize("seed", STEADY[:14])
def test_each_loop_holds_its_sludge_age(seed):
    plant, result = drawn(seed), original(seed)
    for train in (name.removesuffix("_anoxic") for name in plant["units"] if name.endswith("_anoxic")):
        tanks = [f"{train}_anoxic", f"{train}_aerobic"]
        aerobic = [f"{tanks[1]}{n}" for n in (1, 2)] if "count" in plant["units"][tanks[1]] else tanks[1:]
        mass = result[f"{tanks[0]}.volume"] * result[f"{tanks[0]}.TSS"]
        mass += result[f"{tanks[1]}.volume"] * np.mean([result[f"{tank}.TSS"] for tank in aerobic])
        escaping = result[f"{train}_settler.overflow.Q"] * result.values.get(f"{train}_settler.layer1.TSS", 0)
        wasted = result[f"{train}_wastage.flow"] * result[f"{aerobic[-1]}.TSS"]
        assert mass / (wasted + escaping) == pytest.approx(result["Rs"], rel=1e-6)
    assert result["sludge_age"] == pytest.approx(result["Rs"], rel=1e-6)


@pytest.mark.parametrize("seed", STEADY + DYNAMIC)
def test_in_other_units(seed):
    plant, random = drawn(seed), np.random.default_rng(seed)
    for setting in plant["settings"].values():
        if choices := OTHER_UNITS.get(setting.get("unit")):
            unit, convert = choices[random.integers(len(choices))]
            setting |= {"value": convert(setting["value"]), "unit": unit}
    assert_same(answer(plant, seed), seed)


@pytest.mark.parametrize("seed", STEADY + DYNAMIC)
def test_renamed_and_reordered(seed):
    plant, random = drawn(seed), np.random.default_rng(seed)
    names = [name for name in plant["units"] if name not in ("effluent", "sludge")]
    new = {name: f"u{number}x" for name, number in zip(names, random.permutation(len(names)), strict=True)}
    pattern = re.compile(rf"(?<![\w.])({'|'.join(names)})\b")

    def renamed(value, key=""):
        if isinstance(value, dict):
            return {name: renamed(entry, name) for name, entry in value.items()}
        if isinstance(value, list):
            return value if key == "phases" else [renamed(entry) for entry in reversed(value)]
        return pattern.sub(lambda match: new[match[1]], value) if isinstance(value, str) and key != "type" else value

    order = random.permutation(list(plant["units"])).tolist()
    plant["units"] = {new.get(name, name): renamed(plant["units"][name]) for name in order}
    plant["settings"] = dict(reversed(plant["settings"].items()))
    assert_same(answer(plant, seed), seed)


@pytest.mark.parametrize("seed", [*STEADY[2:], *DYNAMIC[1:]])
def test_saved_and_loaded(seed, tmp_path):
    plant = eq.Plant(**drawn(seed))
    plant.save(tmp_path / "plant.toml")
    loaded = pickle.loads(pickle.dumps(eq.load(tmp_path / "plant.toml")))
    assert loaded == plant
    assert_same(answer(loaded, seed), seed)


@pytest.mark.parametrize("seed", STEADY + DYNAMIC)
def test_a_tank_as_two_parallel_halves(seed):
    plant = drawn(seed)
    units = plant["units"]
    tank = units["west_anoxic"]
    units["halve"] = {"type": "splitter", "inlets": tank["inlets"], "fractions": {"left": 0.5}, "rest": "right"}
    for side in ("left", "right"):
        units[side] = copy.deepcopy(tank) | {"inlets": [f"halve.{side}"], "volume": f"0.5 * {tank['volume']}"}
    units["west_anoxic"] = {"type": "mixer", "inlets": ["left", "right"]}
    assert_same(answer(plant, seed), seed)


@pytest.mark.parametrize("seed", DYNAMIC)
def test_a_run_split_in_two(seed):
    plant, whole = eq.Plant(**drawn(seed)), original(seed)
    first = answer(plant, seed, days=0.13)
    second = answer(plant, seed, days=0.37, start=first)
    assert second.final_state == pytest.approx(whole.final_state, rel=1e-3, abs=1e-4)
    assert 0.26 * first["effluent.Q"] + 0.74 * second["effluent.Q"] == pytest.approx(whole["effluent.Q"], rel=1e-4)


@pytest.mark.parametrize("seed", DYNAMIC)
def test_another_output_step(seed):
    result = answer(drawn(seed), seed, step="12 h")
    assert_same(result, seed)
    for name in ("effluent.NH4", "effluent.NOx", "effluent.Q"):
        assert result.ranges[name] == pytest.approx(original(seed).ranges[name], rel=1e-3, abs=1e-7)
