"""How far the load, the temperature and the sludge age can move before a steady state is lost."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from eqmodel.equations.expressions import symbol
from eqmodel.equations.system import Setting
from eqmodel.equations.units import is_per
from eqmodel.errors import InputError
from eqmodel.notes import remark
from eqmodel.numerics.bifurcation.arclength import Branch, Point
from eqmodel.numerics.bifurcation.tracing import Event, first_point, traced
from eqmodel.plants.plant import Setup
from eqmodel.results.result import Result

# Each setting is followed to this many times its value and to this part of it, and a temperature over its valid range.
_REACH = 5.0


def described(event: Event) -> str:
    if event.kind == "washout":
        return f"the {event.organism} wash out"
    if event.kind == "hopf":
        return f"an oscillation sets in, with a period of {24 * (event.period or 0):.3g} h"
    return "the plant tips into another state" if event.kind == "fold" else "it turns unstable on a kink"


def _settings(setup: Setup) -> Iterator[Setting]:
    """Those that set an influent's flow, the temperature, and the wastage."""
    equations, topology = setup.equations, setup.equations.topology
    wanted = {f"{unit.name}.Q": "m3/d" for unit in topology.with_role("influent")} | {"T": "C"}
    for name in (unit.name for unit in topology.units if unit.type == "wastage"):
        wanted |= (
            {f"{name}.sludge_age": "d"} if f"{name}.sludge_age" in equations.quantities else {f"{name}.flow": "m3/d"}
        )
    for name, unit in wanted.items():
        sources = sorted(equations.sources(symbol(name))) if name in equations.quantities else []
        settings = [q for q in map(equations.quantities.get, sources) if isinstance(q, Setting) and not q.structural]
        yield from [s for s in settings if is_per(f"1 {s.unit}", unit)] or settings


def add_margins(result: Result, setup: Setup) -> None:
    """To the result of a steady state at these settings."""
    if not setup.model.state_count:
        raise InputError("margin: a design model has no dynamics; its outputs Rs_min and fxm give its margin")
    y, rows = np.array([result.final_state[name] for name in setup.model.unknown_names]), []
    for setting in {setting.name: setting for setting in _settings(setup)}.values():
        name, value = setting.name, setup.values.get(setting.name, setting.value)
        low, high = (value / _REACH, value * _REACH) if name != "T" else setting.valid
        span = max(low, setting.valid[0]), min(high, setting.valid[1])
        timeline_at = lru_cache(16)(lambda number, name=name: setup.at({name: number}).timeline())
        if span[0] < span[1] and (point := first_point(Branch(timeline_at, span), y, value)):
            for way, start in (("lower", point.reversed()), ("higher", point)):
                edge, kind, words = _edge(start)
                rows.append((name, way, value, edge, setting.unit.strip("-"), kind, words))
    headings = ("name", "way", "now", "value", "unit", "kind", "what happens")
    result.tables["margins"] = {heading: [row[place] for row in rows] for place, heading in enumerate(headings)}
    text = "Each margin is for a slow change of that setting alone. A sudden one can upset the plant sooner."
    result.add_notes([remark("margins", text)])


def _edge(start: Point) -> tuple[float, str, str]:
    path = traced(start, until_unstable=True)
    last = path.points[-1]
    if event := next(iter(path.events), path.washout() if path.lost else None):
        is_arrival = event.organism in start.branch.absent
        return event.point.value, event.kind, f"the {event.organism} can grow" if is_arrival else described(event)
    return last.value, "", path.ending or "nothing as far as this"
