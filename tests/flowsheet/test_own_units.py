"""Units that users write, against the public names alone."""

import os
import pickle
import subprocess
import sys
import textwrap

import pytest
import sympy as sp
from decay import plant

import eqmodel as eq


class Stripper(eq.Unit):
    inlets: list[str]
    volume: eq.Value
    rate: eq.Value = 3

    def build(self, name, plant):
        volume = plant.setting(f"{name}.volume", self.volume, "m3", "volume", "positive")
        rate = plant.setting(f"{name}.rate", self.rate, "1/d", "stripping rate")
        lost = {"C": -rate * volume * plant.value(f"{name}.C")}
        plant.compartment(name, [plant.mixed(self.inlets, name)], volume=volume, transfers={"to the air": lost})


class DoubleTank(eq.Tank):
    def build(self, name, plant):
        eq.Tank.build(self.model_copy(update={"volume": 2 * self.volume}), name, plant)


def stripping():
    return plant({"tank": Stripper(inlets=["influent"], volume="50000 L")}, "tank")


def left(result, rate, volume=50):
    return result["influent.C"] / (1 + rate * volume / result["influent.Q"])


def test_a_unit_solves_saves_loads_and_pickles(tmp_path):
    stripping().save(tmp_path / "plant.toml")
    assert 'type = "stripper"' in (tmp_path / "plant.toml").read_text()
    loaded = pickle.loads(pickle.dumps(eq.load(tmp_path / "plant.toml")))
    result = eq.steady(loaded, settings={"tank.rate": "0.25 1/h"})
    assert loaded == stripping()
    assert result["effluent.C"] == pytest.approx(left(result, 2 + 6))
    assert result.balances["N"].terms["to the air"] == pytest.approx(-6 * 50 * result["effluent.C"] / 1000)
    assert result.topology.unit_with("tank").role == "tank"


def test_a_subclass_of_a_tank_stays_one(tmp_path):
    works = plant({"tank": DoubleTank(inlets="influent", volume=50)}, "tank")
    works.save(tmp_path / "plant.toml")
    assert works != plant({"tank": eq.Tank(inlets="influent", volume=50)}, "tank")
    result = eq.steady(tmp_path / "plant.toml")
    assert result["effluent.C"] == pytest.approx(left(result, 2, 100))


def test_attached_components_stay_behind():
    class Filter(eq.Unit):
        inlets: list[str]

        def build(self, name, plant):
            plant.emit(
                name, plant.compartment(f"{name}.bed", [plant.mixed(self.inlets, name)], volume=50, attached=["C"])
            )

    result = eq.steady(plant({"filter": Filter(inlets=["influent"])}, "filter"))
    assert result["effluent.C"] == 0
    assert 2 * 50 * result["filter.bed.C"] == pytest.approx(result["influent.Q"] * result["influent.C"])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda name, plant, feed: None, "does not emit the stream 'odd'"),
        (lambda name, plant, feed: 1 / 0, r"Odd\.build failed \(ZeroDivisionError"),
        (lambda name, plant, feed: plant.emit(name, feed.changed(flow=plant.value("Qq"))), "unknown name 'Qq'"),
        (lambda name, plant, feed: plant.emit(name, feed.changed(flow=sp.erf(feed.flow))), r"odd\.Q.*erf"),
        (lambda name, plant, feed: plant.emit(name, feed.changed(concentrations={"D": 1})), "unknown component 'D'"),
    ],
)
def test_a_faulty_unit_is_refused_with_the_cause(build, cause):
    class Odd(eq.Unit):
        inlets: list[str]

        def build(self, name, plant):
            build(name, plant, plant.mixed(self.inlets, name))

    with pytest.raises(eq.InputError, match=cause):
        plant({"odd": Odd(inlets=["influent"])}, "odd")


def test_a_unit_that_loses_water_in_silence_fails_the_balance():
    class Leak(eq.Unit):
        inlets: list[str]

        def build(self, name, plant):
            feed = plant.mixed(self.inlets, name)
            plant.emit(name, feed.changed(flow=feed.flow / 2, concentrations={"C": 2 * feed.concentrations["C"]}))

    with pytest.raises(eq.SolveError, match="water balance"):
        eq.steady(plant({"leak": Leak(inlets=["influent"])}, "leak"))


def test_a_subclass_of_a_signal_is_refused():
    class Louder(eq.Sine):
        pass

    with pytest.raises(eq.InputError, match="Louder is a subclass of a signal"):
        eq.Plant(base="mle", signals={"other": Louder(amplitude=0.1)})


UNIT = """
import eqmodel as eq

class Half(eq.Unit):
    type: str = "halver"
    inlets: list[str]
    share: eq.Value = 0.5

    def build(self, name, plant):
        feed, share = plant.mixed(self.inlets, name), plant.setting(f"{name}.share", self.share, sign="fraction")
        plant.emit(name, feed.changed(concentrations={"S_NH": share * feed.concentrations["S_NH"]}))
        plant.exchange(name, "taken", {"S_NH": (share - 1) * feed.load("S_NH")})
"""
FILE = """
format = "eqmodel-plant"
version = 1
base = "mle"
units.half = { type = "%s", inlets = ["settler.overflow"] }
units.effluent.inlets = ["half"]
"""


def run(folder, *arguments):
    path = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"PYTHONPATH": path}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.slow
def test_a_unit_from_a_script_reaches_the_workers_of_a_sweep(tmp_path):
    script = """
    result = eq.sweep("plant.toml", grid="half.share=0:1:41", outputs="effluent.NH4 / aerobic.NH4", workers=2)
    table = result.tables["points"]
    assert max(abs(a - b) for a, b in zip(table["half.share"], table["effluent.NH4 / aerobic.NH4"])) < 1e-9
    """
    (tmp_path / "plant.toml").write_text(FILE % "halver")
    (tmp_path / "script.py").write_text(UNIT + textwrap.dedent(script))
    done = run(tmp_path, "script.py")
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_an_installed_package_offers_its_unit_to_the_command_line(tmp_path):
    (tmp_path / "my_units.py").write_text(UNIT)
    (tmp_path / "plant.toml").write_text(FILE % "halver")
    assert "must be defined in Python, or installed" in run(tmp_path, "-m", "eqmodel", "steady", "plant.toml").stderr
    (info := tmp_path / "my_units-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my_units\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[eqmodel.units]\nhalver = my_units:Half\n")
    assert run(tmp_path, "-m", "eqmodel", "steady", "plant.toml").returncode == 0


@pytest.mark.parametrize("name", ["marker", "marker:Half", "marker.Half", "marker.py"])
def test_a_plant_file_never_imports_code(name, tmp_path, monkeypatch):
    (tmp_path / "marker.py").write_text("")
    (tmp_path / "plant.toml").write_text(FILE % name)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(eq.InputError, match="unknown type"):
        eq.load(tmp_path / "plant.toml")
    assert "marker" not in sys.modules
