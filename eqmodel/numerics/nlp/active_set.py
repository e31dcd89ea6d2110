"""An active-set method over the smooth pieces of a model without dynamics, with every min and max exact.

A design's optimum usually lies on a kink, where a smoothed form moves the answer and, once sharp, stalls IPOPT.
So each kink keeps one branch, and an inequality holds it where that branch is right. That marks out a smooth piece.
A solve may overstep its piece by a hair, which shows the piece to try next. The method ends inside a piece, or when
it comes back to one; the optimum is then on the border of the pieces in that cycle.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.algebra import evaluate
from eqmodel.equations.expressions import Expr
from eqmodel.equations.kinks import Kink, Kinks, with_open_kinks
from eqmodel.errors import SolveError
from eqmodel.numerics.attempts import attempt, is_on, logged, unlisted
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.nlp import trust_region
from eqmodel.numerics.nlp.elastic import elastic
from eqmodel.numerics.nlp.options import NlpOptions
from eqmodel.numerics.nlp.problem import Case, Constraint, Measure, Problem, Solution
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.numerics.timeline import Timeline


@dataclass(frozen=True)
class ActiveSetOptions:
    """A gap is the difference between the two branches of a kink. Shares are of a gap's size, or of a variable's.

    Attributes
    ----------
    overstep
        The share by which a solve may leave its piece.
    perturbation
        The share by which a point is moved off any border. More could undo the overstep where a piece is steep.
    zero
        A gap that is below this share after the perturbation is zero throughout its piece, as the overload is where a
        recycle follows its optimum, and needs no inequality.
    agreement
        How closely the exact equations must confirm a solution.
    feasibility
        The sum of the limits' relative violations at which they count as met.
    penalties
        A piece may hold no point that meets the limits, so they can be broken at these multiples of the objective.
    max_pieces
        The number of pieces that one pass may visit.
    nlp
        The bounds of a steep piece may be closer than IPOPT usually moves or relaxes them.
    """

    overstep: float = 1e-4
    perturbation: float = 1e-8
    zero: float = 1e-12
    agreement: float = 1e-6
    feasibility: float = 1e-7
    penalties: tuple[float, ...] = (1e2, 1e5)
    max_pieces: int = 60
    nlp: NlpOptions = NlpOptions(barrier=1e-5, bound_push=1e-8, bound_relaxation=1e-13)


DEFAULT = ActiveSetOptions()


@dataclass(frozen=True, eq=False)
class _Point:
    """The exact state at some values of the variables. `sides` is the sign of each gap, or 0 where it needs none."""

    values: dict[str, float]
    cases: list[Case]
    gaps: np.ndarray
    sizes: np.ndarray
    sides: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _OpenModel:
    """A model with a setting for the branch of each kink. `movable` says which kinks the free settings can reach."""

    model: Model
    kinks: list[Kink]
    movable: list[bool]


def solve(problem: Problem, route: str, options: ActiveSetOptions = DEFAULT) -> Solution:
    search = _Search(problem, route, options)
    values: Mapping[str, float] = {variable.name: variable.guess for variable in problem.variables}
    for number, penalty in enumerate(options.penalties):
        strategy = "penalty increase" if number else "active set"
        if not is_on(strategy):
            break
        with logged(strategy, penalty=penalty) as entry:
            found = search.minimum(values, penalty)
            values = found.values
            if search.violation(values) <= options.feasibility:
                return replace(found, duals=found.duals[: len(problem.constraints)], iterations=search.iterations)
            entry.reject("limits-broken", "at this penalty it pays to break a limit")
    raise SolveError("no nearby point meets the limits", "infeasible", code="locally-infeasible")


class _Search:
    def __init__(self, problem: Problem, route: str, options: ActiveSetOptions) -> None:
        self.problem, self.route, self.options, self.iterations = problem, route, options, 0
        self.measures = [[m for m in problem.measures if m.case == index] for index in range(len(problem.cases))]
        self.models = [_opened(case, own) for case, own in zip(problem.cases, self.measures, strict=True)]
        exprs, self.own_kinks = _opened_goal((problem.objective, *(limit.expr for limit in problem.constraints)))
        self.objective, self.limits = exprs[0], exprs[1:]
        self.kinks = [(index, kink) for index, opened in enumerate(self.models) for kink in opened.kinks]
        self.movable = np.array(
            [each for opened in self.models for each in opened.movable] + [True] * len(self.own_kinks)
        )
        # An objective may start at zero, so its size comes from what a change of each variable does to it too.
        start = {variable.name: variable.guess for variable in problem.variables}
        value = evaluate(problem.objective, start)
        changes = [evaluate(problem.objective, start | {v.name: v.guess + v.scale}) - value for v in problem.variables]
        self.size = float(np.nan_to_num(np.abs([value, *changes]), posinf=0).max()) or 1.0

    def minimum(self, values: Mapping[str, float], penalty: float) -> Solution:
        """Of the objective and the penalty together."""
        if not is_on("limit relaxation"):
            cycle, found = self._through_pieces(values, penalty, 0.0)
            return self._best(cycle, penalty, found)
        # A limit that runs along a border would keep the search from crossing it, so at first limits give way too.
        with logged("limit relaxation"):
            cycle, found = self._through_pieces(values, penalty, self.options.overstep)
        if self.violation(found.values) > self.options.feasibility and is_on("strict limits"):
            with logged("strict limits"):
                cycle, found = self._through_pieces(found.values, penalty, 0.0)
        return self._best(cycle, penalty, found)

    def _through_pieces(
        self, values: Mapping[str, float], penalty: float, relaxation: float
    ) -> tuple[list[_Point], Solution]:
        """The cycle of pieces in which the search ends, and its last solution."""
        visited = [self._exact(self._perturbed(values))]
        for _ in range(self.options.max_pieces):
            found = self._within(visited[-1], penalty, self.options.overstep, relaxation)
            following = self._exact(self._perturbed(found.values), found)
            earlier = [point.sides for point in visited]
            if following.sides in earlier:
                return visited[earlier.index(following.sides) :], found
            visited.append(following)
        message = f"the search had not settled after {self.options.max_pieces} changes of regime"
        raise SolveError(message, code="step-limit")

    def violation(self, values: Mapping[str, float]) -> float:
        """By how much the limits are broken, relative to their sizes."""
        return sum(limit.violation(values) for limit in self.problem.constraints)

    def _best(self, cycle: list[_Point], penalty: float, last: Solution) -> Solution:
        """The solution in these pieces that is best on the exact equations."""
        stopped_inside = len(cycle) == 1
        if stopped_inside and self._merit(last, penalty) < math.inf:
            return last
        least, best = math.inf, last
        failure = SolveError("IPOPT's answer does not hold on the exact equations", code="not-confirmed")
        for point in cycle:
            with attempt("border piece") as entry:
                solution = self._within(point, penalty)
                if (merit := self._merit(solution, penalty)) < least:
                    least, best = merit, solution
            failure = entry.error or failure
        if least == math.inf:
            raise failure
        return best

    def _merit(self, solution: Solution, penalty: float) -> float:
        """The exact objective and the penalty on broken limits, or infinity if the exact equations disagree."""
        exact = self._exact(solution.values, solution).values
        for variable in self.problem.variables:
            value = exact[variable.name]
            if not abs(value - solution.values[variable.name]) <= self.options.agreement * (
                variable.scale + abs(value)
            ):
                return math.inf
        violation = max(self.violation(exact) - self.options.feasibility, 0)
        return evaluate(self.problem.objective, exact) / self.size + penalty * violation

    def _perturbed(self, values: Mapping[str, float]) -> dict[str, float]:
        """Off any border, by a different share of each variable, and towards the middle of its range."""
        moved = {}
        for number, variable in enumerate(self.problem.variables):
            value, share = values[variable.name], self.options.perturbation * math.log(number + 3)
            direction = 1 if value - variable.low < variable.high - value else -1
            moved[variable.name] = value + direction * share * min(variable.scale, variable.high - variable.low)
        return moved

    def _exact(self, values: Mapping[str, float], near: Solution | None = None) -> _Point:
        found = {variable.name: values[variable.name] for variable in self.problem.variables}
        cases, branches = [], []
        for index, (case, opened) in enumerate(zip(self.problem.cases, self.models, strict=True)):
            case = case.at(found, case.guess if near is None else near.nodes[index])
            timeline, measures = case.mesh.timeline, self.measures[index]
            with unlisted():
                y = steady_state(timeline, near=case.guess[0])[0].y
            exprs = [measure.expr for measure in measures] + [part for kink in opened.kinks for part in kink.branches]
            numbers = case.model.evaluator(exprs)(y[0], timeline.means, timeline.p).tolist()
            found |= {measure.name: number for measure, number in zip(measures, numbers, strict=False)}
            branches += numbers[len(measures) :]
            cases.append(replace(case, guess=y))
        branches += [evaluate(part, found) for kink in self.own_kinks for part in kink.branches]
        pairs = np.array(branches).reshape(-1, 2)
        if not np.isfinite(pairs).all():
            raise SolveError("the equations have no value at a point that the search reached", code="no-value")
        gaps, sizes = pairs[:, 0] - pairs[:, 1], np.abs(pairs).max(axis=1, initial=1.0)
        sides = np.where((np.abs(gaps) > self.options.zero * sizes) & self.movable.astype(bool), np.sign(gaps), 0)
        return _Point(found, cases, gaps, sizes, tuple(sides.astype(int).tolist()))

    def _within(self, point: _Point, penalty: float, overstep: float = 0.0, relaxation: float = 0.0) -> Solution:
        """The optimum in the piece of `point`. It may `overstep` the piece, and inequalities have a `relaxation`."""
        piece = self._piece(point, overstep, relaxation)
        solution = trust_region.solve(elastic(piece, range(len(self.limits)), penalty), self.route)
        self.iterations += solution.iterations
        return solution

    def _piece(self, point: _Point, overstep: float, relaxation: float) -> Problem:
        problem, choices = self.problem, (point.gaps < 0).astype(float).tolist()
        variables = [replace(variable, guess=point.values[variable.name]) for variable in problem.variables]
        constraints = []
        for limit, expr in zip(problem.constraints, self.limits, strict=True):
            room = relaxation * max(limit.scale, 1) if limit.low < limit.high else 0.0
            constraints.append(replace(limit, expr=expr, low=limit.low - room, high=limit.high + room))
        measures, settings = list(problem.measures), [dict(case.mesh.timeline.settings) for case in point.cases]
        for number, (index, kink) in enumerate([*self.kinks, *((None, kink) for kink in self.own_kinks)]):
            side, size = point.sides[number], point.sizes[number]
            low = -overstep * size if side > 0 else -np.inf
            high = overstep * size if side < 0 else np.inf
            if index is None:
                variables.append(Variable.fixed(kink.choice, choices[number]))
                if side:
                    constraints.append(Constraint(kink.gap, low, high, size))
                continue
            settings[index][kink.choice] = choices[number]
            if self.movable[number]:
                variables.append(Variable(f"gap:{number}", point.gaps[number], size, low, high))
                measures.append(Measure(variables[-1].name, index, kink.gap, "mean"))
        cases = [
            replace(case, mesh=Mesh(Timeline(opened.model, opened.model.settings(values), case.links)))
            for case, opened, values in zip(point.cases, self.models, settings, strict=True)
        ]
        return Problem(
            cases, variables, measures, constraints, self.objective, self.size, problem.smoothing, self.options.nlp
        )


def _opened(case: Case, measures: list[Measure]) -> _OpenModel:
    def build() -> _OpenModel:
        exact = case.model.equations
        equations, kinks = with_open_kinks(exact, (measure.expr for measure in measures))
        moving = {*case.links, *case.model.unknown_names}
        movable = [any(exact.sources(branch) & moving for branch in kink.branches) for kink in kinks]
        return _OpenModel(Model(equations), kinks, movable)

    return case.model.cached(("open kinks", *case.links, *(measure.expr for measure in measures)), build)


@lru_cache(32)
def _opened_goal(exprs: tuple[Expr, ...]) -> tuple[list[Expr], list[Kink]]:
    kinks = Kinks("choice")
    return [kinks.opened(expr) for expr in exprs], kinks.found
