"""Starting points for a multistart. Importing scipy.stats for them would take longer than most optimisations."""

import numpy as np


def latin_hypercube(count: int, dimensions: int, seed: int) -> np.ndarray:
    """`count` points in the unit cube. Along each axis, one lies in each of `count` equal intervals."""
    random = np.random.default_rng(seed)
    intervals = np.argsort(random.random((count, dimensions)), axis=0)
    return (intervals + random.random((count, dimensions))) / count
