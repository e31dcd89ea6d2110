"""The search for the least misfit within bounds: Gauss-Newton steps in a trust region, with a secant correction.

Real data leave large residuals, whose curvature Gauss-Newton ignores; it then creeps along valleys, or stops short.
The correction is that of Dennis, Gay and Welsch's NL2SOL, which scipy does not have.
"""

import numpy as np

from eqmodel.errors import SolveError
from eqmodel.estimation.misfit import Misfit, Point

MAX_STEPS = 200
_LEAST_RADIUS = 1e-7


def minimise(misfit: Misfit, z: np.ndarray, free: np.ndarray | None = None, enough: float = 0.0) -> Point:
    """The local least over the `free` coordinates. The search ends when it expects to gain less than `enough`."""
    free = np.ones(len(z), dtype=bool) if free is None else free
    point, radius = misfit.at(z), 0.7
    # The share of the cost that the solvers' own error may amount to, and that which is worth a further step.
    noise, least = 10 * misfit.tolerance, min(1e4 * misfit.tolerance**2, 0.3 * misfit.tolerance)
    correction, corrected = np.zeros((free.sum(), free.sum())), False
    for _ in range(MAX_STEPS):
        if not free.any() or radius < _LEAST_RADIUS:
            return point
        cost, (gradient, plain) = misfit.cost(point), misfit.derivatives(point, free)
        curvature = plain + correction if corrected else plain
        below, above = (misfit.lower - point.z)[free], (misfit.upper - point.z)[free]
        step, is_cut = _step(gradient, curvature, (below, above), radius, misfit.resolution)
        expected = -2 * gradient @ step - step @ curvature @ step
        reaches_bound = ((step != 0) & ((step == below) | (step == above))).any()
        if not reaches_bound and not is_cut and expected < max(enough, least * cost, 1e-6 * misfit.resolution):
            return point
        z = point.z.copy()
        z[free] = np.select([step == below, step == above], [misfit.lower[free], misfit.upper[free]], z[free] + step)
        trial = misfit.tried(z)
        gained = -np.inf if trial is None else cost - misfit.cost(trial)
        if trial is not None:
            plainly = -2 * gradient @ step - step @ plain @ step
            corrected = abs(plainly - step @ correction @ step - gained) < abs(plainly - gained)
        is_noise = expected < noise * cost + 1e-2 * misfit.resolution
        if trial is not None and (gained > 0 or (reaches_bound and is_noise and -gained < noise * cost)):
            bent = misfit.influences(trial) @ (misfit.jacobian(trial) - misfit.jacobian(point))[:, free]
            correction = _updated(correction, step, misfit.derivatives(trial, free)[0] - gradient, bent)
            point = trial
        elif is_noise:
            return point
        length = float(np.linalg.norm(step))
        if gained < 0.25 * expected:
            radius = length / 3
        elif gained > 0.6 * expected:
            radius = min(max(radius, 2 * length), 1e3)
    raise SolveError(
        f"the fit did not settle in {MAX_STEPS} steps; fit fewer names, or narrow their bounds", code="step-limit"
    )


def _step(
    gradient: np.ndarray, curvature: np.ndarray, room: tuple[np.ndarray, np.ndarray], radius: float, floor: float
) -> tuple[np.ndarray, bool]:
    """The least of the quadratic within the bounds, and whether it was damped to stay within the radius."""
    from scipy.optimize import lsq_linear

    strengths, directions = np.linalg.eigh(curvature)
    strengths = strengths.clip(0) + 1e-14 * np.abs(strengths).max() + floor
    damping, is_cut = 0.0, False
    while True:
        roots = np.sqrt(strengths + damping)
        size = roots.max()
        found = lsq_linear(
            roots[:, None] * directions.T / size, -(gradient @ directions) / roots / size, room, "bvls", tol=1e-15
        )
        step = np.select([found.active_mask < 0, found.active_mask > 0], room, found.x)
        if (length := np.linalg.norm(step)) <= radius:
            return step, is_cut
        damping, is_cut = max(damping, strengths.min() / 2) * np.clip(length / radius, 1.3, 10), True


def _updated(correction: np.ndarray, step: np.ndarray, turn: np.ndarray, bent: np.ndarray) -> np.ndarray:
    """`turn` is the gradient's change over the step, and `bent` the part that is due to the Jacobian's change."""
    if not (along := turn @ step) > 0:
        return correction
    correction = correction * min(1, abs(step @ bent) / (abs(step @ correction @ step) + 1e-300))
    missing, turn = bent - correction @ step, turn / along
    return correction + np.outer(missing, turn) + np.outer(turn, missing) - (missing @ step) * np.outer(turn, turn)
