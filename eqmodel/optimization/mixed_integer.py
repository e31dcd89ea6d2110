"""Whole values for some variables of a steady goal, by branch and bound in the Bonmin of CasADi's wheel.

It bounds by local solves, so on these equations its answer is a good start and no proof.
"""

import io
import math
from collections.abc import Collection
from contextlib import redirect_stdout, suppress
from dataclasses import replace

import casadi as ca

from eqmodel.concurrency import muted_stderr
from eqmodel.deadline import seconds_left
from eqmodel.numerics.attempts import logged
from eqmodel.numerics.collocation.transcription import Transcription
from eqmodel.optimization.formulation import Formulation
from eqmodel.optimization.goal import Goal, Optimum
from eqmodel.optimization.local import first_case
from eqmodel.optimization.verification import DEFAULT

_MOST_SECONDS = 60.0
_QUIET = {"bb_log_level": 0, "nlp_log_level": 0, "print_level": 0, "sb": "yes", "option_file_name": ""}


def whole_point(goal: Goal, relaxed: Optimum, whole: Collection[str]) -> dict[str, float] | None:
    """From the optimum at which those variables may take any value."""
    goal = goal.starting_at(relaxed.point)
    goal = replace(goal, variables=[replace(v, scale=1.0) if v.name in whole else v for v in goal.variables])
    cases = [first_case(each, goal, run.y[0]) for each, run in zip(goal.scenarios, relaxed.runs, strict=True)]
    problem = Formulation(goal, cases, DEFAULT.steady_smoothing).problem([0.0] * len(goal.limits))
    transcription = Transcription.of(problem)
    numbers, names = transcription.numbers(problem), transcription.names
    limit = min(_MOST_SECONDS, seconds_left() / 2)
    options = {
        "discrete": [place < len(names) and names[place] in whole for place in range(transcription.size)],
        "bonmin": _QUIET | {"algorithm": "B-BB", "time_limit": limit, "max_iter": 200, "nlp_scaling_method": "none"},
        "grad_f": transcription.gradient,
        "jac_g": transcription.jacobian,
        "hess_lag": transcription.hessian,
    }
    options |= {"calc_lam_p": False, "no_nlp_grad": True, "print_time": False, "show_eval_warnings": False}
    bounds = {"lbx": numbers.low, "ubx": numbers.high, "lbg": numbers.row_low, "ubg": numbers.row_high}
    with logged("Bonmin") as entry:
        found = None
        with suppress(RuntimeError), muted_stderr(), redirect_stdout(io.StringIO()):
            solver = ca.nlpsol("solver", "bonmin", transcription.program, options)
            found = solver(x0=numbers.guess, p=numbers.parameters, **bounds)
        if found is None or not abs(float(found["f"])) < 1e30:
            entry.reject("no-combination", "it found no whole values that meet the limits")
            return None
    point = dict(zip(names, (found["x"].full().ravel() * numbers.scale).tolist(), strict=False))
    return {name: float(round(point[name])) for name in whole if math.isfinite(point[name])} or None
