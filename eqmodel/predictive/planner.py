"""Economic model-predictive control: the best course of the controls over a horizon that recedes.

The problem is built once. Each move starts from the last plan, one interval on, and from the last search's matrix,
and takes only a few steps, as in the real-time iteration of Diehl, Bock and Schlöder (2005).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eqmodel.equations.expressions import Expr, Peak, as_expr
from eqmodel.equations.limit import Limit
from eqmodel.numerics.nlp.sqp import Point, Sqp
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.numerics.predictor import Directions
from eqmodel.optimization.criteria import Criteria, Past
from eqmodel.predictive.budget import Budget
from eqmodel.predictive.inputs import Inputs
from eqmodel.predictive.rows import Rows

# The horizon has at least so many even nodes, if it has as many intervals, and one at each of its first intervals.
_NODES, _NEAR_INTERVALS = 32, 4
# Further nodes for peaks in the first interval, whose move is made. A sudden move can cause a short one.
_WITHIN_THE_FIRST = np.arange(1, 6) ** 2 / 36
_FIRST_ITERATIONS = 40
# The share of the matrix that is forgotten at each move, as the problem drifts.
_FORGETTING = 0.05


@dataclass(frozen=True)
class PlanOptions:
    """A horizon has `count` intervals of so many days, and each control has `steps` levels in it."""

    interval: float
    count: int
    steps: int
    iterations: int
    tolerance: float
    route: str


def step_edges(count: int, steps: int) -> np.ndarray:
    """The intervals at which the levels change, and the end. The first lasts one interval, and later ones longer."""
    edges = [0, 1][: min(steps, 2)]
    for step in range(2, steps):
        edges.append(max(edges[-1] + 1, round(count * (step / steps) ** 2)))
    return np.array([*edges, count])


class Planner:
    """`plan` holds the controls for each interval from now on."""

    def __init__(
        self,
        inputs: Inputs,
        controls: Sequence[Variable],
        objective: Expr,
        limits: Sequence[Limit],
        options: PlanOptions,
        start: np.ndarray,
        days: float,
    ) -> None:
        self.inputs, self.options, model = inputs, options, inputs.timeline.model
        self._low, self._high = (np.array([getattr(each, side) for each in controls]) for side in ("low", "high"))
        self._scales = np.minimum(self._high - self._low, [10 * control.scale for control in controls])
        self.plan = np.tile([control.guess for control in controls], (options.count, 1))
        self._edges = step_edges(options.count, options.steps)
        even = np.arange(0, options.count, max(options.count // _NODES, 1))
        self._nodes = np.union1d(np.r_[even, self._edges], np.arange(min(_NEAR_INTERVALS, options.count)))

        moved = {*(control.name for control in controls), *model.unknown_names}
        checks = dict.fromkeys(as_expr(c.expr) for c in model.required if model.equations.sources(c.expr) & moved)
        guards = [Limit(f"{expr} >= 0", -Peak(-expr), ">=", as_expr(0)) for expr in checks]
        self.criteria = criteria = Criteria(model, objective, [*limits, *guards], options.tolerance)
        if (criteria.capped[: len(limits)] >= 0).any():
            self._nodes = np.union1d(self._nodes, _WITHIN_THE_FIRST)
        table, directions = self._horizon(0.0)
        run = criteria.predictor.run(start, inputs.timeline.p, table(self._variables()))
        criteria.scale_at(run, directions)
        # A guard must hold outright, since a run may have no negative flow at all. One on controls alone is exact.
        exact = {*(control.name for control in controls), *model.setting_names}
        margins = np.array([options.tolerance * bool(model.equations.sources(expr) - exact) for expr in checks])
        criteria.shifts[1 + len(limits) :] = margins * criteria.sizes[1 + len(limits) :]
        self._asked = len(limits)
        self.past = Past(0.0, 0 * run.integrals)

        low, high = (np.tile(side / self._scales, options.steps) for side in (self._low, self._high))
        shares = np.diff(self._edges).repeat(len(controls)) / options.count / len(controls)
        self.sqp = Sqp(low, high, criteria.is_equality, shares, options.route)
        self._budget = Budget(
            criteria.is_on_means[1:], criteria.is_equality, options.count * options.interval, self.sqp.penalty
        )
        self._days, self._is_cold = days, True

    def replan(self, now: float, state: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, bool]:
        """A better plan from this state, and whether it meets the limits. `plan` stays as it is."""
        table, directions = self._horizon(now)
        criteria, budget, variables, days_left = self.criteria, self._budget, self._variables(), self._days - now
        is_early = np.cumsum(table(variables)[:, -1]) < 0.999 * self.options.interval
        rows, is_priced = Rows(criteria.capped, is_early), budget.is_priced(days_left)
        unpriced: dict[bytes, Point] = {}

        def evaluate(x: np.ndarray) -> Point:
            run = criteria.predictor.run(state, p, table(x))
            point = unpriced[x.tobytes()] = criteria.point(x, run, lambda: directions, self.past)
            return rows.of(budget.priced(point, days_left) if is_priced else point, criteria.to_peaks(run))

        iterations = max(self.options.iterations, _FIRST_ITERATIONS * self._is_cold)
        self._is_cold, first = False, evaluate(variables)
        self.sqp.arrange(rows.owners)
        self.sqp.rescale()
        self.sqp.forget(_FORGETTING)
        point, step, _ = self.sqp.search(evaluate, first, iterations, self.options.tolerance / 1000)
        excess, slopes = unpriced[point.x.tobytes()].values, unpriced[variables.tobytes()].derivatives.direct
        hard = step.on_limits[np.isin(rows.owners + 1, budget.rows)]
        prices = budget.prices(excess[budget.rows], days_left) if is_priced else hard
        budget.learn(prices, self.sqp.give(slopes[budget.rows]), self.options.interval)
        levels = (point.x.reshape(self.options.steps, -1) * self._scales).clip(self._low, self._high)
        broken = self.sqp.violations(point.values)[rows.owners < self._asked]
        is_met = broken.max(initial=0) <= 10 * self.options.tolerance
        return levels.repeat(np.diff(self._edges), axis=0), bool(is_met)

    def advance(self, state: np.ndarray, p: np.ndarray, table: np.ndarray) -> None:
        """An interval has passed, from this state over this table. It now counts in the limits on means."""
        self.plan = np.vstack([self.plan[1:], self.plan[-1:]])
        if len(self._budget.rows):
            integrals = self.criteria.predictor.run(state, p, table).integrals
            self.past = Past(self.past.days + table[:, -1].sum(), self.past.integrals + integrals)

    def forget_the_past(self, p: np.ndarray) -> None:
        if self.past.days:
            self._budget.forgive(self.criteria.over(self.past, p)[self._budget.rows], self.past.days)
        self.past = Past(0.0, 0 * self.past.integrals)

    def _variables(self) -> np.ndarray:
        """The plan's mean over each step, scaled."""
        means = np.add.reduceat(self.plan, self._edges[:-1]) / np.diff(self._edges)[:, None]
        return (means.clip(self._low, self._high) / self._scales).ravel()

    def _horizon(self, now: float) -> tuple[Callable[[np.ndarray], np.ndarray], Directions]:
        """The table for any variables, and how it changes with each."""
        moves = now + self.options.interval * self._edges[:-1]
        blank, sides = self.inputs.ahead(now + self.options.interval * self._nodes, moves)
        blank[:, self.inputs.columns] = 0
        steps, count = np.searchsorted(moves, sides) - 1, len(self._scales)
        changes = np.zeros((*blank.shape, self.options.steps * count))
        rows = np.arange(len(blank))[:, None]
        changes[rows, self.inputs.columns, steps[:, None] * count + np.arange(count)] = self._scales
        return lambda x: blank + changes @ x, Directions(changes.shape[-1], table=changes)
