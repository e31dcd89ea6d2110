"""Activated Sludge Model No. 2d: nitrogen removal with biological and chemical phosphorus removal."""

from sympy import Expr, Rational, sqrt, symbols

from eqmodel import Component, Composite, Inhibition, KineticModel, Monod, Parameter, Process, maximum
from eqmodel.kinetics import laboratory as lab

S_O2, S_F, S_A, S_I, S_NH4, S_NO3, S_PO4, S_ALK, N2 = symbols("S_O2 S_F S_A S_I S_NH4 S_NO3 S_PO4 S_ALK N2")
X_I, X_S, X_H, X_PAO, X_PP, X_PHA, X_AUT, X_MeOH, X_MeP = symbols("X_I X_S X_H X_PAO X_PP X_PHA X_AUT X_MeOH X_MeP")
i_NSI, i_NSF, i_NXI, i_NXS, i_NBM = symbols("i_NSI i_NSF i_NXI i_NXS i_NBM")
i_PSI, i_PSF, i_PXI, i_PXS, i_PBM = symbols("i_PSI i_PSF i_PXI i_PXS i_PBM")
i_TSSXI, i_TSSXS, i_TSSBM, i_VSS = symbols("i_TSSXI i_TSSXS i_TSSBM i_VSS")
f_SI, f_XI, Y_H, Y_PAO, Y_PO4, Y_PHA, Y_A = symbols("f_SI f_XI Y_H Y_PAO Y_PO4 Y_PHA Y_A")
K_h, eta_NO3, eta_fe, K_O2, K_NO3, K_X = symbols("K_h eta_NO3 eta_fe K_O2 K_NO3 K_X")
mu_H, q_fe, b_H, eta_NO3_H, K_F, K_fe = symbols("mu_H q_fe b_H eta_NO3_H K_F K_fe")
K_O2_H, K_A_H, K_NO3_H, K_NH4_H, K_P_H, K_ALK_H = symbols("K_O2_H K_A_H K_NO3_H K_NH4_H K_P_H K_ALK_H")
q_PHA, q_PP, mu_PAO, b_PAO, b_PP, b_PHA, eta_NO3_PAO = symbols("q_PHA q_PP mu_PAO b_PAO b_PP b_PHA eta_NO3_PAO")
K_O2_PAO, K_A_PAO, K_NO3_PAO, K_NH4_PAO, K_P_PAO = symbols("K_O2_PAO K_A_PAO K_NO3_PAO K_NH4_PAO K_P_PAO")
K_ALK_PAO, K_PS, K_PP, K_MAX, K_IPP, K_PHA = symbols("K_ALK_PAO K_PS K_PP K_MAX K_IPP K_PHA")
mu_AUT, b_AUT, K_O2_AUT, K_NH4_AUT, K_P_AUT, K_ALK_AUT = symbols("mu_AUT b_AUT K_O2_AUT K_NH4_AUT K_P_AUT K_ALK_AUT")
k_PRE, k_RED, K_ALK_PRE = symbols("k_PRE k_RED K_ALK_PRE")

# Added to a divisor made of concentrations (g/m3), so that a rate stays defined when they all vanish.
TRACE = 1e-6
# Exact fractions, since the paper's rounded 4.57 and 2.86 leave its balances open.
PER_N, PER_P = Rational(1, 14), Rational(1, 31)
MeOH_PER_P, MeP_PER_P = Rational(345, 100), Rational(487, 100)
# In g/m3. Below this an integrator's rounding would decide a ratio of two masses, and could change its sign.
SCARCE = 0.01

