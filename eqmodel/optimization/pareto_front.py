"""Traces the trade-off between two objectives by continuation.

Both are scaled to run from 0 to 1 between the ends of the front. Each inner point is the best on one of some evenly
spaced diagonals (Pascoletti and Serafini's method). Unlike weighted sums, this also finds a front's hollow parts, and
unlike steps in one objective, it covers the steep and the flat parts alike.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from eqmodel.deadline import attempt, checkpoint
from eqmodel.equations.functions import Expr, as_expr, symbol
from eqmodel.equations.parser import Limit
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.diagnostics import review
from eqmodel.numerics.nlp.problem import Variable
from eqmodel.optimization.goal import Goal, Optimum
from eqmodel.optimization.local import descend
from eqmodel.optimization.multistart import distinct_optima, optimum
from eqmodel.optimization.sampling import survey

_LEVEL = "front:level"
# A little of both objectives in each aim settles ties, so that no point is beaten in one and equalled in the other.
_TIE_BREAK = 1e-3
# Shares of the front's extent: what counts as the same point, and as an end that has moved.
_SAME, _MOVED = 1e-3, 0.05
_MAX_TRACES = 3


@dataclass(frozen=True, eq=False)
class Compromise:
    """`slope` is the change of the second objective for each unit of the first, where both hold the point."""

    found: Optimum
    objectives: np.ndarray
    slope: float | None = None


@dataclass(frozen=True, eq=False)
class Trace:
    """`points` are sorted by the first objective. `failures` has an entry for each point that was not found."""

    points: list[Compromise]
    failures: list[SolveError]


def trace(goal: Goal, aims: Mapping[str, Expr], count: int, starts: int, seed: int) -> Trace:
    """`aims` holds two objectives by their texts. Both are minimised, in place of the goal's own."""
    objectives = list(aims.values())
    scoring = replace(goal, objective=as_expr(0), limits=[Limit("", objectives[0], "<=", objectives[1])])
    goal = replace(goal, watched=[*goal.watched, *objectives])
    ends = [_scored(scoring, _end(replace(goal, objective=aim), text, starts, seed)) for text, aim in aims.items()]
    for _ in range(_MAX_TRACES):
        values = np.array([end.objectives for end in ends])
        extent = values[::-1].diagonal() - values.diagonal()
        if (flat := extent <= 10 * goal.accuracy * np.abs(values).max(axis=0) + 1e-12).any():
            # One end is as good in both.
            return Trace([ends[1 if flat[0] else 0]], [])
        tracer = _Tracer(goal, scoring, objectives, ends, count)
        if not tracer.settle_ends():
            tracer.fill(seed)
        ends = [tracer.best[0], tracer.best[count - 1]]
        if not tracer.ends_moved:
            break
    else:
        tracer.fill(seed)
    return Trace(tracer.undominated(), [error for place, error in tracer.errors.items() if place not in tracer.best])


def _end(goal: Goal, text: str, starts: int, seed: int) -> Optimum:
    checkpoint(f"finding the best {text}")
    try:
        return optimum(goal) if starts == 1 else distinct_optima(goal, starts, seed)[0][0]
    except SolveError as error:
        if error.status == "not converged":
            advice = "A limit on the other objective moves this end to a plant that works, and is easier to solve"
            error.args = (f"at the end with the best {text}, {error}. {advice}",)
        raise


def _scored(scoring: Goal, found: Optimum, slope: float | None = None) -> Compromise:
    return Compromise(found, np.array(scoring.exact(found.point, found.runs)[1][0]), slope)


