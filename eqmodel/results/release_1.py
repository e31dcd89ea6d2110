"""Results of the first release carry no structure. This recovers it from the plant that they hold and their texts."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count, takewhile
from typing import Any

from eqmodel.design.sketches import SKETCHES, sketch_of
from eqmodel.record import LimitOutcome, Record
from eqmodel.topology import FilmReaction, Role, Topology, UnitLayout, in_flow_order

_ROLES: dict[str, Role] = {
    "influent": "influent",
    "dose": "dose",
    "outlet": "outlet",
    "tank": "tank",
    "tank-series": "tank",
    "channel": "channel",
    "ideal-settler": "settler",
    "takacs-settler": "settler",
    "pi-controller": "controller",
}
_NAME = re.compile(r"[A-Za-z_][\w.]*")
_PLAIN_LIMIT = re.compile(r"((?:peak|lowest|max|min)\(|mean\(|)\s*([A-Za-z_][\w.]*)\s*\)?\s*[<>=≤≥]+\s*[-+.\deE]+")


def recover_structure(result: Record) -> None:
    result.topology = recovered_topology(result)
    result.limits = [_with_names(result, limit) for limit in result.limits]
    if result.objective:
        text = result.objective.text
        result.objective = replace(
            result.objective, names=_names(result, text), unit=result.units.get(text.strip(), "-")
        )
    schedule = result.inputs.get("schedule", ())
    scheduled = _NAME.findall(schedule if isinstance(schedule, str) else " ".join(schedule))
    result.scheduled = [name for name in result.varied if name.rpartition(".")[0] in scheduled]


def _names(result: Record, text: str) -> tuple[str, ...]:
    return tuple(name for name in dict.fromkeys(_NAME.findall(text)) if name in result)


def _with_names(result: Record, limit: LimitOutcome) -> LimitOutcome:
    named = replace(limit, names=_names(result, limit.text))
    plain = _PLAIN_LIMIT.fullmatch(limit.text)
    return replace(named, subject=plain[2], is_on_mean=plain[1] in ("", "mean(")) if plain else named


def recovered_topology(result: Record) -> Topology:
    plant = result.inputs.get("plant")
    plant = plant if isinstance(plant, Mapping) else {}
    if result.study == "compare":
        present = (name for name in SKETCHES if f"{name}.volume" in result)
        return Topology(alternatives={name: sketch_of(name) for name in present})
    outputs = plant.get("outputs", {})
    if "design" in plant:
        return sketch_of(plant["design"], outputs)
    units = in_flow_order(_unit(result, plant, name) for name in plant.get("units", {}))
    repeats = {name: entry["expression"] for name, entry in outputs.items() if entry["expression"] in result}
    return Topology(
        units, (), tuple(plant.get("settings", ())), tuple(plant.get("signals", ())), tuple(outputs), repeats
    )


def _unit(result: Record, plant: Mapping[str, Any], name: str) -> UnitLayout:
    units, kinetics = plant["units"], plant.get("kinetics", "")
    kind = units[name]["type"]
    streams = (stream for unit in units.values() for stream in unit.get("inlets", ()))
    stem = {"tank-series": name, "channel": f"{name}.segment"}.get(kind)
    compartments = [name] if kind == "tank" else []
    if stem:
        compartments += takewhile(lambda tank: f"{tank}.Q" in result and tank not in units, _numbered(stem))
    oxygen = [kinetics.get("oxygen")] if isinstance(kinetics, Mapping) else ["S_O", "S_O2", "O"]
    return UnitLayout(
        name,
        kind,
        _ROLES.get(kind, "junction"),
        inlets=tuple(units[name].get("inlets", ())),
        outlets=tuple(stream for stream in streams if stream.partition(".")[0] == name),
        compartments=tuple(compartments),
        layers=tuple(takewhile(lambda layer: f"{layer}.TSS" in result, _numbered(f"{name}.layer"))),
        kinetics=kinetics.get("name", "") if isinstance(kinetics, Mapping) else kinetics,
        oxygen=next((each for each in oxygen for tank in compartments[:1] if f"{tank}.{each}" in result), None),
        film_reactions=tuple(_film_reactions(result, name)),
        measured=units[name].get("measured", ""),
        manipulates=units[name].get("manipulates", ""),
    )


def _film_reactions(result: Record, unit: str) -> Iterator[FilmReaction]:
    for name in result.values:
        if name.startswith(f"{unit}.") and name.endswith(".possible"):
            stem = name.removesuffix("possible") + "limited_by."
            substances = tuple(other.removeprefix(stem) for other in result.values if other.startswith(stem))
            yield FilmReaction(name.split(".")[1], substances)


def _numbered(stem: str) -> Iterator[str]:
    return (f"{stem}{number}" for number in count(1))
