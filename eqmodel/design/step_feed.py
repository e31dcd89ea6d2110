"""The stoichiometric limit of an oxic, anoxic and oxic step-feed plant (Lee and Kim 2008).

Each reaction runs until one of its reactants is gone.
"""

import math

from sympy import symbols

from eqmodel.design.sheet import Sheet
from eqmodel.equations.functions import Expr, maximum, minimum
from eqmodel.equations.system import TRICKLE, Check, Setting

r, N0, S0, A0 = symbols("r N0 S0 A0")
# Per g N: the alkalinity that nitrification uses and denitrification returns, and the COD that the latter uses.
ALKALINITY_USED, ALKALINITY_RETURNED, COD_USED = 7.14, 3.57, 2.87
# The best r lies on the border of two cases. A reaction that leaves less than this share of N0 counts as complete.
_COMPLETE = 1e-6

_REPORTED = (
    ("NH4", "mg N/L", "ammonium"),
    ("NOx", "mg N/L", "nitrate and nitrite"),
    ("COD", "mg COD/L", "soluble COD"),
    ("alkalinity", "mg CaCO3/L", "alkalinity"),
)
_AMOUNT = (0, math.inf)
SETTINGS = [
    Setting(name="r", value=0.2, valid=(0, 1), bounds=(0, 1), description="share of the influent fed to tank 2"),
    Setting(name="N0", value=30, unit="mg N/L", valid=_AMOUNT, description="influent ammonia"),
    Setting(name="S0", value=344.4, unit="mg COD/L", valid=_AMOUNT, description="influent soluble COD"),
    Setting(name="A0", value=321.3, unit="mg CaCO3/L", valid=_AMOUNT, description="influent alkalinity"),
]


def _exceeds(share: Expr) -> Expr:
    """1 if the share is more than a trace, and otherwise 0."""
    excess = maximum(share - _COMPLETE, 0)
    return excess / (excess + TRICKLE)


def write(sheet: Sheet) -> None:
    sheet.declare(SETTINGS)
    sheet.checks.append(Check(N0, "N0 (influent ammonia) must be above zero", "positive"))
    a = sheet.define("a", A0 / (ALKALINITY_RETURNED * N0), "-", "alkalinity ratio; 2 nitrifies all ammonia")
    b = sheet.define("b", S0 / (COD_USED * N0), "-", "COD ratio; 1 denitrifies all nitrogen")

    m1 = sheet.define("m1", minimum(N0, A0 / ALKALINITY_USED), "mg N/L", "nitrified in tank 1, per litre fed to it")
    nitrate = m1 * (1 - r)
    m2 = sheet.define("m2", minimum(nitrate, r * S0 / COD_USED), "mg N/L", "denitrified in tank 2")
    ammonia, alkalinity = N0 - nitrate, A0 - ALKALINITY_USED * nitrate + ALKALINITY_RETURNED * m2
    buffered = alkalinity / ALKALINITY_USED
    m3 = sheet.define("m3", minimum(ammonia, buffered), "mg N/L", "nitrified in tank 3")

    NH4 = sheet.define("effluent.NH4", maximum(ammonia - buffered, 0), "mg N/L", "ammonium")
    sheet.define("effluent.NOx", nitrate - m2 + m3, "mg N/L", "nitrate and nitrite")
    sheet.define("effluent.TN", N0 - m2, "mg N/L", "total nitrogen")
    sheet.define("effluent.alkalinity", ALKALINITY_USED * maximum(buffered - ammonia, 0), "mg CaCO3/L", "alkalinity")
    sheet.define("TN_removal", 100 * m2 / N0, "%", "fall of total nitrogen from influent to effluent")
    sheet.define("NH4_removal", 100 * (1 - NH4 / N0), "%", "fall of ammonia from influent to effluent")

    _positions(sheet, m1, m2)

    first, second, third = (_exceeds(left / N0) for left in (N0 - m1, nitrate - m2, NH4))
    about = "1 CCC, 3 CIC, 5 ICC, 6 ICI, 7 IIC or 8 III: each tank's reaction is complete or incomplete"
    sheet.define("case", 1 + 4 * first + 2 * second + third, "-", about)
    # Tank 3 can finish only on the alkalinity that tank 2 returns, which is at most a b/(a + 2 b).
    finishes = 1 - _exceeds((2 - a - a * b / (a + 2 * b + TRICKLE)) / 2)
    about = "1 has cases 1 and 3; 2 has only 6 and 8; 3 also reaches 5 or 7"
    sheet.define("zone", 1 + first * (1 + finishes), "-", about)
    sheet.balance("water", {"fed to tank 1": 1 - r, "fed to tank 2": r, "effluent": -1}, "m3/m3")


def _positions(sheet: Sheet, m1: Expr, m2: Expr) -> None:
    """The concentrations along the plant, as in the paper's Table 2. `tank2.inlet` is the blend before it reacts."""
    nitrate = m1 * (1 - r)
    left = A0 - ALKALINITY_USED * nitrate
    places = {
        "influent": (N0, 0, S0, A0),
        "tank1": (N0 - m1, m1, 0, A0 - ALKALINITY_USED * m1),
        "tank2.inlet": (N0 - nitrate, nitrate, r * S0, left),
        "tank2": (N0 - nitrate, nitrate - m2, r * S0 - COD_USED * m2, left + ALKALINITY_RETURNED * m2),
    }
    for place, levels in places.items():
        for (name, unit, about), level in zip(_REPORTED, levels, strict=True):
            sheet.define(f"{place}.{name}", level, unit, about)
    sheet.define("effluent.COD", 0, "mg COD/L", "soluble COD")
