"""Kinetic models that extend others: in Python, in TOML, in a table and inside a plant file."""

import pickle
import tomllib

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import eqmodel as eq
from eqmodel.cli import app
from eqmodel.equations.algebra import evaluate
from eqmodel.files.kinetics_file import kinetics_from_dict, kinetics_to_dict

HEADER = 'format = "eqmodel-kinetics"\nversion = 1\n'
PLANT = 'format = "eqmodel-plant"\nversion = 1\n'
# Nitrifiers that a toxin slows, with their own yield, and that do not decay.
CHANGES = """
[components]
S_T = { unit = "g/m3", phase = "soluble" }
[parameters]
mu_A = "2 * half"
half = 0.45
K_T = { value = 3, unit = "g/m3" }
Y = 0.2
Y_A = false
b_A = false
[processes]
"nitrifier decay" = false
[processes."nitrifier growth"]
rate = "mu_A * monod(S_NH, K_NH) * monod(S_O, K_OA) * inhibition(S_T, K_T) * X_BA"
stoichiometry = { S_NO = "1/Y" }
[composites]
TSS = "0.9 * X_BA"
BOD5 = false
"""
RATE = tomllib.loads(CHANGES)["processes"]["nitrifier growth"]["rate"]
TABLE = f"""\
process,S_T,X_BA,S_NO,S_O,S_NH,S_ALK,rate
nitrifier growth,,1,1/Y,?,?,?,"{RATE}"
nitrifier decay,,,,,,,FALSE
unit,g/m3
phase,soluble

parameter,value,unit
mu_A,2 * half
half,0.45
K_T,3,g/m3
Y,0.2
Y_A,false
b_A,false

composite,value
TSS,0.9 * X_BA
BOD5,false

setting,value
base,asm1
"""
UNITS = {
    "influent": {"type": "influent", "flow": 100, "concentrations": {"S_NH": 30, "S_T": 1, "S_ALK": 7}},
    "tank": {"type": "tank", "inlets": ["influent"], "volume": 400, "DO": 2},
    "effluent": {"type": "outlet", "inlets": ["tank"]},
}


def row(model, name):
    process = next(process for process in model.processes if process.name == name)
    return {component: evaluate(value, model.defaults) for component, value in process.stoichiometry.items()}


def extension(text, base="asm1"):
    return kinetics_from_dict({"base": base, **tomllib.loads(text)}, "mine.toml")


def made(form, folder):
    if form == "python":
        return eq.load_kinetics("asm1").extended(
            components=[eq.Component("S_T", "g/m3")],
            parameters={"mu_A": "2 * half", "half": 0.45, "K_T": 3, "Y": 0.2, "Y_A": False, "b_A": False},
            processes={"nitrifier decay": False, "nitrifier growth": {"rate": RATE, "stoichiometry": {"S_NO": "1/Y"}}},
            composites={"TSS": "0.9 * X_BA", "BOD5": False},
        )
    if form == "inline":
        return {"base": "asm1", **tomllib.loads(CHANGES)}
    (folder / form).write_text(TABLE if form.endswith("csv") else f'{HEADER}base = "asm1"\n{CHANGES}')
    return str(folder / form)


@pytest.mark.parametrize("form", ["python", "inline", "mine.toml", "mine.csv"])
def test_each_form_gives_the_chemostats_closed_form(form, tmp_path):
    plant = eq.Plant(kinetics=made(form, tmp_path), units=UNITS)
    expected = {"X_BA": 1, "S_NO": 5, "S_O": 1 - 4.57 / 0.2, "S_NH": -5.08, "S_ALK": -(5.08 + 5) / 14}
    assert row(plant.kinetics, "nitrifier growth") == pytest.approx(expected)
    assert plant.kinetics.notes == ()
    result = eq.steady(plant)
    ammonium = 0.25 / (0.9 * 2 / 2.4 * 3 / 4 - 0.25)
    assert result["effluent.NH4"] == pytest.approx(ammonium, rel=1e-6)
    assert result["effluent.TSS"] == pytest.approx(0.9 * (30 - ammonium) / 5.08, rel=1e-6)
    assert "effluent.BOD5" not in result


@settings(max_examples=8)
@given(st.floats(0.1, 0.9), st.floats(0.01, 0.2))
def test_solved_coefficients_follow_a_change_through_two_extensions(growth_yield, nitrogen):
    name = "aerobic heterotroph growth"
    first = eq.load_kinetics("asm1").extended(processes={name: {"stoichiometry": {"S_S": -1 / growth_yield}}})
    found = row(first.extended(components={"S_S": {"N": nitrogen}}, conserves=()), name)
    assert found["S_O"] == pytest.approx(1 - 1 / growth_yield)
    assert found["S_NH"] == pytest.approx(nitrogen / growth_yield - 0.08, abs=1e-12)


def test_a_removed_component_leaves_every_row():
    model = extension('conserves = ["COD", "N"]\n[components]\nS_ALK = false')
    assert model.alkalinity is None and "S_ALK" not in model.laboratory
    assert row(model, "ammonification") == {"S_ND": -1, "S_NH": 1}
    assert row(eq.load_kinetics("asm1"), "ammonification")["S_ALK"] == pytest.approx(1 / 14)


