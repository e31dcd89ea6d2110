"""What a plant does on the exact equations: a steady state, or a run over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import OVER_TIME, End, Expr, Mean, Peak, Start, Statistic, as_expr, symbol
from eqmodel.errors import InputError
from eqmodel.numerics.integration.integrator import Course, ExtremeValues, StepStatistics
from eqmodel.numerics.timeline import SAME_STAMP, Timeline

NO_STATISTICS = "percentile() and at() cannot be searched or fitted over a cycle; use a run, by giving its days"


class Probes:
    """The momentary expressions that a run must average, and those whose range it must watch.

    The `checked` ones, which come first among the `watched`, must not fall below zero at any time.
    """

    def __init__(self, model: Model, wanted: Sequence[Expr], reported: bool) -> None:
        equations = model.equations
        names = dict.fromkeys([*model.unknown_names, *(equations.shown if reported else ())])
        exprs = [*map(symbol, names), *wanted]
        if reported:
            exprs += [Mean(term) for balance in equations.balances.values() for term in balance.terms.values()]
        self.summaries = {expr: equations.summary(expr) for expr in exprs}
        parts = (part for summary in self.summaries.values() for part in summary.walk())
        self.atoms = atoms = list(dict.fromkeys(part for part in parts if isinstance(part, OVER_TIME)))
        self.averaged = tuple(atom.args[0] for atom in atoms if isinstance(atom, Mean))
        others = [atom.args[0] for atom in atoms if not isinstance(atom, Mean | Statistic)]
        checked = [*map(symbol, model.unknown_names), *(check.expr for check in equations.checks)]
        self.checked = list(dict.fromkeys(checked))
        self.watched = list(dict.fromkeys([*checked, *map(symbol, names), *others]))
        self.columns = {expr: column for column, expr in enumerate(self.watched)}

    @staticmethod
    def of(model: Model, wanted: Sequence[Expr] = (), reported: bool = True, has_statistics: bool = False) -> "Probes":
        """For the unknowns, the `wanted` expressions and, if `reported`, all that a result holds.

        A caller that `has_statistics` adds their values to the trajectory itself.
        """
        if not has_statistics and any(expr.has(Statistic) for expr in map(as_expr, wanted)):
            raise InputError(NO_STATISTICS)
        return model.cached(("probes", reported, *wanted), lambda: Probes(model, wanted, reported))


@dataclass(eq=False)
class Trajectory:
    """One row of `y` and `u` for each of `times`. A time stands twice where an input jumps.

    `known` holds the Mean, Start and End that the `probes` asked for, over `span`. `extremes` holds the searches for
    those within `span` and before it, which may do their work only when a value is asked for.
    """

    model: Model
    p: np.ndarray
    times: np.ndarray
    y: np.ndarray
    u: np.ndarray
    span: tuple[float, float] | None = None
    probes: Probes | None = None
    known: Mapping[Expr, float] = field(default_factory=dict)
    extremes: tuple[ExtremeValues, ...] = ()
    statistics: StepStatistics | None = None

    @classmethod
    def steady(cls, model: Model, p: np.ndarray, y: np.ndarray, u: np.ndarray) -> "Trajectory":
        return cls(model, p, np.zeros(1), y[None, :], u[None, :])

    @classmethod
    def over_time(cls, timeline: Timeline, probes: Probes, course: Course, average_from: float) -> "Trajectory":
        model, p, times = timeline.model, timeline.p, course.times
        means = dict(zip(probes.averaged, course.means.tolist(), strict=True))
        known: dict[Expr, float] = {atom: means[atom.args[0]] for atom in probes.atoms if isinstance(atom, Mean)}
        for atom in probes.atoms:
            if isinstance(atom, Start | End):
                row = np.searchsorted(times, average_from + SAME_STAMP) - 1 if isinstance(atom, Start) else -1
                values = model.evaluator(probes.watched)(course.y[row], course.u[row], p)
                known[atom] = float(values[probes.columns[atom.args[0]]])
        span = (float(average_from), float(times[-1]))
        return cls(model, p, times, course.y, course.u, span, probes, known, course.extremes, course.statistics)

    @property
    def is_steady(self) -> bool:
        return self.span is None

    @cached_property
    def settings(self) -> dict[str, float]:
        return dict(zip(self.model.setting_names, self.p.tolist(), strict=True))

    @cached_property
    def measured(self) -> dict[Expr, float]:
        """Each Mean, Peak, Start and End that the probes asked for."""
        peaks = [atom for atom in self.probes.atoms if isinstance(atom, Peak)] if self.probes else []
        if not peaks:
            return dict(self.known)
        heights = self.peaks([peak.args[0] for peak in peaks])
        return {**self.known, **dict(zip(peaks, heights.tolist(), strict=True))}

    @cached_property
    def lowest(self) -> dict[Expr, float]:
        """Of each watched expression, over `span`."""
        watched = self.probes.watched if self.probes else []
        return dict(zip(watched, self.extremes[0].lowest(self._columns(watched)).tolist(), strict=True))

    @cached_property
    def highest(self) -> dict[Expr, float]:
        """Of each watched expression, over `span`."""
        watched = self.probes.watched if self.probes else []
        return dict(zip(watched, self.peaks(watched).tolist(), strict=True))

    def peaks(self, exprs: Sequence[Expr]) -> np.ndarray:
        """The highest values of watched expressions over `span`."""
        return self.extremes[0].highest(self._columns(exprs))

    def _columns(self, exprs: Sequence[Expr]) -> np.ndarray:
        assert self.probes is not None
        return np.array([self.probes.columns[expr] for expr in exprs], dtype=int)

    def at_times(self, exprs: Sequence[Expr]) -> np.ndarray:
        """The momentary values of expressions, one row for each time."""
        return self.model.evaluator(exprs)(self.y, self.u, self.p)

    def values(self, exprs: Sequence[Expr]) -> np.ndarray:
        """Expressions as a result reports them. Over time, the run's probes must have included them."""
        if self.is_steady:
            return self.at_times(exprs)[0]
        assert self.probes is not None
        algebra, known = Algebra(lambda name: np.float64(self.settings[name])), self.probes.summaries
        algebra.known.update((atom, np.float64(value)) for atom, value in self.measured.items())
        summaries = [known.get(expr) or self.model.equations.summary(as_expr(expr)) for expr in exprs]
        with np.errstate(all="ignore"):
            return np.array([float(algebra(summary)) for summary in summaries])

    def floors(self, exprs: Sequence[Expr]) -> np.ndarray:
        """The lowest values of checked expressions in the whole run. Those above zero may be a little too high."""
        if self.is_steady:
            return self.at_times(exprs)[0]
        return np.min([search.lowest(self._columns(exprs), below=0.0) for search in self.extremes], axis=0)
