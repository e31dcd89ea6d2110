"""Seeded draws of plants and of optimisations, over all kinetic layouts and models."""

from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from drawn_flowsheets import draw_flowsheet, draw_whole_plant

import eqmodel as eq

# Each layout with each kinetic model that suits it. None is the layout's own.
STEADY = [
    *((layout, None) for layout in ("bsm1", "bsm1-pi", "mle", "uct", "jhb", "bardenpho", "step-feed-kinetic")),
    *(("mle", kinetics) for kinetics in ("asm1", "asm2d", "asm3")),
    *((layout, None) for layout in ("ditch", "alternating", "predenit", "predenit-thesis", "sewer", "sewer-oxygen")),
]
PERIODIC = [(layout, None) for layout in ("ditch", "ditch", "alternating", "predenit", "mle", "bardenpho")]
# Of cold starts, one in so many is periodic, and one in so many is a flowsheet that is not bundled.
PERIODIC_PLANTS, FLOWSHEETS = 12, 11
# One in so many is a drawn plant with a sludge line, and one in so many has one of these.
WHOLE_PLANTS, FURTHER = 13, 7
FURTHER_STEADY = [
    ("bsm2", None),
    *(("mle", f"asm3-{part}") for part in ("nitrite", "anammox", "methanol", "n2o", "full")),
]


@dataclass(frozen=True)
class Draw:
    layout: str
    kinetics: str | None
    periodic: bool
    settings: dict[str, float]
    # The keywords of a plant that is not bundled.
    flowsheet: dict | None = field(default=None, repr=False)

    @cached_property
    def plant(self) -> eq.Plant:
        return eq.Plant(**self.flowsheet) if self.flowsheet else _plant(self.layout, self.kinetics)


@cache
def _plant(layout: str, kinetics: str | None) -> eq.Plant:
    if kinetics is None:
        return eq.load(layout)
    data = eq.load(layout).to_dict()
    if kinetics == "asm1":  # it has no temperature law
        del data["settings"]["T"]
    return eq.Plant(**data | {"kinetics": kinetics})


