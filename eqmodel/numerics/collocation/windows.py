"""Simulation by IPOPT, on one short window of collocation after another."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from eqmodel.deadline import attempt, checkpoint
from eqmodel.errors import SolveError
from eqmodel.numerics.collocation.mesh import RADAU_POINTS, Mesh, Segment, lagrange
from eqmodel.numerics.equilibrium.steady import Effort
from eqmodel.numerics.horizon import Finite
from eqmodel.numerics.integration.recorder import Recorder, edges_of_run
from eqmodel.numerics.integration.sundials import states_at
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.options import close_start
from eqmodel.numerics.nlp.problem import Case, Problem
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory

_INTERVALS_A_WINDOW = 8
_LONGEST_ELEMENT = 1 / 48
_MAX_HALVINGS = 12
_ROUGH = 1e-3
_WITH_START = np.r_[0, RADAU_POINTS]


def collocate(
    timeline: Timeline,
    start: np.ndarray,
    times: np.ndarray,
    probes: Probes,
    route: str,
    tolerance: float,
    average_from: float | None = None,
) -> tuple[Trajectory, Effort]:
    """Like `integrate`. An element is halved until its polynomial's defect is within the tolerance."""
    edges, kept, jumps = edges_of_run(timeline, times, average_from)
    recorder = Recorder(timeline, probes, times[0] if average_from is None else average_from)
    averaged = timeline.model.evaluator(probes.averaged)
    starts = [0]
    for index in range(1, len(edges) - 1):
        is_long = edges[index + 1] - edges[starts[-1]] > 1.01 * _INTERVALS_A_WINDOW * _LONGEST_ELEMENT
        if jumps[index] or is_long or index - starts[-1] == _INTERVALS_A_WINDOW:
            starts.append(index)
    y, total = start, Effort()
    for first, last in pairwise([*starts, len(edges) - 1]):
        checkpoint("simulating", (edges[first] - edges[0]) / (edges[-1] - edges[0]))
        span = edges[first : last + 1]
        mesh, nodes, effort = _window(timeline, y, span, bool(jumps[first]), route, tolerance)
        drive = mesh.numeric_drive
        integrals = (mesh.quadrature * drive[:, -2]) @ averaged(nodes, drive[:, :-2], timeline.p)
        ends = 3 * np.cumsum([len(segment.cuts) - 1 for segment in mesh.segments]) - 1
        recorder.add(span, y, nodes[ends], integrals, kept[first : last + 1], jumps[first])
        y = nodes[-1]
        total = Effort(
            total.iterations + effort.iterations,
            max(total.deviation, effort.deviation),
            total.elements + effort.elements,
        )
    return recorder.trajectory(), total


def _window(
    timeline: Timeline, start: np.ndarray, edges: np.ndarray, jumped: bool, route: str, tolerance: float
) -> tuple[Mesh, np.ndarray, Effort]:
    segments = []
    for a, b in pairwise(edges.tolist()):
        pieces = {index: int(signal.piece_at(np.float64((a + b) / 2))) for index, signal in timeline.piecewise.items()}
        count = int(np.ceil((b - a) / _LONGEST_ELEMENT - 1e-3)) or 1
        segments.append(Segment(a, b, pieces, tuple(np.linspace(0, 1, count + 1).tolist())))
    if jumped:
        cuts = segments[0].cuts
        segments[0] = replace(segments[0], cuts=(0.0, cuts[1] / 16, cuts[1] / 4, *cuts[1:]))
    mesh, iterations = Mesh(timeline, tuple(segments)), 0
    failures: list[SolveError] = []
    for _ in range(_MAX_HALVINGS):
        marked, times = np.ones(mesh.element_count, dtype=bool), mesh.times_at(RADAU_POINTS).ravel()
        # A rough integration only saves iterations: the answer is fixed by the collocation equations.
        guess = states_at(timeline, start, np.r_[edges[0], times], _ROUGH)[1:]
        with attempt(failures):
            case = Case(mesh, guess, Finite(edges[0], edges[-1], start))
            problem = Problem([case], smoothing=tolerance / 10, options=close_start(30))
            solution = routes.solve(problem, route)
            iterations += solution.iterations
            errors = _errors(mesh, np.vstack([start, solution.nodes[0]]), problem.smoothing)
            if not (marked := errors > tolerance).any():
                return mesh, solution.nodes[0], Effort(iterations, float(errors.max()), mesh.element_count)
        if len(failures) > 3:
            break
        mesh = mesh.split(marked)
    cause = failures[-1] if failures else "the mesh cannot be made fine enough"
    raise SolveError(f"collocation failed after day {edges[0]:.6g}: {cause}")


def _errors(mesh: Mesh, values: np.ndarray, smoothing: float) -> np.ndarray:
    """Each element's error, from how far its polynomial misses the equations between its nodes."""
    model, timeline, lengths = mesh.timeline.model, mesh.timeline, np.diff(mesh.edges)[:, None]
    scale = np.abs(values).max(axis=0) + model.typical
    elements = np.stack([values[offset : len(values) - 3 + offset : 3] for offset in range(4)], axis=1)
    rows, columns = model.jacobian.pattern
    residuals = model.smoothed([unknown.residual for unknown in model.equations.unknowns])
    errors, judged = np.zeros(mesh.element_count), model.is_state & ~model.ripples
    for fraction in np.array([[0.4], [0.85]]):
        y, slope = (lagrange(_WITH_START, fraction, derivative)[0] @ elements for derivative in (False, True))
        u = timeline.values(mesh.times_at(fraction).ravel())
        damping = np.zeros_like(y)
        damping[:, rows[rows == columns]] = np.abs(model.jacobian(y, u, timeline.p, 1e-4)[:, rows == columns])
        # A stiff state forgets a defect within its own time constant.
        defects = np.abs(slope - lengths * residuals(y, u, timeline.p, smoothing)) / (1 + lengths * damping)
        errors = np.maximum(errors, (defects / scale)[:, judged].max(axis=1, initial=0) / 4)
    return errors
