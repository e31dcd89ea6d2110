"""Adds anammox bacteria to ASM3 with nitrite, with the stoichiometry of Strous et al. (1998)."""

from sympy import symbols

from eqmodel import Inhibition, Monod, Parameter, Process
from eqmodel.kinetics.library import asm3_nitrite as base
from eqmodel.kinetics.library.asm3_nitrite import N2, S_ALK, S_NH4, S_NO2, S_NO3, S_O2, i_NBM

X_AMX, Y_AMX, f_NO3_AMX, mu_AMX, b_AMX = symbols("X_AMX Y_AMX f_NO3_AMX mu_AMX b_AMX")
K_AMX_NH4, K_AMX_NO2, K_AMX_O2 = symbols("K_AMX_NH4 K_AMX_NO2 K_AMX_O2")

COMPONENTS = [base.organism("X_AMX", "anammox bacteria", 500)]
PARAMETERS = [
    Parameter("Y_AMX", 0.159, "g COD/g N", "anammox yield on ammonium"),
    Parameter("f_NO3_AMX", 0.26, "g N/g N", "nitrate that anammox makes for the ammonium that it takes"),
    Parameter("mu_AMX", 0.08, "1/d", "maximum anammox growth rate", theta=1.103),
    Parameter("b_AMX", 0.003, "1/d", "aerobic respiration rate of anammox"),
    Parameter("K_AMX_NH4", 0.07, "g N/m3", "half saturation, ammonium for anammox"),
    Parameter("K_AMX_NO2", 0.05, "g N/m3", "half saturation, nitrite for anammox"),
    Parameter("K_AMX_O2", 0.01, "g O2/m3", "oxygen that halves the growth of anammox"),
]

taken = 1 / Y_AMX + i_NBM
PROCESSES = [
    Process(
        "growth of anammox",
        mu_AMX * Monod(S_NH4, K_AMX_NH4) * Monod(S_NO2, K_AMX_NO2) * Inhibition(S_O2, K_AMX_O2) * X_AMX,
        {X_AMX: 1, S_NH4: -taken, S_NO3: f_NO3_AMX * taken, S_NO2: ..., N2: ..., S_ALK: ...},
    ),
    *base.respiration("anammox", X_AMX, b_AMX),
]

ADDITION = base.Addition(COMPONENTS, PARAMETERS, PROCESSES, "anammox of Strous et al. 1998, with aquakin's constants")
MODEL = base.with_additions("asm3-anammox", ADDITION)
