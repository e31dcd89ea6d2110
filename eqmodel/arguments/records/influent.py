"""Makes a plant's influent ready for the columns of a table."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eqmodel.arguments.records.samples import Courses
from eqmodel.arguments.records.vocabularies import driven_influent
from eqmodel.equations.expressions import symbol
from eqmodel.equations.system import Setting
from eqmodel.errors import InputError
from eqmodel.files.tables.options import option
from eqmodel.kinetics.analytes import DILUTED, FURTHER, origins
from eqmodel.notes import Note, remark
from eqmodel.plants.outline import Analytes
from eqmodel.plants.plant import Setup, restored

# The organics keep at least this share of their nitrogen or phosphorus.
_LEAST_CONTENT = 0.25
_ELEMENTS = {"COD": "C", "TKN": "N", "NH4": "N", "TP": "P"}


def with_influent(
    setup: Setup, courses: Courses, unmeasured: str | None, free: Collection[str], notes: list[Note]
) -> tuple[Setup, Courses]:
    """The plant, and the courses under its names. A setting in `free` keeps its own value."""
    unit, analytes = driven_influent(setup)
    fields = setup.plant._blueprint.to_dict()["units"][unit]
    if len(setup.equations.topology.with_role("influent")) > 1:
        text = f"the influent table drives '{unit}'; the other influents keep their own values"
        notes.append(Note("one-influent-driven", text))
    courses = _without_aliases(courses, analytes, "analysis" in fields, notes)
    reported = [name for name in analytes.analysis if name in courses]
    if reported:
        setup = _by_analysis(setup, unit, analytes, reported, unmeasured, free, notes)
    if kept := [name for name in ("Q", *(() if reported else analytes.components)) if name not in courses]:
        text = f"the influent table has no {', '.join(kept)}; the plant's own values are kept"
        notes.append(Note("influent-values-kept", text))
    names = {name: f"{unit}.analysis.{name}" if name in reported else f"{unit}.{name}" for name in courses}
    names["T"] = f"{unit}.T" if "temperature" in fields else "T"
    return setup, {names[name]: course for name, course in courses.items()}


def _without_aliases(courses: Courses, analytes: Analytes, has_analysis: bool, notes: list[Note]) -> Courses:
    """A column such as NH4 is an item of an analysis, or else the component that it is another name for."""
    courses, aliases, analysis = dict(courses), analytes.aliases, analytes.analysis
    derived = [name for name in courses if name in analytes.derived]
    if derived and (totals := [name for name in ("TSS", "VSS") if name in courses and name in analysis]):
        notes.append(
            remark("columns-unused", f"Did not use {' and '.join(totals)}, since the components give the solids.")
        )
        courses = {name: course for name, course in courses.items() if name not in totals}
    by_analysis = has_analysis or bool((courses.keys() & analysis.keys()) - aliases.keys())
    for alias, component in aliases.items():
        item = alias if alias in analysis else next((a for a in analysis if aliases.get(a) == component), None)
        if alias in courses and (name := item if by_analysis and item else component) != alias:
            if name in courses:
                raise InputError(
                    f"influent: both {alias} and {name} are given; ignore one with --read columns.{alias}="
                )
            courses[name] = courses.pop(alias)
    reported = courses.keys() & analysis.keys()
    if reported and (direct := courses.keys() & analytes.derived):
        raise InputError(
            f"influent: the table mixes the model's components ({', '.join(sorted(direct))}) with an analysis "
            f"({', '.join(sorted(reported))}); ignore one kind with --read columns.NAME="
        )
    return courses


def _by_analysis(
    setup: Setup,
    unit: str,
    analytes: Analytes,
    reported: list[str],
    unmeasured: str | None,
    free: Collection[str],
    notes: list[Note],
) -> Setup:
    """The same plant, whose influent has these items, and takes the rest from what was its own wastewater."""
    description: dict[str, Any] = setup.plant._blueprint.to_dict() | {"name": setup.plant.name}
    fields, prefix, quantities = description["units"][unit], f"{unit}.analysis.", setup.equations.quantities
    own = fields.get("analysis")
    # What the user frees or ties to the other items stays as it is.
    stays = {key: value for key, value in (own or {}).items() if f"{unit}." in str(value) or "typical" in fields}
    fixed = origins(reported)
    constant = [key for key in _constant(reported, unmeasured) if key not in fixed]
    for key in (key for key in analytes.analysis if prefix + key in free or key in constant):
        if isinstance(setting := quantities.get(prefix + key), Setting):
            stays[key] = setting.value
        elif own and key in own:
            stays[key] = own[key]
    if clashing := sorted(key for key in (*fixed, *reported) if prefix + key in free):
        raise InputError(f"'{prefix}{clashing[0]}' cannot be free, because the influent table sets it")
    stays = {key: value for key, value in stays.items() if key not in fixed}
    typical = fields.get("typical", fields.pop("concentrations", {}) if own is None else own)
    fields["typical"] = {key: value for key, value in typical.items() if f"{unit}." not in str(value)}
    fields["analysis"] = stays | dict.fromkeys(reported, 1.0)
    plant = setup.model.cached(
        ("analysed", repr(fields)), lambda: restored(description, setup.plant._blueprint.own_unit_classes)
    )
    values = _moved(setup.values, unit, own is not None, plant._blueprint.default.quantities)
    _say_what_follows(analytes, reported, fields["analysis"], constant, notes)
    return replace(Setup.of(plant, values, free), additions=setup.additions)


def _constant(reported: list[str], unmeasured: str | None) -> list[str]:
    """One column alone shows a change of its own load, and no dilution of the rest."""
    strengths = [key for key in reported if key in DILUTED]
    if unmeasured == "constant":
        return list(_ELEMENTS)
    if unmeasured is None and len(strengths) == 1 and strengths[0] in _ELEMENTS:
        return [key for key, element in _ELEMENTS.items() if element != _ELEMENTS[strengths[0]]]
    return []


def _moved(
    values: Mapping[str, float], unit: str, had_analysis: bool, quantities: Mapping[str, Any]
) -> dict[str, float]:
    """The values of the plant's own wastewater are now those of the typical one."""
    prefix, moved = f"{unit}.analysis." if had_analysis else f"{unit}.", dict[str, float]()
    for name, value in values.items():
        key = name.removeprefix(prefix)
        names = [name, f"{unit}.typical.{key}"] if name.startswith(prefix) else [name]
        moved |= {each: value for each in names if isinstance(quantities.get(each), Setting)}
    return moved


