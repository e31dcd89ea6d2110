"""A wastewater as a laboratory reports it. Every bundled model maps these same names to its components."""

from sympy import symbols

from eqmodel.equations.functions import Expr, maximum, minimum
from eqmodel.kinetics.entries import Parameter

COD, TKN, NH4, NOx, TP, alkalinity = symbols("COD TKN NH4 NOx TP alkalinity")
f_vfa, f_fermentable = symbols("f_vfa f_fermentable")
f_inert_soluble, f_inert_particulate = symbols("f_inert_soluble f_inert_particulate")

# The defaults are assumed values for raw municipal sewage.
ANALYSIS = [
    Parameter("COD", 500, "mg COD/L", "total COD"),
    Parameter("TKN", 0.1 * COD, "mg N/L", "total Kjeldahl nitrogen"),
    Parameter("NH4", 0.75 * TKN, "mg N/L", "free and saline ammonia"),
    Parameter("NOx", 0, "mg N/L", "nitrate and nitrite"),
    Parameter("TP", 0.02 * COD, "mg P/L", "total phosphorus, for models that have it"),
    Parameter("alkalinity", 300, "mg CaCO3/L", "bicarbonate alkalinity"),
    Parameter("f_vfa", 0.04, "-", "share of COD in volatile fatty acids"),
    Parameter("f_fermentable", 0.16, "-", "share of COD in other readily biodegradable matter"),
    Parameter("f_inert_soluble", 0.05, "-", "share of COD that is soluble and inert"),
    Parameter("f_inert_particulate", 0.13, "-", "share of COD that is particulate and inert"),
]

vfa, fermentable = f_vfa * COD, f_fermentable * COD
inert_soluble, inert_particulate = f_inert_soluble * COD, f_inert_particulate * COD
readily = (f_vfa + f_fermentable) * COD
slowly = (1 - f_vfa - f_fermentable - f_inert_soluble - f_inert_particulate) * COD
BOD5 = 0.65 * (1 - f_inert_soluble - f_inert_particulate) * COD
readily_share = (f_vfa + f_fermentable) / (1 - f_inert_soluble - f_inert_particulate + 1e-12)


def split_nitrogen(bound: Expr) -> tuple[Expr, Expr]:
    """Free organic nitrogen and ammonium, when inert matter holds `bound`. Ammonium makes up a shortfall.

    The organic part is negative, and so is refused, only if NH4 exceeds TKN.
    """
    # Each part has its own corner, so that a part that should be zero is not rounded below it.
    spare = TKN - NH4 - bound
    return maximum(spare, minimum(TKN - NH4, 0)), NH4 + minimum(spare, 0)


def molar_alkalinity(ammonium: Expr) -> Expr:
    """In mol/m3, for a model that sees `ammonium` where NH4 was measured.

    Ammonification yields a mole per mole, so nitrogen moved between the two forms takes that alkalinity along.
    """
    return alkalinity / 50 + (ammonium - NH4) / 14
