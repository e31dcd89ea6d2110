"""Which elements of a mesh to divide, and into how many parts."""

import numpy as np

from eqmodel.errors import SolveError

# An element's error is taken to fall with this power of its length, which allows for kinks and for stiffness.
_ORDER = 10 / 3
_SAFETY = 1.3


def subdivisions(errors: np.ndarray, tolerance: float, max_elements: int, max_parts: int = 8) -> np.ndarray:
    """For each element, the number of equal parts that should bring its error within the tolerance."""
    if not np.isfinite(errors).all():
        raise SolveError("the equations have no value or no derivatives somewhere along the run", code="no-derivatives")
    coarse, parts = errors > tolerance, np.ones(len(errors), dtype=int)
    with np.errstate(divide="ignore"):
        parts[coarse] = np.ceil(_SAFETY * (errors[coarse] / tolerance) ** (1 / _ORDER)).clip(2, max_parts)
    if coarse.any() and len(errors) > max_elements:
        raise SolveError(
            f"the tolerance is not met on {len(errors):,} elements, the most for this plant; allow a larger one",
            code="mesh-too-large",
        )
    return parts


def bulk_tolerance(errors: np.ndarray, share: float) -> float:
    """The error that is exceeded by just those elements that together hold this share of the sum (Dörfler marking)."""
    ranked = np.sort(errors)[::-1]
    last = min(int(np.searchsorted(np.cumsum(ranked), share * ranked.sum())), len(ranked) - 1)
    return float(np.nextafter(ranked[last], 0))


def subdivided(edges: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The edges after each element has been divided into its number of equal parts."""
    places = np.r_[0, np.cumsum(parts)]
    return np.interp(np.arange(places[-1] + 1), places, edges)
