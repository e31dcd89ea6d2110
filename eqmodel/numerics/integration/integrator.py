"""What a run asks of a method of integration, whichever library provides it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from eqmodel.errors import SolveError


@dataclass(frozen=True)
class IntegratorOptions:
    """How closely a run follows the equations.

    Attributes
    ----------
    tolerance
        The relative error that one step may make.
    absolute_share
        An unknown's absolute tolerance is `tolerance` times this share of its typical size.
    extremes_tolerance
        The relative error of a peak or a lowest value. By default it is `tolerance`.
    max_steps
        The most steps from one sample to the next.
    smoothing
        How far the kinks of the equations are rounded. Zero gives the exact equations.
    backend
        The name of the method, among `run.BACKENDS`.
    """

    tolerance: float = 1e-4
    absolute_share: float = 1e-2
    extremes_tolerance: float | None = None
    max_steps: int = 50_000
    smoothing: float = 0.0
    backend: str = "sundials"


@dataclass
class StepStatistics:
    """The work of one run, including that of the search for its extremes."""

    method: str = ""
    steps: int = 0
    rejected_steps: int = 0
    evaluations: int = 0
    factorizations: int = 0


@dataclass(frozen=True, eq=False)
class Stretch:
    """The solution over some intervals that follow one another without a jump.

    `samples` holds the unknowns by interval and by sample. An interval's samples are evenly spaced, and the last is
    at its end. `integrals` holds those of the averaged expressions over all the intervals.
    """

    samples: np.ndarray
    integrals: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def end(self) -> np.ndarray:
        return self.samples[-1, -1]


class IntegrationError(SolveError):
    """The integrator could not go on from the unknowns `y` at the day `start` to the day `end`."""

    def __init__(self, message: str, code: str, start: float, end: float, y: np.ndarray) -> None:
        super().__init__(message, code=code)
        self.start, self.end, self.y = start, end, y


class Integrator(Protocol):
    """A method of integration for one timeline. It is made from that timeline and the `IntegratorOptions`.

    Between two edges every input follows one formula. No step may pass over a whole interval in which that formula
    differs from its neighbours', so that a short pulse is never missed.
    """

    statistics: StepStatistics

    def stretches(self, edges: np.ndarray, jumps: np.ndarray) -> Iterator[tuple[int, int]]:
        """Plan a run: the first and last edge of each call to `advance`. One begins at each edge marked in `jumps`."""

    def advance(self, y: np.ndarray, edges: np.ndarray, integrands: tuple = ()) -> Stretch:
        """Solve over a planned stretch, or over any one interval, with at least three samples in each interval."""

    def states_at(self, y: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The unknowns at times[1:], which include every knot and have no jump between them."""
