"""Several values that are written together, as in 5:9 ML. A unit on some may or may not be meant for the others."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise

from eqmodel.equations.units import to_number, unit_in
from eqmodel.errors import InputError

# A reading whose values lie this many times further apart than the other's is not what was meant.
_IMPLAUSIBLE = 10


def to_numbers(
    values: Sequence[float | str],
    unit: str,
    place: str,
    *,
    species: Collection[str] = (),
    rising: bool = False,
    differences: Collection[int] = (),
) -> list[float]:
    """The values in `unit`. Those at the positions in `differences` are differences, like a standard deviation.

    Bare numbers beside one with a unit can be read in `unit` or in that one. They are refused unless only one
    reading makes sense: `rising` values must rise, and the usual reading holds if the other is far more spread out.
    """

    def read(items: Sequence[float | str]) -> list[float]:
        return [to_number(v, unit, place, species=species, difference=i in differences) for i, v in enumerate(items)]

    own = read(values)
    written = next((each for each in map(unit_in, reversed(values)) if each not in ("", unit)), "")
    if not written:
        return own
    completed = [value if unit_in(value) else f"{float(value):.15g} {written}" for value in values]
    shared = read(completed)
    differing = [index for index in range(len(own)) if not math.isclose(own[index], shared[index])]
    if not differing:
        return own
    if rising and not (_rises(own) and _rises(shared)):
        return shared if _rises(shared) else own
    if _spread(shared) > _IMPLAUSIBLE * _spread(own):
        return own
    bare, full = values[differing[0]], completed[differing[0]]
    other = "a plain number" if unit == "-" else f"in {unit}"
    raise InputError(f'{place}: {bare} may be in {written} or {other}; give each number its unit, as in "{full}"')


def _rises(values: Sequence[float]) -> bool:
    return all(a <= b for a, b in pairwise(values))


def _spread(values: Sequence[float]) -> float:
    sizes = [abs(value) for value in values if value] or [1.0]
    return max(sizes) / min(sizes)
