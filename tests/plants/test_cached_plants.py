"""A plant from the cache is the plant that its files describe now, and gives the same result to the last bit."""

import json
import pickle
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import first_order as exact
import numpy as np
import pytest
from click.testing import CliRunner
from drawn_flowsheets import draw_flowsheet

import eqmodel as eq
from eqmodel.cli import app
from eqmodel.compiler import to_casadi
from eqmodel.equations import units
from eqmodel.plants import blueprint, source
from eqmodel.plants.catalogue import bundled_files
from eqmodel.report import stored

SLOW = pytest.mark.slow
TANK = """format = "eqmodel-plant"
version = 1
kinetics = "rates.toml"
settings = { Q = { value = 1, unit = "m3/d" }, n = 1 }
units.influent = { type = "influent", flow = "Q", concentrations = { N = 30 } }
units.tank = { type = "tank-series", inlets = ["influent"], volume = 1, count = "n" }
units.effluent = { type = "outlet", inlets = ["tank"] }
"""
RATES = 'format = "eqmodel-kinetics"\nversion = 1\nbase = "first.toml"\n'
COMMANDS = """
import contextlib, io, json, sys
from eqmodel.cli import app
results = []
for words in json.loads(sys.argv[1]):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        app([*words, "--json"], standalone_mode=False)
    results.append(json.loads(printed.getvalue()))
heavy = {"sympy", "pyomo", "pint", "scipy", "pandas", "matplotlib", "eqmodel.files.schema"}
print(json.dumps([results, sorted(heavy & {*sys.modules})]))
"""


@pytest.fixture
def files(tmp_path, monkeypatch, empty_cache):
    monkeypatch.chdir(tmp_path)
    exact.KINETICS.save("first.toml")
    Path("rates.toml").write_text(RATES)
    Path("tank.toml").write_text(TANK)


@contextmanager
def nothing_built():
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(source.Source, "__init__")
        patch.delattr(to_casadi, "model_function")
        yield


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def untimed(data):
    if isinstance(data, dict):
        return {key: untimed(value) for key, value in data.items() if key not in ("seconds", "finished")}
    return [untimed(value) for value in data] if isinstance(data, list) else data


def everything(result):
    return untimed(stored.contents(result)), {name: column.tobytes() for name, column in result.series.items()}


def ammonium(plant="tank.toml", **settings):
    return eq.steady(plant, settings=settings)["effluent.NH4"]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=SLOW) for seed in (*range(1, 9), *range(100, 102)))])
def test_a_drawn_flowsheet_gives_the_same_from_the_cache_as_without_one(seed, empty_cache, monkeypatch):
    described = draw_flowsheet(np.random.default_rng(seed), periodic=seed >= 100)

    def study():
        plant, limit = eq.Plant(**described), "peak(effluent.TN) * effluent.Q <= 1e9 kg/d"
        return everything(eq.steady(plant, limits=limit) if seed < 100 else eq.simulate(plant, days=0.1, limits=limit))

    first = study()
    with nothing_built():
        assert study() == first
    if seed:
        monkeypatch.setenv("EQMODEL_CACHE", "off")
        assert study() == first


def run_commands(commands):
    done = subprocess.run([sys.executable, "-c", COMMANDS, json.dumps(commands)], capture_output=True, check=True)
    results, heavy = json.loads(done.stdout)
    assert [result["status"] for result in results] == ["solved"] * len(commands)
    return untimed(results), heavy


def test_repeated_and_varied_commands_import_neither_sympy_nor_pyomo(files):
    def commands(number):
        Path("feed.csv").write_text(f"time (d),Q (gal/day),N\n0,300,30\n2,{number}00,{number}\n")
        return [
            ["steady", "tank.toml", "--set", f"Q={number} gal/day"],
            ["simulate", "tank.toml", "--influent", "feed.csv", "--days", f"0.{number}"],
            ["optimize", "tank.toml", "--maximize", "Q", "--vary", "Q", "--limit", f"2 * effluent.NH4 <= {number}0"],
            ["periodic", "ditch", "--set", f"AT=3{number}"],
            ["optimize", "mle-design", "--minimize", "effluent.NOx", "--vary", f"a=0:{number}"],
        ]

    def in_this_process(number):
        return untimed([json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout) for words in commands(number)])

    # This process may have met the bundled plants and units already, and then would not store them.
    forget_what_is_loaded()
    in_this_process(2)
    assert run_commands(commands(3)) == (in_this_process(3), [])


