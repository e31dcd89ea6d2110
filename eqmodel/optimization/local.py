"""One local search: solve the smoothed, discretised problem, verify it on the exact equations, and repair it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.equations.algebra import gradient
from eqmodel.errors import InputError, SolveError
from eqmodel.notes import Note
from eqmodel.numerics.attempts import attempt, is_on, logged
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.diagnostics import review
from eqmodel.numerics.equilibrium.periodic import mean_state, periodic_state, warmed_up_period
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.horizon import PERIODIC
from eqmodel.numerics.nlp.problem import Case, Constraint
from eqmodel.numerics.trajectory import Probes
from eqmodel.optimization.goal import Goal, Optimum, Scenario, States
from eqmodel.optimization.sampling import projected
from eqmodel.optimization.shooting import optimum_by_shooting
from eqmodel.optimization.verification import DEFAULT, Candidate, LocalOptions

_AT_SWITCHES = Note(
    "optimum-at-switches",
    "two switches of the cycle meet at this point, or one meets its end, and the search failed beyond that. "
    "A start on the other side may lead to a better point",
)


def local_optimum(
    goal: Goal,
    near: States | None = None,
    is_close: bool = False,
    options: LocalOptions = DEFAULT,
    known: Callable[[Candidate], Optimum | None] | None = None,
) -> Optimum:
    """From the goal's start. `near` holds, for each scenario, the unknowns at a similar point.

    `is_close` says that the start is the optimum of a slightly different goal. If `known` has an optimum for IPOPT's
    solution, that is returned, since over a cycle verifying takes as long as the search did.
    """
    try:
        candidates = _candidates(goal, near, is_close, options)
        return (known and known(candidates[-1])) or _first_verified(candidates)
    except SolveError as error:
        checkpoint()
        if error.status != "infeasible" and can_shoot(goal, options):
            with attempt("search by shooting"):
                return optimum_by_shooting(goal, near)
        raise


def can_shoot(goal: Goal, options: LocalOptions = DEFAULT) -> bool:
    """Each variable costs a cycle for every slope, and none may be free to break the signals' common period."""
    if not goal.is_periodic or len(goal.variables) > options.many_variables or not is_on("search by shooting"):
        return False
    cycles = (scenario for scenario in goal.scenarios if scenario.horizon == PERIODIC)
    return not any(Mesh.over_period(scenario.timeline(goal.start)).closures() for scenario in cycles)


def _candidates(goal: Goal, near: States | None, is_close: bool, options: LocalOptions) -> list[Candidate]:
    """IPOPT's solutions, each better than the one before. None is verified yet."""
    candidates = [_first_candidate(goal, near or [None] * len(goal.scenarios), is_close, options)]
    for _ in range(options.max_reorderings if is_on("switch reordering") else 0):
        reordered = _reordered(goal, candidates[-1], options)
        if reordered is None:
            break
        candidates.append(reordered)
    return candidates


def _first_verified(candidates: Sequence[Candidate]) -> Optimum:
    """The best that the exact equations confirm."""
    for candidate in reversed(candidates[1:]):
        with attempt("reordered candidate"):
            return _past_switches(candidate, _reviewed(candidate.verified()))
    return _past_switches(candidates[0], _reviewed(candidates[0].verified()))


def _past_switches(candidate: Candidate, found: Optimum) -> Optimum:
    """A mesh holds its switches in their order, which is no reason to stop. They may meet as it is refined."""
    goal, options = replace(candidate.goal, limits=candidate.goal.limits[: candidate.asked]), candidate.options
    for _ in range(options.max_reorderings if is_on("switch reordering") else 0):
        if not candidate.is_held_by_switches() or not (other := _reordered(goal, candidate, options)):
            break
        with attempt("reordered candidate") as entry:
            beyond = _reviewed(other.verified())
        if entry.error:
            break
        if beyond.objective >= found.objective:
            return found
        candidate, found = other, beyond
    if not candidate.is_held_by_switches():
        return found
    if can_shoot(goal, options):
        with attempt("search by shooting"):
            beyond = optimum_by_shooting(goal.starting_at(found.point), [run.y[0] for run in found.runs])
            return beyond if goal.beats(beyond, found) else found
    return replace(found, notes=[_AT_SWITCHES])


def _reviewed(found: Optimum) -> Optimum:
    for run in found.runs:
        review(run)
    return found


def _first_candidate(goal: Goal, near: States, is_close: bool, options: LocalOptions) -> Candidate:
    cases = [first_case(scenario, goal, y, options) for scenario, y in zip(goal.scenarios, near, strict=True)]
    if not goal.is_periodic or not is_on("start on the cycle"):
        return Candidate(goal, cases, is_close, options)
    with attempt("start after warm-up"):
        return Candidate(goal, cases, is_close, options)
    # A few periods from the mean state may be too far from the cycle. Solving for the cycle first is surer.
    with logged("start on the cycle"):
        return Candidate(goal, [_on_its_cycle(case, goal) for case in cases], False, options)


def first_case(scenario: Scenario, goal: Goal, near: np.ndarray | None, options: LocalOptions = DEFAULT) -> Case:
    timeline = scenario.timeline(goal.start)
    if scenario.horizon != PERIODIC:
        state = steady_state(timeline, near=near)[0].y
        return Case(Mesh(timeline), state, scenario.horizon, scenario.links, bounded=True)
    accuracy = goal.accuracy
    if len(goal.variables) > options.many_variables:
        accuracy *= options.coarsening
    replay = warmed_up_period(
        timeline, mean_state(timeline) if near is None else near, options.warm_up_periods, accuracy
    )
    return Case(replay.mesh, replay.nodes(), scenario.horizon, scenario.links, bounded=True)


def _on_its_cycle(case: Case, goal: Goal) -> Case:
    if case.horizon != PERIODIC:
        return case
    replay, _ = periodic_state(case.mesh.timeline, Probes.of(case.model, reported=False), goal.route, goal.accuracy)
    return replace(case, mesh=replay.mesh, guess=replay.nodes())


def _reordered(goal: Goal, candidate: Candidate, options: LocalOptions) -> Candidate | None:
    """Where switches have met, the solution in which they have passed each other, if that gains anything."""
    gaps = candidate.closed_gaps()
    if not gaps:
        return None
    point = {name: candidate.solution.values[name] for name in goal.start}
    goal = goal.starting_at(projected(goal, _across(point, gaps, options.crossing)))
    # The signals may have no common period at the new start, and then there is no other order.
    with suppress(InputError), attempt("switch reordering", switches=len(gaps)) as entry:
        ends = [nodes[-1] for nodes in candidate.solution.nodes]
        cases = [first_case(scenario, goal, y, options) for scenario, y in zip(goal.scenarios, ends, strict=True)]
        other = Candidate(goal, cases, True, options)
        other.iterations += candidate.iterations
        if other.objective < candidate.objective - 0.1 * goal.accuracy * abs(candidate.objective):
            return other
        entry.reject("no-gain", "the other order is no better")
    if entry.error is None:
        candidate.crossed = {gap.expr for gap in gaps}
    return None


def _across(point: Mapping[str, float], gaps: Sequence[Constraint], share: float) -> dict[str, float]:
    """A nearby point at which these gaps between switches are below zero, by a share of their scale."""
    slopes = np.array([gradient(gap.expr, point, list(point)) for gap in gaps])
    step = np.linalg.lstsq(slopes, [-share * gap.scale for gap in gaps], rcond=None)[0]
    return {name: value + change for (name, value), change in zip(point.items(), step.tolist(), strict=True)}
