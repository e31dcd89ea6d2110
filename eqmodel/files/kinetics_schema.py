"""A kinetic model as plain data: what a kinetics file holds, and what a plant file embeds."""

import re
from collections.abc import Collection, Mapping
from typing import Any, Literal

from pydantic import Field

from eqmodel.equations.functions import Expr, as_expr
from eqmodel.equations.parser import parse
from eqmodel.equations.printer import to_text
from eqmodel.errors import InputError, unknown_name
from eqmodel.files.schema import FORMAT_VERSION, Strict, validate, without_header
from eqmodel.kinetics.laboratory import ANALYSIS
from eqmodel.kinetics.model import CONSERVED, TEMPERATURE, Component, Composite, Flux, KineticModel, Parameter, Process

FORMAT = "eqmodel-kinetics"
UNKNOWN = "?"
MAX_ENTRIES = 500
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,59}")

# A number or text. The parser checks it, and says more than a failed union would.
_Formula = Any


class _Component(Strict):
    unit: str
    description: str = ""
    phase: Literal["soluble", "particulate", "untracked"]
    COD: _Formula = 0
    N: _Formula = 0
    P: _Formula = 0
    charge: _Formula = 0
    seed: float = Field(0.0, ge=0)
    typical: float = Field(1.0, gt=0)
    host: str | None = None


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


class _Kinetics(Strict):
    name: str = "kinetics"
    description: str = ""
    source: str = ""
    oxygen: str | None = None
    alkalinity: str | None = None
    conserves: list[str] | None = None
    time_unit: Literal["d", "h", "min", "s"] = "d"
    reference_temperature: float = Field(20.0, ge=0, le=100)
    components: dict[str, _Component]
    parameters: dict[str, _Parameter] = Field(default_factory=dict)
    fluxes: dict[str, _Flux] = Field(default_factory=dict)
    processes: dict[str, _Process]
    composites: dict[str, _Composite] = Field(default_factory=dict)
    analysis: dict[str, _Parameter] = Field(default_factory=dict)
    laboratory: dict[str, _Formula] = Field(default_factory=dict)


def build(data: Mapping[str, Any], place: str, lines: Mapping[str, int] | None = None) -> KineticModel:
    """The checked model. `lines` gives the line of each "section.name" that came from a table."""
    spec = validate(_Kinetics, _spelt_out(data, place), place)

    def at(key: str, detail: str = "") -> str:
        return f"{place}, {f'line {lines[key]}, ' if lines and key in lines else ''}{key}{detail and f' ({detail})'}"

    def formula(value: Any, names: Collection[str], key: str, detail: str = "") -> Expr:
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise InputError(f"{at(key, detail)}: expected a number, or an expression in quotes")
        return parse(str(value), names, at(key, detail))

    def constants_of(section: str, known: Collection[str]) -> list[Parameter]:
        return [
            Parameter(name, formula(x.value, known, f"{section}.{name}"), x.unit, x.description, x.theta)
            for name, x in getattr(spec, section).items()
        ]

    for section in ("components", "parameters", "fluxes", "processes", "composites", "analysis"):
        if len(getattr(spec, section)) > MAX_ENTRIES:
            raise InputError(f"{place}: more than {MAX_ENTRIES} {section}, which is the limit")
        for name in getattr(spec, section) if section != "processes" else ():
            if not _NAME.fullmatch(name):
                raise InputError(f"{at(f'{section}.{name}')}: a name is up to 60 letters, digits and underscores")
    constants = [*spec.parameters, TEMPERATURE.name]
    variables = [*spec.components, *constants]
    parameters = constants_of("parameters", constants)
    analysis = constants_of("analysis", [*spec.analysis, *constants]) or (ANALYSIS if spec.laboratory else [])
    analysed = [*(entry.name for entry in analysis), *constants]
    laboratory = {name: formula(x, analysed, "laboratory", name) for name, x in spec.laboratory.items()}
    components, fluxes, processes, composites = [], [], [], []
    for name, flux in spec.fluxes.items():
        given = flux.model_dump(exclude={"substance"})
        read = {key: formula(value, constants, f"fluxes.{name}", key) for key, value in given.items()}
        fluxes.append(Flux(name, flux.substance, **read))
    for name, entry in spec.components.items():
        held = {each: formula(getattr(entry, each), constants, f"components.{name}", each) for each in CONSERVED}
        components.append(Component(name, **{**entry.model_dump(), **held}))
    for name, process in spec.processes.items():
        key, row = f"processes.{name}", {}
        for component, value in process.stoichiometry.items():
            if component not in spec.components:
                raise unknown_name("component", component, spec.components, at(key))
            row[component] = ... if str(value).strip() == UNKNOWN else formula(value, constants, key, component)
        if not row:
            raise InputError(f"{at(key)}: the process has no coefficients")
        rate = formula(process.rate, [*variables, *spec.fluxes], key, "rate")
        processes.append(Process(name, rate, row, process.film))
    for name, composite in spec.composites.items():
        expr = formula(composite.value, [*variables, *spec.composites], f"composites.{name}")
        composites.append(Composite(name, expr, composite.unit, composite.description))
    conserves = spec.conserves
    if conserves is None:
        conserves = [each for each in CONSERVED if any(component.content(each) != 0 for component in components)]
        if not conserves:
            raise InputError(
                f"{place}: no component has a content of COD, N, P or charge, so conservation cannot be checked. "
                "Give the contents, or an empty 'conserves'."
            )
    settings = {key: getattr(spec, key) for key in _SETTINGS}
    try:
        return KineticModel(
            components=components,
            parameters=parameters,
            processes=processes,
            composites=composites,
            conserves=tuple(conserves),
            analysis=analysis,
            laboratory=laboratory,
            fluxes=fluxes,
            **settings,
        )
    except InputError as error:
        raise InputError(place + str(error).removeprefix(spec.name)) from None


