"""How the units of a plant are connected."""

from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from eqmodel.errors import InputError, unknown_name
from eqmodel.flowsheet.unit import Unit
from eqmodel.topology import SludgeLoop


class Graph:
    """`origin` and `target` give the unit that each stream leaves and the one that it enters."""

    def __init__(self, plant: str, units: Mapping[str, Unit]) -> None:
        self.plant, self.units = plant, units
        self.outlets = {name: unit.streams(name) for name, unit in units.items()}
        self.inlets = {name: unit.sources() for name, unit in units.items()}
        self.origin = {stream: name for name, streams in self.outlets.items() for stream in streams}
        self.target: dict[str, str] = {}
        self._connect()

    def with_role(self, *roles: str) -> list[str]:
        return [name for name, unit in self.units.items() if unit.role in roles]

    def downstream(self, starts: Iterable[str], without: Collection[str] = ()) -> set[str]:
        """The units that water from some units reaches, those included, if it avoids the streams in `without`."""
        return _reached(starts, self.outlets, self.target, without)

    def upstream(self, starts: Iterable[str], without: Collection[str] = ()) -> set[str]:
        return _reached(starts, self.inlets, self.origin, without)

    def sludge_loops(self, reactors: Collection[str]) -> list[SludgeLoop]:
        """Each set of units in which sludge returns from a settler to a reactor, without being wasted on the way.

        A primary clarifier or a digester is in none, even where its water comes back. If no sludge returns on the main
        stream, the reactors there count as one loop.
        """
        if not self.origin:
            return []
        side = {stream for name, unit in self.units.items() for stream in unit.side_streams(name)}
        settlers = [n for n, unit in self.units.items() if unit.role == "settler" or hasattr(unit, "_returns_sludge")]
        # Water leaves a settler by its side stream, and sludge leaves any other unit by it.
        sludge = {s for s, name in self.origin.items() if (s in side) != (name in settlers)}
        main_stream = self.downstream(self.with_role("influent"), sludge)
        groups: list[set[str]] = []
        for name in settlers:
            if not any(name in group for group in groups):
                group = self.downstream([name], side) & self.upstream([name], side)
                if not group.isdisjoint(reactors):
                    groups.append(group)
        if not any(group & main_stream for group in groups):
            reactors = [name for name in reactors if self.outlets[name]]
            treating = main_stream.intersection(reactors) & self.upstream(["effluent"], sludge) or set(reactors)
            groups += [self.downstream(treating, sludge) & self.upstream(treating, sludge)] if treating else []
        return [self._loop(group, bool(group & main_stream)) for group in groups]

    def _loop(self, group: Collection[str], is_main_stream: bool) -> SludgeLoop:
        units = tuple(name for name in self.units if name in group)
        leaving = tuple(s for name in units for s in self.outlets[name] if self.target[s] not in group)
        return SludgeLoop(units, leaving, is_main_stream)

    def _connect(self) -> None:
        is_batch = bool(self.with_role("tank")) and not self.origin and not any(self.inlets.values())
        if not self.with_role("influent") and not is_batch:
            raise InputError(f"{self.plant}: the plant needs a unit of type influent")
        if "effluent" not in self.with_role("outlet") and not is_batch:
            raise InputError(f"{self.plant}: the plant needs an outlet named 'effluent'")
        for name, inlets in self.inlets.items():
            for stream in inlets:
                if stream not in self.origin:
                    raise unknown_name("stream", stream, self.origin, f"{self.plant}, {name}.inlets")
                if stream in self.target:
                    raise InputError(
                        f"{self.plant}: the stream '{stream}' enters both '{self.target[stream]}' and '{name}'; "
                        "divide it with a splitter"
                    )
                self.target[stream] = name
        if dangling := [stream for stream in self.origin if stream not in self.target]:
            raise InputError(
                f"{self.plant}: the stream '{dangling[0]}' is dangling; list it in the inlets of a unit or outlet"
            )
        reached = self.downstream(name for name, inlets in self.inlets.items() if not inlets)
        if dry := [name for name in self.units if name not in reached]:
            raise InputError(f"{self.plant}: no influent reaches the unit '{dry[0]}'")


def _reached(
    starts: Iterable[str], streams: Mapping[str, list[str]], ends: Mapping[str, str], without: Collection[str]
) -> set[str]:
    found = set(starts)
    pending = list(found)
    while pending:
        for stream in streams[pending.pop()]:
            if stream not in without and ends[stream] not in found:
                found.add(ends[stream])
                pending.append(ends[stream])
    return found


def in_order(plant: str, needs: Mapping[str, Collection[str]]) -> list[str]:
    """Controllers, each after those whose names it uses."""
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise InputError(f"{plant}: the controllers {' and '.join(error.args[1][1:])} use each other's names") from None
