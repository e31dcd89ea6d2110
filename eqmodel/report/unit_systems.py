"""The US and the metric unit of each kind of quantity."""

import re
from functools import lru_cache

from eqmodel.equations.measure import Conversion, conversion
from eqmodel.equations.units import CURRENCIES, declared, measure_of, uncounted

# A {} takes what a mass is counted as, and a $ the currency.
_PAIRS = (
    *(("m3/d", "MGD"), ("m3", "MG"), ("m2", "ft2"), ("m", "ft"), ("m/d", "ft/d"), ("C", "F")),
    *(("kg{}/d", "lb{}/d"), ("kg{}", "lb{}"), ("kg{}/(m2 d)", "lb{}/(ft2 d)"), ("kPa", "psi"), ("%/m", "%/ft")),
    *(("kg/kWh", "lb/(hp h)"), ("$/m3", "$/gal"), ("$/kg", "$/lb")),
)
# These units pair only with each other, although others measure the same.
_OWN_PAIRS = {
    **dict.fromkeys(("Sm3/h", "Nm3/h", "scfm", "cfm"), ("Sm3/h", "scfm")),
    **dict.fromkeys(("kg/L", "lb/gal"), ("kg/L", "lb/gal")),
    **dict.fromkeys(("m/s", "ft/s"), ("m/s", "ft/s")),
    **dict.fromkeys(("delta_C", "delta_F"), ("delta_C", "delta_F")),
    **dict.fromkeys(("kW", "hp"), ("kW", "hp")),
    "kWh/m3": ("kWh/m3", "kWh/MG"),
    "W/m3": ("W/m3", "hp/MG"),
    "$/t": ("$/t", "$/ton"),
}
_US_WORDS = {
    "mgd",
    "gpd",
    "gpm",
    "gal",
    "gallon",
    "gallons",
    "mgal",
    "cfs",
    "cfm",
    "scfm",
    "ft",
    "feet",
    "foot",
    "inch",
}
_US_WORDS |= {"acre", "lb", "lbs", "ton", "hp", "psi", "f", "degf", "fahrenheit"}
# Less than a hundredth of a million gallons is given in gallons.
_FEW_GALLONS = {"MGD": "gal/d", "MG": "gal"}
_HYDRAULIC_LOADING = "gal/(ft2 d)"


def unit_in_system(unit: str, system: str, size: float, is_loading: bool = False) -> tuple[str, Conversion]:
    """The unit in which to show values of about this `size`, and the conversion. One that fits the system is kept."""
    target = _counterpart(unit, system)
    if target != unit and is_loading and system == "us":
        target = _HYDRAULIC_LOADING
    elif target != unit and target in _FEW_GALLONS and 0 < abs(size) * _change(unit, target).factor < 0.01:
        target = _FEW_GALLONS[target]
    return target, _change(unit, target)


def _change(unit: str, target: str) -> Conversion:
    return Conversion() if unit == target else conversion(measure_of(unit), measure_of(target))


@lru_cache(1024)
def _counterpart(unit: str, system: str) -> str:
    if (measure := declared(unit)) is None:
        return unit
    words = re.findall(r"[A-Za-z]+", uncounted(unit))
    is_us = any(word.lower() in _US_WORDS or word == "MG" for word in words)
    if is_us == (system == "us") and uncounted(unit) != "g/d":
        return unit
    money, basis = next((name for name, _ in measure.powers if name in CURRENCIES), "$"), measure.basis
    own = _OWN_PAIRS.get(unit.replace(money, "$"))
    for pair in [own] if own else _PAIRS:
        target = pair[system == "us"].format(f" {basis}" * bool(basis)).replace("$", money)
        if (other := measure_of(target)).powers == measure.powers and (other.zero is None) == (measure.zero is None):
            return target
    return unit
