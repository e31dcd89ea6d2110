"""The layout of a plant as plain data. A result carries it, so that no report has to guess it from names."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

Role = Literal[
    "influent",
    "dose",
    "outlet",
    "tank",
    "channel",
    "storage",
    "settler",
    "digester",
    "junction",
    "interface",
    "controller",
    "equipment",
]


@dataclass(frozen=True)
class FilmReaction:
    """A reaction on a channel's wall, and the substances whose supply may limit it."""

    name: str
    substances: tuple[str, ...] = ()


@dataclass(frozen=True)
class UnitLayout:
    """One unit. `compartments` are its well-mixed volumes in flow order, and `layers` those of a settler from the top.

    `oxygen` is what its kinetic model calls dissolved oxygen. A design's sketch says whether a tank `has_air`.
    An influent that was fractionated from measurements lists them as `analysed`.
    """

    name: str
    type: str
    role: Role
    inlets: tuple[str, ...] = ()
    outlets: tuple[str, ...] = ()
    compartments: tuple[str, ...] = ()
    layers: tuple[str, ...] = ()
    kinetics: str = ""
    oxygen: str | None = None
    film_reactions: tuple[FilmReaction, ...] = ()
    measured: str = ""
    manipulates: str = ""
    has_air: bool | None = None
    analysed: tuple[str, ...] = ()


@dataclass(frozen=True)
class SludgeLoop:
    """The units round which one activated sludge flows, and the streams by which it leaves them."""

    units: tuple[str, ...]
    leaving: tuple[str, ...]
    is_main_stream: bool = True


@dataclass(frozen=True)
class Topology:
    """The units of a plant in flow order, so that only recycles run backwards, and then its controllers.

    `settings`, `signals` and `outputs` are the names that the plant declares itself. `repeats` gives, for an output
    that is just another name, that name. A sketch stands for a design model, which has no flowsheet. A result
    that compares plants has their `alternatives`, each under the name with which its values begin.
    """

    units: tuple[UnitLayout, ...] = ()
    loops: tuple[SludgeLoop, ...] = ()
    settings: tuple[str, ...] = ()
    signals: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    repeats: dict[str, str] = field(default_factory=dict)
    is_sketch: bool = False
    alternatives: dict[str, "Topology"] = field(default_factory=dict)

    def with_role(self, *roles: Role) -> list[UnitLayout]:
        return [unit for unit in self.units if unit.role in roles]

    def streams(self) -> list[tuple[str, str, str]]:
        """Each stream with the unit that it leaves and the unit that it enters."""
        origins = {stream: unit.name for unit in self.units for stream in unit.outlets}
        return [(stream, origins[stream], unit.name) for unit in self.units for stream in unit.inlets]

    def unit_with(self, compartment: str) -> UnitLayout | None:
        return next((unit for unit in self.units if compartment in unit.compartments), None)


def in_flow_order(units: Iterable[UnitLayout]) -> tuple[UnitLayout, ...]:
    """Reversed, the order in which a depth-first search from the influents finishes them. The rest follow."""
    named = {unit.name: unit for unit in units}
    following: dict[str, list[str]] = {name: [] for name in named}
    for _, source, target in Topology(tuple(named.values())).streams():
        following[source].append(target)
    feeds = [unit for unit in named.values() if unit.outlets and not unit.inlets]
    finished: list[str] = []
    seen = set()
    for feed in sorted(feeds, key=lambda unit: (unit.role != "influent", unit.name != "influent")):
        path = [(feed.name, iter(following[feed.name]))]
        while path:
            onward = next((name for name in path[-1][1] if name not in seen), None)
            if onward is None:
                finished.append(path.pop()[0])
            else:
                seen.add(onward)
                path.append((onward, iter(following[onward])))
    return tuple(named[name] for name in dict.fromkeys([*reversed(finished), *named]))
