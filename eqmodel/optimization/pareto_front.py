"""Traces the trade-off between two objectives by continuation.

Both are scaled to run from 0 to 1 between the ends of the front. Each inner point is the best on one of some evenly
spaced diagonals (Pascoletti and Serafini's method). Unlike weighted sums, this also finds a front's hollow parts, and
unlike steps in one objective, it covers the steep and the flat parts alike.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.equations.expressions import Expr, as_expr, symbol
from eqmodel.equations.limit import Limit
from eqmodel.errors import InputError, SolveError, Status, with_context
from eqmodel.numerics.attempts import attempt, is_on, logged
from eqmodel.numerics.continuation import ContinuationOptions, PathPoint, follow
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.optimization.goal import Goal, Optimum
from eqmodel.optimization.local import local_optimum
from eqmodel.optimization.multistart import Multistart
from eqmodel.optimization.sampling import Point, sample
from eqmodel.optimization.search import distinct_optima, optimum

_LEVEL = "front:level"


@dataclass(frozen=True)
class FrontOptions:
    """Shares are of the front's extent.

    Attributes
    ----------
    tie_break
        The weight of both objectives in every aim, so that no point is beaten in one and equalled in the other.
    same_point
        Points that are closer than this share are one.
    moved_end, max_traces
        If an end moves by more than this share, the front is traced again between the new ends, up to so many times.
    min_step
        The shortest step of the continuation, as a share of the way to the next point.
    samples, samples_a_variable
        The multistart's default number of samples, and how many more each variable adds.
    """

    tie_break: float = 1e-3
    same_point: float = 1e-3
    moved_end: float = 0.05
    max_traces: int = 3
    min_step: float = 0.5
    samples: int = 10
    samples_a_variable: int = 5


DEFAULT = FrontOptions()


@dataclass(frozen=True, eq=False)
class ParetoPoint:
    """`slope` is the change of the second objective for each unit of the first, where both hold the point."""

    found: Optimum
    objectives: np.ndarray
    slope: float | None = None


@dataclass(frozen=True, eq=False)
class ParetoFront:
    """`points` are sorted by the first objective. `failures` has an entry for each point that was not found."""

    points: list[ParetoPoint]
    failures: list[SolveError]


def trace(
    goal: Goal,
    aims: Mapping[str, Expr],
    count: int,
    starts: int,
    multistart: Multistart,
    options: FrontOptions = DEFAULT,
) -> ParetoFront:
    """`aims` holds two objectives by their texts. Both are minimised, in place of the goal's own."""
    objectives = list(aims.values())
    goal = replace(goal, watched=[*goal.watched, *objectives])
    ends = []
    for text, aim in aims.items():
        found = _end(replace(goal, objective=aim), text, starts, multistart)
        ends.append(ParetoPoint(found, _values(goal, objectives, found.point, found.runs)))
    traces = options.max_traces if is_on("retracing") else 1
    for number in range(traces):
        values = np.array([end.objectives for end in ends])
        extent = values[::-1].diagonal() - values.diagonal()
        is_flat = extent <= 10 * goal.accuracy * np.abs(values).max(axis=0) + 1e-12
        if is_flat.any():
            # One end is as good in both.
            return ParetoFront([ends[1 if is_flat[0] else 0]], [])
        with logged("retracing" if number else "front tracing") as entry:
            tracer = _Tracer(goal, objectives, ends, count, options)
            tracer.break_ties_at_ends()
            if not tracer.ends_moved or number == traces - 1:
                tracer.fill(multistart)
            if not tracer.ends_moved:
                break
            entry.reject("end-moved", "a better end was found")
        ends = [tracer.best[0], tracer.best[count - 1]]
    failures = [error for place, error in tracer.errors.items() if place not in tracer.best]
    return ParetoFront(tracer.undominated(), failures)


