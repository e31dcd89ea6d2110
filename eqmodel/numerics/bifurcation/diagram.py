"""All the branches of steady states that can be found in a range of one setting."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from eqmodel.deadline import TimeLimitError
from eqmodel.errors import SolveError
from eqmodel.numerics.attempts import unlisted
from eqmodel.numerics.bifurcation.arclength import Branch, Point
from eqmodel.numerics.bifurcation.tracing import TRACE, Event, Path, first_point, traced, why_impossible
from eqmodel.numerics.equilibrium.steady import SteadyOptions, steady_state
from eqmodel.numerics.linear import newton
from eqmodel.numerics.timeline import Timeline

_SEEDS, _MOST_PATHS = 5, 60
# States within this relative distance of a known branch lie on it.
_SAME = 0.05
# Per day.
_NEAR_ZERO = 5e-3
_ONE_ROUND = SteadyOptions(first_days=400, rounds=1)


class Diagram:
    """Branches are found from cold starts, from those with one organism taken out, and where two branches meet."""

    def __init__(self, timeline_at: Callable[[float], Timeline], span: tuple[float, float]) -> None:
        self.whole = Branch(timeline_at, span)
        self.paths: list[Path] = []
        self.events: list[Event] = []
        # Why the state that was found at a value cannot be.
        self.impossible: dict[float, str] = {}

    def explore(self, known: Sequence[tuple[float, np.ndarray]]) -> None:
        """From the `known` states first, each with its value of the setting."""
        for value, y in known:
            self._from(y, value)
        values = np.linspace(*self.whole.span, _SEEDS).tolist()
        for value in values:
            if (cold := self._settled(value)) is not None:
                self._from(cold, value)
            for thinned in self._thinned(cold) if cold is not None and value in values[::2] else ():
                if (other := self._settled(value, thinned)) is not None:
                    self._from(other, value)
        if not self.paths:
            self._from_an_unstable_root(values)

    def with_several_states(self) -> list[float]:
        """The values, among those of its points, at which another branch is stable too."""
        steps = [
            (first, last)
            for path in self.paths
            for (first, last), is_stable in zip(pairwise(path.points), path.stable, strict=True)
            if is_stable and first.value != last.value
        ]
        found = []
        for point in dict.fromkeys(point for step in steps for point in step):
            shares = (((point.value - first.value) / (last.value - first.value), first, last) for first, last in steps)
            others = (first.z + share * (last.z - first.z) for share, first, last in shares if -1e-6 < share < 1 + 1e-6)
            if any(self.whole.distance(point.z, other) > 2 * _SAME for other in others):
                found.append(point.value)
        return found

    def _thinned(self, y: np.ndarray) -> Iterator[np.ndarray]:
        for members in self.whole.model.organisms.values():
            if y[members].any():
                yield np.where(np.isin(np.arange(len(y)), members), 0.0, y)

    def _settled(self, value: float, start: np.ndarray | None = None) -> np.ndarray | None:
        options = SteadyOptions(rounds=3) if start is None else _ONE_ROUND
        try:
            with unlisted():
                return steady_state(self.whole.timeline_at(value), start=start, options=options)[0].y[0]
        except TimeLimitError:
            raise
        except SolveError:
            return None

    def _from_an_unstable_root(self, values: Sequence[float]) -> None:
        for value in values:
            timeline, model = self.whole.timeline_at(value), self.whole.model
            guess = model.first_guess(timeline.means, timeline.p)
            if (root := newton(model, guess, timeline.means, timeline.p, limit=100)) is not None:
                self._from(root, value)

    def _from(self, y: np.ndarray, value: float) -> None:
        if (point := first_point(self.whole, y, value)) is None:
            return
        if cause := why_impossible(point):
            self.impossible[value] = cause
        elif not self._is_known(point):
            self._follow(point.reversed(), point)

    def _is_known(self, point: Point) -> bool:
        scale = np.where(np.r_[self.whole.model.ripples, False], np.inf, point.branch.scale(point.z))
        for path in (path for path in self.paths if path.points[0].branch.absent == point.branch.absent):
            for first, last in pairwise([*path.points, path.points[-1]]):
                chord, offset = (last.z - first.z) / scale, (point.z - first.z) / scale
                share = np.clip(offset @ chord / (chord @ chord + 1e-300), 0, 1)
                if np.abs(offset - share * chord).max() < _SAME:
                    return True
        return False

    def _follow(self, *starts: Point) -> None:
        """Then the branches that these meet, where one of the two is stable."""
        paths = [traced(start) for start in starts if len(self.paths) < _MOST_PATHS]
        self.paths += paths
        for path in paths:
            for event in path.events:
                self._note(event)
                if event.kind == "washout":
                    self._invade(event)
            if path.lost:
                self._wash_out(path)

    def _note(self, event: Event) -> None:
        alike = (e for e in self.events if (e.kind, e.organism) == (event.kind, event.organism))
        if not any(self.whole.distance(each.point.z, event.point.z) < _SAME / 2 for each in alike):
            self.events.append(event)

    def _wash_out(self, path: Path) -> None:
        event = path.washout()
        if path.stable and path.stable[-1]:
            self._note(event)
        # On the branch without it, the lost organism's rate is zero, and the others tell the stability.
        point = event.point
        if path.lost in point.branch.absent and point.eigenvalues.real.max() < _NEAR_ZERO and not self._is_known(point):
            self._note(event)
            self._follow(point.reversed(), point)

    def _invade(self, event: Event) -> None:
        point, name = event.point, event.organism
        branch = point.branch.invaded_by(name)
        seed, weights = np.zeros_like(point.z), branch.amount(name)
        seed[branch.populations[name].members] = point.invasions[name].shares
        start = branch.corrected(point.z + 2 * TRACE * seed / (weights @ seed), weights)
        if start and not self._is_known(start):
            self._follow(start)

    def is_gradual(self, event: Event) -> bool:
        """Whether a stable population dwindles away at a washout. Otherwise a trace of it can just invade there."""
        return any(
            is_stable and event.organism not in end.branch.absent and self.whole.distance(end.z, event.point.z) < _SAME
            for path in self.paths
            if path.stable
            for end, is_stable in ((path.points[0], path.stable[0]), (path.points[-1], path.stable[-1]))
        )
