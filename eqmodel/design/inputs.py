"""The inputs and constants of the University of Cape Town steady-state method. The values are Ekama's (2018)."""

import math
from dataclasses import replace
from typing import Any

from sympy import symbols

from eqmodel.equations.functions import Expr, symbol
from eqmodel.equations.system import Check, Setting

Q, T, Rs, Xt, a, s, r, fx, fxa, fx3, N, Oa, Os, Sf = symbols("Q T Rs Xt a s r fx fxa fx3 N Oa Os Sf")
a_max, overload_max, anaerobic_uptake = symbols("a_max overload_max anaerobic_uptake")
VFA, fermentable, slowly_biodegradable, Sus, Sup = symbols("VFA fermentable slowly_biodegradable Sus Sup")
Nti, Nai, Nous, Pti, ISS, Alk = symbols("Nti Nai Nous Pti ISS Alk")
Y, fcv, fn, fp, fEH, fEG, fp_max = symbols("Y fcv fn fp fEH fEG fp_max")
K3_20, f_reaeration = symbols("K3_20 f_reaeration")
WITHOUT_PAOS = ("mle", "bardenpho")

# Oxygen equivalents of nitrate that becomes gas and of ammonia that becomes nitrate, in g O2/g N.
O2_PER_NITRATE, O2_PER_AMMONIA = 2.86, 4.57
GRAMS_PER_KG = 1000


def _setting(name: str, value: float, unit: str, description: str, **more: Any) -> Setting:
    return Setting(name=name, value=value, unit=unit, description=description, **{"valid": (0, math.inf), **more})


WASTEWATER = [
    _setting("Q", 24875, "m3/d", "influent flow"),
    _setting("T", 16, "C", "lowest temperature", valid=(0, 45), bounds=(8, 30)),
    _setting("VFA", 50, "mg COD/L", "influent volatile fatty acids"),
    _setting("fermentable", 115, "mg COD/L", "influent fermentable, readily biodegradable COD"),
    _setting("slowly_biodegradable", 255, "mg COD/L", "influent slowly biodegradable COD"),
    _setting("Sus", 45, "mg COD/L", "influent unbiodegradable soluble COD"),
    _setting("Sup", 10, "mg COD/L", "influent unbiodegradable particulate COD"),
    _setting("Nti", 50, "mg N/L", "influent TKN"),
    _setting("Nai", 39.1, "mg N/L", "influent ammonia", rule=0.782 * Nti),
    _setting("Nous", 1.1, "mg N/L", "influent unbiodegradable soluble organic nitrogen"),
    _setting("Pti", 9.6, "mg P/L", "influent total phosphorus"),
    _setting("ISS", 15, "mg/L", "influent inorganic suspended solids"),
    _setting("Alk", 250, "mg CaCO3/L", "influent alkalinity"),
    _setting("mu20", 0.45, "1/d", "maximum nitrifier growth rate at 20 C", bounds=(0.2, 1.2)),
]
PROCESS = [
    _setting("Rs", 15, "d", "sludge age", bounds=(2, 60)),
    _setting("Xt", 4500, "mg/L", "suspended solids in the aerobic tank", bounds=(2000, 8000)),
    _setting("fx", 0.39, "-", "anoxic share of the sludge mass", valid=(0, 1), bounds=(0.05, 0.6)),
    _setting("a", 1, "-", "a-recycle, aerobic to anoxic tank, over Q", bounds=(0, 6)),
    _setting("a_max", 6, "-", "highest practical a-recycle"),
    _setting("s", 1, "-", "settler underflow over Q", bounds=(0.5, 2)),
    _setting("Oa", 2, "mg O2/L", "dissolved oxygen in the a-recycle"),
    _setting("Os", 1, "mg O2/L", "dissolved oxygen in the underflow"),
    _setting("Sf", 1.25, "-", "safety factor on nitrifier growth", valid=(1, math.inf)),
]
ANAEROBIC = [
    _setting("fxa", 0.15, "-", "anaerobic share of the sludge mass", valid=(0, 1), bounds=(0.05, 0.3)),
    _setting("N", 3, "-", "number of anaerobic tanks in series", valid=(1, 100)),
    _setting("overload_max", 0, "mg N/L", "overload up to which an optimisation may raise a"),
    _setting("anaerobic_uptake", 1, "-", "share of recycled nitrate that the anaerobic tank uses up", valid=(0, 1)),
]
R_RECYCLE = _setting("r", 1, "-", "r-recycle, anoxic to anaerobic tank, over Q", bounds=(0.5, 3))
UNDERFLOW_SHARE = _setting("fx3", 0.2, "-", "part of fx in the underflow's anoxic tank", valid=(0, 1), bounds=(0, 0.4))
SECOND_ANOXIC = [
    _setting("fx3", 0.12, "-", "part of fx in the second anoxic tank", valid=(0, 1), bounds=(0, 0.4)),
    _setting("f_reaeration", 0.05, "-", "share of the sludge mass in the reaeration tank", valid=(0, 1)),
]

