"""Multistart: local searches from the goal's own start, and from sampled points that promise something better.

A sample costs one steady state under the mean inputs, and a local search costs hundreds of times as much. So a search
only starts from a sample that beats the optimum so far, or from a good one that lies far from it.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.attempts import attempt, is_on, logged
from eqmodel.optimization.goal import Goal, Optimum, States
from eqmodel.optimization.local import can_shoot, local_optimum
from eqmodel.optimization.sampling import (
    Point,
    Sample,
    Sampler,
    along,
    corners,
    projected,
    sample,
    scored,
    spread,
    stands_in,
)
from eqmodel.optimization.shooting import optimum_by_shooting
from eqmodel.optimization.steps import on_sides, other_sides, steps_in
from eqmodel.optimization.verification import Candidate


@dataclass(frozen=True)
class MultistartOptions:
    """The default rule spreads 3 + 3 n points over the ranges of n variables, or 4 over that of one.

    Attributes
    ----------
    budget
        The number of sampled points that may be evaluated. None is the default rule, and 0 a single local search.
    seed
        Of the Latin hypercubes.
    max_variables
        With more variables the default rule takes no samples, since a few would say too little.
    design_density
        A design model has plateaus and cliffs, and is cheap to evaluate. It gets this many times the points.
    failure_density
        The same factor where the alternative is to say that there is no answer.
    corner_variables
        With up to this many variables, the corners of the bounds are sampled too.
    line_shares
        The shares of its range that each variable takes while the others stay at the optimum.
    small_shares
        The same for a variable whose range begins at zero. A recycle changes most there.
    restarts
        The number of samples from which a search starts when the first has failed. Over a cycle it is one.
    distant_starts, distant
        The number of further searches, from samples where some variable differs by this share of its range.
    same_point
        Optima whose variables all differ by less than this share of their size are one.
    """

    budget: int | None = None
    seed: int = 0
    max_variables: int = 8
    design_density: int = 3
    failure_density: int = 4
    corner_variables: int = 3
    line_shares: tuple[float, ...] = (1 / 12, 3 / 12, 5 / 12, 7 / 12, 9 / 12, 11 / 12)
    small_shares: tuple[float, ...] = (1 / 8, 1 / 16, 1 / 32)
    restarts: int = 3
    distant_starts: int = 2
    distant: float = 0.4
    same_point: float = 0.02


class Multistart:
    """The searches of one study. Its goals must have the same scenarios, since they share their samples."""

    def __init__(self, options: MultistartOptions) -> None:
        self.options, self.sampler = options, Sampler(options.budget)
        self.searches = self.other_samples = 0
        # The starts of searches that ended at a fold, or failed though they began better than the optimum.
        self.unfinished: list[Point] = []

    def report(self) -> dict[str, Any]:
        """For `result.solver`."""
        samples = self.sampler.used + self.other_samples
        return {"budget": self.options.budget, "samples": samples, "local_searches": self.searches}

    def best(self, goal: Goal, near: States | None = None, density: int = 1) -> Optimum:
        """The best optimum that is found. Without any, the error of the search from the goal's own start is raised."""
        goal = goal.starting_at(projected(goal, goal.start))
        try:
            found = self._local(goal, near, "local search")
        except SolveError:
            checkpoint()
            restarted = self._after_failure(goal)
            if restarted is None:
                raise
            found = restarted
        return self._across_steps(goal, self.improved(goal, found, density))

    def _across_steps(self, goal: Goal, found: Optimum) -> Optimum:
        """The best of this optimum and those on the other sides of any steps."""
        if self.options.budget == 0 or not is_on("sides of a step") or not (steps := steps_in(goal)):
            return found
        tried: set[tuple[bool, ...]] = set()
        pending = [tuple(step.side_of(goal, found) for step in steps)]
        for centre in pending:
            tried.add(centre)
            for sides in (sides for sides in other_sides(steps, centre) if sides not in tried):
                tried.add(sides)
                part = on_sides(goal.starting_at(found.point), steps, sides)
                reached = part and self.search_from(part, part.start, "sides of a step")
                if reached and goal.beats(reached, found):
                    found, pending[pending.index(centre) + 1 :] = reached, [sides]
        return found

    def search_near(self, goal: Goal, point: Point) -> Optimum | None:
        """From a point that another solver holds to be good, without first moving away from it."""
        self.searches += 1
        found = [self.search_from(goal, point, "start at a better sample")]
        with attempt("weak-barrier restart"):
            found.append(local_optimum(goal.starting_at(point), is_close=True))
        return min(filter(None, found), key=lambda one: one.objective, default=None)

    def from_each_start(self, goal: Goal, starts: int) -> list[tuple[Optimum, int]]:
        """The distinct optima from the goal's own start and from seeded others, and how many starts found each."""
        groups: list[list[Optimum]] = []
        found = []
        for number, point in enumerate([projected(goal, goal.start), *spread(goal, starts - 1, self.options.seed)]):
            checkpoint(f"start {number + 1} of {starts}", number / starts)
            if reached := self.search_from(goal, point, "local search"):
                found.append(reached)
        for one in sorted(found, key=lambda one: one.objective):
            for group in groups:
                if self._is_same(goal, group[0], one.point):
                    group.append(one)
                    break
            else:
                groups.append([one])
        optima = [(group[0], len(group)) for group in groups]
        if optima and (better := self._across_steps(goal, optima[0][0])) is not optima[0][0]:
            optima.insert(0, (better, 0))
        if optima and self.options.budget and (better := self.improved(goal, optima[0][0])) is not optima[0][0]:
            optima.insert(0, (better, 0))
        return optima

    def search_from(self, goal: Goal, point: Point, strategy: str, known: Optimum | None = None) -> Optimum | None:
        # The signals may have no common period at this start.
        with suppress(InputError):
            try:
                return self._local(goal.starting_at(point), None, strategy, known)
            except SolveError:
                checkpoint()
        return None

    def spread_samples(self, goal: Goal, count: int, known: Sequence[Sample] = ()) -> list[Sample]:
        """Over the whole range, the best first: `count` by the default rule, or the budget less a part for the rest."""
        if (budget := self.options.budget) is not None:
            for_each_variable = len(self.options.line_shares) + len(self.options.small_shares)
            count = budget - min(budget // 2, for_each_variable * len(goal.variables))
        return self.sampler.evaluate(goal, spread(goal, count, self.options.seed), known)

    def _local(self, goal: Goal, near: States | None, strategy: str, known: Optimum | None = None) -> Optimum:
        self.searches += 1
        with logged(strategy) as entry:
            try:
                found = local_optimum(goal, near, known=partial(self._if_back_at, goal, known))
            except SolveError as error:
                if error.code == "fold":
                    self.unfinished.append(goal.start)
                raise
            if found is known:
                entry.reject("no-gain", "it leads to the optimum that is known")
                return found
            entry.details["objective"] = found.objective
        if is_on("weak-barrier restart") and _is_worse_than_its_start(goal, found):
            # IPOPT's first barrier can push it out of a shallow optimum. A close start has a far weaker one.
            with attempt("weak-barrier restart"):
                return min(found, local_optimum(goal, near, is_close=True), key=lambda one: one.objective)
        return found

    def _takes_samples(self, goal: Goal) -> bool:
        if self.options.budget is None:
            return len(goal.variables) <= self.options.max_variables
        return self.options.budget > 0

    def _default_count(self, goal: Goal, freedom: int | None = None) -> int:
        freedom = len(goal.variables) if freedom is None else freedom
        if freedom < 2:
            return 4
        return (3 + 3 * freedom) * (self.options.design_density if goal.is_algebraic else 1)

    def _after_failure(self, goal: Goal) -> Optimum | None:
        if not self._takes_samples(goal) or not is_on("restart after failure"):
            return None
        with logged("sampling") as entry:
            samples = self.spread_samples(goal, self.options.failure_density * self._default_count(goal))
            entry.details["valid points"] = len(samples)
        # Points that miss the limits by the same amount lie on one plateau, such as washout, and one of them is enough.
        starts: list[Sample] = []
        for one in samples:
            if one.violation == 0 or not starts or one.violation != starts[-1].violation:
                starts.append(one)
        for start in starts[: 1 if goal.is_periodic else self.options.restarts]:
            if found := self.search_from(goal, start.point, "restart after failure"):
                return found
        return None

    def improved(self, goal: Goal, found: Optimum, density: int = 1) -> Optimum:
        """The best of this optimum and those that searches from promising samples reach."""
        if goal.objective == 0 or not self._takes_samples(goal) or not is_on("sampling"):
            return found
        own = sample(goal, found.point, [run.y[-1] for run in found.runs])
        if can_shoot(goal) and not (own and stands_in(own, found.runs)) and is_on("samples on cycles"):
            return self._from_a_better_cycle(goal, found, density)
        if own is None:
            return found
        for strategy, start in list(self._promising_starts(goal, found, own, density)):
            reached = self.search_from(goal, start, strategy, found)
            if reached and goal.beats(reached, found):
                found = reached
            elif strategy == "start at a better sample" and not (goal.is_periodic or goal.is_algebraic):
                self.unfinished = [start, *(other for other in self.unfinished if other != start)]
        return found

    def _from_a_better_cycle(self, goal: Goal, found: Optimum, density: int) -> Optimum:
        """Where the mean inputs mislead, as when the air is off for long, each sample is a cycle."""
        if (own := scored(goal, found.point, found.runs)) is None:
            return found
        freedom = len(goal.variables) - sum(limit.relation == "==" for limit in goal.limits)
        count = self.options.budget or density * self._default_count(goal, freedom)
        with logged("samples on cycles") as entry:
            ends = corners(goal) if len(goal.variables) == 1 else ()
            points = [*spread(goal, count, self.options.seed), *ends]
            samples = self.sampler.evaluate(goal, points, [own], on_cycles=True)
            entry.details["valid points"] = len(samples)
        if better := _better_than(own, found, samples, 10 * goal.accuracy):
            self.searches += 1
            start = min(better, key=lambda one: one.objective)
            with attempt("search by shooting"):
                reached = optimum_by_shooting(goal.starting_at(start.point), start.states)
                return reached if goal.beats(reached, found) else found
        return found

    def _promising_starts(self, goal: Goal, found: Optimum, own: Sample, density: int) -> Iterator[tuple[str, Point]]:
        """The optimum and its rivals are all judged under the mean inputs."""
        options, count = self.options, len(goal.variables)
        # Only here are samples exact, local searches cheap, and separate optima common.
        is_thorough = count > 1 and not goal.is_periodic and not goal.is_algebraic
        with logged("sampling") as entry:
            samples = self.spread_samples(goal, density * self._default_count(goal), [own])
            near_zero: list[Sample] = []
            from_zero = [variable for variable in goal.variables if variable.low == 0]
            # These come before the corners, since Newton's method reaches zero from them and seldom from further off.
            if from_zero and is_on("near-zero samples"):
                with logged("near-zero samples"):
                    points = along(goal, own.point, from_zero, options.small_shares)
                    near_zero = self.sampler.evaluate(goal, points, [own, *samples])
            if (is_thorough or count == 1) and count <= options.corner_variables and is_on("corner samples"):
                with logged("corner samples"):
                    samples += self.sampler.evaluate(goal, corners(goal), [own, *samples, *near_zero])
                    samples.sort(key=lambda one: one.rank)
            rivals = [*samples, *near_zero]
            if is_thorough and is_on("line samples"):
                with logged("line samples"):
                    points = along(goal, own.point, goal.variables, options.line_shares)
                    rivals += self.sampler.evaluate(goal, points, [own])
            entry.details["valid points"] = len(rivals)
        taken = [found.point]
        better = _better_than(own, found, rivals, 10 * goal.accuracy)
        if better and is_on("start at a better sample"):
            taken.append(min(better, key=lambda one: one.objective).point)
            yield "start at a better sample", taken[-1]
        for other in samples if is_thorough and is_on("distant start") else ():
            if len(taken) <= options.distant_starts and all(self._is_far(goal, other.point, seen) for seen in taken):
                taken.append(other.point)
                yield "distant start", other.point
        # A design's optimum lies where limits meet, so no sample beats it. Its rival has a zone more or a zone less.
        for variable in from_zero if goal.is_algebraic and count > 1 and is_on("start at the other end") else ():
            is_at_zero = found.point[variable.name] < 1e-3 * variable.scale
            for point in along(goal, found.point, [variable], [0.5 if is_at_zero else 0.0]):
                yield "start at the other end", point

    def _is_far(self, goal: Goal, point: Point, other: Point) -> bool:
        share = self.options.distant
        return any(abs(point[v.name] - other[v.name]) > share * v.span for v in goal.variables)

    def _if_back_at(self, goal: Goal, known: Optimum | None, candidate: Candidate) -> Optimum | None:
        if known is None or not goal.is_periodic:
            return None
        is_as_good = abs(candidate.objective - known.objective) <= goal.accuracy * abs(known.objective)
        return known if is_as_good and self._is_same(goal, known, candidate.solution.values) else None

    def _is_same(self, goal: Goal, one: Optimum, other: Mapping[str, float]) -> bool:
        variables = goal.starting_at(one.point).variables
        return all(abs(v.guess - other[v.name]) <= self.options.same_point * v.scale for v in variables)


def _better_than(own: Sample, found: Optimum, rivals: Sequence[Sample], margin: float) -> list[Sample]:
    """Those with a better objective that come no nearer to any active limit, and meet the others."""
    active = np.array([outcome.active for outcome in found.limits[: len(own.excesses)]], dtype=bool)
    allowed = np.where(active, own.excesses, own.excesses.clip(0)) + 1e-6
    to_beat = own.objective - margin * abs(own.objective)
    return [other for other in rivals if other.objective < to_beat and (other.excesses <= allowed).all()]


def _is_worse_than_its_start(goal: Goal, found: Optimum) -> bool:
    """Only a kinetic plant at its steady state is judged. A sample of a periodic one is too rough."""
    if goal.is_periodic or goal.is_algebraic or goal.objective == 0:
        return False
    start = sample(goal, goal.start, [run.y[0] for run in found.runs])
    margin = goal.accuracy * abs(found.objective)
    return start is not None and start.rank < (0, found.objective - margin)
