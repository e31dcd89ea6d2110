"""Reads units of measurement, and numbers that have one. Equations work in grams, metres, moles and days."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

from eqmodel.compiler import cache as disk
from eqmodel.equations.measure import ALKALINITY, PLAIN, Conversion, Measure, conversion, family_of
from eqmodel.equations.unit_spelling import split_unit
from eqmodel.errors import InputError

_MAX_UNIT_LENGTH = 40
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"\s*((?>{_NUMBER}))\s*((?:1?\s*/\s*)?(?:[^\W\d]|[%°$€£¥]).*?)?\s*")
GROUPED_DIGITS = re.compile(r"\s*[-+]?\d[\d.]*+(?:[,' ]\d[\d.]*+)+ ?(?:[^\W\d].*|%)?")

# What a mass is counted as, after the mass or after the whole unit: "mg NH4-N/L", "mg/L as CaCO3".
BASIS = r"(?:(NH[34]|NO[23x]|PO4)-(?=[NP]))?(COD|BOD5?|CaCO3|HCO3|NH[34]|NO[23]|PO4|O2|O|N|P|VSS|TSS|ISS|SS|X)"
_COUNTED = re.compile(rf"(?:(?:(?<=g)|(?<=lb)|(?<=mol)|(?<=\bt))[ _-]?|\s+as\s+){BASIS}(?![A-Za-z0-9])")
_SAME_BASIS = {"O": "O2", "BOD5": "BOD", "SS": "TSS"}
_TOKEN = re.compile(r"\s*(?:((?:[^\W\d]|[%°$€£¥])+)(?:(?:\^|\*\*)?(-?[1-4]))?|([*/.·()]|1))")
_SUPERSCRIPTS = str.maketrans("²³¹⁻", "231-")
_AMBIGUOUS_LITRES = re.compile(r"ml\s*(?:/|per )\s*(?:d|day|h|hr|hour)")

_GALLON = 3.785411784e-3
_MASS, _LENGTH, _TIME, _KELVINS = (("g", 1),), (("m", 1),), (("d", 1),), (("K", 1),)
_VOLUME, _FLOW, _MOLES = (("m", 3),), (("d", -1), ("m", 3)), (("mol", 1),)
_POWER = (("d", -3), ("g", 1), ("m", 2))
CURRENCIES = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}
CURRENCIES |= dict.fromkeys(("AUD", "CAD", "CHF", "CNY", "DKK", "INR", "SEK", "ZAR"), "")
# Loading pint takes longer than most solves, so the usual words bypass it. These also settle those that it would
# misread in this field, such as mgal (milligallons) and C (coulombs).
_SPELLINGS = {
    "g": Measure(1.0, _MASS),
    "mg": Measure(1e-3, _MASS),
    "kg": Measure(1e3, _MASS),
    "m": Measure(1.0, _LENGTH),
    "L l": Measure(1e-3, _VOLUME),
    "ML": Measure(1e3, _VOLUME),
    "MG Mgal mgal MGal MGAL Mgals mgals": Measure(1e6 * _GALLON, _VOLUME),
    "d": Measure(1.0, _TIME),
    "h": Measure(1 / 24, _TIME),
    "min": Measure(1 / 1440, _TIME),
    "s": Measure(1 / 86400, _TIME),
    "mol": Measure(1.0, _MOLES),
    "mmol": Measure(1e-3, _MOLES),
    "eq": Measure(1.0, _MOLES, (("HCO3", 1),)),
    "meq mEq": Measure(1e-3, _MOLES, (("HCO3", 1),)),
    "MGD mgd": Measure(1e6 * _GALLON, _FLOW),
    "MLD mld": Measure(1e3, _FLOW),
    "gpd": Measure(_GALLON, _FLOW),
    "gpm": Measure(1440 * _GALLON, _FLOW),
    "cfs": Measure(86400 * 0.3048**3, _FLOW),
    "ppm": Measure(1.0, (("g", 1), ("m", -3))),
    "ppb": Measure(1e-3, (("g", 1), ("m", -3))),
    "kWh": Measure(3.6e9 * 86400**2, (("d", -2), ("g", 1), ("m", 2))),
    "kW": Measure(3.6e9 * 86400**2 * 24, _POWER),
    "W": Measure(3.6e6 * 86400**2 * 24, _POWER),
    "kPa": Measure(1e6 * 86400**2, (("d", -2), ("g", 1), ("m", -1))),
    # Air counts at 20 C and one atmosphere, as scfm does. A normal cubic metre is at 0 C.
    "Sm": Measure(1.0, _LENGTH),
    "Nm": Measure((293.15 / 273.15) ** (1 / 3), _LENGTH),
    "scfm SCFM cfm": Measure(1440 * 0.3048**3, _FLOW),
    "% percent": Measure(0.01, is_percentage=True),
    "C °C degC celsius": Measure(1.0, _KELVINS, zero=0.0),
    "F °F degF fahrenheit": Measure(5 / 9, _KELVINS, zero=-160 / 9),
    "K kelvin": Measure(1.0, _KELVINS, zero=-273.15),
    "delta_C delta_degC delta_K": Measure(1.0, _KELVINS),
    "delta_F delta_degF": Measure(5 / 9, _KELVINS),
    **{f"{code} {sign}": Measure(1.0, ((code, 1),)) for code, sign in CURRENCIES.items()},
}
_WORDS = {word: measure for words, measure in _SPELLINGS.items() for word in words.split()}
_PINT_DIMENSIONS = {"[length]": "m", "[mass]": "g", "[substance]": "mol", "[time]": "d"}


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(1024)
def _word(word: str) -> Measure | None:
    if word in _WORDS:
        return _WORDS[word]
    return disk.remembered("unit", disk.digest(word), lambda: _looked_up(word))


def _looked_up(word: str) -> Measure | None:
    registry = _registry()
    try:
        zero, one = (registry.Quantity(value, registry.parse_units(word)).to_root_units() for value in (0.0, 1.0))
        powers = {_PINT_DIMENSIONS[name]: power for name, power in one.dimensionality.items()}
    except Exception:  # pint raises many unrelated types
        return None
    if zero.magnitude != 0:  # a logarithmic unit, such as dB
        return None
    return Measure(float(one.magnitude) * 86400.0 ** -powers.get("d", 0), tuple(sorted(powers.items())))


def _product(text: str) -> Measure | None:
    """Words with small whole powers. What follows a slash after a space or a dot divides too, as in g/m2 d."""
    text = re.sub(r"\b(?:sq|square) (\w+)", r"\g<1>2", re.sub(r"\b(?:cu|cubic) (\w+)", r"\g<1>3", text))
    text = text.replace(" per ", "/").rstrip()
    groups, signs, position = [PLAIN], [1], 0
    while position < len(text):
        if not (token := _TOKEN.match(text, position)):
            return None
        (word, power, mark), position = token.groups(), token.end()
        if mark in ("*", "/"):
            signs[-1] = 1 if mark == "*" else -1
        elif mark == "(":
            groups.append(PLAIN)
            signs.append(1)
        elif mark == ")" and len(groups) > 1:
            inner = groups.pop()
            signs.pop()
            groups[-1] *= inner ** signs[-1]
        elif mark not in ("1", ".", "·"):
            if word is None or (found := _word(word)) is None:
                return None
            groups[-1] *= found ** (int(power or 1) * signs[-1])
    return groups[0] if len(groups) == 1 and not text.endswith(("*", "/")) else None


def _counted(text: str) -> Measure | None:
    counts, ion = PLAIN, ""
    for match in _COUNTED.finditer(text):
        divides = "/" in text[: match.start()] and " as " not in match[0]
        counts *= Measure(counts=((_SAME_BASIS.get(match[2], match[2]), -1 if divides else 1),))
        ion = match[1] or ion
    if (measure := _product(_COUNTED.sub("", text))) is None:
        return None
    # An equivalent is one, whatever the laboratory adds.
    return measure if measure.counts else replace(measure, counts=counts.counts, ion=ion)


@lru_cache(1024)
def measure_of(unit: str) -> Measure:
    """The unit that a text names, or InputError. The text is never evaluated."""
    text = unit.strip().translate(_SUPERSCRIPTS)
    if text in ("", "-"):
        return PLAIN
    if len(text) > _MAX_UNIT_LENGTH:
        raise InputError(f"'{text[:_MAX_UNIT_LENGTH]}' is not a unit")
    if _AMBIGUOUS_LITRES.fullmatch(text):
        raise InputError(f"'{text}' may be millilitres (mL) or megalitres (ML)")
    if (measure := _counted(text)) is None:
        respelt, basis = split_unit(text)
        if (measure := _product(respelt) if respelt else None) is None:
            raise InputError(f"'{text}' is not a known unit")
        measure = measure.counting(basis)
    return replace(measure, text=unit.strip())


def uncounted(unit: str) -> str:
    """A unit without what it counts."""
    return _COUNTED.sub("", unit)


def is_unit(text: str) -> bool:
    try:
        measure_of(text)
    except InputError:
        return False
    return True


def declared(unit: str) -> Measure | None:
    """The unit of a quantity, or None if it has none, or only a label such as "PE"."""
    return measure_of(unit) if unit.strip() not in ("", "-") and is_unit(unit) else None


def applied(value: Any, change: Conversion) -> Any:
    """A number or an array after a conversion. Rounding the factor makes 0.6 h exactly 36 min."""
    if change.factor >= 1:
        value = value if change.factor == 1 else value * float(f"{change.factor:.14g}")
    else:
        value = value / float(f"{1 / change.factor:.14g}")
    return value + change.offset if change.offset else value


def convert(value: Any, unit: str, target: str) -> Any:
    """A number or array in `unit`, expressed in `target`."""
    if unit.strip() == target.strip():
        return value
    return applied(value, conversion(measure_of(unit), measure_of(target)))


def base_factor(unit: str) -> float:
    """What a number in `unit` is multiplied by to give grams, metres, moles and days."""
    return measure_of(unit).scale


def as_reported(source: Measure, target: Measure, species: Collection[str] = ()) -> Conversion:
    """The conversion of a laboratory's value. A mass that does not say what it counts is N, P or CaCO3."""
    is_alkalinity = source.basis in ALKALINITY or (bool(species) and set(species) <= set(ALKALINITY))
    if is_alkalinity and not source.counts and not source.is_molar and target.basis in ALKALINITY:
        source = source.counting(target.basis)
    if not target.counts and (family := family_of(source.basis) or (family_of("CaCO3") if is_alkalinity else {})):
        target = target.counting("HCO3" if is_alkalinity and target.is_molar else next(iter(family)))
    return conversion(source, target, species)


