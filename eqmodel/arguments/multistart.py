"""Reads how widely an optimisation is to search."""

from eqmodel.arguments.request import checked_count
from eqmodel.optimization.multistart import Multistart, MultistartOptions

_MAX_STARTS, _MAX_SAMPLES = 1000, 100_000


def checked_starts(starts: int) -> int:
    return checked_count(starts, "starts", 1, _MAX_STARTS)


def checked_budget(multistart: int | None) -> int | None:
    return None if multistart is None else checked_count(multistart, "multistart", 0, _MAX_SAMPLES)


def read_multistart(multistart: int | None, seed: int = 0) -> Multistart:
    return Multistart(MultistartOptions(checked_budget(multistart), checked_count(seed, "seed", 0, 2**32)))
