"""Which of a plant's quantities a header means."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from eqmodel.equations.unit_spelling import looks_like_unit
from eqmodel.errors import InputError
from eqmodel.files.tables.cells import tidy

# The names that a plant may have for a quantity, best first, and what laboratories call it.
_COMMON_NAMES = {
    "NH4 S_NH S_NH4": "NH4 NH4+ NH3 NHx FSA TAN ammonia ammonium amm ammoniacal totalammonia freeandsalineammonia"
    " nitrogenammoniatotal",
    "NO3 S_NO3 NOx S_NO": "NO3 nitrate nitrates nitrogennitratetotal",
    "NO2 S_NO2": "NO2 nitrite",
    "NOx S_NO S_NO3": "NOx NO2NO3 NO3NO2 nitratenitrite nitritenitrate nitrateandnitrite oxidised oxidized"
    " nitritenitratetotal nitriteplusnitratetotal",
    "PO4 S_PO4": "PO4 phosphate orthophosphate ortho OP SRP",
    "TN": "TN total totalN Ntot Ntotal totN nitrogentotal",
    "TKN": "TKN Kjeldahl totalKjeldahl nitrogenKjeldahltotal",
    "TP": "TP totalP Ptot Ptotal totP totalphosphorus phosphorustotal",
    "COD": "COD TCOD CODt CODtot totalCOD CODtotal chemicaloxygendemand",
    "COD_filtered": "sCOD CODs CODf fCOD CODsol solubleCOD CODsoluble filteredCOD CODfiltered dissolvedCOD",
    "BOD5 BOD": "BOD BOD5 biochemicaloxygendemand biologicaloxygendemand BOD5day20degC",
    "cBOD5": "cBOD cBOD5 carbonaceousBOD carbonaceousBOD5 BODcarbonaceous5day20C",
    "TSS": "TSS SS MLSS suspendedsolids totalsuspendedsolids solidstotalsuspended",
    "VSS": "VSS MLVSS volatilesuspendedsolids",
    "alkalinity Alk S_ALK": "alk alkalinity totalalkalinity",
    "DO S_O S_O2 O2": "DO O2 oxygen dissolvedoxygen oxygendissolvedDO",
    "OUR": "OUR oxygenuptakerate oxygenutilisationrate oxygenutilizationrate",
    "Q flow": "Q flow flowrate inflow flowinconduitorthrutreatmentplant",
    "T temperature": "T temp temperature watertemperature",
}
_COMMON = {word.lower(): names.split() for names, words in _COMMON_NAMES.items() for word in words.split()}
_ONLY_WITH_BASIS = ("total", "ortho", "oxidised", "oxidized")
_IN_TANKS = ("mlss", "mlvss", "our")
_NITROGEN = ("NH4", "NO3", "NO2", "NOx", "TN", "TKN")
# An ending such as the N of NH4-N: what it counts, and the quantities that may have it.
_ENDINGS = {
    **dict.fromkeys(("n", "nitrogen"), ("N", _NITROGEN)),
    **dict.fromkeys(("p", "phosphorus"), ("P", ("PO4", "TP"))),
    **{ion.lower(): (ion, (ion,)) for ion in ("NO3", "NO2", "NH4", "PO4")},
    **{salt.lower(): (salt, ("alkalinity",)) for salt in ("CaCO3", "HCO3")},
    "nh3": ("NH3", ("NH4",)),
}
_SUBSTANCES = {"NH4": "ammonium", "NO3": "nitrate", "NO2": "nitrite", "PO4": "phosphate", "alkalinity": "alkalinity"}
_PLACES = {
    **dict.fromkeys(("effluent", "eff", "effl", "out", "outlet", "finaleffluent", "effluentgross"), "effluent"),
    **dict.fromkeys(("influent", "inf", "infl", "in", "inlet", "feed", "raw", "rawsewageinfluent"), "influent"),
}
_BRACKETED = re.compile(r"(.*?) ?[(\[{](.*)[)\]}]")


def fold(text: str) -> str:
    """Text without letter case, spaces or punctuation."""
    return re.sub(r"[^\w%]|_", "", tidy(text).casefold())


def substance_of(name: str) -> str:
    """What a plant's quantity is, if laboratories count that in more than one way."""
    groups = (names.split() for names in _COMMON_NAMES)
    return next((_SUBSTANCES.get(group[0], "") for group in groups if name.rpartition(".")[2] in group), "")


def common_quantity(header: str) -> str:
    """The usual name of what a laboratory's header means anywhere, or no text."""
    everything = Vocabulary({names.split()[0]: "" for names in _COMMON_NAMES}, None)
    texts = [name for name, _ in splits(header)]
    texts += [
        " ".join(part)
        for text in texts
        for part in (_words(text)[1:], _words(text)[:-1])
        if everything.locations_in(text)
    ]
    found = next(filter(None, map(everything.meaning, texts)), None)
    return {"T": "temperature", "Q": "flow"}.get(found.name, found.name) if found else ""


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s._:,()\[\]-]+", text)


def splits(header: str) -> Iterator[tuple[str, str]]:
    """The ways to read a header as a name and a unit, likeliest first."""
    header = tidy(header)[:200]
    yield header, ""
    for opening in re.finditer(r"[(\[{]", header):
        inner = _BRACKETED.fullmatch(header[opening.start() :])
        if inner and looks_like_unit(inner[2]):
            yield header[: opening.start()], inner[2]
    for pattern in (r"(?i) in ", r"[ ,;:/_]+"):
        for gap in re.finditer(pattern, header):
            if looks_like_unit(header[gap.end() :]):
                yield header[: gap.start()], header[gap.end() :]
    if bracketed := _BRACKETED.fullmatch(header):
        yield bracketed[1], bracketed[2]


