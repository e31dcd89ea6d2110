"""Picks out of a result what a reader looks at first."""

from collections.abc import Iterable, Mapping
from typing import Any

from eqmodel.record import Record
from eqmodel.topology import Role, UnitLayout

_EFFLUENT = ("NH4", "NOx", "TN", "PO4", "TP", "COD", "BOD", "BOD5", "TSS")
_TOTALS = ("TN_removal", "sludge_age", "aeration_energy", "sludge_production")
_FEWEST_HEADLINES = 8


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


def stations(unit: UnitLayout) -> list[str]:
    """Where a unit's concentrations are worth listing: in its tanks, or at both ends of a channel."""
    return [f"{unit.name}.start", unit.name] if unit.role == "channel" else list(unit.compartments)


def oxygen(result: Record, compartment: str) -> str | None:
    """What the kinetic model there calls dissolved oxygen."""
    unit = result.topology.unit_with(compartment)
    return unit.oxygen if unit else None
