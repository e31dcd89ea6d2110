"""ASM3 with nitrification and denitrification in two steps each, after Kaelin et al. (2009)."""

import math
from typing import NamedTuple

from sympy import Expr, Rational, symbols

from eqmodel import Component, Composite, Inhibition, KineticModel, Monod, Parameter, Process
from eqmodel.kinetics import catalogue
from eqmodel.kinetics import laboratory as lab

S_O2, S_I, S_S, S_NH4, S_NO2, S_NO3, S_ALK, N2 = symbols("S_O2 S_I S_S S_NH4 S_NO2 S_NO3 S_ALK N2")
X_I, X_S, X_H, X_STO, X_AOB, X_NOB = symbols("X_I X_S X_H X_STO X_AOB X_NOB")
i_NSI, i_NSS, i_NXI, i_NXS, i_NBM, f_XI = symbols("i_NSI i_NSS i_NXI i_NXS i_NBM f_XI")
Y_STO_O2, Y_STO_NOX, Y_H_O2, Y_H_NOX, Y_AOB, Y_NOB = symbols("Y_STO_O2 Y_STO_NOX Y_H_O2 Y_H_NOX Y_AOB Y_NOB")
k_H, K_X, k_STO, mu_H, b_H, b_STO, K_STO = symbols("k_H K_X k_STO mu_H b_H b_STO K_STO")
K_O2, K_S, K_NH4, K_ALK, K_NO3, K_NO2 = symbols("K_O2 K_S K_NH4 K_ALK K_NO3 K_NO2")
eta_NO3, eta_NO2, eta_end_NO3, eta_end_NO2, eta_end_A = symbols("eta_NO3 eta_NO2 eta_end_NO3 eta_end_NO2 eta_end_A")
mu_AOB, b_AOB, K_AOB_O2, K_AOB_NH4, K_A_ALK = symbols("mu_AOB b_AOB K_AOB_O2 K_AOB_NH4 K_A_ALK")
mu_NOB, b_NOB, K_NOB_O2, K_NOB_NO2 = symbols("mu_NOB b_NOB K_NOB_O2 K_NOB_NO2")

PER_N = Rational(1, 14)


def organism(name: str, description: str, seed: float) -> Component:
    return Component(name, "g COD/m3", description, "particulate", COD=1, N=i_NBM, seed=seed)


COMPONENTS = [
    Component("S_O2", "g O2/m3", "dissolved oxygen", COD=-1),
    Component("S_I", "g COD/m3", "soluble inert organics", COD=1, N=i_NSI),
    Component("S_S", "g COD/m3", "readily biodegradable substrate", COD=1, N=i_NSS),
    Component("S_NH4", "g N/m3", "ammonium", N=1, charge=PER_N),
    Component("S_NO2", "g N/m3", "nitrite", COD=-48 * PER_N, N=1, charge=-PER_N, typical=0.1),
    Component("S_NO3", "g N/m3", "nitrate", COD=-64 * PER_N, N=1, charge=-PER_N),
    Component("S_ALK", "mol/m3", "alkalinity", charge=-1),
    Component("X_I", "g COD/m3", "particulate inert organics", "particulate", COD=1, N=i_NXI),
    Component("X_S", "g COD/m3", "slowly biodegradable substrate", "particulate", COD=1, N=i_NXS),
    organism("X_H", "heterotrophs", 2000),
    Component("X_STO", "g COD/m3", "stored substrate", "particulate", COD=1, host="X_H"),
    organism("X_AOB", "ammonia oxidisers", 100),
    organism("X_NOB", "nitrite oxidisers", 30),
    Component("N2", "g N/m3", "nitrogen gas", "untracked", COD=-24 * PER_N, N=1),
]

