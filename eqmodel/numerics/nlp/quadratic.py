"""Small dense quadratic programs, by the active-set solver DAQP or on a route to IPOPT."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from eqmodel.compiler.evaluator import bound_to
from eqmodel.equations.expressions import symbol, total
from eqmodel.numerics.nlp import routes, usage
from eqmodel.numerics.nlp.options import NlpOptions
from eqmodel.numerics.nlp.problem import Constraint, Problem, Variable


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """Minimise x'Hx / 2 + g'x with low <= x <= high and row_low <= Ax <= row_high. H is positive definite."""

    hessian: np.ndarray
    gradient: np.ndarray
    low: np.ndarray
    high: np.ndarray
    rows: np.ndarray
    row_low: np.ndarray
    row_high: np.ndarray


# The solution, and the multipliers of the bounds and of the rows. A multiplier is positive at an upper bound.
Answer = tuple[np.ndarray, np.ndarray, np.ndarray]


def solve(program: QuadraticProgram, route: str) -> Answer:
    """DAQP is much quicker. IPOPT does the work if a user has asked anything of it, or if DAQP fails."""
    if route == routes.DEFAULT and not usage.is_wanted() and (answer := _by_active_sets(program)):
        return answer
    return _by_ipopt(program, route)


@lru_cache(maxsize=32)
def _daqp(rows: int, size: int) -> Any:
    patterns = {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity.dense(rows, size)}
    return ca.conic("step", "daqp", patterns, {"error_on_fail": False, "daqp": {"primal_tol": 1e-9}})


def _by_active_sets(program: QuadraticProgram) -> Answer | None:
    """Buffers avoid CasADi's conversions, which cost more than the solve."""
    solver = _daqp(*program.rows.shape)
    given = {"h": program.hessian, "g": program.gradient, "a": program.rows, "lbx": program.low, "ubx": program.high}
    given |= {"lba": program.row_low, "uba": program.row_high}
    arrays = {name: np.ravel(array, order="F").astype(float) for name, array in given.items()}
    found = {name: np.zeros(solver.nnz_out(name)) for name in solver.name_out()}
    buffer, run = bound_to(solver, arrays, found)
    run()
    is_solved = buffer.stats()["success"] and np.isfinite(found["x"]).all()
    return (found["x"], found["lam_x"], found["lam_a"]) if is_solved else None


def _by_ipopt(program: QuadraticProgram, route: str) -> Answer:
    names = [f"step:{index}" for index in range(len(program.gradient))]
    x = [symbol(name) for name in names]

    def combined(weights: np.ndarray) -> Any:
        return total(float(weights[index]) * x[index] for index in np.flatnonzero(weights))

    lower = np.tril(program.hessian) - np.diag(program.hessian.diagonal()) / 2
    objective = total(
        each * (float(g) + combined(row)) for each, g, row in zip(x, program.gradient, lower, strict=True)
    )
    bounds = zip(names, program.low.tolist(), program.high.tolist(), strict=True)
    variables = [Variable(name, 0.0, 1.0, low, high) for name, low, high in bounds]
    used = np.flatnonzero(program.rows.any(axis=1))
    rows = [Constraint(combined(program.rows[i]), float(program.row_low[i]), float(program.row_high[i])) for i in used]
    options = NlpOptions(tolerance=1e-10, acceptable_tolerance=1e-7)
    solution = routes.solve(Problem([], variables, (), rows, objective, options=options), route)
    on_rows = np.zeros(len(program.rows))
    on_rows[used] = -solution.duals
    found, on_bounds = (np.array([each[name] for name in names]) for each in (solution.values, solution.bound_duals))
    return found, -on_bounds, on_rows
