"""Distributions of uncertain settings, and seeded quasi-random draws from them."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqmodel.arguments.free_settings import with_free
from eqmodel.equations.system import EquationSet, Setting
from eqmodel.equations.units import to_number, unit_in
from eqmodel.errors import InputError, unknown_name
from eqmodel.plants.plant import Setup, find_setting
from eqmodel.studies.sweep.grids import Named, by_name, rounded

_ARGUMENTS = {
    "uniform": ("LOW", "HIGH"),
    "loguniform": ("LOW", "HIGH"),
    "triangular": ("LOW", "MODE", "HIGH"),
    "normal": ("MEAN", "SD"),
    "lognormal": ("MEAN", "SD"),
}
_CALL = re.compile(r"\s*([\w-]+)\s*\((.*)\)\s*")
# A share of a distribution that is worth a word when it is cut off.
_NOTICEABLE = 1e-3


@dataclass(frozen=True)
class Distribution:
    """`numbers` follow `_ARGUMENTS`. Whatever lies outside the setting's `valid` range is cut off."""

    kind: str
    numbers: tuple[float, ...]
    valid: tuple[float, float]

    def __str__(self) -> str:
        return f"{self.kind}({', '.join(f'{number:.6g}' for number in self.numbers)})"

    def uncut(self) -> Any:
        from scipy import stats

        first, last = self.numbers[0], self.numbers[-1]
        if self.kind == "lognormal":
            variance = math.log1p((last / first) ** 2)
            return stats.lognorm(math.sqrt(variance), scale=first * math.exp(-variance / 2))
        if self.kind == "triangular":
            return stats.triang((self.numbers[1] - first) / (last - first), first, last - first)
        if self.kind == "uniform":
            return stats.uniform(first, last - first)
        return (stats.norm if self.kind == "normal" else stats.loguniform)(first, last)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        uncut = self.uncut()
        low, high = uncut.cdf(self.valid)
        return np.clip(uncut.ppf(low + (high - low) * shares), *self.valid)


def read_uncertain(given: Named, equations: EquationSet, setup: Setup) -> dict[str, Distribution]:
    found = {}
    for name, entry in by_name(given, "uncertain", "normal(10%)").items():
        if (setting := find_setting(equations, name, "uncertain")).structural:
            raise InputError(f"uncertain: '{name}' sets the number of equations; put it in the grid")
        found[name] = _distribution(setting, entry, setup, f"uncertain, {name}")
    return found


def _distribution(setting: Setting, entry: Any, setup: Setup, place: str) -> Distribution:
    kind, written = _split(entry, place)
    if kind.endswith("normal") and len(written) == 1:
        written = [_present_value(setting, setup), *written]
    if len(written) != len(_ARGUMENTS[kind]):
        raise InputError(f"{place}: write it as {kind}({', '.join(_ARGUMENTS[kind])})")
    if kind.endswith("normal"):
        numbers = _mean_and_deviation(setting, written[0], written[1], place)
        located = numbers[:1]
    else:
        numbers = located = setting.numbers(written, place, rising=True)
        if numbers != sorted(numbers) or not 0 < numbers[-1] - numbers[0] < math.inf:
            raise InputError(f"{place}: {', '.join(_ARGUMENTS[kind])} must rise in this order")
    if kind.startswith("log") and numbers[0] <= 0:
        raise InputError(f"{place}: {_ARGUMENTS[kind][0]} of a {kind} distribution must be above zero")
    if min(located) < setting.valid[0] or max(located) > setting.valid[1]:
        raise InputError(f"{place}: the values must lie within {setting.valid[0]:g} to {setting.valid[1]:g}")
    return Distribution(kind, tuple(numbers), setting.valid)


def _split(entry: Any, place: str) -> tuple[str, list[Any]]:
    """Two bounds alone mean a uniform distribution."""
    if isinstance(entry, list | tuple):
        return "uniform", list(entry)
    if isinstance(entry, str) and len(entry) < 300 and (call := _CALL.fullmatch(entry)):
        if (kind := call[1].lower().replace("-", "")) not in _ARGUMENTS:
            raise unknown_name("distribution", call[1], _ARGUMENTS, place)
        return kind, [part.strip() for part in call[2].split(",")]
    if isinstance(entry, str) and ":" in entry:
        return "uniform", entry.split(":")
    raise InputError(f"{place}: expected LOW:HIGH, or a distribution such as normal(0.5, 10%), not {entry!r:.60}")


def _present_value(setting: Setting, setup: Setup) -> float:
    freed = with_free(setup.plant, setup.values, [setting.name], "uncertain")
    return freed.values.get(setting.name, setting.value)


def _mean_and_deviation(setting: Setting, centre: float | str, spread: str, place: str) -> list[float]:
    """A `centre` that is not text is the setting's present value."""
    if spread.endswith("%") and setting.unit != "%":
        mean = setting.number(centre, place)
        deviation = abs(mean) * to_number(spread, "-", place)
        if unit_in(centre) not in ("", setting.unit) and setting.number(f"0 {unit_in(centre)}", place) != 0:
            raise InputError(f"{place}: a share of a temperature depends on its scale; give the deviation in degrees")
    elif isinstance(centre, str):
        mean, deviation = setting.numbers([centre, spread], place, spread=1)
    else:
        mean, deviation = centre, setting.numbers([spread], place, spread=0)[0]
    if not 0 < deviation < 1e100 * (abs(mean) or 1):
        raise InputError(f"{place}: the standard deviation must be above zero and finite, and is {deviation:g}")
    return [mean, deviation]


def draw(distributions: Sequence[Distribution], correlation: np.ndarray, count: int, seed: int) -> np.ndarray:
    """A row for each sample, from a scrambled Sobol sequence. A longer run starts with the rows of a shorter one.

    `correlation` ties the first distributions together.
    """
    from scipy import stats

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # powers of two are best, but any count is valid
        shares = stats.qmc.Sobol(len(distributions), rng=seed).random(count).clip(1e-12, 1 - 1e-12)
    if tied := len(correlation):
        # The symmetric root is unique, and exists for a singular matrix too.
        strengths, axes = np.linalg.eigh(correlation)
        root = axes * np.sqrt(strengths.clip(0)) @ axes.T
        shares[:, :tied] = stats.norm.cdf(stats.norm.ppf(shares[:, :tied]) @ root).clip(1e-12, 1 - 1e-12)
    return np.column_stack([rounded(each.quantiles(s)) for each, s in zip(distributions, shares.T, strict=True)])


def cut_off(distributions: Mapping[str, Distribution]) -> list[str]:
    """A warning for each distribution that reaches well outside its setting's range."""
    lost = {name: 1 - float(np.ptp(each.uncut().cdf(each.valid))) for name, each in distributions.items()}
    return [
        f"{share:.1%} of {distributions[name]} lies where {name} cannot be, and is cut off"
        for name, share in lost.items()
        if share > _NOTICEABLE
    ]
