"""The layouts that design models stand for. They serve only the drawing.

A stream "unit.name" is labelled with the value of the result's `name`, if it has one.
"""

from collections.abc import Iterable, Mapping

from eqmodel.topology import Role, Topology, UnitLayout, in_flow_order

_ROLES: dict[str, Role] = {"influent": "influent", "settler": "settler", "effluent": "outlet", "waste": "outlet"}


def _sketch(inlets: Mapping[str, str], aerated: tuple[str, ...] = ("aerobic",)) -> tuple[UnitLayout, ...]:
    """`inlets` gives the streams that enter each unit, apart by spaces."""
    streams = [stream for entering in inlets.values() for stream in entering.split()]
    units = []
    for name, entering in {"influent": "", **inlets}.items():
        role = _ROLES.get(name, "tank")
        outlets = tuple(stream for stream in streams if stream.partition(".")[0] == name)
        has_air = name in aerated if role == "tank" else None
        units.append(UnitLayout(name, role, role, tuple(entering.split()), outlets, has_air=has_air))
    return in_flow_order(units)


_END = {"aerobic": "anoxic", "settler": "aerobic", "effluent": "settler"}
_WASTE = {"waste": "aerobic.Qw"}

SKETCHES = {
    "mle": _sketch({"anoxic": "influent aerobic.a settler.s", **_END, **_WASTE}),
    "uct": _sketch({"anaerobic": "influent anoxic.r", "anoxic": "anaerobic aerobic.a settler.s", **_END, **_WASTE}),
    "jhb": _sketch(
        {"anaerobic": "influent underflow_anoxic.s", "anoxic": "anaerobic aerobic.a", **_END}
        | {"underflow_anoxic": "settler.s", **_WASTE}
    ),
    "bardenpho": _sketch(
        {"anoxic": "influent aerobic.a settler.s", "aerobic": "anoxic", "second_anoxic": "aerobic"}
        | {"reaeration": "second_anoxic", "settler": "reaeration", "effluent": "settler", "waste": "reaeration.Qw"},
        ("aerobic", "reaeration"),
    ),
    "step-feed": _sketch(
        {"tank1": "influent", "tank2": "tank1 influent.r", "tank3": "tank2", "effluent": "tank3"}, ("tank1", "tank3")
    ),
}
# The outputs that a reader looks at first, of those that a design has.
_HEADLINES = (
    *("NH4_removal", "COD_removal", "case", "zone", "a", "a_opt", "fx3", "effluent.alkalinity", "volume"),
    *("anaerobic.volume", "anoxic.volume", "underflow_anoxic.volume", "aerobic.volume"),
    *("second_anoxic.volume", "reaeration.volume"),
    *("MX_V", "MX_T", "Qw", "FO_t", "OUR", "N2_gas"),
)


def sketch_of(design: str, outputs: Iterable[str] = ()) -> Topology:
    """`outputs` are those that a plant file adds."""
    return Topology(SKETCHES.get(design, ()), outputs=(*_HEADLINES, *outputs), is_sketch=True)
