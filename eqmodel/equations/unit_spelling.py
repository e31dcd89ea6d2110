"""Units as laboratories spell them: in any letter case, run together, or with what a mass is counted as."""

import re

from eqmodel.equations.measure import FAMILIES

TIME_UNITS = {
    **dict.fromkeys(("d", "day", "days"), "d"),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), "h"),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), "min"),
    **dict.fromkeys(("s", "sec", "second", "seconds"), "s"),
    **dict.fromkeys(("ms", "millisecond", "milliseconds"), "ms"),
}
_BASES = {
    name.lower(): name
    for name in (*(name for family in FAMILIES for name in family), "COD", "BOD", "O2", "VSS", "TSS", "ISS")
} | {"o": "O2", "bod5": "BOD", "ss": "TSS", "mlss": "TSS", "mlvss": "VSS", "x": ""}
_BASIS = "|".join(sorted(_BASES, key=len, reverse=True))
_ION = r"(?:(?:nh[34]|no[23x]|po4)[-+ ]*(?=[np]))?"
_BASIS_INSIDE = re.compile(
    rf"(?:(?<=g)|(?<=lb)|(?<=mol))[ _-]?(?:\(-?)?{_ION}({_BASIS})(?![a-z0-9])(?:\)(?= ?/))?", re.I
)
_BASIS_AFTER = re.compile(rf"(?:^|[ ,-]+)(?:as )?{_ION}({_BASIS})$", re.I)
_WORDS = {
    **{word.lower(): word for word in ("mg", "g", "kg", "lb", "L", "m", "mol", "mmol", "MGD", "MLD", "ppm", "gpm")},
    "mgal": "Mgal",
    **{word.lower(): word for word in ("scfm", "Nm", "Sm", "kW", "kWh", "hp")},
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
        text = text[1:-1].strip("'\" ")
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
    return bool(words) and all(word.lower() in _WORDS or word.lower() in ("ml", "kl") for word in words)
