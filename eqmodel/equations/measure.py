"""A unit of measurement as data, and the conversion between two of them."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from eqmodel.errors import InputError

# Grams for each mole of nitrogen, mole of phosphorus or equivalent of alkalinity. The first is the usual way to count.
FAMILIES = (
    {"N": 14.007, "NH4": 18.039, "NH3": 17.031, "NO3": 62.004, "NO2": 46.005},
    {"P": 30.974, "PO4": 94.971},
    {"CaCO3": 50.043, "HCO3": 61.017},
)
# What a quantity may be counted as, where that is narrower than its family.
REDUCED_NITROGEN, OXIDISED_NITROGEN, ALKALINITY = ("N", "NH4", "NH3"), ("N", "NO3", "NO2", "NOx"), ("CaCO3", "HCO3")
_EQUIVALENTS_A_MOLE = {"CaCO3": 2.0}
_KINDS = {
    "": "a plain number",
    "1/d": "a rate",
    "d": "a time",
    "m": "a length",
    "m2": "an area",
    "m3": "a volume",
    "m3/d": "a flow",
    "m/d": "a velocity",
    "g": "a mass",
    "g/d": "a load",
    "g/m3": "a concentration",
    "mol/m3": "a molar concentration",
    "K": "a temperature",
    "g m2/d2": "an energy",
    "g m2/d3": "a power",
}

Powers = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Measure:
    """`scale` takes a value to the base units in `powers`: grams, metres, moles, days, kelvins and currencies.

    `counts` says what its masses and moles are counted as, and `ion` is the NO3 of NO3-N. A temperature has a `zero`,
    in degrees Celsius, and a difference of temperatures has none.
    """

    scale: float = 1.0
    powers: Powers = ()
    counts: Powers = ()
    ion: str = ""
    zero: float | None = None
    is_percentage: bool = False
    text: str = field(default="", compare=False)

    def __mul__(self, other: "Measure") -> "Measure":
        if other == PLAIN or self == PLAIN:
            return self if other == PLAIN else other
        powers, counts = _added(self.powers, other.powers), _added(self.counts, other.counts)
        return Measure(
            self.scale * other.scale, powers, counts, is_percentage=self.is_percentage != other.is_percentage
        )

    def __pow__(self, exponent: float) -> "Measure":
        if exponent == 1 or self == PLAIN:
            return self
        powers, counts = (_added(tuple((n, p * exponent) for n, p in each)) for each in (self.powers, self.counts))
        return Measure(self.scale**exponent, powers, counts, is_percentage=self.is_percentage)

    def __truediv__(self, other: "Measure") -> "Measure":
        return self * other**-1

    def __str__(self) -> str:
        if self.text not in ("", "-", "1"):
            return self.text
        if math.isclose(self.scale, 1):
            return self.base_text or "a plain number"
        return f"units of {self.scale:.4g} {self.base_text}".rstrip()

    @property
    def base(self) -> "Measure":
        """The same kind of quantity in the base units, with temperatures in degrees Celsius."""
        zero = None if self.zero is None else 0.0
        if (self.scale, self.zero) == (1, zero):
            return self
        return replace(self, scale=1.0, zero=zero, is_percentage=False, text="")

    @property
    def difference(self) -> "Measure":
        """The unit of a difference between two values in this one."""
        return replace(self, zero=None)

    @property
    def base_text(self) -> str:
        def joined(sign: int) -> list[str]:
            return [f"{name}{abs(p):g}" if abs(p) != 1 else name for name, p in self.powers if sign * p > 0]

        above, below = " ".join(joined(1)), joined(-1)
        if not below:
            return above
        return f"{above or 1}/{below[0]}" if len(below) == 1 else f"{above or 1}/({' '.join(below)})"

    @property
    def kind(self) -> str:
        """Such as "a flow", for messages."""
        return _KINDS.get(self.base_text, f"a quantity in {self.base_text}")

    @property
    def basis(self) -> str:
        """What it counts, if that is one substance."""
        return self.counts[0][0] if len(self.counts) == 1 and self.counts[0][1] == 1 else ""

    @property
    def is_molar(self) -> bool:
        return dict(self.powers).get("mol") == 1

    def counting(self, basis: str) -> "Measure":
        return replace(self, counts=((basis, 1),) if basis else ())


PLAIN = Measure()


@dataclass(frozen=True)
class Conversion:
    factor: float = 1.0
    offset: float = 0.0


def family_of(basis: str) -> dict[str, float]:
    return next((family for family in FAMILIES if basis in family), {})


def conversion(source: Measure, target: Measure, species: Collection[str] = ()) -> Conversion:
    """From one unit to another, or InputError. `species` lists what the target may be counted as."""
    written = source.ion or source.basis
    if species and written and written not in species:
        raise InputError(f"it counts {written}, and this can only be counted as {' or '.join(species)}")
    factor = source.scale / target.scale * _recounting(source, target)
    if source.zero is None or target.zero is None:
        return Conversion(factor)
    return Conversion(factor, (source.zero - target.zero) / target.scale)


def _recounting(source: Measure, target: Measure) -> float:
    """The factor between two ways of counting one substance, such as NO3 and N, or CaCO3 and equivalents."""
    family = family_of(source.basis) or family_of(target.basis)
    if source.is_molar != target.is_molar and family and _as_mass(source) == _as_mass(target):
        molar, weighed = (source, target) if source.is_molar else (target, source)
        if weighed.basis in family and molar.basis in ("", *family):
            grams = family[weighed.basis] * _EQUIVALENTS_A_MOLE.get(molar.basis, 1.0)
            return grams if source.is_molar else 1 / grams
    if source.powers != target.powers:
        raise InputError(f"cannot convert {source} to {target}")
    # A unit such as mg/L leaves open what it counts, so a ratio that has one says less than its label.
    if len(source.counts) != len(target.counts):
        return 1.0
    (given, above), (wanted, below) = _by_family(source), _by_family(target)
    if given != wanted:
        raise InputError(f"cannot convert {source} to {target}: they count different substances")
    return above / below


def _as_mass(measure: Measure) -> Powers:
    return _added(tuple(("g" if name == "mol" else name, power) for name, power in measure.powers))


def _by_family(measure: Measure) -> tuple[Powers, float]:
    """The families that it counts, and the factor to moles of them."""
    families, factor = [], 1.0
    for basis, power in measure.counts:
        family = family_of(basis)
        families.append((next(iter(family), "COD" if basis == "O2" else basis), power))
        if family:
            factor *= (_EQUIVALENTS_A_MOLE.get(basis, 1.0) if measure.is_molar else 1 / family[basis]) ** power
    return _added(tuple(families)), factor


def _added(*lists: Powers) -> Powers:
    total: Counter[str] = Counter()
    for name, power in (pair for each in lists for pair in each):
        total[name] += power  # type: ignore[assignment]
    return tuple((name, round(power, 9)) for name, power in sorted(total.items()) if abs(power) > 1e-9)
