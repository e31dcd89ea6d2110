"""Natural-parameter continuation: a predictor, a corrector and an adaptive step.

A problem that is solved at one value of a parameter is followed to another, each solution being the start for the next
(Allgower and Georg, Numerical Continuation Methods, 1990). It knows nothing of what is solved.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.numerics.attempts import attempt

_T = TypeVar("_T")


@dataclass(frozen=True)
class ContinuationOptions:
    """Steps are in the units of the parameter, and positive whichever way it goes.

    Attributes
    ----------
    first_step, max_step
        The length of the first step, and of the longest.
    min_step
        The continuation fails where a step would have to be shorter than this.
    growth, reduction
        The factors on the step after a success, and after a failure.
    """

    first_step: float
    min_step: float
    max_step: float = math.inf
    growth: float = 2.0
    reduction: float = 0.5


@dataclass(frozen=True)
class PathPoint(Generic[_T]):
    parameter: float
    solution: _T


def previous(path: Sequence[PathPoint[_T]], parameter: float) -> _T:
    """The predictor of order zero."""
    return path[-1].solution


def secant(path: Sequence[PathPoint[np.ndarray]], parameter: float) -> np.ndarray:
    """The predictor on the line through the last two solutions."""
    if len(path) < 2:
        return path[-1].solution
    before, last = path[-2:]
    share = (parameter - last.parameter) / (last.parameter - before.parameter)
    return last.solution + share * (last.solution - before.solution)


def follow(
    start: PathPoint[_T],
    end: float,
    correct: Callable[[float, _T], _T],
    options: ContinuationOptions,
    predict: Callable[[Sequence[PathPoint[_T]], float], _T] = previous,
) -> list[PathPoint[_T]]:
    """The path from `start` to the parameter `end`, both included.

    `correct(parameter, guess)` returns the solution there, or raises SolveError. Its last error is raised where the
    shortest step fails, as it does at a fold.
    """
    path, step = [start], options.first_step
    while (reached := path[-1].parameter) != end:
        checkpoint()
        remaining = abs(end - reached)
        step = min(step, options.max_step, remaining)
        parameter = end if step > remaining * (1 - 1e-9) else reached + math.copysign(step, end - reached)
        with attempt("continuation step", parameter=parameter) as entry:
            path.append(PathPoint(parameter, correct(parameter, predict(path, parameter))))
        if entry.error is None:
            step *= options.growth
            continue
        step *= options.reduction
        if step < options.min_step:
            raise entry.error
    return path
