"""Whether a trace of an absent organism would grow."""

from dataclasses import dataclass

import numpy as np

from eqmodel.numerics.linear import state_matrix
from eqmodel.numerics.timeline import Timeline

# The trace, as a share of the organism's typical amount. It lies well above the guards of ratios to a biomass.
_TRACE = 0.1
_ITERATIONS, _SETTLED = 200, 1e-7
# Per day. A trace that changes no slope by more than this grows as the Jacobian at zero says.
_NO_STORES = 0.02


@dataclass(frozen=True, eq=False)
class Invasion:
    """The `rate` at which it grows, per day, once it has the `shares` among its members that it then keeps."""

    rate: float
    shares: np.ndarray
    has_stores: bool


def invasion(timeline: Timeline, y: np.ndarray, organism: str) -> Invasion:
    """Growth on stores follows their ratio to the organism, which the Jacobian at zero does not show."""
    model, members = timeline.model, timeline.model.organisms[organism]
    size = _TRACE * model.typical[members].min()

    def slopes(shares: np.ndarray) -> np.ndarray:
        seeded = y.copy()
        seeded[members] = size * shares
        return state_matrix(model, seeded, timeline.means, timeline.p)[np.ix_(members, members)]

    shares = np.ones(len(y[members]))
    bare, block = slopes(0 * shares), slopes(shares)
    if np.allclose(bare, block, rtol=1e-4, atol=_NO_STORES):
        rates, modes = np.linalg.eig(bare)
        return Invasion(float(rates.real.max()), np.abs(modes[:, rates.real.argmax()]), False)
    # Implicit steps of the population alone, which is scaled back after each. They lengthen as it settles.
    days = 1e-3
    for _ in range(_ITERATIONS):
        grown = np.abs(np.linalg.solve(np.eye(len(shares)) - days * block, shares))
        change, shares = np.abs(grown / grown.max() - shares).max(), grown / grown.max()
        block = slopes(shares)
        if change < _SETTLED * days:
            break
        days = min(2 * days, 0.5 / max(float((block @ shares).sum() / shares.sum()), 0.05))
    return Invasion(float((block @ shares).sum() / shares.sum()), shares, True)
