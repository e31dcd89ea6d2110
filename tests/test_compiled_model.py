"""The numeric core of a model stands alone."""

import json
import os
import subprocess
import sys

import first_order as exact
import pytest

import eqmodel as eq
from eqmodel.compiler.compiled import CompiledModel
from eqmodel.plants.plant import Setup

SOLVE = """
import json, sys
from pathlib import Path
import numpy as np
from eqmodel.compiler.compiled import CompiledModel
from eqmodel.numerics.linear import newton, spectrum

model = CompiledModel.load(Path(sys.argv[1]))
u, p = np.empty(0), model.settings({"k": 5})
y = newton(model, model.first_guess(u, p), u, p)
values = dict(zip(model.metadata.shown, model.shown(y, u, p)))
heavy = sorted({"sympy", "pyomo", "pydantic"} & set(sys.modules))
print(json.dumps([values["effluent.NH4"], sorted(spectrum(model, y, u, p).real), heavy]))
"""


def test_a_saved_model_is_solved_without_sympy_pyomo_or_pydantic(tmp_path):
    Setup.of(exact.tank(loop=True)).model.save(tmp_path / "model.json")
    done = subprocess.run([sys.executable, "-c", SOLVE, tmp_path / "model.json"], capture_output=True, check=True)
    assert json.loads(done.stdout) == [pytest.approx(exact.steady(k=5)), pytest.approx([-6, -1]), []]


def test_the_hash_follows_the_contents():
    hashes = [Setup.of(exact.tank(level)).model.content_hash for level in ("feed", "feed", "2 * feed")]
    assert hashes[0] == hashes[1] != hashes[2]


@pytest.mark.slow
def test_the_hash_is_the_same_in_every_process():
    program = "from eqmodel.plants.plant import Setup; print(Setup.of('mle').model.content_hash)"
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, check=True, env=os.environ | {"PYTHONHASHSEED": "7"}
    )
    assert done.stdout.decode().strip() == Setup.of("mle").model.content_hash


def test_a_damaged_file_is_refused(tmp_path):
    Setup.of(exact.STEADY).model.save(path := tmp_path / "model.json")
    path.write_text(path.read_text().replace('"tank.N"', '"tank.M"'))
    with pytest.raises(eq.InputError, match="damaged"):
        CompiledModel.load(path)
