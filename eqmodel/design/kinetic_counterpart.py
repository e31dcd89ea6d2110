"""The bundled kinetic plant that matches each design layout, and the settings that a design gives it."""

from collections.abc import Mapping
from typing import Any

from eqmodel.design import inputs
from eqmodel.design.plan import STEP_FEED
from eqmodel.equations.algebra import evaluate
from eqmodel.kinetics.model import KineticModel

_Values = Mapping[str, float]
_FRACTIONS = {"anaerobic": "anaerobic_fraction", "anoxic": "anoxic_fraction", "underflow_anoxic": "underflow_fraction"}
_FRACTIONS |= {"second_anoxic": "second_anoxic_fraction", "reaeration": "reaeration_fraction"}
# A tank that the design leaves empty keeps this share of the volume, since a tank cannot have none.
_LEAST_SHARE = 1e-5
# What each kinetic model calls the nitrifiers' growth rate, decay rate, and half saturations for ammonia and oxygen.
_NITRIFIERS = {"asm1-t": ("mu_A", "b_A", "K_NH", "K_OA"), "asm2d": ("mu_AUT", "b_AUT", "K_NH4_AUT", "K_O2_AUT")}


def counterpart(layout: str, values: _Values) -> dict[str, Any]:
    """The description of the kinetic plant with the sizes and the influent in a design's `values`."""
    if layout == STEP_FEED:
        base, settings, analysis = "step-feed-kinetic", {"r": values["r"]}, _soluble_influent(values)
    else:
        base, settings, analysis = layout, _sizes(layout, values), _influent(values)
    return {
        "base": base,
        "name": base,
        "description": f"Kinetic plant with the sizes and influent of a steady-state {layout} design",
        "settings": settings,
        "units": {"influent": {"analysis": analysis}},
    }


def _sizes(layout: str, values: _Values) -> dict[str, Any]:
    settings: dict[str, Any] = {name: values[name] for name in ("T", "Rs", "a", "s")}
    for name, size in (("Q", values["Q"]), ("V", values["volume"])):
        settings[name] = {"value": size, "bounds": [size / 4, size * 4]}
    for tank, name in _FRACTIONS.items():
        if f"{tank}.volume" in values:
            settings[name] = max(values[f"{tank}.volume"] / values["volume"], _LEAST_SHARE)
    if layout not in inputs.WITHOUT_PAOS:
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


def nitrifier_constants(kinetics: KineticModel, own: _Values, values: _Values) -> dict[str, float]:
    """The parameters that give a kinetic plant with the settings `own` the design's rates at its temperature."""
    *names, oxygen = _NITRIFIERS[kinetics.name]
    growth, decay, half = (evaluate(inputs.at_temperature(name), values) for name in ("mu20", "bn20", "Kn20"))
    # The design's growth rate is that at the working DO, where the kinetic model is short of saturation.
    growth *= (own[oxygen] + own["DO"]) / own["DO"]
    thetas = {parameter.name: parameter.theta or 1.0 for parameter in kinetics.parameters}
    warming = values["T"] - kinetics.reference_temperature
    return {name: rate / thetas[name] ** warming for name, rate in zip(names, (growth, decay, half), strict=True)}
