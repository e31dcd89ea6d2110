"""Every kind of study on every route to IPOPT, and the compiler against scipy."""

import os
import stat
from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.core as pyo
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import eqmodel as eq
from eqmodel.equations.functions import momentary, symbol, written_out
from eqmodel.equations.loops import without_loops
from eqmodel.equations.ordering import evaluation_order
from eqmodel.numerics.equilibrium.periodic import mean_state, warmed_up_period
from eqmodel.numerics.horizon import PERIODIC
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.options import NlpOptions
from eqmodel.numerics.nlp.problem import Case, Problem
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.plants.plant import Setup

SMALL_DITCH = {"n": 3, "KLa": 5}
# The study, its arguments, and how closely the routes must agree on states and optima.
STUDIES = {
    "steady": (eq.steady, {"plant": "bsm1"}, 1e-7),
    "periodic": (eq.periodic, {"plant": "ditch", "settings": SMALL_DITCH}, 1e-4),
    "simulate": (eq.simulate, {"plant": "ditch", "settings": SMALL_DITCH, "days": "1 h", "step": "10 min"}, 3e-3),
    "steady optimum": (
        eq.optimize,
        {"plant": "bsm1", "minimize": "AE + PE", "vary": ["Qa", "KLa5=120:360", "KLa4"], "limits": "effluent.NH4 <= 1"},
        1e-4,
    ),
    "periodic optimum": (
        eq.optimize,
        {
            "plant": "ditch",
            "settings": SMALL_DITCH,
            "minimize": "AT",
            "vary": ["AT", "NAT"],
            "limits": ["AT + NAT == 60", "peak(effluent.NH4) <= 3"],
        },
        1e-3,
    ),
    "schedule": (
        eq.optimize,
        {
            "plant": "mle",
            "settings": {"load_swing": 0.4},
            "minimize": "aeration_energy",
            "schedule": "DO,steps=3",
            "limits": "effluent.NH4 <= 2",
        },
        2e-3,
    ),
    "design": (eq.optimize, {"plant": "mle-design", "minimize": "effluent.NOx", "vary": "a=0:10"}, 1e-6),
}


@cache
def solved(name, route):
    study, arguments, _ = STUDIES[name]
    return study(**arguments, solver=route)


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.parametrize("other", ["ipopt", "cyipopt"])
def test_routes_agree_on_states_optima_and_duals(name, other, need):
    need(routes.location(other), f"the {other} route is not installed")
    reference, result, share = solved(name, "casadi"), solved(name, other), STUDIES[name][2]
    assert result.solver["route"] == other and result.solver["iterations"] > 0
    assert result.final_state == pytest.approx(reference.final_state, rel=share, abs=share)
    assert [result[n] for n in result.varied] == pytest.approx([reference[n] for n in result.varied], rel=share)
    marginals = {limit.text: limit.marginal for limit in reference.limits}
    assert {limit.text: limit.marginal for limit in result.limits} == pytest.approx(marginals, rel=10 * share)


def test_marginals_are_the_slopes_of_the_optimum():
    result, (_, arguments, _) = solved("steady optimum", "casadi"), STUDIES["steady optimum"]
    around = [eq.optimize(**arguments | {"limits": f"effluent.NH4 <= {bound}"}) for bound in (0.99, 1.01)]
    assert result.limits[0].marginal == pytest.approx(
        (around[1].objective.value - around[0].objective.value) / 0.02, 2e-3
    )


@pytest.mark.parametrize("plant", ["bsm1-pi", "ditch", "uct"])
def test_scipy_on_the_sympy_equations_matches_the_compiled_model(plant):
    settings = {"NAT": 0} if plant == "ditch" else {}
    setup = Setup.of(plant, settings)
    written = setup.plant._blueprint.in_sympy(setup.values)
    equations, timeline = without_loops(written.following_rules(setup.values)), setup.timeline()
    given = timeline.settings | dict(zip((q.name for q in equations.inputs), timeline.means, strict=True))
    needed, pending = set(), [atom.name for state in equations.states for atom in state.residual.free_symbols]
    while pending:
        if (name := pending.pop()) not in needed and hasattr(equations.quantities[name], "expr"):
            needed.add(name)
            pending += [atom.name for atom in equations.quantities[name].expr.free_symbols]
    plain = {symbol(name): sp.Symbol(f"v{index}") for index, name in enumerate(equations.quantities)}

    def as_code(expr):
        return sp.pycode(written_out(momentary(expr)).xreplace(plain))

    steps = [(plain[symbol(name)], repr(float(value))) for name, value in given.items()]
    steps += [(plain[symbol(state.name)], f"y[{index}]") for index, state in enumerate(equations.states)]
    steps += [
        (plain[symbol(n)], as_code(equations.quantities[n].expr)) for n in evaluation_order(equations) if n in needed
    ]
    body = "".join(f"    {name} = {code}\n" for name, code in steps)
    scope = {}
    slopes = ", ".join(as_code(state.residual) for state in equations.states)
    exec(f"import math\ndef slopes(t, y):\n    y = y.tolist()\n{body}    return [{slopes}]", scope)

    settled = eq.steady(plant, settings=settings).final_state
    random = np.random.default_rng(1)
    start = {
        name: value * random.uniform(0.8, 1.2) if "layer" not in name else value for name, value in settled.items()
    }
    ours = eq.simulate(plant, settings=settings, days=0.1, start=start, tolerance=1e-8)
    theirs = solve_ivp(scope["slopes"], (0, 0.1), list(start.values()), method="LSODA", rtol=1e-8, atol=1e-9)
    assert list(ours.final_state.values()) == pytest.approx(theirs.y[:, -1], rel=1e-4, abs=1e-6)
    assert ours.final_state != pytest.approx(settled, rel=1e-2)


