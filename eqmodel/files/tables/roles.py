"""One file may hold the influent, an operating log and measurements. This says which of them a column belongs to."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Literal

from eqmodel.errors import InputError
from eqmodel.files.tables.names import Meaning, Vocabulary, fold, splits

Role = Literal["influent", "operation", "data"]
# The role of a measurement in a file that only drives the run.
UNUSED = "unused"


class SharedVocabulary(Vocabulary):
    """For a file that was `given` in some roles. `vocabularies` has those of the other roles too, for advice."""

    def __init__(self, vocabularies: Mapping[Role, Vocabulary], given: Collection[Role], owner: str) -> None:
        self._all, self._given = vocabularies, {role: each for role, each in vocabularies.items() if role in given}
        wanted = {name: unit for each in self._given.values() for name, unit in each.wanted.items()}
        super().__init__(wanted, None, owner)
        self.has_places = "data" in given

    def is_location(self, text: str) -> bool:
        return any(each.is_location(text) for role, each in self._all.items() if role in ("data", *self._given))

    def has_location(self, text: str) -> bool:
        return any(each.has_location(text) for each in self._given.values())

    def unit_of(self, meaning: Meaning) -> str:
        return next(each for role, each in self._given.items() if role == meaning.role).wanted[meaning.name]

    def meaning(self, header: str, location: str | None = None) -> Meaning | None:
        """A setting's own name outranks a common name of the influent, so that DO is the set-point if there is one."""
        given = self._given
        influent = given["influent"].meaning(header, location) if "influent" in given else None
        if "operation" in given and not (influent and influent.own_name) and (setting := self._setting(header)):
            return replace(setting, role="operation")
        if influent:
            return replace(influent, role="influent")
        for role in ("data", "operation"):
            if role in given and (found := given[role].meaning(header, location)):
                return replace(found, role=role)
        if "data" not in given and self._is_measured_elsewhere(header, location):
            return Meaning(header, role=UNUSED)
        return None

    def advice(self, header: str, location: str | None) -> str:
        if "operation" not in self._given and self._setting(header):
            return "It is a setting: give the file to --operation too."
        if "influent" not in self._given and "data" not in self._given:
            with suppress(InputError):
                if self._all["influent"].meaning(header, location):
                    return "It belongs to the influent: give the file to --influent too."
        return ""

    def _setting(self, header: str) -> Meaning | None:
        """The setting whose very name the header is."""
        with suppress(InputError):
            found = self._all["operation"].meaning(header)
            if found and fold(found.name) in (fold(name) for name, _ in splits(header)):
                return found
        return None

    def _is_measured_elsewhere(self, header: str, location: str | None) -> bool:
        """Whether the header says of itself that it is not about the influent."""
        data = self._all["data"]
        places = [location or "", *data.locations_in(header)]
        if any(data.has_location(place) and not self._all["influent"].has_location(place) for place in places):
            return True
        return data.is_in_tanks(header)
