"""Replays a collocated period with the integrator, on the exact equations, and tells where the mesh is too coarse."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eqmodel.equations.functions import Mean, symbol
from eqmodel.errors import SolveError
from eqmodel.numerics.collocation.mesh import RADAU_POINTS, Mesh, lagrange
from eqmodel.numerics.equilibrium.steady import STABLE_RATE
from eqmodel.numerics.integration.recorder import SAME_STAMP
from eqmodel.numerics.integration.sundials import integrate
from eqmodel.numerics.linear import CORNER_SMOOTHING, matrix, solve_shifted
from eqmodel.numerics.trajectory import Probes, Trajectory

_SAMPLES = np.linspace(0, 1, 9)
_CUBIC = np.vander(_SAMPLES, 4)
_FIT = np.linalg.pinv(_CUBIC)
# Radau IIA's matrix, diagonalised, turns one large linear system for an element into two small ones.
_RATES, _MODES = np.linalg.eig(lagrange(np.r_[0, RADAU_POINTS], RADAU_POINTS, derivative=True)[:, 1:])
_MAX_CORRECTIONS = 8
_DENSE_MONODROMY = 100
# Of one period. A mesh is not refined beyond this many, which take about 2 GB.
_MAX_UNKNOWNS = 100_000


@dataclass(frozen=True, eq=False)
class Replay:
    """A run over a mesh, sampled nine times in each element."""

    mesh: Mesh
    trajectory: Trajectory

    @classmethod
    def run(cls, mesh: Mesh, start: np.ndarray, probes: Probes, tolerance: float) -> "Replay":
        return cls(mesh, integrate(mesh.timeline, start, np.unique(mesh.times_at(_SAMPLES)), probes, tolerance))

    @cached_property
    def samples(self) -> np.ndarray:
        """The unknowns by element and sample. At a jump, an element has the side that is its own."""
        times, wanted = self.trajectory.times, self.mesh.times_at(_SAMPLES)
        rows = np.searchsorted(times, wanted - 1.5 * SAME_STAMP)
        rows[:, 0] = np.searchsorted(times, wanted[:, 0] + 1.5 * SAME_STAMP) - 1
        return self.trajectory.y[rows.clip(0, len(times) - 1)]

    @cached_property
    def scale(self) -> np.ndarray:
        return np.abs(self.trajectory.y).max(axis=0) + self.trajectory.model.typical

    def nodes(self, mesh: Mesh | None = None) -> np.ndarray:
        """The unknowns at the collocation points of this mesh, or of another over the same period."""
        times = (mesh or self.mesh).times_at(RADAU_POINTS).ravel()
        run = self.trajectory
        return np.column_stack([np.interp(times - 1e-12, run.times, column) for column in run.y.T])

    def roughness(self) -> np.ndarray:
        """For each element, how far the run is from a cubic, weighted by the element's share of the time."""
        misfit = np.abs(self.samples - _CUBIC @ _FIT @ self.samples) / self.scale
        misfit[:, :, self.trajectory.model.ripples] = 0
        return misfit.max(axis=(1, 2)) * np.diff(self.mesh.edges) / np.ptp(self.mesh.edges)

    def finer(self) -> Mesh:
        """The mesh with those elements halved that hold most of the roughness."""
        roughness = self.roughness()
        order = np.argsort(-roughness, kind="stable")
        worst = roughness[
            order[np.searchsorted(np.cumsum(roughness[order]), 0.7 * roughness.sum()).clip(0, len(order) - 1)]
        ]
        if (count := self.mesh.element_count) > min(2000, _MAX_UNKNOWNS / 3 / len(self.scale)):
            raise SolveError(
                f"the tolerance is not met on {count} elements, the most for this plant; allow a larger one"
            )
        return self.mesh.split(roughness >= worst)

    def refined(self, roughness: float, probes: Probes, tolerance: float) -> "Replay":
        """The same run on a mesh whose roughness is at most the one given."""
        replay = self
        while replay.roughness().sum() > roughness:
            replay = Replay.run(replay.finer(), self.trajectory.y[0], probes, tolerance)
        return replay

    def deviation(self, nodes: np.ndarray) -> float:
        """The largest relative difference from collocated `nodes`, in any state's mean or final value."""
        mesh, model = self.mesh, self.trajectory.model
        means = (mesh.quadrature * mesh.numeric_drive[:, -1]) @ nodes
        exact = np.array(
            [self.trajectory.measured[Mean(symbol(name))] for name in model.unknown_names[: model.state_count]]
        )
        count = model.state_count
        differences = np.maximum(np.abs(means[:count] - exact), np.abs(nodes[-1] - self.trajectory.y[-1])[:count])
        return float((differences / self.scale[:count]).max(initial=0, where=~model.ripples[:count]))

    @cached_property
    def monodromy(self) -> np.ndarray:
        """How the states after the period change with those before it, with the Jacobian averaged in each element."""
        mesh, model = self.mesh, self.trajectory.model
        slopes = model.jacobian(self.nodes(), mesh.numeric_drive[:, :-2], mesh.timeline.p, CORNER_SMOOTHING)
        averaged = (mesh.quadrature[:, None] * slopes).reshape(mesh.element_count, 3, -1).sum(axis=1)
        mass, count = model.is_state * 1.0, model.state_count
        shares = _MODES[-1] * _RATES * np.linalg.solve(_MODES, np.ones(3))
        change: Any = np.eye(len(mass), count)
        for length, nonzeros in zip(np.diff(mesh.edges), averaged, strict=True):
            if length > SAME_STAMP:
                jacobian = length * matrix(model, nonzeros, sparse=len(mass) > _DENSE_MONODROMY)
                before = (mass[:, None] * change).astype(complex)
                change = -sum(
                    ((2 if rate.imag else 1) * share * solve_shifted(jacobian, rate * mass, before)).real
                    for rate, share in zip(_RATES, shares, strict=True)
                    if rate.imag >= 0
                )
        return change[:count]

    def is_stable(self) -> bool:
        """Whether no disturbance grows from one period to the next."""
        largest = np.abs(np.linalg.eigvals(self.monodromy)).max(initial=0)
        return bool(largest <= 1 + STABLE_RATE * np.ptp(self.mesh.edges) + 1e-10)


