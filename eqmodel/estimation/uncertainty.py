"""How well the data determine each parameter.

An interval from the covariance is only reported if the true cost rises as predicted at both its ends. Otherwise the
profile likelihood gives the interval, or shows that there is none.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from eqmodel.deadline import TimeLimitError, checkpoint
from eqmodel.errors import InputError, SolveError
from eqmodel.estimation.least_squares import minimise
from eqmodel.estimation.misfit import Misfit, Point

DETERMINED, WEAK, UNDETERMINED = "determined", "weakly determined", "not determined"
AT_LOW, AT_HIGH = "at its lower bound", "at its upper bound"
# Below these shares, a parameter's effect is nil, or is one that others have too.
_NO_EFFECT, _SAME_EFFECT = 1e-8, 1e-6
# How far the root of the cost's rise may be from the linear prediction.
_LINEAR = 1.2
_MAX_PROFILE_STEPS = 16
_ACCURACY = 0.02
# An interval this many times longer on one side belongs to an estimate at the foot of a cliff.
_LOPSIDED = 5
# A profile is followed this many typical sizes towards a bound that is infinite.
_FAR = 1e4
# In standard errors of a correlation. Independent errors pass this less than once in a hundred times.
_AUTOCORRELATED = 2.5


@dataclass
class Identifiability:
    """`low`, `high` and the profile are in coordinates. An end is None where the data set no limit."""

    status: str = DETERMINED
    reason: str = ""
    low: float | None = None
    high: float | None = None
    method: str | None = None
    profile: list[tuple[float, float]] = field(default_factory=list)

    @property
    def has_interval(self) -> bool:
        return self.status in (DETERMINED, WEAK)


class Uncertainty:
    """`variance` is that of a residual in its standard deviations: 1 if these are known, or else estimated."""

    def __init__(self, misfit: Misfit, best: Point, confidence: float, known_sigma: bool) -> None:
        from scipy.special import ndtri, stdtrit

        self.misfit, self.best, self.least = misfit, best, misfit.cost(best)
        # The best point below the estimate that the search for intervals has met.
        self.better: Point | None = None
        jacobian, residuals = misfit.jacobian(best)[best.counted], misfit.residuals(best)
        sizes = np.linalg.norm(jacobian, axis=0)
        self.idle = sizes <= _NO_EFFECT * np.linalg.norm(misfit.levels / misfit.scales)
        self.at_low, self.at_high = best.z <= misfit.lower, best.z >= misfit.upper
        self.free = ~(self.idle | self.at_low | self.at_high)
        inverse, self.confounded, rank = _inverse(jacobian, sizes, self.free)
        self.count, self.freedom = int(best.counted.sum()), int(best.counted.sum()) - rank
        # Huber's correction for a robust loss. With plain squares the first is the squared sum, the second 1.
        _, first, second = misfit.losses(residuals**2)
        pull, stiffness = (first**2 * residuals**2).sum(), (first + 2 * second * residuals**2)[best.counted]
        self.stiffness = max(float(stiffness.mean()), 0.05) if len(stiffness) else 1.0
        self.is_known = known_sigma or (self.freedom <= 0 and bool(misfit.is_given.all()))
        if self.is_known:
            self.variance, self.quantile = self.stiffness, float(ndtri((1 + confidence) / 2))
        elif self.freedom > 0:
            self.variance = max(pull / self.freedom, misfit.resolution)
            self.quantile = float(stdtrit(self.freedom, (1 + confidence) / 2))
        else:
            self.variance = self.quantile = np.nan
        self._inverse, independent = inverse, inverse * self.variance / self.stiffness**2
        self.widening = np.ones(len(sizes))
        if not self.is_known and self.freedom > 0 and (spread := _autocorrelated_covariance(misfit, best)) is not None:
            sandwich = np.diag(inverse @ spread @ inverse) * self.count / self.freedom / self.stiffness**2
            # Autocorrelation never makes an interval narrower.
            self.widening = np.sqrt((sandwich / (np.diag(independent) + 1e-300)).clip(1))
        allowance = self.widening * self._doubt_about_weights(confidence)
        self.covariance = independent * np.outer(allowance, allowance)
        # The rise of the cost at the ends of each parameter's interval.
        self.thresholds = (self.quantile * allowance) ** 2 * self.variance / self.stiffness

    def _doubt_about_weights(self, confidence: float) -> np.ndarray:
        """By how much each interval widens because scatters were estimated: Kenward and Roger's correction.

        Its degrees of freedom are Satterthwaite's.
        """
        from scipy.special import stdtrit

        inverse, jacobian = self._inverse, self.misfit.jacobian(self.best)
        variances, added, doubt = np.diag(inverse) + 1e-300, np.zeros(len(inverse)), np.zeros(len(inverse))
        if self.freedom <= 0 or not self.misfit.estimated:
            return 1 + added
        for rows, freedom in self.misfit.estimated:
            part = inverse @ jacobian[rows].T @ jacobian[rows]
            share = np.diag(part @ inverse) / variances
            added += 4 / freedom * (share - np.diag(part @ part @ inverse) / variances)
            doubt += share**2 / freedom
        quantiles = stdtrit(1 / doubt.clip(1 / self.freedom), (1 + confidence) / 2)
        return np.sqrt(1 + added.clip(0)) * quantiles / self.quantile

    def is_stationary(self) -> bool:
        """Whether no single parameter can still lower the cost by an amount that matters."""
        least = max(np.nan_to_num(self.variance), self.least / 1e3, self.misfit.resolution)
        return bool(self._gains(self.best).max() <= 0.05 * least)

    def _gains(self, point: Point) -> np.ndarray:
        """By how much a short move of each parameter alone would lower the cost."""
        misfit, z = self.misfit, point.z
        gradient, matrix = misfit.derivatives(point, np.ones(len(z), dtype=bool))
        curvature = np.diag(matrix) + 1e-300
        step = (-gradient / curvature).clip((misfit.lower - z).clip(-0.1), (misfit.upper - z).clip(None, 0.1))
        return -2 * gradient * step - curvature * step**2

    def identifiability(self, profiled: Collection[int], rivals: Sequence[Point]) -> list[Identifiability]:
        """`rivals` are other local optima. The findings only hold if `better` is still None afterwards."""
        found = []
        for index, parameter in enumerate(self.misfit.parameters):
            checkpoint(f"finding the interval of {parameter.label}", index / len(self.free))
            finding = self._identifiability(index, index in profiled)
            for rival in rivals if finding.has_interval else ():
                within = finding.low <= rival.z[index] <= finding.high
                if not within and self._rise(rival, index) < 1:
                    reason = f"another optimum, at {parameter.value(rival.z[index]):.4g}, fits about as well"
                    finding = Identifiability(UNDETERMINED, reason, profile=finding.profile)
                    break
            found.append(finding)
        return found

    def _identifiability(self, index: int, profiled: bool) -> Identifiability:
        finding, parameters = Identifiability(), self.misfit.parameters
        if self.idle[index]:
            finding = Identifiability(UNDETERMINED, "it has no effect on what was measured")
        elif self.at_low[index] or self.at_high[index]:
            finding = Identifiability(AT_LOW if self.at_low[index] else AT_HIGH, "the best fit is there or beyond")
        elif (partners := self.confounded[index]).any():
            others = [p.label for column, p in enumerate(parameters) if partners[column] and column != index]
            finding = Identifiability(UNDETERMINED, f"changes of {', '.join(others)} can undo its effect exactly")
        elif np.isnan(self.variance):
            finding = Identifiability(UNDETERMINED, "no measurement is left over to show the scatter; give sigma")
        if not finding.has_interval:
            if profiled and np.isfinite(self.variance):
                finding.profile = self._profile(index, True)[2]
            return finding
        reach = self.quantile * np.sqrt(self.covariance[index, index]) * self._trend(index)
        if not profiled and all(self._is_linear(index, sign * reach) for sign in (-1, 1)):
            finding.low, finding.high = self.best.z[index] - reach[index], self.best.z[index] + reach[index]
            finding.method = "covariance"
        else:
            finding.low, finding.high, finding.profile = self._profile(index, profiled)
            finding.method = "profile"
        parameter, centre = parameters[index], self.best.z[index]
        if finding.low is None or finding.high is None:
            reason = f"the data set no limit to it between its bounds, {parameter.low:g} and {parameter.high:g}"
            for word, end, bound in (("above", finding.low, parameter.high), ("below", finding.high, parameter.low)):
                if end is not None:
                    limit = f"{word} {parameter.value(end):.3g}"
                    reason = f"the data only show that it is {limit}, and allow it at its bound of {bound:g}"
            return Identifiability(UNDETERMINED, reason, profile=finding.profile)
        if parameter.value(finding.high) - parameter.value(finding.low) > abs(parameter.value(centre)):
            finding.status, finding.reason = WEAK, "its interval is wider than its value"
        elif max(sides := (finding.high - centre, centre - finding.low)) > _LOPSIDED * min(sides):
            finding.status, finding.reason = WEAK, "the fit worsens sharply on one side, but only slowly on the other"
        return finding

    def _rise(self, point: Point, index: int) -> float:
        """The root of the cost's rise over the threshold: 0 at the estimate, and 1 at the ends of an interval."""
        rise = (self.misfit.cost(point) - self.least) / self.thresholds[index]
        if rise < -0.02 and (self.better is None or self.misfit.cost(point) < self.misfit.cost(self.better)):
            self.better = point
        return float(np.sqrt(max(rise, 0)))

    def _trend(self, index: int) -> np.ndarray:
        """How the best values of the others follow one parameter, to first order."""
        return self._inverse[index] / (self._inverse[index, index] or 1.0)

    def _is_linear(self, index: int, step: np.ndarray) -> bool:
        misfit, z = self.misfit, self.best.z + step
        if not misfit.lower[index] < z[index] < misfit.upper[index]:
            return False
        point = misfit.tried(z.clip(misfit.lower, misfit.upper))
        if point is None or not 1 / _LINEAR < self._rise(point, index) < _LINEAR:
            return False
        # Out here, a parameter that was at its bound may leave it.
        return bool(self._gains(point)[self.at_low | self.at_high].sum() < 0.1 * self.thresholds[index])

    def _profile(self, index: int, fine: bool) -> tuple[float | None, float | None, list[tuple[float, float]]]:
        (low, left), (high, right) = (self._side(index, sign, 0.3 if fine else 1.0) for sign in (-1, 1))
        return low, high, sorted({*left, *right})

    def _side(self, index: int, sign: int, step: float) -> tuple[float | None, list[tuple[float, float]]]:
        """Where the rise reaches 1 as the other parameters follow, if it does, and the points on the way."""
        misfit, centre = self.misfit, self.best.z[index]
        bound = (misfit.upper if sign > 0 else misfit.lower)[index]
        room, spread = min(abs(bound - centre), _FAR), np.sqrt(self.covariance[index, index])
        following = ~self.idle & (np.arange(len(self.free)) != index)
        trend = self._trend(index)
        inside, outside, path = (0.0, 0.0), None, [(centre, 0.0)]
        anchor, length = self.best, min(step * (self.quantile * spread or 0.3), 0.7, room)
        for _ in range(_MAX_PROFILE_STEPS if room > 0 else 0):
            target = bound if length == abs(bound - centre) else centre + sign * length
            z = (anchor.z + (trend * (target - anchor.z[index])).clip(-0.5, 0.5)).clip(misfit.lower, misfit.upper)
            z[index] = target
            # Along a curved valley, the trend can be a worse start than leaving the others where they are.
            if following.any() and ((ahead := misfit.tried(z)) is None or self._rise(ahead, index) > 3):
                plain = np.where(following, anchor.z, z)
                tries = [point for point in (ahead, misfit.tried(plain)) if point is not None]
                z = min(tries, key=misfit.cost).z if tries else z
            if (point := self._held(z, following)) is None:
                room = length = (inside[0] + length) / 2
                continue
            path.append((target, rise := self._rise(point, index)))
            if self.better is not None:
                return None, path
            if abs(rise - 1) < _ACCURACY:
                return centre + sign * length / rise if length < room else None, path
            if rise < 1:
                trend = (point.z - anchor.z) / (target - anchor.z[index])
                inside, anchor, rate = (length, rise), point, (rise - inside[1]) / (length - inside[0])
            else:
                outside = (length, rise)
            if outside:
                share = (1 - inside[1]) / (outside[1] - inside[1])
                if outside[0] - inside[0] < 0.05 * outside[0]:
                    break
                length = inside[0] + np.clip(share, 0.15, 0.85) * (outside[0] - inside[0])
            elif length >= room:
                break
            else:
                length = min(length + min(step, 1.01 - rise) / max(rate, 1e-9), 3 * length, room)
        if outside is None:
            return None, path
        return centre + sign * float(np.interp(1, [inside[1], outside[1]], [inside[0], outside[0]])), path

    def _held(self, z: np.ndarray, following: np.ndarray) -> Point | None:
        try:
            return minimise(self.misfit, z, following, 0.003 * self.thresholds.min())
        except TimeLimitError:
            raise
        except (InputError, SolveError):
            return None


