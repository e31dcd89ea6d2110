"""The UCT general activated sludge model with denitrification. Aeration is on or off; oxygen is not a state."""

from dataclasses import replace

from sympy import Expr, symbols

from eqmodel import Component, Composite, KineticModel, Monod, Parameter, Process, Validity, minimum
from eqmodel.kinetics import laboratory as lab

Sbs, Sbp, Su, Xs, Xa, Xe, Xi, Xn, No, Na, Nn, Nu, Alk, O, N2 = symbols("Sbs Sbp Su Xs Xa Xe Xi Xn No Na Nn Nu Alk O N2")
T, air, pH, Yh, P, fn, f, fvt, bh20, bh, Kms, Kss, Kmp20 = symbols("T air pH Yh P fn f fvt bh20 bh Kms Kss Kmp20")
Ksp, Ka, fma, Kr, eta, mu20, Kn, Yn, bn, KNO, KNH = symbols("Ksp Ka fma Kr eta mu20 Kn Yn bn KNO KNH")
Rs, Sti, Nti, fus, fup, fna, fnu, fca, fns = symbols("Rs Sti Nti fus fup fna fnu fca fns")

# The oxygen that forms a unit of nitrate, and the COD that it oxidises on its way to nitrogen gas.
OXYGEN_PER_NITRATE, COD_PER_NITRATE = 4.57, 2.86

COMPONENTS = [
    Component("Sbs", "mg COD/L", "readily biodegradable COD", COD=1),
    Component("Sbp", "mg COD/L", "slowly biodegradable COD", "particulate", COD=1),
    Component("Su", "mg COD/L", "soluble inert COD", COD=1),
    Component("Xs", "mg VSS/L", "stored substrate", "particulate", COD=P, N=fns, host="Xa"),
    Component("Xa", "mg VSS/L", "heterotrophs", "particulate", COD=P, N=fn, seed=1200),
    Component("Xe", "mg VSS/L", "endogenous residue", "particulate", COD=P, N=fn),
    Component("Xi", "mg VSS/L", "inert solids", "particulate", COD=P, N=fn),
    Component("Xn", "mg VSS/L", "nitrifiers", "particulate", COD=P, N=fn, seed=60),
    Component("No", "mg N/L", "biodegradable organic nitrogen", N=1),
    Component("Na", "mg N/L", "ammonia", N=1, charge=1 / 14),
    Component("Nn", "mg N/L", "nitrate", COD=-OXYGEN_PER_NITRATE, N=1, charge=-1 / 14),
    Component("Nu", "mg N/L", "soluble inert nitrogen", N=1),
    Component("Alk", "mg CaCO3/L", "alkalinity", charge=-1 / (14 * 3.57)),
    Component("O", "mg O2/L", "oxygen", "untracked", COD=-1),
    Component("N2", "mg N/L", "nitrogen gas", "untracked", COD=round(COD_PER_NITRATE - OXYGEN_PER_NITRATE, 2), N=1),
]

# Stored substrate has the nitrogen content of what feeds it at steady state: the influent and lysed heterotrophs.
biodegradable = 1 - fus - P * fup
influent_organic_N = Nti * (1 - fna - fnu) - fn * fup * Sti
lysed = (1 - f) * bh * Yh * Rs / (1 + bh * Rs * (1 - P * Yh * (1 - f)))
stored_N = ((1 - fca) * influent_organic_N / (biodegradable * Sti) + fn * lysed) / (1 - fca + P * lysed)

