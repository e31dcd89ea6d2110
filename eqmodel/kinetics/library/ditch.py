"""BOD and nitrogen removal at constant biomass, after Terashima and Ozaki's oxidation ditch."""

from sympy import symbols

from eqmodel import Component, Composite, Inhibition, KineticModel, Monod, Parameter, Process
from eqmodel.kinetics import laboratory as lab

S, Cor, N, P, O, A, N2, N_sludge = symbols("S Cor N P O A N2 N_sludge")
X, Us, U1, U2, Ks, Ksn, K1, K2, Ko, Kon, Ka, Kor, Ke, KN = symbols("X Us U1 U2 Ks Ksn K1 K2 Ko Kon Ka Kor Ke KN")
alpha, a, b, c, d, a_O, b_O, d_O, e, f, g, k, H, J = symbols("alpha a b c d a_O b_O d_O e f g k H J")

# BOD is not a conserved measure, and alkalinity follows constants that a user may set, so only nitrogen is declared.
COMPONENTS = [
    Component("S", "mg BOD/L", "BOD"),
    Component("Cor", "mg N/L", "organic nitrogen", N=1),
    Component("N", "mg N/L", "ammonium", N=1),
    Component("P", "mg N/L", "nitrate and nitrite", N=1),
    Component("O", "mg O2/L", "dissolved oxygen"),
    Component("A", "mg CaCO3/L", "alkalinity"),
    Component("N2", "mg N/L", "nitrogen gas", "untracked", N=1),
    Component("N_sludge", "mg N/L", "nitrogen bound in sludge", "untracked", N=1),
]

PARAMETERS = [
    Parameter("X", 2084, "mg/L", "biomass, held constant"),
    Parameter("Us", 0.2, "1/h", "maximum BOD oxidation rate"),
    Parameter("U1", 0.02, "1/h", "maximum nitrification rate"),
    Parameter("U2", 0.015, "1/h", "maximum denitrification rate"),
    Parameter("Ks", 50, "mg BOD/L", "half saturation, BOD for oxidation"),
    Parameter("Ksn", 50, "mg BOD/L", "half saturation, BOD for denitrification"),
    Parameter("K1", 0.5, "mg N/L", "half saturation, ammonium"),
    Parameter("K2", 0.1, "mg N/L", "half saturation, nitrate"),
    Parameter("Ko", 0.5, "mg O2/L", "half saturation, oxygen for BOD oxidation"),
    Parameter("Kon", 0.5, "mg O2/L", "half saturation, oxygen for nitrification"),
    Parameter("Ka", 100, "mg CaCO3/L", "half saturation, alkalinity"),
    Parameter("Kor", 0.000958, "L/(mg h)", "ammonification rate"),
    Parameter("Ke", 0.01, "mg O2/L", "half saturation, oxygen for respiration (not in the paper)"),
    Parameter("KN", 0.01, "mg N/L", "half saturation, ammonium for uptake (not in the paper)"),
    Parameter("alpha", 1.90, "mg BOD/mg N", "BOD used by denitrification"),
    Parameter("a", 0.70, "mg X/mg BOD", "sludge yield of BOD oxidation"),
    Parameter("b", 0.17, "mg X/mg N", "sludge yield of nitrification"),
    Parameter("c", 0, "mg X/mg N", "sludge yield of denitrification (assumed)"),
    Parameter("d", 0.002, "1/h", "decay rate"),
    Parameter("a_O", 0.34, "mg O2/mg BOD", "oxygen for BOD oxidation (a' in the paper)"),
    Parameter("b_O", 4.57, "mg O2/mg N", "oxygen for nitrification (b' in the paper)"),
    Parameter("d_O", 0.0008, "1/h", "endogenous respiration (d' in the paper)"),
    Parameter("e", 7.14, "mg CaCO3/mg N", "alkalinity used by nitrification"),
    Parameter("f", 3.57, "mg CaCO3/mg N", "alkalinity from denitrification"),
    Parameter("g", 3.57, "mg CaCO3/mg N", "alkalinity from ammonification"),
    Parameter("k", 3.57, "mg CaCO3/mg N", "alkalinity from release, less uptake"),
    Parameter("H", 0.1, "mg N/mg X", "nitrogen released by decay"),
    Parameter("J", 0.1, "mg N/mg X", "nitrogen taken up by growth"),
]

oxidation = Us * Monod(S, Ks) * Monod(O, Ko) * X
nitrification = U1 * Monod(N, K1) * Monod(O, Kon) * Monod(A, Ka) * X
denitrification = U2 * Monod(P, K2) * Monod(S, Ksn) * Inhibition(O, Ko) * X
growth = a * oxidation + b * nitrification + c * denitrification

PROCESSES = [
    Process("BOD oxidation", oxidation, {S: -1, O: -a_O}),
    Process("nitrification", nitrification, {N: -1, P: 1, O: -b_O, A: -e}),
    Process("denitrification", denitrification, {S: -alpha, P: -1, A: f, N2: ...}),
    Process("ammonification", Kor * Cor * X, {Cor: -1, N: 1, A: g}),
    Process("uptake", J * growth * Monod(N, KN), {N: -1, A: -k, N_sludge: ...}),
    Process("release", H * d * X, {N: 1, A: k, N_sludge: ...}),
    Process("respiration", d_O * X * Monod(O, Ke), {O: -1}),
]

COMPOSITES = [
    Composite("NH4", N, "mg N/L", "ammonium"),
    Composite("NOx", P, "mg N/L", "nitrate and nitrite"),
    Composite("TKN", Cor + N, "mg N/L", "Kjeldahl nitrogen (KjN)"),
    Composite("TN", Cor + N + P, "mg N/L", "total nitrogen"),
    Composite("BOD", S, "mg BOD/L", "biochemical oxygen demand"),
]

MODEL = KineticModel(
    "ditch",
    "BOD and nitrogen removal at constant biomass and 20 C",
    COMPONENTS,
    PARAMETERS,
    PROCESSES,
    COMPOSITES,
    oxygen="O",
    alkalinity="A",
    conserves=("N",),
    time_unit="h",
    source="Terashima and Ozaki 1987/88, Kyoto University",
    analysis=lab.ANALYSIS,
    laboratory={"S": lab.BOD5, "Cor": lab.TKN - lab.NH4, "N": lab.NH4, "P": lab.NOx, "A": lab.alkalinity},
)
