"""Moving-horizon estimation of a plant's states, and of some settings, from the readings of its sensors.

It finds the states at the start of each interval in a window that best fit the readings, the model, and what was known
before the window. Each Gauss-Newton step is a Kalman filter and smoother on the linearised intervals (Bell, 1994), and
that filter also gives the arrival cost of the next window. The estimates are clipped to their bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eqmodel.equations.expressions import Expr
from eqmodel.errors import SolveError
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.numerics.predictor import Directions, Predictor
from eqmodel.numerics.timeline import Timeline

# Standard deviations as shares of a value: at the start, and of its random walk over a day.
_STATE_DOUBT, _STATE_DRIFT, _SETTING_DOUBT, _SETTING_DRIFT = 0.05, 0.1, 0.2, 0.01
# Besides its noise, a reading may differ from the model by this share.
_READING_DOUBT = 0.02
# An interval is linearised again once its start has moved by this share of some value's size.
_STALE = 0.1
_MOST_ITERATIONS = 3


@dataclass(frozen=True)
class Gauge:
    """What the estimator knows of a sensor. A reading tells of the time `age` intervals before it."""

    expr: Expr
    noise: float
    age: int
    low: float
    high: float


@dataclass(eq=False)
class _Interval:
    """`start` holds the estimate of the states and settings, and `readings` those that tell of the interval's end.

    `outcome` holds the states, settings and gauges at the end. `slopes` are its derivatives at `linearised_at`.
    """

    table: np.ndarray
    start: np.ndarray
    algebraic: np.ndarray
    readings: np.ndarray
    outcome: np.ndarray
    slopes: np.ndarray
    linearised_at: np.ndarray


class Estimator:
    """`state` and `p` are the present estimates of the unknowns and of all settings."""

    def __init__(
        self,
        timeline: Timeline,
        gauges: Sequence[Gauge],
        settings: Sequence[Variable],
        start: np.ndarray,
        window: int,
        tolerance: float,
    ) -> None:
        self.model = model = timeline.model
        self.gauges, self.window, self.state, self.p = gauges, window, start, timeline.p
        self._predictor = Predictor(model, [], [gauge.expr for gauge in gauges], tolerance)
        self._count = count = model.state_count
        self._chosen = np.array([model.setting_names.index(setting.name) for setting in settings], dtype=int)
        self._low = np.r_[np.where(model.nonnegative[:count], 0.0, -np.inf), [setting.low for setting in settings]]
        self._high = np.r_[np.full(count, np.inf), [setting.high for setting in settings]]
        self._scales = np.array([setting.scale for setting in settings])
        self._drifts = np.r_[np.full(count, _STATE_DRIFT), np.full(len(settings), _SETTING_DRIFT)]
        self._noise = np.array([gauge.noise for gauge in gauges])
        self._ranges = np.array([(gauge.low, gauge.high) for gauge in gauges]).T
        self.restart()

    def restart(self) -> None:
        """Forget the readings, and go on from the present estimate."""
        mean = np.r_[self.state[: self._count], self.p[self._chosen]]
        doubts = np.r_[np.full(self._count, _STATE_DOUBT), np.full(len(self._chosen), _SETTING_DOUBT)]
        self._arrival = mean, np.diag((doubts * self._sizes(mean)) ** 2)
        self._intervals: list[_Interval] = []

    def update(self, table: np.ndarray, readings: np.ndarray) -> None:
        """An interval has passed over this table, and the sensors show these readings."""
        count, blank = self._count, np.empty(0)
        start, unread = np.r_[self.state[:count], self.p[self._chosen]], np.full(len(readings), np.nan)
        self._intervals.append(_Interval(table, start, self.state[count:], unread, blank, blank, np.inf + start))
        for index, (gauge, reading) in enumerate(zip(self.gauges, readings, strict=True)):
            if gauge.age < len(self._intervals):
                self._intervals[-1 - gauge.age].readings[index] = reading
        for _ in range(_MOST_ITERATIONS):
            algebraic = [self._run(interval) for interval in self._intervals][-1]
            arrival, present = self._smooth()
            if not any(map(self._is_stale, self._intervals)):
                break
        if not np.isfinite(present).all():
            raise SolveError("the estimate of the state has no value", code="no-value")
        present = present.clip(self._low, self._high)
        self.state, self.p = np.r_[present[:count], algebraic], self._settings(present)
        if len(self._intervals) == self.window:
            self._arrival, self._intervals = arrival, self._intervals[1:]

    def _sizes(self, values: np.ndarray) -> np.ndarray:
        return np.r_[np.abs(values[: self._count]) + 0.1 * self.model.typical[: self._count], self._scales]

    def _settings(self, values: np.ndarray) -> np.ndarray:
        p = self.p.copy()
        p[self._chosen] = values[self._count :]
        return p

    def _is_stale(self, interval: _Interval) -> bool:
        return bool((np.abs(interval.start - interval.linearised_at) > _STALE * self._sizes(interval.start)).any())

    def _run(self, interval: _Interval) -> np.ndarray:
        """Renew the interval's outcome. Returns the algebraic unknowns at its end."""
        count, start = self._count, interval.start
        run = self._predictor.run(np.r_[start[:count], interval.algebraic], self._settings(start), interval.table)
        interval.outcome = np.r_[run.end[:count], start[count:], run.watched[-1]]
        if self._is_stale(interval):
            sizes = self._sizes(start)
            seeds, p = np.zeros((len(run.end), len(start))), np.zeros((len(self.p), len(start)))
            seeds[:count], p[self._chosen] = np.vsplit(np.diag(sizes), [count])
            slopes = self._predictor.slopes(run, Directions(len(start), seeds, p))
            interval.slopes = np.vstack([slopes.end[:count], p[self._chosen], slopes.watched[-1]]) / sizes
            interval.linearised_at = start
        return run.end[count:]

    def _smooth(self) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
        """Move the intervals' starts by one Gauss-Newton step. Returns the next arrival cost, and the present."""
        (mean, covariance), filtered, priors = self._arrival, [], []
        size = len(mean)
        for interval in self._intervals:
            (end, shown), (carry, gauge) = (np.split(each, [size]) for each in (interval.outcome, interval.slopes))
            expected, readings = shown + gauge @ (mean - interval.start), interval.readings
            # A sensor at the end of its range says only that the value lies beyond.
            is_pinned = (np.maximum(readings, expected) <= self._ranges[0]) | (
                np.minimum(readings, expected) >= self._ranges[1]
            )
            used = np.isfinite(readings) & ~is_pinned
            gauge, surprise = gauge[used], (readings - expected)[used]
            spread = gauge @ covariance
            doubts = self._noise**2 + (_READING_DOUBT * shown) ** 2 + 1e-12
            weights = np.linalg.inv(spread @ gauge.T + np.diag(doubts[used]))
            gain = spread.T @ weights
            filtered.append((mean, covariance, carry, gauge, weights @ surprise, gain))
            mean = end + carry @ (mean + gain @ surprise - interval.start)
            covariance = carry @ (covariance - gain @ spread) @ carry.T
            drift = (self._drifts * self._sizes(end)) ** 2 * interval.table[:, -1].sum()
            covariance = (covariance + covariance.T) / 2 + np.diag(drift)
            priors.append((mean, covariance))
        # The smoother of Bryson and Frazier, which inverts no covariance.
        adjoint = np.zeros(size)
        for interval, (prior, doubt, carry, gauge, pull, gain) in zip(
            self._intervals[::-1], filtered[::-1], strict=True
        ):
            adjoint = carry.T @ adjoint
            adjoint = adjoint + gauge.T @ (pull - gain.T @ adjoint)
            interval.start = (prior + doubt @ adjoint).clip(self._low, self._high)
        return priors[0], mean