def test_a_balance_that_is_no_longer_required_still_gives_its_coefficient():
    assert row(extension('conserves = ["COD", "N"]'), "ammonification")["S_ALK"] == pytest.approx(1 / 14)


def test_false_removes_a_field():
    model = extension("[parameters]\nmu_A.theta = false\n[composites]\nBOD5.raw = false", "asm1-t")
    assert [p.theta is None for p in model.parameters if p.name in ("mu_A", "b_A")] == [True, False]
    assert [c.raw for c in model.composites if c.name == "BOD5"] == [None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[processes."nitrifer growth"]\nrate = 1', "Did you mean 'nitrifier growth'. A new one needs"),
        ("[processes]\namonification = false", "unknown process 'amonification'. Did you mean 'ammonification'"),
        ("[processes]\nammonification.stoichiometry.S_O = false", "unknown component to remove 'S_O'"),
        ("[processes]\nammonification.stoichiometry.S_NH = 2", "'ammonification' does not conserve N"),
        ("[parameters]\nK_NH = false", "process 'nitrifier growth': unknown name 'K_NH'"),
        ("[parameters]\nmu_A.thetta = 1.1", "Did you mean 'theta'"),
        ('[parameters]\nmu_A = { value = 0.03, unit = "1/h" }', "take it in 1/d, not 1/h"),
        ('[parameters]\nmu_A = "b_A"\nb_A = "mu_A"', "form a circle"),
        ("[components]\nS_ALK = false", "does not conserve charge"),
        (
            "[processes.Nitrifier_growth]\nrate = 1\nstoichiometry = { S_I = 0 }",
            "already the process 'nitrifier growth'",
        ),
        ("components = 3", "components: expected a table"),
        ('time_unit = "h"', "are per d"),
    ],
)
def test_a_faulty_change_is_refused_with_its_place(text, message):
    with pytest.raises(eq.InputError, match=rf"^mine\.toml.*{message}"):
        extension(text)


def test_files_rest_on_files_but_not_in_a_circle(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/a.csv").write_text(TABLE)
    (tmp_path / "models/b.toml").write_text(f'{HEADER}base = "a.csv"\n[parameters]\nhalf = 0.3')
    assert eq.load_kinetics(tmp_path / "models/b.toml").defaults["mu_A"] == 0.6
    (tmp_path / "models/a.csv").write_text(TABLE.replace("base,asm1", "base,b.toml"))
    with pytest.raises(eq.InputError, match=r"b\.toml is based on itself"):
        eq.load_kinetics(tmp_path / "models/b.toml")


def test_a_plant_extends_its_base_plants_model_and_saves_without_the_files(tmp_path):
    (tmp_path / "site").mkdir()
    made("mine.toml", tmp_path / "site")
    (tmp_path / "site/a.toml").write_text(f'{PLANT}base = "bsm1"\n[kinetics]\nbase = "mine.toml"\ncomposites.BOD5 = 0')
    (tmp_path / "b.toml").write_text(f'{PLANT}base = "site/a.toml"\n[kinetics.processes]\nammonification = false')
    plant = eq.load(tmp_path / "b.toml")
    assert len(plant.kinetics.processes) == 6
    (tmp_path / "site/mine.toml").unlink()
    copy = pickle.loads(pickle.dumps(plant)).kinetics
    assert (len(copy.processes), row(copy, "nitrifier growth")["S_NO"]) == (6, 5)


def test_new_writes_a_model_whose_coefficients_follow_an_edit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for words in ("asm1 a.toml", "ditch plant.toml", "ditch model.toml --kinetics"):
        assert CliRunner().invoke(app, ["new", *words.split()]).exit_code == 0
    assert eq.load("plant.toml").kinetics.defaults == eq.load_kinetics("model.toml").defaults
    (tmp_path / "a.toml").write_text((tmp_path / "a.toml").read_text().replace('"1/Y_A"', "4"))
    assert row(pickle.loads(pickle.dumps(eq.load_kinetics("a.toml"))), "nitrifier growth")["S_O"] == 1 - 4 * 4.57


def test_a_copy_of_asm1_from_the_first_release_gets_the_raw_factor():
    data = kinetics_to_dict(eq.load_kinetics("asm1"))
    formula = "0.25*S_S + 0.25*X_S + 0.25*(1 - f_P)*(X_BA + X_BH)"
    raws = []
    for value in (formula, formula.replace("0.25", "0.5")):
        data["composites"]["BOD5"] = {"value": value, "unit": "mg/L", "description": "five-day BOD of treated water"}
        raws += [c.raw for c in kinetics_from_dict(data, "plant").composites if c.name == "BOD5"]
    assert evaluate(raws[0], {"S_S": 60, "X_S": 40, "X_BA": 0, "X_BH": 100, "f_P": 0.08}) == pytest.approx(0.65 * 192)
    assert raws[1] is None
