"""Solves with a model's Jacobian, against numpy on the dense matrix."""

import first_order
import numpy as np
import pytest

import eqmodel as eq
from eqmodel.numerics.linear import solve_jacobian
from eqmodel.plants.plant import Setup


@pytest.fixture(scope="module", params=[3, 40], ids=["dense", "sparse"])
def model(request):
    """Tanks in series, and then a recycle that brings algebraic unknowns."""
    described = first_order.tank(loop=True).to_dict()
    described["units"]["tank"] |= {"type": "tank-series", "count": request.param}
    return Setup.of(eq.Plant(**described)).model


def test_a_solve_is_that_of_the_dense_matrix(model):
    random, (rows, columns), size = np.random.default_rng(0), model.jacobian.pattern, len(model.typical)
    nonzeros = random.uniform(-1, 1, len(rows)) - 3 * (rows == columns)
    matrix = np.diag(model.is_state / -0.5)
    matrix[rows, columns] += nonzeros
    for first in (0, 2, model.state_count):
        for right in (random.normal(size=size - first), random.normal(size=(size - first, 2))):
            expected = np.linalg.solve(matrix[first:, first:], right)
            assert solve_jacobian(model, nonzeros, right, 0.5, first) == pytest.approx(expected, rel=1e-9)


def test_a_singular_matrix_gives_none_and_prints_nothing(model, capfd):
    zeros = np.zeros(len(model.jacobian.pattern[0]))
    assert solve_jacobian(model, zeros, np.ones(len(model.typical)), 1.0) is None
    assert capfd.readouterr() == ("", "")
