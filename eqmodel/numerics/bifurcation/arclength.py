"""Pseudo-arclength steps along a branch of steady states (Keller 1977).

A point is the unknowns and then the setting. Lengths are relative to each unknown's present size, and to the range.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eqmodel.numerics.attempts import attempt, unlisted
from eqmodel.numerics.bifurcation.invasion import Invasion, invasion
from eqmodel.numerics.bifurcation.populations import Population, populations_of
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import state_after
from eqmodel.numerics.linear import STABLE_RATE, Pattern, spectrum
from eqmodel.numerics.timeline import Timeline

_SMOOTHING, _LAST_STEP, _ITERATIONS = 1e-9, 1e-9, 12
# As in Newton's method for a steady state, this leaves alone a state that nothing moves.
_DAMPING = 1e-9
# The setting's whole range counts as much as a state that changes by this many times its size.
_RANGE_WEIGHT = 8.0
# In days.
_SETTLING = 30.0


@dataclass(frozen=True, eq=False)
class Point:
    """`tangent` points onwards."""

    branch: "Branch"
    z: np.ndarray
    tangent: np.ndarray

    @property
    def y(self) -> np.ndarray:
        return self.z[:-1]

    @property
    def value(self) -> float:
        return float(self.z[-1])

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        timeline = self.branch.timeline_at(self.value)
        hidden = [each.rate for each in self.invasions.values() if each.has_stores]
        return np.r_[spectrum(timeline.model, self.y, timeline.means, timeline.p), hidden]

    @cached_property
    def invasions(self) -> dict[str, Invasion]:
        timeline = self.branch.timeline_at(self.value)
        absent = sorted(self.branch.absent)
        return {name: invasion(timeline, self.y, self.branch.populations[name].members) for name in absent}

    @property
    def growing(self) -> int:
        """The number of modes that grow."""
        return int((self.eigenvalues.real > STABLE_RATE).sum())

    def reversed(self) -> "Point":
        return Point(self.branch, self.z, -self.tangent)


class Branch:
    """The steady states on which some organisms are `absent`. Holding those at zero keeps the steps off the others."""

    def __init__(
        self,
        timeline_at: Callable[[float], Timeline],
        span: tuple[float, float],
        absent: Collection[str] = (),
        populations: Mapping[str, Population] | None = None,
    ) -> None:
        self.timeline_at, self.span, self.absent = timeline_at, span, frozenset(absent)
        self.model = model = timeline_at(span[0]).model
        self.populations = populations or populations_of(timeline_at(float(np.mean(span))))
        self.size = size = len(model.typical)
        self.is_free = np.ones(size, dtype=bool)
        for name in absent:
            self.is_free[self.populations[name].members] = False
        rows, columns = model.jacobian.pattern
        self._kept, every = self.is_free[rows] & self.is_free[columns], np.arange(size)
        self._pattern = Pattern(
            np.r_[rows[self._kept], every, every, np.full(size + 1, size)],
            np.r_[columns[self._kept], every, np.full(size, size), np.arange(size + 1)],
            size + 1,
        )

    def without(self, absent: Collection[str]) -> "Branch":
        return Branch(self.timeline_at, self.span, absent, self.populations)

    def invaded_by(self, name: str) -> "Branch":
        return self.without([each for each in self.absent - {name} if name not in self.populations[each].sources])

    def lacking_in(self, z: np.ndarray, least: float) -> list[str]:
        """The populations of which there is less than this, and no more in any of their sources."""
        scarce = [name for name in self.populations if self.amount(name) @ z < least]
        return [name for name in scarce if self.populations[name].can_be_absent(scarce)]

    def scale(self, z: np.ndarray) -> np.ndarray:
        scale = np.r_[np.abs(z[:-1]) + self.model.typical, np.ptp(self.span) / _RANGE_WEIGHT]
        # A population is one quantity, which a step may take through zero from a small share of its seed.
        for members in self.model.organisms.values():
            scale[members] += 0.02 * self._seeds[members]
        return scale

    @cached_property
    def _seeds(self) -> np.ndarray:
        timeline = self.timeline_at(float(np.mean(self.span)))
        return np.nan_to_num(np.abs(self.model.first_guess(timeline.means, timeline.p)))

    def amount(self, name: str) -> np.ndarray:
        """The weights that give a population's size, in which its seed is about 1."""
        weights, members = np.zeros(self.size + 1), self.populations[name].members
        weights[members] = 1 / (self._seeds[members] + self.model.typical[members]) / len(weights[members])
        return weights

    @property
    def along_the_setting(self) -> np.ndarray:
        return np.r_[np.zeros(self.size), 1.0]

    def _residuals(self, y: np.ndarray, value: float) -> np.ndarray:
        timeline = self.timeline_at(value)
        return np.where(self.is_free, self.model.residuals(y, timeline.means, timeline.p), -y)

    def _solve(self, z: np.ndarray, residuals: np.ndarray, normal: np.ndarray, right: np.ndarray) -> np.ndarray | None:
        """With the Jacobian, bordered by the derivative to the setting and by the `normal`."""
        y, value, timeline = z[:-1], z[-1], self.timeline_at(z[-1])
        change = 1e-7 * (abs(value) + 1e-3 * np.ptp(self.span)) * (1 if value < np.mean(self.span) else -1)
        slope = (self._residuals(y, value + change) - residuals) / change
        entries = self.model.jacobian(y, timeline.means, timeline.p, _SMOOTHING)[self._kept]
        diagonal = np.where(self.is_free, -_DAMPING * self.model.is_state, -1.0)
        found = self._pattern.solve(np.r_[entries, diagonal, slope, normal], right)
        return found if found is not None and np.isfinite(found).all() else None

    def corrected(self, guess: np.ndarray, normal: np.ndarray, onwards: np.ndarray | None = None) -> Point | None:
        """The branch's point in the plane through `guess`. Its tangent goes the way of `onwards`, or of `normal`."""
        z, scale = guess.copy(), self.scale(guess)
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                residuals = self._residuals(z[:-1], z[-1])
                step = self._solve(z, residuals, normal, -np.r_[residuals, normal @ (z - guess)])
                if step is None or (size := np.abs(step / scale).max()) > 10:
                    return None
                z += step * min(1, 1 / max(size, 1e-300))
                if size < _LAST_STEP:
                    tangent = self._solve(z, self._residuals(z[:-1], z[-1]), normal, self.along_the_setting)
                    if tangent is None:
                        return None
                    z[:-1] *= self.is_free
                    tangent *= 1 if onwards is None or tangent @ (onwards / scale**2) >= 0 else -1
                    return Point(self, z, tangent / np.abs(tangent / self.scale(z)).max())
        return None

    def stepped(self, point: Point, length: float) -> Point | None:
        """None unless it is near the prediction, since it may then be on another branch."""
        scale, guess = self.scale(point.z), point.z + length * point.tangent
        found = self.corrected(guess, point.tangent / scale**2)
        return found if found and np.abs((found.z - guess) / scale).max() <= 0.6 * length + 1e-7 else None

    def across_a_kink(self, point: Point, length: float) -> Point | None:
        """The branch may turn there by any angle, so only the setting is moved, and the plant settles to that."""
        way = np.sign(point.tangent[-1]) * self.along_the_setting
        moved = point.z + length * way * self.scale(point.z)
        moved[-1] = np.clip(moved[-1], *self.span)
        timeline, guesses = self.timeline_at(moved[-1]), [moved]
        with unlisted(), attempt("integration"):
            settled = state_after(timeline.holding(timeline.varying), point.y, 0.0, _SETTLING, IntegratorOptions(1e-6))
            guesses.append(np.r_[settled * self.is_free, moved[-1]])
        found = (self.corrected(guess, way) for guess in guesses)
        return next((each for each in found if each and self.distance(point.z, each.z) < 0.1), None)

    def distance(self, z: np.ndarray, other: np.ndarray) -> float:
        """A settler's layers are left out: its blanket can pass a whole layer while all else hardly moves."""
        return float(np.abs((z - other) / self.scale(z))[np.r_[~self.model.ripples, True]].max())

    def between(self, first: Point, last: Point, share: float) -> Point | None:
        chord = last.z - first.z
        return self.corrected(first.z + share * chord, chord / self.scale(first.z) ** 2)

    def where(self, first: Point, last: Point, weights: np.ndarray, level: float) -> Point | None:
        """The point between two at which a weighted sum has a level."""
        chord = last.z - first.z
        return self.corrected(first.z + (level - weights @ first.z) / (weights @ chord) * chord, weights, chord)
