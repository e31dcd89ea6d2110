"""Suspended and attached biomass in a sewer, after Manandhar and Schroder's sewage circulating reactor."""

from sympy import Expr, sqrt, symbols

from eqmodel import Component, Composite, Flux, Inhibition, KineticModel, Monod, Parameter, Process, Validity
from eqmodel.kinetics import laboratory as lab

S, N, P, O, N2, N_film = symbols("S N P O N2 N_film")
X, Xf, high_load, Kmss, Kmsn, Kmsp, Kmfs, Kmfn, Kmfp = symbols("X Xf high_load Kmss Kmsn Kmsp Kmfs Kmfn Kmfp")
Ksss, Ksos, Ksn, Kson, Ksp, Kssp, Ksor, KN = symbols("Ksss Ksos Ksn Kson Ksp Kssp Ksor KN")
Kfss, Kfos, Kfn, Kfon, Kfp, Kfsp = symbols("Kfss Kfos Kfn Kfon Kfp Kfsp")
Y1, Y2, Y1d, b1, b2, b1d, f, foc, foa, beta = symbols("Y1 Y2 Y1d b1 b2 b1d f foc foa beta")
Dws, Dwn, Dwp, Dwo, Dfs, Dfn, Dfp, Dfo = symbols("Dws Dwn Dwp Dwo Dfs Dfn Dfp Dfo")
Jsd, Jsa, Jnd, Jna, Jpd, Jpa = symbols("Jsd Jsa Jnd Jna Jpd Jpa")

# The biomass that grows is not followed, so COD is not conserved.
COMPONENTS = [
    Component("S", "mg COD/L", "COD"),
    Component("N", "mg N/L", "ammonium", N=1),
    Component("P", "mg N/L", "nitrate and nitrite", N=1),
    Component("O", "mg O2/L", "dissolved oxygen"),
    Component("N2", "mg N/L", "nitrogen gas", "untracked", N=1),
    Component("N_film", "mg N/L", "nitrogen bound in the film", "untracked", N=1),
]


def by_load(low: float, high: float) -> Expr:
    return low * (1 - high_load) + high * high_load


PARAMETERS = [
    Parameter("X", 20.8, "mg VSS/L", "suspended biomass, held constant (fitted)"),
    Parameter("Xf", 40_000, "mg VSS/L", "density of the film (assumed)"),
    Parameter("high_load", 0, "-", "0 for the rates of runs S1 and S2, 1 for those of S4 to S6"),
    Parameter("Kmss", by_load(58.15, 46.15), "1/d", "maximum rate of carbon oxidation, suspended"),
    Parameter("Kmsn", by_load(3.68, 0.02), "1/d", "maximum rate of nitrification, suspended"),
    Parameter("Kmfs", by_load(50.15, 28.15), "1/d", "maximum rate of carbon oxidation, film"),
    Parameter("Kmfn", by_load(2.9, 0.25), "1/d", "maximum rate of nitrification, film"),
    Parameter("Kmfp", by_load(0.03, 2.18), "1/d", "maximum rate of denitrification, film"),
    Parameter("Kmsp", Kmfp, "1/d", "maximum rate of denitrification, suspended (assumed)"),
    Parameter("Kfss", 20, "mg COD/L", "half saturation, COD for oxidation, film"),
    Parameter("Kfos", 0.2, "mg O2/L", "half saturation, oxygen for oxidation, film"),
    Parameter("Kfn", 1.4, "mg N/L", "half saturation, ammonium, film"),
    Parameter("Kfon", 0.1, "mg O2/L", "half saturation, oxygen for nitrification, film"),
    Parameter("Kfp", 0.1, "mg N/L", "half saturation, nitrate, film"),
    Parameter("Kfsp", 1.5, "mg COD/L", "half saturation, COD for denitrification, film"),
    Parameter("Ksss", 20, "mg COD/L", "half saturation, COD for oxidation, suspended"),
    Parameter("Ksos", 0.2, "mg O2/L", "half saturation, oxygen for oxidation, suspended"),
    Parameter("Ksn", 3.59, "mg N/L", "half saturation, ammonium, suspended"),
    Parameter("Kson", 0.63, "mg O2/L", "half saturation, oxygen for nitrification, suspended"),
    Parameter("Ksp", Kfp, "mg N/L", "half saturation, nitrate, suspended (assumed)"),
    Parameter("Kssp", Kfsp, "mg COD/L", "half saturation, COD for denitrification, suspended (assumed)"),
    Parameter("Ksor", 0.2, "mg O2/L", "oxygen that halves suspended denitrification (assumed)"),
    Parameter("KN", 0.01, "mg N/L", "half saturation, ammonium for uptake (not in the paper)"),
    Parameter("Y1", 0.4, "mg VSS/mg COD", "yield of heterotrophs"),
    Parameter("Y2", 0.2, "mg VSS/mg N", "yield of nitrifiers"),
    Parameter("Y1d", 0.8, "mg VSS/mg N", "yield of denitrifiers"),
    Parameter("b1", 0.06, "1/d", "decay of heterotrophs"),
    Parameter("b2", 0.05, "1/d", "decay of nitrifiers"),
    Parameter("b1d", 0.04, "1/d", "decay of denitrifiers"),
    Parameter("f", 0.06, "mg N/mg COD", "ammonium taken up by the film's growth"),
    Parameter("foc", 0.36, "mg O2/mg COD", "oxygen for carbon oxidation"),
    Parameter("foa", 4.06, "mg O2/mg N", "oxygen for nitrification"),
    Parameter("beta", 4.0, "mg COD/mg N", "COD used by denitrification (assumed)"),
    Parameter("Dws", 5.8e-5, "m2/d", "diffusivity of COD in water"),
    Parameter("Dwn", 1.5e-4, "m2/d", "diffusivity of ammonium in water"),
    Parameter("Dwp", 1.4e-4, "m2/d", "diffusivity of nitrate in water"),
    Parameter("Dwo", 2.2e-4, "m2/d", "diffusivity of oxygen in water"),
    Parameter("Dfs", 2.3e-5, "m2/d", "diffusivity of COD in the film"),
    Parameter("Dfn", 1.1e-4, "m2/d", "diffusivity of ammonium in the film"),
    Parameter("Dfp", 1.3e-4, "m2/d", "diffusivity of nitrate in the film"),
    Parameter("Dfo", 1.7e-4, "m2/d", "diffusivity of oxygen in the film"),
]