def convert_counted(value: Any, unit: str, basis: str, target: str, alkalinity: bool) -> Any:
    """Like `convert`, for a table's column whose mass is counted as `basis`, such as NO3."""
    if unit.startswith("ml/"):
        raise InputError(f"'{unit}' may be millilitres (mL) or megalitres (ML)")
    if not basis and not alkalinity:
        return convert(value, unit or target, target)
    goal = measure_of(target)
    source = measure_of(unit) if unit else measure_of("mg/L") if basis and goal.is_molar else goal
    if alkalinity:
        basis = basis or ("HCO3" if source.is_molar else "CaCO3")
    if {basis, goal.basis} == {"O2", "BOD"}:
        basis = goal.basis
    elif goal.basis and basis not in (goal.basis, *family_of(goal.basis)) and {basis, goal.basis} != {"O2", "COD"}:
        raise InputError(f"it counts {basis}, where {target} is needed")
    return applied(value, as_reported(source.counting(basis), goal, ALKALINITY if alkalinity else ()))


def split_quantity(text: str) -> tuple[float, str] | None:
    """The number and unit of text such as "36 min", or None if it has another form."""
    match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
    return (float(match[1]), match[2] or "") if match else None


def unit_in(value: Any) -> str:
    """The unit that a user's value is written with, if any."""
    parts = split_quantity(value) if isinstance(value, str) else None
    return parts[1] if parts else ""


