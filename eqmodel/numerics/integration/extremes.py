"""The highest and lowest values of expressions over a run, wherever they fall between its samples.

The method is branch and bound. Second differences of the samples bound what an expression can reach in the gap
between two of them. A gap whose bound exceeds the best value so far by more than the tolerance is integrated again
with closer samples, and so is one in which some unknown changes faster than the samples show. Every value reported is
one that the integrator gave, so a kink in an expression cannot cause an overshoot.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.equations.expressions import Expr
from eqmodel.numerics.integration.integrator import Sampler
from eqmodel.numerics.timeline import SAME_STAMP, Timeline

# Samples wait to be examined until they give this many values, and gaps until there are this many.
_BATCH, _MOST_GAPS = 1_000_000, 2000
# A state is unresolved in a gap where it moves this many times further than in the two nearest, as exp(-t) does on a
# step of 1.4, and by more than this many tolerances, which the integrator's own noise does not.
_UNRESOLVED, _NOISE = 4, 30
# Below this share of an unknown's typical size, its error is absolute.
_SMALL = 1e-2


@dataclass(frozen=True, eq=False)
class _Gap:
    """The time between two samples, with the unknowns at its start."""

    start: float
    end: float
    y: np.ndarray


class Extremes:
    """Takes a run's samples as they come, and searches between them when a value is asked for.

    A lowest value is the highest of the negated expression, so each of n expressions has the columns j and n + j.
    """

    def __init__(self, timeline: Timeline, exprs: Sequence[Expr], integrator: Sampler, tolerance: float) -> None:
        self.timeline, self.integrator, self.tolerance = timeline, integrator, tolerance
        self._watch, self._count = timeline.model.evaluator(exprs), len(exprs)
        self._best = np.full(2 * len(exprs), -np.inf)
        self._noise: np.ndarray | None = None
        # By their number of samples, intervals that are not yet examined: their edges and their samples.
        self._waiting: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        self._waiting_values = 0
        self._unresolved: list[_Gap] = []
        # Each candidate is a gap, a column, and the bound on that column in that gap.
        self._gaps, self._columns, self._bounds = np.empty(0, dtype=object), np.empty(0, dtype=int), np.empty(0)

    def add(self, edges: np.ndarray, start: np.ndarray, samples: np.ndarray) -> None:
        """The unknowns at the first edge, and the later samples as a `Stretch` holds them."""
        self._queue(edges, start, samples)
        if self._waiting_values > _BATCH:
            self._search(np.arange(0))
            if len(self._gaps) > _MOST_GAPS and len(set(self._gaps)) > _MOST_GAPS:
                self._search(np.arange(len(self._best)))

    def highest(self, columns: np.ndarray) -> np.ndarray:
        self._search(columns)
        return self._best[columns]

    def lowest(self, columns: np.ndarray, below: float = np.inf) -> np.ndarray:
        """A value that is surely not under `below` is left as the samples give it."""
        self._search(columns + self._count, -below)
        return 0.0 - self._best[columns + self._count]

    def _queue(self, edges: np.ndarray, start: np.ndarray, samples: np.ndarray) -> None:
        starts = np.vstack([start, samples[:-1, -1]])[:, None]
        entry = np.column_stack([edges[:-1], edges[1:]]), np.concatenate([starts, samples], axis=1)
        self._waiting.setdefault(samples.shape[1], []).append(entry)
        self._waiting_values += samples.shape[0] * samples.shape[1] * self._count

    def _search(self, columns: np.ndarray, above: float = -np.inf) -> None:
        """Until no gap is unresolved, and none can raise one of these columns."""
        rounds = 0
        while True:
            waiting, self._waiting, self._waiting_values = self._waiting, {}, 0
            with np.errstate(all="ignore"):
                for entries in waiting.values():
                    self._examine(*(np.concatenate(part) for part in zip(*entries, strict=True)))
                self._keep(self._bounds > self._thresholds()[self._columns])
            chosen = self._unresolved or self._most_promising(columns, above, rounds)
            rounds += not self._unresolved
            if not chosen:
                return
            self._unresolved, done = [], set(chosen)
            self._keep(np.fromiter((gap not in done for gap in self._gaps), bool, len(self._gaps)))
            for gap in chosen:
                checkpoint()
                edges = np.array([gap.start, gap.end])
                self._queue(edges, gap.y, self.integrator.advance(gap.y, edges).samples)

    def _keep(self, kept: np.ndarray) -> None:
        self._gaps, self._columns, self._bounds = self._gaps[kept], self._columns[kept], self._bounds[kept]

    def _most_promising(self, columns: np.ndarray, above: float, rounds: int) -> list[_Gap]:
        """For each column, the gaps with the highest bounds: at first one, and twice as many in each later round."""
        order = np.lexsort((-self._bounds, self._columns))
        order = order[np.isin(self._columns[order], columns) & (self._bounds[order] > above)]
        ranks = np.arange(len(order)) - np.searchsorted(self._columns[order], self._columns[order])
        return list(dict.fromkeys(self._gaps[order[ranks < 2.0**rounds]]))

    def _thresholds(self) -> np.ndarray:
        """What a bound must exceed to matter."""
        return self._best + self.tolerance * np.abs(self._best) + (0.0 if self._noise is None else self._noise)

    def _examine(self, spans: np.ndarray, y: np.ndarray) -> None:
        """Take the best of the samples `y`, by interval and sample, and note the gaps that may hold better."""
        timeline, (intervals, samples, size) = self.timeline, y.shape
        times = spans[:, :1] + np.diff(spans) * np.linspace(0, 1, samples)
        u = timeline.values(times.ravel(), spans.mean(axis=1).repeat(samples))
        values = self._watch(y.reshape(-1, size), u, timeline.p).reshape(intervals, samples, -1)
        if self._noise is None:
            self._noise = np.tile(self._noise_of(y[0, 0], u[0], values[0, 0]), 2)
        tops = np.hstack([values.max(axis=1), -values.min(axis=1)])
        self._best = np.maximum(self._best, tops.max(axis=0))
        divisible = times[:, 1] - times[:, 0] > 4 * SAME_STAMP
        gaps: dict[tuple[int, int], _Gap] = {}

        def gap(row: int, place: int) -> _Gap:
            if (row, place) not in gaps:
                gaps[row, place] = _Gap(times[row, place], times[row, place + 1], y[row, place].copy())
            return gaps[row, place]

        unresolved = np.argwhere(self._is_unresolved(y) & divisible[:, None])
        self._unresolved += [gap(row, place) for row, place in unresolved.tolist()]
        # No bound exceeds an interval's best sample by more than its first rise or 3/8 of a second difference.
        reach = np.maximum(0.375 * np.abs(np.diff(values, 2, axis=1)).max(axis=1), np.abs(values[:, 1] - values[:, 0]))
        reach, thresholds = np.tile(reach, 2), self._thresholds()
        rows, columns = np.nonzero((tops + reach > thresholds) & divisible[:, None])
        bounds = gap_bounds(values[rows, :, columns % self._count] * np.where(columns < self._count, 1, -1)[:, None])
        pairs, places = np.nonzero(bounds > thresholds[columns, None])
        found = [gap(row, place) for row, place in zip(rows[pairs].tolist(), places.tolist(), strict=True)]
        self._gaps = np.r_[self._gaps, np.array(found, dtype=object)]
        self._columns, self._bounds = np.r_[self._columns, columns[pairs]], np.r_[self._bounds, bounds[pairs, places]]

    def _noise_of(self, y: np.ndarray, u: np.ndarray, values: np.ndarray) -> np.ndarray:
        """How far each expression moves when the unknowns move by their absolute tolerances."""
        moved = self._watch(y + self.tolerance * _SMALL * self.timeline.model.typical, u, self.timeline.p)
        return np.nan_to_num(np.abs(moved - values), posinf=0.0)

    def _is_unresolved(self, y: np.ndarray) -> np.ndarray:
        """For each gap, whether a state has a transient in it that is too fast for the samples."""
        model = self.timeline.model
        moves, count = np.abs(np.diff(y, axis=1)), y.shape[1] - 1
        before, after = np.r_[2, 0 : count - 1], np.r_[1:count, count - 3]
        noise = _NOISE * self.tolerance * (np.abs(y[:, :1]) + model.typical)
        noise[..., model.ripples | ~model.is_state] = np.inf
        rows, places, states = np.nonzero(moves > noise)
        nearest = np.maximum(moves[rows, before[places], states], moves[rows, after[places], states])
        sudden = moves[rows, places, states] > _UNRESOLVED * nearest
        marks = np.zeros(moves.shape[:2], dtype=bool)
        marks[rows[sudden], places[sudden]] = True
        return marks


def gap_bounds(curves: np.ndarray) -> np.ndarray:
    """For rows of at least four even samples, the most that each row may reach in each of its gaps.

    It is the top of a parabola through the gap's ends. Its curvature is the sharper of the two nearest second
    differences, sharpened further by the largest third difference nearby.
    """
    rises = np.diff(curves, axis=1)
    second = np.diff(rises, axis=1)
    left = np.arange(-1, rises.shape[1] - 1).clip(0, second.shape[1] - 2)
    one, other = second[:, left], second[:, left + 1]
    third = np.pad(np.abs(np.diff(second, axis=1)), ((0, 0), (1, 1)))
    doubt = np.maximum(np.maximum(third[:, left], third[:, left + 1]), third[:, left + 2])
    sag = doubt - np.minimum(one, other)
    has_top = sag > 2 * np.abs(rises)
    # A curve that runs into a plateau, as a clipped one does, stays there but for rounding.
    flat = np.pad(np.abs(rises) <= 1e-13 * np.abs(curves[:, 1:]), ((0, 0), (1, 1)))
    has_top &= ~((flat[:, 2:] & (rises >= 0)) | (flat[:, :-2] & (rises <= 0)))
    tops = curves[:, :-1] + rises / 2 + sag / 8 + rises**2 / (2 * np.where(has_top, sag, 1.0))
    bounds = np.where(has_top, tops, np.maximum(curves[:, :-1], curves[:, 1:]))
    # After a switch, a curve may rise on for a moment before it turns.
    bounds[:, 0] = np.maximum(bounds[:, 0], curves[:, 0] - rises[:, 0])
    return bounds
