"""What `eqmodel show` tells about a plant or a kinetic model, before anything is solved."""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import as_expr, names_in
from eqmodel.equations.loops import without_loops
from eqmodel.equations.printer import to_text
from eqmodel.equations.system import Setting
from eqmodel.kinetics.model import KineticModel
from eqmodel.plants.plant import Plant
from eqmodel.report.terminal import WIDTH, aligned
from eqmodel.report.wording import text

Inventory = Mapping[str, Any]


def of_plant(plant: Plant) -> Inventory:
    """As data that JSON can hold. A setting that follows a rule has no value."""
    equations, values, description = plant._blueprint.in_sympy(plant._current()), plant.settings, plant.to_dict()
    solved = without_loops(equations.following_rules(values))
    settings = {
        s.name: {
            "value": values.get(s.name),
            "unit": s.unit,
            "bounds": list(s.bounds) if s.bounds and all(map(math.isfinite, s.bounds)) else None,
            "description": s.description,
            "kinetic": s.kinetic,
            "rule": None if s.name in values else to_text(s.rule),
        }
        for s in equations.settings
    }
    ruled = {
        s.name: evaluate(s.rule, values)
        for s in equations.settings
        if s.rule is not None and names_in(s.rule) <= set(values)
    }
    outputs = [q for q in equations.quantities.values() if q.shown and not isinstance(q, Setting)]
    further = [q for q in equations.quantities.values() if not q.shown and q.description]
    return {
        "name": plant.name,
        "description": description.get("description", ""),
        "units": {name: [u["type"], *u.get("inlets", ())] for name, u in description.get("units", {}).items()},
        "settings": settings,
        "outputs": {q.name: {"unit": q.unit, "description": q.description} for q in outputs},
        "further_names": {q.name: {"unit": q.unit, "description": q.description} for q in further},
        "states": len(solved.states),
        "algebraic_unknowns": len(solved.unknowns) - len(solved.states),
        "kinetics": plant.kinetics and of_kinetics(plant.kinetics, ruled | values),
    }


def of_kinetics(model: KineticModel, values: Mapping[str, float] | None = None) -> Inventory:
    """The coefficients of the matrix are numbers, at the parameter values given."""
    given = {p.name: (values or {})[p.name] for p in model.parameters if p.name in (values or {})}
    numbers = {"T": model.reference_temperature, **model.with_values(**given).defaults}
    return {
        "name": model.name,
        "description": model.description,
        "components": {c.name: {"unit": c.unit, "description": c.description} for c in model.components},
        "parameters": {
            p.name: {"value": numbers[p.name], "unit": p.unit, "description": p.description} for p in model.parameters
        },
        "processes": {
            row.name: {
                "rate": to_text(row.rate),
                "stoichiometry": {str(c): evaluate(as_expr(v), numbers) for c, v in row.stoichiometry.items()},
            }
            for row in model.processes
        },
        "time_unit": model.time_unit,
        "warnings": list(model.notes),
    }


def plant_text(plant: Inventory) -> str:
    units = [
        (name, kind, f"from {', '.join(inlets)}" if inlets else "") for name, (kind, *inlets) in plant["units"].items()
    ]
    own = {name: entry for name, entry in plant["settings"].items() if not entry["kinetic"]}
    kinetic = {name: entry for name, entry in plant["settings"].items() if entry["kinetic"]}
    blocks = {
        "Flowsheet": aligned(units),
        "Settings, with their units and the range that an optimisation searches": _settings(
            {name: entry for name, entry in own.items() if "." not in name}
        ),
        "Further settings": _settings({name: entry for name, entry in own.items() if "." in name}),
        "Kinetic parameters, which are settings too": _settings(kinetic),
        "Outputs": list(_outputs(plant["outputs"])),
        "Further names for formulas, which results leave out": list(_by_place(plant["further_names"])),
        **(_matrix(plant["kinetics"]) if plant["kinetics"] else {}),
        "Degrees of freedom: 0": _wrapped(_freedom(plant)),
    }
    return _joined(plant, blocks)


def kinetics_text(model: Inventory) -> str:
    parameters = [(name, *entry.values()) for name, entry in model["parameters"].items()]
    return _joined(model, {"Parameters": aligned(parameters), **_matrix(model)})


def _joined(subject: Inventory, blocks: Mapping[str, list[str]]) -> str:
    heading = text(f"{subject['name']}: {subject['description']}" if subject["description"] else subject["name"])
    return "\n\n".join([heading, *("\n".join([text(title), *lines]) for title, lines in blocks.items() if lines)])


def _settings(settings: Inventory) -> list[str]:
    rows = []
    for name, entry in settings.items():
        span = "{:g} to {:g}".format(*entry["bounds"]) if entry["bounds"] else ""
        about = entry["description"] + (f"; follows {entry['rule']} until it is set" if entry["rule"] else "")
        value = "" if entry["value"] is None else f"{entry['value']:.6g}"
        rows.append((name, value.rjust(10), entry["unit"], span, about))
    return aligned(rows)


def _outputs(outputs: Inventory) -> Iterator[str]:
    """The plant's own and the effluent's in full. Places that report the same quantities share a line."""
    full = {name: entry for name, entry in outputs.items() if name.rpartition(".")[0] in ("", "effluent")}
    others = [name for name in outputs if name not in full]
    for name in others:
        quantity = name.rpartition(".")[2]
        if f"effluent.{quantity}" not in outputs and quantity != "Q":
            full.setdefault(f"PLACE.{quantity}", outputs[name])
    yield from aligned((name, *entry.values()) for name, entry in full.items())
    if others:
        yield "\n  Other places, as PLACE.NAME:"
    yield from _by_place(others)


def _by_place(names: Iterable[str]) -> Iterator[str]:
    """Places with the same quantities share a line."""
    places: dict[str, list[str]] = {}
    for name in names:
        parts = re.fullmatch(r"(.*?)\.((?:rate\.|reaction\.|gas\.)?\w+)", name)
        place, quantity = parts.groups() if parts else ("", name)
        places.setdefault(place, []).append(quantity)
    groups: dict[tuple[str, ...], list[str]] = {}
    for place, quantities in places.items():
        groups.setdefault(tuple(quantities), []).append(place)
    for shared, members in groups.items():
        yield from _wrapped(f"{', '.join(members)}: {' '.join(shared)}", "      ")


def _matrix(model: Inventory) -> dict[str, list[str]]:
    rows = []
    for number, (name, row) in enumerate(model["processes"].items(), start=1):
        coefficients = ", ".join(f"{c}={value:+.4g}" for c, value in row["stoichiometry"].items())
        rows += [text(f"  {number}. {name}"), *_wrapped(f"   rate = {row['rate']}", " " * 12)]
        rows += _wrapped(f"   {coefficients}", " " * 5)
    return {
        f"Components of {model['name']}": aligned((name, *c.values()) for name, c in model["components"].items()),
        f"Petersen matrix, row by row, with rates per {model['time_unit']}": rows,
        "Warnings": [line for warning in model["warnings"] for line in _wrapped(warning)],
    }


def _freedom(plant: Inventory) -> str:
    states, others = plant["states"], plant["algebraic_unknowns"]
    return (
        f"{states + others} equations fix {states} states and {others} algebraic unknowns; every output follows from "
        "them and the settings. Each --vary adds one degree of freedom, and each --limit with == takes one away."
    )


def _wrapped(words: str, indent: str = "  ") -> list[str]:
    return textwrap.wrap(text(words), WIDTH, initial_indent="  ", subsequent_indent=indent, break_on_hyphens=False)
