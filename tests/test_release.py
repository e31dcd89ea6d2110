"""Programs written for a release keep working, and its files keep opening. That release wrote the data."""

import json
import shutil
from pathlib import Path

import pytest
import release_interface
from click.testing import CliRunner

import eqmodel as eq
from eqmodel.cli import app

RELEASE = Path(__file__).parent / "data" / "release-1"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
VALUES = json.loads((RELEASE / "steady-values.json").read_text())
RESULTS = sorted(folder.name for folder in (RELEASE / "results").iterdir())
# That release gave the BOD5 of raw water with the factor for treated water.
CORRECTED = {"influent.BOD5", "carbon.BOD5"}


def breaks(old, new):
    """What a program that was written for `old` would trip over."""
    before, now = old.get("parameters", {}), new.get("parameters", {})
    found = [name for name, form in before.items() if form[1] != "required" and now.get(name) != form]
    found += [name for name, form in before.items() if name not in now or now[name][0] != form[0]]
    found += [name for name, form in now.items() if name not in before and form[1] == "required"]
    positional = [[name for name, form in each.items() if form[0] == "POSITIONAL_OR_KEYWORD"] for each in (before, now)]
    if positional[1][: len(positional[0])] != positional[0]:
        found.append("the order of the parameters")
    for name, member in old.get("members", {}).items():
        found += breaks(member, new["members"][name]) if name in new["members"] else [name]
    return found


def holds(new, old):
    """Whether data keep all that they had. Tables may have gained keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


def test_a_changed_interface_is_noticed():
    old = {"parameters": {"a": ["POSITIONAL_OR_KEYWORD", "required"], "b": ["KEYWORD_ONLY", "1"]}}
    assert breaks(old, {"parameters": old["parameters"] | {"c": ["KEYWORD_ONLY", "None"]}}) == []
    assert breaks(old, {"parameters": old["parameters"] | {"b": ["KEYWORD_ONLY", "2"]}}) == ["b"]
    assert breaks(old, {"parameters": old["parameters"] | {"c": ["KEYWORD_ONLY", "required"]}}) == ["c"]
    assert breaks(old, {"parameters": {"c": ["POSITIONAL_OR_KEYWORD", "1"]} | old["parameters"]}) != []


@pytest.mark.parametrize("name", INTERFACE["names"])
def test_public_names_and_keywords(name):
    assert name in eq.__all__
    assert breaks(INTERFACE["names"][name], release_interface.described(getattr(eq, name))) == []


@pytest.mark.parametrize("command", INTERFACE["commands"])
def test_commands_and_options(command):
    before, now = INTERFACE["commands"][command], release_interface.commands()[command]
    assert {option: now.get(option) for option in before} == before
    assert [option for option, (required, *_) in now.items() if required and option not in before] == []


@pytest.mark.parametrize("plant", VALUES)
def test_bundled_plants_keep_their_names_units_and_numbers(plant):
    result = eq.steady(plant)
    assert {name: result.units.get(name) for name in VALUES[plant]} == {n: u for n, (_, u) in VALUES[plant].items()}
    expected = {name: value for name, (value, _) in VALUES[plant].items() if name not in CORRECTED}
    assert {name: result[name] for name in expected} == pytest.approx(expected, rel=1e-6, abs=1e-7, nan_ok=True)


@pytest.mark.parametrize("path", sorted((RELEASE / "plants").glob("*.toml")), ids=lambda path: path.stem)
def test_stored_plants_keep_their_meaning(path):
    """Each is a copy of a bundled plant, as `eqmodel new` wrote it."""
    result = eq.steady(path)
    expected = {name: value for name, (value, _) in VALUES[path.stem].items() if name not in CORRECTED}
    assert {name: result[name] for name in expected} == pytest.approx(expected, rel=1e-6, abs=1e-7, nan_ok=True)
    assert result.warnings == eq.steady(path.stem).warnings


@pytest.mark.parametrize("name", RESULTS)
def test_stored_results_open_whole_and_report(name, tmp_path):
    stored = json.loads((RELEASE / "results" / name / "result.json").read_text())
    result = eq.load_result(RELEASE / "results" / name)
    assert result.plant in repr(result)
    result.save(tmp_path)
    again = json.loads((tmp_path / "result.json").read_text())
    assert [key for key in stored if key != "files" and not holds(again[key], stored[key])] == []
    assert set(stored["files"]) <= set(again["files"])


@pytest.mark.parametrize("name", RESULTS)
def test_stored_studies_repeat_their_results(name):
    stored, result = eq.load_result(RELEASE / "results" / name), eq.run(RELEASE / "results" / name / "repeat.toml")
    expected = {name: value for name, value in stored.values.items() if name not in CORRECTED}
    assert {name: result[name] for name in expected} == pytest.approx(expected, rel=2e-3, abs=2e-3, nan_ok=True)
    assert {name: set(table) - set(result.tables[name]) for name, table in stored.tables.items()} == {
        name: set() for name in stored.tables
    }


def test_a_stored_simulation_can_be_continued():
    stored = eq.load_result(RELEASE / "results" / "simulate")
    result = eq.simulate("mle", days=0.1, start=stored, settings={"load_swing": 0.3})
    assert result.series["aerobic.S_NH"][0] == stored.final_state["aerobic.S_NH"]


@pytest.mark.parametrize("file", ["nitrification.toml", "nitrification.csv"])
def test_stored_kinetics(file):
    """In a chemostat, growth at mu S / (K + S) makes up for dilution and decay."""
    units = {
        "influent": eq.Influent(flow=100, concentrations={"S_NH": 30}),
        "tank": eq.Tank(inlets="influent", volume=400, DO=2),
        "effluent": eq.Outlet(inlets="tank"),
    }
    result = eq.steady(eq.Plant(kinetics=str(RELEASE / "kinetics" / file), units=units))
    oxygen = 2 / 2.4
    loss = 0.25 + 0.05 * oxygen
    assert result["effluent.NH4"] == pytest.approx(loss / (0.8 * oxygen - loss), rel=1e-8)


def test_a_stored_journal_is_resumed(tmp_path):
    shutil.copytree(RELEASE / "journal", tmp_path, dirs_exist_ok=True)
    (journal,) = tmp_path.glob("*.jsonl")
    before = journal.read_text()
    done = CliRunner().invoke(
        app, ["sweep", "mle", "--grid", "Rs=8,10,12,14", "--workers", "1", "--out", str(tmp_path)]
    )
    assert done.exit_code == 0, done.output
    assert list(tmp_path.glob("*.jsonl")) == [journal]
    added = journal.read_text().removeprefix(before).splitlines()
    assert [json.loads(line)["point"] for line in added] == [{"Rs": 14}]
