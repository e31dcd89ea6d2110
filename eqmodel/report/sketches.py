"""The layouts that design models stand for, in the form of a flowsheet's units. They serve only the drawing.

A stream "unit.name" is labelled with the value of the result's `name`, if it has one.
"""

from typing import Any


def _line(**tanks: list[str]) -> dict[str, dict[str, Any]]:
    """Tanks in series, each with the streams that also enter it, and a settler."""
    units: dict[str, dict[str, Any]] = {"influent": {"type": "influent"}}
    for name, inlets in tanks.items():
        units[name] = {"type": "tank", "inlets": [list(units)[-1], *inlets], "has_air": name == "aerobic"}
    units["settler"] = {"type": "ideal-settler", "inlets": [list(units)[-1]]}
    return units | {"effluent": {"type": "outlet", "inlets": ["settler"]}}


_WASTE = {"waste": {"type": "outlet", "inlets": ["aerobic.Qw"]}}
SKETCHES: dict[str, dict[str, dict[str, Any]]] = {
    "mle": _line(anoxic=["aerobic.a", "settler.s"], aerobic=[]) | _WASTE,
    "uct": _line(anaerobic=["anoxic.r"], anoxic=["aerobic.a", "settler.s"], aerobic=[]) | _WASTE,
    "jhb": _line(anaerobic=["underflow_anoxic.s"], anoxic=["aerobic.a"], aerobic=[])
    | {"underflow_anoxic": {"type": "tank", "inlets": ["settler.s"], "has_air": False}}
    | _WASTE,
    "step-feed": {
        "influent": {"type": "influent"},
        "tank1": {"type": "tank", "inlets": ["influent"], "has_air": True},
        "tank2": {"type": "tank", "inlets": ["tank1", "influent.r"], "has_air": False},
        "tank3": {"type": "tank", "inlets": ["tank2"], "has_air": True},
        "effluent": {"type": "outlet", "inlets": ["tank3"]},
    },
}
