"""Units of measurement. Equations work in grams, metres and days; pint converts everything else."""

import math
import re
from functools import cache
from typing import Any

from eqmodel.equations.measures import recounted, split_unit
from eqmodel.errors import InputError

# What a mass is counted as. These words carry no dimension, but two different ones do not convert.
_BASIS = re.compile(
    r"(?:(?<=g)|(?<=lb)|(?<=mol))[ _-]?(COD|BOD5?|CaCO3|HCO3|O2|O|N|P|VSS|TSS|ISS|SS|X)(?![A-Za-z0-9])",
)
_SAME_BASIS = {"O": "COD", "O2": "COD", "BOD5": "BOD", "SS": "TSS"}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"\s*((?>{_NUMBER}))\s*((?:1?\s*/\s*)?[^\W\d].*?|%|°.*?)?\s*")
_WORD = r"(?:[^\W\d]|[%°])+(?:(?:\^|\*\*)?-?[1-4])?"
_UNIT = re.compile(rf"(?:1|{_WORD})?(?:[ */.·()]+{_WORD})*[ )]*")
GROUPED_DIGITS = re.compile(r"\s*[-+]?\d[\d.]*+(?:[,' ]\d[\d.]*+)+ ?(?:[^\W\d].*|%)?")
_LABORATORY = re.compile(r"CaCO3|HCO3|NH[34]|NO[23x]|PO4|\bm?eq\b| as ")
_MAX_UNIT_LENGTH = 40
_DIMENSIONLESS = ("", "-", "1")
_CELSIUS = ("C", "°C", "degC")

# Loading pint takes longer than most solves, so the units of the bundled plants bypass it.
# Each group converts within itself, by its factors to grams, metres and days.
_COMMON: tuple[dict[str, float], ...] = (
    {"d": 1.0, "h": 1 / 24, "min": 1 / 1440},
    {"1/d": 1.0, "1/h": 24.0},
    {"m3": 1.0, "L": 1e-3},
    {"m3/d": 1.0, "L/d": 1e-3, "ML/d": 1e3},
    {"g/m3": 1.0, "mg/L": 1.0},
    {**dict.fromkeys(_DIMENSIONLESS, 1.0), "%": 0.01},
    dict.fromkeys(_CELSIUS, 1.0),
    {"kg/d": 1e3},
    *({unit: 1.0} for unit in ("m", "m2", "m/d", "m2/d", "mol/m3", "m3/g")),
)


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in ("MGD = 1e6 * gallon / day = mgd", "MG = 1e6 * gallon = Mgal", "MLD = 1e6 * liter / day"):
        registry.define(definition)
    for definition in ("gpd = gallon / day", "gpm = gallon / minute", "cfs = foot ** 3 / second"):
        registry.define(definition)
    return registry


def _plain(unit: str) -> str:
    return _BASIS.sub("", unit.strip())


@cache
def _parsed(unit: str) -> Any:
    text = _plain(unit).translate(str.maketrans("²³¹⁻", "231-"))
    if text in _DIMENSIONLESS:
        return _registry().dimensionless
    # pint evaluates arithmetic, so only names with small whole powers may reach it.
    if len(text) > _MAX_UNIT_LENGTH or not _UNIT.fullmatch(text):
        raise InputError(f"'{unit[:_MAX_UNIT_LENGTH]}' is not a unit")
    text = {**dict.fromkeys(_CELSIUS, "degC"), "F": "degF", "ppm": "mg/L"}.get(text, text)
    text = re.sub(r"(?<=[^\W\d])(-?[1-4])", r"**\1", text.replace(".", "*"))
    try:
        return _registry().parse_units("1" + text if text.startswith("/") else text)
    except Exception:  # pint's parser raises many unrelated types
        raise InputError(f"'{unit}' is not a known unit") from None


def convert(value: Any, unit: str, target: str) -> Any:
    """A number or array in `unit`, expressed in `target`."""
    given, wanted = ([_SAME_BASIS.get(word, word) for word in _BASIS.findall(text)] for text in (unit, target))
    if given and wanted and given != wanted:
        raise InputError(f"cannot convert {unit} to {target}: they count different substances")
    if _plain(unit) == _plain(target):
        return value
    for group in (group for group in _COMMON if _plain(unit) in group and _plain(target) in group):
        # Rounding the ratio makes 0.6 h exactly 36 min.
        ratio = group[_plain(unit)] / group[_plain(target)]
        return value * round(ratio, 9) if ratio >= 1 else value / round(1 / ratio, 9)
    source, goal = _parsed(unit), _parsed(target)
    if source.dimensionality != goal.dimensionality:
        raise InputError(f"cannot convert {unit or 'a plain number'} to {target if goal else 'a plain number'}")
    return _registry().Quantity(value, source).to(goal).magnitude


@cache
def base_factor(unit: str) -> float:
    """What a number in `unit` is multiplied by to give grams, metres, moles and days."""
    for group in (group for group in _COMMON if _plain(unit) in group):
        return group[_plain(unit)]
    powers = _parsed(unit).dimensionality
    if "[temperature]" in powers:
        raise InputError(f"declare temperatures in C, not {unit}; a value such as '68 F' is then converted")
    root = _registry().Quantity(1.0, _parsed(unit)).to_root_units().magnitude
    return float(root * 86400.0 ** -powers.get("[time]", 0))


def split_quantity(text: str) -> tuple[float, str] | None:
    """The number and unit of text such as "36 min", or None if it has another form."""
    match = _QUANTITY.fullmatch(text) if len(text) < 100 else None
    return (float(match[1]), match[2] or "") if match else None


def convert_counted(value: Any, unit: str, basis: str, target: str, alkalinity: bool) -> Any:
    """Like `convert`, for a mass that is counted as `basis`, such as NO3."""
    factor, unit, goal = recounted(unit, basis, target, alkalinity)
    return convert(value if factor == 1 else value * factor, unit, goal)


def _as_written(value: float, unit: str, target: str) -> float:
    """A unit such as "mg NH4-N/L" or "meq/L" is read as in a laboratory's table."""
    if unit == target or not _LABORATORY.search(unit):
        return convert(value, unit, target)
    return convert_counted(value, *split_unit(unit), target, alkalinity=bool(re.search("CO3|eq", unit)))


def to_number(value: float | str, unit: str, place: str) -> float:
    """A user's value in `unit`. A bare number is taken to be in that unit already."""
    if isinstance(value, str):
        parts = split_quantity(value)
        if parts is None and GROUPED_DIGITS.fullmatch(value):
            raise InputError(f"{place}: write '{value[:60]}' with a decimal point and no thousands separator")
        if parts is None:
            raise InputError(f"{place}: '{value[:60]}' is not a number with an optional unit, such as '36 min'")
        try:
            value = _as_written(*parts, unit) if parts[1] else parts[0]
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{place}: {str(value)[:60]} is not a finite number")
    return number
