"""The period map: a run over one period on the exact equations. It verifies collocation, and guides its mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eqmodel.equations.expressions import Mean, symbol
from eqmodel.errors import SolveError
from eqmodel.numerics.attempts import logged
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.collocation.radau import RADAU_POINTS, monodromy
from eqmodel.numerics.collocation.refinement import bulk_tolerance, subdivisions
from eqmodel.numerics.equilibrium.shooting import PeriodMatrix, shoot
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import integrate
from eqmodel.numerics.linear import KINK_SMOOTHING
from eqmodel.numerics.timeline import SAME_STAMP
from eqmodel.numerics.trajectory import Probes, Trajectory

_SAMPLES = np.linspace(0, 1, 9)
_CUBIC = np.vander(_SAMPLES, 4)
_FIT = np.linalg.pinv(_CUBIC)
_MAX_CORRECTIONS = 8
# Of one period. A mesh is not refined beyond this many unknowns, which take about 2 GB.
_MAX_UNKNOWNS, _MAX_ELEMENTS = 100_000, 2000
# The share of the roughness whose elements are halved in one round.
_MARKED = 0.7


@dataclass(frozen=True, eq=False)
class PeriodRun:
    """A run over a mesh, sampled nine times in each element."""

    mesh: Mesh
    trajectory: Trajectory

    @classmethod
    def run(cls, mesh: Mesh, start: np.ndarray, probes: Probes, tolerance: float) -> "PeriodRun":
        options = IntegratorOptions(tolerance, extremes_tolerance=100 * tolerance)
        return cls(mesh, integrate(mesh.timeline, start, np.unique(mesh.times_at(_SAMPLES)), probes, options))

    @property
    def start(self) -> np.ndarray:
        return self.trajectory.y[0]

    @property
    def end(self) -> np.ndarray:
        return self.trajectory.y[-1]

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
        most = min(_MAX_ELEMENTS, _MAX_UNKNOWNS // (3 * len(self.scale)))
        return self.mesh.refined(subdivisions(roughness, bulk_tolerance(roughness, _MARKED), most, max_parts=2))

    def refined(self, roughness: float, probes: Probes, tolerance: float) -> "PeriodRun":
        """The same run on a mesh whose roughness is at most the one given."""
        run = self
        while run.roughness().sum() > roughness:
            run = PeriodRun.run(run.finer(), self.trajectory.y[0], probes, tolerance)
        return run

    def deviation(self, nodes: np.ndarray) -> float:
        """The largest relative difference from collocated `nodes`, in any state's mean or final value."""
        mesh, model = self.mesh, self.trajectory.model
        means = (mesh.quadrature * mesh.numeric_drive[:, -1]) @ nodes
        exact = np.array(
            [self.trajectory.known[Mean(symbol(name))] for name in model.unknown_names[: model.state_count]]
        )
        count = model.state_count
        differences = np.maximum(np.abs(means[:count] - exact), np.abs(nodes[-1] - self.trajectory.y[-1])[:count])
        return float((differences / self.scale[:count]).max(initial=0, where=~model.ripples[:count]))

    @cached_property
    def monodromy(self) -> np.ndarray:
        """The derivatives of the states at the end to those at the start, by collocation along the run."""
        mesh, timeline = self.mesh, self.mesh.timeline
        times = mesh.times_at(RADAU_POINTS)
        inputs = timeline.values(times.ravel(), times[:, 1].repeat(3))
        slopes = timeline.model.jacobian(self.nodes(), inputs, timeline.p, KINK_SMOOTHING)
        return monodromy(timeline.model, np.diff(mesh.edges), slopes.reshape(mesh.element_count, 3, -1))


def conserved_states(run: PeriodRun) -> list[str]:
    """The states that a periodic run would repeat at any other level too."""
    model = run.trajectory.model
    matrix = PeriodMatrix(run.monodromy, run.scale[: model.state_count], np.ptp(run.mesh.edges))
    return [model.unknown_names[place] for place in np.flatnonzero(np.linalg.norm(matrix.conserved, axis=1) > 0.1)]


def verification_run(mesh: Mesh, start: np.ndarray, probes: Probes, tolerance: float) -> PeriodRun:
    return PeriodRun.run(mesh, start, probes, _integration_tolerance(tolerance))


def closed_run(first: PeriodRun, probes: Probes, tolerance: float, must_be_unique: bool = False) -> PeriodRun:
    """The exact periodic state near the `verification_run`, to a small part of `tolerance`."""
    mesh = first.mesh

    def period_map(y: np.ndarray) -> PeriodRun:
        return verification_run(mesh, y, probes, tolerance)

    with logged("Newton shooting") as entry:
        found = shoot(mesh.timeline.model, period_map, first, np.ptp(mesh.edges), 0.03 * tolerance, _MAX_CORRECTIONS)
        entry.details["shots"] = found.shots
        if must_be_unique and found.matrix.conserved.size:
            raise SolveError("the equations conserve a quantity, whose level they do not fix", code="not-unique")
    return found.shot


def _integration_tolerance(tolerance: float) -> float:
    return max(1e-4 * tolerance, 1e-12)