def _autocorrelated_covariance(misfit: Misfit, point: Point) -> np.ndarray | None:
    """The middle of the sandwich covariance with each series of residuals an AR(1) process, if they are correlated."""
    influences, jacobian = misfit.influences(point), misfit.jacobian(point)
    powers, lags, pairs = [], [], []
    for (_, readings), rows in zip(misfit.series, misfit.rows, strict=True):
        own, is_timed = influences[rows], np.isfinite(readings.times).all()
        powers.append(own @ own / len(own) + misfit.resolution)
        lags.append((own[1:] @ own[:-1]) / (powers[-1] * len(own)) if is_timed else 0.0)
        pairs.append(len(own) - 1 if is_timed else 0)
    if np.dot(lags, pairs) <= _AUTOCORRELATED * np.sqrt(sum(pairs)):
        return None
    spread = np.zeros((jacobian.shape[1], jacobian.shape[1]))
    for rows, power, lag in zip(misfit.rows, powers, np.clip(lags, 0, 1), strict=True):
        remembered = jacobian[rows].copy()
        for row in range(1, len(remembered)):
            remembered[row] += lag * remembered[row - 1]
        half = jacobian[rows].T @ remembered
        spread += power * (half + half.T - jacobian[rows].T @ jacobian[rows])
    return spread


def _inverse(jacobian: np.ndarray, sizes: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The pseudo-inverse of J'J over the free parameters, which pairs can undo each other, and the rank."""
    inverse, confounded = np.zeros((len(free), len(free))), np.zeros((len(free), len(free)), dtype=bool)
    if not free.any():
        return inverse, confounded, 0
    # Zero rows make sure that there is a direction for every parameter.
    scaled = np.vstack([jacobian[:, free] / sizes[free], np.zeros((free.sum(), free.sum()))])
    _, strengths, directions = np.linalg.svd(scaled, full_matrices=False)
    seen = strengths > _SAME_EFFECT * strengths[0]
    root = directions[seen] / strengths[seen, None] / sizes[free]
    inverse[np.ix_(free, free)] = root.T @ root
    links = np.abs(directions[~seen].T @ directions[~seen]) > 1e-5
    confounded[np.ix_(free, free)] = links & ~np.eye(free.sum(), dtype=bool)
    return inverse, confounded, int(seen.sum())
