"""Outputs that use each other are solved as the linear system that they are."""

import first_order as exact
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eqmodel as eq


@settings(max_examples=10)
@given(st.integers(2, 5), st.integers(0, 1000))
def test_any_web_of_linear_loops(size, seed):
    random = np.random.default_rng(seed)
    gains = (random.uniform(-1, 1, (size, size)) * (random.random((size, size)) < 0.7) / size).round(3)
    terms = [[f"{gain} * x{column}" for column, gain in enumerate(row) if gain] for row in gains]
    outputs = {f"x{row}": " + ".join(["tank.N", *each]) for row, each in enumerate(terms)}
    result = eq.steady(eq.Plant(**exact.STEADY.to_dict() | {"outputs": outputs}), time_limit=60)
    expected = np.linalg.solve(np.eye(size) - gains, np.full(size, exact.steady()))
    assert [result[name] for name in outputs] == pytest.approx(expected)
