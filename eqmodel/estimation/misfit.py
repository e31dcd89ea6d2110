"""The misfit of all experiments together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eqmodel.deadline import TimeLimitError, checkpoint
from eqmodel.errors import InputError, SolveError, located
from eqmodel.estimation.trial import Trial
from eqmodel.numerics.attempts import unlisted

# The residual, in standard deviations, at which each loss bends. These keep 95 % efficiency on normal errors.
LOSSES = {"squares": 1.0, "huber": 1.345, "cauchy": 2.385}
# Predictions are accurate to a hundredth of this share of their size. No scatter is taken to be smaller.
_RESOLUTION = 1e-4
_FIRST_SCATTER = 0.1
_LEAST_FREEDOM = 4


@dataclass(frozen=True)
class Parameter:
    """It is searched by its logarithm if it must be positive, and otherwise in multiples of a typical size."""

    label: str
    name: str
    unit: str
    description: str
    guess: float
    low: float
    high: float
    experiment: str | None = None

    @property
    def _size(self) -> float:
        return max(abs(self.guess), min((self.high - self.low) / 20, 1e3 * abs(self.guess) or 1.0))

    def coordinate(self, value: float) -> float:
        return float(np.log(value)) if self.low > 0 else value / self._size

    def value(self, coordinate: float) -> float:
        value = float(np.exp(coordinate) if self.low > 0 else coordinate * self._size)
        return next((end for end in (self.low, self.high) if coordinate == self.coordinate(end)), value)

    def slope(self, coordinate: float) -> float:
        return self.value(coordinate) if self.low > 0 else self._size


@dataclass(frozen=True, eq=False)
class Point:
    """The predictions at the coordinates `z`. `misses` and `slopes` are zero for a prediction within its range."""

    z: np.ndarray
    predicted: np.ndarray
    misses: np.ndarray
    slopes: np.ndarray
    counted: np.ndarray


class Misfit:
    """`columns` gives, for each trial, the parameter behind each of its names."""

    def __init__(
        self, trials: Sequence[Trial], parameters: Sequence[Parameter], columns: Sequence[list[int]], loss: str
    ) -> None:
        self.trials, self.parameters, self.columns, self.loss = trials, parameters, columns, loss
        self.series = [(trial, readings) for trial in trials for readings in trial.readings]
        ends = np.cumsum([0, *(len(readings.times) for _, readings in self.series)])
        self.rows = [slice(*ends[index : index + 2]) for index in range(len(self.series))]
        self.low, self.high, self.measured, given = (
            np.concatenate([getattr(readings, key) for _, readings in self.series])
            for key in ("low", "high", "values", "sigma")
        )
        self.names = np.repeat([readings.name for _, readings in self.series], np.diff(ends))
        self.weights = np.repeat([trial.experiment.weight for trial, _ in self.series], np.diff(ends))
        self.is_given, self.levels = np.isfinite(given), np.empty(len(given))
        for name in set(self.names):
            self.levels[self.names == name] = np.sqrt(np.mean(self.measured[self.names == name] ** 2)) or 1.0
        self.sigma = np.where(self.is_given, given, _FIRST_SCATTER * self.levels)
        self.lower, self.upper = np.array([[p.coordinate(p.low), p.coordinate(p.high)] for p in parameters]).T
        self.evaluations = 0
        # The best point so far, by the weights of the time at which it was found.
        self.best: Point | None = None
        # The rows and the degrees of freedom of each output whose own scatter was estimated.
        self.estimated: list[tuple[np.ndarray, float]] = []

    @cached_property
    def guess(self) -> np.ndarray:
        return np.array([parameter.coordinate(parameter.guess) for parameter in self.parameters])

    def values(self, z: np.ndarray) -> np.ndarray:
        return np.array([parameter.value(at) for parameter, at in zip(self.parameters, z, strict=True)])

    def at(self, z: np.ndarray) -> Point:
        values, predicted, slopes = self.values(z), [], []
        self.evaluations += 1
        for trial, columns in zip(self.trials, self.columns, strict=True):
            checkpoint()
            with located(trial.name), unlisted():
                response = trial.predict(values[columns].tolist())
                if not (np.isfinite(response.values).all() and np.isfinite(response.slopes).all()):
                    raise SolveError("a measured output has no value or no derivative", code="no-value")
            predicted.append(response.values)
            slopes.append(np.zeros((len(response.values), len(z))))
            slopes[-1][:, columns] = response.slopes
        found = np.concatenate(predicted)
        misses = found - found.clip(self.low, self.high)
        counted = (self.low == self.high) | (misses != 0)
        chain = [parameter.slope(at) for parameter, at in zip(self.parameters, z, strict=True)]
        point = Point(z.copy(), found, misses, np.vstack(slopes) * chain * counted[:, None], counted)
        if self.best is None or self.cost(point) < self.cost(self.best):
            self.best = point
        return point

    def tried(self, z: np.ndarray) -> Point | None:
        """None where the plant cannot be solved."""
        try:
            return self.at(z)
        except TimeLimitError:
            raise
        except (InputError, SolveError):
            return None

    @property
    def scales(self) -> np.ndarray:
        return self.sigma / np.sqrt(self.weights)

    def residuals(self, point: Point) -> np.ndarray:
        return point.misses / self.scales

    def jacobian(self, point: Point) -> np.ndarray:
        return point.slopes / self.scales[:, None]

    @property
    def tolerance(self) -> float:
        return max(trial.tolerance for trial in self.trials)

    @property
    def resolution(self) -> float:
        """The mean square of residuals that are just distinguishable from numerical error."""
        return float(np.mean((_RESOLUTION * self.levels / self.scales) ** 2))

    def losses(self, squares: np.ndarray) -> np.ndarray:
        """The loss of each squared residual, and its first and second derivative."""
        ones, bend = np.ones(len(squares)), LOSSES[self.loss] ** 2 * self.weights
        if self.loss == "cauchy":
            return np.array([bend * np.log1p(squares / bend), bend / (bend + squares), -bend / (bend + squares) ** 2])
        far = np.maximum(squares, bend)
        outer = [2 * np.sqrt(bend * far) - bend, np.sqrt(bend / far), -0.5 * np.sqrt(bend / far**3)]
        return np.where((squares > bend) & (self.loss == "huber"), outer, [squares, ones, 0 * ones])

    def cost(self, point: Point) -> float:
        return float(self.losses(self.residuals(point) ** 2)[0].sum())

    def influences(self, point: Point) -> np.ndarray:
        """The residuals, each reduced as far as the loss discounts it."""
        residuals = self.residuals(point)
        return residuals * self.losses(residuals**2)[1]

    def derivatives(self, point: Point, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Half the cost's gradient, and half its Gauss-Newton curvature."""
        jacobian, discounts = self.jacobian(point)[:, free], self.losses(self.residuals(point) ** 2)[1]
        return self.influences(point) @ jacobian, (discounts * jacobian.T) @ jacobian

    def reweigh(self, point: Point) -> bool:
        """Estimate the standard deviations that were not given from the residuals. True if they changed."""
        left, strengths, _ = np.linalg.svd(self.jacobian(point), full_matrices=False)
        freedom = point.counted * (1 - (left[:, strengths > 1e-8 * strengths.max()] ** 2).sum(axis=1))
        shares, open_rows = point.misses / self.levels, ~self.is_given & point.counted

        def scatter(rows: np.ndarray) -> float:
            if freedom[rows].sum() < _LEAST_FREEDOM:
                return np.nan
            typical = np.sqrt(np.mean(shares[rows] ** 2))
            if self.loss != "squares":
                typical = 1.4826 * np.median(np.abs(shares[rows]))
            return max(typical * np.sqrt(rows.sum() / freedom[rows].sum()), _RESOLUTION)

        own = {name: scatter(open_rows & (self.names == name)) for name in set(self.names[~self.is_given])}
        known = [share for share in own.values() if np.isfinite(share)]
        groups = (open_rows & (self.names == name) for name, share in own.items() if np.isfinite(share))
        self.estimated = [(rows, float(freedom[rows].sum())) for rows in groups]
        # An output with too few values scatters by the same share of its level as the others do.
        usual = np.median(known) if known else np.nan_to_num(scatter(open_rows), nan=_FIRST_SCATTER)
        before = self.sigma.copy()
        for name, share in own.items():
            rows = ~self.is_given & (self.names == name)
            self.sigma[rows] = self.levels[rows] * np.nan_to_num(share, nan=usual)
        return bool(np.abs(np.log(self.sigma / before)).max() > 0.05)
