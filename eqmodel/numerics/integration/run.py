"""Runs a plant over time, with any `Integrator`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.errors import SolveError
from eqmodel.numerics.checks import cause_of_failure
from eqmodel.numerics.integration.integrator import IntegrationError, Integrator, IntegratorOptions
from eqmodel.numerics.integration.recorder import Recorder, edges_of_run
from eqmodel.numerics.integration.sundials import Sundials
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory

BACKENDS: dict[str, Callable[[Timeline, IntegratorOptions], Integrator]] = {"sundials": Sundials}
# A failure is approached in this many tries, each of at most this many steps.
_TRIES, _STEPS_A_TRY = 30, 500


def integrator_for(timeline: Timeline, options: IntegratorOptions) -> Integrator:
    return BACKENDS[options.backend](timeline, options)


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
    edges, kept, jumps = edges_of_run(timeline, times, average_from)
    integrator, y = integrator_for(timeline, options), start
    first_averaged = times[0] if average_from is None else average_from
    recorder = Recorder(timeline, probes, first_averaged, integrator, options)
    with _explained(timeline, options):
        for first, last in integrator.stretches(edges, jumps):
            checkpoint(task, (edges[first] - edges[0]) / (edges[-1] - edges[0]))
            span = edges[first : last + 1]
            stretch = integrator.advance(y, span, probes.averaged if recorder.averages(span[0]) else ())
            recorder.add(span, y, stretch, kept[first : last + 1], jumps[first])
            y = stretch.end
    return recorder.trajectory()


def states_at(timeline: Timeline, start: np.ndarray, times: np.ndarray, options: IntegratorOptions) -> np.ndarray:
    """The unknowns at rising `times` that include every knot, from `start` at the first. They may be uneven."""
    integrator, middles, rows = integrator_for(timeline, options), (times[:-1] + times[1:]) / 2, [start[None]]
    stretch = np.searchsorted(timeline.knots(times[0], times[-1])[1], middles, side="right")
    with _explained(timeline, options):
        for first, last in pairwise(np.flatnonzero(np.diff(stretch, prepend=-1, append=-1))):
            checkpoint()
            rows.append(integrator.states_at(rows[-1][-1], times[first : last + 1]))
    return np.vstack(rows)


def state_after(
    timeline: Timeline, start: np.ndarray, first: float, last: float, options: IntegratorOptions
) -> np.ndarray:
    """The unknowns on the day `last`, from `start` on the day `first`."""
    edges = edges_of_run(timeline, np.array([first, last]), None)[0]
    return states_at(timeline, start, edges, options)[-1]


@contextmanager
def _explained(timeline: Timeline, options: IntegratorOptions) -> Iterator[None]:
    """Where the integrator fails in a state that is physically impossible, say what is impossible."""
    try:
        yield
    except IntegrationError as error:
        for time, y in reversed(_approach(timeline, error, options)):
            when = f" on day {time:.6g}" if timeline.varying else ""
            inputs = timeline.values(np.array([time]))[0]
            if cause := cause_of_failure(timeline.model, y, inputs, timeline.p):
                raise SolveError(f"{cause}{when}", "infeasible", cause.code) from None
        raise


def _approach(
    timeline: Timeline, error: IntegrationError, options: IntegratorOptions
) -> list[tuple[float, np.ndarray]]:
    """Times and states on the way to a failure, by bisection. The integrator does not tell how far it came."""
    integrator = integrator_for(timeline, replace(options, max_steps=_STEPS_A_TRY))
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
