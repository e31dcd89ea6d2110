"""What a result says about its channels: profiles along them, and what limits their films."""

from collections.abc import Iterator, Sequence
from typing import Any

from eqmodel.record import Chart, Curve, Record
from eqmodel.report import outline
from eqmodel.report.wording import unit_of

_POSSIBLE = ".possible"
# A share of the length, in percent, that is not worth naming.
_NEGLIGIBLE = 0.5
# Beyond these, a film's rate is rounding.
_DECIMALS = 10


def names(result: Record) -> list[str]:
    layout = outline.units(result)
    return [name for name in layout if layout[name]["type"] == "channel" and outline.segments(result, name)]


def tables(result: Record) -> dict[str, dict[str, list[Any]]]:
    found: dict[str, dict[str, list[Any]]] = {}
    for channel in names(result):
        if reactions := _film_reactions(result, channel):
            found[f"film in {channel}"] = {
                "reaction": [reaction.replace("_", " ") for reaction in reactions],
                "mean rate": [round(result[f"{channel}.{reaction}"], _DECIMALS) for reaction in reactions],
                "possible": [round(result[f"{channel}.{reaction}{_POSSIBLE}"], _DECIMALS) for reaction in reactions],
                "unit": [unit_of(result, f"{channel}.{reaction}") for reaction in reactions],
                "limited by": [_limits(result, f"{channel}.{reaction}.limited_by.") for reaction in reactions],
                "by surface test": [_limits(result, f"{channel}.{reaction}.surface_test.") for reaction in reactions],
            }
        places, first = _places(result, channel), f"{channel}.segment1"
        shown = ["COD", "NH4", "NOx", outline.oxygen(result, first), *reactions]
        columns: dict[str, list[Any]] = {"distance (m)": list(places.values())}
        for name in (name for name in shown if f"{first}.{name}" in result):
            values = [result.values.get(f"{place}.{name}") for place in places]
            columns[f"{name} ({unit_of(result, f'{first}.{name}')})"] = values
        found[f"along {channel}"] = columns
    return found


def profiles(result: Record) -> Iterator[Chart]:
    for channel in names(result):
        first = f"{channel}.segment1"
        groups = [["COD"], ["NH4"], ["NOx"], [outline.oxygen(result, first) or ""], _film_reactions(result, channel)]
        for heading, group in zip(("COD", "Ammonium", "Nitrate", "Oxygen", "Film reactions"), groups, strict=True):
            if group and f"{first}.{group[0]}" in result:
                yield profile(result, channel, heading, group)


def profile(result: Record, channel: str, heading: str, quantities: Sequence[str]) -> Chart:
    curves = []
    for name in quantities:
        points = {x: result[f"{at}.{name}"] for at, x in _places(result, channel).items() if f"{at}.{name}" in result}
        # Rounding keeps the solver's last digits out of a profile that is flat.
        curves.append(Curve(name, list(points), [float(f"{y:.8g}") for y in points.values()]))
    unit = unit_of(result, f"{channel}.segment1.{quantities[0]}")
    return Chart(f"{heading} along {channel}", "distance (m)", unit, curves)


def _places(result: Record, channel: str) -> dict[str, float]:
    """The start, and the far end of each segment, by their distance."""
    segments, length = outline.segments(result, channel), result[f"{channel}.length"]
    return {place: length * number / len(segments) for number, place in enumerate([f"{channel}.start", *segments])}


def _film_reactions(result: Record, channel: str) -> list[str]:
    own = (name.removeprefix(f"{channel}.") for name in result.values if name.startswith(f"{channel}."))
    return [name.removesuffix(_POSSIBLE) for name in own if name.endswith(_POSSIBLE)]


def _limits(result: Record, prefix: str) -> str:
    shares = {name.removeprefix(prefix): value for name, value in result.values.items() if name.startswith(prefix)}
    named = {name: share for name, share in shares.items() if share > _NEGLIGIBLE}
    if len(named) > 1:
        return ", ".join(f"{name} in {share:.0f} %" for name, share in named.items())
    return next(iter(named), "no film can live")
