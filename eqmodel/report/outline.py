"""Picks out of a result what a reader looks at first."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import count, takewhile
from typing import Any

from eqmodel.record import Record

_EFFLUENT = ("NH4", "NOx", "TN", "PO4", "TP", "COD", "BOD", "BOD5", "TSS")
_TOTALS = ("TN_removal", "sludge_age", "aeration_energy", "sludge_production")
_DESIGN = (
    *("NH4_removal", "COD_removal", "case", "zone", "a", "a_opt", "fx3", "effluent.alkalinity", "volume"),
    *("anaerobic.volume", "anoxic.volume", "underflow_anoxic.volume", "aerobic.volume"),
    *("MX_V", "MX_T", "Qw", "FO_t", "OUR", "N2_gas"),
)
_NAME = re.compile(r"[A-Za-z_][\w.]*")
_FEWEST_HEADLINES = 8


def description(result: Record) -> Mapping[str, Any]:
    """The contents of the plant's file, if the study had one plant."""
    plant = result.inputs.get("plant")
    return plant if isinstance(plant, Mapping) else {}


def units(result: Record) -> Mapping[str, Mapping[str, Any]]:
    return description(result).get("units", {})


def asked_about(result: Record) -> list[str]:
    """The names in the objective and the limits."""
    texts = [limit.text for limit in result.limits] + ([result.objective.text] if result.objective else [])
    return present(result, (name for text in texts for name in _NAME.findall(text)))


def headline(result: Record) -> list[str]:
    """The main outputs."""
    usual = [*(f"effluent.{name}" for name in _EFFLUENT), *_TOTALS]
    if units(result):
        own = description(result).get("outputs", {})
        renamed = {entry["expression"] for entry in own.values()}
        names = [*(name for name in usual if name not in renamed), *own]
    else:
        names = present(result, [*usual, *_DESIGN, *description(result).get("outputs", ())])
        others = [name for name in result.values if "." not in name and name not in names and is_output(result, name)]
        names += others[: max(0, _FEWEST_HEADLINES - len(names))]
    names = present(result, [*names, *asked_about(result)])
    names = [name for name in names if is_output(result, name) and name not in result.varied]
    return [] if result.objective and names == [result.objective.text] else names


def found(result: Record) -> list[str]:
    """The varied settings, except those that the study's first table or a schedule shows."""
    listed = next(iter(result.tables.values()), {}).get("name", ())
    schedule = result.inputs.get("schedule", ())
    scheduled = _NAME.findall(schedule if isinstance(schedule, str) else " ".join(schedule))
    names = [name for name in result.varied if name not in listed and name.rpartition(".")[0] not in scheduled]
    return present(result, names)


def is_output(result: Record, name: str) -> bool:
    return result.kinds.get(name, "output") == "output"


def present(result: Record, names: Iterable[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name in result.values]


def reactors(result: Record) -> list[str]:
    """Every stirred tank, in the order in which the water passes them."""
    layout = units(result)
    return [tank for name in flow_order(layout) for tank in tanks_of(result, name, layout[name])]


def tanks_of(result: Record, name: str, unit: Mapping[str, Any]) -> list[str]:
    if unit["type"] == "channel":
        return segments(result, name)
    if unit["type"] == "tank-series":
        return list(takewhile(lambda tank: f"{tank}.Q" in result and tank not in units(result), _numbered(name)))
    return [name] if unit["type"] == "tank" else []


def stations(result: Record, name: str, unit: Mapping[str, Any]) -> list[str]:
    """Where a unit's concentrations are worth listing: in its tanks, or at both ends of a channel."""
    return [f"{name}.start", name] if unit["type"] == "channel" else tanks_of(result, name, unit)


def segments(result: Record, channel: str) -> list[str]:
    return list(takewhile(lambda segment: f"{segment}.Q" in result, _numbered(f"{channel}.segment")))


def settler_layers(result: Record, name: str) -> list[str]:
    return list(takewhile(result.__contains__, (f"{layer}.TSS" for layer in _numbered(f"{name}.layer"))))


def _numbered(stem: str) -> Iterator[str]:
    return (f"{stem}{number}" for number in count(1))


def streams(layout: Mapping[str, Mapping[str, Any]]) -> list[tuple[str, str, str]]:
    """Each stream with the unit that it leaves and the unit that it enters."""
    inlets = ((stream, name) for name, unit in layout.items() for stream in unit.get("inlets", ()))
    return [(stream, stream.partition(".")[0], name) for stream, name in inlets]


def flow_order(layout: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The units that water passes, sorted so that only recycles run backwards."""
    following: dict[str, list[str]] = {name: [] for name in layout}
    for _, source, target in streams(layout):
        following[source].append(target)
    feeds = [name for name, unit in layout.items() if following[name] and not unit.get("inlets")]
    finished: list[str] = []
    seen = set()
    for feed in sorted(feeds, key=lambda name: (layout[name]["type"] != "influent", name != "influent")):
        path = [(feed, iter(following[feed]))]
        while path:
            target_name = next((name for name in path[-1][1] if name not in seen), None)
            if target_name is None:
                finished.append(path.pop()[0])
            else:
                seen.add(target_name)
                path.append((target_name, iter(following[target_name])))
    return finished[::-1]


def oxygen(result: Record, tank: str) -> str | None:
    """What the kinetic model calls dissolved oxygen."""
    kinetics = description(result).get("kinetics")
    names = [kinetics.get("oxygen")] if isinstance(kinetics, Mapping) else ["S_O", "S_O2", "O"]
    return next((name for name in names if f"{tank}.{name}" in result), None)