def draw_plant(random: np.random.Generator, periodic: bool, harsh: bool = True, choices: list | None = None) -> Draw:
    """A `harsh` draw may wash out, and may lack alkalinity, oxygen or any recycle."""
    choices = choices or (PERIODIC if periodic else STEADY)
    layout, kinetics = choices[random.integers(len(choices))]
    # A kinetic constant may share a name with another layout's setting, as the ditch's yield does with the recycle a.
    constants = {parameter.name for parameter in _plant(layout, kinetics).kinetics.parameters}
    constants -= {"Rs", "X"} if layout.startswith("sewer") else {"Rs"}
    own = {name: value for name, value in _plant(layout, kinetics).settings.items() if name not in constants}

    def spread(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def rarely() -> bool:
        return harsh and random.random() < 0.1

    load, age = (spread(0.3, 3), spread(2, 40)) if harsh else (spread(0.6, 1.3), spread(12, 30))
    recycle = 0.0 if rarely() else random.uniform(0 if harsh else 0.5, 10)
    oxygen, alkalinity = 0.0 if rarely() else spread(0.4 if harsh else 0.8, 2), 0.3 if rarely() else 1.3
    drawn = {"T": random.uniform(8 if harsh else 14, 30), "Rs": age, "a": recycle, "s": spread(0.5, 2)}
    factors = {"Q": load, "HRT": 1 / load, "influent.Q": load}
    factors |= dict.fromkeys(("DO", "KLa", "KLa3", "KLa4", "KLa5"), oxygen)
    factors |= dict.fromkeys(("Alk", "influent.A", "influent.S_ALK", "influent.analysis.alkalinity"), alkalinity)
    drawn |= {name: own[name] * factor for name, factor in factors.items() if name in own}
    if layout.startswith("bsm1"):
        # The settler thickens the sludge about twofold.
        drawn |= {"Qa": 18446 * load * recycle, "Qw": 3000 / age, "Qr": 18446 * drawn["s"]}
    elif layout == "bsm2":
        drawn |= {"Qa": 20648 * load * recycle, "Qw": 5000 / age, "Qr": 20648 * drawn["s"]}
        drawn["digester.volume"] = 3400 * load * spread(0.8, 2)
    elif layout == "sbr":
        drawn |= {"V_fill": 1000 * load**0.5, "V_waste": 1000 / age, "t_mix": random.uniform(0, 2)}
    elif layout == "ditch":
        drawn |= {"r": drawn["s"], "h": recycle, "AT": spread(10, 120), "NAT": spread(10, 120) * periodic}
    elif layout.startswith("sewer"):
        drawn |= {"R": 10 * recycle, "Qin": 8.64 * load, "H": spread(0.02, 0.2), "X": spread(5, 500) * (not rarely())}
        drawn |= {"Sin": spread(10, 600), "Nin": spread(1, 60), "O": 3 * oxygen, "E": 0.13 * oxygen}
    elif layout == "step-feed-kinetic":
        drawn["r"] = recycle / 10
    drawn |= {"load_swing": random.uniform(0.1, 0.6) * (periodic and layout != "ditch")}
    drawn |= {"air_off_duration": random.uniform(1, 8) * periodic, "pulse_N": random.uniform(0, 60) * periodic}
    return Draw(layout, kinetics, periodic, {name: float(value) for name, value in drawn.items() if name in own})


def draw_cold_start(seed: int, number: int) -> Draw:
    random, periodic = np.random.default_rng((seed, number)), number % PERIODIC_PLANTS == PERIODIC_PLANTS - 1
    if number % FLOWSHEETS == FLOWSHEETS - 1:
        return Draw("drawn flowsheet", None, periodic, {}, draw_flowsheet(random, periodic, harsh=True))
    if number % WHOLE_PLANTS == WHOLE_PLANTS - 1:
        return Draw("drawn whole plant", None, periodic, {}, draw_whole_plant(random, periodic, harsh=True))
    if number % FURTHER == FURTHER - 1:
        return draw_plant(random, periodic, choices=[("sbr", None)] if periodic else FURTHER_STEADY)
    return draw_plant(random, periodic)


# What an engineer would vary in each layout, and an objective that then competes with nitrogen.
_HANDLES = {
    "bsm1": ({"Qa": (0, 92230), "KLa5": (0, 360), "Qw": (150, 600)}, "AE + PE"),
    "bsm1-pi": ({"KLa3": (60, 360), "KLa4": (60, 360), "Qw": (150, 600)}, "AE + PE"),
    "ditch": ({"KLa": (4, 40), "AT": (10, 120), "HRT": (12, 48)}, "OCM"),
    "alternating": ({"Rs": (8, 40), "V": (10, 40), "air_off_duration": (0.5, 10)}, "effluent.NOx"),
    "predenit": ({"a": (0, 12), "Rs": (8, 40), "share_AN": (0.1, 0.6)}, "effluent.NOx"),
    "sewer": ({"R": (0, 100), "O": (0.3, 6), "H": (0.03, 0.2)}, "aeration_energy"),
    "sewer-oxygen": ({"R": (0, 100), "E": (0, 0.5), "H": (0.03, 0.2)}, "effluent.COD"),
    "step-feed-kinetic": ({"r": (0, 1), "Rs": (8, 40), "DO": (0.3, 4)}, "oxygen_demand"),
    "other": ({"a": (0, 10), "Rs": (8, 40), "DO": (0.3, 4), "anoxic_fraction": (0.1, 0.45)}, "oxygen_demand"),
}


# Wider draws may also vary these. BSM1's mixing energy has a step at each tank's KLa of 20.
_AIR = dict.fromkeys(("KLa1", "KLa2", "KLa3"), (0, 360))
_WIDER = {"bsm1": (_AIR, "AE + PE + ME"), "bsm1-pi": ({"KLa1": (0, 360), "KLa2": (0, 360)}, "AE + PE + ME")}


def draw_optimisation(random: np.random.Generator, periodic: bool, is_wide: bool = False) -> tuple[Draw, dict]:
    """A plant and the arguments of `optimize`. Any limit holds at a drawn point, so the problem is feasible.

    A wide draw has up to four variables in place of two, and may have steps in its objective.
    """
    while True:
        draw = draw_plant(random, periodic, harsh=False)
        ranges, cost = _HANDLES.get(draw.layout.removesuffix("-thesis"), _HANDLES["other"])
        if is_wide and draw.layout in _WIDER:
            ranges, cost = ranges | _WIDER[draw.layout][0], _WIDER[draw.layout][1]
        names = [name for name in ranges if periodic or name not in ("AT", "air_off_duration")]
        count = random.integers(1, 1 + (min(len(names), 4) if is_wide else 2))
        vary = {str(name): ranges[name] for name in random.choice(names, count, replace=False)}
        witness = {name: random.uniform(*bounds) for name, bounds in vary.items()}
        try:
            known = (eq.periodic if periodic else eq.steady)(draw.plant, settings=draw.settings | witness)
        except (eq.SolveError, eq.InputError):
            continue
        if random.random() < 0.5:
            return draw, {"minimize": "effluent.TN", "vary": vary}
        return draw, {"minimize": cost, "vary": vary, "limits": [f"effluent.NH4 <= {1.05 * known['effluent.NH4']:.6g}"]}
