"""The Jacobian and the Hessian that are put together from one node's, against CasADi's of the whole program."""

import casadi as ca
import first_order
import numpy as np
import pytest

from eqmodel.equations.expressions import Call, symbol
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.collocation.transcription import Transcription
from eqmodel.numerics.horizon import PERIODIC, STEADY, Finite
from eqmodel.numerics.nlp.problem import Case, Constraint, Measure, Problem
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.plants.plant import Setup

N, P, Q, k, on, mean, peak, last, other = map(symbol, ("tank.N", "tank.P", "Q", "k", "on", "m", "p", "l", "o"))
# The recycle brings algebraic unknowns, and the timer a mesh that moves with the variable `on`.
PLANT = first_order.tank("feed * fed", {"fed": first_order.em.Timer(on="on", off="off")}, loop=True)


def case_over(horizon, links, random):
    timeline = Setup.of(PLANT, free=links).timeline(links)
    mesh = Mesh(timeline) if horizon == "steady" else Mesh.over_period(timeline)
    guess = random.uniform(1, 9, (mesh.node_count, len(timeline.model.typical)))
    horizons = {"steady": STEADY, "periodic": PERIODIC, "finite": Finite(0, 0.75, guess[0] + 1)}
    return Case(mesh, guess, horizons[horizon], {name: name for name in links})


@pytest.mark.parametrize(
    ("horizon", "links"),
    [("steady", ["Q", "k"]), ("periodic", ["Q", "k"]), ("periodic", ["k", "on"]), ("finite", ["Q", "on"])],
)
def test_the_derivatives_are_those_of_the_whole_program(horizon, links):
    random = np.random.default_rng(0)
    cases = [case_over(horizon, links, random), case_over("steady", ["k"], random)]
    starts = {"Q": 1.0, "k": 2.0, "on": 0.25, "m": 3.0, "p": 4.0, "l": 5.0, "o": 6.0}
    problem = Problem(
        cases,
        [Variable(name, start, random.uniform(0.5, 2) * start) for name, start in starts.items()],
        [
            Measure("m", 0, N * P * k, "mean"),
            Measure("p", 0, N**2 / Q, "peak"),
            Measure("l", 0, (N + P) ** 0.5, "point", 0.3),
            Measure("o", 1, N**3 * k, "mean"),
        ],
        [Constraint(peak * on + last**2, 0, 9, 3.0), Constraint(Call("exp", Q * other / 9), 1, 1, 0.2)],
        objective=mean**2 * k + peak / other,
        objective_size=7.0,
    )
    ours = Transcription(problem)
    numbers = ours.numbers(problem)
    x, on_rows = ca.MX.sym("x", ours.size), random.normal(size=ours.row_count)
    objective, rows = ours.program(x, numbers.parameters)
    hessian = ca.hessian(0.7 * objective + ca.dot(on_rows, rows), x)[0]
    point = numbers.guess * random.uniform(0.9, 1.1, ours.size)
    expected = ca.Function("whole", [x], [rows, ca.gradient(objective, x), ca.jacobian(rows, x), ca.triu(hessian)])(
        point
    )

    values, jacobian = ours.jacobian(point, numbers.parameters)
    gradient = ours.gradient(point, numbers.parameters)[1]
    found = [values, gradient, jacobian, ours.hessian(point, numbers.parameters, 0.7, on_rows)]
    for one, reference in zip(found, expected, strict=True):
        assert np.abs(reference.full()).max() > 0.01
        np.testing.assert_allclose(one.full(), reference.full(), rtol=1e-9, atol=1e-11)
