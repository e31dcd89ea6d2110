"""Collects a run stretch by stretch, keeping no more of it than was asked for."""

import numpy as np

from eqmodel.numerics.linear import solve_algebraic
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory, measurements

# Time stamps in files are rounded. Closer than this many days (9 ms), two times are one.
SAME_STAMP = 1e-7


def edges_of_run(timeline: Timeline, times: np.ndarray, average_from: float | None) -> tuple[np.ndarray, ...]:
    """Every time at which a run must stop; whether each is kept; and whether the run restarts there."""
    knots, jumps = timeline.knots(times[0], times[-1])
    restarts = jumps if average_from is None else np.r_[jumps, average_from]
    inner = np.union1d(np.r_[knots, restarts], times)
    inner = inner[(inner > times[0] + SAME_STAMP) & (inner < times[-1] - SAME_STAMP)]
    edges = np.r_[times[0], inner[np.diff(inner, prepend=-np.inf) > SAME_STAMP], times[-1]]
    edges = timeline.sampled(edges)

    def among(wanted: np.ndarray) -> np.ndarray:
        marks = np.zeros(len(edges), dtype=bool)
        marks[np.searchsorted(edges, wanted + SAME_STAMP, side="right").clip(1, len(edges)) - 1] = True
        return marks

    return edges, among(times) | among(restarts), among(restarts)


class Recorder:
    def __init__(self, timeline: Timeline, probes: Probes, average_from: float) -> None:
        self.timeline, self.probes, self.average_from = timeline, probes, average_from
        self.watch = timeline.model.evaluator(probes.watched)
        self.rows: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.integrals = np.zeros(len(probes.averaged))
        self.lowest = self.ever = np.full(len(probes.watched), np.inf)
        self.highest = -self.lowest
        self.first: np.ndarray | None = None
        self.last = self.lowest

    def averages(self, start: float) -> bool:
        """Whether the stretch that begins at this time counts in the means."""
        return start >= self.average_from - SAME_STAMP

    def add(
        self,
        edges: np.ndarray,
        start: np.ndarray,
        later: np.ndarray,
        integrals: np.ndarray,
        kept: np.ndarray,
        jumped: bool,
    ) -> None:
        """Record the unknowns at the edges of a stretch without a jump. `jumped` says that one precedes it."""
        model, p = self.timeline.model, self.timeline.p
        middles = (edges[:-1] + edges[1:]) / 2
        u = self.timeline.values(edges, np.r_[middles[0], middles])
        is_new = not self.rows or (jumped and not np.allclose(u[0], self.rows[-1][2][-1:], rtol=1e-9, atol=0))
        y = np.vstack([solve_algebraic(model, start, u[0], p) if is_new else start, later])
        watched = self.watch(y, u, p)
        self.ever = np.minimum(self.ever, watched.min(axis=0))
        if self.averages(edges[0]):
            self.integrals = self.integrals + integrals
            self.lowest = np.minimum(self.lowest, watched.min(axis=0))
            self.highest = np.maximum(self.highest, watched.max(axis=0))
            self.first, self.last = watched[0] if self.first is None else self.first, watched[-1]
        if (kept := np.r_[is_new, kept[1:]]).any():
            self.rows.append((edges[kept], y[kept], u[kept]))

    def trajectory(self) -> Trajectory:
        assert self.first is not None
        times, y, u = (np.concatenate(column) for column in zip(*self.rows, strict=True))
        means = self.integrals / (times[-1] - self.average_from)
        ranges = (
            dict(zip(self.probes.watched, row.tolist(), strict=True)) for row in (self.lowest, self.highest, self.ever)
        )
        measured = measurements(self.probes, means, self.highest, self.first, self.last)
        span = (float(self.average_from), float(times[-1]))
        return Trajectory(self.timeline.model, self.timeline.p, times, y, u, span, measured, *ranges)
