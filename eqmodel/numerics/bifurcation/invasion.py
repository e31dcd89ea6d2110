"""Whether a trace of an absent organism would grow."""

from dataclasses import dataclass

import numpy as np

from eqmodel.numerics.linear import state_matrix
from eqmodel.numerics.timeline import Timeline

# The trace, as a share of the organism's typical amount. It lies well above the guards of ratios to a biomass.
_TRACE = 0.1
_ITERATIONS, _SETTLED = 300, 1e-6
# A step may change each share by this part of itself and of the least share.
_MOST_CHANGE, _LEAST_SHARE = 0.7, 2e-3
# Per day. A trace that changes no slope by more than this grows as the Jacobian at zero says.
_NO_STORES = 0.02


@dataclass(frozen=True, eq=False)
class Invasion:
    """The `rate` at which it grows, per day, once it has the `shares` among its members that it then keeps."""

    rate: float
    shares: np.ndarray
    has_stores: bool


def invasion(timeline: Timeline, y: np.ndarray, members: np.ndarray) -> Invasion:
    """Growth on stores follows their ratio to the organism, which the Jacobian at zero does not show."""
    model = timeline.model
    size = _TRACE * model.typical[members].min()

    def slopes(shares: np.ndarray) -> np.ndarray:
        seeded = y.copy()
        seeded[members] = size * shares
        return state_matrix(model, seeded, timeline.means, timeline.p)[np.ix_(members, members)]

    shares = np.nan_to_num(model.first_guess(timeline.means, timeline.p)[members])
    shares = shares / shares.max() if shares.max() > 0 else np.ones(len(members))
    bare, block = slopes(0 * shares), slopes(shares)
    if np.allclose(bare, block, rtol=1e-4, atol=_NO_STORES):
        rates, modes = np.linalg.eig(bare)
        return Invasion(float(rates.real.max()), np.abs(modes[:, rates.real.argmax()]), False)
    # Implicit steps of the population alone, which is scaled back after each. They lengthen as it settles.
    days = 1e-2
    for _ in range(_ITERATIONS):
        grown = np.linalg.solve(np.eye(len(shares)) - days * block, shares)
        grown = grown / grown[np.abs(grown).argmax()]
        if (change := (np.abs(grown - shares) / (shares + _LEAST_SHARE)).max()) > _MOST_CHANGE:
            days /= 4
            continue
        shares, block = grown.clip(0), slopes(grown.clip(0))
        if change < _SETTLED * days:
            break
        days = min(2 * days, 0.5 / max(float((block @ shares).sum() / shares.sum()), 0.05))
    return Invasion(float((block @ shares).sum() / shares.sum()), shares, True)
