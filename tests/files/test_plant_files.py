"""Plant and study files, as people type them."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eqmodel as eq
from eqmodel.equations.units import to_number
from eqmodel.files.kinetics_file import load_kinetics
from eqmodel.files.toml_source import parse_file
from eqmodel.files.toml_text import toml_text
from eqmodel.plants.catalogue import bundled_files
from eqmodel.plants.starter import starter_text

SAMPLE = Path(__file__).parents[1] / "data" / "formats" / "plant-v1.toml"
TEXT = SAMPLE.read_text()
STUDY = 'format = "eqmodel-study"\nversion = 1\nplant = "step-feed"\n'
GALLON = 3.785411784e-3


@pytest.fixture
def file(tmp_path):
    def written(text, name="works.toml"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / name

    return written


@pytest.mark.parametrize("name", bundled_files())
def test_new_gives_the_same_plant_with_comments(name, file):
    text = starter_text(name, Path(f"{name}.toml"))
    assert "base" not in tomllib.loads(text)
    assert eq.load(file(text)) == eq.load(name)
    own = re.findall(r"# .*", bundled_files()[name].read_text("utf-8"))
    assert all(line in text for line in own if "base" not in line)


def test_the_example_that_closes_a_new_file_works(file):
    text = starter_text("bsm1", Path("works.toml")).replace("# [set]\n# Y_H = 0.67", "[set]\nY_H = 0.6")
    assert eq.load(file(text)).settings["Y_H"] == 0.6


def test_a_plant_built_in_python_saves_and_loads_equal(tmp_path):
    plant = eq.Plant(
        kinetics=load_kinetics("asm1").with_values(mu_A=0.8),
        settings={"K": {"value": np.float64(200), "unit": "1/d", "bounds": (0, 360)}},
        signals={
            "rain": eq.Series(times=np.arange(40.0), values=np.linspace(1, 1.1, 40)),
            "air": eq.Timer(on=["1 h", "2 h"], off=["10 min", "20 min"]),
            "daily": eq.Pattern(values=[1, 1.2, 0.8]),
        },
        units={
            "influent": eq.Influent(flow="1000 * rain * daily", analysis={}),
            "dose": eq.Dose(flow=0.1, concentrations={"S_S": 4e5}),
            "feed": eq.StepFeed(inlets="influent", shares=[0.3]),
            "one": eq.Tank(inlets=["feed.step1", "dose", "settler.underflow"], volume=np.int64(200)),
            "two": eq.Tank(inlets=["one", "feed.step2"], volume="0.2 MG", KLa="K", air="air"),
            "wastage": eq.Wastage(inlets="two", flow=50),
            "settler": eq.IdealSettler(inlets="wastage.rest", underflow=1000),
            "effluent": eq.Outlet(inlets="settler.overflow"),
            "waste": eq.Outlet(inlets="wastage.waste"),
            "loop": eq.PIController(
                measured="two.S_O", manipulates="K", setpoint=2, gain=25, integral_time=1, high=360
            ),
        },
    ).with_settings({"one.volume": 250})
    plant.save(tmp_path / "works.toml")
    loaded = eq.load(tmp_path / "works.toml")
    assert loaded == plant
    assert loaded != plant.with_settings({"one.volume": 251})
    assert eq.steady(loaded).values == pytest.approx(eq.steady(plant).values, rel=1e-6, abs=1e-9)


leaves = st.one_of(st.text(), st.text("\"\\\n\r\x1b\x7f'a"), st.booleans(), st.integers(), st.floats(allow_nan=False))
values = st.recursive(leaves, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=12)


@given(st.dictionaries(st.text(), values))
def test_written_toml_reads_back(data):
    assert tomllib.loads(toml_text(data)) == data


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        f"# Kläranlage\n{TEXT}".encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\u00a0"),
    ],
    ids=range(7),
)
def test_any_editor_will_do(saved, file):
    assert parse_file(file(saved)) == tomllib.loads(TEXT)


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        ("4.5 MGD", "m3/d", 4.5e6 * GALLON),
        ("100 gpm", "m3/d", 144_000 * GALLON),
        ("1000 ft3", "m3", 1000 * 0.3048**3),
        ("16000 sq ft", "m2", 16000 * 0.3048**2),
        ("68 F", "C", 20),
        ("36 min", "d", 0.025),
        ("30 mg NH4-N/L", "g N/m3", 30),
        ("62.004 mg/L as NO3", "g N/m3", 14.007),
        ("7 meq/L", "mol/m3", 7),
        ("350.3 mg CaCO3/L", "mol/m3", 7),
        ("7 meq/L", "mg CaCO3/L", 350.3),
    ],
)
def test_values_take_units(written, unit, value):
    assert to_number(written, unit, "") == pytest.approx(value, rel=1e-5)


def test_a_product_with_an_exponent_is_not_a_unit(file):
    plant = eq.load(file(TEXT.replace('underflow = "Q"', 'underflow = "5e-1*Q"')))
    result = eq.steady(plant, limits=["effluent.Q <= 1e1*Q", "effluent.Q <= 5 MGD"])
    assert result["settler.underflow.Q"] == pytest.approx(result["Q"] / 2)
    assert [limit.bound for limit in result.limits] == pytest.approx([10 * result["Q"], 5e6 * GALLON])


def test_an_output_without_a_value_is_pointed_out():
    result = eq.steady(eq.Plant(base="step-feed", outputs={"broken": "log(r - 1)"}))
    assert any("no value for broken" in warning for warning in result.warnings)


VOLUME = "volume = 5000"


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        (VOLUME, "volum = 5000", r"units.aerobic: unknown key 'volum'. Did you mean 'volume'\? See line 35 of"),
        ('"anoxic"', '"anoxik"', r"aerobic.inlets: unknown stream 'anoxik'. Did you mean 'anoxic'\? See line 33"),
        ('"a * Q"', '"a * QQ"', r"unknown name 'QQ'. Did you mean 'Q'\? See line 41"),
        ('"tank"', '"Tank"', "units.anoxic: unknown type 'Tank'. Did you mean 'tank'"),
        ('type = "tank"', 'typ = "tank"', "unknown key 'typ'. Did you mean 'type'"),
        ("version =", "verison =", "unknown key 'verison'. Did you mean 'version'"),
        ("version = 1", "version = 2", "newer than this eqmodel"),
        ("mu_A", "muA", "Did you mean 'mu_A'"),
        ("TKN", "TNK", "Did you mean 'TKN'"),
        ("DO_setpoint", "DO_setpont", r"Did you mean 'aerobic.DO_setpoint'\? See line 65"),
        (VOLUME, "", "units.aerobic: the key 'volume' is missing"),
        (VOLUME, "volume = 5000 m3", "line 35: .* needs quotes"),
        (VOLUME, "volume = 5,5", "line 35: .* decimal point"),
        (VOLUME, 'volume = "5,000 m3"', "aerobic.volume: .* no thousands separator"),
        (VOLUME, "volume = \u201c5 ML\u201d", "straight quotes"),
        (VOLUME, 'volume = "5 ML', "closing quote"),
        (VOLUME, f"{VOLUME}\n{VOLUME}", "line 36: .* given twice"),
        (VOLUME, 'volume = "5 kg"', "cannot convert kg to m3"),
        (VOLUME, 'volume = "Q"', "'Q' is in m3/d, which does not convert to m3"),
        (VOLUME, "volume = true", "expected a number"),
        ("setpoint = 1.5", "setpoint = true", "not a finite number"),
        ("[0.5, 6]", '"0.5:6"', "settings.a.bounds: expected a list"),
        ("[units.anoxic]", "[units.anoxic-1]", "a name starts with a letter"),
        ('T = "59 F"', "anoxic.volume = 3", r"or under \[set\]"),
        ('"asm1-t"', r'"C:\models\own.toml"', "write a path with /"),
        (VOLUME, 'volume = "9**9**9"', "beyond the limit of 100"),
        (VOLUME, f'volume = "{"(" * 100}1{")" * 100}"', "nested more than 40"),
        (VOLUME, f'volume = "{"1+" * 3000}1"', "the limit is 4,000"),
        (VOLUME, f"volume = {'[' * 5000}{']' * 5000}", "nested deeper than the limit"),
        (VOLUME, f"{'a.' * 100_000}b = 1", "line 35: .* nested deeper than the limit"),
        ("[outputs]", "[outputs]\n" + "".join(f'o{n} = "Q"\n' for n in range(2001)), "the limit of 2,000"),
        ("count = 2", "count = 501", "from 1 to 500"),
        (
            "[set]",
            "".join(f'[units.m{n}]\ntype="mixer"\ninlets="x"\n' for n in range(1000)) + "[set]",
            "the limit of 1,000",
        ),
    ],
    ids=lambda value: value[:24],
)
def test_mistakes_in_a_plant_file_are_explained(right, wrong, message, file):
    assert right in TEXT
    with pytest.raises(eq.InputError, match=message):
        eq.load(file(TEXT.replace(right, wrong, 1)))


def test_too_many_states_are_refused_before_any_is_built(monkeypatch):
    monkeypatch.setattr(eq.TankSeries, "build", lambda *_: pytest.fail("built"))
    units = {"influent": eq.Influent(flow=1)}
    for name in "abcd":
        units[name] = eq.TankSeries(inlets=list(units)[-1], count=500, volume=1)
    with pytest.raises(eq.InputError, match="limit of 20,000 states"):
        eq.Plant(kinetics="asm1", units=units | {"effluent": eq.Outlet(inlets="d")})


def test_files_that_are_no_plant(file, tmp_path):
    file(TEXT, "notes.toml.txt")
    for path, message in (
        (tmp_path / "notes.toml", "Did you mean 'notes.toml.txt'"),
        (tmp_path, "not a file"),
        ("a" * 5000, "unknown plant"),
        (file(b"PK\x03\x04", "a.toml"), "plain text"),
        (file(b"#" * 20_000_001, "b.toml"), "limit of 20 MB"),
        (file(STUDY, "c.toml"), "its format is 'eqmodel-study'"),
    ):
        with pytest.raises(eq.InputError, match=message):
            eq.load(path)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('study = "optimise"', r"Did you mean 'optimize'\? See line 4"),
        ('study = "optimize"\nmaximise = "TN_removal"', r"Did you mean 'maximize'\? See line 5"),
        ('study = "optimize"\nvary = "r"\nmaximize = "TN_removl"', r"Did you mean 'TN_removal'\? See line 6"),
        ('study = "optimize"\n[vary]\nr = [0, 1]\nmaximize = "TN_removal"', r"move it above \[vary\]"),
        ('study = "steady"\nsettings = 3', "settings: expected a table"),
        ('study = "simulate"\ndays = true', "days: this cannot be true or false"),
        ("", "the key 'study' is missing"),
    ],
)
def test_mistakes_in_a_study_file_are_explained(body, message, file):
    with pytest.raises(eq.InputError, match=message):
        eq.run(file(STUDY + body))


@pytest.mark.parametrize("bounds", ["true", "[]", '["", 0.9]', '["0 %", "90 %"]'])
def test_ways_to_give_bounds(bounds, file):
    body = f'study = "steady"\ntime_limit = "2 min"\nlimits = "r == 0.3"\nvary = {{ r = {bounds} }}'
    assert eq.run(file(STUDY + body))["r"] == pytest.approx(0.3)


def test_a_study_goes_on_from_a_stored_result(file):
    stored = SAMPLE.with_name("result-v1.json")
    body = f'study = "simulate"\ndays = "1 h"\nstart = "{stored.as_posix()}"'
    result = eq.run(file(STUDY.replace("step-feed", SAMPLE.as_posix()) + body))
    assert result.series["aerobic2.S_NO"][0] == eq.load_result(stored).final_state["aerobic2.S_NO"]
