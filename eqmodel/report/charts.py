"""The pictures of a result, as data: profiles along the plant, and courses over time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from eqmodel.dates import after, read_date
from eqmodel.errors import unknown_name
from eqmodel.record import Chart, Curve, Record
from eqmodel.report import channels, outline
from eqmodel.report.state_point import state_points
from eqmodel.report.wording import plain_label, unit_of

# A longer series is thinned to the lowest and highest value of each of this many stretches.
_STRETCHES = 1500
_MOST_CURVES = 7
_MOST_BARS = 12
_MOST_EXTRA_CHARTS = 4
_NITROGEN = ("NH4", "NOx", "TN")


def usual(result: Record) -> list[Chart]:
    """What `plot()` draws when it is given no names."""
    return result.charts or [*over_time(result)][:4] or [*profiles(result)] or [*overview(result)]


def named(result: Record, names: Sequence[str]) -> list[Chart]:
    """A name such as effluent.NH4 gives its course or its value, and one such as NH4 its profile along the tanks."""
    tanks = _tanks(result)
    along = [name for name in names if tanks and f"{tanks[0]}.{name}" in result and name not in result]
    runs = {c: [name for name in names if f"{c.compartments[0]}.{name}" in result] for c in channels.channels(result)}
    running = {name for found in runs.values() for name in found}
    direct = [name for name in names if name not in {*along, *running}]
    if unknown := [name for name in direct if name not in result]:
        raise unknown_name("name", str(unknown[0]), result.values, "plot")
    charts = [_profile(result, ", ".join(group), group) for group in _by_unit(result, along, f"{''.join(tanks[:1])}.")]
    for channel, found in runs.items():
        groups = _by_unit(result, found, f"{channel.compartments[0]}.")
        charts += [channels.profile(result, channel, ", ".join(group), group) for group in groups]
    for group in _by_unit(result, direct):
        heading = plain_label(result, group[0]) if len(group) == 1 else ""
        draw = _values if result.times is None else _course
        charts.append(draw(result, heading, {name: name for name in group}))
    return charts


def profiles(result: Record) -> Iterator[Chart]:
    yield from channels.profiles(result)
    yield from state_points(result)
    if len(tanks := _tanks(result)) > 1:
        for heading, names in (
            ("Nitrogen", ["NH4", "NOx"]),
            ("Dissolved oxygen", [outline.oxygen(result, tanks[0])]),
            ("Phosphate", ["PO4"]),
            ("Suspended solids", ["TSS"]) if f"{tanks[0]}.TSS" in result else ("Organics", ["COD", "BOD"]),
        ):
            if found := [name for name in names if name and f"{tanks[0]}.{name}" in result]:
                yield _profile(result, f"{heading} along the tanks", found)
    for unit in result.topology.with_role("settler"):
        if layers := outline.present(result, (f"{layer}.TSS" for layer in unit.layers)):
            labels = [str(number) for number in range(1, len(layers) + 1)]
            curve = Curve("TSS", labels, [result[name] for name in layers], "bars")
            yield Chart(f"Solids in {unit.name}", "layer, from the top", unit_of(result, layers[0]), [curve])


def over_time(result: Record) -> Iterator[Chart]:
    if result.times is None:
        return
    tanks = outline.compartments(result, "tank", "channel")
    tanks = [tanks[round(place)] for place in np.linspace(0, len(tanks) - 1, min(len(tanks), _MOST_CURVES))]
    oxygen = outline.oxygen(result, tanks[0]) if tanks else None
    feeds = [unit.name for unit in result.topology.with_role("influent")][:_MOST_CURVES]
    stores = outline.compartments(result, "storage")[:_MOST_CURVES]
    groups = {
        "Nitrogen in the effluent": {name: f"effluent.{name}" for name in _NITROGEN},
        "Dissolved oxygen": {tank: f"{tank}.{outline.oxygen(result, tank)}" for tank in tanks},
        "Oxygen uptake rate": {tank: f"{tank}.OUR" for tank in tanks if not oxygen},
        "Ammonium in the tanks": {tank: f"{tank}.NH4" for tank in tanks},
        "Nitrate and nitrite in the tanks": {tank: f"{tank}.NOx" for tank in tanks},
        "Phosphorus in the effluent": {name: f"effluent.{name}" for name in ("PO4", "TP")},
        "Influent flow": {place: f"{place}.Q" for place in (*feeds, *stores)},
        "Water in storage": {store: f"{store}.volume" for store in stores},
        "Nitrogen in the influent": {name: f"{feed}.{name}" for feed in feeds[:1] for name in ("NH4", "TN")},
    }
    drawn = set()
    for heading, group in groups.items():
        if any(name in result.series for name in group.values()):
            drawn |= set(group.values())
            yield _course(result, heading, {label: name for label, name in group.items() if name in result})
    others = [*outline.asked_about(result), *result.varied, *result.topology.settings, *result.topology.signals]
    others = [name for name in dict.fromkeys(others) if name in result.series and name not in drawn]
    for name in others[:_MOST_EXTRA_CHARTS]:
        yield _course(result, plain_label(result, name), {name: name})


def overview(result: Record) -> Iterator[Chart]:
    """For a result with neither tanks in series nor a course in time."""
    names = {name: f"effluent.{name}" for name in _NITROGEN if f"effluent.{name}" in result}
    if names:
        yield _values(result, "Nitrogen in the effluent", names)


def _by_unit(result: Record, names: Sequence[str], prefix: str = "") -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(unit_of(result, prefix + name), []).append(name)
    return list(groups.values())


def _tanks(result: Record) -> list[str]:
    """A channel's segments are drawn by their distance instead."""
    return outline.compartments(result, "tank")


