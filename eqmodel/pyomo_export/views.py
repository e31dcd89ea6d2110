"""The model unit by unit."""

from collections import defaultdict
from typing import Any

import pyomo.core as pyo

from eqmodel.topology import Topology

_SHOWN = ("setting", "control", "state", "unknown", "value", "balance", "relation")


def add_unit_views(model: Any, topology: Topology) -> None:
    """Fill `unit[name]` with references to the entries whose names begin with that unit's, or a compartment's."""
    owners = {part: unit.name for unit in topology.units for part in (*unit.compartments, unit.name)}
    for kind in _SHOWN:
        entries: dict[str, dict[Any, Any]] = defaultdict(dict)
        for index, entry in getattr(model, kind, {}).items():
            prefix, dot, _ = (index if isinstance(index, str) else index[0]).partition(".")
            if dot and prefix in owners:
                entries[owners[prefix]][index] = entry
        for name, own in entries.items():
            _add_view(model.unit[name], kind, own, None if kind == "setting" else model.t)
    # A solver, or a count of the degrees of freedom, must meet each equation once.
    model.unit.deactivate()


def _add_view(block: Any, kind: str, entries: dict[Any, Any], time: Any) -> None:
    block.del_component(kind)
    if block.component(f"{kind}_names") is None:
        names = entries if time is None else dict.fromkeys(name for name, _ in entries)
        block.add_component(f"{kind}_names", pyo.Set(initialize=list(names)))
    view, names = pyo.Reference(entries), block.component(f"{kind}_names")
    # With its own index, a bare list of pairs, Pyomo's tools for dynamic models would not see that it depends on time.
    view._index_set = names if time is None else names * time
    if time is not None:
        view._index_set.construct()
    view.referent = getattr(block.parent_block(), kind)
    block.add_component(kind, view)
