"""What a plant does on the exact equations: a steady state, or a run over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from sympy import preorder_traversal

from eqmodel.compiler.model import Model
from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import OVER_TIME, End, Expr, Mean, Peak, Start, as_expr, symbol


class Probes:
    """The momentary expressions that a run must average, and those whose range it must watch."""

    def __init__(self, model: Model, wanted: Sequence[Expr], reported: bool) -> None:
        equations = model.equations
        names = dict.fromkeys([*model.unknown_names, *(equations.shown if reported else ())])
        exprs = [*map(symbol, names), *wanted]
        if reported:
            exprs += [Mean(term) for balance in equations.balances.values() for term in balance.terms.values()]
        parts = (part for expr in exprs for part in preorder_traversal(equations.summary(expr)))
        self.atoms = atoms = list(dict.fromkeys(part for part in parts if isinstance(part, OVER_TIME)))
        self.averaged = [atom.args[0] for atom in atoms if isinstance(atom, Mean)]
        others = [atom.args[0] for atom in atoms if not isinstance(atom, Mean)]
        self.watched = list(dict.fromkeys([*map(symbol, names), *others, *(check.expr for check in equations.checks)]))

    @staticmethod
    def of(model: Model, wanted: Sequence[Expr] = (), reported: bool = True) -> "Probes":
        """For the unknowns, the `wanted` expressions and, if `reported`, all that a result holds."""
        return model.cached(("probes", reported, *wanted), lambda: Probes(model, wanted, reported))


@dataclass(eq=False)
class Trajectory:
    """One row of `y` and `u` for each of `times`. A time stands twice where an input jumps.

    `measured` holds the Mean, Peak, Start and End that the run's probes asked for, over `span`.
    `lowest` and `highest` hold the range of each watched expression over `span`, and `ever` its lowest value
    in the whole run.
    """

    model: Model
    p: np.ndarray
    times: np.ndarray
    y: np.ndarray
    u: np.ndarray
    span: tuple[float, float] | None = None
    measured: Mapping[Expr, float] = field(default_factory=dict)
    lowest: Mapping[Expr, float] = field(default_factory=dict)
    highest: Mapping[Expr, float] = field(default_factory=dict)
    ever: Mapping[Expr, float] = field(default_factory=dict)

    @classmethod
    def steady(cls, model: Model, p: np.ndarray, y: np.ndarray, u: np.ndarray) -> "Trajectory":
        return cls(model, p, np.zeros(1), y[None, :], u[None, :])

    @property
    def is_steady(self) -> bool:
        return self.span is None

    @cached_property
    def settings(self) -> dict[str, float]:
        return dict(zip(self.model.setting_names, self.p.tolist(), strict=True))

    def at_times(self, exprs: Sequence[Expr]) -> np.ndarray:
        """The momentary values of expressions, one row for each time."""
        return self.model.evaluator(exprs)(self.y, self.u, self.p)

    def values(self, exprs: Sequence[Expr]) -> np.ndarray:
        """Expressions as a result reports them. Over time, the run's probes must have included them."""
        if self.is_steady:
            return self.at_times(exprs)[0]
        summaries = (self.model.equations.summary(as_expr(expr)) for expr in exprs)
        return np.array([evaluate(summary, self.settings, self.measured) for summary in summaries])

    def floors(self, exprs: Sequence[Expr]) -> np.ndarray:
        """The lowest values that watched expressions ever took."""
        return self.at_times(exprs)[0] if self.is_steady else np.array([self.ever[expr] for expr in exprs])


def measurements(
    probes: Probes, means: np.ndarray, highest: np.ndarray, first: np.ndarray, last: np.ndarray
) -> dict[Expr, float]:
    """The value of each Mean, Peak, Start and End in the probes' summaries."""
    averages = dict(zip(probes.averaged, means.tolist(), strict=True))
    columns = {expr: column for column, expr in enumerate(probes.watched)}
    rows = {Peak: highest, Start: first, End: last}
    return {
        atom: averages[atom.args[0]] if isinstance(atom, Mean) else float(rows[atom.func][columns[atom.args[0]]])
        for atom in probes.atoms
    }