def test_a_constraint_added_to_the_pyomo_model_moves_the_optimum(route):
    plant = eq.load("bsm1")
    assert eq.optimize(plant, minimize="effluent.TN", vary="Qa")["PE"] > 300
    plant.pyomo.pumps = pyo.Constraint(expr=plant.pyomo.mean["PE"] <= 280)
    result = eq.optimize(plant, minimize="effluent.TN", vary="Qa", solver=route)
    assert result["Qa"] == pytest.approx((280 - 0.008 * 18446 - 0.05 * 385) / 0.004, rel=1e-5)
    assert [limit.text for limit in result.limits if limit.active] == ["pumps"]


def test_an_added_variable_objective_and_constraint_at_every_time(route):
    plant = eq.load("ditch").with_settings(SMALL_DITCH)
    model = plant.pyomo
    model.cap = pyo.Var(bounds=(0, 50), initialize=10)
    model.under = pyo.Constraint(model.t, rule=lambda m, t: m.value["effluent.TN", t] <= m.cap)
    model.goal = pyo.Objective(expr=model.cap)
    model.setting["KLa"].unfix()
    result = eq.optimize(plant, solver=route)
    written = eq.optimize("ditch", settings=SMALL_DITCH, minimize="peak(effluent.TN)", vary="KLa")
    assert result["KLa"] == pytest.approx(written["KLa"], rel=5e-3)
    assert result["cap"] == pytest.approx(result.ranges["effluent.TN"][1], rel=1e-3)


def test_an_added_constraint_at_the_end_of_the_period():
    plant = eq.load("ditch").with_settings(SMALL_DITCH)
    plant.pyomo.left_over = pyo.Constraint(expr=plant.pyomo.state["tank2.N", 1] <= 4)
    result = eq.optimize(plant, minimize="KLa", vary="KLa")
    assert result.final_state["tank2.N"] == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda m: m.balance["tank1.S", 1].deactivate(), r"balance\[tank1.S, 1\]"),
        (lambda m: m.state["tank1.S", 0].fix(3), r"state\[tank1.S, 0\]"),
        (lambda m: m.add_component("whole", pyo.Var(domain=pyo.Integers)) or m.add_component(
            "c", pyo.Constraint(expr=m.whole <= m.setting["KLa"])), "'whole' is not continuous"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.derivative["tank1.S", 1] <= 0)), "derivative"),
    ],
)  # fmt: skip
def test_any_other_change_to_the_pyomo_model_is_refused_by_name(change, named):
    plant = eq.load("ditch")
    change(plant.pyomo)
    with pytest.raises(eq.InputError, match=named):
        eq.optimize(plant, maximize="TN_removal", vary="KLa")


@pytest.mark.skipif(os.name == "nt", reason="needs an executable without an extension")
def test_the_ipopt_of_idaes_is_found(tmp_path, monkeypatch):
    (program := tmp_path / "bin" / "ipopt").parent.mkdir()
    program.touch(stat.S_IRWXU)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    assert routes.location("ipopt") == str(program)
    program.unlink()
    with pytest.raises(eq.InputError, match="idaes get-extensions"):
        eq.steady("bsm1", solver="ipopt")


@pytest.mark.parametrize("route", ["casadi", "cyipopt"], indirect=True)
def test_only_a_solve_that_fails_early_ends_when_a_bounds_multiplier_dwarfs_the_objective(route):
    timeline = Setup.of("ditch").timeline()
    replay = warmed_up_period(timeline, mean_state(timeline), 3, 1e-3)
    cases, variables = [Case(replay.mesh, replay.nodes(), PERIODIC, bounded=True)], [Variable("x", 0.5, 1.0, 0.0, 1.0)]
    gentle = Problem(cases, variables, objective=100 * symbol("x"), options=NlpOptions().failing_early(400))
    steep = replace(gentle, objective=1e6 * symbol("x"))
    assert routes.solve(gentle, route).bound_duals["x"] == pytest.approx(100, rel=1e-3)
    assert routes.solve(replace(steep, options=NlpOptions()), route).bound_duals["x"] == pytest.approx(1e6, rel=1e-3)
    with pytest.raises(eq.SolveError, match="jammed against a bound"):
        routes.solve(steep, route)