def is_per(value: Any, unit: str) -> bool:
    """Whether a user's value is written with a unit of this kind."""
    return is_unit(written := unit_in(value)) and measure_of(written).powers == measure_of(unit).powers


def to_number(
    value: float | str, unit: str | Measure, place: str, *, species: Collection[str] = (), difference: bool = False
) -> float:
    """A user's value in `unit`. A bare number is taken to be in that unit already.

    `species` lists what the value may be counted as. A `difference` of 9 F is 5 C.
    """
    if isinstance(value, str):
        parts = split_quantity(value)
        if parts is None and GROUPED_DIGITS.fullmatch(value):
            raise InputError(f"{place}: write '{value[:60]}' with a decimal point and no thousands separator")
        if parts is None:
            raise InputError(f"{place}: '{value[:60]}' is not a number with an optional unit, such as \"36 min\"")
        try:
            value = _converted(*parts, unit, species, difference)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{place}: {str(value)[:60]} is not a finite number")
    return number


def _converted(number: float, written: str, unit: str | Measure, species: Collection[str], difference: bool) -> float:
    if written in ("", unit):
        return number
    source, target = measure_of(written), measure_of(unit) if isinstance(unit, str) else unit
    if difference:
        source = source.difference
    elif source.zero is None and target.zero is not None and source.powers == target.powers:
        raise InputError(f"{written} is a difference of temperatures, and this is a temperature")
    return applied(number, as_reported(source, target, species))