def _profile(result: Record, heading: str, names: Sequence[str]) -> Chart:
    # A tank with another kinetic model may not have these names.
    tanks = [tank for tank in _tanks(result) if all(f"{tank}.{name}" in result for name in names)]
    if len(trains := [train for train in outline.trains(result) if set(train) <= set(tanks)]) > 1:
        return Chart(heading, "", unit_of(result, f"{tanks[0]}.{names[0]}"), list(_by_train(result, trains, names)))
    style = "bars" if len(tanks) <= _MOST_BARS else "line"
    curves = [Curve(name, tanks, [result[f"{tank}.{name}"] for tank in tanks], style) for name in names]
    return Chart(heading, "", unit_of(result, f"{tanks[0]}.{names[0]}"), curves)


def _by_train(result: Record, trains: Sequence[Sequence[str]], names: Sequence[str]) -> Iterator[Curve]:
    """Each is named after its first tank that no other has."""
    places = [" / ".join(dict.fromkeys(filter(None, column))) for column in zip_longest(*trains)]
    for name in names:
        for number, train in enumerate(trains):
            own = next((tank for tank in train if sum(tank in other for other in trains) == 1), f"train {number + 1}")
            values = [result[f"{tank}.{name}"] for tank in train]
            yield Curve(f"{name} through {own}", places[: len(train)], values, "dashes" if number else "line")


def _values(result: Record, heading: str, names: Mapping[str, str]) -> Chart:
    curve = Curve("", list(names), [result[name] for name in names.values()], "bars")
    return Chart(heading, "", unit_of(result, next(iter(names.values()))), [curve])


def _course(result: Record, heading: str, names: Mapping[str, str]) -> Chart:
    assert result.times is not None
    times, curves = result.times, []
    for label, name in names.items():
        values = result.series[name] if name in result.series else np.full(len(times), result[name])
        kept = thinned(values)
        curves.append(Curve(label, times[kept].tolist(), values[kept].tolist()))
    for limit in result.limits:
        if limit.subject in names.values():
            label = f"{limit.text}, on average" if limit.is_on_mean else limit.text
            curves.append(Curve(label, [times[0], times[-1]], [limit.bound] * 2, "limit"))
    return _over_time(result, Chart(heading, "time (d)", unit_of(result, next(iter(names.values()))), curves))


def _over_time(result: Record, chart: Chart) -> Chart:
    """A chart in the run's days, by date if it has one, and in hours if it is short."""
    assert result.times is not None
    if date := read_date(result.date, "date"):
        return replace(chart, date=after(date, -float(result.times[0])).isoformat(" "))
    if result.times[-1] > 2:
        return chart
    return replace(chart, x_label="time (h)", curves=[replace(c, x=[24 * x for x in c.x]) for c in chart.curves])


def measured_chart(result: Record, name: str, periods: np.ndarray, measured: np.ndarray, modelled: np.ndarray) -> Chart:
    """Measurements over the model's course. Composite samples stand beside the model's means over their periods."""
    assert result.times is not None
    values, middles = result.series.get(name, np.full(len(result.times), result[name])), periods.mean(axis=1).tolist()
    kept = thinned(values)
    curves = [
        Curve("model", result.times[kept].tolist(), values[kept].tolist()),
        Curve("measured", middles, measured.tolist(), "points"),
    ]
    if (periods[:, 1] - periods[:, 0] > 2).any():
        curves.append(Curve("model's mean", middles, modelled.tolist(), "points"))
    return _over_time(result, Chart(plain_label(result, name), "time (d)", unit_of(result, name), curves))


def thinned(values: np.ndarray) -> np.ndarray:
    """The positions to draw. Every peak and trough is among them."""
    if len(values) <= 2 * _STRETCHES:
        return np.arange(len(values))
    size = -(-len(values) // _STRETCHES)
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    firsts = size * np.arange(len(stretches))
    return np.unique(np.r_[0, firsts + stretches.argmin(axis=1), firsts + stretches.argmax(axis=1), len(values) - 1])
