"""A limit on the mean of a whole run, as a plan over a short horizon sees it.

To meet it in every horizon would waste effort on the hardest days. Instead the limit has a price, which is the same at
all times in an optimum. The rest of the run is taken to be like its past, so the price is the mean one so far, raised
by what would have cleared the excess until now, and by what will clear it in the time that is left.
"""

import numpy as np

from eqmodel.numerics.nlp.sqp import Derivatives, Point

# The weight of the newest estimate of how steeply a price must rise.
_RENEWAL = 0.02


class Budget:
    """Of the limits that `is_on_means` marks. Excesses and prices are in the scaled units of the planner's points."""

    def __init__(self, is_on_means: np.ndarray, is_equality: np.ndarray, horizon: float, highest: float) -> None:
        self.rows, self._horizon = 1 + np.flatnonzero(is_on_means), horizon
        self._range = np.where(is_equality[is_on_means], -highest, 0.0), highest
        self._days, self._paid = 0.0, np.zeros(len(self.rows))
        # How far the excess of a horizon falls if its price rises by one.
        self._give = np.zeros(len(self.rows))

    def is_priced(self, days_left: float) -> bool:
        """A limit is hard until it has shown a price, and again near the end of the run."""
        return bool(self._days and self._give.all() and days_left >= 2 * self._horizon)

    def priced(self, point: Point, days_left: float) -> Point:
        """With the cost of the excesses in the objective, and with their limits slack."""
        usual, rise, excess = self._paid / self._days, self._rise(days_left), point.values[self.rows]
        prices, values = self.prices(excess, days_left), point.values.copy()
        values[0] += (prices * excess - (prices - usual) ** 2 / (2 * rise)).sum()
        values[self.rows] = 0

        def differentiate() -> Derivatives:
            slopes = point.derivatives
            direct = slopes.direct.copy()
            direct[0] += prices @ direct[self.rows]
            direct[self.rows] = 0
            return Derivatives(direct, slopes.to_peaks, slopes.curves)

        return Point(point.x, values, point.curves, differentiate)

    def prices(self, excess: np.ndarray, days_left: float) -> np.ndarray:
        return (self._paid / self._days + self._rise(days_left) * excess).clip(*self._range)

    def _rise(self, days_left: float) -> np.ndarray:
        horizon = self._horizon
        return (horizon / max(self._days, horizon) + horizon / (days_left - horizon)) / self._give

    def learn(self, prices: np.ndarray, give: np.ndarray, days: float) -> None:
        """A plan for the next `days` has been made at these prices. Limits that are out of reach show no price."""
        if self._days or (np.abs(prices) < self._range[1]).all():
            self._days, self._paid = self._days + days, self._paid + days * prices
            self._give += max(_RENEWAL, days / self._days) * (give - self._give)

    def forgive(self, excess: np.ndarray, days: float) -> None:
        """The mean excess of the past `days` need not be made up for, but still tells of the price."""
        if self._days and self._give.all():
            self._paid = self._paid + days * excess / self._give