def forget_what_is_loaded():
    for remembering in (blueprint._read_bundled, units.measure_of, units._word):
        remembering.cache_clear()


@SLOW
def test_every_bundled_plant_is_solved_from_the_cache_alone(empty_cache):
    commands = [["steady", name] for name in bundled_files()]
    commands.append(["periodic", "bsm1-daily"])
    first, _ = run_commands(commands)
    again, heavy = run_commands(commands)
    # The largest plants need scipy's sparse matrices.
    assert again == first and set(heavy) <= {"scipy"}


def test_an_edit_of_any_file_is_seen(files):
    assert ammonium() == pytest.approx(exact.steady())
    edit("first.toml", "value = 2", "value = 4")
    assert ammonium() == pytest.approx(exact.steady(k=4))
    edit("first.toml", '"N*k"', '"2*N*k"')
    assert ammonium() == pytest.approx(exact.steady(k=8))
    edit("tank.toml", "N = 30", "N = 60")
    assert ammonium() == pytest.approx(exact.steady(k=8, feed=60))
    assert ammonium(n=2) == pytest.approx(60 / (1 + 8 / 2) ** 2)
    with nothing_built():
        assert ammonium(n=2, k=1) == pytest.approx(60 / (1 + 2 / 2) ** 2)
    Path("first.toml").unlink()
    with pytest.raises(eq.InputError, match="no such file"):
        eq.load("tank.toml")


def test_a_loaded_plant_keeps_its_kinetics_when_their_file_changes(files):
    eq.load("tank.toml")
    with nothing_built():
        plant = eq.load("tank.toml")
    edit("first.toml", '"N*k"', '"2*N*k"')
    assert ammonium(plant, n=2) == pytest.approx(30 / (1 + 2 / 2) ** 2)
    assert ammonium(pickle.loads(pickle.dumps(plant))) == pytest.approx(exact.steady())
    assert ammonium(n=2) == pytest.approx(30 / (1 + 4 / 2) ** 2)


def test_a_description_that_its_owner_changes_later_stays_as_it_was(files):
    described = eq.load("tank.toml").to_dict()
    eq.Plant(**described)
    plant = eq.Plant(**described)
    described["units"]["influent"]["concentrations"]["N"] = 0
    assert ammonium(plant, n=2) == pytest.approx(30 / (1 + 2 / 2) ** 2)


def test_the_code_of_a_users_unit_is_always_run(files):
    Path("tank.toml").write_text(TANK.replace('"influent", flow = "Q", concentrations = { N = 30 }', '"cached-feed"'))
    for level in (30, 60):

        class CachedFeed(eq.Influent):
            type: str = "cached-feed"
            flow: float | str = "Q"
            concentrations: dict[str, float | str] = {"N": level}

        assert ammonium() == pytest.approx(exact.steady(feed=level))


def test_a_damaged_or_unusable_cache_changes_no_answer(files, empty_cache, monkeypatch):
    expected = everything(eq.steady("tank.toml"))
    for path in list(empty_cache.iterdir()):
        path.write_bytes(path.read_bytes()[:-1])
        assert everything(eq.steady("tank.toml")) == expected
    with nothing_built():
        assert everything(eq.steady("tank.toml")) == expected
    for unusable in ("off", "tank.toml", "tank.toml/below"):
        monkeypatch.setenv("EQMODEL_CACHE", unusable)
        assert everything(eq.steady("tank.toml")) == expected


def test_the_command_shows_and_clears_the_cache(files, empty_cache, monkeypatch):
    def shown(*words):
        return CliRunner().invoke(app, ["cache", *words]).stdout

    assert json.loads(shown("--json"))["entries"] == 0 and not empty_cache.exists()
    ammonium()
    state, sizes = json.loads(shown("--json")), [path.stat().st_size for path in empty_cache.iterdir()]
    assert (state["folder"], state["entries"], state["bytes"]) == (str(empty_cache), len(sizes), sum(sizes))
    (empty_cache / "mine.txt").touch()
    assert "Entries: 0 " in shown("--clear")
    assert [path.name for path in empty_cache.iterdir()] == ["mine.txt"]
    monkeypatch.setenv("EQMODEL_CACHE", "tank.toml")
    assert "it is not a folder" in shown()
    monkeypatch.setenv("EQMODEL_CACHE", "off")
    assert "is off" in shown("--clear")