@dataclass(frozen=True)
class Meaning:
    name: str
    unit: str = ""
    basis: str = ""  # what the header says that a mass is counted as
    substance: str = ""  # set for those that laboratories count in more than one way
    own_name: bool = True  # the header is the plant's own name, not a common one
    role: str = ""  # what the column is for, in a file that serves several purposes


class Vocabulary:
    """The names that a table may give, with their units. `owner` is what has them, for a message."""

    def __init__(self, wanted: Mapping[str, str], default_location: str | None, owner: str = "the plant") -> None:
        self.wanted, self.owner = wanted, owner
        self._at: dict[str, dict[str, list[str]]] = {"": {}}
        for name in wanted:
            location, _, quantity = name.rpartition(".")
            self._at.setdefault(location, {}).setdefault(fold(quantity), []).append(name)
        self._locations: dict[str, list[str]] = {}
        for location in filter(None, self._at):
            self._locations.setdefault(fold(location), []).append(location)
        if len(self._at) == 1:
            self._locations[fold(default_location or "influent")] = [""]
        for word, place in _PLACES.items():
            self._locations.setdefault(word, self._locations.get(place, [place]))
        self._default = default_location if default_location in self._at else ""
        self.has_places = len(self._at) > 1

    def unit_of(self, meaning: Meaning) -> str:
        return self.wanted[meaning.name]

    def advice(self, header: str, location: str | None) -> str:
        """A sentence on a header that means nothing here, if there is something to say."""
        return ""

    def locations_in(self, header: str) -> list[str]:
        """The first and the last word of a header, if they name a place."""
        words = _words(list(splits(header))[-1][0])
        return [word for word in words[:1] + words[-1:] if len(words) > 1 and self.is_location(word)]

    def is_in_tanks(self, header: str) -> bool:
        return any(fold(name) in _IN_TANKS for name, _ in splits(header))

    def is_location(self, text: str) -> bool:
        return fold(text) in self._locations

    def has_location(self, text: str) -> bool:
        return any(place in self._at for place in self._locations.get(fold(text), ()))

    def meaning(self, header: str, location: str | None = None) -> Meaning | None:
        """`location` is the text of a location cell, or None where the table has none."""
        for name, unit in splits(header):
            if found := self._located(name.strip(), location):
                return replace(found, unit=unit)
        return None

    def _located(self, text: str, location: str | None) -> Meaning | None:
        if text in self.wanted and (not location or "." in text):
            return self._quantity(text.rpartition(".")[2], [text.rpartition(".")[0]])
        if not location and (found := self._quantity(text, [""], common=False)):
            return found
        words = _words(text)
        for cut in range(1, len(words)):
            left, right = " ".join(words[:cut]), " ".join(words[cut:])
            for place, rest in ((left, right), (right, left)):
                if found := self._quantity(rest, self._locations.get(fold(place), [])):
                    return found
        if location:
            places = [location] if location in self._at else self._locations.get(fold(location), [])
            return self._quantity(text, places) or (places and self._quantity(text, [""], common=False)) or None
        places = [place for place in self._at if fold(text) not in _IN_TANKS or place not in _PLACES.values()]
        first = [self._default] if location is None and self._default in places else []
        if fold(text) in _IN_TANKS and not self.has_places and "Q" in self.wanted and "OUR" not in self.wanted:
            return None  # mixed liquor is no part of an influent
        return self._quantity(text, first) or self._quantity(text, [""]) or self._quantity(text, places)

    def _quantity(self, text: str, places: list[str], common: bool = True) -> Meaning | None:
        matches = [match for place in places if place in self._at for match in self._matches(text, place, common)]
        if len(matches) > 1:
            names = [match.name for match in matches]
            raise InputError(f"may mean {' or '.join(names[:6])}{' or others' if len(names) > 6 else ''}")
        return matches[0] if matches else None

    def _matches(self, text: str, place: str, common: bool) -> list[Meaning]:
        known, folded = self._at[place], fold(text)
        if names := known.get(folded):
            exact = [name for name in names if name.rpartition(".")[2] == text]
            usual = _COMMON.get(folded, [""])
            if not exact and usual[0] and text.isalnum() and "_" in names[0].rpartition(".")[2]:
                raise InputError(f"may mean {names[0]} or {usual[0]}")
            kind = "alkalinity" if folded == "salk" else usual[0]
            return [Meaning(name, substance=_SUBSTANCES.get(kind, "")) for name in exact or names]
        readings = []
        if folded in _COMMON and folded not in _ONLY_WITH_BASIS:
            readings.append((_COMMON[folded], {"fsa": "N", "tan": "N", "srp": "P"}.get(folded, "")))
        for ending, (basis, quantities) in _ENDINGS.items():
            for stem in (folded.removesuffix(f"as{ending}"), folded.removesuffix(ending)):
                if stem != folded and _COMMON.get(stem, [""])[0] in quantities:
                    readings.append((_COMMON[stem], basis))
        for candidates, basis in readings if common else ():
            for candidate in candidates:
                if names := known.get(fold(candidate)):
                    return [Meaning(name, "", basis, _SUBSTANCES.get(candidates[0], ""), False) for name in names]
        return []
