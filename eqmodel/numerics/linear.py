"""Linear algebra on a model's Jacobian: linear solves, Newton's method and eigenvalues."""

from contextlib import suppress
from typing import Any

import casadi as ca
import numpy as np

from eqmodel.compiler.compiled import CompiledModel
from eqmodel.compiler.evaluator import Evaluator
from eqmodel.concurrency import muted_stderr
from eqmodel.numerics.attempts import is_on

# A disturbance that grows more slowly than this, per day, counts as not growing.
STABLE_RATE = 1e-6
# A little smoothing picks the mean of the two slopes where a state sits exactly on a kink.
KINK_SMOOTHING = 1e-4
_NEWTON_SMOOTHING = 1e-9
# Newton steps are implicit Euler steps of this many days, which leaves alone a state that nothing moves.
_NEWTON_DAYS = 1e9
# Up to these sizes, dense methods are the faster: for one right-hand side, for several, and for eigenvalues.
_DENSE_STEP, _DENSE_SOLVE, _DENSE_EIGENVALUES = 60, 250, 1200
# Newton's method ends after a step of this relative size. The error that is left is about its square.
LAST_STEP = 1e-9
# These prove decay at rates from about 1e-3 to 1e6 a day, in a third of the time that eigenvalues take.
_CAYLEY_DAYS, _SQUARINGS = 0.03, 20
_QUICK_EIGENVALUES = 20


class Pattern:
    """The rows and columns of the entries of a square matrix. Entries in the same place add up."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        self.rows, self.columns, self.size = rows, columns, size

    def dense(self, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows * self.size + self.columns, entries, self.size**2).reshape(self.size, self.size)

    def sparse(self, entries: np.ndarray) -> Any:
        from scipy.sparse import csc_array

        return csc_array((entries, (self.rows, self.columns)), shape=(self.size, self.size))

    def solve(self, entries: np.ndarray, right: np.ndarray) -> np.ndarray | None:
        """By dense or sparse LU factors, whichever suits the size. None if the matrix is singular."""
        try:
            if self.size <= _DENSE_SOLVE:
                return np.linalg.solve(self.dense(entries), right)
            from scipy.sparse.linalg import splu

            return splu(self.sparse(entries)).solve(right)
        except (np.linalg.LinAlgError, RuntimeError):
            return None


def solve_jacobian(
    model: CompiledModel, nonzeros: np.ndarray, right: np.ndarray, days: float, first: int = 0
) -> np.ndarray | None:
    """The x with (J - I / days) x = right, where I covers the states. The unknowns before `first` are left out."""
    if right.ndim == 1 and len(right) > _DENSE_STEP:
        return model.cached(("sparse solve", first), lambda: _SparseSolve(model, first))(nonzeros, right, days)
    pattern, kept, states = model.cached(("pattern", first), lambda: _shifted_pattern(model, first))
    return pattern.solve(np.concatenate([nonzeros[kept], np.full(states, -1 / days)]), right)


def _shifted_pattern(model: CompiledModel, first: int) -> tuple[Pattern, np.ndarray, int]:
    """That of J and then I; which nonzeros of J it keeps; and the number of its states."""
    rows, columns = model.jacobian.pattern
    kept, states = (rows >= first) & (columns >= first), np.arange(first, model.state_count)
    size = len(model.typical) - first
    return Pattern(np.r_[rows[kept], states] - first, np.r_[columns[kept], states] - first, size), kept, len(states)


class _SparseSolve:
    """`solve_jacobian` by the CSparse in CasADi, in an order that keeps the LU factors sparse."""

    def __init__(self, model: CompiledModel, first: int) -> None:
        whole = model.jacobian.function.sparsity_out(0)
        nonzeros, right = ca.MX.sym("nonzeros", whole.nnz()), ca.MX.sym("right", whole.size1() - first)
        days = ca.MX.sym("days")
        matrix = (ca.sparsity_cast(nonzeros, whole) - ca.diag(ca.DM(1.0 * model.is_state)) / days)[first:, first:]
        order = (matrix.sparsity() + matrix.sparsity().T).amd()
        solution = ca.solve(matrix[order, order], right[order], "csparse")[np.argsort(order).tolist()]
        self._solution = Evaluator([nonzeros, right, days], solution)

    def __call__(self, nonzeros: np.ndarray, right: np.ndarray, days: float) -> np.ndarray | None:
        try:
            # CasADi prints the whole input of a call that fails.
            with muted_stderr():
                return self._solution(nonzeros, right, days)
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            return None


def newton(
    model: CompiledModel,
    y: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
    first: int = 0,
    limit: int = 25,
    last_step: float = LAST_STEP,
) -> np.ndarray | None:
    """A root of the exact residuals near `y` by damped Newton steps, or None. The unknowns before `first` are held."""
    y = y.copy()
    with np.errstate(all="ignore"):
        residual = model.residuals(y, u, p)[first:]
        for _ in range(limit):
            step = solve_jacobian(model, model.jacobian(y, u, p, _NEWTON_SMOOTHING), -residual, _NEWTON_DAYS, first)
            if step is None or not np.isfinite(step).all():
                return None
            size = np.abs(step / (np.abs(y) + model.typical)[first:]).max(initial=0)
            # No step may more than triple a value, and one that leaves the equations' domain is shortened.
            longest = min(1, 2 / max(size, 1e-300)) if is_on("step limit") else 1
            for cuts in range(6 if is_on("backtracking") else 1):
                trial = y.copy()
                trial[first:] += longest * 0.25**cuts * step
                if np.isfinite(residual := model.residuals(trial, u, p)[first:]).all():
                    break
            y = trial
            if size < last_step:
                return y
    return None


def solve_algebraic(model: CompiledModel, y: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
    """`y` with the algebraic unknowns that belong to its states, as far as Newton's method finds them."""
    found = newton(model, y, u, p, model.state_count, limit=60) if model.state_count < len(y) else None
    return y if found is None else found


