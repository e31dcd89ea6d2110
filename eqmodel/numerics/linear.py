"""Linear algebra on a model's Jacobian: Newton's method and growth rates."""

from contextlib import suppress
from typing import Any

import casadi as ca
import numpy as np

from eqmodel.compiler.model import Model

# A little smoothing picks the mean of the two slopes where a state sits exactly on a corner.
CORNER_SMOOTHING = 1e-4
_NEWTON_SMOOTHING = 1e-9
# Newton steps are implicit Euler steps of this many days, which leaves alone a state that nothing moves.
_NEWTON_DAYS = 1e9
_DENSE_SOLVE, _DENSE_EIGENVALUES = 300, 1200
_CONVERGED = 1e-9
# These prove decay at rates from about 1e-3 to 1e6 a day, in a third of the time that eigenvalues take.
_CAYLEY_DAYS, _SQUARINGS = 0.03, 20
_QUICK_EIGENVALUES = 20


def matrix(model: Model, nonzeros: np.ndarray, sparse: bool = False) -> Any:
    """The Jacobian from what `model.jacobian` returns."""
    size, (rows, columns) = len(model.typical), model.jacobian.pattern
    if sparse:
        from scipy.sparse import csc_array

        return csc_array((nonzeros, (rows, columns)), shape=(size, size))
    dense = np.zeros((size, size))
    dense[rows, columns] = nonzeros
    return dense


def newton(
    model: Model, y: np.ndarray, u: np.ndarray, p: np.ndarray, first: int = 0, limit: int = 25
) -> np.ndarray | None:
    """A root of the exact residuals near `y`, or None. The unknowns before `first` are held."""
    y, sparse = y.copy(), len(y) - first > _DENSE_SOLVE
    with np.errstate(all="ignore"):
        residual = model.residuals(y, u, p)[first:]
        for _ in range(limit):
            jacobian = matrix(model, model.jacobian(y, u, p, _NEWTON_SMOOTHING), sparse)[first:, first:]
            step = solve_shifted(jacobian, model.is_state[first:] / _NEWTON_DAYS, -residual)
            size = np.abs(step / (np.abs(y) + model.typical)[first:]).max(initial=0)
            if not np.isfinite(size):
                return None
            # No step may more than triple a value, and one that leaves the equations' domain is shortened.
            for share in min(1, 2 / max(size, 1e-300)) * 0.25 ** np.arange(6):
                trial = y + np.r_[np.zeros(first), share * step]
                if np.isfinite(residual := model.residuals(trial, u, p)[first:]).all():
                    break
            y = trial
            if size < _CONVERGED:
                return y
    return None


def solve_algebraic(model: Model, y: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
    """`y` with the algebraic unknowns that belong to its states, as far as Newton's method finds them."""
    found = newton(model, y, u, p, model.state_count, limit=60) if model.state_count < len(y) else None
    return y if found is None else found


def state_matrix(model: Model, y: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
    """d(derivatives)/d(states), with the algebraic unknowns following."""
    full, count = matrix(model, model.jacobian(y, u, p, CORNER_SMOOTHING)), model.state_count
    if count == len(y):
        return full
    return full[:count, :count] - full[:count, count:] @ np.linalg.solve(full[count:, count:], full[count:, :count])


def growth_rate(model: Model, y: np.ndarray, u: np.ndarray, p: np.ndarray) -> float:
    """The rate per day of the fastest growing disturbance of a steady state. It is negative if that is stable."""
    if model.state_count == 0:
        return -np.inf
    try:
        if model.state_count == len(y) > _DENSE_EIGENVALUES:
            sparse = matrix(model, model.jacobian(y, u, p, CORNER_SMOOTHING), sparse=True)
            return max(_largest_real_part(sparse[block][:, block]) for block in _blocks(model))
        linearised = state_matrix(model, y, u, p)
        return max(_largest_real_part(linearised[block[:, None], block]) for block in _blocks(model))
    except np.linalg.LinAlgError:
        return np.inf


def surely_decays(matrix: np.ndarray) -> bool:
    """A quick proof that every eigenvalue has a negative real part. False proves nothing.

    The Cayley transform moves those eigenvalues inside the unit circle, and no eigenvalue exceeds a matrix's norm.
    """
    identity = np.eye(len(matrix))
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        power = np.linalg.solve(identity - _CAYLEY_DAYS * matrix, identity + _CAYLEY_DAYS * matrix)
        for _ in range(_SQUARINGS):
            if np.linalg.norm(power := power @ power) < 0.5:
                return True
    return False


def is_stable(model: Model, y: np.ndarray, u: np.ndarray, p: np.ndarray, allowed_rate: float) -> bool:
    """Whether no disturbance of a steady state grows faster than allowed."""
    if 0 < model.state_count == len(y) <= _DENSE_SOLVE:
        linearised = state_matrix(model, y, u, p)
        blocks = (linearised[block[:, None], block] for block in _blocks(model))
        with suppress(np.linalg.LinAlgError):
            return all(
                (len(block) > _QUICK_EIGENVALUES and surely_decays(block)) or _largest_real_part(block) <= allowed_rate
                for block in blocks
            )
    return growth_rate(model, y, u, p) <= allowed_rate


def _blocks(model: Model) -> list[np.ndarray]:
    """Groups of states that feed back on each other. Their eigenvalues are those of the whole."""

    def find() -> list[np.ndarray]:
        pattern = model.jacobian.function.sparsity_out(0) + ca.Sparsity.diag(len(model.typical))
        _, order, offsets = pattern.scc()
        groups = np.split(np.array(order, dtype=int), offsets[1:-1])
        return [states for group in groups if len(states := group[group < model.state_count])]

    return model.cached("blocks", find)


def _largest_real_part(block: Any) -> float:
    """Of the eigenvalues of a dense or sparse matrix."""
    if (size := block.shape[0]) == 1:
        return float(block[0, 0])
    if size <= _DENSE_EIGENVALUES:
        return float(np.linalg.eigvals(block if isinstance(block, np.ndarray) else block.toarray()).real.max())
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import eigs

    # Only the modes nearest to a growth rate of 1/d; marching has already shown that the fast ones decay.
    return float(
        eigs(csc_array(block), k=12, sigma=1.0, v0=np.ones(size), tol=1e-9, return_eigenvectors=False).real.max()
    )


def solve_shifted(jacobian: Any, shift: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solves with `shift` taken off the diagonal of a dense or sparse matrix. A singular one gives NaN."""
    try:
        if isinstance(jacobian, np.ndarray):
            return np.linalg.solve(jacobian - np.diag(shift), right)
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        return splu((jacobian - diags_array(shift)).tocsc()).solve(right)
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full(right.shape, np.nan)
