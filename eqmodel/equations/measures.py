"""Units as laboratories write them, and what a mass is counted as: N or NO3, CaCO3 or equivalents."""

import re

from eqmodel.errors import InputError

TIME_UNITS = {
    **dict.fromkeys(("d", "day", "days"), "d"),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), "h"),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), "min"),
    **dict.fromkeys(("s", "sec", "second", "seconds"), "s"),
}
# Grams for each mole of nitrogen, mole of phosphorus or equivalent of alkalinity.
_FAMILIES = (
    {"N": 14.007, "NH4": 18.039, "NH3": 17.031, "NO3": 62.004, "NO2": 46.005},
    {"P": 30.974, "PO4": 94.971},
    {"CaCO3": 50.043, "HCO3": 61.017},
)
_BASES = {
    name.lower(): name
    for name in (*(name for family in _FAMILIES for name in family), "COD", "BOD", "O2", "VSS", "TSS", "ISS")
} | {"o": "O2", "bod5": "BOD", "ss": "TSS", "mlss": "TSS", "mlvss": "VSS", "x": ""}
_BASIS = "|".join(sorted(_BASES, key=len, reverse=True))
_ION = r"(?:(?:nh[34]|no[23x]|po4)[-+ ]*(?=[np]))?"
_BASIS_INSIDE = re.compile(
    rf"(?:(?<=g)|(?<=lb)|(?<=mol))[ _-]?(?:\(-?)?{_ION}({_BASIS})(?![a-z0-9])(?:\)(?= ?/))?", re.I
)
_BASIS_AFTER = re.compile(rf"(?:^|[ ,-]+)(?:as )?{_ION}({_BASIS})$", re.I)
_WORDS = {
    **{word.lower(): word for word in ("mg", "g", "kg", "lb", "L", "m", "mol", "mmol", "MGD", "MLD", "ppm", "gpm")},
    "gpd": "gpd",
    "cfs": "cfs",
    "gal": "gal",
    "ft": "ft",
    "ug": "ug",
    "μg": "ug",
    "µg": "ug",
    "lbs": "lb",
    "meq": "mmol",
    "eq": "mol",
    "percent": "%",
    "pct": "%",
    "%": "%",
    **dict.fromkeys(("c", "°c", "degc", "oc", "celsius"), "C"),
    **dict.fromkeys(("f", "°f", "degf", "fahrenheit"), "F"),
    **TIME_UNITS,
    "k": "K",
}
_RUN_TOGETHER = re.compile(r"(m3|m?l|[mk]?g(?:n|p|cod|o2|caco3)?|m?mol|meq)_?(?:per_)?(d|day|h|s|l|m3)", re.I)


def split_unit(text: str) -> tuple[str, str]:
    """A unit in the spelling of `equations.units`, and what it counts, if it says."""
    text = re.sub(r"(?i)(deg(?:rees?)?\.?|°) ?(?=[cf])", "°", text.strip())
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    if text.lower() not in _WORDS and (joined := _RUN_TOGETHER.fullmatch(text)):
        text = f"{joined[1]}/{joined[2]}"
    basis = ""
    if len(found := _BASIS_INSIDE.findall(text) or _BASIS_AFTER.findall(text)) == 1:
        basis = _BASES[found[0].lower()]
        text = _BASIS_AFTER.sub("", _BASIS_INSIDE.sub("", text))
    if re.match(r"(?i)m?eq", text):
        basis = "HCO3"  # one equivalent to the mole, whatever the laboratory adds
    text = re.sub(r"(?i) per ", "/", text)
    # MG is a million gallons beside a time, and shouted milligrams beside a volume.
    if not re.fullmatch(r"MG ?/ ?(?i:d|day)", text):
        text = re.sub(r"(?:[^\W\d]|[°%])+", lambda word: _WORDS.get(word[0].lower(), word[0]), text)
    above, slash, below = (part.strip() for part in text.partition("/"))
    if re.fullmatch(r"\w+[ .·*]\w+", below):
        below = f"({below})"
    return above + slash + below, basis


def looks_like_unit(text: str) -> bool:
    if len(text) > 60:
        return False
    words = re.findall(r"(?:[^\W\d]|[°%])+", split_unit(text)[0])
    return bool(words) and all(word.lower() in _WORDS or word.lower() in ("ml", "mgal", "kl") for word in words)


def recounted(unit: str, basis: str, target: str, alkalinity: bool) -> tuple[float, str, str]:
    """The factor from counting as `basis` to counting as `target` does, and the two plain units that then remain."""
    goal, goal_basis = split_unit(target)
    unit = unit or ("mg/L" if basis and "mol" in goal else goal)
    if unit.startswith("ml/"):
        raise InputError(f"'{unit}' may be millilitres (mL) or megalitres (ML)")
    molar, goal_molar = "mol" in unit, "mol" in goal
    if alkalinity:
        basis, goal_basis = basis or ("HCO3" if molar else "CaCO3"), goal_basis or ("HCO3" if goal_molar else "CaCO3")
    element = next((next(iter(family)) for family in _FAMILIES if basis in family), basis)
    basis, goal_basis = basis or goal_basis, goal_basis or element
    grams = next((family for family in _FAMILIES if basis in family and goal_basis in family), None)
    if grams is None:
        if basis != goal_basis and {basis, goal_basis} not in ({"O2", "COD"}, {"O2", "BOD"}):
            raise InputError(f"it counts {basis}, where {target} is needed")
        factor = 1.0
    else:
        # A mole of CaCO3 is two equivalents.
        per_mole = {name: 2.0 if name == "CaCO3" else 1.0 for name in grams}
        factor = (1 / per_mole[goal_basis] if goal_molar else grams[goal_basis]) / (
            1 / per_mole[basis] if molar else grams[basis]
        )
        unit, goal = unit.replace("mol", "g"), goal.replace("mol", "g")
    return factor, unit, goal