def state_matrix(model: CompiledModel, y: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
    """d(derivatives)/d(states), with the algebraic unknowns following."""
    full = Pattern(*model.jacobian.pattern, len(y)).dense(model.jacobian(y, u, p, KINK_SMOOTHING))
    if (count := model.state_count) == len(y):
        return full
    return full[:count, :count] - full[:count, count:] @ np.linalg.solve(full[count:, count:], full[count:, :count])


def spectrum(model: CompiledModel, y: np.ndarray, u: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The eigenvalues, per day, of the equations linearised at `y`. Singular equations give infinity.

    Of more than about a thousand states that feed back on each other, only the slow modes are found.
    """
    try:
        return np.concatenate([np.empty(0), *map(_eigenvalues, _linearised_blocks(model, y, u, p))])
    except np.linalg.LinAlgError:
        return np.array([np.inf])


def is_stable(model: CompiledModel, y: np.ndarray, u: np.ndarray, p: np.ndarray) -> bool:
    """Whether no disturbance of a steady state grows."""
    try:
        for block in _linearised_blocks(model, y, u, p):
            is_quick = _QUICK_EIGENVALUES < block.shape[0] <= _DENSE_SOLVE and is_on("Cayley test")
            if not (is_quick and surely_decays(block)) and not _eigenvalues(block).real.max() <= STABLE_RATE:
                return False
    except np.linalg.LinAlgError:
        return False
    return True


def surely_decays(matrix: np.ndarray) -> bool:
    """A quick proof that every eigenvalue has a negative real part. False proves nothing.

    The Cayley transform moves those eigenvalues inside the unit circle, and no eigenvalue exceeds a matrix's norm.
    """
    identity = np.eye(len(matrix))
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        power = np.linalg.solve(identity - _CAYLEY_DAYS * matrix, identity + _CAYLEY_DAYS * matrix)
        for _ in range(_SQUARINGS):
            power = power @ power
            if np.linalg.norm(power) < 0.5:
                return True
    return False


def _linearised_blocks(model: CompiledModel, y: np.ndarray, u: np.ndarray, p: np.ndarray) -> list[Any]:
    """The state matrix of each group of states that feed back on each other. Their eigenvalues are the whole's."""
    if model.state_count == 0:
        return []
    groups = model.cached("blocks", lambda: _feedback_groups(model))
    if model.state_count == len(y) > _DENSE_EIGENVALUES:
        sparse = Pattern(*model.jacobian.pattern, len(y)).sparse(model.jacobian(y, u, p, KINK_SMOOTHING))
        blocks = [sparse[group][:, group] for group in groups]
        return [block if block.shape[0] > _DENSE_EIGENVALUES else block.toarray() for block in blocks]
    linearised = state_matrix(model, y, u, p)
    return [linearised[group[:, None], group] for group in groups]


def _feedback_groups(model: CompiledModel) -> list[np.ndarray]:
    pattern = model.jacobian.function.sparsity_out(0) + ca.Sparsity.diag(len(model.typical))
    _, order, offsets = pattern.scc()
    groups = (group[group < model.state_count] for group in np.split(np.array(order, dtype=int), offsets[1:-1]))
    return [group for group in groups if len(group)]


def _eigenvalues(block: Any) -> np.ndarray:
    """Of a dense or sparse matrix."""
    if (size := block.shape[0]) == 1:
        return block[0]
    if size <= _DENSE_EIGENVALUES:
        return np.linalg.eigvals(block)
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import eigs

    # Only the modes nearest to a growth rate of 1/d; integrating has already shown that the fast ones decay.
    return eigs(csc_array(block), k=12, sigma=1.0, v0=np.ones(size), tol=1e-9, return_eigenvectors=False)
