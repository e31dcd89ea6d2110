"""Anaerobic Digestion Model No. 1 as the IWA benchmark BSM2 has it. A digester finds its pH, and adds the gas phase.

Concentrations are in kg COD/m3 and kmol/m3. What they hold of COD and nitrogen is in grams, as in the other models.
"""

from sympy import Expr, symbols

from eqmodel import Component, Composite, Inhibition, KineticModel, Monod, Parameter, Process

S_su, S_aa, S_fa, S_va, S_bu, S_pro, S_ac = symbols("S_su S_aa S_fa S_va S_bu S_pro S_ac")
S_h2, S_ch4, S_IC, S_IN, S_I, S_Z = symbols("S_h2 S_ch4 S_IC S_IN S_I S_Z")
X_c, X_ch, X_pr, X_li, X_I = symbols("X_c X_ch X_pr X_li X_I")
DEGRADERS = X_su, X_aa, X_fa, X_c4, X_pro, X_ac, X_h2 = symbols("X_su X_aa X_fa X_c4 X_pro X_ac X_h2")
N_XI, N_xc, pH, S_nh3 = symbols("N_XI N_xc pH S_nh3")
k_dis, k_hyd_ch, k_hyd_pr, k_hyd_li, k_dec = symbols("k_dis k_hyd_ch k_hyd_pr k_hyd_li k_dec")
K_S_IN, K_I_h2_fa, K_I_h2_c4, K_I_h2_pro, K_I_nh3 = symbols("K_S_IN K_I_h2_fa K_I_h2_c4 K_I_h2_pro K_I_nh3")

# In g N/g COD.
N_PROTEIN, N_BIOMASS, N_SI = 0.098, 0.08, 0.06
# Each with its description, its g N/g COD, its kmol C/kg COD, and its concentration at a cold start.
ORGANICS = {
    S_su: ("sugars", 0, 0.0313, 0.01),
    S_aa: ("amino acids", N_PROTEIN, 0.03, 0.005),
    S_fa: ("long-chain fatty acids", 0, 0.0217, 0.1),
    S_va: ("valerate", 0, 0.024, 0.01),
    S_bu: ("butyrate", 0, 0.025, 0.01),
    S_pro: ("propionate", 0, 0.0268, 0.02),
    S_ac: ("acetate", 0, 0.0313, 0.1),
    S_h2: ("dissolved hydrogen", 0, 0, 2e-7),
    S_ch4: ("dissolved methane", 0, 0.0156, 0.05),
    S_I: ("soluble inert organics", N_SI, 0.03, 0.1),
    X_c: ("composites", N_xc, 0.02786, 0.1),
    X_ch: ("carbohydrates", 0, 0.0313, 0.02),
    X_pr: ("proteins", N_PROTEIN, 0.03, 0.1),
    X_li: ("lipids", 0, 0.022, 0.05),
    X_I: ("particulate inert organics", N_XI, 0.03, 10.0),
}
FOOD = ("sugar", "amino acid", "fatty acid", "valerate and butyrate", "propionate", "acetate", "hydrogen")
# Several times what a working digester holds, so that a cold start does not sour one that need not be.
SEED = 2.0
ORGANICS |= {name: (f"{food} degraders", N_BIOMASS, 0.0313, SEED) for name, food in zip(DEGRADERS, FOOD, strict=True)}
START = {name.name: entry[3] for name, entry in ORGANICS.items()}

COMPONENTS = [
    *(
        Component(
            name.name,
            "kg COD/m3",
            about,
            "particulate" if name.name.startswith("X") else "soluble",
            COD=1000,
            N=1000 * nitrogen,
            seed=SEED * (name in DEGRADERS),
            typical=min(start / 2, 0.005),
        )
        for name, (about, nitrogen, _, start) in ORGANICS.items()
    ),
    Component("S_IC", "kmol/m3", "inorganic carbon", typical=0.005),
    Component("S_IN", "kmol/m3", "inorganic nitrogen", N=14_000, typical=0.005),
    Component("S_Z", "kmol/m3", "inert cations less inert anions", typical=0.005),
]

