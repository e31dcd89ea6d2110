"""Nothing in the working folder or the environment reaches IPOPT, and MUMPS never calls METIS."""

import logging
import os
import re
import subprocess
import sys

import pytest

import eqmodel as eq
from eqmodel.numerics.nlp import routes, self_test
from eqmodel.numerics.nlp.options import NlpOptions

# MUMPS's numbers for its orderings. METIS is 5.
AMD, AMF = 0, 2


def best_recycle(route):
    """A new plant, so that no solver that was set up earlier is used again."""
    plant = eq.Plant(base="mle-design")
    return eq.optimize(plant, minimize="(a - 3)**2 + 1", vary="a=0:10", solver=route)["a"]


@pytest.mark.parametrize("option", ["obj_scaling_factor -1", "no_such_option 1"])
def test_no_options_file_or_environment_variable_is_read(route, option, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text(f"{option}\noutput_file was_read.txt\n")
    monkeypatch.setenv("ipopt_options", f"{option.replace(' ', '=')} output_file={tmp_path / 'was_read.txt'}")
    monkeypatch.setenv("IPOPT_DEFAULT_LINEAR_SOLVER", "ma57")
    monkeypatch.setenv("AMPLFUNC", str(tmp_path / "ipopt.opt"))
    assert best_recycle(route) == pytest.approx(3, abs=1e-5)
    assert [path.name for path in tmp_path.iterdir()] == ["ipopt.opt"]


def test_each_route_passes_its_self_test(route):
    assert self_test.trouble(route) is None


@pytest.mark.skipif(os.name == "nt", reason="needs a shell script")
def test_an_executable_that_starts_but_cannot_solve_is_not_said_to_work(tmp_path, monkeypatch):
    program = tmp_path / "ipopt"
    program.write_text("#!/bin/sh\necho 'Unknown keyword \"acceptable_iter\"'\n")
    program.chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "acceptable_iter" in self_test.trouble("ipopt")


def with_mumps_report(monkeypatch):
    plain = NlpOptions.for_ipopt
    monkeypatch.setattr(NlpOptions, "for_ipopt", lambda *given: plain(*given) | {"mumps_print_level": 2})


def orderings(report):
    assert "based on METIS" not in report
    return {int(number) for number in re.findall(r"\(7\) Ordering option effectively used *= *(\d+)", report)}


# Fortran writes its report to the process's own output, and only flushes it at the end.
REPORTING = """
import eqmodel as eq
from eqmodel.numerics.nlp.options import NlpOptions
plain, sizes = NlpOptions.for_ipopt, []
def reporting(self, unknowns, *more):
    sizes.append(unknowns)
    return plain(self, unknowns, *more) | {"mumps_print_level": 2}
NlpOptions.for_ipopt = reporting
eq.optimize("mle-design", minimize="effluent.NOx", vary="a=0:10")
eq.periodic("ditch")
eq.periodic("ditch", settings={"n": 30})
assert min(sizes) < 100 and any(1000 < size < 5000 for size in sizes) and max(sizes) > 5000, sizes
"""


def test_by_its_own_report_mumps_calls_no_metis_on_the_default_route():
    ran = subprocess.run([sys.executable, "-c", REPORTING], capture_output=True, text=True, check=True)
    assert orderings(ran.stdout) == {AMD, AMF}


def test_nor_does_the_mumps_of_an_ipopt_executable(need, monkeypatch, caplog):
    need(routes.location("ipopt"), "the ipopt route is not installed")
    with_mumps_report(monkeypatch)
    with caplog.at_level(logging.DEBUG, "eqmodel.solver"):
        best_recycle("ipopt")
    if "Ordering option" not in caplog.text:
        pytest.skip("this IPOPT cannot show the report of MUMPS")
    assert orderings(caplog.text) == {AMD}