def _say_what_follows(
    analytes: Analytes, reported: list[str], analysis: Collection[str], constant: Collection[str], notes: list[Note]
) -> None:
    known = {*analysis, *origins(reported)}
    following = [key for key in analytes.used if key in DILUTED and key not in {*known, *constant, *FURTHER}]
    if following and not set(DILUTED).isdisjoint(reported):
        text = f"The influent table has no {', '.join(following)}, so it follows the rest at the plant's own ratios; "
        notes.append(remark("analysis-completed", f"{text}{option('unmeasured', 'constant')} would hold it."))
    held = [key for key in analytes.used if key in constant and key not in reported]
    others = [key for key in analytes.used if key not in DILUTED and key not in known and not key.startswith("f_")]
    if held or others:
        text = f"The influent table has no {', '.join(held + others)}; the plant's own values are kept."
        advice = f" With {option('unmeasured', 'ratios')}, {', '.join(held)} would follow the rest." * bool(held)
        notes.append(remark("influent-values-kept", text + advice))


def with_fitting_contents(setup: Setup, times: np.ndarray, fixed: Collection[str], notes: list[Note]) -> Setup:
    """Some models give the organics a set share of N and P. That is lowered if a sample holds too little for it."""
    unit, analytes = driven_influent(setup)
    for component, parameters in analytes.contents.items():
        timeline, name = setup.timeline(), f"{unit}.analysed.{component}"
        own = {
            key: float(timeline.settings[key]) for key in parameters if key in timeline.settings and key not in fixed
        }
        if name not in setup.equations.quantities or not own:
            continue
        evaluate, inputs = setup.model.evaluator([symbol(name)]), timeline.values(times)
        left, most = (
            evaluate(setup.model.typical, inputs, setup.at(values).timeline().p)[:, 0]
            for values in (own, dict.fromkeys(own, 0.0))
        )
        shares = 0.99 * most[left < 0] / (most - left)[left < 0]
        if len(shares := shares[shares >= _LEAST_CONTENT]):
            setup = setup.at({key: shares.min() * value for key, value in own.items()})
            text = (
                f"{len(shares)} sample(s) of the influent hold less than the model binds in its organics, which would "
                f"leave {component} negative. So {' and '.join(own)} are taken at {shares.min():.0%} of their values"
            )
            notes.append(Note("analysis-adjusted", text))
    return setup