COMPONENTS = [
    Component("S_O2", "g O2/m3", "dissolved oxygen", COD=-1),
    Component("S_F", "g COD/m3", "fermentable substrate", COD=1, N=i_NSF, P=i_PSF),
    Component("S_A", "g COD/m3", "acetate", COD=1, charge=Rational(-1, 64)),
    Component("S_I", "g COD/m3", "soluble inert organics", COD=1, N=i_NSI, P=i_PSI),
    Component("S_NH4", "g N/m3", "ammonium", N=1, charge=PER_N),
    Component("S_NO3", "g N/m3", "nitrate and nitrite", COD=-64 * PER_N, N=1, charge=-PER_N),
    Component("S_PO4", "g P/m3", "orthophosphate", P=1, charge=-3 * PER_P / 2),
    Component("S_ALK", "mol/m3", "alkalinity", charge=-1),
    Component("X_I", "g COD/m3", "particulate inert organics", "particulate", COD=1, N=i_NXI, P=i_PXI),
    Component("X_S", "g COD/m3", "slowly biodegradable substrate", "particulate", COD=1, N=i_NXS, P=i_PXS),
    Component("X_H", "g COD/m3", "heterotrophs", "particulate", COD=1, N=i_NBM, P=i_PBM, seed=1500),
    Component("X_PAO", "g COD/m3", "phosphorus accumulators", "particulate", COD=1, N=i_NBM, P=i_PBM, seed=600),
    Component("X_PP", "g P/m3", "stored polyphosphate", "particulate", P=1, charge=-PER_P, seed=120, host="X_PAO"),
    Component("X_PHA", "g COD/m3", "stored polyhydroxyalkanoates", "particulate", COD=1, seed=30, host="X_PAO"),
    Component("X_AUT", "g COD/m3", "nitrifiers", "particulate", COD=1, N=i_NBM, P=i_PBM, seed=100),
    Component("X_MeOH", "g TSS/m3", "ferric hydroxide", "particulate"),
    Component("X_MeP", "g TSS/m3", "ferric phosphate", "particulate", P=1 / MeP_PER_P),
    Component("N2", "g N/m3", "nitrogen gas", "untracked", COD=-24 * PER_N, N=1),
]

