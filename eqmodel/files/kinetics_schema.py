"""A kinetic model as plain data: what a kinetics file holds, and what a plant file embeds."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field

from eqmodel.equations.functions import Expr, as_expr
from eqmodel.equations.sympy_parser import parse
from eqmodel.errors import InputError, unknown_name, with_context
from eqmodel.files.header import FORMAT_VERSION, without_header
from eqmodel.files.schema import Strict, validate
from eqmodel.kinetics.entries import (
    CONSERVED,
    FORMULAS,
    PHYSICAL,
    SECTIONS,
    TEMPERATURE,
    UNKNOWN,
    Composite,
    Phase,
    TimeUnit,
)
from eqmodel.kinetics.laboratory import ANALYSIS
from eqmodel.kinetics.model import KineticModel
from eqmodel.kinetics.writer import FORMAT as FORMAT
from eqmodel.kinetics.writer import SETTINGS

MAX_ENTRIES = 500
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,59}")
# How the first release described and wrote ASM1's BOD5, which it used for raw water too.
_RELEASED_BOD = ("five-day BOD of treated water", "0.25 * (S_S + X_S + (1 - f_P) * (X_BH + X_BA))")

# A number or text. The parser checks it, and says more than a failed union would.
_Formula = Any


class _Component(Strict):
    unit: str
    description: str = ""
    phase: Phase
    COD: _Formula = 0
    N: _Formula = 0
    P: _Formula = 0
    charge: _Formula = 0
    seed: float = Field(0.0, ge=0)
    typical: float = Field(1.0, gt=0)
    host: str | None = None
    diffusivity: float = Field(0.0, ge=0)
    henry: float = Field(0.0, ge=0)
    warming: float = Field(0.0, ge=0)


class _Parameter(Strict):
    value: _Formula
    unit: str = "-"
    description: str = ""
    theta: float | None = Field(None, gt=0)


class _Process(Strict):
    rate: _Formula
    stoichiometry: dict[str, _Formula]
    film: bool = False


class _Flux(Strict):
    substance: str
    max_rate: _Formula
    half_saturation: _Formula
    biomass_yield: _Formula
    decay: _Formula
    density: _Formula
    D_water: _Formula
    D_film: _Formula


class _Composite(Strict):
    value: _Formula
    unit: str = "mg/L"
    description: str = ""
    raw: _Formula = None


class _Validity(Strict):
    value: _Formula
    low: float | None = None
    high: float | None = None
    description: str = ""
    required: bool = False


class _Kinetics(Strict):
    name: str = "kinetics"
    description: str = ""
    source: str = ""
    oxygen: str | None = None
    alkalinity: str | None = None
    conserves: list[str] | None = None
    time_unit: TimeUnit = "d"
    reference_temperature: float = Field(20.0, ge=0, le=100)
    components: dict[str, _Component]
    parameters: dict[str, _Parameter] = Field(default_factory=dict)
    fluxes: dict[str, _Flux] = Field(default_factory=dict)
    processes: dict[str, _Process]
    composites: dict[str, _Composite] = Field(default_factory=dict)
    analysis: dict[str, _Parameter] = Field(default_factory=dict)
    laboratory: dict[str, _Formula] = Field(default_factory=dict)
    validity: dict[str, _Validity] = Field(default_factory=dict)
    # Resolved before validation. It is here so that a misspelling gets its hint.
    base: None = None


# What an entry must have. A change to a base's entry need not repeat these, so they are filled in for validation.
_REQUIRED: dict[str, dict[str, Any]] = {
    "components": {"unit": "", "phase": "soluble"},
    "fluxes": {"substance": "", **dict.fromkeys(FORMULAS["fluxes"], 0)},
    "processes": {"rate": 0, "stoichiometry": {}},
    **{section: {"value": 0} for section in ("parameters", "composites", "analysis", "validity")},
}
_REMOVABLE = ("theta", "host", "raw", "low", "high", "seed", "typical", *CONSERVED, *PHYSICAL)


def build(
    data: Mapping[str, Any], place: str, lines: Mapping[str, int] | None = None, base: KineticModel | None = None
) -> KineticModel:
    """The checked model, or the checked extension of `base`.

    `lines` gives the line of each "section.name" that came from a table.
    """
    reader = _Reader(_spelt_out(data, place), place, lines or {}, base)
    sections = {section: reader.section(section) for section in SECTIONS}
    laboratory, spec = reader.laboratory(), reader.spec
    name = f"{base.name}-extended" if base and "name" not in reader.given else spec.name
    try:
        if base is None:
            return _new_model(spec, sections, laboratory)
        stated = [key for key in (*SETTINGS, "conserves") if key in spec.model_fields_set]
        settings: dict[str, Any] = {key: getattr(spec, key) for key in stated}
        settings |= {key: False for key in ("oxygen", "alkalinity") if reader.given.get(key) is False}
        if settings.pop("time_unit", base.time_unit) != base.time_unit:
            raise InputError(f"{name}, time_unit: the rates of {base.name} are per {base.time_unit}, and so are these")
        settings.update(sections, name=name, laboratory=laboratory)
        return base.extended(**settings)
    except InputError as error:
        raise InputError(place + str(error).removeprefix(name)) from None


def _new_model(spec: _Kinetics, sections: dict[str, Any], laboratory: dict[str, Expr]) -> KineticModel:
    found: dict[str, Any] = {}
    for section, entries in sections.items():
        found[section] = [SECTIONS[section][0](name, **given) for name, given in entries.items()]
    found["composites"] = [_with_raw_bod(composite) for composite in found["composites"]]
    if laboratory and not found["analysis"]:
        found["analysis"] = ANALYSIS
    conserves = spec.conserves
    if conserves is None:
        conserves = [each for each in CONSERVED if any(c.content(each) != 0 for c in found["components"])]
        if not conserves:
            raise InputError(
                f"{spec.name}: no component has a content of COD, N, P or charge, so conservation cannot be checked. "
                "Give the contents, or an empty 'conserves'."
            )
    settings = {key: getattr(spec, key) for key in SETTINGS}
    return KineticModel(conserves=conserves, laboratory=laboratory, **found, **settings)


def _with_raw_bod(composite: Composite) -> Composite:
    """A copy of ASM1 that the first release stored gets the benchmark's factor for raw water."""
    description, formula = _RELEASED_BOD
    if composite.raw is not None or composite.description != description:
        return composite
    expr = as_expr(composite.expr)
    if (expr - parse(formula, None, "BOD5")).expand() != 0:
        return composite
    return replace(composite, description="five-day BOD", raw=expr * (0.65 / 0.25))


