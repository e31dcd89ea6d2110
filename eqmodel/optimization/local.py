"""One local optimisation: solve, check on the exact equations, and correct until the two agree."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np

from eqmodel.deadline import attempt, checkpoint
from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import symbol
from eqmodel.equations.parser import Limit
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.equilibrium.period_map import Replay, first_replay, periodic_replay
from eqmodel.numerics.equilibrium.periodic import improved, lead_in, mean_state, periodic_state, sharper
from eqmodel.numerics.equilibrium.steady import Effort, distance, steady_state
from eqmodel.numerics.horizon import PERIODIC, STEADY
from eqmodel.numerics.nlp import active_set, routes, trust_region
from eqmodel.numerics.nlp.options import close_start
from eqmodel.numerics.nlp.problem import FIRST_SMOOTHING, Case, Constraint, Measure, Problem, Solution
from eqmodel.numerics.trajectory import Probes, Trajectory
from eqmodel.optimization import guards
from eqmodel.optimization.formulation import Formulation
from eqmodel.optimization.goal import Goal, Optimum, Scenario, excess
from eqmodel.optimization.sampling import projected
from eqmodel.record import LimitOutcome

_MAX_ROUNDS = 16
_LEAST_SMOOTHING = 1e-9
# Steady states further apart than this lie on different branches.
_OTHER_BRANCH = 0.05
_MAX_REORDERINGS = 8
_NEAR_ITERATIONS = 25
_FEW_VARIABLES = 8
_NEGLIGIBLE_GAIN = 1e-4


def descend(goal: Goal, near: Sequence[np.ndarray | None] | None = None, is_close: bool = False) -> Optimum:
    """From the goal's start. `near` holds, for each scenario, the unknowns at a similar point.

    `is_close` says that the start is the optimum of a slightly different goal.
    """
    cases = [_first_case(s, goal, y) for s, y in zip(goal.scenarios, near or [None] * len(goal.scenarios), strict=True)]
    descents = []
    with attempt([]) if goal.is_periodic else nullcontext():
        descents.append(_Descent(goal, cases, is_close))
    # A few periods from the mean state may be too far from the cycle. Solving for the cycle first is surer.
    descents = descents or [_Descent(goal, [_on_its_cycle(case, goal) for case in cases], is_close=False)]
    while len(descents) <= _MAX_REORDERINGS and (reordered := _reordered(goal, descents[-1])):
        descents.append(reordered)
    for descent in descents[:0:-1]:
        with attempt([]):
            return descent.finish()
    return descents[0].finish()


def _reordered(goal: Goal, descent: "_Descent") -> "_Descent | None":
    """Where switches have met, the descent in which they have passed each other, if that gains anything."""
    if not (gaps := descent.closed_gaps()):
        return None
    point = {name: descent.solution.values[name] for name in goal.start}
    goal = goal.starting_at(projected(goal, _across(point, gaps)))
    with suppress(InputError), attempt([]):
        cases = [_first_case(s, goal, y[-1]) for s, y in zip(goal.scenarios, descent.solution.nodes, strict=True)]
        other = _Descent(goal, cases, is_close=True)
        other.iterations += descent.iterations
        if other.objective < descent.objective - 0.1 * goal.accuracy * abs(descent.objective):
            return other
    return None


def _across(point: Mapping[str, float], gaps: Sequence[Constraint]) -> dict[str, float]:
    """A nearby point at which these gaps between switches are a little below zero."""
    slopes = np.array([[evaluate(gap.expr.diff(symbol(name)), point) for name in point] for gap in gaps])
    step = np.linalg.lstsq(slopes, [-1e-2 * gap.scale for gap in gaps], rcond=None)[0]
    return {name: value + change for (name, value), change in zip(point.items(), step.tolist(), strict=True)}


def _first_case(scenario: Scenario, goal: Goal, near: np.ndarray | None) -> Case:
    timeline = scenario.timeline(goal.start)
    if scenario.periodic:
        # A schedule moves far from its start, so a fine mesh for the start would be wasted.
        accuracy = goal.accuracy * (5 if len(goal.variables) > _FEW_VARIABLES else 1)
        replay = lead_in(timeline, mean_state(timeline) if near is None else near, 3, accuracy)
        return Case(replay.mesh, replay.nodes(), PERIODIC, scenario.links, bounded=True)
    return Case(Mesh(timeline), steady_state(timeline, near=near)[0].y, STEADY, scenario.links, bounded=True)


def _on_its_cycle(case: Case, goal: Goal) -> Case:
    if case.mesh.is_steady:
        return case
    replay, _ = periodic_state(case.mesh.timeline, Probes.of(case.model, reported=False), goal.route, goal.accuracy)
    return replace(case, mesh=replay.mesh, guess=replay.nodes())


class _Descent:
    """Solves once when it is made."""

    def __init__(self, goal: Goal, cases: Sequence[Case], is_close: bool) -> None:
        self.asked, self.goal, self.cases, self.is_close = len(goal.limits), goal, list(cases), is_close
        self.tolerance = goal.agreement
        self.smoothing = _LEAST_SMOOTHING if goal.is_algebraic else FIRST_SMOOTHING / (1 if goal.is_periodic else 10)
        self.shifts = [0.0] * self.asked
        self.warm: Solution | None = None
        # For each scenario, IPOPT's steady states that the plant would not reach.
        self.unreached: list[list[np.ndarray]] = [[] for _ in cases]
        self.iterations, self.held_at = 0, np.inf
        self._guard(list(guards.foreseen(goal, cases)))
        self._solve()

    @property
    def objective(self) -> float:
        """As IPOPT last saw it."""
        return evaluate(self.problem.objective, self.solution.values)

    def closed_gaps(self) -> list[Constraint]:
        """The gaps between switches that hold the objective back."""
        duals = zip(self.formulation.order, self.solution.duals[len(self.goal.limits) :], strict=True)
        worth = 1e-3 * self.goal.accuracy * abs(self.objective)
        return [gap for gap, dual in duals if gap.low < gap.high and abs(dual) * gap.scale > worth]

    def finish(self) -> Optimum:
        for _ in range(_MAX_ROUNDS):
            if (found := self._confirmed(self.formulation, self.problem, self.solution)) is not None:
                return found
            self._solve()
        raise SolveError(
            "IPOPT's answer and the exact equations still disagree after refining the mesh and the smoothing"
        )

    def _solve(self) -> None:
        elements = sum(case.mesh.element_count for case in self.cases)
        checkpoint(f"optimising on {elements} elements" if self.goal.is_periodic else "optimising")
        self.formulation = formulation = Formulation(self.goal, self.cases, self.smoothing)
        margins = [guards.GUARD_MARGIN * size * (i >= self.asked) for i, size in enumerate(formulation.sizes)]
        self.problem = formulation.problem([shift - margin for shift, margin in zip(self.shifts, margins, strict=True)])
        self.solution = self._solved(self.problem)
        self.iterations += self.solution.iterations

    def _solved(self, problem: Problem) -> Solution:
        if self.goal.is_algebraic:
            return active_set.solve(problem, self.goal.route)
        if self.is_close:
            with attempt([]):
                near = replace(
                    problem, warm=self.warm, options=close_start(_NEAR_ITERATIONS).failing_early(_NEAR_ITERATIONS)
                )
                return routes.solve(near, self.goal.route)
        return trust_region.solve(problem, self.goal.route)

    def _confirmed(self, formulation: Formulation, problem: Problem, solution: Solution) -> Optimum | None:
        """The optimum if the exact equations confirm it. Otherwise prepare the next round."""
        point = {v.name: _snapped(solution.values[v.name], v.low, v.high, v.scale) for v in self.goal.variables}
        self.goal, self.warm, self.is_close = self.goal.starting_at(point), solution, True
        held = [case.rests_on_floor(nodes) for case, nodes in zip(self.cases, solution.nodes, strict=True)]
        self.cases = [
            replace(case.at(point, nodes), dip=case.dip * (4 if is_held else 1))
            for case, nodes, is_held in zip(self.cases, solution.nodes, held, strict=True)
        ]
        collocated = point | formulation.measured(solution.nodes, self.cases)
        exact = [self._exact(index) for index in range(len(self.cases))]
        if any(run is None for run in exact):
            self.is_close = False
            return None
        runs = [run.trajectory if isinstance(run, Replay) else run for run in exact if run is not None]
        if self._guard(list(guards.needed(self.goal, runs))):
            return None
        differences = formulation.differences(collocated, runs)
        deviations = [max((d for m, d in differences.items() if m.case == i), default=0.0) for i in range(len(runs))]
        for index, replay in enumerate(exact):
            if isinstance(replay, Replay):
                deviations[index] = max(deviations[index], replay.deviation(solution.nodes[index]))
                if deviations[index] > self.tolerance:
                    peaks = [
                        m for m, d in differences.items() if m.case == index and m.kind == "peak" and d > self.tolerance
                    ]
                    self._refine(index, replay, deviations[index] / self.tolerance, peaks)
        if (deviation := max(deviations)) > self.tolerance and (
            self.goal.is_periodic or self.smoothing > _LEAST_SMOOTHING
        ):
            if self.goal.is_periodic:
                self.smoothing = sharper(self.smoothing, self.tolerance)
            else:
                factor = float(np.clip(self.tolerance / deviation / 2, 0.03, 0.1))
                self.smoothing = max(self.smoothing * factor, _LEAST_SMOOTHING)
            self.shifts = [0.0] * len(self.shifts)
            return None
        # A floor that holds the answer has been lowered. That is only repeated while it gains anything.
        gain, self.held_at = self.held_at - self.objective, self.objective if any(held) else np.inf
        if any(held) and abs(gain) > _NEGLIGIBLE_GAIN * abs(self.objective):
            return None
        objective, sides = self.goal.exact(point, runs)
        leeway = max(self.goal.accuracy / 10, 1e-7)
        allowed = [leeway * size if index < self.asked else 1e-9 for index, size in enumerate(formulation.sizes)]
        if any(excess(limit, *pair) > room for limit, pair, room in zip(self.goal.limits, sides, allowed, strict=True)):
            self._shift(formulation, collocated, sides)
            return None
        effort = Effort(
            self.iterations, deviation, sum(case.mesh.element_count for case in self.cases) * self.goal.is_periodic
        )
        return Optimum(point, objective, runs, self._outcomes(problem, solution, sides), effort)

    def _exact(self, index: int) -> Replay | Trajectory | None:
        """The scenario on the exact equations, or None if IPOPT's state is not the one that the plant reaches."""
        case, scenario = self.cases[index], self.goal.scenarios[index]
        if scenario.periodic:
            with attempt([]):
                probes = Probes.of(scenario.model, self.goal.asked_of(index))
                first = first_replay(case.mesh, case.guess[-1], probes, self.goal.accuracy)
                return periodic_replay(first, probes, self.goal.accuracy)
            timeline = case.mesh.timeline
            replay = lead_in(timeline, mean_state(timeline), 10, self.tolerance / 4)
            self.cases[index] = replace(case, mesh=replay.mesh, guess=replay.nodes())
            return None
        run, _ = steady_state(case.mesh.timeline, near=case.guess[0])
        if scenario.model.state_count and distance(scenario.model, case.guess[0], run.y[0]) > _OTHER_BRANCH:
            self._refuse_a_repeat(case.guess[0], self.unreached[index])
            # IPOPT can jump to a root without some organism that lives on. From now on it must walk there.
            self.cases[index] = replace(case, guess=run.y, kept=0.2)
            self.smoothing = max(self.smoothing / 10, _LEAST_SMOOTHING)
            return None
        return run

    def _refuse_a_repeat(self, state: np.ndarray, unreached: list[np.ndarray]) -> None:
        """IPOPT may follow a state round a fold onto its unstable side. Further rounds would end there again."""
        if sum(np.allclose(state, earlier, rtol=1e-3, atol=1e-3) for earlier in unreached) >= 2:
            shown = ", ".join(f"{name} = {value:.4g}" for name, value in list(self.goal.start.items())[:6])
            raise SolveError(
                f"the search ends near {shown}, where the plant tips into another steady state; "
                "narrow the bounds, or add a limit that keeps it working"
            )
        unreached.append(state)

    def _guard(self, limits: Sequence[Limit]) -> bool:
        """Add the guards that are new, and say whether there were any."""
        new = [limit for limit in limits if limit not in self.goal.limits]
        self.goal = replace(self.goal, limits=[*self.goal.limits, *new])
        self.shifts += [0.0] * len(new)
        return bool(new)

    def _refine(self, index: int, replay: Replay, factor: float, missed_peaks: Sequence[Measure]) -> None:
        run = replay.trajectory
        mesh = improved(replay, factor).mesh
        for column in run.at_times([measure.expr for measure in missed_peaks]).T:
            # A peak between two nodes needs a finer mesh just there.
            time = run.times[column.argmax()]
            mesh = mesh.split((mesh.edges[:-1] <= time + 1e-9) & (time - 1e-9 <= mesh.edges[1:]))
        self.cases[index] = replace(self.cases[index], mesh=mesh, guess=replay.nodes(mesh))

    def _shift(
        self, formulation: Formulation, collocated: dict[str, float], sides: Sequence[tuple[float, float]]
    ) -> None:
        """Move each limit by what discretising and smoothing add to it."""
        seen = [evaluate(left - right, collocated) for left, right in formulation.sides]
        self.shifts = [left - right - value for (left, right), value in zip(sides, seen, strict=True)]

    def _outcomes(
        self, problem: Problem, solution: Solution, sides: Sequence[tuple[float, float]]
    ) -> list[LimitOutcome]:
        def binds(slack: float, dual: float, size: float) -> bool:
            # At a barrier solution one of the two vanishes.
            return bool(abs(slack) < 1e-2 * size and abs(slack) / size < abs(dual) * size / problem.objective_scale)

        outcomes = []
        for index, (limit, (left, right)) in enumerate(zip(self.goal.limits, sides, strict=True)):
            constraint, dual = problem.constraints[index], float(solution.duals[index])
            value = evaluate(constraint.expr, solution.values)
            slack = min(value - constraint.low, constraint.high - value)
            active = limit.relation == "==" or binds(slack, dual, constraint.scale)
            if active or index < self.asked:
                outcomes.append(LimitOutcome(limit.text, limit.relation, left, right, active, dual * active))
        for variable in self.goal.variables:
            dual = float(solution.bound_duals[variable.name])
            relation, bound = (">=", variable.low) if dual > 0 else ("<=", variable.high)
            if binds(variable.guess - bound, dual, variable.scale):
                text = f"{variable.name} {relation} {bound:g}"
                outcomes.append(LimitOutcome(text, relation, variable.guess, bound, True, dual))
        return outcomes


def _snapped(value: float, low: float, high: float, scale: float) -> float:
    """An interior-point method stops just short of a bound."""
    return next((bound for bound in (low, high) if abs(value - bound) < 1e-8 * scale), min(max(value, low), high))