PARAMETERS = [
    Parameter("i_NSI", 0.01, "g N/g COD", "nitrogen in S_I"),
    Parameter("i_NSF", 0.03, "g N/g COD", "nitrogen in S_F"),
    Parameter("i_NXI", 0.02, "g N/g COD", "nitrogen in X_I"),
    Parameter("i_NXS", 0.04, "g N/g COD", "nitrogen in X_S"),
    Parameter("i_NBM", 0.07, "g N/g COD", "nitrogen in biomass"),
    Parameter("i_PSI", 0.0, "g P/g COD", "phosphorus in S_I"),
    Parameter("i_PSF", 0.01, "g P/g COD", "phosphorus in S_F"),
    Parameter("i_PXI", 0.01, "g P/g COD", "phosphorus in X_I"),
    Parameter("i_PXS", 0.01, "g P/g COD", "phosphorus in X_S"),
    Parameter("i_PBM", 0.02, "g P/g COD", "phosphorus in biomass"),
    Parameter("i_TSSXI", 0.75, "g TSS/g COD", "solids in X_I"),
    Parameter("i_TSSXS", 0.75, "g TSS/g COD", "solids in X_S"),
    Parameter("i_TSSBM", 0.90, "g TSS/g COD", "solids in biomass"),
    Parameter("i_VSS", 0.675, "g VSS/g COD", "volatile solids in X_I, X_S and biomass (not in the paper)"),
    Parameter("f_SI", 0.0, "-", "inert share of hydrolysed matter"),
    Parameter("f_XI", 0.1, "-", "inert share of lysed biomass"),
    Parameter("Y_H", 0.625, "g COD/g COD", "heterotroph yield"),
    Parameter("Y_PAO", 0.625, "g COD/g COD", "PAO yield on PHA"),
    Parameter("Y_PO4", 0.4, "g P/g COD", "phosphate released per PHA stored"),
    Parameter("Y_PHA", 0.2, "g COD/g P", "PHA used per polyphosphate stored"),
    Parameter("Y_A", 0.24, "g COD/g N", "nitrifier yield"),
    Parameter("K_h", 3.0, "1/d", "maximum hydrolysis rate", theta=1.0414),
    Parameter("eta_NO3", 0.6, "-", "anoxic hydrolysis factor"),
    Parameter("eta_fe", 0.4, "-", "anaerobic hydrolysis factor"),
    Parameter("K_O2", 0.2, "g O2/m3", "half saturation, oxygen for hydrolysis"),
    Parameter("K_NO3", 0.5, "g N/m3", "half saturation, nitrate for hydrolysis"),
    Parameter("K_X", 0.1, "g COD/g COD", "half saturation, X_S per X_H"),
    Parameter("mu_H", 6.0, "1/d", "maximum heterotroph growth rate", theta=1.07177),
    Parameter("q_fe", 3.0, "1/d", "maximum fermentation rate", theta=1.07177),
    Parameter("b_H", 0.4, "1/d", "heterotroph lysis rate", theta=1.07177),
    Parameter("eta_NO3_H", 0.8, "-", "anoxic factor of heterotrophs"),
    Parameter("K_F", 4.0, "g COD/m3", "half saturation, S_F for growth"),
    Parameter("K_fe", 4.0, "g COD/m3", "half saturation, S_F for fermentation"),
    Parameter("K_O2_H", 0.2, "g O2/m3", "half saturation, oxygen for heterotrophs"),
    Parameter("K_A_H", 4.0, "g COD/m3", "half saturation, acetate for heterotrophs"),
    Parameter("K_NO3_H", 0.5, "g N/m3", "half saturation, nitrate for heterotrophs"),
    Parameter("K_NH4_H", 0.05, "g N/m3", "half saturation, ammonium for heterotrophs"),
    Parameter("K_P_H", 0.01, "g P/m3", "half saturation, phosphate for heterotrophs"),
    Parameter("K_ALK_H", 0.1, "mol/m3", "half saturation, alkalinity for heterotrophs"),
    Parameter("q_PHA", 3.0, "1/d", "maximum PHA storage rate", theta=1.0414),
    Parameter("q_PP", 1.5, "g P/(g COD d)", "maximum polyphosphate storage rate", theta=1.0414),
    Parameter("mu_PAO", 1.0, "1/d", "maximum PAO growth rate", theta=1.0409),
    Parameter("b_PAO", 0.2, "1/d", "PAO lysis rate", theta=1.07177),
    Parameter("b_PP", 0.2, "1/d", "polyphosphate lysis rate", theta=1.07177),
    Parameter("b_PHA", 0.2, "1/d", "PHA lysis rate", theta=1.07177),
    Parameter("eta_NO3_PAO", 0.6, "-", "anoxic factor of PAO"),
    Parameter("K_O2_PAO", 0.2, "g O2/m3", "half saturation, oxygen for PAO"),
    Parameter("K_A_PAO", 4.0, "g COD/m3", "half saturation, acetate for PAO"),
    Parameter("K_NO3_PAO", 0.5, "g N/m3", "half saturation, nitrate for PAO"),
    Parameter("K_NH4_PAO", 0.05, "g N/m3", "half saturation, ammonium for PAO"),
    Parameter("K_P_PAO", 0.01, "g P/m3", "half saturation, phosphate for PAO growth"),
    Parameter("K_ALK_PAO", 0.1, "mol/m3", "half saturation, alkalinity for PAO"),
    Parameter("K_PS", 0.2, "g P/m3", "half saturation, phosphate for storage"),
    Parameter("K_PP", 0.01, "g P/g COD", "half saturation, X_PP per X_PAO"),
    Parameter("K_MAX", 0.34, "g P/g COD", "highest X_PP per X_PAO"),
    Parameter("K_IPP", 0.02, "g P/g COD", "half saturation, room left for polyphosphate"),
    Parameter("K_PHA", 0.01, "g COD/g COD", "half saturation, X_PHA per X_PAO"),
    Parameter("mu_AUT", 1.0, "1/d", "maximum nitrifier growth rate", theta=1.1107),
    Parameter("b_AUT", 0.15, "1/d", "nitrifier lysis rate", theta=1.1161),
    Parameter("K_O2_AUT", 0.5, "g O2/m3", "half saturation, oxygen for nitrifiers"),
    Parameter("K_NH4_AUT", 1.0, "g N/m3", "half saturation, ammonium for nitrifiers"),
    Parameter("K_P_AUT", 0.01, "g P/m3", "half saturation, phosphate for nitrifiers"),
    Parameter("K_ALK_AUT", 0.5, "mol/m3", "half saturation, alkalinity for nitrifiers"),
    Parameter("k_PRE", 1.0, "m3/(g TSS d)", "precipitation rate"),
    Parameter("k_RED", 0.6, "1/d", "redissolution rate"),
    Parameter("K_ALK_PRE", 0.5, "mol/m3", "half saturation, alkalinity for redissolution"),
]


def _ratio(amount: Expr, half: Expr, biomass: Expr) -> Expr:
    """Saturation in amount/biomass, written so that it stays smooth as the biomass washes out."""
    return Monod(amount, half * sqrt(biomass**2 + SCARCE**2))


def _with_nitrate(oxidised: Expr) -> dict[Expr, Expr]:
    reduced = oxidised / (40 * PER_N)
    return {S_NO3: -reduced, N2: reduced}


