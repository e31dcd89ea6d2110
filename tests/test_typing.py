"""Editors and type checkers see the whole public interface."""

import ast
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import eqmodel

ROOT = Path(eqmodel.__file__).parents[1]
PROGRAM = """\
import eqmodel as eq

reveal_type(eq.steady("mle")["effluent.NH4"])
reveal_type(eq.load_kinetics("asm1").extended(parameters={"mu_A": 0.6}))
eq.optimize("ditch", maximise="TN_removal")
eq.steady("mle", time_limit=[1])
eq.stedy
"""


def test_the_names_for_type_checkers_are_those_that_load():
    tree = ast.parse(Path(eqmodel.__file__).read_text("utf-8"))
    block = next(node for node in tree.body if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING")
    declared = {alias.asname: node.module.removeprefix("eqmodel.") for node in block.body for alias in node.names}
    assert declared == eqmodel._HOMES
    assert set(eqmodel.__all__) - set(declared) == {"InputError", "SolveError", "Status", "__version__"}


@pytest.mark.slow
def test_mypy_knows_the_types_in_a_users_program(need, tmp_path):
    need(find_spec("mypy"), "mypy is not installed")
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--config-file", ROOT / "pyproject.toml", "--follow-imports=silent"]
    environment = os.environ | {"MYPYPATH": str(ROOT)}
    done = subprocess.run([*command, "program.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert 'float"' in done.stdout.splitlines()[0]
    for words in ('KineticModel"', 'keyword argument "maximise"', 'Argument "time_limit"', 'no attribute "stedy"'):
        assert words in done.stdout
