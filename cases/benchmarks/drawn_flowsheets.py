"""Seeded draws of flowsheets that are not bundled: primaries, parallel trains, digesters, doses, controllers, timers.

`draw_flowsheet` gives the keywords of `eqmodel.Plant`. Every setting has its unit, so a draw can be written in others.
"""

from typing import Any

import numpy as np


def draw_flowsheet(random: np.random.Generator, periodic: bool, harsh: bool = False) -> dict[str, Any]:
    """A `periodic` plant has a daily load and perhaps a timer. A `harsh` one may wash out or lack oxygen."""

    def spread(low: float, high: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.4g}")

    def chance(share: float) -> bool:
        return bool(random.random() < share)

    flow = spread(200, 200_000)
    settings = {
        "Q": {"value": flow, "unit": "m3/d"},
        "V": {"value": float(f"{flow * spread(0.15 if harsh else 0.35, 0.9):.4g}"), "unit": "m3"},
        "T": {"value": spread(8 if harsh else 14, 28), "unit": "C"},
        "Rs": {"value": spread(3 if harsh else 12, 30), "unit": "d"},
        "a": {"value": spread(1, 5)},
        "DO": {"value": spread(0.3 if harsh else 1, 3), "unit": "mg/L"},
        "TKN_in": {"value": spread(35, 55), "unit": "mg N/L"},
        "alk": {"value": spread(380, 480), "unit": "mg CaCO3/L"},
    }
    signals: dict[str, Any] = {}
    analysis = {"COD": spread(450, 650), "TKN": "TKN_in", "NH4": "0.7 * TKN_in", "alkalinity": "alk"}
    units: dict[str, Any] = {"influent": {"type": "influent", "flow": "Q", "analysis": analysis}}
    if periodic:
        signals["load"] = {"type": "sine", "amplitude": spread(0.1, 0.35), "peak": f"{spread(1, 23)} h"}
        units["influent"]["flow"] = "Q * load"

    water, sludge = ["influent"], []
    if periodic and chance(0.3):
        units["basin"] = {"type": "equalization-tank", "inlets": water, "capacity": "Q * 8 h", "flow": "Q"}
        units["basin"]["level_time"], water = "2 d", ["basin"]
    if chance(0.6):
        units["primary"] = {"type": "ideal-settler", "inlets": water, "underflow": "0.005 * Q"}
        units["primary"]["capture"], water, sludge = spread(0.3, 0.6), ["primary.overflow"], ["primary.underflow"]
    if chance(0.4):
        units["carbon"] = {"type": "dose", "flow": "0.00004 * Q", "concentrations": {"S_S": 400_000}}
        water = [*water, "carbon"]
    units["feed"] = {"type": "mixer", "inlets": water}

    shares = {"east": spread(0.35, 0.65)} if chance(0.4) else {}
    shares["west"] = round(1 - sum(shares.values()), 6)
    if len(shares) > 1:
        units["divide"] = {
            "type": "splitter",
            "inlets": ["feed"],
            "fractions": {"east": shares["east"]},
            "rest": "west",
        }
    for train, share in shares.items():
        aeration = random.choice(["DO", "KLa", "controller", "timer" if periodic else "DO"])
        _add_train(units, train, share, f"divide.{train}" if len(shares) > 1 else "feed")
        if chance(0.3):
            units[f"{train}_aerobic"] |= {"type": "tank-series", "count": 2}
            aeration = "DO" if aeration == "controller" else aeration
        if chance(0.2) and not periodic:
            units[f"{train}_settler"] |= {"type": "takacs-settler", "area": f"{share} * Q / 8 m/d", "depth": 4}
        _aerate(units, settings, signals, train, aeration, spread(150, 400), spread(40, 50))
    units["effluent"] = {"type": "outlet", "inlets": [f"{train}_settler.overflow" for train in shares]}
    sludge += [f"{train}_wastage.waste" for train in shares]

    if chance(0.4):
        # An unaerated digester, whose liquor returns to the water line.
        units["digester"] = {"type": "tank", "inlets": sludge, "volume": "0.1 * V"}
        units["press"] = {"type": "ideal-settler", "inlets": ["digester"], "underflow": "0.2 * digester.Q"}
        units["press"]["capture"], sludge = 0.98, ["press.underflow"]
        units["feed"]["inlets"] = [*units["feed"]["inlets"], "press.overflow"]
    units["sludge"] = {"type": "outlet", "inlets": sludge}
    return {"name": "drawn", "kinetics": "asm1-t", "settings": settings, "signals": signals, "units": units}