hydrolysis = K_h * _ratio(X_S, K_X, X_H) * X_H
unaerated_hydrolysis = hydrolysis * Inhibition(S_O2, K_O2)

growth_H = mu_H * Monod(S_NH4, K_NH4_H) * Monod(S_PO4, K_P_H) * Monod(S_ALK, K_ALK_H) * X_H
on_S_F = growth_H * Monod(S_F, K_F) * S_F / (S_F + S_A + TRACE)
on_S_A = growth_H * Monod(S_A, K_A_H) * S_A / (S_F + S_A + TRACE)
aerobic_H = Monod(S_O2, K_O2_H)
anoxic_H = eta_NO3_H * Inhibition(S_O2, K_O2_H) * Monod(S_NO3, K_NO3_H)
anaerobic_H = Inhibition(S_O2, K_O2_H) * Inhibition(S_NO3, K_NO3_H)
fermentation = q_fe * anaerobic_H * Monod(S_F, K_fe) * Monod(S_ALK, K_ALK_H) * X_H

# Storage must not run backwards if rounding takes washed-out PAOs below zero.
living_PAO = maximum(X_PAO, 0)
buffered = Monod(S_ALK, K_ALK_PAO)
storage_PHA = q_PHA * Monod(S_A, K_A_PAO) * buffered * _ratio(X_PP, K_PP, X_PAO) * living_PAO
on_PHA = buffered * _ratio(X_PHA, K_PHA, X_PAO) * living_PAO
storage_PP = q_PP * Monod(S_PO4, K_PS) * _ratio(K_MAX * X_PAO - X_PP, K_IPP, X_PAO) * on_PHA
growth_PAO = mu_PAO * Monod(S_NH4, K_NH4_PAO) * Monod(S_PO4, K_P_PAO) * on_PHA
aerobic_PAO = Monod(S_O2, K_O2_PAO)
anoxic_PAO = eta_NO3_PAO * Inhibition(S_O2, K_O2_PAO) * Monod(S_NO3, K_NO3_PAO)

growth_AUT = mu_AUT * Monod(S_O2, K_O2_AUT) * Monod(S_NH4, K_NH4_AUT) * Monod(S_PO4, K_P_AUT) * Monod(S_ALK, K_ALK_AUT)

phosphate = {S_PO4: ..., S_ALK: ...}
ions = {S_NH4: ..., **phosphate}
hydrolysed = {X_S: -1, S_F: 1 - f_SI, S_I: f_SI, **ions}
lysed = {X_I: f_XI, X_S: 1 - f_XI, **ions}
grown_H = {X_H: 1, **ions}
denitrified_H = {**grown_H, **_with_nitrate(1 / Y_H - 1)}
stored_PP = {X_PP: 1, X_PHA: -Y_PHA, **phosphate}
grown_PAO = {X_PAO: 1, X_PHA: -1 / Y_PAO, **ions}

PROCESSES = [
    Process("aerobic hydrolysis", hydrolysis * Monod(S_O2, K_O2), hydrolysed),
    Process("anoxic hydrolysis", eta_NO3 * unaerated_hydrolysis * Monod(S_NO3, K_NO3), hydrolysed),
    Process("anaerobic hydrolysis", eta_fe * unaerated_hydrolysis * Inhibition(S_NO3, K_NO3), hydrolysed),
    Process("aerobic growth on S_F", on_S_F * aerobic_H, {S_F: -1 / Y_H, S_O2: ..., **grown_H}),
    Process("aerobic growth on S_A", on_S_A * aerobic_H, {S_A: -1 / Y_H, S_O2: ..., **grown_H}),
    Process("anoxic growth on S_F", on_S_F * anoxic_H, {S_F: -1 / Y_H, **denitrified_H}),
    Process("anoxic growth on S_A", on_S_A * anoxic_H, {S_A: -1 / Y_H, **denitrified_H}),
    Process("fermentation", fermentation, {S_F: -1, S_A: 1, **ions}),
    Process("heterotroph lysis", b_H * X_H, {X_H: -1, **lysed}),
    Process("PHA storage", storage_PHA, {S_A: -1, X_PHA: 1, X_PP: -Y_PO4, **phosphate}),
    Process("aerobic polyphosphate storage", storage_PP * aerobic_PAO, {S_O2: ..., **stored_PP}),
    Process("anoxic polyphosphate storage", storage_PP * anoxic_PAO, {**_with_nitrate(Y_PHA), **stored_PP}),
    Process("aerobic PAO growth", growth_PAO * aerobic_PAO, {S_O2: ..., **grown_PAO}),
    Process("anoxic PAO growth", growth_PAO * anoxic_PAO, {**_with_nitrate(1 / Y_PAO - 1), **grown_PAO}),
    Process("PAO lysis", b_PAO * buffered * X_PAO, {X_PAO: -1, **lysed}),
    Process("polyphosphate lysis", b_PP * buffered * X_PP, {X_PP: -1, **phosphate}),
    Process("PHA lysis", b_PHA * buffered * X_PHA, {X_PHA: -1, S_A: 1, S_ALK: ...}),
    Process("nitrifier growth", growth_AUT * X_AUT, {X_AUT: 1, S_NO3: 1 / Y_A, S_O2: ..., **ions}),
    Process("nitrifier lysis", b_AUT * X_AUT, {X_AUT: -1, **lysed}),
    Process("precipitation", k_PRE * S_PO4 * X_MeOH, {X_MeOH: -MeOH_PER_P, X_MeP: MeP_PER_P, **phosphate}),
    Process(
        "redissolution", k_RED * X_MeP * Monod(S_ALK, K_ALK_PRE), {X_MeOH: MeOH_PER_P, X_MeP: -MeP_PER_P, **phosphate}
    ),
]

