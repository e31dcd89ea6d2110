"""Whether a limit is met. Searches, checks, sweeps and reports all ask here."""

from collections.abc import Sequence

import numpy as np

from eqmodel.equations.limit import Limit
from eqmodel.numerics.nlp.scaling import limit_scale

TOLERANCE = 1e-6


def excess(relation: str, left: float, right: float) -> float:
    """By how much `left relation right` is broken. It is negative where there is room."""
    return {"<=": left - right, ">=": right - left, "==": abs(left - right)}[relation]


def signs_of(limits: Sequence[Limit]) -> np.ndarray:
    """The factors that make each `left - right` positive where its limit is broken."""
    return np.array([-1.0 if limit.relation == ">=" else 1.0 for limit in limits])


def relative_excess(relation: str, left: float, right: float) -> float:
    return excess(relation, left, right) / limit_scale(left, right)


def is_met(relation: str, left: float, right: float, tolerance: float = TOLERANCE) -> bool:
    """A limit with a side that has no value is not met."""
    return bool(relative_excess(relation, left, right) <= tolerance)
