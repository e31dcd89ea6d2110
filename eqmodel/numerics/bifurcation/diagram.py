"""All the branches of steady states that can be found in a range of one setting."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from eqmodel.deadline import TimeLimitError
from eqmodel.errors import SolveError
from eqmodel.numerics.attempts import unlisted
from eqmodel.numerics.bifurcation.arclength import Branch, Point
from eqmodel.numerics.bifurcation.tracing import TRACE, Event, Path, first_point, traced
from eqmodel.numerics.equilibrium.steady import SteadyOptions, steady_state
from eqmodel.numerics.linear import newton, state_matrix
from eqmodel.numerics.timeline import Timeline

_SEEDS, _MOST_PATHS = 5, 60
# States within this relative distance of a known branch lie on it.
_SAME = 0.05
_ONE_ROUND = SteadyOptions(first_days=400, rounds=1)


class Diagram:
    """Branches are found from cold starts, from those with one organism taken out, and where two branches meet."""

    def __init__(self, timeline_at: Callable[[float], Timeline], span: tuple[float, float]) -> None:
        self.whole = Branch(timeline_at, span, ())
        self.paths: list[Path] = []
        self.events: list[Event] = []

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
            others = (first.z + share * (last.z - first.z) for share, first, last in shares if 0 < share < 1)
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
        if (point := first_point(self.whole, y, value)) and not self._is_known(point):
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
        close = 1e-4 * np.ptp(self.whole.span)
        alike = (e for e in self.events if (e.kind, e.organism) == (event.kind, event.organism))
        if not any(abs(e.point.value - event.point.value) < close for e in alike):
            self.events.append(event)

    def _wash_out(self, path: Path) -> None:
        last = path.points[-1]
        branch = last.branch.without({*last.branch.absent, path.lost})
        point = branch.corrected(np.r_[last.y * branch.is_free, last.value], branch.along_the_setting)
        if path.stable and path.stable[-1]:
            self._note(Event("washout", last, path.lost))
        # On the branch without it, the eigenvalue of the lost organism is zero, and the others tell the stability.
        if point and (point.eigenvalues.real > 1e-4).sum() == 0 and not self._is_known(point):
            self._note(Event("washout", last, path.lost))
            self._follow(point.reversed(), point)

    def _invade(self, event: Event) -> None:
        point, name = event.point, event.organism
        branch, timeline = point.branch.without(point.branch.absent - {name}), point.branch.timeline_at(point.value)
        members, weights = branch.model.organisms[name], branch.amount(name)
        slopes = state_matrix(branch.model, point.y, timeline.means, timeline.p)[np.ix_(members, members)]
        with suppress(np.linalg.LinAlgError):
            rates, modes = np.linalg.eig(slopes)
            seed = np.zeros_like(point.z)
            seed[members] = np.abs(modes[:, rates.real.argmax()])
            start = branch.corrected(point.z + 10 * TRACE * seed / (weights @ seed), weights)
            if start and not self._is_known(start):
                self._follow(start)