def draw_whole_plant(random: np.random.Generator, periodic: bool, harsh: bool = False) -> dict[str, Any]:
    """The same with a sludge line, and with some of: another kinetic model, carriers, membranes, a bypass, an SBR."""
    plant = draw_flowsheet(random, periodic, harsh)
    units = plant["units"]
    plant["kinetics"] = str(random.choice(["asm1-t", "asm3", "asm3-nitrite", "asm3-n2o", "asm3-full"]))
    for name in ("digester", "press"):
        units.pop(name, None)
    water, sludge = units["feed"], [f"{name}.waste" for name in units if name.endswith("_wastage")]
    water["inlets"] = [name for name in water["inlets"] if name != "press.overflow"]
    for unit in units.values():
        if unit["type"] == "pi-controller" and plant["kinetics"] != "asm1-t":
            unit["measured"] += "2"
    if random.random() < 0.4:
        units["west_aerobic"]["carriers"] = {"fill": round(random.uniform(0.1, 0.5), 3), "layers": 3}
    if units["west_settler"]["type"] == "ideal-settler" and random.random() < 0.3:
        units["west_settler"] |= {"type": "membrane-tank", "volume": "0.05 * V", "area": "Q / 0.4 m/d"}
        units["effluent"]["inlets"][-1] = "west_settler.permeate"
    if periodic and random.random() < 0.5:
        _add_sbr(units)
    if "primary" in units:
        units["weir"] = {"type": "bypass", "inlets": units["primary"]["inlets"], "capacity": "1.25 * Q"}
        units["primary"] = {"type": "primary-clarifier", "inlets": ["weir.rest"], "volume": "Q * 1 h"}
        water["inlets"].append("weir.excess")
    units["thickener"] = {"type": "thickener", "inlets": sludge, "solids": f"{random.uniform(4, 7):.3g} %"}
    kind, days = str(random.choice(["digester", "simple-digester"])), random.uniform(18, 35)
    thick = ["thickener.underflow", *["primary.underflow"] * ("primary" in units)]
    share = 0.01 if "primary" in units else 0.005
    units["digester"] = {"type": kind, "inlets": thick, "volume": f"{share} * Q * {days:.3g} d"}
    units["press"] = {"type": "thickener", "inlets": ["digester" + ".sludge" * (kind == "digester")], "solids": "25 %"}
    units["sludge"]["inlets"] = ["press.underflow"]
    water["inlets"] += ["thickener.overflow", "press.overflow"]
    return plant


def _add_sbr(units: dict[str, Any]) -> None:
    """Two basins on a wastewater of their own."""
    hours = {"fill": 6, "aerate": 3.5, "waste": 0.5, "settle": 1, "decant": 1}
    units["village"] = {"type": "influent", "flow": "0.1 * Q", "analysis": {"COD": 500, "alkalinity": "alk"}}
    units["basins"] = {"type": "sbr", "inlets": ["village"], "volume": "0.08 * Q * 1 d", "basins": 2, "DO": "DO"}
    units["basins"]["phases"] = [{"kind": kind, "time": f"{time} h"} for kind, time in hours.items()]
    units["basins"]["waste"] = "0.002 * Q * 1 d"
    units["river"] = {"type": "outlet", "inlets": ["basins.decant"]}
    units["lagoon"] = {"type": "outlet", "inlets": ["basins.waste"]}


def _add_train(units: dict[str, Any], train: str, share: float, feed: str) -> None:
    anoxic, aerobic, recycle, wastage, settler = (
        f"{train}_{part}" for part in ("anoxic", "aerobic", "recycle", "wastage", "settler")
    )
    inlets = [feed, f"{recycle}.back", f"{settler}.underflow"]
    units[anoxic] = {"type": "tank", "inlets": inlets, "volume": f"0.35 * {share} * V"}
    units[aerobic] = {"type": "tank", "inlets": [anoxic], "volume": f"0.65 * {share} * V"}
    units[recycle] = {"type": "splitter", "inlets": [aerobic], "flows": {"back": f"a * {share} * Q"}}
    units[wastage] = {"type": "wastage", "inlets": [f"{recycle}.rest"], "sludge_age": "Rs"}
    units[settler] = {"type": "ideal-settler", "inlets": [f"{wastage}.rest"], "underflow": f"{share} * Q"}


def _aerate(
    units: dict[str, Any],
    settings: dict[str, Any],
    signals: dict[str, Any],
    train: str,
    how: str,
    KLa: float,
    on: float,
) -> None:
    tank = units[f"{train}_aerobic"]
    if how == "DO":
        tank["DO"] = "DO"
        return
    settings[f"{train}_KLa"], tank["KLa"] = {"value": KLa, "unit": "1/d"}, f"{train}_KLa"
    if how == "timer":
        settings[f"{train}_on"] = {"value": 4 * on, "unit": "min"}
        signals[f"{train}_air"] = {"type": "timer", "on": f"{train}_on", "off": f"4 h - {train}_on"}
        tank["air"] = f"{train}_air"
    elif how == "controller":
        settings[f"{train}_most"] = {"value": 4 * KLa, "unit": "1/d"}
        units[f"{train}_loop"] = {
            "type": "pi-controller",
            "measured": f"{train}_aerobic.S_O",
            "manipulates": f"{train}_KLa",
            "setpoint": "DO",
            "gain": "25 m3/(g d)",
            "integral_time": "10 min",
            "high": f"{train}_most",
        }
