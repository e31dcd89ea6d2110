"""Small plants with one substance that decays at first order, for which closed forms exist."""

import sympy as sp

import eqmodel as eq

C, k = sp.symbols("C k")
DECAY = eq.KineticModel(
    "decay",
    "One substance that decays",
    components=[eq.Component("C", "mg N/L", N=1), eq.Component("gone", "mg N/L", N=1, phase="untracked")],
    parameters=[eq.Parameter("k", 2.0, "1/d")],
    processes=[eq.Process("decay", k * C, {"C": -1, "gone": 1})],
    composites=[eq.Composite(name, share * C, "mg N/L") for name, share in (("NH4", 1), ("NOx", 0), ("TN", 1))],
)


def plant(units, last, level=10, **description):
    ends = {"influent": eq.Influent(flow=100, concentrations={"C": level}), "effluent": eq.Outlet(inlets=[last])}
    return eq.Plant(name="test", kinetics=DECAY, units=ends | units, **description)


def tank(level=10, **description):
    return plant({"tank": eq.Tank(inlets=["influent"], volume=50)}, "tank", level, **description)
