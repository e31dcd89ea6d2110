"""Simulation by IPOPT, on one short window of collocation after another."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.errors import SolveError
from eqmodel.numerics.attempts import attempt, is_on
from eqmodel.numerics.collocation.mesh import Mesh, Segment
from eqmodel.numerics.collocation.radau import ELEMENT_POINTS, RADAU_POINTS, lagrange
from eqmodel.numerics.collocation.refinement import subdivisions
from eqmodel.numerics.equilibrium.steady import SolverStats
from eqmodel.numerics.horizon import Finite
from eqmodel.numerics.integration.integrator import IntegratorOptions, Sampler, Stretch
from eqmodel.numerics.integration.recorder import Recorder
from eqmodel.numerics.integration.run import plan_of_run, states_at
from eqmodel.numerics.integration.sundials import Sundials
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.options import close_start
from eqmodel.numerics.nlp.problem import Case, Problem
from eqmodel.numerics.timeline import SAME_STAMP, Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory

_ELEMENTS_A_WINDOW = 8
# In days: the length of an element after a jump. It doubles with each window that needs no refinement.
_FIRST_ELEMENT = 1 / 48
_MAX_ROUNDS, _MAX_ELEMENTS = 12, 2000
_GUESS = IntegratorOptions(1e-3)


def collocate(
    timeline: Timeline,
    start: np.ndarray,
    times: np.ndarray,
    probes: Probes,
    route: str,
    tolerance: float,
    average_from: float | None = None,
) -> tuple[Trajectory, SolverStats]:
    """Like `integrate`, by Radau collocation. An element is divided until its defect is within the tolerance.

    A polynomial overshoots where a concentration runs out, so the extremes inside each interval come from the
    integrator, which starts there from the collocated state.
    """
    plan, options = plan_of_run(timeline, times, probes, average_from), IntegratorOptions(tolerance / 10)
    edges, kept, jumps, integrator = plan.edges, plan.kept, plan.jumps, Sundials(timeline, options)
    recorder = Recorder(timeline, plan, integrator, options)
    averaged = timeline.model.evaluator(probes.averaged)
    y, total, time, longest = start, SolverStats(), edges[0], _FIRST_ELEMENT
    while time < edges[-1]:
        checkpoint("simulating", (time - edges[0]) / (edges[-1] - edges[0]))
        place = np.searchsorted(edges, time)
        jumped = bool(edges[place] == time and jumps[place])
        longest = _FIRST_ELEMENT if jumped else longest
        span = _next_window(edges, jumps, time, longest)
        mesh, nodes, effort = _window(timeline, y, span, jumped, route, tolerance)
        drive = mesh.numeric_drive
        integrals = (mesh.quadrature * drive[:, -2]) @ averaged(nodes, drive[:, :-2], timeline.p)
        ends = nodes[3 * np.cumsum([len(segment.cuts) - 1 for segment in mesh.segments]) - 1]
        places = np.searchsorted(edges, span)
        stretch = Stretch(_samples(integrator, span, y, ends), integrals)
        recorder.add(span, y, stretch, kept[places] & (edges[places] == span), jumped)
        if len(mesh.segments[-1].cuts) > 2:
            longest = max(np.ptp(mesh.edges[-2:]), _FIRST_ELEMENT)
        else:
            longest = max(2 * np.ptp(span[-2:]), _FIRST_ELEMENT)
        y, time = nodes[-1], span[-1]
        total = SolverStats(
            total.iterations + effort.iterations,
            max(total.deviation, effort.deviation),
            total.elements + effort.elements,
        )
    return Trajectory.over_time(timeline, probes, recorder.course(), plan.average_from), total


def _next_window(edges: np.ndarray, jumps: np.ndarray, time: float, longest: float) -> np.ndarray:
    """The edges of its elements. They include the run's own edges, and end at the next jump."""
    span = [time]
    while len(span) <= _ELEMENTS_A_WINDOW:
        place = np.searchsorted(edges, span[-1], side="right")
        parts = np.ceil((edges[place] - span[-1]) / longest - 1e-3)
        span.append(edges[place] if parts <= 1 else span[-1] + (edges[place] - span[-1]) / parts)
        if parts <= 1 and (jumps[place] or place == len(edges) - 1):
            break
    return np.array(span)


