"""Lays out a flowsheet on a grid, and routes its streams through the channels between the rows."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from eqmodel.equations.units import convert
from eqmodel.record import Record
from eqmodel.report import outline
from eqmodel.report.wording import text
from eqmodel.topology import Topology, UnitLayout

WIDTH, HEIGHT = 92, 56
_GAP, _LANE, _MARGIN = 30, 22, 26
_NAME_LENGTH = 16
# Row and column. Row 0 holds the way from the influent to the effluent, and channel n lies above row n.
Cell = tuple[int, int]


@dataclass(frozen=True)
class Box:
    name: str
    label: str
    shape: str
    x: float
    y: float
    notes: list[str]
    # For each tank in the box; None where the result does not tell.
    aerated: list[bool | None]


@dataclass(frozen=True)
class Pipe:
    name: str
    points: list[tuple[float, float]]
    label: str = ""
    label_at: tuple[float, float] = (0, 0)
    anchor: str = "middle"


@dataclass(frozen=True)
class Diagram:
    width: float
    height: float
    boxes: list[Box]
    pipes: list[Pipe]


@dataclass(eq=False)
class _Route:
    """A stream that leaves into one channel and arrives from another, or the same."""

    stream: str
    source: Cell
    target: Cell
    channels: tuple[int, int]
    lanes: dict[int, int] = field(default_factory=dict)
    ends: list[float] = field(default_factory=lambda: [0.0, 0.0])


def diagrams(result: Record) -> dict[str, Diagram]:
    """The plant's, or in a comparison that of each layout by its name."""
    subjects = {name: _part(result, name) for name in result.topology.alternatives} or {"": result}
    return {name: drawn for name, subject in subjects.items() if (drawn := diagram(subject))}


def flow_unit(result: Record) -> str:
    """That of every flow which is drawn: the effluent's."""
    return next((unit for name, unit in result.units.items() if name.endswith("effluent.Q")), "m3/d")


def _part(result: Record, design: str) -> Record:
    def own(named: Mapping[str, Any]) -> dict[str, Any]:
        return {name.partition(".")[2]: entry for name, entry in named.items() if name.startswith(f"{design}.")}

    return Record(
        result.study, design, own(result.values), own(result.units), topology=result.topology.alternatives[design]
    )


def diagram(result: Record) -> Diagram | None:
    layout = result.topology
    if not (streams := layout.streams()):
        return None
    cells, units = _cells(layout), {unit.name: unit for unit in layout.units}
    links = [(stream, cells[source], cells[target]) for stream, source, target in streams]
    beside, routes = {}, []
    for stream, source, target in links:
        neighbours = source[0] == target[0] and target[1] - source[1] in ((1, -1) if source[0] else (1,))
        if neighbours and frozenset((source, target)) not in beside:
            beside[frozenset((source, target))] = stream, source, target
        else:
            routes.append(_Route(stream, source, target, _channels(source, target)))
    _spread_ends(routes)
    lanes = _assign_lanes(routes)
    rows = [row for row, _ in cells.values()]
    tops, y = {}, 0.0
    for row in range(min(rows), max(rows) + 2):
        tops[row] = y = y + lanes[row] * _LANE + (_MARGIN if min(rows) < row <= max(rows) or lanes[row] else 4)
        y += HEIGHT
    pipes = [_pipe(result, route, tops, index) for index, route in enumerate(routes)]
    for stream, source, target in beside.values():
        middle, rightwards = tops[source[0]] + HEIGHT / 2, source[1] < target[1]
        points = [(_left(source) + WIDTH * rightwards, middle), (_left(target) + WIDTH * (not rightwards), middle)]
        pipes.append(Pipe(stream, points))
    boxes = [_box(result, units[name], _left(cell), tops[cell[0]]) for name, cell in cells.items()]
    return Diagram(max(box.x for box in boxes) + WIDTH + _GAP, tops[max(rows) + 1], boxes, pipes)


