"""Linear models against closed forms, finite differences and the nonlinear plant."""

import first_order as exact
import numpy as np
import pytest
from scipy.linalg import expm

import eqmodel as eq
from eqmodel.plants.plant import Setup


def gains(linear):
    return linear.D - linear.C @ np.linalg.solve(linear.A, linear.B)


@pytest.mark.parametrize("loop", [False, True])
def test_a_first_order_tank(loop):
    linear = eq.linearize(exact.tank(loop=loop), inputs=["k", "Q", "influent.N"], outputs=["effluent.N", "k * tank.N"])
    assert linear.states == ["tank.N", "tank.P"]
    assert linear.eigenvalues == pytest.approx([-1, -3])
    wanted = {
        "A": [[-3, 0], [2, -1]],
        "B": [[-10, 20, 1], [10, -20, 0]],
        "C": [[1, 0], [2, 0]],
        "D": [[0] * 3, [10, 0, 0]],
    }
    for name, matrix in (wanted | {"x0": [10, 20], "u0": [2, 1, 30], "y0": [10, 20]}).items():
        assert getattr(linear, name) == pytest.approx(np.array(matrix), abs=1e-9)
    assert linear.warnings == []


def test_a_signal_and_the_settings_that_shape_it():
    linear = eq.linearize(exact.PULSED, inputs=["fed", "on"], outputs="tank.N")
    assert gains(linear)[0] == pytest.approx([10, 10 * 0.5 / 0.75**2])
    assert [warning.code for warning in linear.warnings] == ["held-at-mean"]


def test_a_small_step_of_the_nonlinear_plant():
    linear, step = eq.linearize("mle", inputs="a", outputs="effluent.NOx"), 1e-3
    run = eq.simulate("mle", days=0.1, start=eq.steady("mle"), settings={"a": linear.u0[0] + step}, tolerance=1e-8)
    moved = np.linalg.solve(linear.A, (expm(0.1 * linear.A) - np.eye(len(linear.A))) @ linear.B)
    assert run.series["effluent.NOx"][-1] - linear.y0[0] == pytest.approx(step * (linear.C @ moved)[0, 0], rel=2e-3)


@pytest.mark.slow
def test_bsm1_with_its_controllers_agrees_with_finite_differences():
    inputs, outputs = ["oxygen_loop.setpoint", "Qw", "KLa5"], ["effluent.NH4", "tank5.S_O"]
    linear, timeline = eq.linearize("bsm1-pi", inputs=inputs, outputs=outputs), Setup.of("bsm1-pi").timeline()
    steps = np.diag(1e-6 * (np.abs(linear.x0) + 1e-2))
    above, below = (timeline.model.residuals(linear.x0 + sign * steps, timeline.means, timeline.p) for sign in (1, -1))
    matrix = (above - below).T / (2 * steps.diagonal())
    assert pytest.approx(matrix, rel=1e-3, abs=1e-3) == linear.A
    assert linear.eigenvalues[:5].real == pytest.approx(np.sort(np.linalg.eigvals(matrix).real)[::-1][:5], rel=1e-4)
    assert [warning.code for warning in linear.warnings] == ["on-a-corner"]
    for column, name in enumerate(inputs[:2]):
        high, low = (eq.steady("bsm1-pi", settings={name: linear.u0[column] * (1 + s)}) for s in (1e-4, -1e-4))
        slopes = [(high[output] - low[output]) / (2e-4 * linear.u0[column]) for output in outputs]
        assert gains(linear)[:, column] == pytest.approx(slopes, rel=1e-4, abs=1e-8)
    # Integral action removes a disturbance of the air.
    assert gains(linear)[:, 2] == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": "fead"}, "Did you mean 'feed'"),
        ({"inputs": ["k", "k"]}, "given twice"),
        ({"inputs": "tank.N"}, "can only be an output"),
        ({"inputs": "tank.volume"}, "sets the volume"),
        ({"outputs": "peak(tank.N)"}, "no value at a moment"),
        ({"outputs": "TN_removal"}, "no value at a moment"),
    ],
)
def test_what_has_no_linear_model_is_refused(arguments, message):
    with pytest.raises(eq.InputError, match=message):
        eq.linearize(exact.STEADY, **arguments)
