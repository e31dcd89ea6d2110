"""A tank with one first-order reaction, whose every answer has a closed form."""

import numpy as np
from sympy import symbols

import eqmodel as em

N, P, k = symbols("N P k")
KINETICS = em.KineticModel(
    "first-order",
    "ammonium turns into nitrate",
    [em.Component("N", "mg N/L", N=1), em.Component("P", "mg N/L", N=1)],
    [em.Parameter("k", 2.0, "1/d")],
    [em.Process("oxidation", k * N, {N: -1, P: 1})],
    [em.Composite("NH4", N, "mg N/L"), em.Composite("NOx", P, "mg N/L"), em.Composite("TN", N + P, "mg N/L")],
    conserves=("N",),
)


def tank(level="feed", signals=None, loop=False):
    """`loop` adds a recycle round no volume, which changes nothing but needs algebraic unknowns."""
    units = {
        "influent": em.Influent(flow="Q", concentrations={"N": level}),
        "tank": em.Tank(inlets=["influent"], volume=1),
        "effluent": em.Outlet(inlets=["split.rest" if loop else "tank"]),
    }
    if loop:
        units["mix"] = em.Mixer(inlets=["tank", "split.back"])
        units["split"] = em.Splitter(inlets=["mix"], flows={"back": "1 + mix.N / 10"})
    settings = {"Q": {"value": 1, "unit": "m3/d"}, "feed": {"value": 30, "unit": "mg N/L"}, "on": 0.25, "off": 0.5}
    return em.Plant(name="tank", kinetics=KINETICS, settings=settings, signals=signals or {}, units=units)


STEADY = tank()
PULSED = tank("feed * fed", {"fed": em.Timer(on="on", off="off")})


def steady(k=2.0, Q=1.0, feed=30.0):
    return feed * Q / (Q + k)


def relaxing(t, start, k=2.0, Q=1.0, feed=30.0):
    return steady(k, Q, feed) + (start - steady(k, Q, feed)) * np.exp(-(Q + k) * t)


def peak(k=2.0, Q=1.0, feed=30.0, on=0.25, off=0.5):
    return steady(k, Q, feed) * np.expm1(-(Q + k) * on) / np.expm1(-(Q + k) * (on + off))


def pulsed(t, k=2.0, Q=1.0, feed=30.0, on=0.25, off=0.5):
    top, phase = peak(k, Q, feed, on, off), t - np.floor(t / np.real(on + off)) * (on + off)
    rising = relaxing(phase, top * np.exp(-(Q + k) * off), k, Q, feed)
    return np.where(np.real(phase - on) < 0, rising, top * np.exp(-(Q + k) * (phase - on)))
