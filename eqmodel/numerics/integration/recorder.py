"""Collects a run stretch by stretch, keeping no more of it than was asked for."""

import numpy as np

from eqmodel.numerics.integration.extremes import Extremes
from eqmodel.numerics.integration.integrator import Course, IntegratorOptions, Plan, Sampler, StepStatistics, Stretch
from eqmodel.numerics.linear import solve_algebraic
from eqmodel.numerics.timeline import SAME_STAMP, Timeline


class Recorder:
    """The `sampler` serves the search for extremes between the samples."""

    def __init__(self, timeline: Timeline, plan: Plan, sampler: Sampler, options: IntegratorOptions) -> None:
        self.timeline, self.average_from = timeline, plan.average_from
        self.rows: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.integrals = np.zeros(len(plan.averaged))
        self.extremes = Extremes(timeline, plan.watched, sampler, options.extremes_accuracy)
        self.earlier_extremes = Extremes(timeline, plan.watched[: plan.checked], sampler, options.extremes_accuracy)
        self._last_inputs: np.ndarray | None = None

    def averages(self, start: float) -> bool:
        """Whether the stretch that begins at this time counts in the means."""
        return start >= self.average_from - SAME_STAMP

    def add(self, edges: np.ndarray, start: np.ndarray, stretch: Stretch, kept: np.ndarray, jumped: bool) -> None:
        """Record a stretch that begins with the unknowns `start`. `jumped` says that a jump precedes it."""
        middles = (edges[:-1] + edges[1:]) / 2
        u = self.timeline.values(edges, np.r_[middles[0], middles])
        is_new = self._last_inputs is None or (jumped and not np.allclose(u[0], self._last_inputs, rtol=1e-9, atol=0))
        if is_new:
            start = solve_algebraic(self.timeline.model, start, u[0], self.timeline.p)
        y = np.vstack([start, stretch.samples[:, -1]])
        if self.averages(edges[0]):
            self.integrals += stretch.integrals
            self.extremes.add(edges, start, stretch.samples)
        else:
            self.earlier_extremes.add(edges, start, stretch.samples)
        self._last_inputs = u[-1]
        if (kept := np.r_[is_new, kept[1:]]).any():
            self.rows.append((edges[kept], y[kept], u[kept]))

    def course(self, statistics: StepStatistics | None = None) -> Course:
        times, y, u = (np.concatenate(column) for column in zip(*self.rows, strict=True))
        means = self.integrals / (times[-1] - self.average_from)
        return Course(times, y, u, means, (self.extremes, self.earlier_extremes), statistics)