def first_replay(mesh: Mesh, start: np.ndarray, probes: Probes, tolerance: float) -> Replay:
    return Replay.run(mesh, start, probes, _integration_tolerance(tolerance))


def periodic_replay(first: Replay, probes: Probes, tolerance: float) -> Replay:
    """The exact periodic state near the `first_replay`, to a small part of `tolerance`.

    A slow state hardly moves in one period, so ending where it began proves little. Newton's method on the
    period map gives the true distance to the periodic state, and removes it.
    """
    replay, mesh = first, first.mesh
    count = mesh.timeline.model.state_count
    try:
        lift = np.linalg.inv((1 + 1e-10) * np.eye(count) - first.monodromy)
    except np.linalg.LinAlgError:
        raise SolveError("the periodic state is not unique") from None
    for _ in range(_MAX_CORRECTIONS):
        before, after = replay.trajectory.y[0], replay.trajectory.y[-1]
        correction = lift @ (after - before)[:count]
        size = np.abs(correction / replay.scale[:count]).max(initial=0)
        if size < 0.03 * tolerance:
            if not first.is_stable():
                raise SolveError("the periodic state that was found is unstable")
            return replay
        if not size < 1:
            break
        replay = first_replay(mesh, np.r_[before[:count] + correction, after[count:]], probes, tolerance)
    raise SolveError("the integrator does not confirm the collocated periodic state")


def _integration_tolerance(tolerance: float) -> float:
    return max(1e-4 * tolerance, 1e-12)
