"""The default route's functions and derivatives, handed to cyipopt."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import cyipopt
import numpy as np

from eqmodel.compiler.evaluator import Evaluator
from eqmodel.deadline import checkpoint, seconds_left
from eqmodel.interrupts import uninterrupted
from eqmodel.numerics.collocation.transcription import Transcription
from eqmodel.numerics.nlp import usage
from eqmodel.numerics.nlp.options import IN_PROCESS
from eqmodel.numerics.nlp.problem import Problem, Solution
from eqmodel.numerics.nlp.routes import Ending, failure

# Optimal, acceptable, and feasible where there is no freedom.
_SOLVED = (0, 1, 6)
_ENDINGS = {2: Ending.INFEASIBLE, -1: Ending.ITERATION_LIMIT, 5: Ending.STOPPED}


def _output(function: Any, index: int) -> Evaluator:
    arguments = function.mx_in()
    return Evaluator(arguments, ca.MX(function.call(arguments)[index]))


class _Callbacks:
    def __init__(
        self, transcription: Transcription, parameters: np.ndarray, max_multiplier: float, log: usage.Log
    ) -> None:
        self.log = log
        self.parameters, self.max_multiplier, self.iterations = parameters, max_multiplier, 0
        self.let_signals_through: Callable[[], None] = lambda: None
        self._objective, self._gradient = _output(transcription.gradient, 0), _output(transcription.gradient, 1)
        self._rows, self._jacobian = _output(transcription.program, 1), _output(transcription.jacobian, 1)
        self._hessian = _output(transcription.hessian, 0)

    def objective(self, x: np.ndarray) -> float:
        return float(self._objective(x, self.parameters).sum())

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = np.zeros(len(x))
        gradient[self._gradient.pattern[0]] = self._gradient(x, self.parameters)
        return gradient

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._rows(x, self.parameters)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._jacobian(x, self.parameters)

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._jacobian.pattern

    def hessian(self, x: np.ndarray, on_rows: np.ndarray, on_objective: float) -> np.ndarray:
        return self._hessian(x, self.parameters, on_objective, on_rows)

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self._hessian.pattern
        return columns, rows  # cyipopt takes the lower triangle

    def intermediate(
        self, _mode: int, iteration: int, _objective: float, _primal: float, dual: float, *_: float
    ) -> bool:
        self.iterations = iteration
        self.log.forward()
        self.let_signals_through()
        # The dual infeasibility grows with the multipliers, and every version of cyipopt gives it.
        return seconds_left() > 0 and dual <= self.max_multiplier


def solve(problem: Problem) -> Solution:
    with usage.ipopt_log() as log:
        return _solve(problem, log)


def _solve(problem: Problem, log: usage.Log) -> Solution:
    checkpoint()
    transcription = Transcription.of(problem)
    numbers = transcription.numbers(problem)
    callbacks = _Callbacks(transcription, numbers.parameters, problem.max_multiplier, log)
    program = cyipopt.Problem(
        transcription.size,
        transcription.row_count,
        callbacks,
        numbers.low,
        numbers.high,
        numbers.row_low,
        numbers.row_high,
    )
    resumed = transcription.resumed(problem, numbers)
    options = IN_PROCESS | problem.ipopt_options(resumed is not None) | usage.own_options() | log.options
    for key, value in options.items():
        program.add_option(key, value)
    start = (
        {}
        if resumed is None
        else {"lagrange": resumed[1].tolist(), "zl": (-resumed[0]).clip(0).tolist(), "zu": resumed[0].clip(0).tolist()}
    )
    # If another callback raises, cyipopt lets IPOPT go on with unfilled arrays, which can crash the process.
    with uninterrupted() as callbacks.let_signals_through:
        try:
            x, outcome = program.solve(numbers.guess, **start)
        finally:
            # Freeing it calls MUMPS, so it cannot be left to a garbage collection in some other thread.
            program.close()
    usage.count(callbacks.iterations)
    if outcome["status"] not in _SOLVED:
        raise failure(_ENDINGS.get(outcome["status"]), outcome["status_msg"].decode().lower())
    multipliers = (outcome["mult_x_U"] - outcome["mult_x_L"], outcome["mult_g"])
    return transcription.solution(problem, numbers, x, multipliers, callbacks.iterations)
