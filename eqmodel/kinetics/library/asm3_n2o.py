"""Adds nitrous oxide to ASM3 with nitrite.

Ammonia oxidisers make it by the two pathways of Pocquet et al. (2016). Heterotrophs make it from nitrite, and reduce it
in a third step.
"""

import math

from sympy import sqrt, symbols

from eqmodel import Component, Inhibition, Monod, Parameter, Process, maximum
from eqmodel.kinetics.library import asm3_nitrite as base
from eqmodel.kinetics.library.asm3_nitrite import N2, PER_N, S_ALK, S_NH4, S_NO2, S_O2, X_AOB, Y_AOB, mu_AOB

S_NH2OH, S_NO, S_N2O, pH, eta_NN, eta_ND, r_N2O = symbols("S_NH2OH S_NO S_N2O pH eta_NN eta_ND r_N2O")
K_HAO_O2, K_NH2OH, K_HAO_NO, K_NN_NO, K_HNO2 = symbols("K_HAO_O2 K_NH2OH K_HAO_NO K_NN_NO K_HNO2")
K_ND_O2, K_I_ND_O2, K_N2O, K_I_N2O_O2 = symbols("K_ND_O2 K_I_ND_O2 K_N2O K_I_N2O_O2")

# N2O warms 273 times as much as CO2 over a century (IPCC 2021).
COMPONENTS = [
    Component("S_NH2OH", "g N/m3", "hydroxylamine", COD=-16 * PER_N, N=1, typical=0.1),
    Component("S_NO", "g N/m3", "nitric oxide", COD=-40 * PER_N, N=1, typical=1e-4, diffusivity=1.9e-4, henry=21.0),
    Component(
        "S_N2O",
        "g N/m3",
        "nitrous oxide",
        COD=-32 * PER_N,
        N=1,
        typical=0.01,
        diffusivity=1.55e-4,
        henry=1.5,
        warming=273 * 44 / 28,
    ),
]
# The first four replace those of Kaelin et al.
PARAMETERS = [
    Parameter("Y_AOB", 0.15, "g COD/g N", "yield of ammonia oxidisers"),
    Parameter("mu_AOB", 0.78, "1/d", "maximum growth rate of ammonia oxidisers", theta=math.exp(0.094)),
    Parameter("K_AOB_O2", 1.0, "g O2/m3", "half saturation, oxygen for oxidising ammonia"),
    Parameter("K_AOB_NH4", 0.2, "g N/m3", "half saturation, ammonium for ammonia oxidisers"),
    Parameter("K_HAO_O2", 0.6, "g O2/m3", "half saturation, oxygen for oxidising hydroxylamine and NO"),
    Parameter("K_NH2OH", 0.9, "g N/m3", "half saturation, hydroxylamine"),
    Parameter("K_HAO_NO", 3e-4, "g N/m3", "half saturation, NO for its oxidation"),
    Parameter("eta_NN", 0.0015, "-", "factor of the hydroxylamine pathway to N2O"),
    Parameter("K_NN_NO", 0.008, "g N/m3", "half saturation, NO for that pathway"),
    Parameter("eta_ND", 0.25, "-", "factor of nitrifier denitrification"),
    Parameter("K_HNO2", 0.004, "g N/m3", "half saturation, nitrous acid for nitrifier denitrification"),
    Parameter("K_ND_O2", 0.5, "g O2/m3", "half saturation, oxygen for nitrifier denitrification"),
    Parameter("K_I_ND_O2", 0.8, "g O2/m3", "inhibition of nitrifier denitrification by oxygen"),
    Parameter("pH", 7.5, "-", "pH, which sets the share of nitrous acid in nitrite"),
    Parameter("r_N2O", 2.2, "-", "how much faster heterotrophs can reduce N2O than nitrite"),
    Parameter("K_N2O", 0.05, "g N/m3", "half saturation, N2O for heterotrophs"),
    Parameter("K_I_N2O_O2", 0.15, "g O2/m3", "oxygen that halves the reduction of N2O"),
]

capacity, fed, oxidising = mu_AOB / Y_AOB * X_AOB, Monod(S_NH2OH, K_NH2OH), Monod(S_O2, K_HAO_O2)
nitrous_acid = S_NO2 / (1 + 10 ** (pH - 3.4))
# Haldane's term, scaled so that its highest value is 1.
oxygen = maximum(S_O2, 0)
short_of_oxygen = S_O2 / (K_ND_O2 + (1 - 2 * sqrt(K_ND_O2 / K_I_ND_O2)) * oxygen + oxygen**2 / K_I_ND_O2)
# Of the three electrons that take nitrite to N2, two go to N2O and one beyond it.
on_nitrite = 2 * base.on_nitrite / 3
on_N2O = r_N2O * Inhibition(S_O2, K_I_N2O_O2) * Monod(S_N2O, K_N2O) / 3

PROCESSES = [
    Process(
        "oxidation of ammonia",
        capacity * Monod(S_O2, base.K_AOB_O2) * Monod(S_NH4, base.K_AOB_NH4) * base.buffered,
        {S_NH4: -1, S_NH2OH: 1, S_O2: ..., S_ALK: ...},
    ),
    Process(
        "growth of ammonia oxidisers",
        mu_AOB * oxidising * fed * Monod(S_NH4, base.K_NH4) * X_AOB,
        {X_AOB: 1, S_NH2OH: -1 / Y_AOB, S_NO: 1 / Y_AOB, S_O2: ..., **base.ions},
    ),
    Process(
        "oxidation of NO", capacity * oxidising * Monod(S_NO, K_HAO_NO), {S_NO: -1, S_NO2: 1, S_O2: ..., S_ALK: ...}
    ),
    Process(
        "N2O from hydroxylamine",
        eta_NN * capacity * fed * Monod(S_NO, K_NN_NO),
        {S_NH2OH: -1, S_NO2: 1, S_NO: ..., S_N2O: ..., S_ALK: ...},
    ),
    Process(
        "nitrifier denitrification",
        eta_ND * capacity * fed * Monod(nitrous_acid, K_HNO2) * short_of_oxygen,
        {S_NH2OH: -1, S_NO2: ..., S_N2O: ..., S_ALK: ...},
    ),
    *base.denitrification("nitrite", S_NO2, S_N2O, base.eta_NO2 * on_nitrite, base.eta_end_NO2 * on_nitrite),
    *base.denitrification("N2O", S_N2O, N2, base.eta_NO2 * on_N2O, base.eta_end_NO2 * on_N2O),
]

ADDITION = base.Addition(COMPONENTS, PARAMETERS, PROCESSES, "N2O of Pocquet et al. 2016, with aquakin's constants")
MODEL = base.with_additions("asm3-n2o", ADDITION)
