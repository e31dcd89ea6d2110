"""The Rosenbrock method on problems that are no plants: its order, and the standard stiff and algebraic tests."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from eqmodel import SolveError
from eqmodel.compiler.native.library import NativeCodeError, work_array
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.rosenbrock import tableau
from eqmodel.numerics.integration.rosenbrock.observer import Observer, observer_code
from eqmodel.numerics.integration.rosenbrock.step import System, step_code
from eqmodel.numerics.integration.rosenbrock.stepper import Stepper


class Problem:
    """M y' = rates(t, y), in one interval or several."""

    def __init__(self, rates, size, states=None, floors=1e-2, steering=None, observed=None):
        clock, y, constants = ca.SX.sym("clock"), ca.SX.sym("y", size), ca.SX.sym("start and length", 2)

        def column(function):
            return ca.vertcat(*function(constants[0] + clock * constants[1], y.nz))

        floors, ripples = floors * np.ones(size), np.zeros(size, dtype=bool)
        system = System(clock, y, constants, column(rates), column(steering or rates), states or size, floors, ripples)
        self.codes = [step_code(system)]
        if observed:
            self.count = column(observed).numel()
            self.codes.append(observer_code(system, self.codes[0], column(observed), np.arange(self.count)))

    def solve(self, start, times, tolerance, **options):
        work = work_array(*self.codes)
        self.stepper = stepper = Stepper(self.codes[0], work, IntegratorOptions(tolerance, **options))
        if self.codes[1:]:
            stepper.observer = Observer(self.codes[1], work, tolerance, np.zeros(self.count))
        stepper.y[:, 0] = start
        for first, length in zip(times, np.diff(times), strict=False):
            stepper.constants[:, 0] = first, length
            stepper.cross(length)
        return stepper.y[:, 0].copy()

    def in_even_steps(self, start, end, count):
        """So loose a tolerance allows every step, and the first few short ones hardly add to the error."""
        return self.solve(start, np.linspace(0, end, count + 1), 1e30)


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def riccati(t, y):
    """Its solution is y = 1 / (1 + t^2) and sin(t)."""
    return [-2 * t * y[0] ** 2, ca.cos(t) * (y[0] * (1 + t**2)) + ca.sin(t) ** 2 - y[1] ** 2]


@pytest.mark.parametrize("steering", [None, lambda t, y: [y[1] - y[0], 0.5 * y[0]]], ids=["true", "wrong"])
def test_the_order_is_three_with_any_jacobian(steering):
    problem = Problem(riccati, 2, steering=steering)
    ends = [problem.in_even_steps([1, 0], 2, count) for count in (80, 160, 320, 640)]
    assert orders(np.abs(np.array(ends) - [0.2, np.sin(2)]).max(axis=1)) == pytest.approx(3, abs=0.2)


def test_the_order_is_three_with_algebraic_unknowns_in_any_order():
    """The solution is exp(-t), exp(-t / 2) and sin(t). Neither relation holds the unknown of its own number."""
    problem = Problem(lambda t, y: [-(y[1] ** 2), y[2] - ca.sin(t), y[1] ** 2 - y[0]], 3, states=1)
    ends = [problem.in_even_steps([1, 1, 0], 2, count) for count in (40, 80, 160, 320)]
    errors = np.abs(np.array(ends) - [np.exp(-2), np.exp(-1), np.sin(2)]).max(axis=1)
    assert orders(errors) == pytest.approx(3, abs=0.2)


def test_the_coefficients_are_l_stable_and_the_interpolant_ends_with_the_step():
    def growth(z):
        stages = np.linalg.solve((1 / tableau.GAMMA - z) * np.eye(4) - z * tableau.STAGES - tableau.COUPLING, [z] * 4)
        return 1 + tableau.ADVANCE @ stages

    assert max(abs(growth(1j * x)) for x in np.logspace(-3, 6, 200)) <= 1 + 1e-12
    assert abs(growth(-1e9)) < 1e-8
    assert growth(-0.01) == pytest.approx(np.exp(-0.01), abs=1e-9)
    assert tableau.DENSE.sum(axis=0) == pytest.approx(tableau.ADVANCE)


def robertson(t, y):
    slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [-slow, slow - fast, fast]


def van_der_pol(t, y):
    return [y[1], ((1 - y[0] ** 2) * y[1] - y[0]) / 1e-6]


def oregonator(t, y):
    first = 77.27 * (y[1] + y[0] * (1 - 8.375e-6 * y[0] - y[1]))
    return [first, (y[2] - (1 + y[0]) * y[1]) / 77.27, 0.161 * (y[0] - y[2])]


def hires(t, y):
    bound = 280 * y[5] * y[7]
    return [
        -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
        1.71 * y[0] - 8.75 * y[1],
        -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
        8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
        -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
        -bound + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
        bound - 1.81 * y[6],
        -bound + 1.81 * y[6],
    ]


