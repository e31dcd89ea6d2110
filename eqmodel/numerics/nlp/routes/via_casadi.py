"""The IPOPT in CasADi's wheel."""

import math
from typing import Any

import casadi as ca

from eqmodel.concurrency import muted_stderr
from eqmodel.deadline import checkpoint, seconds_left
from eqmodel.numerics.collocation.transcription import Transcription
from eqmodel.numerics.nlp import usage
from eqmodel.numerics.nlp.options import IN_PROCESS
from eqmodel.numerics.nlp.problem import Problem, Solution
from eqmodel.numerics.nlp.routes import Ending, failure

# The last is only said of a problem with no freedom, which a feasible point solves.
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")
_ENDINGS = {
    "Infeasible_Problem_Detected": Ending.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Ending.ITERATION_LIMIT,
    "User_Requested_Stop": Ending.STOPPED,
}
# With fewer variables than this, an iteration takes milliseconds, and only the time limit needs watching.
_SMALL = 300
_MULTIPLIERS = ca.nlpsol_out().index("lam_x")


class _Watch(ca.Callback):
    """Called after each iteration. It takes only the multipliers of the bounds, so that little is copied."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size, self.max_multiplier = size, math.inf
        self.log = usage.Log()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity.dense(self.size) if index == _MULTIPLIERS else ca.Sparsity(0, 0)

    def eval(self, given: Any) -> list[int]:
        self.log.forward()
        return [int(seconds_left() <= 0 or float(ca.norm_inf(given[_MULTIPLIERS])) > self.max_multiplier)]


def solve(problem: Problem) -> Solution:
    with usage.ipopt_log() as log:
        return _solve(problem, log)


def _solve(problem: Problem, log: usage.Log) -> Solution:
    checkpoint()
    transcription = Transcription.of(problem)
    numbers = transcription.numbers(problem)
    resumed = transcription.resumed(problem, numbers)
    options = problem.ipopt_options(resumed is not None) | usage.own_options() | log.options
    if (made := transcription.solvers.get(key := tuple(options.items()))) is None:
        watch = _Watch(transcription.size)
        settings = {
            "ipopt": IN_PROCESS | options,
            "grad_f": transcription.gradient,
            "jac_g": transcription.jacobian,
            "hess_lag": transcription.hessian,
            "iteration_callback": watch,
            "iteration_callback_step": 1 if transcription.size > _SMALL else 10,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "print_time": False,
            "show_eval_warnings": False,
        }
        made = ca.nlpsol("solver", "ipopt", transcription.program, settings), watch
        # One that logs holds a file, which goes when this solve ends.
        if not log.options:
            transcription.solvers[key] = made
    solver, watch = made
    watch.max_multiplier, watch.log = problem.max_multiplier, log
    start = {} if resumed is None else {"lam_x0": resumed[0], "lam_g0": resumed[1]}
    with muted_stderr():
        found = solver(
            x0=numbers.guess,
            p=numbers.parameters,
            lbx=numbers.low,
            ubx=numbers.high,
            lbg=numbers.row_low,
            ubg=numbers.row_high,
            **start,
        )
    outcome = solver.stats()
    usage.count(outcome.get("iter_count", 0) if outcome.get("iterations") else 0)
    if (status := outcome["return_status"]) not in _SOLVED:
        raise failure(_ENDINGS.get(status), status.replace("_", " ").lower())
    x, on_bounds, on_rows = (found[name].full().ravel() for name in ("x", "lam_x", "lam_g"))
    return transcription.solution(problem, numbers, x, (on_bounds, on_rows), outcome["iter_count"])
