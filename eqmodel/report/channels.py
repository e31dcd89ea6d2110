"""What a result says about its channels: profiles along them, and what limits their films."""

from collections.abc import Iterator, Sequence
from typing import Any

from eqmodel.record import Chart, Curve, Record
from eqmodel.report.wording import unit_of
from eqmodel.topology import FilmReaction, UnitLayout

# A share of the length, in percent, that is not worth naming.
_NEGLIGIBLE = 0.5
# Beyond these, a film's rate is rounding.
_DECIMALS = 10


def channels(result: Record) -> list[UnitLayout]:
    return [unit for unit in result.topology.with_role("channel") if f"{unit.name}.length" in result]


def tables(result: Record) -> dict[str, dict[str, list[Any]]]:
    found: dict[str, dict[str, list[Any]]] = {}
    for channel in channels(result):
        if channel.film_reactions:
            found[f"film in {channel.name}"] = _film_table(result, channel)
        places, first = _places(result, channel), channel.compartments[0]
        columns: dict[str, list[Any]] = {"distance (m)": list(places.values())}
        for name in ("COD", "NH4", "NOx", channel.oxygen, *(reaction.name for reaction in channel.film_reactions)):
            if f"{first}.{name}" in result:
                values = [result.values.get(f"{place}.{name}") for place in places]
                columns[f"{name} ({unit_of(result, f'{first}.{name}')})"] = values
        found[f"along {channel.name}"] = columns
    return found


def profiles(result: Record) -> Iterator[Chart]:
    for channel in channels(result):
        groups = {"COD": ["COD"], "Ammonium": ["NH4"], "Nitrate": ["NOx"], "Oxygen": [channel.oxygen or ""]}
        groups["Film reactions"] = [reaction.name for reaction in channel.film_reactions]
        for heading, group in groups.items():
            if group and f"{channel.compartments[0]}.{group[0]}" in result:
                yield profile(result, channel, heading, group)


def profile(result: Record, channel: UnitLayout, heading: str, quantities: Sequence[str]) -> Chart:
    curves = []
    for name in quantities:
        points = {x: result[f"{at}.{name}"] for at, x in _places(result, channel).items() if f"{at}.{name}" in result}
        # Rounding keeps the solver's last digits out of a profile that is flat.
        curves.append(Curve(name, list(points), [float(f"{y:.8g}") for y in points.values()]))
    unit = unit_of(result, f"{channel.compartments[0]}.{quantities[0]}")
    return Chart(f"{heading} along {channel.name}", "distance (m)", unit, curves)


def _places(result: Record, channel: UnitLayout) -> dict[str, float]:
    """The start, and the far end of each segment, by their distance."""
    length, places = result[f"{channel.name}.length"], [f"{channel.name}.start", *channel.compartments]
    return {place: length * number / len(channel.compartments) for number, place in enumerate(places)}


def _film_table(result: Record, channel: UnitLayout) -> dict[str, list[Any]]:
    reactions = {f"{channel.name}.{reaction.name}": reaction for reaction in channel.film_reactions}
    return {
        "reaction": [reaction.name.replace("_", " ") for reaction in reactions.values()],
        "mean rate": [round(result[name], _DECIMALS) for name in reactions],
        "possible": [round(result[f"{name}.possible"], _DECIMALS) for name in reactions],
        "unit": [unit_of(result, name) for name in reactions],
        "limited by": [_limits(result, f"{name}.limited_by", each) for name, each in reactions.items()],
        "by surface test": [_limits(result, f"{name}.surface_test", each) for name, each in reactions.items()],
    }


def _limits(result: Record, test: str, reaction: FilmReaction) -> str:
    shares = {substance: result[f"{test}.{substance}"] for substance in reaction.substances}
    named = {name: share for name, share in shares.items() if share > _NEGLIGIBLE}
    if len(named) > 1:
        return ", ".join(f"{name} in {share:.0f} %" for name, share in named.items())
    return next(iter(named), "no film can live")