# From Hairer and Wanner (1996, section IV.10): the equations, the start, the end and the size of a small value.
STIFF = {
    "ROBER": (robertson, [1, 0, 0], 1e5, 1e-8),
    "VDPOL": (van_der_pol, [2, 0], 2.0, 1e-2),
    "OREGO": (oregonator, [1, 2, 3], 360.0, 1e-2),
    "HIRES": (hires, [1, 0, 0, 0, 0, 0, 0, 0.0057], 321.8122, 1e-4),
}


@pytest.mark.parametrize("name", STIFF)
def test_standard_stiff_problems_agree_with_lsoda_as_the_tolerance_asks(name):
    rates, start, end, small = STIFF[name]
    expected = solve_ivp(rates, (0, end), start, "LSODA", rtol=1e-11, atol=1e-11 * small).y[:, -1]
    problem = Problem(rates, len(start), floors=small)
    loose, tight = (np.abs(problem.solve(start, [0, end], each) / expected - 1).max() for each in (1e-4, 1e-6))
    assert loose < 1e-2 and tight < loose / 20


def test_robertson_s_problem_with_its_conservation_as_an_algebraic_equation():
    problem = Problem(lambda t, y: [*robertson(t, y)[:2], y[0] + y[1] + y[2] - 1], 3, states=2, floors=1e-6)
    expected = solve_ivp(robertson, (0, 1e5), [1, 0, 0], "LSODA", rtol=1e-11, atol=1e-18).y[:, -1]
    assert problem.solve([1, 0, 0.3], [0, 1e5], 1e-6) == pytest.approx(expected, rel=2e-5)


def test_stiffness_costs_no_steps():
    """Prothero and Robinson's problem has the solution sin(t), however fast it relaxes."""
    steps = []
    for rate in (1e3, 1e6, 1e12):
        problem = Problem(lambda t, y, rate=rate: [-rate * (y[0] - ca.sin(t)) + ca.cos(t)], 1)
        assert problem.solve([0], [0, 8], 1e-5) == pytest.approx(np.sin(8), abs=1e-4)
        steps.append(problem.stepper.statistics.steps)
    assert max(steps) < 1.5 * steps[0]


def test_integrals_conserve_what_the_equations_conserve_at_any_tolerance():
    problem = Problem(robertson, 3, floors=1e-8, observed=lambda t, y: [3e7 * y[1] ** 2])
    end = problem.solve([1, 0, 0], [0, 100], 1e-2)
    assert problem.stepper.observer.integrals() == pytest.approx(end[2], rel=1e-5)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7])
def test_extremes_and_integrals_between_steps(tolerance):
    """The state is the time itself, so its own error allows steps of any length."""

    def observed(t, y):
        return [y[0] * ca.exp(-y[0]), 2 - ca.fabs(y[0] - 1.234), ca.fmin(y[0], 2), 1 + (y[0] > 0.7), ca.sqrt(y[0])]

    problem = Problem(lambda t, y: [1 + 0 * y[0]], 1, observed=observed)
    problem.solve([0], [0, 3], tolerance)
    lowest, highest = problem.stepper.observer.extremes()
    assert highest == pytest.approx([1 / np.e, 2, 2, 2, 3**0.5], rel=2 * tolerance)
    assert lowest == pytest.approx([0, 0.234, 0, 1, 0], abs=1e-12)
    integrals = [1 - 4 * np.exp(-3), 6 - (1.234**2 + 1.766**2) / 2, 4, 5.3, 2 * 3**0.5]
    assert problem.stepper.observer.integrals() == pytest.approx(integrals, rel=10 * tolerance)


def test_an_expression_without_a_value_has_no_extremes_and_rounding_does_not_stall_the_search():
    problem = Problem(lambda t, y: [-y[0]], 1, observed=lambda t, y: [ca.sqrt(y[0] - 0.5), (y[0] + 1) - y[0] - 1, y[0]])
    problem.solve([1], [0, 2], 1e-6)
    lowest, highest = problem.stepper.observer.extremes()
    assert np.isnan([lowest[0], highest[0]]).all()
    assert [*lowest[1:], *highest[1:]] == pytest.approx([0, np.exp(-2), 0, 1], abs=1e-6)
    assert problem.stepper.statistics.steps < 1000


def test_what_cannot_be_solved_is_an_error():
    with pytest.raises(SolveError, match="no step is short enough"):
        Problem(lambda t, y: [y[0] ** 2], 1).solve([1], [0, 2], 1e-4)
    with pytest.raises(SolveError, match="too fast to follow"):
        Problem(lambda t, y: [1e4 * ca.cos(1e4 * t)], 1).solve([0], [0, 1], 1e-4, max_steps=100)
    with pytest.raises(SolveError, match="no solution nearby"):
        Problem(lambda t, y: [y[1], y[1] ** 2 + 1], 2, states=1).solve([1, 0.3], [0, 1], 1e-4)
    with pytest.raises(NativeCodeError, match="do not determine"):
        Problem(lambda t, y: [y[1], y[0] - t], 2, states=1)
