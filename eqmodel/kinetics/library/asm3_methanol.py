"""Adds methanol to ASM3 with nitrite. Only its own slow organisms denitrify with it, and heterotrophs oxidise it."""

from sympy import symbols

from eqmodel import Component, Monod, Parameter, Process
from eqmodel.kinetics.library import asm3_nitrite as base
from eqmodel.kinetics.library.asm3_nitrite import K_ALK, K_NH4, N2, S_ALK, S_NH4, S_NO2, S_NO3, S_O2, X_H, X_STO

S_MeOH, X_M, Y_M, mu_M, b_M, K_M = symbols("S_MeOH X_M Y_M mu_M b_M K_M")

COMPONENTS = [
    Component("S_MeOH", "g COD/m3", "methanol", COD=1, diffusivity=1.3e-4),
    base.organism("X_M", "methanol denitrifiers", 200),
]
PARAMETERS = [
    Parameter("Y_M", 0.4, "g COD/g COD", "yield of methanol denitrifiers"),
    Parameter("mu_M", 1.3, "1/d", "maximum growth rate of methanol denitrifiers", theta=1.13),
    Parameter("b_M", 0.04, "1/d", "aerobic respiration rate of methanol denitrifiers"),
    Parameter("K_M", 0.5, "g COD/m3", "half saturation, methanol for its denitrifiers"),
]

growth = mu_M * Monod(S_MeOH, K_M) * Monod(S_NH4, K_NH4) * Monod(S_ALK, K_ALK) * X_M
grown = {X_M: 1, S_MeOH: -1 / Y_M, S_NH4: -base.i_NBM, S_ALK: ...}
# The two steps share the growth rate as they share the five electrons.
PROCESSES = [
    Process("growth on methanol with nitrate", 0.4 * growth * base.on_nitrate, {**grown, S_NO3: ..., S_NO2: ...}),
    Process("growth on methanol with nitrite", 0.6 * growth * base.on_nitrite, {**grown, S_NO2: ..., N2: ...}),
    Process(
        "aerobic storage of methanol",
        base.k_STO * base.aerobic * Monod(S_MeOH, base.K_S) * X_H,
        {S_MeOH: -1, X_STO: base.Y_STO_O2, S_O2: ...},
    ),
    *base.respiration("methanol denitrifiers", X_M, b_M),
]

ADDITION = base.Addition(
    COMPONENTS, PARAMETERS, PROCESSES, "usual constants for methanol, not checked against a source"
)
MODEL = base.with_additions("asm3-methanol", ADDITION)