PARAMETERS = [
    Parameter("i_NSI", 0.01, "g N/g COD", "nitrogen in S_I"),
    Parameter("i_NSS", 0.03, "g N/g COD", "nitrogen in S_S"),
    Parameter("i_NXI", 0.04, "g N/g COD", "nitrogen in X_I"),
    Parameter("i_NXS", 0.03, "g N/g COD", "nitrogen in X_S"),
    Parameter("i_NBM", 0.07, "g N/g COD", "nitrogen in biomass"),
    Parameter("f_XI", 0.2, "-", "inert share of respired biomass"),
    Parameter("Y_STO_O2", 0.8, "g COD/g COD", "aerobic yield of storage"),
    Parameter("Y_STO_NOX", 0.7, "g COD/g COD", "anoxic yield of storage"),
    Parameter("Y_H_O2", 0.8, "g COD/g COD", "aerobic heterotroph yield"),
    Parameter("Y_H_NOX", 0.65, "g COD/g COD", "anoxic heterotroph yield"),
    Parameter("Y_AOB", 0.18, "g COD/g N", "yield of ammonia oxidisers"),
    Parameter("Y_NOB", 0.06, "g COD/g N", "yield of nitrite oxidisers"),
    Parameter("k_H", 9.0, "1/d", "maximum hydrolysis rate", theta=math.exp(0.04)),
    Parameter("K_X", 1.0, "g COD/g COD", "half saturation, X_S per X_H"),
    Parameter("k_STO", 12.0, "1/d", "maximum storage rate", theta=math.exp(0.07)),
    Parameter("mu_H", 3.0, "1/d", "maximum heterotroph growth rate", theta=math.exp(0.07)),
    Parameter("b_H", 0.3, "1/d", "aerobic respiration rate of heterotrophs"),
    Parameter("b_STO", 0.3, "1/d", "aerobic respiration rate of X_STO"),
    Parameter("K_STO", 0.1, "g COD/g COD", "half saturation, X_STO per X_H"),
    Parameter("K_O2", 0.2, "g O2/m3", "half saturation, oxygen for heterotrophs and for respiration"),
    Parameter("K_S", 10.0, "g COD/m3", "half saturation, substrate"),
    Parameter("K_NH4", 0.01, "g N/m3", "half saturation, ammonium for heterotrophs"),
    Parameter("K_ALK", 0.1, "mol/m3", "half saturation, alkalinity for heterotrophs"),
    Parameter("K_NO3", 0.5, "g N/m3", "half saturation, nitrate for heterotrophs"),
    Parameter("K_NO2", 0.5, "g N/m3", "half saturation, nitrite for heterotrophs"),
    Parameter("eta_NO3", 0.15, "-", "factor on storage and growth with nitrate"),
    Parameter("eta_NO2", 0.25, "-", "factor on storage and growth with nitrite"),
    Parameter("eta_end_NO3", 0.25, "-", "factor on respiration with nitrate"),
    Parameter("eta_end_NO2", 0.7, "-", "factor on respiration with nitrite"),
    Parameter("eta_end_A", 0.1, "-", "factor on anoxic respiration of autotrophs"),
    Parameter("mu_AOB", 0.9, "1/d", "maximum growth rate of ammonia oxidisers", theta=math.exp(0.12)),
    Parameter("b_AOB", 0.15, "1/d", "aerobic respiration rate of ammonia oxidisers", theta=math.exp(0.12)),
    Parameter("K_AOB_O2", 0.8, "g O2/m3", "half saturation, oxygen for ammonia oxidisers"),
    Parameter("K_AOB_NH4", 0.14, "g N/m3", "half saturation, ammonium for ammonia oxidisers"),
    Parameter("mu_NOB", 0.65, "1/d", "maximum growth rate of nitrite oxidisers", theta=math.exp(0.078)),
    Parameter("b_NOB", 0.22, "1/d", "aerobic respiration rate of nitrite oxidisers", theta=math.exp(0.078)),
    Parameter("K_NOB_O2", 0.8, "g O2/m3", "half saturation, oxygen for nitrite oxidisers"),
    Parameter("K_NOB_NO2", 0.28, "g N/m3", "half saturation, nitrite for nitrite oxidisers"),
    Parameter("K_A_ALK", 0.5, "mol/m3", "half saturation, alkalinity for nitrifiers"),
]

aerobic, anoxic, buffered = Monod(S_O2, K_O2), Inhibition(S_O2, K_O2), Monod(S_ALK, K_A_ALK)
on_nitrate, on_nitrite = anoxic * Monod(S_NO3, K_NO3), anoxic * Monod(S_NO2, K_NO2)
storage = k_STO * Monod(S_S, K_S) * X_H
growth = mu_H * Monod(S_NH4, K_NH4) * Monod(S_ALK, K_ALK) * Monod(X_STO, K_STO * X_H + 1e-6) * X_H
ions = {S_NH4: ..., S_ALK: ...}


def respired(biomass: Expr) -> dict[Expr, Expr]:
    return {biomass: -1, X_I: f_XI, S_NH4: i_NBM - f_XI * i_NXI, S_ALK: ...}


def denitrification(step: str, used: Expr, made: Expr, growing: Expr, resting: Expr) -> list[Process]:
    """The four things that heterotrophs do with an acceptor. `growing` and `resting` are factors on the rates."""
    acceptor = {used: ..., made: ..., S_ALK: ...}
    return [
        Process(f"storage with {step}", storage * growing, {S_S: -1, X_STO: Y_STO_NOX, S_NH4: i_NSS, **acceptor}),
        Process(f"growth with {step}", growth * growing, {X_H: 1, X_STO: -1 / Y_H_NOX, S_NH4: -i_NBM, **acceptor}),
        Process(f"respiration of heterotrophs with {step}", b_H * resting * X_H, {**respired(X_H), **acceptor}),
        Process(f"respiration of X_STO with {step}", b_STO * resting * X_STO, {X_STO: -1, **acceptor}),
    ]


def respiration(name: str, biomass: Expr, rate: Expr) -> list[Process]:
    """Of an organism other than the heterotrophs. It reduces nitrate in one step."""
    row = respired(biomass)
    return [
        Process(f"aerobic respiration of {name}", rate * aerobic * biomass, {**row, S_O2: ...}),
        Process(f"anoxic respiration of {name}", eta_end_A * rate * on_nitrate * biomass, {**row, S_NO3: ..., N2: ...}),
    ]