biomass = X_H + X_PAO + X_AUT
kjeldahl = S_NH4 + i_NSF * S_F + i_NSI * S_I + i_NXI * X_I + i_NXS * X_S + i_NBM * biomass
organic_P = i_PSF * S_F + i_PSI * S_I + i_PXI * X_I + i_PXS * X_S + i_PBM * biomass
# BSM1's factors turn it into the BOD5 of treated and of raw water.
biodegradable = S_F + S_A + X_S + X_PHA + (1 - f_XI) * biomass
organic_solids = i_TSSXI * X_I + i_TSSXS * X_S + i_TSSBM * biomass + 0.6 * X_PHA

COMPOSITES = [
    Composite("NH4", S_NH4, "mg N/L", "ammonium"),
    Composite("NOx", S_NO3, "mg N/L", "nitrate and nitrite"),
    Composite("TKN", kjeldahl, "mg N/L", "Kjeldahl nitrogen"),
    Composite("TN", kjeldahl + S_NO3, "mg N/L", "total nitrogen"),
    Composite("PO4", S_PO4, "mg P/L", "orthophosphate"),
    Composite("TP", S_PO4 + organic_P + X_PP + X_MeP / MeP_PER_P, "mg P/L", "total phosphorus"),
    Composite("COD", S_F + S_A + S_I + X_I + X_S + biomass + X_PHA, "mg COD/L", "chemical oxygen demand"),
    Composite("BOD5", 0.25 * biodegradable, "mg/L", "five-day BOD", raw=0.65 * biodegradable),
    Composite("VSS", i_VSS * (X_I + X_S + biomass) + 0.6 * X_PHA, "mg/L", "volatile suspended solids"),
    Composite("TSS", organic_solids + 3.23 * X_PP + X_MeOH + X_MeP, "mg/L", "suspended solids"),
]

# The organics hold fixed shares of N and P, so ammonium and phosphate are what is left of TKN and TP.
organics = {"S_F": lab.fermentable, "S_I": lab.inert_soluble, "X_I": lab.inert_particulate, "X_S": lab.slowly}
ammonium = lab.TKN - sum(c.N * organics[c.name] for c in COMPONENTS if c.name in organics)
LABORATORY = {
    **organics,
    "S_A": lab.vfa,
    "S_NH4": ammonium,
    "S_NO3": lab.NOx,
    "S_PO4": lab.TP - sum(c.P * organics[c.name] for c in COMPONENTS if c.name in organics),
    "S_ALK": lab.molar_alkalinity(ammonium),
}

MODEL = KineticModel(
    "asm2d",
    "Activated Sludge Model No. 2d: nitrogen and phosphorus removal",
    COMPONENTS,
    PARAMETERS,
    PROCESSES,
    COMPOSITES,
    oxygen="S_O2",
    alkalinity="S_ALK",
    conserves=("COD", "N", "P", "charge"),
    source="Henze et al. 1999, as in QSDsan 1.4.3; temperature coefficients of the Modelica WasteWater library",
    analysis=lab.ANALYSIS,
    laboratory=LABORATORY,
)
