"""IPOPT on a model without dynamics, with every min and max exact.

A design's optimum usually lies on a corner, where a smoothed form moves the answer and, once sharp, stalls IPOPT.
So each corner keeps one branch, and an inequality holds it where that branch is right. That marks out a smooth piece.
A solve may overstep its piece by a hair, which shows the piece to try next. The walk ends inside a piece, or when it
comes back to one; the optimum is then on the border of those that it circles.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.deadline import attempt
from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import Expr, symbol
from eqmodel.equations.kinks import Corner, Corners, with_open_corners
from eqmodel.errors import SolveError
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.nlp import trust_region
from eqmodel.numerics.nlp.options import NlpOptions
from eqmodel.numerics.nlp.problem import Case, Constraint, Measure, Problem, Solution, Variable
from eqmodel.numerics.timeline import Timeline

# These are shares of a gap's size, or of a variable's. A gap that is still nil after a nudge is nil throughout its
# piece, as the overload is where a recycle follows its optimum, and needs no inequality.
# A larger nudge could undo the overstep where a piece is steep.
_OVERSTEP, _NUDGE, _NIL = 1e-4, 1e-8, 1e-12
_AGREEMENT, _MET = 1e-6, 1e-7
# A piece may hold no point that meets the limits, so they can be broken, at these many times the objective.
_PRICES = (1e2, 1e5)
_MAX_PIECES = 60
# The bounds of a steep piece may be closer than IPOPT usually moves or relaxes them.
_NARROW = NlpOptions(barrier=1e-5, bound_push=1e-8, bound_relaxation=1e-13)


@dataclass(frozen=True, eq=False)
class _Point:
    """The exact state at some values of the variables. `sides` is the sign of each gap, or 0 where it needs none."""

    values: dict[str, float]
    cases: list[Case]
    gaps: np.ndarray
    sizes: np.ndarray
    sides: tuple[int, ...]


def solve(problem: Problem, route: str) -> Solution:
    walk = _Walk(problem, route)
    values: Mapping[str, float] = {variable.name: variable.guess for variable in problem.variables}
    for price in _PRICES:
        values = (found := walk.downhill(values, price)).values
        if walk.excess(values) <= _MET:
            return replace(found, duals=found.duals[: len(problem.constraints)], iterations=walk.iterations)
    raise SolveError("no nearby point meets the limits", "infeasible")


class _Walk:
    def __init__(self, problem: Problem, route: str) -> None:
        self.problem, self.route, self.iterations = problem, route, 0
        self.measures = [[m for m in problem.measures if m.case == index] for index in range(len(problem.cases))]
        self.models = [_opened(case, own) for case, own in zip(problem.cases, self.measures, strict=True)]
        exprs = (problem.objective, *(limit.expr for limit in problem.constraints))
        (self.objective, *self.limits), self.own_corners = _opened_goal(exprs)
        self.corners = [(index, corner) for index, (_, corners, _) in enumerate(self.models) for corner in corners]
        self.moves = np.array([moves for *_, own in self.models for moves in own] + [True] * len(self.own_corners))
        # An objective may start at zero, so its size comes from what a change of each variable does to it too.
        start = {variable.name: variable.guess for variable in problem.variables}
        value = evaluate(problem.objective, start)
        changes = [evaluate(problem.objective, start | {v.name: v.guess + v.scale}) - value for v in problem.variables]
        self.size = float(np.nan_to_num(np.abs([value, *changes]), posinf=0).max()) or 1.0

    def downhill(self, values: Mapping[str, float], price: float) -> Solution:
        # A limit that runs along a border would keep the walk from crossing it, so at first limits give way too.
        circled, found = self._walked(values, price, _OVERSTEP)
        if self.excess(found.values) > _MET:
            circled, found = self._walked(found.values, price, 0.0)
        return self._best(circled, price, found)

    def _walked(self, values: Mapping[str, float], price: float, give: float) -> tuple[list[_Point], Solution]:
        """The pieces among which the walk ends, and its last solution."""
        visited = [self._exact(self._nudged(values))]
        for _ in range(_MAX_PIECES):
            found = self._within(visited[-1], price, _OVERSTEP, give)
            following = self._exact(self._nudged(found.values), found)
            earlier = [point.sides for point in visited]
            if following.sides in earlier:
                return visited[earlier.index(following.sides) :], found
            visited.append(following)
        raise SolveError(f"the search had not settled after {_MAX_PIECES} changes of regime")

    def excess(self, values: Mapping[str, float]) -> float:
        """By how much the limits are broken, relative to their sizes."""
        return sum(abs(self._outside(limit, values)) / limit.scale for limit in self.problem.constraints)

    @staticmethod
    def _outside(limit: Constraint, values: Mapping[str, float]) -> float:
        value = evaluate(limit.expr, values)
        return value - min(max(value, limit.low), limit.high)

    def _best(self, circled: list[_Point], price: float, last: Solution) -> Solution:
        """The solution in these pieces that is best on the exact equations."""
        if len(circled) == 1 and self._merit(last, price) < math.inf:  # it stopped inside its piece
            return last
        ranked: list[tuple[float, Solution]] = []
        failures = [SolveError("IPOPT's answer does not hold on the exact equations")]
        for point in circled:
            with attempt(failures):
                solution = self._within(point, price)
                ranked.append((self._merit(solution, price), solution))
        merit, best = min(ranked, key=lambda pair: pair[0], default=(math.inf, last))
        if merit == math.inf:
            raise failures[-1]
        return best

    def _merit(self, solution: Solution, price: float) -> float:
        """The exact objective and the price of broken limits, or infinity if the exact equations disagree."""
        exact = self._exact(solution.values, solution).values
        for v in self.problem.variables:
            if not abs(exact[v.name] - solution.values[v.name]) <= _AGREEMENT * (v.scale + abs(exact[v.name])):
                return math.inf
        return evaluate(self.problem.objective, exact) / self.size + price * max(self.excess(exact) - _MET, 0)

    def _nudged(self, values: Mapping[str, float]) -> dict[str, float]:
        """Off any border, by a different share of each variable, and towards the middle of its range."""
        moved = {}
        for number, v in enumerate(self.problem.variables):
            value = values[v.name]
            direction = 1 if value - v.low < v.high - value else -1
            moved[v.name] = value + direction * _NUDGE * math.log(number + 3) * min(v.scale, v.high - v.low)
        return moved

    def _exact(self, values: Mapping[str, float], near: Solution | None = None) -> _Point:
        found = {variable.name: values[variable.name] for variable in self.problem.variables}
        cases, branches = [], []
        for index, (case, (_, corners, _)) in enumerate(zip(self.problem.cases, self.models, strict=True)):
            case = case.at(found, case.guess if near is None else near.nodes[index])
            timeline, measures = case.mesh.timeline, self.measures[index]
            y = steady_state(timeline, near=case.guess[0])[0].y
            exprs = [*(measure.expr for measure in measures), *(part for c in corners for part in c.branches)]
            numbers = case.model.evaluator(exprs)(y[0], timeline.means, timeline.p).tolist()
            found |= {measure.name: number for measure, number in zip(measures, numbers, strict=False)}
            branches += numbers[len(measures) :]
            cases.append(replace(case, guess=y))
        branches += [evaluate(part, found) for corner in self.own_corners for part in corner.branches]
        pairs = np.array(branches).reshape(-1, 2)
        if not np.isfinite(pairs).all():
            raise SolveError("the equations have no value at a point that the search reached")
        gaps, sizes = pairs[:, 0] - pairs[:, 1], np.abs(pairs).max(axis=1, initial=1.0)
        sides = np.sign(gaps) * (np.abs(gaps) > _NIL * sizes) * self.moves
        return _Point(found, cases, gaps, sizes, tuple(sides.astype(int).tolist()))

    def _within(self, point: _Point, price: float, overstep: float = 0.0, give: float = 0.0) -> Solution:
        """The optimum in the piece of `point`. It may `overstep` the piece, and inequalities `give` way."""
        problem, choices = self.problem, (point.gaps < 0).astype(float).tolist()
        variables = [replace(v, guess=point.values[v.name]) for v in problem.variables]
        objective, constraints = self.objective, []
        for number, (limit, expr) in enumerate(zip(problem.constraints, self.limits, strict=True)):
            outside, cost = self._outside(limit, point.values), price * self.size / limit.scale
            for sign, bound in ((1, limit.high), (-1, limit.low)):
                if math.isfinite(bound):
                    slack, worth = f"slack:{number}:{sign}", f"price:{number}:{sign}"
                    variables += [Variable(slack, max(sign * outside, 0), limit.scale, 0.0), _fixed(worth, cost)]
                    expr, objective = expr - sign * symbol(slack), objective + symbol(worth) * symbol(slack)
            room = give * max(limit.scale, 1) * (limit.low < limit.high)
            constraints.append(replace(limit, expr=expr, low=limit.low - room, high=limit.high + room))
        measures, settings = list(problem.measures), [dict(case.mesh.timeline.settings) for case in point.cases]
        for number, (index, corner) in enumerate([*self.corners, *((None, corner) for corner in self.own_corners)]):
            side, size = point.sides[number], point.sizes[number]
            low, high = -overstep * size if side > 0 else -np.inf, overstep * size if side < 0 else np.inf
            if index is None:
                variables.append(_fixed(corner.choice, choices[number]))
                constraints += [Constraint(corner.gap, low, high, size)] if side else []
                continue
            settings[index][corner.choice] = choices[number]
            if self.moves[number]:
                variables.append(Variable(f"gap:{number}", point.gaps[number], size, low, high))
                measures.append(Measure(variables[-1].name, index, corner.gap, "mean"))
        cases = [
            replace(case, mesh=Mesh(Timeline(model, model.settings(values), case.links)))
            for case, (model, *_), values in zip(point.cases, self.models, settings, strict=True)
        ]
        piece = Problem(cases, variables, measures, constraints, objective, self.size, problem.smoothing, _NARROW)
        solution = trust_region.solve(piece, self.route)
        self.iterations += solution.iterations
        return solution


def _fixed(name: str, value: float) -> Variable:
    """A number that changes between solves, which as a variable needs no new functions."""
    return Variable(name, value, abs(value) or 1.0, value, value)


def _opened(case: Case, measures: list[Measure]) -> tuple[Model, list[Corner], list[bool]]:
    """The model with its corners open, and which of them the free settings may move."""

    def build() -> tuple[Model, list[Corner], list[bool]]:
        exact = case.model.equations
        equations, corners = with_open_corners(exact, (measure.expr for measure in measures))
        moving = {*case.links, *case.model.unknown_names}
        return Model(equations), corners, [any(exact.sources(b) & moving for b in c.branches) for c in corners]

    return case.model.cached(("open corners", *case.links, *(measure.expr for measure in measures)), build)


@lru_cache(32)
def _opened_goal(exprs: tuple[Expr, ...]) -> tuple[list[Expr], list[Corner]]:
    corners = Corners("choice")
    return [corners.opened(expr) for expr in exprs], corners.found
