"""Sequential quadratic programming, for a few variables whose functions each need a run of the plant.

It is the method of Han and Powell: a damped BFGS matrix, and a line search on an l1 merit function. Limits are elastic,
so every step exists, and a search that cannot meet them ends where it breaks them least. A peak is the highest of many
nodes, and each step sees them all, so that it does not zigzag between two summits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eqmodel.deadline import TimeLimitError, checkpoint
from eqmodel.errors import SolveError
from eqmodel.numerics.attempts import logged, unlisted
from eqmodel.numerics.nlp import quadratic

# The most that one step may move a variable, in its own scale.
_REACH = 0.5
_SUFFICIENT_DECREASE, _MOST_HALVINGS = 0.05, 7
# It makes the step's program strictly convex in the peaks, and vanishes with the step.
_PEAK_CURVATURE = 1e-2
# The share of the curvature seen so far that still counts after a rescaling.
_MEMORY = 0.95
_RESTARTS = 6


@dataclass(frozen=True, eq=False)
class Derivatives:
    """`direct` is by function and variable, with the peaks held. `curves` is by node, peak and variable."""

    direct: np.ndarray
    to_peaks: np.ndarray
    curves: np.ndarray

    def of_functions(self, point: "Point") -> np.ndarray:
        summits = point.curves.argmax(axis=0)
        return self.direct + self.to_peaks @ self.curves[summits, np.arange(len(summits))]


@dataclass(frozen=True, eq=False)
class Point:
    """`values` holds the objective, and then what each limit is broken by. All are scaled to about one.

    They depend on the highest value in each column of `curves`.
    """

    x: np.ndarray
    values: np.ndarray
    curves: np.ndarray
    differentiate: Callable[[], Derivatives]

    @cached_property
    def derivatives(self) -> Derivatives:
        return self.differentiate()


@dataclass(frozen=True, eq=False)
class Step:
    """`expected` holds the values after it, by the linearisation. The rest are the multipliers of its program."""

    change: np.ndarray
    expected: np.ndarray
    on_limits: np.ndarray
    on_bounds: np.ndarray
    on_nodes: np.ndarray


class Sqp:
    """Keeps its matrix and its weights from one search to the next, which warms the start of a similar problem.

    `curvature` is the diagonal of the first matrix. Breaking a limit by one costs `penalty`.
    """

    def __init__(
        self, low: np.ndarray, high: np.ndarray, is_equality: np.ndarray, curvature: np.ndarray, route: str
    ) -> None:
        self.low, self.high, self._equalities, self.route = low, high, is_equality, route
        self.penalty, self.iterations = 30.0, 0
        self._first = np.diag(curvature)
        # The curvature along the recent steps: as it was met, and as the first matrix has it.
        self._seen = np.zeros(2)
        self._matrix, self._usual = self._first, np.zeros(len(is_equality))
        self.arrange(np.arange(len(is_equality)))

    def arrange(self, owners: np.ndarray) -> None:
        """From now on a point has a row for each of `owners`, which say to which limit it belongs."""
        self._owners, self.is_equality, self._weights = owners, self._equalities[owners], self._usual[owners]

    def forget(self, share: float = 1.0) -> None:
        """Move the matrix towards the first one."""
        self._matrix = (1 - share) * self._matrix + share * self._first

    def rescale(self) -> None:
        """Make the first matrix as stiff as the problem has lately been along the steps."""
        if (self._seen > 0).all():
            self._first, self._seen = self._first * self._seen[0] / self._seen[1], self._seen[:1].repeat(2) * _MEMORY

    def give(self, slopes: np.ndarray) -> np.ndarray:
        """How far each function with these slopes would fall, if it were added to the objective."""
        return (slopes * np.linalg.solve(self._matrix, slopes.T).T).sum(axis=1)

    def violations(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.is_equality, np.abs(values[1:]), values[1:].clip(0))

    def merit(self, values: np.ndarray) -> float:
        return float(values[0] + self._weights @ self.violations(values))

    def descend(
        self, evaluate: Callable[[np.ndarray], Point], point: Point, iterations: int, tolerance: float
    ) -> tuple[Point, Step]:
        """A matrix that has grown too large stops a search early, so only one that starts afresh may end it."""
        with logged("sequential quadratic programming") as entry, unlisted():
            for _ in range(_RESTARTS):
                before = point
                self.forget()
                point, step, has_settled = self.search(evaluate, point, iterations, tolerance)
                entry.details["iterations"] = self.iterations
                size = max(1.0, self.merit(point.values) - point.values[0])
                if has_settled and self.merit(before.values) - self.merit(point.values) < 30 * tolerance * size:
                    return point, step
            raise SolveError(f"the search had not settled after {self.iterations} steps", code="step-limit")

    def search(
        self, evaluate: Callable[[np.ndarray], Point], point: Point, iterations: int, tolerance: float
    ) -> tuple[Point, Step, bool]:
        """The last point, the last step that was planned, and whether no step could gain `tolerance` any more."""
        for remaining in reversed(range(iterations)):
            checkpoint()
            step = self._step(point)
            self._weigh(step)
            self.iterations += 1
            gain = self.merit(point.values) - self.merit(step.expected)
            mended = self.violations(point.values) - self.violations(step.expected)
            if gain < tolerance and mended.max(initial=0) < 10 * tolerance:
                return point, step, True
            if (following := self._along(evaluate, point, step, gain, tolerance)) is None:
                return point, step, True
            if remaining:
                self._learn(point, following, step)
            point = following
        return point, step, False

    def _step(self, point: Point) -> Step:
        """The program's variables are the change, the rise of each peak, and the slacks of the limits."""
        slopes, size = point.derivatives, len(point.x)
        low, high = np.maximum(self.low - point.x, -_REACH), np.minimum(self.high - point.x, _REACH)
        # Only what a step could make binding gets a row.
        depths, swings = point.curves.max(axis=0) - point.curves, np.abs(slopes.curves).sum(axis=2) * _REACH
        rises = (swings - depths).max(axis=0)
        reach = np.abs(slopes.direct).sum(axis=1) * _REACH + np.abs(slopes.to_peaks) @ rises
        limits = np.flatnonzero(self.is_equality | (point.values + reach > 0)[1:])
        peaks = np.flatnonzero(slopes.to_peaks[np.r_[0, limits + 1]].any(axis=0))
        falls = (swings + depths).min(axis=0)
        nodes, columns = np.nonzero((depths <= swings + falls)[:, peaks])

        is_equality, each = self.is_equality[limits], np.eye(len(limits))
        slacks = np.hstack([-each, each[:, is_equality]])
        linear = np.hstack([slopes.direct, slopes.to_peaks[:, peaks]])
        under_peaks = np.hstack([slopes.curves[nodes, peaks[columns]], -np.eye(len(peaks))[columns]])
        costs, free = np.full(slacks.shape[1], self.penalty), np.full(len(peaks), np.inf)
        hessian = np.diag(np.r_[np.zeros(size), np.full(len(peaks), _PEAK_CURVATURE), costs])
        hessian[:size, :size] = self._matrix
        room = -point.values[limits + 1]
        program = quadratic.QuadraticProgram(
            hessian,
            np.r_[linear[0], costs],
            np.r_[low, -free, 0 * costs],
            np.r_[high, free, np.inf * costs],
            np.block([[linear[limits + 1], slacks], [under_peaks, np.zeros((len(nodes), len(costs)))]]),
            np.r_[np.where(is_equality, room, -np.inf), np.full(len(nodes), -np.inf)],
            np.r_[room, depths[nodes, peaks[columns]]],
        )
        found, on_bounds, on_rows = quadratic.solve(program, self.route)

        change, on_limits, on_nodes = found[:size].clip(low, high), np.zeros(len(self._weights)), 0 * point.curves
        on_limits[limits], on_nodes[nodes, peaks[columns]] = np.split(on_rows, [len(limits)])
        rises = (slopes.curves @ change - depths).max(axis=0)
        expected = point.values + slopes.direct @ change + slopes.to_peaks @ rises
        return Step(change, expected, on_limits, on_bounds[:size], on_nodes)

    def _weigh(self, step: Step) -> None:
        """Powell's rule. A limit that the step leaves broken weighs just what it costs there."""
        least, highest = np.abs(step.on_limits), np.zeros(len(self._usual))
        np.maximum.at(highest, self._owners, 1.5 * least)
        self._usual = np.maximum(highest, (self._usual + highest) / 2).clip(max=self.penalty)
        self._weights = np.where(least >= self.penalty, least, self._usual[self._owners])

    def _along(
        self, evaluate: Callable[[np.ndarray], Point], point: Point, step: Step, gain: float, tolerance: float
    ) -> Point | None:
        """The first point on the step that gains enough. A run that fails counts as a step too long."""
        share = 1.0
        for _ in range(_MOST_HALVINGS):
            try:
                trial = evaluate((point.x + share * step.change).clip(self.low, self.high))
                gained = self.merit(point.values) - self.merit(trial.values)
            except TimeLimitError:
                raise
            except SolveError:
                gained = -np.inf
            if gained >= _SUFFICIENT_DECREASE * share * gain - 0.1 * tolerance:
                return trial
            # The lowest point of the parabola that fits.
            best = 0.5 * share * gain / (share * gain - gained) if np.isfinite(gained) else 0.0
            share *= min(max(best, 0.2), 0.5)
        return None

    def _learn(self, before: Point, after: Point, step: Step) -> None:
        """Powell's damping keeps the matrix positive definite."""

        def gradient(point: Point) -> np.ndarray:
            slopes, weights = point.derivatives, np.r_[1, step.on_limits]
            if before.curves.shape != after.curves.shape:
                return weights @ slopes.of_functions(point)
            shares = step.on_nodes / step.on_nodes.sum(axis=0).clip(1e-300)
            return weights @ slopes.direct + np.tensordot(shares * (weights @ slopes.to_peaks), slopes.curves)

        moved, turned = after.x - before.x, gradient(after) - gradient(before)
        image = self._matrix @ moved
        if (assumed := moved @ image) < 1e-16:
            return
        self._seen += abs(moved @ turned), moved @ self._first @ moved
        if (met := moved @ turned) < 0.2 * assumed:
            share = 0.8 * assumed / (assumed - met)
            turned = share * turned + (1 - share) * image
        self._matrix = self._matrix - np.outer(image, image) / assumed + np.outer(turned, turned) / (moved @ turned)
        self.forget(1e-6)
