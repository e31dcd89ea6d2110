"""Activated Sludge Model No. 1 as the IWA benchmark BSM1 uses it."""

from sympy import symbols

from eqmodel import Component, Composite, Inhibition, KineticModel, Monod, Parameter, Process, maximum
from eqmodel.kinetics import laboratory as lab

S_I, S_S, X_I, X_S, X_BH, X_BA, X_P = symbols("S_I S_S X_I X_S X_BH X_BA X_P")
S_O, S_NO, S_NH, S_ND, X_ND, S_ALK, N2 = symbols("S_O S_NO S_NH S_ND X_ND S_ALK N2")
Y_H, Y_A, f_P, i_XB, i_XP = symbols("Y_H Y_A f_P i_XB i_XP")
mu_H, K_S, K_OH, K_NO, b_H, eta_g, k_h, K_X, eta_h, k_a = symbols("mu_H K_S K_OH K_NO b_H eta_g k_h K_X eta_h k_a")
mu_A, K_NH, K_OA, b_A, K_NH_H = symbols("mu_A K_NH K_OA b_A K_NH_H")

# The benchmark's results need the rounded 4.57 and 2.86 (4.57 - 1.71), not 32/7 and 20/7.
COMPONENTS = [
    Component("S_I", "g COD/m3", "soluble inert organics", COD=1),
    Component("S_S", "g COD/m3", "readily biodegradable substrate", COD=1),
    Component("X_I", "g COD/m3", "particulate inert organics", "particulate", COD=1, N=i_XP),
    Component("X_S", "g COD/m3", "slowly biodegradable substrate", "particulate", COD=1),
    Component("X_BH", "g COD/m3", "heterotrophs", "particulate", COD=1, N=i_XB, seed=2000),
    Component("X_BA", "g COD/m3", "nitrifiers", "particulate", COD=1, N=i_XB, seed=100),
    Component("X_P", "g COD/m3", "decay products", "particulate", COD=1, N=i_XP),
    Component("S_O", "g O2/m3", "dissolved oxygen", COD=-1),
    Component("S_NO", "g N/m3", "nitrate and nitrite", COD=-4.57, N=1, charge=-1 / 14),
    Component("S_NH", "g N/m3", "ammonium", N=1, charge=1 / 14),
    Component("S_ND", "g N/m3", "soluble biodegradable organic nitrogen", N=1),
    Component("X_ND", "g N/m3", "particulate biodegradable organic nitrogen", "particulate", N=1),
    Component("S_ALK", "mol/m3", "alkalinity", charge=-1),
    Component("N2", "g N/m3", "nitrogen gas", "untracked", COD=-1.71, N=1),
]

PARAMETERS = [
    Parameter("Y_H", 0.67, "g COD/g COD", "heterotroph yield"),
    Parameter("Y_A", 0.24, "g COD/g N", "nitrifier yield"),
    Parameter("f_P", 0.08, "-", "inert share of decayed biomass"),
    Parameter("i_XB", 0.08, "g N/g COD", "nitrogen in biomass"),
    Parameter("i_XP", 0.06, "g N/g COD", "nitrogen in inert solids"),
    Parameter("mu_H", 4.0, "1/d", "maximum heterotroph growth rate"),
    Parameter("K_S", 10.0, "g COD/m3", "half saturation, substrate"),
    Parameter("K_OH", 0.2, "g O2/m3", "half saturation, oxygen for heterotrophs"),
    Parameter("K_NO", 0.5, "g N/m3", "half saturation, nitrate"),
    Parameter("b_H", 0.3, "1/d", "heterotroph decay rate"),
    Parameter("eta_g", 0.8, "-", "anoxic growth factor"),
    Parameter("k_h", 3.0, "1/d", "maximum hydrolysis rate"),
    Parameter("K_X", 0.1, "g COD/g COD", "half saturation, hydrolysis"),
    Parameter("eta_h", 0.8, "-", "anoxic hydrolysis factor"),
    Parameter("k_a", 0.05, "m3/(g COD d)", "ammonification rate"),
    Parameter("mu_A", 0.5, "1/d", "maximum nitrifier growth rate"),
    Parameter("K_NH", 1.0, "g N/m3", "half saturation, ammonium"),
    Parameter("K_OA", 0.4, "g O2/m3", "half saturation, oxygen for nitrifiers"),
    Parameter("b_A", 0.05, "1/d", "nitrifier decay rate"),
    Parameter("K_NH_H", 0.0, "g N/m3", "ammonium switch on heterotroph growth: 0 is off, and 0.05 is usual"),
]

