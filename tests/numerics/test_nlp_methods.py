"""The trust region, the elastic form and the active-set method, on problems with known answers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from eqmodel.compiler.model import Model
from eqmodel.equations.expressions import maximum, minimum, symbol
from eqmodel.equations.system import Definition, EquationSet, Setting, State
from eqmodel.errors import SolveError
from eqmodel.numerics import attempts
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.horizon import STEADY
from eqmodel.numerics.nlp import active_set, routes, trust_region
from eqmodel.numerics.nlp.elastic import elastic
from eqmodel.numerics.nlp.problem import Case, Constraint, Measure, Problem
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.numerics.timeline import Timeline

c, V, x, y, out = map(symbol, ("c", "V", "x", "y", "out"))


def model_of(free, *quantities):
    return Model(EquationSet.of("test", [*(Setting(name=name, value=1.0) for name in free), *quantities]))


def problem_of(model, variables, measured, objective, constraints=(), state=()):
    starts = {variable.name: variable.guess for variable in variables}
    mesh = Mesh(Timeline(model, model.settings(starts), list(starts)))
    case = Case(mesh, np.array([state], dtype=float), STEADY, {name: name for name in starts})
    value = float(model.evaluator([measured])(case.guess[0], mesh.timeline.means, mesh.timeline.p)[0])
    measures = [Measure("out", 0, measured, "mean")]
    return Problem([case], [*variables, Variable("out", value, 1.0)], measures, constraints, objective)


TANK = model_of(["V"], State(name="c", residual=10 - c - V * c))


def smallest_tank(cap, start=1.0, high=1000.0):
    """The tank leaves c = 10 / (1 + V), so the least V is 10 / cap - 1."""
    variables = [Variable("V", start, start, 0.0, high)]
    problem = problem_of(TANK, variables, c, V, [Constraint(out, -np.inf, cap, cap)], [10 / (1 + start)])
    return replace(problem, objective_size=10.0)


@settings(max_examples=6)
@given(st.floats(0.2, 5), st.floats(0.5, 100))
def test_boxes_alone_lead_from_a_distant_start_to_the_optimum_and_its_dual(cap, start):
    with attempts.recording() as log, attempts.without(["full step", "smoothing continuation"]):
        found = trust_region.solve(smallest_tank(cap, start), "casadi")
    assert found.values["V"] == pytest.approx(10 / cap - 1, rel=1e-6)
    assert found.duals[0] == pytest.approx(-10 / cap**2, rel=1e-4)
    radii = [step.details["radius"] for step in log.attempts if step.strategy == "trust-region step"]
    assert radii == [min(0.2 * 2**number, 0.8) for number in range(len(radii))]


def test_the_trust_region_takes_over_where_the_full_step_runs_out_of_iterations():
    options = trust_region.TrustRegionOptions(full_iterations=-3)
    with attempts.recording() as log:
        found = trust_region.solve(smallest_tank(0.5), "casadi", options=options)
    assert found.values["V"] == pytest.approx(19, rel=1e-6)
    outcomes = [(each.strategy, each.outcome) for each in log.attempts if each.depth == 0]
    assert outcomes == [("full step", "iteration-limit"), ("trust region", "succeeded")]


def test_equations_without_an_objective_have_only_the_trust_region_to_fall_back_on():
    square = replace(smallest_tank(0.5), objective=0 * V, constraints=[Constraint(out, 0.5, 0.5, 0.5)])
    options = trust_region.TrustRegionOptions(full_iterations=-3)
    assert trust_region.solve(square, "casadi", options=options).values["V"] == pytest.approx(19, rel=1e-6)
    with attempts.without(["trust region"]), pytest.raises(SolveError):
        trust_region.solve(square, "casadi", options=options)


def test_every_route_gives_an_infeasible_problem_the_same_code(route):
    with pytest.raises(SolveError) as caught:
        routes.solve(smallest_tank(0.5, high=10), route)
    assert (caught.value.status, caught.value.code) == ("infeasible", "locally-infeasible")


@pytest.mark.parametrize(("penalty", "volume"), [(0.4, np.sqrt(40) - 1), (0.99, np.sqrt(99) - 1), (1.01, 9), (30, 9)])
def test_the_elastic_form_is_exact_once_its_penalty_exceeds_the_dual(penalty, volume):
    """The dual is 10, and so is the size of the objective. Below that, V + 10 penalty (c - 1) is least."""
    found = routes.solve(elastic(smallest_tank(1.0), [0], penalty), "casadi")
    assert found.values["V"] == pytest.approx(volume, rel=1e-5)


def test_continuation_in_the_smoothing_ends_on_the_kink():
    """c = |V - 3| + 1 is least at V = 3, and a smoothing of width w raises it by about w."""
    model = model_of(["V"], State(name="c", residual=maximum(V - 3, 3 - V) + 1 - c))
    problem = replace(problem_of(model, [Variable("V", 1.0, 1.0, 0.0, 9.0)], c, out, state=[3]), smoothing=1e-5)
    with attempts.recording() as log, attempts.without(["full step", "trust region"]):
        found = trust_region.solve(problem, "casadi")
    assert [found.values["V"], found.values["out"]] == pytest.approx([3, 1], abs=1e-4)
    widths = np.exp([step.details["parameter"] for step in log.attempts if step.strategy == "continuation step"])
    assert (np.diff(widths) < 0).all() and widths[-1] == pytest.approx(1e-5)


BOX = [Variable("x", 4.0, 1.0, -5.0, 5.0), Variable("y", -3.0, 1.0, -5.0, 5.0)]


@settings(max_examples=6)
@given(st.integers(0, 10_000))
def test_the_active_set_method_minimises_the_largest_of_some_planes_as_a_linear_program_does(seed):
    planes = np.random.default_rng(seed).normal(size=(5, 3))
    largest, *others = (float(a) * x + float(b) * y + float(height) for a, b, height in planes)
    for plane in others:
        largest = maximum(largest, plane)
    model = model_of(["x", "y"], Definition(name="f", expr=largest))
    found = active_set.solve(problem_of(model, BOX, symbol("f"), out, [Constraint(x + y, -np.inf, 2.0)]), "casadi")
    rows = [*np.c_[planes[:, :2], -np.ones(5)], [1, 1, 0]]
    exact = linprog([0, 0, 1], rows, [*-planes[:, 2], 2], bounds=[(-5, 5), (-5, 5), (None, None)])
    assert found.values["out"] == pytest.approx(exact.fun, abs=1e-6)


def test_the_active_set_method_says_when_no_piece_meets_the_limits():
    model = model_of(["x", "y"], Definition(name="f", expr=minimum(x, 1) + minimum(y, 1)))
    with pytest.raises(SolveError) as caught:
        active_set.solve(problem_of(model, BOX, symbol("f"), x + y, [Constraint(out, 2.5, np.inf)]), "casadi")
    assert caught.value.code == "locally-infeasible"
