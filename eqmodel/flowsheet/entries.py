"""The entries of a plant description that flowsheets and design models share."""

import math
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, StringConstraints

from eqmodel.equations.system import Setting
from eqmodel.equations.units import split_quantity, to_number
from eqmodel.equations.value_lists import to_numbers
from eqmodel.errors import InputError
from eqmodel.files.schema import Strict

# For the settings, the signals and the outputs of a plant, each.
MAX_ENTRIES = 2000


def _number_or_text(value: Any) -> Any:
    if isinstance(value, bool) or not (isinstance(value, str) or hasattr(value, "__float__")):
        raise ValueError(f'expected a number, or text such as "4.5 MGD" or "2 * Q", not {value!r:.40}')
    if not isinstance(value, str) and not abs(value) < 1e300:
        raise ValueError("expected a finite number")
    return value


# A number, a number with a unit, or an expression.
Value = Annotated[float | str, BeforeValidator(_number_or_text)]
Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,59}$")]


class SettingEntry(Strict):
    """A setting in full. `valid` is what it can be at all, and `bounds` what an optimisation searches."""

    value: Value
    unit: str | None = None
    description: str | None = None
    bounds: tuple[Value, Value] | None = None
    valid: tuple[Value, Value] | None = None
    integer: bool = False

    def as_new(self, name: str, place: str) -> Setting:
        parts = split_quantity(self.value) if isinstance(self.value, str) else None
        return self.applied_to(Setting(name=name, value=0, unit=self.unit or (parts and parts[1]) or "-"), place)

    def applied_to(self, setting: Setting, place: str) -> Setting:
        """The setting with this entry's value, in the unit that the setting already has."""

        def number(value: float | str) -> float:
            if value in ("inf", "-inf"):
                return float(value)
            bare = self.unit and not isinstance(value, str)
            written = f"{value!r} {self.unit}" if bare and self.unit != setting.unit else value
            return to_number(written, setting.unit, place, species=setting.species)

        def span(pair: tuple[Any, Any] | None) -> tuple[float, float] | None:
            if pair and not self.unit and not {"inf", "-inf"} & set(pair):
                # Without a declared unit, bare bounds may be meant in that of the value.
                low, _, high = to_numbers([pair[0], self.value, pair[1]], setting.unit, place, rising=True)
                pair = low, high
            if pair and not number(pair[0]) <= number(pair[1]):
                raise InputError(f"{place}: the range {pair[0]} to {pair[1]} runs backwards")
            return (number(pair[0]), number(pair[1])) if pair else None

        if not math.isfinite(value := number(self.value)):
            raise InputError(f"{place}: the value must be finite")
        return replace(
            setting,
            value=value,
            rule=None,
            integer=self.integer or setting.integer,
            description=self.description or setting.description,
            bounds=span(self.bounds) or setting.bounds,
            valid=span(self.valid) or setting.valid,
        )


class OutputEntry(Strict):
    expression: str
    unit: str = "-"
    description: str = ""


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda entry: entry if isinstance(entry, dict | Strict) else {key: entry})


SettingEntries = Annotated[dict[Name, Annotated[SettingEntry, _short_for("value")]], Field(max_length=MAX_ENTRIES)]
OutputEntries = Annotated[dict[Name, Annotated[OutputEntry, _short_for("expression")]], Field(max_length=MAX_ENTRIES)]