def _left(cell: Cell) -> float:
    return _GAP + cell[1] * (WIDTH + _GAP)


def _cells(layout: Topology) -> dict[str, Cell]:
    roles = {unit.name: unit.role for unit in layout.units if unit.inlets or unit.outlets}
    order = list(roles)
    rank = {name: place for place, name in enumerate(order)}
    before, after = defaultdict(list), defaultdict(list)
    for _, source, target in layout.streams():
        before[target].append(source)
        after[source].append(target)
    # The main line is the longest way from an influent to the effluent.
    length: dict[str, float] = {}
    previous: dict[str, str | None] = {}
    for name in order:
        best = max((other for other in before[name] if rank[other] < rank[name]), key=length.__getitem__, default=None)
        start = (0.5 if name == "influent" else 0) if roles[name] == "influent" else -len(order)
        length[name], previous[name] = length[best] + 1 if best else start, best
    line = ["effluent"]
    while earlier := previous[line[0]]:
        line.insert(0, earlier)
    cells = {name: (0, column) for column, name in enumerate(line)}

    def put(name: str, row: int, column: int, step: int) -> None:
        taken = set(cells.values())
        cells[name] = next((each, column) for each in count(row, step) if (each, column) not in taken)

    def rejoins(name: str) -> int | None:
        """The column at which a side stream comes back to the main line."""
        reached = [name]
        for each in reached:
            if each in line:
                return cells[each][1]
            reached += [other for other in after[each] if other not in reached]
        return None

    for name in (name for name in order if name not in cells):
        if (parent := previous[name] or "") in cells:
            (row, column), goal = cells[parent], rejoins(name)
            if row == 0 or goal in (None, column):
                put(name, row + 1, column, 1)
            else:
                put(name, row, column + (1 if (goal or 0) > column else -1), 1)
    for name in (name for name in reversed(order) if name not in cells):
        row, column = next((cells[other] for other in after[name] if other in cells), (0, 0))
        if row > 0:
            put(name, row + 1, column, 1)
        else:
            put(name, min(row, -1), max(column - (row < 0), 0), -1)
    return cells


def _channels(source: Cell, target: Cell) -> tuple[int, int]:
    if source[0] == target[0]:
        # On the main line recycles run above, and bypasses below.
        channel = source[0] + (source[0] > 0 or source[1] < target[1])
        return channel, channel
    return (source[0] + 1, target[0]) if source[0] < target[0] else (source[0], target[0] + 1)


def _is_drop(route: _Route) -> bool:
    return route.source[1] == route.target[1] and abs(route.source[0] - route.target[0]) == 1


def _spread_ends(routes: list[_Route]) -> None:
    """Streams that meet a channel in the same column get their own places along the boxes' edges."""
    ports = defaultdict(list)
    for route in routes:
        for end, (cell, other) in enumerate(((route.source, route.target), (route.target, route.source))):
            if not (end and _is_drop(route)):
                distance = other[1] - cell[1]
                ports[route.channels[end], cell[1]].append(((distance > 0) - (distance < 0), -distance, route, end))
    for (_, column), ends in ports.items():
        for place, (_, _, route, end) in enumerate(sorted(ends, key=lambda entry: entry[:2])):
            offset = (place - (len(ends) - 1) / 2) * min(20, 44 / len(ends))
            route.ends[end] = _left((0, column)) + WIDTH / 2 + offset
    for route in filter(_is_drop, routes):
        route.ends[1] = route.ends[0]


