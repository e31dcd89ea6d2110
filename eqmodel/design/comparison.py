"""What a fair comparison of the design layouts has to know about them."""

from collections.abc import Mapping
from typing import Any

from eqmodel.design import inputs

# By default the objective is minimised over these settings.
OBJECTIVE, SIZED = "volume", ("Rs", "fx", "fxa")
# A Bardenpho plant is compared only on request, and its second tank is sized too.
USUAL, FURTHER_SIZED = ("mle", "uct", "jhb"), {"bardenpho": ("fx3",)}
SHOWN = (
    *("volume", "Rs", "fxa", "fx", "fx3", "a", "effluent.NH4", "effluent.NOx", "effluent.TN", "effluent.TP"),
    *("effluent.alkalinity", "TN_removal", "MX_T", "sludge_production", "FO_t", "OUR"),
)
CHARTED = ("volume", "effluent.TN", "effluent.TP", "FO_t")
_NITRIFIES, _NO_OVERLOAD = "fxt <= fxm", "overload <= overload_max"


def limits_of_a_sound_design(layout: str) -> list[str]:
    """It nitrifies with its safety factor, and keeps nitrate out of any anaerobic tank."""
    return [_NITRIFIES] if layout in inputs.WITHOUT_PAOS else [_NITRIFIES, _NO_OVERLOAD]


def limits_met_anyway(values: Mapping[str, float]) -> list[str]:
    """A recycle that follows its rule leaves no overload, unless it has fallen to zero."""
    return [_NO_OVERLOAD] if values["a"] > 1e-6 else []


def in_layout(description: Mapping[str, Any], layout: str) -> dict[str, Any]:
    """A design plant's description in another layout, with all the settings that make sense there."""
    old = description["design"]
    before, after = ({setting.name for setting in inputs.settings(each)} for each in (old, layout))
    # The best recycle suits one layout only, and the denitrification rate differs with and without PAOs.
    dropped = (before - after) | {"a"}
    if (old in inputs.WITHOUT_PAOS) != (layout in inputs.WITHOUT_PAOS):
        dropped.add("K2_20")
    # Each layout that has these means another tank by them.
    dropped |= {"fx3", "K3_20"}
    data = dict(description)
    for table in data.keys() & {"settings", "set"}:
        data[table] = {name: value for name, value in data[table].items() if name not in dropped}
    return data | {"design": layout, "name": f"{layout}-design", "description": ""}