PARAMETERS = [
    Parameter("air", 1, "-", "1 while aerated, otherwise 0"),
    Parameter("pH", 7.2, "-", "pH; the model is undefined above 8"),
    Parameter("Yh", 0.45, "mg VSS/mg COD", "heterotroph yield"),
    Parameter("P", 1.54, "mg COD/mg VSS", "COD of volatile solids"),
    Parameter("fn", 0.10, "mg N/mg VSS", "nitrogen in volatile solids"),
    Parameter("f", 0.08, "-", "inert share of dead biomass"),
    Parameter("fvt", 0.8, "mg VSS/mg TSS", "volatile share of solids (assumed; used only for TSS)"),
    Parameter("bh20", 0.62, "1/d", "heterotroph death rate at 20 C"),
    # Written out, rather than with theta, because fns needs it as well as the rates.
    Parameter("bh", bh20 * 1.029 ** (T - 20), "1/d", "heterotroph death rate at the plant's temperature"),
    Parameter("Kms", 20, "mg COD/(mg VSS d)", "maximum use of readily biodegradable COD", theta=1.2),
    Parameter("Kss", 5, "mg COD/L", "half saturation, readily biodegradable COD"),
    Parameter("Kmp20", 2.3, "mg COD/(mg VSS d)", "maximum use of stored substrate at 20 C", theta=1.06),
    Parameter("Ksp", 0.04, "mg COD/mg VSS", "half saturation, stored substrate", theta=1 / 1.1),
    Parameter("Ka", 0.25, "L/(mg VSS d)", "adsorption rate", theta=1.029),
    Parameter("fma", 1.0, "-", "most stored substrate per heterotroph"),
    Parameter("Kr", 0.023, "L/(mg VSS d)", "ammonification rate", theta=1.029),
    Parameter("eta", 0.38, "-", "anoxic factor"),
    Parameter("mu20", 0.33, "1/d", "maximum nitrifier growth rate at 20 C", theta=1.123),
    Parameter("Kn", 1.0, "mg N/L", "half saturation, ammonia", theta=1.123),
    Parameter("Yn", 0.10, "mg VSS/mg N", "nitrifier yield"),
    Parameter("bn", 0.04, "1/d", "nitrifier decay rate", theta=1.029),
    Parameter("KNO", 0.1, "mg N/L", "half saturation, nitrate (not in the thesis)"),
    Parameter("KNH", 0.01, "mg N/L", "ammonia below which growth takes nitrate (not in the thesis)"),
    Parameter("Rs", 15, "d", "sludge age, for fns"),
    Parameter("Sti", 489, "mg COD/L", "influent COD"),
    Parameter("Nti", 46, "mg N/L", "influent TKN"),
    Parameter("fus", 0.15, "-", "soluble inert share of influent COD"),
    Parameter("fup", 0.09, "mg VSS/mg COD", "inert solids per influent COD"),
    Parameter("fna", 0.60, "-", "ammonia share of influent TKN"),
    Parameter("fnu", 0, "-", "soluble inert share of influent TKN"),
    Parameter("fca", 0.10, "-", "readily biodegradable share of biodegradable COD"),
    Parameter("fns", stored_N, "mg N/mg VSS", "nitrogen in stored substrate; must be constant during a run"),
]

nitrate = Monod(Nn, KNO)
anoxic = (1 - air) * eta * nitrate
on_Sbs = Kms * Xa * Monod(Sbs, Kss)
# The last term keeps a tank without any solids defined.
store_saturation = Monod(P * Xs, Ksp * Xa + 1e-6)
on_Xs = Kmp20 * Xa * store_saturation
acidity = 2.35 ** minimum(pH - 7.2, 0)
nitrification = air * mu20 * acidity / Yn * Xn * Monod(Na, Kn / acidity)
nitrate_uptake = fn * Yh * air * (on_Sbs + on_Xs) * nitrate * KNH**2 / (KNH**2 + Na**2)

oxidised = 1 - P * Yh
from_Sbs = {Sbs: -1, Xa: Yh, Na: -fn * Yh, Alk: ...}
from_Xs = {Xs: -1 / P, Xa: Yh, No: fns / P, Na: -fn * Yh, Alk: ...}
denitrified = {Nn: -oxidised / COD_PER_NITRATE, N2: oxidised / COD_PER_NITRATE}
remains = {Sbp: P * (1 - f), Xe: f, No: fn * (1 - f)}