class _Tracer:
    """Holds the best point so far at each place along the front. The first and last places are its ends."""

    def __init__(
        self, goal: Goal, scoring: Goal, objectives: Sequence[Expr], ends: Sequence[Compromise], count: int
    ) -> None:
        self.goal, self.scoring, self.objectives, self.last = goal, scoring, objectives, count - 1
        self.ends, self.best = ends, {0: ends[0], self.last: ends[1]}
        self.origin = np.array([ends[0].objectives[0], ends[1].objectives[1]])
        self.extent = np.array([ends[1].objectives[0], ends[0].objectives[1]]) - self.origin
        self.errors: dict[int, SolveError] = {}
        self.noise = max(1e-5, float((goal.accuracy * np.abs(self.origin) / self.extent).max()))

    @property
    def ends_moved(self) -> bool:
        now = (self.best[0], self.best[self.last])
        return any(self._apart(old, new) > _MOVED for old, new in zip(self.ends, now, strict=True))

    def settle_ends(self) -> bool:
        """Where many settings give the best of one objective, take the best of them for the other."""
        for place in (0, self.last):
            self._improve(place, self.best[place].found.point, self.best[place].found)
        return self.ends_moved

    def fill(self, seed: int) -> None:
        self._spread(0)
        self._spread(self.last)
        for place in (place for place in range(self.last) if place not in self.best):
            self._cold(place)
        if not self.goal.is_periodic:
            self._try_other_valleys(seed)

    def _spread(self, start: int) -> None:
        """A point that has improved is a start for its neighbours, until none gains."""
        steps = [(start, start + 1), (start, start - 1)]
        while steps:
            source, place = steps.pop()
            if not 0 <= place <= self.last:
                continue
            checkpoint("tracing the front", len(self.best) / (self.last + 2))
            near, onward = self.best[source].found, 1 if place > source else -1
            if self._improve(place, near.point, near):
                # Stepping back finds a better branch that reaches behind, but costs much over a cycle.
                steps += [(place, place + onward), *([] if self.goal.is_periodic else [(place, place - onward)])]
            elif place not in self.best:
                steps.append((source, place + onward))

    def _cold(self, place: int) -> None:
        if self._improve(place, self.goal.start):
            self._spread(place)

    def _try_other_valleys(self, seed: int) -> None:
        """Start again from any surveyed point that meets the limits and beats the front."""
        near = [run.y[-1] for run in self.best[0].found.runs]
        for sample in survey(self.goal, 10 + 5 * min(len(self.goal.variables), 8), near, seed):
            if sample.rank[0] == 0:
                values = np.array(self.scoring.exact(sample.point, sample.runs)[1][0])
                place = max(range(self.last + 1), key=lambda place: self._gain(place, values))
                if self._gain(place, values) > self.noise and self._improve(place, sample.point):
                    self._spread(place)

    def _offsets(self, place: int) -> np.ndarray:
        return np.array([place, self.last - place]) / self.last

    def _merit(self, place: int, values: np.ndarray) -> float:
        scaled = (values - self.origin) / self.extent
        main = scaled[place // self.last] if place % self.last == 0 else (scaled - self._offsets(place)).max()
        return float(main + _TIE_BREAK * scaled.sum())

    def _gain(self, place: int, values: np.ndarray) -> float:
        return self._merit(place, self.best[place].objectives) - self._merit(place, values) if place in self.best else 1

    def _aimed(self, place: int, start: dict[str, float], near: Optimum | None) -> Goal:
        goal = self.goal.starting_at(start)
        # From 1 to 2, since a solver judges an objective and a limit against their size.
        scaled = [
            (objective - origin) / extent + 1
            for objective, origin, extent in zip(self.objectives, self.origin, self.extent, strict=True)
        ]
        ties = _TIE_BREAK * (scaled[0] + scaled[1])
        if place % self.last == 0:
            return replace(goal, objective=scaled[place // self.last] + ties)
        offsets = self._offsets(place)
        values = self.origin + self.extent if near is None else _scored(self.scoring, near).objectives
        level = Variable(_LEVEL, 2 + float(((values - self.origin) / self.extent - offsets).max()), 1.0, -1e3, 1e3)
        caps = [
            Limit(_LEVEL, each - symbol(_LEVEL) + 2, "<=", as_expr(1 + float(offset)))
            for each, offset in zip(scaled, offsets, strict=True)
        ]
        return replace(
            goal, variables=[*goal.variables, level], objective=symbol(_LEVEL) + ties, limits=[*caps, *goal.limits]
        )

    def _improve(self, place: int, start: dict[str, float], near: Optimum | None = None) -> bool:
        failures: list[SolveError] = []
        # A start may be one at which the signals have no common period.
        with suppress(InputError), attempt(failures):
            states = [run.y[-1] for run in near.runs] if near else None
            found = descend(self._aimed(place, start, near), states, is_close=near is not None)
            for run in found.runs:
                review(run)
            candidate = self._compromise(found)
            # At an end, a tie is worth only the tie-break's share.
            if self._gain(place, candidate.objectives) > (self.noise if place % self.last else _TIE_BREAK * 0.01):
                self.best[place] = candidate
                return True
        self.errors[place] = failures[0] if failures else SolveError("the search could not start there")
        return False

    def _compromise(self, found: Optimum) -> Compromise:
        caps = [outcome for outcome in found.limits if outcome.text == _LEVEL]
        slope = None
        if caps and all(cap.active for cap in caps):
            prices = (np.abs([cap.marginal for cap in caps]) + _TIE_BREAK) / self.extent
            slope = float(-prices[0] / prices[1])
        point = {name: value for name, value in found.point.items() if name != _LEVEL}
        # A marginal would be that of the diagonal's level, which means nothing to a reader.
        limits = [replace(outcome, marginal=0.0) for outcome in found.limits if not outcome.text.startswith(_LEVEL)]
        return _scored(self.scoring, replace(found, point=point, limits=limits), slope)

    def _apart(self, one: Compromise, other: Compromise) -> float:
        return float(np.abs((one.objectives - other.objectives) / self.extent).max())

    def undominated(self) -> list[Compromise]:
        kept: list[Compromise] = []
        for point in sorted(self.best.values(), key=lambda point: tuple(point.objectives)):
            if not kept or (point.objectives[1] < kept[-1].objectives[1] and self._apart(point, kept[-1]) > _SAME):
                kept.append(point)
        return kept