def _samples(integrator: Sampler, edges: np.ndarray, start: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """By the integrator across each interval, and tilted so that they meet the collocated state at its end."""
    starts = np.vstack([start, ends[:-1]])
    samples = np.concatenate([integrator.advance(y, edges[n : n + 2]).samples for n, y in enumerate(starts)])
    samples += (ends - samples[:, -1])[:, None] * np.linspace(0, 1, samples.shape[1] + 1)[1:, None]
    samples[:, -1] = ends
    return samples


def _window(
    timeline: Timeline, start: np.ndarray, edges: np.ndarray, jumped: bool, route: str, tolerance: float
) -> tuple[Mesh, np.ndarray, SolverStats]:
    segments = []
    for a, b in pairwise(edges.tolist()):
        pieces = {index: int(signal.piece_at(np.float64((a + b) / 2))) for index, signal in timeline.piecewise.items()}
        segments.append(Segment(a, b, pieces))
    if jumped and edges[1] - edges[0] > 100 * SAME_STAMP and is_on("graded elements"):
        segments[0] = replace(segments[0], cuts=(0.0, 1 / 16, 1 / 4, 1.0))
    mesh, iterations = Mesh(timeline, tuple(segments)), 0
    failures: list[SolveError] = []
    for _ in range(_MAX_ROUNDS):
        parts, times = np.full(mesh.element_count, 2), mesh.times_at(RADAU_POINTS).ravel()
        # A rough integration only saves iterations: the answer is fixed by the collocation equations.
        guess = states_at(timeline, start, np.r_[edges[0], times], _GUESS)[1:]
        with attempt("collocation on a window", day=float(edges[0]), elements=mesh.element_count) as entry:
            case = Case(mesh, guess, Finite(edges[0], edges[-1], start))
            problem = Problem([case], smoothing=tolerance / 10, options=close_start(30))
            solution = routes.solve(problem, route)
            iterations += solution.iterations
            errors = _errors(mesh, np.vstack([start, solution.nodes[0]]), problem.smoothing)
            parts = subdivisions(errors, tolerance, _MAX_ELEMENTS, max_parts=4)
            if parts.max() == 1:
                return mesh, solution.nodes[0], SolverStats(iterations, float(errors.max()), mesh.element_count)
            entry.reject("mesh-too-coarse", f"the defect is {errors.max():.2g}")
        if entry.error:
            failures.append(entry.error)
        if len(failures) > 3:
            break
        mesh = mesh.refined(parts)
    cause = failures[-1] if failures else "the mesh cannot be made fine enough"
    raise SolveError(f"collocation failed after day {edges[0]:.6g}: {cause}", code="collocation-failed")


def _errors(mesh: Mesh, values: np.ndarray, smoothing: float) -> np.ndarray:
    """Each element's error, from how far its polynomial misses the equations between its nodes."""
    model, timeline, lengths = mesh.timeline.model, mesh.timeline, np.diff(mesh.edges)[:, None]
    scale = np.abs(values).max(axis=0) + model.typical
    elements = np.stack([values[offset : len(values) - 3 + offset : 3] for offset in range(4)], axis=1)
    rows, columns = model.jacobian.pattern
    residuals = model.smoothed([unknown.residual for unknown in model.equations.unknowns])
    errors, judged = np.zeros(mesh.element_count), model.is_state & ~model.ripples
    for fraction in np.array([[0.4], [0.85]]):
        y, slope = (lagrange(ELEMENT_POINTS, fraction, derivative)[0] @ elements for derivative in (False, True))
        u = timeline.values(mesh.times_at(fraction).ravel())
        damping = np.zeros_like(y)
        damping[:, rows[rows == columns]] = np.abs(model.jacobian(y, u, timeline.p, 1e-4)[:, rows == columns])
        # A stiff state forgets a defect within its own time constant.
        defects = np.abs(slope - lengths * residuals(y, u, timeline.p, smoothing)) / (1 + lengths * damping)
        errors = np.maximum(errors, (defects / scale)[:, judged].max(axis=1, initial=0) / 4)
    return errors