def processes(*, nitrified: dict[Expr, Expr], decayed: dict[Expr, Expr], reduced: dict[Expr, Expr]) -> list[Process]:
    """The matrix, given the entries of the last three rows in which the model's two forms differ."""
    return [
        Process("adsorption", Ka * Sbp * (fma * Xa - Xs), {Sbp: -1, Xs: 1 / P, No: -fns / P}),
        Process("aerobic growth on Sbs", air * on_Sbs, {**from_Sbs, O: -oxidised}),
        Process("aerobic growth on Xs", air * on_Xs, {**from_Xs, O: -oxidised}),
        Process("anoxic growth on Sbs", anoxic * on_Sbs, {**from_Sbs, **denitrified}),
        Process("anoxic growth on Xs", anoxic * on_Xs, {**from_Xs, **denitrified}),
        Process("heterotroph death", bh * Xa, {Xa: -1, **remains}),
        Process("ammonification", (air + (1 - air) * eta) * Kr * Xa * No, {No: -1, Na: 1, Alk: ...}),
        Process("nitrification", nitrification, {Xn: Yn, Nn: 1, Alk: ..., **nitrified}),
        Process("nitrifier decay", bn * Xn, {Xn: -1, **decayed}),
        Process("nitrate as nutrient", nitrate_uptake, {Na: 1, Nn: -1, **reduced}),
    ]


volatile = Xs + Xa + Xe + Xi
# BSM1's factors turn it into the BOD5 of treated and of raw water.
degradable = Sbs + Sbp + P * (Xs + (1 - f) * (Xa + Xn))
kjeldahl = No + Na + Nu + fns * Xs + fn * (Xa + Xe + Xi + Xn)

COMPOSITES = [
    Composite("NH4", Na, "mg N/L", "ammonia"),
    Composite("NOx", Nn, "mg N/L", "nitrate"),
    Composite("TKN", kjeldahl, "mg N/L", "Kjeldahl nitrogen"),
    Composite("TKN_filtered", No + Na + Nu, "mg N/L", "Kjeldahl nitrogen of a filtered sample"),
    Composite("TN", kjeldahl + Nn, "mg N/L", "total nitrogen"),
    Composite("COD", Su + Sbs + Sbp + P * (volatile + Xn), "mg COD/L", "chemical oxygen demand"),
    Composite("COD_filtered", Su + Sbs, "mg COD/L", "COD of a filtered sample"),
    Composite("BOD5", 0.25 * degradable, "mg/L", "five-day BOD", raw=0.65 * degradable),
    Composite("VSS", volatile, "mg/L", "volatile solids, without nitrifiers"),
    Composite("TSS", volatile / fvt, "mg/L", "suspended solids"),
]

# What an analysis leaves out follows the parameters: an empty one is the influent of Sti, Nti and their fractions.
followed = {
    "COD": Sti,
    "TKN": Nti,
    "NH4": fna * lab.TKN,
    "f_vfa": 0,
    "f_fermentable": fca * biodegradable,
    "f_inert_soluble": fus,
    "f_inert_particulate": P * fup,
}
organic_N, ammonia = lab.split_nitrogen(bound=fnu * lab.TKN + fn * lab.inert_particulate / P)
LABORATORY = {
    "Sbs": lab.readily,
    "Sbp": lab.slowly,
    "Su": lab.inert_soluble,
    "Xi": lab.inert_particulate / P,
    "No": organic_N,
    "Na": ammonia,
    "Nn": lab.NOx,
    "Nu": fnu * lab.TKN,
    "Alk": 50 * lab.molar_alkalinity(ammonia),
}

MODEL = KineticModel(
    "uct",
    "UCT general model with denitrification, with every balance closed",
    COMPONENTS,
    PARAMETERS,
    processes(nitrified={Na: ..., O: ...}, decayed=remains, reduced={O: ..., Alk: ...}),
    COMPOSITES,
    oxygen="O",
    alkalinity="Alk",
    conserves=("COD", "N", "charge"),
    source="Thesis on nitrification and denitrification constants, University of Cape Town, 1981",
    analysis=[replace(entry, value=followed.get(entry.name, entry.value)) for entry in lab.ANALYSIS],
    laboratory=LABORATORY,
    validity=[Validity("pH", pH, high=8, description="the UCT model is undefined above pH 8")],
)