def _assign_lanes(routes: list[_Route]) -> dict[int, int]:
    """Short streams take the lanes nearest the row below. The result is the number of lanes in each channel."""
    lanes: dict[int, list[list[tuple[float, float]]]] = defaultdict(list)
    for route in sorted(routes, key=lambda route: abs(route.ends[0] - route.ends[1])):
        low, high = min(route.ends) - WIDTH * 0.1, max(route.ends) + WIDTH * 0.1
        if _is_drop(route):
            continue
        if route.channels[0] != route.channels[1] or high - low < WIDTH:
            low, high = low - WIDTH, high + WIDTH
        for channel in set(route.channels):
            free = (n for n, spans in enumerate(lanes[channel]) if all(b < low or a > high for a, b in spans))
            if (lane := next(free, len(lanes[channel]))) == len(lanes[channel]):
                lanes[channel].append([])
            lanes[channel][lane].append((low, high))
            route.lanes[channel] = lane
    for route in routes:
        # Below the main line, the nearest lane is the top one.
        route.lanes = {c: len(lanes[c]) - 1 - lane if c > 0 else lane for c, lane in route.lanes.items()}
    return defaultdict(int, {channel: len(used) for channel, used in lanes.items()})


def _pipe(result: Record, route: _Route, tops: Mapping[int, float], index: int) -> Pipe:
    (start, end), (first, last) = route.ends, route.channels
    leaves = tops[route.source[0]] + HEIGHT * (first > route.source[0])
    enters = tops[route.target[0]] + HEIGHT * (last > route.target[0])
    if outline.has_flowsheet(result):
        name = f"{route.stream}.Q"
        flow = text(convert(result[name], result.units[name], flow_unit(result))) if name in result else ""
        label = f"{route.stream[: 2 * _NAME_LENGTH]} {flow}"
    else:
        port = route.stream.rpartition(".")[2]
        flow = label = f"{port} = {text(result[port])}" if port in result else ""
    if _is_drop(route):
        label_at = (start + 6, leaves + (16 if enters > leaves else -8))
        return Pipe(route.stream, [(start, leaves), (end, enters)], flow, label_at, "start")
    out, back = (tops[channel] - _MARGIN + 6 - route.lanes[channel] * _LANE for channel in route.channels)
    # Between two channels a stream follows the gap beside its target's column.
    turn = end if first == last else _left(route.target) - _GAP / 2 + 4 * (index % 5 - 2)
    points = [(start, leaves), (start, out), (turn, out), (turn, back), (end, back), (end, enters)]
    return Pipe(route.stream, list(dict.fromkeys(points)), label, ((start + turn) / 2, out - 5))


def _is_aerated(result: Record, tank: str) -> bool | None:
    """A model without dissolved oxygen takes up oxygen only where there is air."""
    if f"{tank}.Q" not in result:
        return None
    return result.values.get(f"{tank}.KLa" if outline.oxygen(result, tank) else f"{tank}.OUR", 0) > 1e-6


def _box(result: Record, unit: UnitLayout, x: float, y: float) -> Box:
    name = unit.name

    def amount(key: str) -> list[str]:
        full = f"{name}.{key}"
        return [f"{text(result[full])} {result.units.get(full, '')}"] if full in result else []

    tanks = unit.compartments
    aerated: list[bool | None] = []
    if unit.role == "tank":
        shape, notes = "tank", amount("volume")
        aerated = [_is_aerated(result, tank) for tank in tanks] or [unit.has_air]
        if len(tanks) > 1:
            notes.append(f"{len(tanks)} tanks{', a loop' if result.values.get(f'{name}.circulation') else ''}")
    elif unit.role == "channel":
        shape, notes, aerated = (
            "tank",
            [*amount("length"), "plug flow"],
            [_is_aerated(result, tanks[0]) if tanks else None],
        )
    elif unit.role in ("storage", "digester"):
        shape, notes, aerated = "tank", [*amount("volume"), unit.role], [None]
    elif unit.role == "settler":
        shape, notes = "settler", amount("area")
    elif unit.role in ("influent", "dose", "outlet"):
        shape, notes = "boundary", amount("Q")
    else:
        shape, notes = "junction", [] if unit.type == name else [unit.type]
    label = name if len(name) <= _NAME_LENGTH else name[: _NAME_LENGTH - 1] + "…"
    return Box(name, label, shape, x, y, notes, aerated if len(aerated) <= 20 else [any(aerated)])
