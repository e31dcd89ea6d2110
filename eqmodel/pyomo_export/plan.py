"""All that an exported model is built from, as data that can be pickled with it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from eqmodel.equations.expressions import Expr, Sum, Symbol, momentary, names_in
from eqmodel.equations.ordering import evaluation_order
from eqmodel.equations.signals import Piecewise
from eqmodel.equations.system import TRICKLE, EquationSet
from eqmodel.numerics.collocation.radau import RADAU_POINTS
from eqmodel.numerics.linear import KINK_SMOOTHING
from eqmodel.numerics.nlp import scaling
from eqmodel.pyomo_export.solution import Solved
from eqmodel.pyomo_export.time_axis import TimeAxis

Range = tuple[float, float]
# How far below zero a steady concentration may go, over its typical size. A bound at zero would leave no interior.
_STEADY_FLOOR = 1e-3
# The same for a flow or another quantity that must not be negative, over its size.
_MARGIN = 1e-7
# The most terms that a formula may have when it is written out, unless no other uses it.
_MOST_TERMS = 20_000
# How often the smooth form of a function repeats its arguments.
_REPEATS = {"Minimum": 3, "Maximum": 3, "Monod": 2, "Inhibition": 2, "Eased": 2}


@dataclass(frozen=True, eq=False)
class Choices:
    """What a user may change in the model.

    `ranges` has the bounds of each setting that is a variable, and `absent` says why the others are not. Of those that
    are, `free` ones start unfixed and `ruled` ones follow their rules. `controls` has the bounds of what is a variable
    at each time.
    """

    ranges: Mapping[str, Range]
    absent: Mapping[str, str]
    free: frozenset[str]
    ruled: frozenset[str]
    controls: Mapping[str, Range]


@dataclass(frozen=True, eq=False)
class Start:
    """The solution in a row for each of `points` on `t`, and the sizes and lower bounds that go with it.

    `rates` are the derivatives to `t`. `residual_sizes` are per day for a state.
    """

    points: np.ndarray
    values: dict[str, np.ndarray]
    rates: dict[str, np.ndarray]
    sizes: dict[str, float]
    residual_sizes: dict[str, float]
    floors: dict[str, float]
    # Each requirement with its size and its lower bound.
    required: dict[str, tuple[Expr, float, float]]

    @classmethod
    def of(cls, solved: Solved, axis: TimeAxis | None) -> "Start":
        case, timeline = solved.case, solved.case.mesh.timeline
        model, drive, names = case.model, case.mesh.numeric_drive, case.model.unknown_names
        y, u, points, pace = case.guess, drive[:, :-2], np.zeros(1), np.zeros(1)
        floors = np.where(model.nonnegative, np.maximum(case.floor, -_STEADY_FLOOR * model.typical), -np.inf)
        slopes = model.jacobian(y, u, timeline.p, KINK_SMOOTHING)
        if axis:
            edges, floors = np.array(axis.edges), case.floor
            points = np.r_[0, (edges[:-1, None] + np.diff(edges)[:, None] * RADAU_POINTS).ravel()]
            pace = drive[:, -2] / np.diff(edges).repeat(len(RADAU_POINTS))
            y, u, pace = np.vstack([solved.first, y]), np.vstack([u[0], u]), np.r_[pace[0], pace]
        rates = model.smoothed([q.residual for q in model.equations.unknowns])(y, u, timeline.p, solved.smoothing)
        checks = list(dict.fromkeys(check.expr for check in model.required if names_in(check.expr)))
        levels = model.smoothed(checks)(y, u, timeline.p, solved.smoothing)
        required = {}
        for expr, column in zip(checks, levels.T, strict=True):
            size = max(float(np.abs(column).max()), 1.0)
            required[str(expr)] = (expr, size, 2 * min(float(column.min()), 0.0) - _MARGIN * size)

        def named(numbers: np.ndarray) -> dict[str, float]:
            return dict(zip(names, numbers.tolist(), strict=True))

        return cls(
            points,
            dict(zip([*names, *model.metadata.inputs], np.hstack([y, u]).T, strict=True)),
            dict(zip(names, (pace[:, None] * rates).T, strict=True)),
            named(case.scale),
            named(scaling.equation_scales(model, slopes, case.scale, np.ones(1))[0]),
            named(floors),
            required,
        )


@dataclass(frozen=True, eq=False)
class Plan:
    """A steady state has no `axis`. `order` holds the times that keep the switches on the mesh while not negative.

    A control is held from one of the `samples` on `t` to the next, if there are any.
    """

    equations: EquationSet
    settings: Mapping[str, float]
    choices: Choices
    start: Start
    smoothing: float
    axis: TimeAxis | None = None
    is_periodic: bool = False
    order: list[Expr] = field(default_factory=list)
    samples: list[float] = field(default_factory=list)

    def __deepcopy__(self, memo: Any) -> "Plan":
        """Clones of a model share it."""
        return self

    @cached_property
    def names(self) -> list[str]:
        """Every quantity, after those that it uses."""
        equations = self.equations
        given = [quantity.name for quantity in (*equations.settings, *equations.inputs, *equations.unknowns)]
        return [*given, *self.formulas]

    @cached_property
    def formulas(self) -> dict[str, Expr]:
        exprs = {definition.name: definition.expr for definition in self.equations.definitions}
        return {name: momentary(exprs[name]) for name in evaluation_order(self.equations)}

    @cached_property
    def constants(self) -> set[str]:
        """The names that are the same at all times."""
        found = set(self.settings) - set(self.choices.controls)
        for name, expr in self.formulas.items():
            if names_in(expr) <= found:
                found.add(name)
        return found

    @cached_property
    def intermediates(self) -> list[str]:
        """The formulas that get a variable of their own.

        Pyomo evaluates a named expression again wherever it is used, so a chain of minima would take for ever.
        """
        terms: dict[str, int] = {}

        def count(expr: Expr) -> int:
            if isinstance(expr, Symbol):
                return terms.get(expr.name, 1)
            return 1 + _REPEATS.get(getattr(expr, "function", ""), 1) * sum(map(count, expr.args))

        used, found = set().union(*map(names_in, self.formulas.values())), []
        for name, expr in self.formulas.items():
            terms[name] = count(expr)
            if terms[name] > _MOST_TERMS and name in used:
                found.append(name)
                terms[name] = 1
        return found

    @cached_property
    def jumps(self) -> set[str]:
        """The outputs that count a case by x / (x + TRICKLE), which any smoothing of x would move by a whole step."""
        used = set().union(*map(names_in, self.equations.expressions()))
        return {name for name, expr in self.formulas.items() if name not in used and any(map(_is_jump, expr.walk()))}

    @cached_property
    def requirements(self) -> dict[str, tuple[Expr, float, float]]:
        """Those of the start that a user or a solver can break."""
        equations, changing = self.equations, {*self.choices.ranges, *self.choices.controls}
        changing |= {unknown.name for unknown in equations.unknowns}
        for quantity in equations.inputs:
            signal = quantity.signal
            if isinstance(signal, Piecewise):
                signal = replace(signal, times=np.zeros(1), period=None)
            if signal.names() & changing:
                changing.add(quantity.name)
        return {key: each for key, each in self.start.required.items() if equations.sources(each[0]) & changing}


def _is_jump(expr: Expr) -> bool:
    is_guarded = isinstance(expr, Sum) and any(term == TRICKLE for term in expr.args)
    return is_guarded and any(getattr(term, "function", "") == "Maximum" for term in expr.args)
