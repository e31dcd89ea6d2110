"""Proofs by SCIP, against closed forms, scans, and points that it must find."""

import importlib.util
import sys

import numpy as np
import pytest
from proofs import task_of

import eqmodel as eq
from eqmodel.arguments.request import Request
from eqmodel.numerics.attempts import without
from eqmodel.optimization.proof import search_below
from eqmodel.studies.optimum import goal_of

SMALLEST = {"minimize": "volume", "vary": ["Rs", "fx"], "limits": ["effluent.TN <= 10", "fxt <= fxm"]}


@pytest.fixture(autouse=True)
def _scip(need):
    need(importlib.util.find_spec("pyscipopt") is not None, "SCIP is not installed")


def codes(result):
    return [note.code for note in result.notes]


def test_no_point_of_a_scan_lies_below_the_bound():
    best = eq.optimize("mle-design", **SMALLEST, prove=True, gap="0.05 %", settings={"Q": "6 MGD", "T": "57 F"})
    assert (best.solver["proved"], best.solver["gap"]) == (True, pytest.approx(5e-4))
    assert best.solver["bound"] == pytest.approx(0.9995 * best["volume"])
    grid = {name: (best[name] * np.linspace(0.9, 1.1, 15)).tolist() for name in SMALLEST["vary"]}
    outputs, settings = ["volume", "effluent.TN", "fxm - fxt"], {"Q": "6 MGD", "T": "57 F"}
    points = eq.sweep("mle-design", grid=grid, outputs=outputs, settings=settings, workers=1).tables["points"]
    volume, nitrogen, spare = (np.array(points[name], dtype=float) for name in outputs)
    assert best.solver["bound"] <= volume[(nitrogen <= 10) & (spare >= 0)].min() < 1.03 * best["volume"]


def test_the_best_step_feed_is_the_closed_form():
    best = eq.optimize("step-feed", maximize="TN_removal", vary="r", prove=True)
    assert best["r"] == pytest.approx(0.2, abs=1e-4)
    assert (best.solver["proved"], best.solver["bound"]) == (True, pytest.approx(80.08, abs=1e-2))


@pytest.mark.parametrize(
    "layout", ["mle", "bardenpho", "uct", "step-feed", pytest.param("jhb", marks=pytest.mark.slow)]
)
def test_a_point_that_exists_is_never_ruled_out(layout):
    """With a cutoff just above the optimum, SCIP must find a point, and the exact equations must agree with it."""
    plant, task = task_of(layout, 0, 0)
    best = eq.optimize(plant, **task)
    request = Request.read(plant, task["settings"], task["vary"], task.get("limits", ()))
    request = request.aiming(task.get("maximize"), task.get("minimize"))
    level = request.sign * best.objective.value
    verdict = search_below(goal_of(request, "casadi", None), level + 2e-3 * abs(level), 120)
    assert not verdict.is_proved
    there = eq.steady(plant, settings=task["settings"] | verdict.point)
    assert there[best.objective.text] == pytest.approx(best.objective.value, rel=3e-3)


def test_a_better_point_is_returned():
    plant, task = task_of("bardenpho", 0, 6)
    local, proved = (eq.optimize(plant, **task, multistart=0, prove=prove) for prove in (False, True))
    assert proved["volume"] < 0.96 * local["volume"]
    assert {"proved", "proof-found-better"} <= set(codes(proved))
    assert (local.solver["proved"], "local-optimum" in codes(local)) == (False, True)


def test_the_ordinary_search_tries_a_design_without_a_zone():
    plant, task = task_of("bardenpho", 0, 6)
    assert eq.optimize(plant, **task)["volume"] == pytest.approx(3043.59, rel=1e-5)
    with without(["start at the other end"]):
        assert eq.optimize(plant, **task)["volume"] > 3150


def test_limits_that_cannot_be_met():
    with pytest.raises(eq.SolveError, match="proved that the limits cannot be met") as caught:
        eq.optimize("mle-design", **SMALLEST | {"limits": ["effluent.TN <= 5", "fxt <= fxm"]}, prove=True)
    assert (caught.value.status, caught.value.code) == ("infeasible", "proved-infeasible")


def test_without_time_nothing_is_claimed(monkeypatch):
    monkeypatch.setattr("eqmodel.optimization.global_search._USUAL", 0.05)
    plant, task = task_of("jhb", 0, 0)
    best = eq.optimize(plant, **task, prove=True)
    assert (best.solver["proved"], "not-proved" in codes(best), "proved" in codes(best)) == (False, True, False)
    assert best.solver["gap"] is None or best.solver["gap"] > 1e-3


def test_a_kinetic_plant_says_that_its_optimum_is_local():
    best = eq.optimize("mle", minimize="effluent.TN", vary="a", prove=True)
    assert best.solver["proved"] is False
    assert f"{best.solver['multistart']['samples']} other points" in best.warnings[-1]


def test_without_scip_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(eq.InputError, match=r"extra 'prove'"):
        eq.optimize("mle-design", **SMALLEST, prove=True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"gap": 0.01}, "give prove too"),
        ({"prove": True, "gap": 2}, "outside"),
        ({"prove": True, "starts": 3}, "combined"),
    ],
)
def test_what_a_proof_refuses(arguments, cause):
    with pytest.raises(eq.InputError, match=cause):
        eq.optimize("mle-design", **SMALLEST, **arguments)