class _Reader:
    """Validates the data, and parses each formula against the names that the finished model will have."""

    def __init__(self, given: Any, place: str, lines: Mapping[str, int], base: KineticModel | None) -> None:
        self.given, self.place, self.lines, self.base = given, place, lines, base
        self.inherited = {section: [entry.name for entry in getattr(base, section, ())] for section in SECTIONS}
        self.spec = validate(_Kinetics, self._completed() if base else given, place)
        names = {}
        for section in SECTIONS:
            own = list(getattr(self.spec, section))
            if len(own) > MAX_ENTRIES:
                raise InputError(f"{place}: more than {MAX_ENTRIES} {section}, which is the limit")
            faulty = [name for name in own if not _NAME.fullmatch(name)]
            if faulty and section not in ("processes", "validity"):
                where = self._at(f"{section}.{faulty[0]}")
                raise InputError(f"{where}: a name is up to 60 letters, digits and underscores")
            kept = [name for name in self.inherited[section] if given.get(section, {}).get(name) is not False]
            names[section] = list(dict.fromkeys(kept + own))
        self.components, self.constants = names["components"], [*names["parameters"], TEMPERATURE.name]
        self.analysis = names["analysis"]
        if not self.inherited["analysis"] and (base or not self.analysis):
            self.analysis = [*(entry.name for entry in ANALYSIS), *self.analysis]
        # Beside the constants, what each section's formulas may use.
        self.usable = {
            "processes": self.components + names["fluxes"],
            "composites": self.components + names["composites"],
            "analysis": self.analysis,
        }

    def section(self, section: str) -> dict[str, Any]:
        """For each name the fields of its entry, or False."""
        found: dict[str, Any] = {}
        for name, given in self.given.get(section, {}).items():
            if given is False:
                found[name] = False
                continue
            entry, where = getattr(self.spec, section)[name], f"{section}.{name}"
            keys = given if name in self.inherited[section] else type(entry).model_fields
            found[name] = {}
            for key in keys:
                field = "expr" if key == "value" and section in ("composites", "validity") else key
                value = getattr(entry, key)
                if self.base and key in _REMOVABLE and given.get(key) is False:
                    value = False
                elif key == "stoichiometry":
                    value = self._row(value, where, is_new=name not in self.inherited[section])
                elif key in ("low", "high") and value is None:
                    value = -math.inf if key == "low" else math.inf
                elif field in FORMULAS[section] and (value is not None or key != "raw"):
                    names = [*self.usable.get(section, ()), *self.constants]
                    value = self._formula(value, names, where, "" if key == "value" else key)
                found[name][field] = value
        return found

    def laboratory(self) -> dict[str, Any]:
        names = self.analysis + self.constants
        return {
            name: False if self.base and value is False else self._formula(value, names, "laboratory", name)
            for name, value in self.spec.laboratory.items()
        }

    def _row(self, given: Mapping[str, Any], where: str, is_new: bool) -> dict[str, Any]:
        if is_new and not given:
            raise InputError(f"{self._at(where)}: the process has no coefficients")
        row: dict[str, Any] = {}
        for component, value in given.items():
            if self.base and value is False:
                row[component] = False
            elif component not in self.components:
                raise unknown_name("component", component, self.components, self._at(where))
            elif str(value).strip() == UNKNOWN:
                row[component] = ...
            else:
                row[component] = self._formula(value, self.constants, where, component)
        return row

    def _completed(self) -> dict[str, Any]:
        """The changes to a base in the shape of a whole model, without what they remove."""
        data = {"components": {}, "processes": {}, **self.given}
        for key in ("oxygen", "alkalinity"):
            if data.get(key) is False:
                del data[key]
        for section, (_, word) in SECTIONS.items():
            if not isinstance(data.get(section), Mapping):
                continue
            entries = data[section] = {name: entry for name, entry in data[section].items() if entry is not False}
            for name, entry in entries.items():
                if not isinstance(entry, Mapping):
                    continue
                stated = {key: value for key, value in entry.items() if value is not False or key not in _REMOVABLE}
                missing = [key for key in _REQUIRED[section] if key not in entry]
                if missing and name not in self.inherited[section]:
                    error = unknown_name(word, name, self.inherited[section], self._at(f"{section}.{name}"))
                    raise with_context(error, advice=f"A new one needs the key '{missing[0]}'.")
                entries[name] = _REQUIRED[section] | stated
        return data

    def _formula(self, value: Any, names: Collection[str], key: str, detail: str) -> Expr:
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise InputError(f"{self._at(key, detail)}: expected a number, or an expression in quotes")
        return parse(str(value), names, self._at(key, detail))

    def _at(self, key: str, detail: str = "") -> str:
        line = f"line {self.lines[key]}, " if key in self.lines else ""
        return f"{self.place}, {line}{key} ({detail})" if detail else f"{self.place}, {line}{key}"


def _spelt_out(data: Any, place: str) -> Any:
    """`mu = 4` is short for `mu = {value = 4}`."""
    if not isinstance(data, Mapping):
        return data
    # Data inside a plant file, or from a table, need not name its format.
    data = without_header({"format": FORMAT, "version": FORMAT_VERSION, **data}, FORMAT, place)
    for section in ("parameters", "composites", "analysis"):
        if isinstance(entries := data.get(section), Mapping):
            data[section] = {
                name: entry if isinstance(entry, Mapping) or entry is False else {"value": entry}
                for name, entry in entries.items()
            }
    return data
