"""A kinetic model as the contents of a kinetics file."""

import math
from collections.abc import Collection
from typing import Any

from eqmodel.equations.functions import Expr, as_expr
from eqmodel.equations.printer import to_text
from eqmodel.files.toml_text import Comments, toml_text
from eqmodel.kinetics.entries import CONSERVED, PHYSICAL, UNKNOWN, ModelContents, Parameter, as_written

FORMAT = "eqmodel-kinetics"
VERSION = 1
SETTINGS = ("name", "description", "source", "oxygen", "alkalinity", "time_unit", "reference_temperature")
_GUIDE = {
    "format": """\
A kinetic model for eqmodel. A plant file uses it with a line such as: kinetics = "my-model.toml"
To check it and print its matrix: eqmodel show my-model.toml
To keep only your changes to a model, begin a file with a line such as: base = "asm1\"""",
    "time_unit": "Rates are per this unit of time. The units of parameters are not converted to it.",
    "conserves": "A process that does not conserve these is refused.",
    "components": """\
COD, N, P and charge are what one unit of the component holds. An "untracked" one is in the balances but is no state.
A cold start gives each tank the "seed" of an organism.""",
    "parameters": """\
A value may use earlier parameters and the temperature T.
With a theta, rates use value * theta^(T - reference_temperature).""",
    "fluxes": "What a steady film would take up per square metre. The rates of film processes may use these.",
    "processes": """\
A coefficient "?" is solved from conservation. A rate may use + - * / ^, monod(S, K), inhibition(S, K),
min, max, abs, exp, log, sqrt and tanh.""",
    "composites": """\
These are reported for every tank and stream, and may use earlier ones. A plant's own model defines NH4, NOx and TN.
"raw" is the formula for water that has not yet passed biological treatment.""",
    "analysis": "What a laboratory reports of an influent, with defaults.",
    "laboratory": "The components of an influent, from that analysis.",
    "validity": 'A result gets a warning if a "value" is below its "low" or above its "high".',
}


def file_text(model: ModelContents) -> str:
    """A commented file, in which the coefficients that follow from conservation still do."""
    comments: Comments = {(key,): words.split("\n") for key, words in _GUIDE.items()}
    listings = ("components", "parameters", "composites", "analysis")
    return toml_text(describe(model, with_unknowns=True), comments, listings)


def describe(model: ModelContents, with_unknowns: bool = False) -> dict[str, Any]:
    """The order of the entries matters."""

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
            **{key: getattr(c, key) or None for key in PHYSICAL},
        )
        for c in model.components
    }
    fluxes = {
        flux.name: {"substance": flux.substance, **{key: _plain(x) for key, x in flux.constants.items()}}
        for flux in model.fluxes
    }
    processes = {}
    for process in model.processes:
        row = as_written(process) if with_unknowns else process.stoichiometry
        coefficients = {name: UNKNOWN if x is ... else _plain(x) for name, x in row.items()}
        processes[process.name] = _given(
            rate=_plain(process.rate), stoichiometry=coefficients, film=process.film or None
        )
    composites = {
        c.name: _given(
            value=_plain(c.expr), unit=c.unit, description=c.description, raw=None if c.raw is None else _plain(c.raw)
        )
        for c in model.composites
    }
    validity = {
        each.name: _given(
            value=_plain(each.expr),
            low=each.low if math.isfinite(each.low) else None,
            high=each.high if math.isfinite(each.high) else None,
            description=each.description,
            required=each.required or None,
        )
        for each in model.validity
    }
    return _given(
        format=FORMAT,
        version=VERSION,
        **{key: getattr(model, key) for key in SETTINGS},
        conserves=list(model.conserves),
        components=components,
        parameters=constants(model.parameters),
        fluxes=fluxes or None,
        processes=processes,
        composites=composites,
        analysis=constants(model.analysis) or None,
        laboratory={name: _plain(expr) for name, expr in model.laboratory.items()} or None,
        validity=validity or None,
    )


def _plain(value: Expr) -> int | float | str:
    expr = as_expr(value)
    if expr.is_Integer:
        return int(expr)
    return float(expr) if expr.is_Float else to_text(expr)


def _given(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value not in (None, "")}
