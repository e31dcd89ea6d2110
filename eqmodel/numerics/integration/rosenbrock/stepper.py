"""Chooses the lengths of the Rosenbrock method's steps, so that they meet the tolerance and end with each interval."""

import math
from typing import Any

import numpy as np

from eqmodel.compiler.native.library import MachineCode
from eqmodel.deadline import checkpoint
from eqmodel.errors import SolveError
from eqmodel.numerics.integration.integrator import IntegratorOptions, StepStatistics
from eqmodel.numerics.integration.rosenbrock.observer import Observer
from eqmodel.numerics.integration.rosenbrock.step import CLOCK, ERROR, SLOPE_TOLERANCE, STEP, TOLERANCE

METHOD = "ROS34PW2"
# The usual control (Hairer and Wanner, 1996, section IV.8). A step may stretch to reach the end of its interval.
_SAFETY, _MOST_GROWTH, _MOST_SHRINKING, _STRETCHING = 0.9, 5.0, 0.2, 1.1
# In days, and as a share of the time that the interval has lasted.
_FIRST_STEP, _SHORTEST_STEP, _ROUNDING = 1e-5, 1e-14, 1e-14
_MOST_SETTLING_STEPS, _INSTANT = 30, 1e-20
_STEPS_A_CHECKPOINT = 2048
# In days. On longer steps a settler's ripples err by more than the estimate shows, and their errors count less.
_LONGEST_RIPPLING_STEP = 0.01


class Stepper:
    """Steps the code of `step_code` in a work array. `y` and `constants` are views of that, with a column a lane."""

    def __init__(
        self, code: MachineCode, work: np.ndarray, options: IntegratorOptions, first_step: float = _FIRST_STEP
    ) -> None:
        self._attempt, self._accept = code.routine("attempt"), code.routine("accept")
        # A memory view reads and writes single numbers faster than numpy does.
        self._work: Any = work.data
        self._address, self._max_steps = work.ctypes.data, options.max_steps
        work[TOLERANCE], work[SLOPE_TOLERANCE] = options.tolerance, options.slope_tolerance
        lanes, self._has_algebraic = code.places["lanes"], code.places["has algebraic"]
        self._longest_step = _LONGEST_RIPPLING_STEP if code.places["has ripples"] else math.inf
        self.y, self.constants = (
            work[positions[0] : positions[-1] + lanes].reshape(-1, lanes)
            for positions in (code.places["y"], code.places["constants"])
        )
        self.observer: Observer | None = None
        self._steps = self._attempts = 0
        # In days: the next step, and the first that was accepted after the last jump.
        self._step = self._step_after_jump = first_step
        self._has_jumped = True

    @property
    def statistics(self) -> StepStatistics:
        return StepStatistics(METHOD, self._steps, self._attempts - self._steps, 4 * self._attempts, self._attempts)

    def cross(self, length: float) -> None:
        """Go over the interval that the constants describe. One of no length stands for a jump of the inputs."""
        if self._has_algebraic and (self._has_jumped or not length):
            self._settle()
        if length:
            self._step_over(length)
        else:
            self._step, self._has_jumped = min(self._step, self._step_after_jump), True
            # In the other lanes it may have a slight length.
            if self.constants[-1].any():
                self._force_step(1.0)

    def _step_over(self, length: float) -> None:
        work, address, attempt, observer = self._work, self._address, self._attempt, self.observer
        clock, most_growth, longest = 0.0, _MOST_GROWTH, self._longest_step
        for _ in range(self._max_steps + math.ceil(length / longest)):
            steps_left = math.ceil((1 - clock) * length / (_STRETCHING * min(self._step, longest)))
            work[CLOCK], work[STEP] = clock, (share := (1 - clock) / steps_left)
            attempt(address)
            self._attempts += 1
            if not self._attempts % _STEPS_A_CHECKPOINT:
                checkpoint()
            # The error is a mean square, of order six in the step. It is NaN after a zero pivot.
            error = work[ERROR]
            if observer and error <= 1:
                error = max(error, observer.take_step())
            factor = _SAFETY * (error + 1e-30) ** (-1 / 6) if error < math.inf else 0.0
            if error <= 1:
                self._accept(address)
                self._steps += 1
                # A step that a short interval has cut says nothing against the length that was planned.
                self._step = min(share * length * factor, most_growth * max(share * length, self._step / _MOST_GROWTH))
                if self._has_jumped:
                    self._step_after_jump, self._has_jumped = self._step, False
                if steps_left == 1:
                    return
                clock, most_growth = clock + share, _MOST_GROWTH
            else:
                self._step, most_growth = share * length * max(factor, _MOST_SHRINKING), 1.0
                if self._step < _SHORTEST_STEP + _ROUNDING * clock * length:
                    raise SolveError("no step is short enough to meet the tolerance", code="step-too-small")
        raise SolveError("the plant changes too fast to follow", code="too-many-steps")

    def _settle(self) -> None:
        """Steps of next to no length are Newton's method on the algebraic unknowns."""
        if not any(self._force_step(_INSTANT) <= 1 for _ in range(_MOST_SETTLING_STEPS)):
            raise SolveError("the algebraic equations have no solution nearby", code="integration-failed")

    def _force_step(self, share: float) -> float:
        self._work[CLOCK], self._work[STEP] = 0.0, share
        self._attempt(self._address)
        self._accept(self._address)
        return self._work[ERROR]
