"""Collects a run stretch by stretch, keeping no more of it than was asked for."""

import numpy as np

from eqmodel.equations.expressions import End, Expr, Mean, Start
from eqmodel.numerics.integration.extremes import Extremes
from eqmodel.numerics.integration.integrator import Integrator, IntegratorOptions, Stretch
from eqmodel.numerics.linear import solve_algebraic
from eqmodel.numerics.timeline import SAME_STAMP, Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory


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
    """The `integrator` serves the search for extremes between the samples."""

    def __init__(
        self,
        timeline: Timeline,
        probes: Probes,
        average_from: float,
        integrator: Integrator,
        options: IntegratorOptions,
    ) -> None:
        self.timeline, self.probes, self.average_from = timeline, probes, average_from
        self.statistics = integrator.statistics
        self.rows: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.integrals = np.zeros(len(probes.averaged))
        tolerance = options.extremes_tolerance or options.tolerance
        self.extremes = Extremes(timeline, probes.watched, integrator, tolerance)
        self.earlier_extremes = Extremes(timeline, probes.checked, integrator, tolerance)
        # The unknowns and the inputs at the start of the means, and at the end of the run.
        self.first: tuple[np.ndarray, np.ndarray] | None = None
        self.last: tuple[np.ndarray, np.ndarray] | None = None

    def averages(self, start: float) -> bool:
        """Whether the stretch that begins at this time counts in the means."""
        return start >= self.average_from - SAME_STAMP

    def add(self, edges: np.ndarray, start: np.ndarray, stretch: Stretch, kept: np.ndarray, jumped: bool) -> None:
        """Record a stretch that begins with the unknowns `start`. `jumped` says that a jump precedes it."""
        middles = (edges[:-1] + edges[1:]) / 2
        u = self.timeline.values(edges, np.r_[middles[0], middles])
        is_new = self.last is None or (jumped and not np.allclose(u[0], self.last[1], rtol=1e-9, atol=0))
        if is_new:
            start = solve_algebraic(self.timeline.model, start, u[0], self.timeline.p)
        y = np.vstack([start, stretch.samples[:, -1]])
        if self.averages(edges[0]):
            self.integrals += stretch.integrals
            self.extremes.add(edges, start, stretch.samples)
            self.first = self.first or (start, u[0])
        else:
            self.earlier_extremes.add(edges, start, stretch.samples)
        self.last = y[-1], u[-1]
        if (kept := np.r_[is_new, kept[1:]]).any():
            self.rows.append((edges[kept], y[kept], u[kept]))

    def trajectory(self) -> Trajectory:
        assert self.first is not None and self.last is not None
        model, p, probes = self.timeline.model, self.timeline.p, self.probes
        times, y, u = (np.concatenate(column) for column in zip(*self.rows, strict=True))
        means = self.integrals / (times[-1] - self.average_from)
        averages = dict(zip(probes.averaged, means.tolist(), strict=True))
        known: dict[Expr, float] = {atom: averages[atom.args[0]] for atom in probes.atoms if isinstance(atom, Mean)}
        for atom in probes.atoms:
            if isinstance(atom, Start | End):
                moment = self.first if isinstance(atom, Start) else self.last
                known[atom] = float(model.evaluator(probes.watched)(*moment, p)[probes.columns[atom.args[0]]])
        span = (float(self.average_from), float(times[-1]))
        extremes = (self.extremes, self.earlier_extremes)
        return Trajectory(model, p, times, y, u, span, probes, known, extremes, self.statistics)
