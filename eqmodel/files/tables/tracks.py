"""The cells that belong to one quantity in one unit, and their values in the unit that the plant wants."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from eqmodel.equations.measure import OXIDISED_NITROGEN, REDUCED_NITROGEN
from eqmodel.equations.unit_spelling import split_unit
from eqmodel.equations.units import convert_counted, is_unit, measure_of
from eqmodel.errors import InputError
from eqmodel.files.tables.cells import NumberColumn
from eqmodel.files.tables.gathering import listed
from eqmodel.files.tables.names import Meaning, substance_of
from eqmodel.files.tables.options import OpenQuestion, TableOptions, option
from eqmodel.files.tables.series import Series
from eqmodel.notes import Note

_BELOW_LIMIT = {"half": (0.5, "took half the limit"), "zero": (0.0, "took zero"), "limit": (1.0, "took the limit")}
_FORMS = {"ammonium": REDUCED_NITROGEN, "nitrate": OXIDISED_NITROGEN, "nitrite": OXIDISED_NITROGEN}


@dataclass
class Track:
    label: str
    place: str
    meaning: Meaning
    units: list[str]  # every statement of its unit
    column: int
    numbers: NumberColumn
    sigma: NumberColumn | None = None
    sigma_unit: str = ""
    unit_is_forced: bool = False
    was_renamed: bool = False
    has_no_unit: bool = False
    rows: list[np.ndarray] = field(default_factory=list)

    def _unit(self) -> tuple[str, str]:
        stated = self.units if self.unit_is_forced else [*self.units, self.numbers.unit]
        parts = [split_unit(text) for text in stated if text.strip("-[]() ")]
        units = {unit.replace("mg/L", "g/m3"): unit for unit, _ in parts if unit}
        bases = {basis for basis in (*(basis for _, basis in parts), self.meaning.basis) if basis}
        if len(units) > 1 or len(bases) > 1:
            raise self._unit_error(
                f"it is given both as {' and as '.join(units.values() if len(units) > 1 else sorted(bases))}"
            )
        substance = self.meaning.substance or substance_of(self.meaning.name)
        forms = _FORMS.get(substance)
        ions = {measure_of(text).ion for text in stated if forms and "-" in text and is_unit(text)}
        if forms and (foreign := sorted((bases | ions) - {"", *forms})):
            raise self._unit_error(f"it counts {foreign[0]}, and {substance} is counted as {' or '.join(forms)}")
        return next(iter(units.values()), ""), next(iter(bases), "")

    def _unit_error(self, problem: object) -> InputError:
        advice = option(f"units.{self.label}", "UNIT")
        text = f"{self.place}: '{self.label}': {problem}. Correct it, or give {advice}."
        return OpenQuestion(text, f"columns.{self.label}")

    def _basis(self, unit: str, options: TableOptions, notes: list[Note]) -> str:
        """What the mass is counted as, where neither the header nor the unit says."""
        substance, key = self.meaning.substance, f"{self.meaning.substance}_as"
        if given := getattr(options, key, None):
            return given
        if not substance or "mol" in unit or (self.meaning.own_name and not unit):
            return ""
        if substance == "alkalinity":
            if unit:
                notes.append(listed("basis-assumed", "Read {} as CaCO3.", f"'{self.label}'"))
        elif substance == "ammonium":
            frame = f"Read {{}} as nitrogen; {option(key, 'NH4')} would make it the ion."
            notes.append(listed("basis-assumed", frame, f"'{self.label}'"))
        else:
            is_phosphate = substance == "phosphate"
            raise OpenQuestion(
                f"{self.place}: '{self.label}' may count the whole {substance} ion or only its "
                f"{'phosphorus' if is_phosphate else 'nitrogen'}. Give {option(key)}.",
                key,
                "P" if is_phosphate else "N",
            )
        return ""

    def series(
        self, times: np.ndarray, target: str, numbers: Callable[[NumberColumn], np.ndarray], notes: list[Note]
    ) -> Series:
        """A row for every cell, with NaN for gaps."""
        options, meaning = self.numbers.options, self.meaning
        values, below, above = numbers(self.numbers), self.numbers.bounded("<"), self.numbers.bounded(">")
        if np.isnan(values).all() and not below.any():
            return Series(times, values, None, below)
        if below.any():
            share, how = _BELOW_LIMIT.get(options.below_limit or "half", (np.nan, "dropped them"))
            values[below] = share * np.nan_to_num(values[below])
            other = "" if options.below_limit else f" ({option('below_limit', 'limit')} is another choice)"
            frame = f"There are values below a detection limit in {{}}; {how}{other}."
            notes.append(listed("below-detection-limit", frame, f"'{self.label}' ({below.sum()})", True))
        if above.any():
            values[above] *= 1 if options.above_limit == "limit" else np.nan
            how = "took the limit" if options.above_limit == "limit" else "dropped them"
            frame = f"There are values above the range in {{}}; {how}."
            notes.append(listed("above-range", frame, f"'{self.label}' ({above.sum()})", True))
        unit, basis = self._unit()
        basis, self.has_no_unit = basis or self._basis(unit, options, notes), not unit
        if not meaning.own_name:
            read_as = f"'{self.label}' as {meaning.name}"
            if target and not unit:
                notes.append(listed("unit-assumed", "Read {}, for want of a unit.", f"{read_as}, in {target}"))
            else:
                notes.append(listed("header-read", "Read {}.", read_as))
                self.was_renamed = True
        alkalinity = meaning.substance == "alkalinity" or "CaCO3" in target
        sigma = numbers(self.sigma) if self.sigma else None
        sigma_unit, sigma_basis = split_unit(self.sigma_unit or (self.sigma.unit if self.sigma else ""))
        if sigma is not None and sigma_unit == "%" != (unit or target):
            sigma, sigma_unit = sigma * np.abs(values) / 100, ""
        try:
            values = convert_counted(values, unit, basis, target, alkalinity)
            if sigma is not None:
                # A spread takes no offset, such as that of Fahrenheit.
                units = (sigma_unit or unit, sigma_basis or basis, target, alkalinity)
                sigma = convert_counted(sigma, *units) - convert_counted(0.0, *units)
        except InputError as error:
            raise self._unit_error(error) from None
        return Series(times, values, sigma, below | above)
