"""Newton's method on the period map, which takes the states at the start of a period to those at its end."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from eqmodel.compiler.compiled import CompiledModel
from eqmodel.errors import SolveError
from eqmodel.numerics.linear import STABLE_RATE

_ROUNDING = 1e-9
# In periods.
_LONGEST_STRIDE = 10_000
# After a step that is shorter than this, relative to the states, the monodromy matrix is used again.
_REUSE = 1e-2
# A step that takes back more than this share of the one before shows that that one was too long.
_SWING = 0.3


class Shot(Protocol):
    """One run over the period."""

    @property
    def start(self) -> np.ndarray:
        """The unknowns at its start."""

    @property
    def end(self) -> np.ndarray:
        """The unknowns at its end."""

    @property
    def scale(self) -> np.ndarray:
        """The size against which each unknown's error counts."""

    @property
    def monodromy(self) -> np.ndarray:
        """The derivatives of the states at its end to those at its start."""


_Shot = TypeVar("_Shot", bound=Shot)


class PeriodMatrix:
    """The identity less a monodromy matrix M. Its solves leave alone whatever M conserves.

    A multiplier of 1 belongs to a conserved quantity, such as the water in a tank that is pumped out at a set flow.
    """

    def __init__(self, monodromy: np.ndarray, scale: np.ndarray, period: float) -> None:
        if not np.isfinite(monodromy).all():
            raise SolveError("the equations have no derivatives somewhere in the period", code="no-derivatives")
        self.scale, self.scaled = scale, monodromy * scale / scale[:, None]
        multipliers = np.linalg.eigvals(self.scaled)
        neutral = STABLE_RATE * period + _ROUNDING
        # The share by which the fastest disturbance grows in a period, if any does.
        self.growth = max(float(np.abs(multipliers).max(initial=0)) - 1 - neutral, 0.0)
        # Its columns w have w M = w.
        self.conserved = np.empty((len(scale), 0))
        if (np.abs(multipliers - 1) < neutral).any():
            left, sizes, _ = np.linalg.svd(np.eye(len(scale)) - self.scaled)
            self.conserved = left[:, sizes < neutral]

    def solve(self, right: np.ndarray, shift: float = 0.0) -> np.ndarray:
        """The x with ((1 + shift) I - M) x = right, for a vector or for each column."""
        size, extra = self.conserved.shape
        scale = self.scale if right.ndim == 1 else self.scale[:, None]
        bordered = np.block(
            [[(1 + shift) * np.eye(size) - self.scaled, self.conserved], [self.conserved.T, np.zeros((extra, extra))]]
        )
        try:
            return scale * np.linalg.solve(bordered, np.concatenate([right / scale, 0 * right[:extra]]))[:size]
        except np.linalg.LinAlgError:
            raise SolveError("the periodic state is not unique", code="not-unique") from None

    def drift(self, gap: np.ndarray) -> np.ndarray:
        """The part of a period's relative change that is in conserved quantities, and that no start can remove."""
        return self.conserved @ (self.conserved.T @ (gap / self.scale))


@dataclass(frozen=True, eq=False)
class FixedPoint(Generic[_Shot]):
    """The last shot, and the Newton `step` that remains from its start to the periodic state."""

    shot: _Shot
    step: np.ndarray
    matrix: PeriodMatrix
    shots: int


def shoot(
    model: CompiledModel,
    period_map: Callable[[np.ndarray], _Shot],
    first: _Shot,
    period: float,
    tolerance: float,
    max_shots: int,
    horizon: float | None = None,
    is_final: Callable[[_Shot], bool] | None = None,
) -> FixedPoint[_Shot]:
    """The stable periodic state, to a relative `tolerance`, by single shooting.

    A slow state hardly moves in one period, so ending where it began proves little. The Newton step gives the true
    distance to the periodic state.

    Without a `horizon` the first shot must be near it. With one, this is pseudo-transient continuation: a step is an
    implicit Euler step over that many days, which triple unless steps swing, and it leads away from an unstable state.
    `is_final` may refuse a shot that is near the answer, after making the period map more accurate.
    """
    shot, count, size = first, model.state_count, np.inf
    stride, earlier_drift = 1, np.zeros(count)
    share, earlier_step = 1.0, np.zeros(count)
    for shots in range(1, max_shots + 1):
        gap = (shot.end - shot.start)[:count]
        if shots == 1 or is_final or size > _REUSE:
            matrix = PeriodMatrix(shot.monodromy, shot.scale[:count], period)
        step, drift = matrix.solve(gap), matrix.drift(gap)
        size, drifts = float(np.abs(step / shot.scale[:count]).max(initial=0)), np.abs(drift).max(initial=0) > tolerance
        if size < 0.1 and (is_final is None or is_final(shot)) and size < tolerance:
            if not matrix.growth and not drifts:
                return FixedPoint(shot, step, matrix, shots)
            if matrix.growth and horizon is None:
                break
        # A steady drift is followed in strides that double, since it may end at a weir or at a pump's stop.
        is_steady = drifts and np.abs(drift - earlier_drift).max() < 0.1 * np.abs(drift).max()
        stride, earlier_drift = 2 * stride if is_steady else 1, drift
        if is_steady and (horizon is None or stride > _LONGEST_STRIDE or shots == max_shots):
            raise _drift_error(model, gap, drift)
        moved = shot.start[:count] + stride * drift * matrix.scale
        if not size < (1 if horizon is None else np.inf):
            break
        shift = 0.0 if horizon is None else max(period / horizon if size > _REUSE else 0.0, 2 * matrix.growth)
        planned = (1 + shift) * matrix.solve(gap, shift)
        share = _relaxed(share, earlier_step / matrix.scale, planned / matrix.scale)
        states, earlier_step = moved + share * planned, planned
        if horizon is not None:
            states = limited(model, states, shot.start, shot.end)
            horizon *= 3 * share
        shot = period_map(np.r_[states, shot.end[count:]])
    if matrix.growth:
        raise SolveError("the periodic state that was found is unstable", code="unstable")
    raise SolveError("the integrator's run over the period does not return to its start", code="shooting-failed")


def _relaxed(share: float, earlier: np.ndarray, planned: np.ndarray) -> float:
    """The share of the planned step to take, by Aitken's rule, after that `share` of the earlier one was taken.

    The monodromy matrix comes from a mesh, and misses what runs out within an element. Full steps may then swing about.
    """
    turned = -(earlier @ planned) / max(earlier @ earlier, 1e-300)
    return max(share / (1 + turned), 0.1) if turned > _SWING else min(2 * share, 1.0)


def limited(model: CompiledModel, states: np.ndarray, *before: np.ndarray) -> np.ndarray:
    """A concentration falls by at most nine tenths in a step, so that no organism is lost on the way."""
    count = len(states)
    lowest = np.min([y[:count] for y in before], axis=0)
    return np.where(model.nonnegative[:count] & (lowest > 0), np.maximum(states, 0.1 * lowest), states)


def _drift_error(model: CompiledModel, gap: np.ndarray, drift: np.ndarray) -> SolveError:
    place = int(np.abs(drift).argmax())
    change = f"{'rises' if gap[place] > 0 else 'falls'} by {abs(gap[place]):.4g} {model.units[place]}"
    message = f"{model.unknown_names[place]} {change} in every period, since its inflow and outflow do not balance"
    return SolveError(message, "infeasible", "drift")
