"""The choices with which a user settles what a table leaves open."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from eqmodel.equations.unit_spelling import TIME_UNITS
from eqmodel.errors import InputError, unknown_name
from eqmodel.text import quoted

_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": ("d", "h", "min", "s", "ms"),
    "clock": ("rollover", "same_day"),
    "nitrate_as": ("N", "NO3"),
    "nitrite_as": ("N", "NO2"),
    "ammonium_as": ("N", "NH4", "NH3"),
    "phosphate_as": ("P", "PO4"),
    "repeated": ("mean", "first", "last", "keep"),
    "below_limit": ("half", "zero", "limit", "drop"),
    "above_limit": ("limit", "drop"),
    "odd_samples": ("cap", "drop"),
    "gaps": ("concentrations", "loads"),
    "unmeasured": ("ratios", "constant"),
}
_SPELLINGS = {"point": ".", "dot": ".", "comma": ",", **TIME_UNITS}
_SWITCH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_BY_COLUMN = ("columns", "units", "where")
_LISTS = ("missing", "time_column", "hold")


class OpenQuestion(InputError):
    """An ambiguity that an option settles. With this `answer` the reader can go on to find the next."""

    def __init__(self, text: str, key: str = "", value: str = "") -> None:
        super().__init__(text)
        self.answer = {key: value}


def option(key: str, *values: str) -> str:
    """How to give an option on the command line, for a message."""
    return " or ".join(f"--read {quoted(f'{key[:80]}={value}')}" for value in values or _CHOICES[key])


@dataclass(frozen=True)
class TableOptions:
    """Each field settles one ambiguity; docs/reference/tables.md describes them."""

    decimal: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    time_column: tuple[str, ...] = ()
    clock: str | None = None
    nitrate_as: str | None = None
    nitrite_as: str | None = None
    ammonium_as: str | None = None
    phosphate_as: str | None = None
    repeated: str | None = None
    below_limit: str | None = None
    above_limit: str | None = None
    missing: tuple[str, ...] = ()
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    ignore_unknown: bool = False
    date_format: str | None = None
    header: str | None = None
    odd_samples: str | None = None
    gaps: str | None = None
    unmeasured: str | None = None
    hold: tuple[str, ...] = ()
    average: str | None = None
    composite: str | None = None

    def __post_init__(self) -> None:
        for each in fields(self):
            object.__setattr__(self, each.name, _checked(each.name, getattr(self, each.name)))

    @classmethod
    def parse(cls, items: Iterable[str] | Mapping[str, Any]) -> "TableOptions":
        """Options from `key=value` texts or a dictionary. `columns.HEADER=NAME` sets one entry of a mapping."""
        if isinstance(items, Mapping):
            pairs = list(items.items())
        else:
            pairs = [_pair(item) for item in ([items] if isinstance(items, str) else items)]
        names = [each.name for each in fields(cls)]
        given: dict[str, Any] = {}
        for key, value in pairs:
            name, dot, column = str(key).strip().partition(".")
            name = name.lower().replace("-", "_")
            if name not in names or (dot and name not in _BY_COLUMN):
                raise unknown_name("reading option", str(key), names)
            value = _checked(name, {column: value} if dot else value)
            if name in _BY_COLUMN:
                given[name] = given.get(name, {}) | value
            elif name in _LISTS:
                given[name] = given.get(name, ()) + value
            elif given.setdefault(name, value) != value:
                raise InputError(f"the reading option {name} is given twice, as '{given[name]}' and '{value}'")
        return cls(**given)

    def joined(self, other: "TableOptions") -> "TableOptions":
        """With the other's options too, which win where both give one."""
        changes: dict[str, Any] = {}
        for name, value in vars(other).items():
            if name in _BY_COLUMN:
                changes[name] = getattr(self, name) | value
            elif name in _LISTS:
                changes[name] = tuple(dict.fromkeys(getattr(self, name) + value))
            elif value:
                changes[name] = value
        return replace(self, **changes)

    def answering(self, question: OpenQuestion) -> "TableOptions":
        return self.joined(TableOptions.parse(question.answer))


def _pair(item: str) -> tuple[str, Any]:
    key, equals, value = str(item).partition("=")
    if not equals and key.strip().replace("-", "_") != "ignore_unknown":
        raise InputError(f"the reading option '{key[:80]}' needs the form key=value, such as date_order=dmy")
    return key, value.strip() if equals else True


def _checked(name: str, value: Any) -> Any:
    if name in _BY_COLUMN:
        if not isinstance(value, Mapping):
            raise InputError(f"the reading option {name} needs a column, as in {name}.COLUMN=VALUE")
        return {str(key).strip(): str(entry).strip() for key, entry in value.items()}
    if name in _LISTS:
        return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)
    if value is None:
        return None
    text = str(value).strip().lower()
    if name == "ignore_unknown":
        if text not in _SWITCH:
            raise InputError(f"the reading option {name} is true or false, not '{text[:80]}'")
        return _SWITCH[text]
    if name not in _CHOICES:
        return str(value)
    for choice in _CHOICES[name]:
        if choice.lower() == _SPELLINGS.get(text, text):
            return choice
    raise InputError(f"the reading option {name} is one of {' | '.join(_CHOICES[name])}, not '{str(value)[:80]}'")
