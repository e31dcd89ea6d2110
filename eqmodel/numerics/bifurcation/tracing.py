"""Follows one branch of steady states to its end, and locates its folds, washouts and Hopf points."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.numerics.bifurcation.arclength import Branch, Point
from eqmodel.numerics.checks import cause_of_failure

_FIRST_STEP, _LONGEST, _SHORTEST, _MOST_STEPS = 0.05, 0.25, 1e-4, 2000
# A branch ends where a population has this share of its seed. Far below it, the guards of ratios to a biomass act.
TRACE = 1e-4
# A share of the seed, and a rate per day.
_SCARCE, _ALL_BUT_ZERO = 1e-2, 5e-3
_BISECTIONS = 24
# Where a pair of eigenvalues truly crosses, its real part is smaller than this share of its imaginary one.
_CROSSING = 1e-2


@dataclass(frozen=True, eq=False)
class Event:
    """A "kink" is a jump of the eigenvalues, which is no bifurcation. `organism` is the one that washes out."""

    kind: Literal["fold", "washout", "hopf", "kink"]
    point: Point
    organism: str = ""
    period: float | None = None


@dataclass(eq=False)
class Path:
    """`stable` has an entry for each step between two points. `ending` says why it stops within the range."""

    points: list[Point]
    stable: list[bool] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    ending: str = ""
    # The organism that the last point has lost.
    lost: str = ""

    def add(self, point: Point, is_stable: bool) -> None:
        self.points.append(point)
        self.stable.append(is_stable)

    def washout(self) -> Event:
        """On the branch without the `lost` organism, where the last tangent takes that to zero."""
        last = self.points[-1]
        weights = last.branch.amount(self.lost)
        z = last.z - (weights @ last.z) / (weights @ last.tangent) * last.tangent
        branch = last.branch.without(last.branch.lacking_in(z, TRACE / 10))
        z[:-1] *= branch.is_free
        z[-1] = np.clip(z[-1], *branch.span)
        return Event("washout", branch.corrected(z, branch.along_the_setting) or last, self.lost)


def traced(start: Point, until_unstable: bool = False) -> Path:
    """Only events that border on a stable state are kept. Washouts are left to the caller, who knows both branches."""
    path, branch, length = Path([start]), start.branch, _FIRST_STEP
    low, high = branch.span
    for _ in range(_MOST_STEPS):
        checkpoint("following a branch")
        last = path.points[-1]
        end = high if last.tangent[-1] > 0 else low
        if abs(end - last.value) <= 1e-9 * (high - low):
            return path
        point = _towards(last, length, end)
        if point is None and length > _SHORTEST:
            length /= 2
            continue
        point = point or branch.across_a_kink(last, 30 * _SHORTEST)
        if point is None:
            path.ending = "the equations cannot be solved further"
            return path
        if lost := _first_lost(last, point):
            point, path.lost = lost
        if cause := why_impossible(point):
            path.lost = ""
            if length > _FIRST_STEP / 4:
                length /= 2
                continue
            path.ending = cause
            return path
        _extend(path, point)
        if path.lost or (until_unstable and path.events):
            return path
        length = min(1.5 * length, _LONGEST)
    path.ending = f"it has {_MOST_STEPS} points"
    return path


def _towards(last: Point, length: float, end: float) -> Point | None:
    """The last step lands on the end, beyond which the setting may have no meaning."""
    branch = last.branch
    if abs(length * last.tangent[-1]) < abs(end - last.value):
        point = branch.stepped(last, length)
        return point if point and branch.span[0] <= point.value <= branch.span[1] else None
    guess = last.z + (end - last.value) / last.tangent[-1] * last.tangent
    point = branch.corrected(guess, np.sign(last.tangent[-1]) * branch.along_the_setting)
    return point if point and np.abs((point.z - guess) / branch.scale(guess)).max() <= length else None


def _first_lost(last: Point, point: Point) -> tuple[Point, str] | None:
    branch, found = last.branch, []
    for name, population in branch.populations.items():
        if name in branch.absent or not population.can_be_absent(branch.absent):
            continue
        weights = branch.amount(name)
        before, after = weights @ last.z, weights @ point.z
        if after < TRACE and after < before:
            found.append(((before - TRACE) / (before - after), name))
    if not found:
        return None
    name = min(found)[1]
    return branch.where(last, point, branch.amount(name), TRACE) or last, name


def why_impossible(point: Point) -> str:
    model, timeline = point.branch.model, point.branch.timeline_at(point.value)
    if (below := model.nonnegative & (point.y < -1e-3 * model.typical)).any():
        return f"{model.unknown_names[int(below.argmax())]} runs out"
    cause = cause_of_failure(model, point.y, timeline.means, timeline.p)
    return cause.text if cause else ""


def _extend(path: Path, point: Point) -> None:
    last, branch = path.points[-1], point.branch
    # At a washout one eigenvalue is zero, so the stability of a step that begins or ends there is that of its middle.
    middle = branch.between(last, point, 0.5) if path.lost or len(path.points) == 1 else None
    before = middle if middle and len(path.points) == 1 and _is_at_a_washout(last) else last
    after = middle if middle and path.lost else point
    if _is_all_but_gone(last) and _is_all_but_gone(point):
        path.add(point, path.stable[-1] if path.stable else after.growing == 0)
        return
    if last.tangent[-1] * point.tangent[-1] < 0 and not path.lost:
        turn = bisected(last, point, lambda each: each.tangent[-1] * last.tangent[-1] > 0)
        if before.growing != after.growing and 0 in (before.growing, after.growing):
            path.events.append(Event("fold", turn))
        path.add(turn, before.growing == 0)
    elif (before.growing == 0) != (after.growing == 0):
        event = _change_of_stability(before, after)
        path.events.append(event)
        path.add(event.point, before.growing == 0)
    if all(map(_is_all_but_gone, path.points)):
        path.stable = [after.growing == 0] * len(path.stable)
    path.add(point, after.growing == 0)


def _is_all_but_gone(point: Point) -> bool:
    """So near a washout, the sign of its eigenvalue may be a guard's doing. The stability is then that further on."""
    branch = point.branch
    is_scarce = any(branch.amount(name) @ point.z < _SCARCE for name in branch.populations.keys() - branch.absent)
    return is_scarce and abs(point.eigenvalues.real.max()) < _ALL_BUT_ZERO


