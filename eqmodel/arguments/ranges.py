"""Reads the settings that a user frees, and their bounds."""

import math
from collections.abc import Iterable, Mapping, Sequence

from eqmodel.equations.system import Quantity, Setting
from eqmodel.errors import InputError
from eqmodel.numerics.nlp.variable import Variable, free_variable
from eqmodel.plants.plant import Setup, find_setting

Bound = float | str | None
# "NAME" or "NAME=LOW:HIGH", a list of those, or names with their bounds.
Ranges = str | Sequence[str] | Mapping[str, tuple[Bound, Bound] | None]
Texts = str | Sequence[str]
# Without bounds of its own, a setting is searched within this factor of its value.
_DEFAULT_REACH = 10


def as_list(texts: Texts, place: str) -> list[str]:
    listed = [texts] if isinstance(texts, str) or not isinstance(texts, Iterable) else list(texts)
    if others := [text for text in listed if not isinstance(text, str)]:
        raise InputError(f"{place}: expected text, not {others[0]!r:.40}")
    return listed


def read_ranges(given: Ranges, place: str) -> dict[str, tuple[Bound, Bound]]:
    """Each name with its low and high bound, either of which may be None."""
    ranges: dict[str, tuple[Bound, Bound]] = {}
    if isinstance(given, Mapping):
        for name, bounds in given.items():
            if bounds is not None and (isinstance(bounds, str) or not hasattr(bounds, "__len__") or len(bounds) != 2):
                raise InputError(f"{place}, {name}: expected a low and a high bound, not {bounds!r:.40}")
            ranges[name] = (None, None) if bounds is None else (bounds[0], bounds[1])
        return ranges
    for text in as_list(given, place):
        name, has_bounds, written = (part.strip() for part in text.partition("="))
        low, colon, high = written.partition(":")
        if has_bounds and not colon:
            raise InputError(f"{place}: write '{text}' as {name}=LOW:HIGH")
        if name in ranges:
            raise InputError(f"{place}: '{name}' is given twice")
        ranges[name] = (low.strip() or None, high.strip() or None)
    return ranges


def read_with_options(given: Texts, place: str, example: str) -> dict[str, tuple[tuple[Bound, Bound], dict[str, str]]]:
    """Texts of the form "NAME[=LOW:HIGH][,KEY=VALUE]...": each name with its bounds and its options."""
    found: dict[str, tuple[tuple[Bound, Bound], dict[str, str]]] = {}
    for text in as_list(given, place):
        head, *others = text.split(",")
        ((name, bounds),) = read_ranges(head, place).items()
        if name in found:
            raise InputError(f"{place}: '{name}' is given twice")
        options = {}
        for other in others:
            key, equals, value = (part.strip() for part in other.partition("="))
            if not (equals and value):
                raise InputError(f"{place}, {name}: write '{other.strip()}' as KEY=VALUE, as in {example}")
            options[key] = value
        found[name] = bounds, options
    return found


def count_or_text(value: str) -> int | str:
    return int(value) if value.isdecimal() and len(value) < 10 else value


def variable_for(
    setup: Setup, name: str, low: Bound = None, high: Bound = None, place: str = "vary", relaxed: bool = False
) -> Variable:
    setting = find_setting(setup.equations, name, place)
    if setting.integer and not relaxed:
        raise InputError(f"{place}: '{name}' takes only whole numbers, so only 'optimize' and 'sweep' can vary it")
    if setting.structural:
        advice = "sweep it instead, or declare it with integer = true"
        raise InputError(f"{place}: '{name}' sets the number of equations, so it cannot be varied; {advice}")
    value = setup.values.get(name, setting.value)
    usual = setting.bounds or _usual_bounds(setting, value)
    lower, upper = bounds_for(setting, (low, high), usual, f"{place}, {name}")
    if math.isnan(lower + upper):
        raise InputError(f"{place}: '{name}' is zero and has no bounds of its own; give them, as in {name}=0:10")
    if not lower < upper:
        raise InputError(f"{place}, {name}: the low bound {lower:g} must be below the high bound {upper:g}")
    if lower < setting.valid[0] or upper > setting.valid[1]:
        raise InputError(f"{place}, {name}: the bounds must lie within {setting.valid[0]:g} to {setting.valid[1]:g}")
    return free_variable(name, value, lower, upper)


def bounds_for(
    quantity: Quantity, given: tuple[Bound, Bound], usual: Sequence[float], place: str
) -> tuple[float, float]:
    """The given bounds in the quantity's unit, and the usual one for each that is left out."""
    if given[0] is None or given[1] is None:
        low, high = (usual[side] if end is None else quantity.number(end, place) for side, end in enumerate(given))
    else:
        low, high = quantity.numbers([given[0], given[1]], place, rising=True)
    return low, high


def _usual_bounds(setting: Setting, value: float) -> tuple[float, float]:
    if value == 0:
        return max(setting.valid[0], 0), setting.valid[1] if math.isfinite(setting.valid[1]) else math.nan
    low, high = sorted((value / _DEFAULT_REACH, value * _DEFAULT_REACH))
    return max(low, setting.valid[0]), min(high, setting.valid[1])