aerobic = Monod(S_O, K_OH)
anoxic = Inhibition(S_O, K_OH) * Monod(S_NO, K_NO)
# A Monod term in ammonium that is exactly 1 while its constant is zero, as in the published model.
nourished = 1 - K_NH_H / (K_NH_H + maximum(S_NH, 0) + 1e-12)
growth = mu_H * Monod(S_S, K_S) * nourished * X_BH
# The last term of the divisor keeps a tank without any solids defined.
hydrolysis = k_h * X_BH / (K_X * X_BH + X_S + 1e-12) * (aerobic + eta_h * anoxic)
decay = {X_S: 1 - f_P, X_P: f_P, X_ND: ...}

PROCESSES = [
    Process("aerobic heterotroph growth", growth * aerobic, {S_S: -1 / Y_H, X_BH: 1, S_O: ..., S_NH: ..., S_ALK: ...}),
    Process(
        "anoxic heterotroph growth",
        eta_g * growth * anoxic,
        {S_S: -1 / Y_H, X_BH: 1, S_NH: -i_XB, S_NO: ..., N2: ..., S_ALK: ...},
    ),
    Process(
        "nitrifier growth",
        mu_A * Monod(S_NH, K_NH) * Monod(S_O, K_OA) * X_BA,
        {X_BA: 1, S_NO: 1 / Y_A, S_O: ..., S_NH: ..., S_ALK: ...},
    ),
    Process("heterotroph decay", b_H * X_BH, {X_BH: -1, **decay}),
    Process("nitrifier decay", b_A * X_BA, {X_BA: -1, **decay}),
    Process("ammonification", k_a * S_ND * X_BH, {S_ND: -1, S_NH: 1, S_ALK: ...}),
    Process("hydrolysis of organics", hydrolysis * X_S, {X_S: -1, S_S: 1}),
    Process("hydrolysis of organic nitrogen", hydrolysis * X_ND, {X_ND: -1, S_ND: 1}),
]

solids = X_I + X_S + X_BH + X_BA + X_P
biodegradable = S_S + X_S + (1 - f_P) * (X_BH + X_BA)
kjeldahl = S_NH + S_ND + X_ND + i_XB * (X_BH + X_BA) + i_XP * (X_P + X_I)

COMPOSITES = [
    Composite("NH4", S_NH, "mg N/L", "ammonium"),
    Composite("NOx", S_NO, "mg N/L", "nitrate and nitrite"),
    Composite("TKN", kjeldahl, "mg N/L", "Kjeldahl nitrogen"),
    Composite("TN", kjeldahl + S_NO, "mg N/L", "total nitrogen"),
    Composite("COD", S_I + S_S + solids, "mg COD/L", "chemical oxygen demand"),
    Composite("BOD5", 0.25 * biodegradable, "mg/L", "five-day BOD", raw=0.65 * biodegradable),
    Composite("TSS", 0.75 * solids, "mg/L", "suspended solids"),
    Composite("VSS", 0.675 * solids, "mg/L", "volatile suspended solids"),
]

# Biodegradable organic nitrogen is shared between S_ND and X_ND as the COD is between S_S and X_S.
organic_N, ammonium = lab.split_nitrogen(bound=i_XP * lab.inert_particulate)
LABORATORY = {
    "S_I": lab.inert_soluble,
    "S_S": lab.readily,
    "X_I": lab.inert_particulate,
    "X_S": lab.slowly,
    "S_NO": lab.NOx,
    "S_NH": ammonium,
    "S_ND": organic_N * lab.readily_share,
    "X_ND": organic_N * (1 - lab.readily_share),
    "S_ALK": lab.molar_alkalinity(ammonium),
}

MODEL = KineticModel(
    "asm1",
    "Activated Sludge Model No. 1 with the benchmark's constants for 15 C",
    COMPONENTS,
    PARAMETERS,
    PROCESSES,
    COMPOSITES,
    oxygen="S_O",
    alkalinity="S_ALK",
    conserves=("COD", "N", "charge"),
    reference_temperature=15,
    source="Henze et al. 1987; constants of Alex et al. 2008 (BSM1), as in bsm2-python 0.0.16",
    analysis=lab.ANALYSIS,
    laboratory=LABORATORY,
)
