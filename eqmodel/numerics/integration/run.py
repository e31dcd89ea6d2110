"""Runs a plant over time, with any `Integrator`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.errors import SolveError
from eqmodel.numerics.attempts import attempt, logged
from eqmodel.numerics.checks import cause_of_failure
from eqmodel.numerics.integration.choice import NATIVE, SUNDIALS, reason_against_native
from eqmodel.numerics.integration.integrator import IntegrationError, Integrator, IntegratorOptions, Plan
from eqmodel.numerics.integration.sundials import Sundials
from eqmodel.numerics.timeline import SAME_STAMP, Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory

_T = TypeVar("_T")


def _native(timeline: Timeline, options: IntegratorOptions) -> Integrator:
    # Importing it would add a twentieth to a repeated steady state.
    from eqmodel.numerics.integration.rosenbrock.integrator import Rosenbrock

    return Rosenbrock(timeline, options)


BACKENDS: dict[str, Callable[[Timeline, IntegratorOptions], Integrator]] = {NATIVE: _native, SUNDIALS: Sundials}
# A failure is approached in this many tries, each of at most this many steps.
_TRIES, _STEPS_A_TRY = 30, 500


def plan_of_run(timeline: Timeline, times: np.ndarray, probes: Probes, average_from: float | None) -> Plan:
    first = float(times[0] if average_from is None else average_from)
    edges, kept, jumps = edges_of_run(timeline, times, average_from)
    return Plan(edges, kept, jumps, first, probes.averaged, probes.watched, len(probes.checked))


def edges_of_run(timeline: Timeline, times: np.ndarray, average_from: float | None) -> tuple[np.ndarray, ...]:
    """Every time at which a run must stop; whether each is kept; and whether the run restarts there."""
    knots, jumps = timeline.knots(times[0], times[-1])
    restarts = jumps if average_from is None else np.r_[jumps, average_from]
    inner = np.sort(np.r_[knots, restarts, times])
    inner = inner[(inner > times[0] + SAME_STAMP) & (inner < times[-1] - SAME_STAMP)]
    edges = np.r_[times[0], inner[np.diff(inner, prepend=-np.inf) > SAME_STAMP], times[-1]]
    edges = timeline.sampled(edges)

    def among(wanted: np.ndarray) -> np.ndarray:
        marks = np.zeros(len(edges), dtype=bool)
        marks[np.searchsorted(edges, wanted + SAME_STAMP, side="right").clip(1, len(edges)) - 1] = True
        return marks

    return edges, among(times) | among(restarts), among(restarts)


def integrate(
    timeline: Timeline,
    start: np.ndarray,
    times: np.ndarray,
    probes: Probes,
    options: IntegratorOptions,
    average_from: float | None = None,
    task: str = "",
) -> Trajectory:
    """Run from the unknowns `start` at times[0], and keep the given times and the jumps between them."""
    plan = plan_of_run(timeline, times, probes, average_from)
    course = _by_a_backend(timeline, times, options, lambda integrator: integrator.run(start, plan, task))
    return Trajectory.over_time(timeline, probes, course, plan.average_from)


def states_at(timeline: Timeline, start: np.ndarray, times: np.ndarray, options: IntegratorOptions) -> np.ndarray:
    """The unknowns at rising `times` that include every knot, from `start` at the first. They may be uneven."""
    later = _by_a_backend(timeline, times, options, lambda integrator: integrator.states_at(start, times))
    return np.vstack([start, later])


def state_after(
    timeline: Timeline, start: np.ndarray, first: float, last: float, options: IntegratorOptions
) -> np.ndarray:
    """The unknowns on the day `last`, from `start` on the day `first`."""
    edges = edges_of_run(timeline, np.array([first, last]), None)[0]
    return states_at(timeline, start, edges, options)[-1]


def _by_a_backend(
    timeline: Timeline, times: np.ndarray, options: IntegratorOptions, work: Callable[[Integrator], _T]
) -> _T:
    """Unless the options name one, the native integrator does the work, and SUNDIALS if there is a reason."""
    if options.backend is not None:
        with _explained(timeline, options):
            return work(BACKENDS[options.backend](timeline, options))
    if not (reason := reason_against_native(timeline, times[0], times[-1], options)):
        with attempt("native integration") as entry:
            return work(_native(timeline, options))
        reason = entry.reason
    with logged("SUNDIALS", because=reason), _explained(timeline, options):
        return work(Sundials(timeline, options))


@contextmanager
def _explained(timeline: Timeline, options: IntegratorOptions) -> Iterator[None]:
    """Where the integrator fails in a state that is physically impossible, say what is impossible."""
    try:
        yield
    except IntegrationError as error:
        for time, y in reversed(_approach(timeline, error, options)):
            when = f" on {timeline.model.equations.when(time)}" if timeline.varying else ""
            inputs = timeline.values(np.array([time]))[0]
            if cause := cause_of_failure(timeline.model, y, inputs, timeline.p):
                raise SolveError(f"{cause}{when}", "infeasible", cause.code) from None
        raise


def _approach(
    timeline: Timeline, error: IntegrationError, options: IntegratorOptions
) -> list[tuple[float, np.ndarray]]:
    """Times and states on the way to a failure, by bisection. The integrator does not tell how far it came."""
    integrator = Sundials(timeline, replace(options, max_steps=_STEPS_A_TRY))
    ends = np.r_[timeline.knots(error.start, error.end)[0], error.end]
    reached, length = [(error.start, error.y)], (error.end - error.start) / 4
    for _ in range(_TRIES):
        checkpoint()
        time, y = reached[-1]
        if not (later := ends[ends > time + 1e-9]).size:
            break
        end = min(time + length, later[0])
        try:
            reached.append((end, integrator.states_at(y, np.array([time, end]))[-1]))
        except IntegrationError:
            length = (end - time) / 4
    return reached
