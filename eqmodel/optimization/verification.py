"""Verifies IPOPT's answer on the exact equations. Where the two differ, the problem is repaired and solved again.

IPOPT sees smoothed kinks, a mesh, and bounds that only guide it. Each round finds the first of these that has shaped
the answer, names it in the attempt log, and makes the one repair that belongs to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.equations.algebra import NO_VALUE, evaluate
from eqmodel.equations.expressions import Expr
from eqmodel.equations.limit import Limit
from eqmodel.errors import SolveError
from eqmodel.numerics.attempts import Attempt, is_on, logged
from eqmodel.numerics.equilibrium.period_map import PeriodRun, closed_run, verification_run
from eqmodel.numerics.equilibrium.periodic import next_smoothing, on_finer_mesh
from eqmodel.numerics.equilibrium.steady import SolverStats, distance, steady_state
from eqmodel.numerics.horizon import PERIODIC
from eqmodel.numerics.nlp import active_set, trust_region
from eqmodel.numerics.nlp.problem import FIRST_SMOOTHING, Case, Constraint, Measure, Solution
from eqmodel.numerics.trajectory import Probes, Trajectory
from eqmodel.optimization import guards
from eqmodel.optimization.formulation import Formulation
from eqmodel.optimization.goal import Goal, Optimum
from eqmodel.optimization.limits import excess
from eqmodel.optimization.marginals import outcomes


@dataclass(frozen=True)
class LocalOptions:
    """The options of a local search.

    Attributes
    ----------
    max_rounds
        How often the problem may be repaired.
    steady_smoothing, periodic_smoothing, min_smoothing
        The first width of the kinks at a steady state and over a cycle, and the least.
    other_branch
        Steady states that are further apart than this, relative to their size, lie on different branches.
    kept_share
        After IPOPT has jumped to another branch, each solve must keep this share of every living organism.
    negligible_gain
        Guiding bounds are relaxed until that gains less than this share of the objective.
    guard_margin
        A guard keeps this share of its size as a margin, so that the exact answer is not a hair below zero.
    warm_up_periods
        The periods that are integrated to get the first guess of a cycle.
    many_variables, coarsening
        With more variables, as in a schedule, the optimum is far from the start. The first mesh is then made for a
        tolerance that is this many times larger.
    max_reorderings, crossing
        How often switches that have met may be started again past each other, and by what share of an element.
    """

    max_rounds: int = 16
    steady_smoothing: float = 1e-4
    periodic_smoothing: float = FIRST_SMOOTHING
    min_smoothing: float = 1e-9
    other_branch: float = 0.05
    kept_share: float = 0.2
    negligible_gain: float = 1e-4
    guard_margin: float = 1e-6
    warm_up_periods: int = 3
    many_variables: int = 8
    coarsening: float = 5.0
    max_reorderings: int = 8
    crossing: float = 1e-2


DEFAULT = LocalOptions()


class Candidate:
    """IPOPT's solution of a goal, which is not yet known to hold on the exact equations. Making one runs IPOPT."""

    def __init__(self, goal: Goal, cases: Sequence[Case], is_close: bool, options: LocalOptions) -> None:
        self.goal, self.cases, self.is_close, self.options = goal, list(cases), is_close, options
        # The limits after these are guards.
        self.asked = len(goal.limits)
        self.smoothing = options.periodic_smoothing if goal.is_periodic else options.steady_smoothing
        if goal.is_algebraic:
            self.smoothing = options.min_smoothing
        self.back_offs, self.margins = [0.0] * self.asked, [0.0] * self.asked
        self.warm: Solution | None = None
        self._origin = goal, list(cases)
        # For each scenario, IPOPT's steady states that the plant would not reach.
        self.unreached: list[list[np.ndarray]] = [[] for _ in cases]
        # The gaps between switches beyond which nothing better was found.
        self.crossed: set[Expr] = set()
        self.iterations, self.objective_on_floor = 0, np.inf
        self._solve()

    @property
    def objective(self) -> float:
        """As IPOPT last saw it."""
        return evaluate(self.problem.objective, self.solution.values)

    def closed_gaps(self, share: float = 1e-3) -> list[Constraint]:
        """The gaps between switches that hold the objective back, by this share of its accuracy for an element."""
        duals = zip(self.formulation.order, self.solution.duals[len(self.goal.limits) :], strict=True)
        worth = share * self.goal.accuracy * abs(self.objective)
        return [gap for gap, dual in duals if gap.low < gap.high and abs(dual) * gap.scale > worth]

    def is_held_by_switches(self) -> bool:
        """Whether some have met whose other order has not been seen, and whose slope would matter over a period."""
        return any(gap.expr not in self.crossed for gap in self.closed_gaps(1 / max(self._elements, 1)))

    def verified(self) -> Optimum:
        for _ in range(self.options.max_rounds):
            with logged("verification") as entry:
                found = self._verify(entry)
            if found is not None:
                return found
            self._solve()
        raise SolveError(
            "IPOPT's answer and the exact equations still disagree after refining the mesh and the smoothing",
            code="not-confirmed",
        )

    def _solve(self) -> None:
        checkpoint(f"optimising on {self._elements} elements" if self.goal.is_periodic else "optimising")
        self.formulation = Formulation(self.goal, self.cases, self.smoothing)
        self.problem = self.formulation.problem(np.subtract(self.back_offs, self.margins).tolist())
        if self.goal.is_algebraic:
            self.solution = active_set.solve(self.problem, self.goal.route)
        else:
            self.solution = trust_region.solve(replace(self.problem, warm=self.warm), self.goal.route, self.is_close)
        self.iterations += self.solution.iterations

    @property
    def _elements(self) -> int:
        return sum(case.mesh.element_count for case in self.cases) if self.goal.is_periodic else 0

    def _verify(self, entry: Attempt) -> Optimum | None:
        """The optimum if the exact equations confirm it. Otherwise `entry` gets the reason, and a repair is made."""
        point, is_on_floor = self._move_to_solution()
        collocated = point | self.formulation.measured(self.solution.nodes, self.cases)
        exact = [self._exact(index) for index in range(len(self.cases))]
        if any(run is None for run in exact):
            entry.reject("other-branch", "the plant does not reach the state that IPOPT found")
            self.is_close = False
            return None
        runs = [run.trajectory if isinstance(run, PeriodRun) else run for run in exact if run is not None]
        needed = [guard for guard in guards.needed(self.goal, runs) if guard not in self.goal.limits]
        if needed and is_on("added guard"):
            entry.reject("negative-value", f"it breaks {needed[0].text}")
            with logged("added guard"):
                self.goal = replace(self.goal, limits=[*self.goal.limits, *needed])
                self.back_offs += [0.0] * len(needed)
                self.margins += self._margins(needed)
            return None
        entry.details["deviation"] = deviation = self._deviation_after_refining(collocated, exact, runs)
        can_improve = self.goal.is_periodic or self.smoothing > self.options.min_smoothing
        if deviation > self.goal.agreement and can_improve:
            entry.reject("inaccurate", "the smoothing or the mesh moves the answer")
            self._reduce_smoothing(deviation)
            return None
        gain = self.objective_on_floor - self.objective
        self.objective_on_floor = self.objective if is_on_floor else np.inf
        if is_on_floor and abs(gain) > self.options.negligible_gain * abs(self.objective):
            entry.reject("held-by-floor", "a bound that only guides the search holds the answer")
            return None
        objective, sides = self.goal.exact(point, runs)
        if missed := self._missed_limits(sides):
            entry.reject("limit-missed", f"the exact equations miss '{missed[0].text}'")
            self._back_off(collocated, sides)
            return None
        limits, sources = outcomes(self.goal, self.asked, self.problem, self.solution, sides)
        return Optimum(point, objective, runs, limits, sources, SolverStats(self.iterations, deviation, self._elements))

    def _margins(self, new_guards: Sequence[Limit]) -> list[float]:
        """By the guards' sizes at the start of the search, since those where they broke may be far larger."""
        goal, cases = self._origin
        sizes = Formulation(replace(goal, limits=list(new_guards)), cases, self.smoothing).sizes
        return [self.options.guard_margin * size for size in sizes]

    def _move_to_solution(self) -> tuple[dict[str, float], bool]:
        """Make it the next start. Returns its point, and whether it rests on a floor, which is then lowered."""
        solution = self.solution
        point = {variable.name: variable.snapped(solution.values[variable.name]) for variable in self.goal.variables}
        self.goal, self.warm, self.is_close = self.goal.starting_at(point), solution, True
        is_on_floor = False
        for index, (case, nodes) in enumerate(zip(self.cases, solution.nodes, strict=True)):
            self.cases[index] = case.at(point, nodes)
            if case.rests_on_floor(nodes) and is_on("bound relaxation"):
                with logged("bound relaxation"):
                    self.cases[index], is_on_floor = self.cases[index].with_lower_floor(), True
        return point, is_on_floor

    def _exact(self, index: int) -> PeriodRun | Trajectory | None:
        """The scenario on the exact equations, or None if IPOPT's state is not the one that the plant reaches."""
        case = self.cases[index]
        if case.horizon == PERIODIC:
            probes, accuracy = Probes.of(case.model, self.goal.asked_of(index)), self.goal.accuracy
            return closed_run(verification_run(case.mesh, case.guess[-1], probes, accuracy), probes, accuracy)
        run, _ = steady_state(case.mesh.timeline, near=case.guess[0])
        if not case.model.state_count or distance(case.model, case.guess[0], run.y[0]) <= self.options.other_branch:
            return run
        self._refuse_a_fold(case.guess[0], self.unreached[index])
        with logged("branch recovery"):
            if not is_on("branch recovery"):
                raise SolveError("the plant does not reach the state that IPOPT found", code="other-branch")
            # IPOPT can jump to a root without some organism that lives on. From now on it must get there in steps.
            self.cases[index] = replace(case, guess=run.y, kept_share=self.options.kept_share)
            self.smoothing = max(self.smoothing / 10, self.options.min_smoothing)
        return None

    def _refuse_a_fold(self, state: np.ndarray, unreached: list[np.ndarray]) -> None:
        """IPOPT may follow a state round a fold onto its unstable side. Further rounds would end there again."""
        repeats = sum(np.allclose(state, earlier, rtol=1e-3, atol=1e-3) for earlier in unreached)
        if repeats >= 2 and is_on("fold detection"):
            shown = ", ".join(f"{name} = {value:.4g}" for name, value in list(self.goal.start.items())[:6])
            with logged("fold detection"):
                raise SolveError(
                    f"the search ends near {shown}, where the plant tips into another steady state; "
                    "narrow the bounds, or add a limit that keeps it working",
                    code="fold",
                )
        unreached.append(state)

    def _deviation_after_refining(
        self, collocated: dict[str, float], exact: Sequence[PeriodRun | Trajectory | None], runs: Sequence[Trajectory]
    ) -> float:
        """The largest relative distance from IPOPT's answer to the exact one. Meshes that miss it are refined."""
        tolerance, largest = self.goal.agreement, 0.0
        differences = self.formulation.differences(collocated, runs)
        for index, run in enumerate(exact):
            own = {measure: size for measure, size in differences.items() if measure.case == index}
            deviation = max(own.values(), default=0.0)
            if isinstance(run, PeriodRun):
                deviation = max(deviation, run.deviation(self.solution.nodes[index]))
                if deviation > tolerance and is_on("mesh refinement"):
                    peaks = [measure for measure, size in own.items() if measure.kind == "peak" and size > tolerance]
                    self._refine(index, run, deviation / tolerance, peaks)
            largest = max(largest, deviation)
        return largest

    def _refine(self, index: int, replay: PeriodRun, factor: float, missed_peaks: Sequence[Measure]) -> None:
        with logged("mesh refinement") as entry:
            run, mesh = replay.trajectory, on_finer_mesh(replay, factor).mesh
            # A peak between two nodes needs a finer mesh just there.
            for column in run.at_times([measure.expr for measure in missed_peaks]).T:
                time = run.times[column.argmax()]
                mesh = mesh.split((mesh.edges[:-1] <= time + 1e-9) & (time - 1e-9 <= mesh.edges[1:]))
            self.cases[index] = replace(self.cases[index], mesh=mesh, guess=replay.nodes(mesh))
            entry.details["elements"] = mesh.element_count

    def _reduce_smoothing(self, deviation: float) -> None:
        self.back_offs = [0.0] * len(self.back_offs)
        if not is_on("smoothing reduction"):
            return
        with logged("smoothing reduction") as entry:
            if self.goal.is_periodic:
                self.smoothing = next_smoothing(self.smoothing, self.goal.agreement)
            else:
                factor = float(np.clip(self.goal.agreement / deviation / 2, 0.03, 0.1))
                self.smoothing = max(self.smoothing * factor, self.options.min_smoothing)
            entry.details["smoothing"] = self.smoothing

    def _missed_limits(self, sides: Sequence[tuple[float, float]]) -> list[Limit]:
        leeway, missed = max(self.goal.accuracy / 10, 1e-7), []
        for index, (limit, pair) in enumerate(zip(self.goal.limits, sides, strict=True)):
            if not np.isfinite(pair).all():
                raise SolveError(f"the limit '{limit.text}' {NO_VALUE}", "infeasible", "no-value")
            allowed = leeway * self.formulation.sizes[index] if index < self.asked else 1e-9
            if excess(limit.relation, *pair) > allowed:
                missed.append(limit)
        return missed

    def _back_off(self, collocated: dict[str, float], sides: Sequence[tuple[float, float]]) -> None:
        """Move each limit by what discretising and smoothing add to it."""
        if is_on("limit back-off"):
            with logged("limit back-off"):
                seen = [evaluate(left - right, collocated) for left, right in self.formulation.sides]
                self.back_offs = [left - right - value for (left, right), value in zip(sides, seen, strict=True)]
