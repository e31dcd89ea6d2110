"""A plan's limits as rows of its search: one for each limit, and for a limit on a single peak one for each node.

A peak that is too high already cannot be undone. As one row it would license the rest of the horizon to be as high.
"""

import numpy as np

from eqmodel.numerics.nlp.sqp import Derivatives, Point


class Rows:
    """For one move. `capped` is that of the criteria, and `is_early` marks the nodes before the move's end."""

    def __init__(self, capped: np.ndarray, is_early: np.ndarray) -> None:
        self.owners = np.arange(len(capped)).repeat(np.where(capped < 0, 1, len(is_early)))
        self._functions, self._is_early = np.r_[0, self.owners + 1], is_early
        self._spread = 1 + np.flatnonzero(capped[self.owners] >= 0)
        self._peaks, self._nodes = capped[self.owners[self._spread - 1]], np.arange(len(self._spread)) % len(is_early)
        self._allowed: np.ndarray | None = None

    def of(self, point: Point, to_peaks: np.ndarray) -> Point:
        values, weights = point.values[self._functions], to_peaks[self._functions[self._spread], self._peaks]
        values[self._spread] -= weights * (point.curves.max(axis=0) - point.curves)[self._nodes, self._peaks]
        if self._allowed is None:
            # The present excess need only be gone by the end of the move. Any sooner would take the control's extreme.
            self._allowed = values[self._spread - self._nodes].clip(0) * self._is_early[self._nodes]
        values[self._spread] -= self._allowed

        def differentiate() -> Derivatives:
            slopes = point.derivatives
            direct, through = slopes.direct[self._functions], slopes.to_peaks[self._functions]
            direct[self._spread] += weights[:, None] * slopes.curves[self._nodes, self._peaks]
            through[self._spread] = 0
            return Derivatives(direct, through, slopes.curves)

        return Point(point.x, values, point.curves, differentiate)
