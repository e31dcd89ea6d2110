"""What a run asks of a method of integration, whichever library provides it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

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
    slope_tolerance
        The relative error that one step may make in a derivative.
    max_steps
        The most steps from one sample to the next.
    smoothing
        How far the kinks of the equations are rounded. Zero gives the exact equations.
    backend
        The name of a method among `run.BACKENDS`. By default it is the native one if that repays its compiling.
    """

    tolerance: float = 1e-4
    absolute_share: float = 1e-2
    extremes_tolerance: float | None = None
    slope_tolerance: float = 1e-4
    max_steps: int = 50_000
    smoothing: float = 0.0
    backend: str | None = None

    @property
    def extremes_accuracy(self) -> float:
        return self.extremes_tolerance or self.tolerance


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


class Sampler(Protocol):
    def advance(self, y: np.ndarray, edges: np.ndarray, integrands: tuple = ()) -> Stretch:
        """Solve over some intervals, with at least three samples in each."""


class ExtremeValues(Protocol):
    """Those of a run's watched expressions, by their columns."""

    def highest(self, columns: np.ndarray) -> np.ndarray: ...

    def lowest(self, columns: np.ndarray, below: float = np.inf) -> np.ndarray:
        """A value that is surely not under `below` may be a little too high."""


@dataclass(frozen=True, eq=False)
class Plan:
    """What a run is to record. It stops at all `edges`, gives a row for those that are `kept`, and restarts at `jumps`.

    From the day `average_from` on, it averages some expressions and watches the extremes of others. Before that day it
    watches only the lowest values of the first `checked` of those.
    """

    edges: np.ndarray
    kept: np.ndarray
    jumps: np.ndarray
    average_from: float
    averaged: tuple[Any, ...]
    watched: Sequence[Any]
    checked: int


@dataclass(frozen=True, eq=False)
class Course:
    """The unknowns and inputs at each of `times`, in which that of a jump stands twice.

    `extremes` holds those from the start of the means on, and those before it.
    """

    times: np.ndarray
    y: np.ndarray
    u: np.ndarray
    means: np.ndarray
    extremes: tuple[ExtremeValues, ExtremeValues]
    statistics: StepStatistics | None


class Integrator(Protocol):
    """A method of integration for one timeline. It is made from that timeline and the `IntegratorOptions`.

    Between two edges every input follows one formula. No step may pass over a whole interval in which that formula
    differs from its neighbours', so that a short pulse is never missed.
    """

    def run(self, y: np.ndarray, plan: Plan, task: str = "") -> Course:
        """From the unknowns `y` at the first edge. Progress is reported under the name `task`."""

    def states_at(self, y: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The unknowns at times[1:], which include every knot. At a jump they are those just before it."""