# The yield, the highest uptake rate and the half saturation of each group.
UPTAKE = {
    "su": (0.1, 30, 0.5),
    "aa": (0.08, 50, 0.3),
    "fa": (0.06, 6, 0.4),
    "c4": (0.06, 20, 0.2),
    "pro": (0.04, 13, 0.1),
    "ac": (0.05, 8, 0.15),
    "h2": (0.06, 35, 7e-6),
}
# A digester gives the first four their values.
LOCAL = ("N_XI", "N_xc", "pH", "S_nh3")
PARAMETERS = [
    Parameter("N_XI", 0.06, "g N/g COD", "nitrogen in X_I"),
    Parameter("N_xc", 0.1 * N_SI + 0.2 * N_XI + 0.2 * N_PROTEIN, "g N/g COD", "nitrogen in composites"),
    Parameter("pH", 7.0),
    Parameter("S_nh3", 0.002, "kmol/m3", "free ammonia"),
    Parameter("k_dis", 0.5, "1/d", "disintegration rate"),
    Parameter("k_hyd_ch", 10, "1/d", "hydrolysis rate of carbohydrates"),
    Parameter("k_hyd_pr", 10, "1/d", "hydrolysis rate of proteins"),
    Parameter("k_hyd_li", 10, "1/d", "hydrolysis rate of lipids"),
    Parameter("k_dec", 0.02, "1/d", "decay rate of the degraders"),
    Parameter("K_S_IN", 1e-4, "kmol/m3", "half saturation, inorganic nitrogen"),
    Parameter("K_I_h2_fa", 5e-6, "kg COD/m3", "hydrogen that halves the uptake of fatty acids"),
    Parameter("K_I_h2_c4", 1e-5, "kg COD/m3", "hydrogen that halves the uptake of valerate and butyrate"),
    Parameter("K_I_h2_pro", 3.5e-6, "kg COD/m3", "hydrogen that halves the uptake of propionate"),
    Parameter("K_I_nh3", 0.0018, "kmol/m3", "free ammonia that halves the uptake of acetate"),
]
for (group, (grown, most, half)), food in zip(UPTAKE.items(), FOOD, strict=True):
    PARAMETERS += [
        Parameter(f"Y_{group}", grown, "-", f"yield of {food} degraders"),
        Parameter(f"k_m_{group}", most, "1/d", f"maximum uptake rate of {food} degraders"),
        Parameter(f"K_S_{group}", half, "kg COD/m3", f"half saturation of {food} degraders"),
    ]


def _process(name: str, rate: Expr, row: dict[Expr, Expr]) -> Process:
    carbon = sum(ORGANICS[component][2] * amount for component, amount in row.items())
    return Process(name, rate, {**row, S_IC: -carbon, S_IN: ...})


def _uptake(substrate: Expr, group: str, factor: Expr, products: dict[Expr, float]) -> Process:
    degrader, grown, most, half = symbols(f"X_{group} Y_{group} k_m_{group} K_S_{group}")
    rate = most * Monod(substrate, half) * Monod(S_IN, K_S_IN) * factor * degrader
    made = {product: (1 - grown) * share for product, share in products.items()}
    return _process(f"uptake of {ORGANICS[substrate][0]}", rate, {substrate: -1, degrader: grown, **made})


def _above_pH(low: float, high: float) -> Expr:
    return 1 / (1 + 10 ** (3 * ((low + high) / 2 - pH) / (high - low)))


acidifying = _above_pH(4, 5.5)
on_c4 = acidifying * Inhibition(S_h2, K_I_h2_c4) / (S_va + S_bu + 1e-6)

PROCESSES = [
    _process("disintegration", k_dis * X_c, {X_c: -1, S_I: 0.1, X_I: 0.2, X_ch: 0.2, X_pr: 0.2, X_li: 0.3}),
    _process("hydrolysis of carbohydrates", k_hyd_ch * X_ch, {X_ch: -1, S_su: 1}),
    _process("hydrolysis of proteins", k_hyd_pr * X_pr, {X_pr: -1, S_aa: 1}),
    _process("hydrolysis of lipids", k_hyd_li * X_li, {X_li: -1, S_fa: 0.95, S_su: 0.05}),
    _uptake(S_su, "su", acidifying, {S_bu: 0.13, S_pro: 0.27, S_ac: 0.41, S_h2: 0.19}),
    _uptake(S_aa, "aa", acidifying, {S_va: 0.23, S_bu: 0.26, S_pro: 0.05, S_ac: 0.4, S_h2: 0.06}),
    _uptake(S_fa, "fa", acidifying * Inhibition(S_h2, K_I_h2_fa), {S_ac: 0.7, S_h2: 0.3}),
    _uptake(S_va, "c4", on_c4 * S_va, {S_pro: 0.54, S_ac: 0.31, S_h2: 0.15}),
    _uptake(S_bu, "c4", on_c4 * S_bu, {S_ac: 0.8, S_h2: 0.2}),
    _uptake(S_pro, "pro", acidifying * Inhibition(S_h2, K_I_h2_pro), {S_ac: 0.57, S_h2: 0.43}),
    _uptake(S_ac, "ac", _above_pH(6, 7) * Inhibition(S_nh3, K_I_nh3), {S_ch4: 1}),
    _uptake(S_h2, "h2", _above_pH(5, 6), {S_ch4: 1}),
    *(_process(f"decay of {ORGANICS[name][0]}", k_dec * name, {name: -1, X_c: 1}) for name in DEGRADERS),
]

MODEL = KineticModel(
    "adm1",
    "Anaerobic Digestion Model No. 1 as in BSM2",
    COMPONENTS,
    PARAMETERS,
    PROCESSES,
    [Composite("TSS", 750 * (X_c + X_ch + X_pr + X_li + X_I + sum(DEGRADERS)), "mg/L", "suspended solids")],
    conserves=("COD", "N"),
    reference_temperature=35,
    source="Batstone et al. 2002, in the form of Rosen and Jeppsson 2006 (BSM2), as in bsm2-python 0.0.16",
)