_SETTINGS = ("name", "description", "source", "oxygen", "alkalinity", "time_unit", "reference_temperature")


def _spelt_out(data: Any, place: str) -> Any:
    """`mu = 4` is short for `mu = {value = 4}`."""
    if not isinstance(data, Mapping):
        return data
    # Data inside a plant file, or from a table, need not name its format.
    data = without_header({"format": FORMAT, "version": FORMAT_VERSION, **data}, FORMAT, place)
    for section in ("parameters", "composites", "analysis"):
        if isinstance(entries := data.get(section), Mapping):
            data[section] = {name: x if isinstance(x, Mapping) else {"value": x} for name, x in entries.items()}
    return data


def describe(model: KineticModel) -> dict[str, Any]:
    def constants(entries: Collection[Parameter]) -> dict[str, Any]:
        return {
            p.name: _given(value=_plain(p.value), unit=p.unit, description=p.description, theta=p.theta)
            for p in entries
        }

    components = {
        c.name: _given(
            unit=c.unit or "-",
            description=c.description,
            phase=c.phase,
            **{quantity: _plain(c.content(quantity)) or None for quantity in CONSERVED},
            seed=c.seed or None,
            typical=None if c.typical == 1 else c.typical,
            host=c.host,
        )
        for c in model.components
    }
    return _given(
        format=FORMAT,
        version=FORMAT_VERSION,
        **{key: getattr(model, key) for key in _SETTINGS},
        conserves=list(model.conserves),
        components=components,
        parameters=constants(model.parameters),
        fluxes={
            flux.name: {"substance": flux.substance, **{key: _plain(x) for key, x in flux.constants.items()}}
            for flux in model.fluxes
        }
        or None,
        processes={
            p.name: _given(
                rate=_plain(p.rate),
                stoichiometry={name: _plain(x) for name, x in p.stoichiometry.items()},
                film=p.film or None,
            )
            for p in model.processes
        },
        composites={
            c.name: _given(value=_plain(c.expr), unit=c.unit, description=c.description) for c in model.composites
        },
        analysis=constants(model.analysis) or None,
        laboratory={name: _plain(expr) for name, expr in model.laboratory.items()} or None,
    )


def _plain(value: Expr) -> int | float | str:
    expr = as_expr(value)
    return int(expr) if expr.is_Integer else float(expr) if expr.is_Float else to_text(expr)


def _given(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value not in (None, "")}