# Name, substance, maximum rate, half saturation, yield, decay, density, diffusivity in water and in the film.
FLUXES = [
    Flux("Jsd", "S", Kmfs, Kfss, Y1, b1, Xf, Dws, Dfs),
    Flux("Jsa", "O", foc * Kmfs, Kfos, Y1 / foc, b1, Xf, Dwo, Dfo),
    Flux("Jnd", "N", Kmfn, Kfn, Y2, b2, Xf, Dwn, Dfn),
    Flux("Jna", "O", foa * Kmfn, Kfon, Y2 / foa, b2, Xf, Dwo, Dfo),
    Flux("Jpd", "S", beta * Kmfp, Kfsp, Y1d / beta, b1d, Xf, Dws, Dfs),
    Flux("Jpa", "P", Kmfp, Kfp, Y1d, b1d, Xf, Dwp, Dfp),
]


def smaller(x: Expr, y: Expr) -> Expr:
    """A minimum that is rounded by 1 % where the two meet, and is zero if either is."""
    return 2 * x * y / (x + y + sqrt((x - y) ** 2 + 4e-4 * x * y + 1e-12))


# The film denitrifies where COD reaches deeper than oxygen. These are the squares of both depths, in micrometres.
reach_of_COD = 2e12 * Dfs * S / (Xf * Kmfs + 1e-9)
reach_of_oxygen = 2e12 * Dfo * O / (Xf * (foc * Kmfs + foa * Kmfn) + 1e-9)
anoxic = reach_of_COD**4 / (reach_of_COD**4 + reach_of_oxygen**4 + 1)

oxidised, nitrified, denitrified = {S: -1, O: -foc}, {N: -1, P: 1, O: -foa}, {S: -beta, P: -1, N2: ...}
PROCESSES = [
    Process("oxidation", Kmss * Monod(S, Ksss) * Monod(O, Ksos) * X, oxidised),
    Process("nitrification", Kmsn * Monod(N, Ksn) * Monod(O, Kson) * X, nitrified),
    Process("denitrification", Kmsp * Monod(P, Ksp) * Monod(S, Kssp) * Inhibition(O, Ksor) * X, denitrified),
    Process("film oxidation", smaller(Jsd, Jsa / foc), oxidised, film=True),
    Process("film nitrification", smaller(Jnd, Jna / foa), nitrified, film=True),
    Process("film denitrification", anoxic * smaller(Jpd / beta, Jpa), denitrified, film=True),
    Process("film uptake", f * smaller(Jsd, Jsa / foc) * Monod(N, KN), {N: -1, N_film: ...}, film=True),
]

COMPOSITES = [
    Composite("NH4", N, "mg N/L", "ammonium"),
    Composite("NOx", P, "mg N/L", "nitrate and nitrite"),
    Composite("TN", N + P, "mg N/L", "total nitrogen, without organic nitrogen"),
    Composite("COD", S, "mg COD/L", "chemical oxygen demand"),
]

BLEND = (
    "the rates are an assumed blend of the paper's two sets, for feeds of 47 to 55 and of 116 to 200 mg COD/L, and "
    "results between them are not to be trusted; set high_load to 0 or 1 to use one set"
)

MODEL = KineticModel(
    "sewer",
    "COD and nitrogen removal by suspended biomass and a wall film, at about 31 C",
    COMPONENTS,
    PARAMETERS,
    PROCESSES,
    COMPOSITES,
    oxygen="O",
    conserves=("N",),
    reference_temperature=31.0,
    source="Manandhar and Schroder, Asian Institute of Technology, 1995 or later",
    analysis=lab.ANALYSIS,
    laboratory={"S": lab.COD, "N": lab.NH4, "P": lab.NOx},
    fluxes=FLUXES,
    validity=[Validity("one set of rates", abs(high_load * (1 - high_load)), high=0, description=BLEND)],
)
