"""Picks out of a result what a reader looks at first."""

from collections.abc import Iterable, Mapping
from typing import Any

from eqmodel.record import Record
from eqmodel.topology import Role, UnitLayout

_EFFLUENT = ("NH4", "NO2", "NOx", "TN", "PO4", "TP", "COD", "BOD", "BOD5", "TSS")
_TOTALS: tuple[str, ...] = ("TN_removal", "sludge_age", "MLSS", "aeration_energy", "sludge_production", "methane")
_TOTALS += ("running_cost", "carbon_footprint")
# These tables are long, and come after the others.
_DETAILS = ("exceedances", "residuals")
# So begins the title of an influent's make-up.
FRACTIONS = "fractions of "
_FEWEST_HEADLINES, _MOST_TRAINS, _ENDLESS = 8, 8, 1e20


def range_of(result: Record, name: str) -> tuple[float, float] | None:
    """None for a ratio to a flow that stops, such as an SBR's sludge age."""
    found = result.ranges.get(name)
    return found if found and found[1] < _ENDLESS else None


def description(result: Record) -> Mapping[str, Any]:
    """The contents of the plant's file, if the study had one plant."""
    plant = result.inputs.get("plant")
    return plant if isinstance(plant, Mapping) else {}


def asked_about(result: Record) -> list[str]:
    """The names in the objective and the limits."""
    names = [name for limit in result.limits if not limit.scenario for name in limit.names]
    return present(result, [*names, *(result.objective.names if result.objective else ())])


def headline(result: Record) -> list[str]:
    """The main outputs."""
    usual = [*(f"effluent.{name}" for name in _EFFLUENT), *_TOTALS]
    topology = result.topology
    if has_flowsheet(result):
        names = [*(name for name in usual if name not in topology.repeats.values()), *topology.outputs]
        names += [f"{unit.name}.load" for unit in topology.with_role("settler", "equipment", "tank")]
        names += [f"{unit.name}.pH" for unit in topology.with_role("digester")]
        closed = [unit.name for unit in topology.with_role("tank") if not unit.outlets]
        names += [f"{vessel}.{name}" for vessel in closed for name in (*_EFFLUENT, "OUR")]
    else:
        names = present(result, [*usual, *topology.outputs])
        others = [name for name in result.values if "." not in name and name not in names and is_output(result, name)]
        names += others[: max(0, _FEWEST_HEADLINES - len(names))]
    names = present(result, [*names, *asked_about(result)])
    names = [name for name in names if is_output(result, name) and name not in result.varied]
    return [] if result.objective and names == [result.objective.text] else names


def found(result: Record) -> list[str]:
    """The varied settings, except those that the study's first table or a schedule shows."""
    listed = next(iter(result.tables.values()), {}).get("name", ())
    return present(result, (name for name in result.varied if name not in listed and name not in result.scheduled))


def tables(result: Record) -> dict[str, dict[str, list[Any]]]:
    """The study's own, in the order in which they matter."""
    if result.study != "simulate":
        return result.tables
    return dict(sorted(result.tables.items(), key=lambda item: (item[0] != "permit") + (item[0] in _DETAILS)))


def main_series(result: Record) -> list[str]:
    """What enters and leaves the plant, what is set, and the totals."""
    places = {unit.name for unit in result.topology.with_role("influent")} | {"effluent"}
    kept = [f"{place}.{name}" for place in places for name in ("Q", "TKN", *_EFFLUENT)]
    return [name for name in result.series if "." not in name or name in (*kept, *headline(result))]


def is_output(result: Record, name: str) -> bool:
    return result.kinds.get(name, "output") == "output"


def present(result: Record, names: Iterable[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name in result.values]


def has_flowsheet(result: Record) -> bool:
    return bool(result.topology.units) and not result.topology.is_sketch


def compartments(result: Record, *roles: Role) -> list[str]:
    """Those of the units with these roles that the result has values for, in the order in which water passes them."""
    units = result.topology.with_role(*roles)
    return [name for unit in units for name in unit.compartments if f"{name}.Q" in result]


def trains(result: Record) -> list[list[str]]:
    """The tanks that water passes on each way through the activated sludge. A way that only skips some is none."""
    topology = result.topology
    main = {name for loop in topology.loops if loop.is_main_stream for name in loop.units}
    origins = {stream: unit.name for unit in topology.units for stream in unit.outlets}
    ways: dict[str, list[tuple[str, ...]]] = {}
    # In flow order, only a recycle comes from a unit that has not been seen.
    for unit in topology.units:
        own = unit.compartments if unit.role == "tank" and unit.name in main else ()
        earlier = [way for stream in unit.inlets for way in ways.get(origins[stream], ())]
        ways[unit.name] = [way + own for way in _longest(earlier) or [()]]
    return [list(way) for way in _longest([way for each in ways.values() for way in each]) if way]


def _longest(ways: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    kept: list[tuple[str, ...]] = []
    for way in sorted(dict.fromkeys(ways), key=len, reverse=True):
        if len(kept) < _MOST_TRAINS and not any(set(way) <= set(other) for other in kept):
            kept.append(way)
    return sorted(kept)


def stations(unit: UnitLayout) -> list[str]:
    """Where a unit's concentrations are worth listing: in its tanks, or at both ends of a channel."""
    return [f"{unit.name}.start", unit.name] if unit.role == "channel" else list(unit.compartments)


def oxygen(result: Record, compartment: str) -> str | None:
    """What the kinetic model there calls dissolved oxygen."""
    unit = result.topology.unit_with(compartment)
    return unit.oxygen if unit else None
