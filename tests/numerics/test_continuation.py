"""The continuation driver on equations whose roots are known."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eqmodel.errors import SolveError
from eqmodel.numerics import attempts
from eqmodel.numerics.continuation import ContinuationOptions, PathPoint, follow, previous, secant


def newton(residual, slope):
    """A corrector with few iterations, so that a long step fails."""

    def correct(parameter, guess):
        x = float(guess[0])
        for _ in range(6):
            if abs(x) < 1e6 and abs(residual(x, parameter)) < 1e-12:
                return np.array([x])
            x = float(np.clip(x - residual(x, parameter) / slope(x, parameter), -1e6, 1e6))
        raise SolveError("no root nearby")

    return correct


# Newton's method on the arctangent diverges from further than 1.39 from its root, which here is 10 p.
ARCTANGENT = newton(lambda x, p: math.atan(x - 10 * p), lambda x, p: 1 / (1 + (x - 10 * p) ** 2))
ORIGIN = PathPoint(0.0, np.zeros(1))


@given(st.floats(-3, 3), st.floats(0.05, 5))
def test_it_reaches_a_root_that_newtons_method_alone_misses_in_either_direction(end, first_step):
    path = follow(ORIGIN, end, ARCTANGENT, ContinuationOptions(first_step, min_step=1e-3, max_step=2))
    parameters = np.array([point.parameter for point in path])
    assert parameters[-1] == end
    assert (np.diff(parameters) * np.sign(end) > 0).all() and (np.abs(np.diff(parameters)) <= 2 + 1e-8).all()
    assert [point.solution[0] for point in path] == pytest.approx(10 * parameters, abs=1e-9)


def test_a_secant_predictor_is_exact_on_a_straight_path_so_its_steps_double():
    options = ContinuationOptions(first_step=0.0625, min_step=1e-3)
    with pytest.raises(SolveError):
        ARCTANGENT(1.9375, ORIGIN.solution)
    path = follow(ORIGIN, 1.9375, ARCTANGENT, options, secant)
    assert np.diff([point.parameter for point in path]).tolist() == [0.0625, 0.125, 0.25, 0.5, 1]
    assert len(follow(ORIGIN, 1.9375, ARCTANGENT, options, previous)) > 15


def test_it_stops_at_a_fold_and_logs_each_step():
    """x^2 = 1 - p has no root beyond p = 1."""
    correct = newton(lambda x, p: x * x + p - 1, lambda x, p: 2 * x or 1e-9)
    with attempts.recording() as log, pytest.raises(SolveError, match="no root nearby"):
        follow(PathPoint(0.0, np.ones(1)), 2.0, correct, ContinuationOptions(0.3, min_step=1e-4))
    reached = [step.details["parameter"] for step in log.attempts if step.outcome == "succeeded"]
    assert max(reached) == pytest.approx(1, abs=1e-3)
    assert log.attempts[-1].outcome == "not-converged"
