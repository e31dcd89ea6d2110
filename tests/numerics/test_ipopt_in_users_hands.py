"""IPOPT's options, its log and its problems on each route, and the routes side by side."""

import csv
import json
import logging
import re
import subprocess

import first_order as exact
import pytest
from click.testing import CliRunner

import eqmodel as eq
from eqmodel.cli import app
from eqmodel.numerics.nlp import routes


def best(**more):
    """k + 30 / (1 + k) is least where (1 + k)^2 = 30."""
    return eq.optimize(exact.STEADY, minimize="(k - 1) * 1 d + tank.N / 1 mg/L", vary="k=0:9", multistart=0, **more)


BEST = 30**0.5 - 1


def codes(result):
    return [note.code for note in result.notes]


def test_options_reach_ipopt_and_its_log_reaches_the_user(route, capsys):
    options = {"mu_strategy": "adaptive", "tol": "1e-7", "max_iter": 77.0, "print_user_options": True, "print_level": 5}
    result = best(solver=route, solver_options=options)
    log = capsys.readouterr().err
    assert result["k"] == pytest.approx(BEST, rel=1e-5)
    assert re.search(r"mu_strategy = adaptive +yes", log)
    assert set(re.findall(r" max_iter = (\d+)", log)) == {"77"}
    assert sum(map(int, re.findall(r"Number of Iterations\.*: (\d+)", log))) == result.solver["iterations"]
    assert result.inputs["solver_options"]["tol"] == 1e-7
    best(solver=route)
    assert capsys.readouterr() == ("", "")


def test_the_log_goes_to_a_logger(route, caplog, capsys):
    with caplog.at_level(logging.DEBUG, "eqmodel.ipopt"):
        eq.periodic(exact.PULSED, solver=route)
    assert "EXIT: Optimal Solution Found" in caplog.text
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"tol": 1e-7, "max_iters": 5}, "Did you mean 'max_iter'"), ({"mu_strategy": "fast"}, "monotone, adaptive")],
)
def test_what_ipopt_refuses_is_named(route, options, message):
    with pytest.raises(eq.InputError, match=message):
        best(solver=route, solver_options=options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": -1}, "0 < tol"),
        ({"tol": "small"}, "expected a number"),
        ({"max_iter": 1.5}, "expected a whole number"),
        ({"mu_strategy": "adaptive\noutput_file a"}, "one word"),
        ({"tol 1\noutput_file": "a"}, "unknown solver option"),
        ({"obj_scaling_factor": -1}, "must be positive"),
        ({"HSLlib": "a.so"}, "would load code"),
        ({"resto.output_file": "a"}, "print_level"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(eq.InputError, match=message):
        best(solver_options=options)


def test_options_that_do_nothing_or_may_mislead_are_told():
    assert "ipopt-not-used" in codes(eq.simulate(exact.STEADY, days=1, solver_options={"max_iter": 9}))
    assert "loose-solver-tolerance" in codes(best(solver_options={"tol": 1e-3}))
    assert (
        "IPOPT on the steady equations" in eq.steady(exact.STEADY, solver_options={"max_iter": 9}).solver["strategies"]
    )


def test_options_reach_a_sweep_and_a_repeated_study(tmp_path, capsys):
    given = {"solver_options": {"print_level": 3}}
    eq.sweep(exact.STEADY, grid={"k": [1, 2, 3]}, workers=1, **given)
    assert capsys.readouterr().err.count("EXIT") == 3
    eq.steady(exact.STEADY, **given).save(tmp_path)
    repeated = eq.run(tmp_path / "repeat.toml", solver_options={"max_iter": 9})
    assert repeated.inputs["solver_options"] == {"print_level": 3, "max_iter": 9}


def test_an_ipopt_executable_solves_an_exported_problem_alike(route, need, tmp_path):
    need(routes.location("ipopt"), "the ipopt route is not installed")
    for name in ("problems.csv", "problem-099.nl", "notes.txt"):
        (tmp_path / name).touch()
    with eq.export_problems(tmp_path):
        best(solver=route)
    rows = list(csv.DictReader((tmp_path / "problems.csv").read_text().splitlines()))
    assert sorted(path.name for path in tmp_path.glob("*.nl")) == [row["file"] for row in rows]
    assert (tmp_path / "notes.txt").exists()
    assert (rows[0]["route"], rows[0]["status"]) == (route, "solved")
    command = [routes.location("ipopt"), "problem-001.nl", "-AMPL", "option_file_name=problem-001.opt"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    objective = float(re.search(r"Objective\.+: +\S+ +(\S+)", log)[1])
    assert [objective, float(rows[0]["objective"])] == pytest.approx([2 * BEST] * 2, rel=1e-6)
    assert "variable[k]" in (tmp_path / "problem-001.col").read_text()


def test_a_problem_on_which_ipopt_fails_is_exported(tmp_path):
    with eq.export_problems(tmp_path), pytest.raises(eq.SolveError):
        best(solver_options={"max_iter": 0})
    assert ",iteration-limit,0," in (tmp_path / "problems.csv").read_text()


def test_one_command_compares_the_routes(need, tmp_path):
    need(routes.location("ipopt"), "the ipopt route is not installed")
    exact.PULSED.save(tmp_path / "tank.toml")
    words = ["periodic", str(tmp_path / "tank.toml"), "--solver", "all", "--solver-option", "max_iter=50", "--verbose"]
    done = CliRunner().invoke(app, [*words, "--export-problems", str(tmp_path / "nl"), "--json"])
    table = json.loads(done.stdout)["tables"]["solvers"]
    assert table["route"] == ["casadi", "ipopt", "cyipopt"]
    assert table["status"] == ["solved", "solved", "solved" if routes.location("cyipopt") else "not installed"]
    assert table["deviation"][1] < 1e-6
    assert done.stderr.count("EXIT: ") == len(list(tmp_path.glob("nl/*.nl"))) == sum(filter(None, table["solves"]))


def test_a_comparison_shows_a_route_that_deviates_fails_or_is_missing(need, monkeypatch):
    need(routes.location("ipopt"), "the ipopt route is not installed")
    monkeypatch.setattr(
        routes, "location", lambda route, own=routes.location: None if route == "cyipopt" else own(route)
    )
    given = {"days": 0.2, "step": 0.1, "start": {"tank.N": 0}}
    runs = [eq.simulate(exact.STEADY, solver=route, **given) for route in ("casadi", "ipopt")]
    table = eq.simulate(exact.STEADY, solver="all", **given).tables["solvers"]
    name = table["largest in"][1]
    assert table["deviation"][1] == pytest.approx(abs(runs[1][name] / runs[0][name] - 1))
    result = eq.simulate(exact.STEADY, solver="all", method="integrator", **given)
    assert result.tables["solvers"]["status"] == ["solved", "bad input", "not installed"]
    assert "route-failed" in codes(result)
    with pytest.raises(eq.InputError, match="a sweep takes one route"):
        eq.sweep(exact.STEADY, grid={"k": [1, 2]}, solver="all")
