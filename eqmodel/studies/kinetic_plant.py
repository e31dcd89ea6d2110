"""From a steady-state design to the kinetic plant that it describes."""

from collections.abc import Mapping
from typing import Any

from eqmodel.argument_types import checked
from eqmodel.design import inputs
from eqmodel.design.layouts import LAYOUTS
from eqmodel.design.plan import STEP_FEED
from eqmodel.equations.algebra import evaluate
from eqmodel.errors import InputError, unknown_name
from eqmodel.plants.plant import Plant, load
from eqmodel.results.result import Result

_Values = Mapping[str, float]
_FRACTIONS = {"anaerobic": "anaerobic_fraction", "anoxic": "anoxic_fraction", "underflow_anoxic": "underflow_fraction"}
# A tank that the design leaves empty keeps this share of the volume, since a tank cannot have none.
_LEAST_SHARE = 1e-5
# What each kinetic model calls the nitrifiers' growth rate, decay rate, and half saturations for ammonia and oxygen.
_NITRIFIERS = {"asm1-t": ("mu_A", "b_A", "K_NH", "K_OA"), "asm2d": ("mu_AUT", "b_AUT", "K_NH4_AUT", "K_O2_AUT")}


@checked
def kinetic_plant(design: Result, layout: str | None = None, *, same_nitrifiers: bool = False) -> Plant:
    """The kinetic plant with a design's volumes, recycles, sludge age and influent.

    `design` is a result of `steady` or `optimize`, or of `compare` with the `layout` to take from it. The kinetic model
    keeps its own constants, unless `same_nitrifiers` gives it the design's rates at the design's temperature.
    """
    layout, values = _chosen(design, layout)
    if layout == STEP_FEED:
        if same_nitrifiers:
            raise InputError("same_nitrifiers: the step-feed model has no nitrification rate to hand over")
        base, settings, analysis = "step-feed-kinetic", {"r": values["r"]}, _soluble_influent(values)
    else:
        base, settings, analysis = layout, _sizes(layout, values), _influent(values)
    return Plant(
        base=base,
        name=base,
        description=f"Kinetic plant with the sizes and influent of a steady-state {layout} design",
        settings=settings,
        parameters=_nitrifiers(load(base), values) if same_nitrifiers else {},
        units={"influent": {"analysis": analysis}},
    )


def _chosen(design: Result, layout: str | None) -> tuple[str, _Values]:
    if not isinstance(design, Result):
        raise InputError(f"expected the result of a design, such as steady('uct-design'), not {type(design).__name__}")
    if design.study == "compare":
        solved = [name for name in LAYOUTS if f"{name}.volume" in design]
        if layout is None and len(solved) > 1:
            raise InputError(f"layout: choose one of the comparison's designs: {', '.join(solved)}")
        if (layout := layout or solved[0]) not in solved:
            raise unknown_name("solved layout", layout, solved, "layout")
        prefix = f"{layout}."
        return layout, {name.removeprefix(prefix): v for name, v in design.values.items() if name.startswith(prefix)}
    plant = design.inputs.get("plant")
    own = plant.get("design") if isinstance(plant, Mapping) else None
    if own not in (*LAYOUTS, STEP_FEED) or design.study not in ("steady", "optimize"):
        raise InputError(
            f"'{design.study}' of '{design.plant}' is not a design; give the result of steady, optimize or compare "
            "on mle-design, uct-design, jhb-design, step-feed or a plant file like them"
        )
    if layout not in (None, own):
        raise InputError(f"layout: this design is {own}, not {layout}")
    return str(own), design.values


def _sizes(layout: str, values: _Values) -> dict[str, Any]:
    settings: dict[str, Any] = {name: values[name] for name in ("T", "Rs", "a", "s")}
    for name, size in (("Q", values["Q"]), ("V", values["volume"])):
        settings[name] = {"value": size, "bounds": [size / 4, size * 4]}
    for tank, name in _FRACTIONS.items():
        if f"{tank}.volume" in values:
            settings[name] = max(values[f"{tank}.volume"] / values["volume"], _LEAST_SHARE)
    if layout != "mle":
        settings["N"] = round(values["N"])
    return settings | ({"r": values["r"]} if layout == "uct" else {})


def _influent(values: _Values) -> dict[str, float]:
    """With the nutrients that the design assumes to be dosed."""
    COD = values["influent.COD"]
    parts = {"f_vfa": "VFA", "f_fermentable": "fermentable", "f_inert_soluble": "Sus", "f_inert_particulate": "Sup"}
    return {
        "COD": COD,
        "TKN": values["Nti"] + values["N_dose"],
        "NH4": values["Nai"] + values["N_dose"],
        "TP": values["Pti"] + values["P_dose"],
        "alkalinity": values["Alk"],
        **{share: values[name] / COD for share, name in parts.items()},
    }


def _soluble_influent(values: _Values) -> dict[str, float]:
    """The step-feed model's: all nitrogen is ammonia, and all COD is readily biodegradable."""
    shares = {"f_vfa": 0.0, "f_fermentable": 1.0, "f_inert_soluble": 0.0, "f_inert_particulate": 0.0}
    return {"COD": values["S0"], "TKN": values["N0"], "NH4": values["N0"], "alkalinity": values["A0"], **shares}


def _nitrifiers(plant: Plant, values: _Values) -> dict[str, float]:
    kinetics, own = plant.kinetics, plant.settings
    assert kinetics is not None
    *names, oxygen = _NITRIFIERS[kinetics.name]
    growth, decay, half = (evaluate(inputs.at_temperature(name), values) for name in ("mu20", "bn20", "Kn20"))
    # The design's growth rate is that at the working DO, where the kinetic model is short of saturation.
    growth *= (own[oxygen] + own["DO"]) / own["DO"]
    thetas = {parameter.name: parameter.theta or 1.0 for parameter in kinetics.parameters}
    warming = values["T"] - kinetics.reference_temperature
    return {name: rate / thetas[name] ** warming for name, rate in zip(names, (growth, decay, half), strict=True)}