_CONSTANTS = [
    _setting("Y", 0.45, "g VSS/g COD", "yield of heterotrophs and PAOs"),
    _setting("fcv", 1.481, "g COD/g VSS", "COD of the sludge"),
    _setting("fn", 0.1, "g N/g VSS", "nitrogen in the sludge"),
    _setting("fp", 0.025, "g P/g VSS", "phosphorus in the sludge, without polyphosphate"),
    _setting("fEH", 0.2, "-", "inert share of decayed heterotrophs", valid=(0, 1)),
    _setting("bH20", 0.24, "1/d", "heterotroph decay rate at 20 C"),
    _setting("Kn20", 1, "mg N/L", "half saturation of nitrifiers at 20 C"),
    _setting("bn20", 0.04, "1/d", "nitrifier decay rate at 20 C"),
]
_PAO_CONSTANTS = [
    _setting("fEG", 0.25, "-", "inert share of decayed PAOs", valid=(0, 1)),
    _setting("fp_max", 0.38, "g P/g VSS", "most phosphorus that a PAO holds"),
    _setting("bG20", 0.04, "1/d", "PAO decay rate at 20 C"),
    _setting("K20", 0.06, "L/(mg VSS d)", "fermentation rate at 20 C"),
]
_PRIMARY_RATE = _setting("K2_20", 0.101, "g N/(g VSS d)", "denitrification rate in the main anoxic tank at 20 C")
_UNDERFLOW_RATE = _setting("K3_20", 0.114, "g N/(g VSS d)", "denitrification rate in the underflow at 20 C")
# From Ekama, van Haandel and Marais (1979), as the 1981 thesis gives it.
_SECOND_RATE = _setting("K3_20", 0.079, "g N/(g VSS d)", "denitrification rate in the second anoxic tank at 20 C")
SECOND_ANOXIC_THETA = 1.03
_THETAS = {"mu20": 1.123, "Kn20": 1.123, "K2_20": 1.08} | dict.fromkeys(("bH20", "bG20", "bn20", "K20", "K3_20"), 1.029)
_POSITIVE = ("Q", "Rs", "Xt", "s", "r", "fxa", "mu20", "Kn20", "K3_20", "Y", "fcv", "Nti")


def at_temperature(name: str) -> Expr:
    return symbol(name) * _THETAS[name] ** (T - 20)


def settings(layout: str) -> list[Setting]:
    chosen, constants = [*WASTEWATER, *PROCESS], [*_CONSTANTS, _PRIMARY_RATE]
    if layout == "bardenpho":
        chosen, constants = [*chosen, *SECOND_ANOXIC], [*constants, _SECOND_RATE]
    if layout not in WITHOUT_PAOS:
        chosen += [R_RECYCLE if layout == "uct" else UNDERFLOW_SHARE, *ANAEROBIC]
        # The fewer heterotrophs of a plant with PAOs each denitrify faster.
        constants = [*_CONSTANTS, *_PAO_CONSTANTS, replace(_PRIMARY_RATE, value=0.255)]
        constants += [_UNDERFLOW_RATE] if layout == "jhb" else []
    return [*chosen, *(replace(constant, kinetic=True) for constant in constants)]


def checks(layout: str) -> list[Check]:
    """What the settings must meet together."""
    found = [
        Check(symbol(setting.name), f"{setting.name} ({setting.description}) must be above zero", "positive")
        for setting in settings(layout)
        if setting.name in _POSITIVE
    ]
    unaerated = fx if layout in WITHOUT_PAOS else fx + fxa
    if layout == "bardenpho":
        found.append(Check(1 - fx - f_reaeration, "fx and f_reaeration leave no aerobic tank", "positive"))
    return [
        *found,
        Check(1 - unaerated, f"the unaerated share of the sludge, {unaerated}, must be below 1", "positive"),
        Check(VFA + fermentable + slowly_biodegradable, "the influent needs some biodegradable COD", "positive"),
        Check(Nti - Nai, "the ammonia Nai exceeds the TKN Nti by {short:.4g} mg N/L"),
        Check(Nti - Nous, "the unbiodegradable nitrogen Nous exceeds the TKN Nti by {short:.4g} mg N/L"),
        Check(1 - fcv * Y, "the yield Y times fcv cannot exceed 1"),
        *([] if layout in WITHOUT_PAOS else [Check(fp_max - fp, "fp_max includes fp, so it cannot be below it")]),
    ]
