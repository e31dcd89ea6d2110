"""An objective and its limits as functions of one predicted run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from eqmodel.compiler.evaluator import Evaluator
from eqmodel.compiler.model import Model
from eqmodel.equations.algebra import NO_VALUE, Algebra
from eqmodel.equations.expressions import End, Expr, Mean, Peak, Start, as_expr
from eqmodel.equations.limit import Limit, sides_of
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.linear import KINK_SMOOTHING
from eqmodel.numerics.nlp import scaling
from eqmodel.numerics.nlp.sqp import Derivatives, Point
from eqmodel.numerics.permits.statistics import Statistics
from eqmodel.numerics.predictor import Directions, Prediction, Predictor
from eqmodel.optimization.limits import signs_of

_STEP = 1e-30


@dataclass(frozen=True, eq=False)
class Past:
    """The `days` before a run that count in its limits on means, and the criteria's integrals over them."""

    days: float
    integrals: np.ndarray


class Criteria:
    """The functions are the objective, and for each limit what it is broken by.

    They depend on the settings and on the run's measures: its means, then its peaks, starts and ends. Of its
    `statistics`, the highest averages count as peaks and the others as ends. `shifts` is added to the functions, and
    `sizes` scales them.
    """

    def __init__(
        self,
        model: Model,
        objective: Expr,
        limits: Sequence[Limit],
        tolerance: float,
        statistics: Statistics | None = None,
    ) -> None:
        self.limits, self._statistics, self._model = limits, statistics, model
        sides = [model.equations.summary(as_expr(expr)) for expr in (objective, *sides_of(limits))]
        parts = list(dict.fromkeys(part for side in sides for part in side.walk()))
        kinds: tuple[type[Expr], ...] = (Mean, Peak, Start, End)
        means, peaks, starts, ends = ([part for part in parts if isinstance(part, kind)] for kind in kinds)
        for atom in statistics.atoms if statistics else ():
            (peaks if atom.kind == "peak" else ends).append(atom)
        self.measures, self.peaks = [*means, *peaks, *starts, *ends], slice(len(means), len(means) + len(peaks))
        momentary = [measure.args[0] for measure in self.measures]
        watched = [*momentary[len(means) :], *(statistics.watched if statistics else ())]
        self.predictor = Predictor(model, momentary[: len(means)], watched, tolerance)
        self._nodes = np.array([0] * (len(peaks) + len(starts)) + [-1] * len(ends), dtype=int)

        given, settings = ca.SX.sym("measures", len(self.measures)), zip(model.setting_names, model.p.nz, strict=False)
        algebra = Algebra(dict(settings).__getitem__, ca, KINK_SMOOTHING)
        algebra.known.update(zip(self.measures, given.nz, strict=False))
        column = ca.densify(ca.vertcat(ca.SX(0, 1), *map(algebra, sides)))
        self.signs = signs_of(limits)
        functions = ca.vertcat(
            column[0], *(sign * (column[2 * i + 1] - column[2 * i + 2]) for i, sign in enumerate(self.signs))
        )
        self._sides, self._functions = (Evaluator([given, model.p], ca.densify(each)) for each in (column, functions))
        self._slopes = Evaluator([given, model.p], ca.densify(ca.jacobian(functions, ca.vertcat(given, model.p)).T))
        self.is_equality = np.array([limit.relation == "==" for limit in limits], dtype=bool)
        gaps = [left - right for left, right in zip(sides[1::2], sides[2::2], strict=True)]
        self.is_on_means = np.array([False, *(gap.has(Mean) and not gap.has(Peak, Start, End) for gap in gaps)])
        held = [[index for index, peak in enumerate(peaks) if peak in gap.walk()] for gap in gaps]
        # For each limit on a single peak, which peak that is. For the others it is -1.
        self.capped = np.array([each[0] if len(each) == 1 else -1 for each in held], dtype=int)
        self.shifts, self.sizes = np.zeros(1 + len(limits)), np.ones(1 + len(limits))
        self._heights = np.ones(len(peaks))

    def measured(self, run: Prediction) -> np.ndarray:
        watched = self._seen(run.watched, run.p, run)
        seen = watched[self._nodes, np.arange(len(self._nodes))]
        found = np.r_[run.integrals / run.table[:, -1].sum(), seen]
        found[self.peaks] = self._curves(watched).max(axis=0)
        return found

    def _seen(self, watched: np.ndarray, p: np.ndarray, run: Prediction) -> np.ndarray:
        """What is watched at each node, with the values of each statistic in its column."""
        if not (statistics := self._statistics) or not statistics.atoms:
            return watched
        times, count = statistics.calendar.first + np.cumsum(run.table[:, -1]), len(self._nodes)
        reading = statistics.read(times, watched[:, count:], dict(zip(self._model.setting_names, p, strict=True)))
        seen = watched[:, :count].copy()
        for atom in statistics.atoms:
            values = reading.course(atom).values if atom.kind == "peak" else np.atleast_1d(reading.value(atom))
            column = self.measures.index(atom) - self.peaks.start
            # The nodes beyond its periods lie far below any peak.
            seen[:, column] = values[0] if atom.kind != "peak" else values.real.min() - np.abs(values.real).max()
            seen[: len(values), column] = values
        return seen

    def _seen_slopes(self, slopes: np.ndarray, run: Prediction, moves: Directions) -> np.ndarray:
        """By the complex step."""
        if not self._statistics or not self._statistics.atoms:
            return slopes
        changes = np.zeros((len(run.p), moves.count)) if moves.p is None else moves.p
        stepped = (
            self._seen(run.watched + 1j * _STEP * slopes[..., column], run.p + 1j * _STEP * changes[:, column], run)
            for column in range(moves.count)
        )
        return np.stack([each.imag / _STEP for each in stepped], axis=-1)

    def functions(self, run: Prediction) -> np.ndarray:
        """Neither shifted nor scaled."""
        return self._functions(self.measured(run), run.p)

    def over(self, past: Past, p: np.ndarray) -> np.ndarray:
        """The scaled functions of the past alone. Only those on means have a meaning."""
        means = np.r_[past.integrals / past.days, np.ones(len(self.measures) - len(past.integrals))]
        return self._functions(means, p) / self.sizes

    def to_peaks(self, run: Prediction) -> np.ndarray:
        """How the scaled functions change with the highest values of a point's curves."""
        slopes = self._slopes(self.measured(run), run.p).reshape(len(self.sizes), -1)
        return slopes[:, self.peaks] * self._heights / self.sizes[:, None]

    def _curves(self, watched: np.ndarray) -> np.ndarray:
        return watched[:, : len(self._heights)]

    def scale_at(self, run: Prediction, directions: Directions) -> None:
        """Take the sizes from a first run. What is zero there is as large as the directions can make it."""
        objective, *sides = self._sides(self.measured(run), run.p).tolist()
        labels = ["the objective", *(f"the limit '{limit.text}'" for limit in self.limits)]
        self.sizes, self._heights = (
            np.ones(len(labels)),
            np.abs(self._curves(self._seen(run.watched, run.p, run))).max(axis=0).clip(1e-3),
        )
        for label, value in zip(labels, self.functions(run), strict=True):
            if not np.isfinite(value):
                raise SolveError(f"{label} {NO_VALUE}", "infeasible", "no-value")
        point = self.point(np.zeros(directions.count), run, lambda: directions)
        for label, is_equality, slopes in zip(
            labels, [False, *self.is_equality], point.derivatives.to_peaks, strict=True
        ):
            if (slopes < 0).any() or (is_equality and slopes.any()):
                raise InputError(
                    f"{label} pushes a peak up, or a lowest value down; a peak can only be capped or minimised"
                )
        swings = np.abs(point.derivatives.of_functions(point)).sum(axis=1)
        self.sizes[0] = max(abs(objective), 0.1 * swings[0], scaling.ZERO)
        for row, (left, right) in enumerate(zip(sides[::2], sides[1::2], strict=True), start=1):
            self.sizes[row] = scaling.limit_scale(max(abs(left), 0.1 * swings[row]), right)

    def point(
        self, x: np.ndarray, run: Prediction, directions: Callable[[], Directions], past: Past | None = None
    ) -> Point:
        """With a `past`, a limit on means covers that time too, and is scaled by what the run must make up for."""
        days, count = run.table[:, -1].sum(), self.peaks.start
        own = self.measured(run)
        overall, stretch = own.copy(), 1 + past.days / days if past else 1.0
        if past:
            overall[:count] = (past.integrals + run.integrals) / (past.days + days)
        values = np.where(self.is_on_means, stretch * self._functions(overall, run.p), self._functions(own, run.p))
        if not np.isfinite(values).all():
            raise SolveError(f"the objective or a limit {NO_VALUE}", "infeasible", "no-value")

        def differentiate() -> Derivatives:
            moves = directions()
            slopes = self.predictor.slopes(run, moves)
            watched = self._seen_slopes(slopes.watched, run, moves)
            measures = np.vstack([slopes.integrals / days, watched[self._nodes, np.arange(len(self._nodes))]])
            measures[self.peaks] = 0
            outer = [self._slopes(each, run.p).reshape(len(values), -1) for each in (overall, own)]
            to_measures, to_settings = np.hsplit(np.where(self.is_on_means[:, None], *outer), [len(own)])
            direct = to_measures @ measures
            if moves.p is not None:
                direct += np.nan_to_num(to_settings) @ moves.p
            curves = self._curves(watched) / self._heights[:, None]
            return Derivatives(direct / self.sizes[:, None], self.to_peaks(run), curves)

        curves = self._curves(self._seen(run.watched, run.p, run)) / self._heights
        return Point(x, (values + self.shifts) / self.sizes, curves, differentiate)