def _is_at_a_washout(point: Point) -> bool:
    return bool(np.abs(point.eigenvalues).min(initial=np.inf) < 1e-4)


def _change_of_stability(first: Point, last: Point) -> Event:
    stable, unstable = (first, last) if first.growing == 0 else (last, first)
    point = bisected(stable, unstable, lambda each: each.growing == 0, beyond=True)
    leading = point.eigenvalues[point.eigenvalues.real.argmax()]
    if leading.real < _CROSSING * abs(leading.imag):
        return Event("hopf", point, period=float(2 * np.pi / abs(leading.imag)))
    invading = [name for name, each in point.invasions.items() if each.rate > 0]
    if invading and leading.imag == 0 and leading.real < 1e-3:
        return Event("washout", point, invading[0])
    return Event("kink", point)


def bisected(first: Point, last: Point, is_as_first: Callable[[Point], bool], beyond: bool = False) -> Point:
    """The last point that is as the first, or else the one just `beyond` it."""
    for _ in range(_BISECTIONS):
        if (middle := first.branch.between(first, last, 0.5)) is None:
            break
        first, last = (middle, last) if is_as_first(middle) else (first, middle)
    return last if beyond else first


def first_point(branch: Branch, y: np.ndarray, value: float) -> Point | None:
    """A steady state as a point of its own branch, with the tangent towards higher values."""
    z = np.r_[y, value]
    return branch.without(branch.lacking_in(z, TRACE / 1000)).corrected(z, branch.along_the_setting)
