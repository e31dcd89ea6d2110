"""States a goal as a nonlinear program on given meshes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from eqmodel.equations.algebra import evaluate, gradient
from eqmodel.equations.expressions import (
    OVER_TIME,
    End,
    Expr,
    Number,
    Peak,
    Start,
    Statistic,
    Symbol,
    as_expr,
    momentary,
    names_in,
    renamed,
    symbol,
    terms_of,
)
from eqmodel.errors import InputError
from eqmodel.numerics.nlp import scaling
from eqmodel.numerics.nlp.problem import Case, Constraint, Measure, Problem
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.numerics.trajectory import NO_STATISTICS, Trajectory
from eqmodel.optimization.goal import Goal, Within


class Formulation:
    """Each mean, peak and end value that the goal uses becomes a variable, tied to its scenario by a measure."""

    def __init__(self, goal: Goal, cases: Sequence[Case], smoothing: float) -> None:
        self.goal, self.cases, self.smoothing = goal, cases, smoothing
        self._measures: dict[tuple[int, Expr], Measure] = {}
        self.objective = self._lifted(goal.objective)
        self.sides = [(self._lifted(limit.left), self._lifted(limit.right)) for limit in goal.limits]
        self.measures = list(self._measures.values())
        self.guesses = goal.start | self.measured([case.guess for case in cases], cases)
        self._magnitudes = {measure.name: self._magnitude(measure) for measure in self.measures}
        self._magnitudes |= {variable.name: variable.scale for variable in goal.variables}
        self.sizes = [self._limit_size(*sides) for sides in self.sides]
        self.order = self._mesh_conditions()
        self._check_peaks()

    def _lifted(self, expr: Expr) -> Expr:
        return expr.replaced(
            lambda part: self._in_measures(part.args[0], part.scenario) if isinstance(part, Within) else None
        )

    def _in_measures(self, expr: Expr, index: int) -> Expr:
        scenario, mesh = self.goal.scenarios[index], self.cases[index].mesh
        settings = mesh.timeline.settings

        def read(part: Expr) -> Expr | None:
            if isinstance(part, Symbol) and part.name in settings:
                return (
                    symbol(scenario.links[part.name]) if part.name in scenario.links else as_expr(settings[part.name])
                )
            if not isinstance(part, (Symbol, *OVER_TIME)):
                return None
            if isinstance(part, Statistic):
                raise InputError(NO_STATISTICS)
            if (index, part) not in self._measures:
                name = f"measure:{len(self._measures)}"
                if isinstance(part, Start | End):
                    # What a period starts with is what it ends with.
                    measure = Measure(name, index, part.args[0], "point", float(mesh.edges[-1]))
                else:
                    measure = Measure(name, index, momentary(part), "peak" if isinstance(part, Peak) else "mean")
                self._measures[index, part] = measure
            return symbol(self._measures[index, part].name)

        return (momentary(expr) if mesh.is_steady else scenario.model.equations.summary(expr)).replaced(read)

    def measured(self, nodes: Sequence[np.ndarray], cases: Sequence[Case]) -> dict[str, float]:
        """The value of each measure on the smoothed, collocated equations."""
        values = {}
        for index, (case, rows) in enumerate(zip(cases, nodes, strict=True)):
            measures, drive = [m for m in self.measures if m.case == index], case.mesh.numeric_drive
            table = case.model.smoothed([m.expr for m in measures])(
                rows, drive[:, :-2], case.mesh.timeline.p, self.smoothing
            )
            for measure, column in zip(measures, table.T, strict=True):
                shares = case.mesh.quadrature * drive[:, -1]
                values[measure.name] = float(
                    {"mean": shares @ column, "peak": column.max(), "point": column[-1]}[measure.kind]
                )
        return values

    def differences(self, collocated: Mapping[str, float], runs: Sequence[Trajectory]) -> dict[Measure, float]:
        """How far each measure is from its exact value, relative to its size."""
        found = {}
        for (index, part), measure in self._measures.items():
            run = runs[index]
            exact = run.values([part])[0] if run.is_steady else run.measured[part]
            found[measure] = abs(exact - collocated[measure.name]) / self._size(measure, exact)
        return found

    def _size(self, measure: Measure, value: float) -> float:
        quantities = self.cases[measure.case].model.equations.quantities
        least = 0.0
        if isinstance(measure.expr, Symbol):
            least = scaling.least_output_scale(quantities[measure.expr.name].unit)
        return max(abs(value), self._magnitudes[measure.name], least) or 1.0

    def _magnitude(self, measure: Measure) -> float:
        """The measure's size at the start. That of a difference, which may well be zero, is its largest term's."""
        case, value = self.cases[measure.case], abs(self.guesses[measure.name])
        if value < scaling.ZERO:
            # Such as the cost of a dose that starts at none.
            case = case.at({v.name: min(v.guess + v.scale, v.high) for v in self.goal.variables}, case.guess)
        elif len(terms_of(measure.expr)) == 1:
            return value
        terms = case.model.evaluator(terms_of(measure.expr))(
            case.guess, case.mesh.numeric_drive[:, :-2], case.mesh.timeline.p
        )
        return float(np.nan_to_num(np.abs(terms).mean(axis=0).max(), posinf=0))

    def _limit_size(self, left: Expr, right: Expr) -> float:
        if bound := evaluate(right, self.guesses):
            return scaling.limit_scale(evaluate(left, self.guesses), bound)
        return max(scaling.limit_scale(evaluate(term, self.guesses | self._magnitudes), 0.0) for term in terms_of(left))

    def _mesh_conditions(self) -> list[Constraint]:
        """Switches keep their order and signals fit the period, unless the bounds or limits already see to it."""
        bounds = {v.name: (v.low, v.high) for v in self.goal.variables}
        equalities = [
            left - right
            for limit, (left, right) in zip(self.goal.limits, self.sides, strict=True)
            if limit.relation == "=="
        ]
        conditions = []
        for scenario, case in zip(self.goal.scenarios, self.cases, strict=True):
            if case.mesh.is_steady:
                continue
            size = float(np.diff(case.mesh.edges).mean())
            for gap in (renamed(gap, scenario.links) for gap in case.mesh.gaps()):
                names = sorted(names_in(gap))
                falls = (gradient(gap, self.guesses, names) < 0).tolist()
                corner = {name: bounds[name][side] for name, side in zip(names, falls, strict=True)}
                if not evaluate(gap, corner) >= 0:
                    conditions.append(Constraint(gap, 0.0, np.inf, size))
            for closure in (renamed(closure, scenario.links) for closure in case.mesh.closures()):
                if self._rank([*equalities, closure]) > self._rank(equalities):
                    equalities.append(closure)
                    conditions.append(Constraint(closure, 0.0, 0.0, size))
        return list(dict.fromkeys(conditions))

    def _rank(self, exprs: Sequence[Expr]) -> int:
        rows = np.array([gradient(expr, self.guesses, list(self.guesses)) for expr in exprs])
        return (
            int(np.linalg.matrix_rank(rows / np.abs(rows).max(axis=1, keepdims=True).clip(1e-300), 1e-9))
            if exprs
            else 0
        )

    def _check_peaks(self) -> None:
        peaks = [measure.name for measure in self.measures if measure.kind == "peak"]
        pressed = [("the objective", self.objective)]
        for limit, (left, right) in zip(self.goal.limits, self.sides, strict=True):
            signs = {"<=": (1,), ">=": (-1,), "==": (1, -1)}[limit.relation]
            pressed += [(f"the limit '{limit.text}'", sign * (left - right)) for sign in signs]
        for label, expr in pressed:
            if peaks and (gradient(expr, self.guesses, peaks) < 0).any():
                raise InputError(
                    f"{label} pushes a peak up, or a lowest value down; a peak can only be capped or minimised"
                )

    def problem(self, shifts: Sequence[float]) -> Problem:
        """`shifts` holds what the exact equations add to the left side of each limit."""
        constraints = []
        for limit, (left, right), size, shift in zip(self.goal.limits, self.sides, self.sizes, shifts, strict=True):
            # With the constant in the bound, a limit that only moves needs no new functions.
            constant = next((term for term in terms_of(left - right) if isinstance(term, Number)), Number(0.0))
            expr, bound = left - right - constant, -float(constant) - shift
            low, high = {"<=": (-np.inf, bound), ">=": (bound, np.inf), "==": (bound, bound)}[limit.relation]
            constraints.append(Constraint(expr, low, high, size))
        lifted = [Variable(m.name, self.guesses[m.name], self._size(m, 0)) for m in self.measures]
        size = scaling.objective_size(evaluate(self.objective, values) for values in (self.guesses, self._magnitudes))
        problem = Problem(self.cases, [*self.goal.variables, *lifted], self.measures, [*constraints, *self.order])
        return replace(problem, objective=self.objective, objective_size=size, smoothing=self.smoothing)