PROCESSES = [
    Process("hydrolysis", k_H * Monod(X_S, K_X * X_H + 1e-6) * X_H, {X_S: -1, S_S: 1, **ions}),
    Process("aerobic storage", storage * aerobic, {S_S: -1, X_STO: Y_STO_O2, S_O2: ..., **ions}),
    Process("aerobic growth", growth * aerobic, {X_H: 1, X_STO: -1 / Y_H_O2, S_O2: ..., **ions}),
    Process("aerobic respiration of heterotrophs", b_H * aerobic * X_H, {**respired(X_H), S_O2: ...}),
    Process("aerobic respiration of X_STO", b_STO * aerobic * X_STO, {X_STO: -1, S_O2: ...}),
    *denitrification("nitrate", S_NO3, S_NO2, eta_NO3 * on_nitrate, eta_end_NO3 * on_nitrate),
    *denitrification("nitrite", S_NO2, N2, eta_NO2 * on_nitrite, eta_end_NO2 * on_nitrite),
    Process(
        "growth of ammonia oxidisers",
        mu_AOB * Monod(S_O2, K_AOB_O2) * Monod(S_NH4, K_AOB_NH4) * buffered * X_AOB,
        {X_AOB: 1, S_NO2: 1 / Y_AOB, S_O2: ..., **ions},
    ),
    *respiration("ammonia oxidisers", X_AOB, b_AOB),
    Process(
        "growth of nitrite oxidisers",
        mu_NOB * Monod(S_O2, K_NOB_O2) * Monod(S_NO2, K_NOB_NO2) * buffered * X_NOB,
        {X_NOB: 1, S_NO2: -1 / Y_NOB, S_NO3: 1 / Y_NOB, S_O2: ..., **ions},
    ),
    *respiration("nitrite oxidisers", X_NOB, b_NOB),
]


def composites(components: list[Component]) -> list[Composite]:
    """They follow from what the components hold, and so serve the models that extend this one."""
    named = {symbols(c.name): c for c in components if c.phase != "untracked"}
    organic = [name for name, c in named.items() if c.COD == 1]
    biomass = sum(name for name, c in named.items() if c.seed)
    kjeldahl = S_NH4 + sum(named[name].N * name for name in organic)
    biodegradable = sum(organic) - S_I - X_I - f_XI * biomass
    return [
        Composite("NH4", S_NH4, "mg N/L", "ammonium"),
        Composite("NO2", S_NO2, "mg N/L", "nitrite"),
        Composite("NO3", S_NO3, "mg N/L", "nitrate"),
        Composite("NOx", S_NO2 + S_NO3, "mg N/L", "nitrate and nitrite"),
        Composite("TKN", kjeldahl, "mg N/L", "Kjeldahl nitrogen"),
        Composite("TN", sum(c.N * name for name, c in named.items()), "mg N/L", "total nitrogen"),
        Composite("COD", sum(organic), "mg COD/L", "chemical oxygen demand"),
        Composite("BOD5", 0.25 * biodegradable, "mg/L", "five-day BOD", raw=0.65 * biodegradable),
        Composite("TSS", 0.75 * (X_I + X_S) + 0.9 * biomass + 0.6 * X_STO, "mg/L", "suspended solids"),
        Composite("VSS", 0.675 * (X_I + X_S + biomass) + 0.6 * X_STO, "mg/L", "volatile suspended solids"),
    ]


organics = {"S_I": lab.inert_soluble, "S_S": lab.readily, "X_I": lab.inert_particulate, "X_S": lab.slowly}
ammonium = lab.TKN - sum(c.N * organics[c.name] for c in COMPONENTS if c.name in organics)

MODEL = KineticModel(
    "asm3-nitrite",
    "ASM3 with two-step nitrification and denitrification (Kaelin et al. 2009)",
    COMPONENTS,
    PARAMETERS,
    PROCESSES,
    composites(COMPONENTS),
    oxygen="S_O2",
    alkalinity="S_ALK",
    conserves=("COD", "N", "charge"),
    source="Kaelin et al. 2009, with the constants as aquakin has them",
    analysis=lab.ANALYSIS,
    laboratory={**organics, "S_NH4": ammonium, "S_NO3": lab.NOx, "S_ALK": lab.molar_alkalinity(ammonium)},
)


class Addition(NamedTuple):
    """Further entries. Each replaces any of its name."""

    components: list[Component]
    parameters: list[Parameter]
    processes: list[Process]
    source: str


def with_additions(name: str, *additions: Addition) -> KineticModel:
    components = [component for each in additions for component in each.components]
    return MODEL.extended(
        name,
        description=catalogue.names()[name],
        components=components,
        parameters=[parameter for each in additions for parameter in each.parameters],
        processes=[process for each in additions for process in each.processes],
        composites=composites([*COMPONENTS, *components]),
        source="; ".join([MODEL.source, *(each.source for each in additions)]),
    )