def _end(goal: Goal, text: str, starts: int, multistart: Multistart) -> Optimum:
    checkpoint(f"finding the best {text}")
    try:
        with logged("end of the front", objective=text):
            return optimum(goal, multistart) if starts == 1 else distinct_optima(goal, multistart, starts)[0][0]
    except SolveError as error:
        if error.status == Status.NOT_CONVERGED:
            advice = "A limit on the other objective moves this end to a plant that works, and is easier to solve"
            with_context(error, f"at the end with the best {text}", advice)
        raise


def _values(goal: Goal, objectives: Sequence[Expr], point: Point, runs: Sequence[Trajectory]) -> np.ndarray:
    return np.array([replace(goal, objective=each, limits=()).exact(point, runs)[0] for each in objectives])


class _Tracer:
    """Holds the best point so far at each place along the front. The first and last places are its ends."""

    def __init__(
        self, goal: Goal, objectives: Sequence[Expr], ends: Sequence[ParetoPoint], count: int, options: FrontOptions
    ) -> None:
        self.goal, self.objectives, self.last, self.options = goal, objectives, count - 1, options
        self.ends, self.best = ends, {0: ends[0], self.last: ends[1]}
        self.origin = np.array([ends[0].objectives[0], ends[1].objectives[1]])
        self.extent = np.array([ends[1].objectives[0], ends[0].objectives[1]]) - self.origin
        self.errors: dict[int, SolveError] = {}
        self.noise = max(1e-5, float((goal.accuracy * np.abs(self.origin) / self.extent).max()))

    @property
    def ends_moved(self) -> bool:
        now = (self.best[0], self.best[self.last])
        return any(self._apart(old, new) > self.options.moved_end for old, new in zip(self.ends, now, strict=True))

    def break_ties_at_ends(self) -> None:
        """Where many settings give the best of one objective, take the best of them for the other."""
        for place in (0, self.last) if is_on("tie break") else ():
            end = self.best[place]
            self._improve("tie break", place, partial(self._solved, place, end.found.point, end))

    def fill(self, multistart: Multistart) -> None:
        self._continue_from(0, 1, "front continuation")
        if is_on("reverse continuation"):
            self._continue_from(self.last, -1, "reverse continuation")
        if not self.goal.is_periodic and is_on("front sampling"):
            self._start_from_samples(multistart)

    def _continue_from(self, source: int, direction: int, strategy: str) -> None:
        """Each point is the start for the next place, until that has as good a one. A failed place is passed over."""
        place = source + direction
        while 0 <= place <= self.last:
            checkpoint("tracing the front", len(self.best) / (self.last + 2))
            if self._improve(strategy, place, partial(self._followed, source, place)):
                source = place
            elif place in self.best:
                return
            place += direction

    def _followed(self, source: int, place: int) -> ParetoPoint:
        def correct(between: float, near: ParetoPoint) -> ParetoPoint:
            return self._solved(between, near.found.point, near)

        steps = ContinuationOptions(
            first_step=abs(place - source), min_step=self.options.min_step * abs(place - source)
        )
        return follow(PathPoint(source, self.best[source]), place, correct, steps)[-1].solution

    def _start_from_samples(self, multistart: Multistart) -> None:
        """Start again from any sampled point that meets the limits and beats the front."""
        first, options = self.best[0].found, self.options
        variables = min(len(self.goal.variables), multistart.options.max_variables)
        with logged("front sampling"):
            own = sample(self.goal, first.point, [run.y[-1] for run in first.runs])
            count = options.samples + options.samples_a_variable * variables
            samples = multistart.spread_samples(self.goal, count, [own] if own else [])
        for one in samples:
            if one.violation > 0:
                break
            values = _values(self.goal, self.objectives, one.point, one.runs)
            gains = [self._gain(place, values) for place in range(self.last + 1)]
            place = int(np.argmax(gains))
            search = partial(self._solved, place, one.point)
            if gains[place] > self.noise and self._improve("start at a better sample", place, search):
                self._continue_from(place, 1, "front continuation")
                self._continue_from(place, -1, "front continuation")

    def _is_end(self, place: float) -> bool:
        return place in (0, self.last)

    def _offsets(self, place: float) -> np.ndarray:
        return np.array([place, self.last - place]) / self.last

    def _merit(self, place: int, values: np.ndarray) -> float:
        scaled = (values - self.origin) / self.extent
        main = scaled[place // self.last] if self._is_end(place) else (scaled - self._offsets(place)).max()
        return float(main + self.options.tie_break * scaled.sum())

    def _gain(self, place: int, values: np.ndarray) -> float:
        if place not in self.best:
            return 1.0
        return self._merit(place, self.best[place].objectives) - self._merit(place, values)

    def _aimed(self, place: float, start: Point, near: ParetoPoint | None) -> tuple[Goal, list[Limit]]:
        """The goal of one place, and the limits in it that tie both objectives to the level on its diagonal."""
        goal = self.goal.starting_at(start)
        # From 1 to 2, since a solver judges an objective and a limit against their size.
        scaled = [
            (objective - origin) / extent + 1
            for objective, origin, extent in zip(self.objectives, self.origin, self.extent, strict=True)
        ]
        ties = self.options.tie_break * (scaled[0] + scaled[1])
        if self._is_end(place):
            return replace(goal, objective=scaled[0 if place == 0 else 1] + ties), []
        offsets = self._offsets(place)
        values = self.origin + self.extent if near is None else near.objectives
        level = Variable(_LEVEL, 2 + float(((values - self.origin) / self.extent - offsets).max()), 1.0, -1e3, 1e3)
        caps = [
            Limit(_LEVEL, each - symbol(_LEVEL) + 2, "<=", as_expr(1 + float(offset)))
            for each, offset in zip(scaled, offsets, strict=True)
        ]
        variables, limits = [*goal.variables, level], [*caps, *goal.limits]
        return replace(goal, variables=variables, objective=symbol(_LEVEL) + ties, limits=limits), caps

    def _solved(self, place: float, start: Point, near: ParetoPoint | None = None) -> ParetoPoint:
        goal, caps = self._aimed(place, start, near)
        states = [run.y[-1] for run in near.found.runs] if near else None
        return self._pareto_point(local_optimum(goal, states, is_close=near is not None), len(caps))

    def _improve(self, strategy: str, place: int, search: Callable[[], ParetoPoint]) -> bool:
        """Run a search for the point of one place, and keep that if it is the best there."""
        # A start may be one at which the signals have no common period.
        with suppress(InputError), attempt(strategy, point=place + 1) as entry:
            candidate = search()
            # At an end, a tie is worth only the tie-break's share.
            needed = 0.01 * self.options.tie_break if self._is_end(place) else self.noise
            if self._gain(place, candidate.objectives) > needed:
                self.best[place] = candidate
                return True
            entry.reject("no-gain", "the point that is known there is as good")
        self.errors[place] = entry.error or SolveError("the search could not start there", code="no-start")
        return False

    def _pareto_point(self, found: Optimum, cap_count: int) -> ParetoPoint:
        caps, slope = found.limits[:cap_count], None
        if caps and all(cap.active for cap in caps):
            prices = (np.abs([cap.marginal for cap in caps]) + self.options.tie_break) / self.extent
            slope = float(-prices[0] / prices[1])
        point = {name: value for name, value in found.point.items() if name != _LEVEL}
        # A marginal would be that of the diagonal's level, which means nothing to a reader.
        limits = [replace(outcome, marginal=0.0) for outcome in found.limits[cap_count:]]
        own = replace(found, point=point, limits=limits, sources=found.sources[cap_count:])
        return ParetoPoint(own, _values(self.goal, self.objectives, point, found.runs), slope)

    def _apart(self, one: ParetoPoint, other: ParetoPoint) -> float:
        return float(np.abs((one.objectives - other.objectives) / self.extent).max())

    def undominated(self) -> list[ParetoPoint]:
        first, *others = sorted(self.best.values(), key=lambda point: tuple(point.objectives))
        kept = [first]
        for point in others:
            if point.objectives[1] < kept[-1].objectives[1] and self._apart(point, kept[-1]) > self.options.same_point:
                kept.append(point)
        return kept
