"""Ekama's method in plain floats, apart from the package. The tanks are balanced by passing water round the plant."""

import math
from types import SimpleNamespace

EXAMPLE = {
    "Q": 24875,
    "T": 16,
    "Rs": 15,
    "VFA": 50,
    "fermentable": 115,
    "slowly_biodegradable": 255,
    "Sup": 10,
    "Nti": 50,
    "Pti": 9.6,
    "ISS": 15,
    "mu20": 0.45,
    "fx": 0.39,
    "fxa": 0.15,
    "s": 1,
    "r": 1,
    "Oa": 2,
    "Os": 1,
    "anaerobic_uptake": 1,
}


def biology(layout, given, lost=0.0):
    """Per litre of influent, when nitrate and oxygen take `lost` mg/L of the fermentable COD."""
    p = SimpleNamespace(**EXAMPLE | given)
    slow, fast, nitrifiers = (theta ** (p.T - 20) for theta in (1.029, 1.08, 1.123))
    bH, bG, bn, mu = 0.24 * slow, 0.04 * slow, 0.04 * slow, p.mu20 * nitrifiers
    recycle, fxa = {"mle": (0, 0), "uct": (p.r, p.fxa), "jhb": (p.s, p.fxa)}[layout]
    total, fermentable, stored = p.VFA + p.fermentable + p.slowly_biodegradable, max(p.fermentable - lost, 0), 0.0
    for _ in range(200):
        H = (total - stored) * 0.45 * p.Rs / (1 + bH * p.Rs)
        left = fermentable / (1 + 0.06 * slow * fxa / 3 * H / (1 + recycle)) ** 3
        previous, stored = stored, 0 if layout == "mle" else (stored + p.VFA + fermentable - left) / 2
        if abs(stored - previous) < 1e-12:
            break
    G = stored * 0.45 * p.Rs / (1 + bG * p.Rs)
    VSS = H * (1 + 0.2 * bH * p.Rs) + G * (1 + 0.25 * bG * p.Rs) + p.Rs * p.Sup / 1.481
    phosphorus = max(p.Pti - 0.025 * VSS / p.Rs, 0)
    polyphosphate = min(0.355 * G / p.Rs, phosphorus)
    available, net = max(p.Nti - 1.1 - 0.1 * VSS / p.Rs, 0), (1 - fxa - p.fx) * mu - bn - 1 / p.Rs
    Nae = min(available, nitrifiers * (bn + 1 / p.Rs) / net) if net > 0 else available
    return SimpleNamespace(
        **vars(p),
        G=G,
        TSS=VSS + p.Rs * p.ISS + 0.15 * (H + G) + 3.286 * polyphosphate * p.Rs,
        TP=phosphorus - polyphosphate,
        Nae=Nae,
        Nc=available - Nae,
        rapid=(p.VFA + p.fermentable if layout == "mle" else left) * (1 - 1.481 * 0.45) / 2.86,
        K2H=(0.101 if layout == "mle" else 0.255) * fast * H,
        K3H=0.114 * slow * H,
    )


def best_recycle(layout, given):
    """The closed form, or 0 where it is negative or complex."""
    p = biology(layout, given)
    Dp, k = p.rapid + p.K2H * p.fx, p.K2H / p.K3H if layout == "jhb" else 1
    A = p.Oa / 2.86
    B = p.Nc - Dp + ((1 + p.s) * p.Oa + k * p.s * p.Os) / 2.86
    C = (1 + p.s) * (Dp - k * p.s * p.Os / 2.86) - k * p.s * p.Nc
    return 0 if B * B + 4 * A * C < 0 else max(0, (-B + math.sqrt(B * B + 4 * A * C)) / (2 * A))


def _tank(nitrate, oxygen, potential):
    """The loads that leave an anoxic tank. Oxygen goes first."""
    return max(nitrate - max(potential - oxygen / 2.86, 0), 0), max(oxygen - 2.86 * potential, 0)


def plant(layout, given, a, fx3=0.0):
    Nne = lost = back_nitrate = back_oxygen = 0.0
    for _ in range(20_000):
        p = biology(layout, given, lost)
        s, passing, main = p.s, 1 - p.anaerobic_uptake, p.rapid + p.K2H * (p.fx - fx3)
        if layout == "jhb":
            back_nitrate, back_oxygen = _tank(s * Nne, s * p.Os, p.K3H * fx3)
            nitrate, _ = _tank(a * Nne + passing * back_nitrate, a * p.Oa + passing * back_oxygen, main)
        else:
            r = p.r if layout == "uct" else 0
            loads = (a + s) * Nne + passing * back_nitrate, a * p.Oa + s * p.Os + passing * back_oxygen
            nitrate, oxygen = _tank(*loads, main)
            share = r / (1 + a + s + r)
            back_nitrate, back_oxygen, nitrate = share * nitrate, share * oxygen, (1 - share) * nitrate
        following = (nitrate + p.Nc) / (1 + a + s)
        taken = p.anaerobic_uptake * (8.6 * back_nitrate + 3 * back_oxygen)
        if abs(following - Nne) + abs(taken - lost) < 1e-9:
            return SimpleNamespace(**vars(p), Nne=Nne)
        Nne, lost = following, lost + 0.3 * (taken - lost)
    raise AssertionError("the reference plant did not settle")
