"""The sludge that a wastewater grows, its phosphorus uptake, and nitrification."""

from dataclasses import dataclass

from eqmodel.design import inputs as given
from eqmodel.design.inputs import GRAMS_PER_KG, Q, Rs, Y, at_temperature, fcv, fp
from eqmodel.design.sheet import Sheet
from eqmodel.equations.functions import Expr, maximum, minimum
from eqmodel.equations.system import TRICKLE

# Inorganic solids, in g/g VSS of living cells and in g/g P of polyphosphate.
_ASH_OF_CELLS, _ASH_OF_POLYPHOSPHATE = 0.15, 3.286
_SETTLING_LIMIT = 0.5
# Rs_min stops here, where nitrifiers decay about as fast as they grow.
_LONGEST_SLUDGE_AGE = 1e4

BIODEGRADABLE = given.VFA + given.fermentable + given.slowly_biodegradable


@dataclass(frozen=True)
class Biology:
    """Masses are per unit of influent flow, in mg d/L, which keeps the equations in scale at any size of plant."""

    heterotrophs: Expr
    accumulators: Expr
    volatile: Expr
    # The readily biodegradable COD that reaches the anoxic tank, and the oxygen for organics, in mg/L of influent.
    readily: Expr
    oxygen: Expr
    Nae: Expr
    Nc: Expr
    N_dose: Expr


def grow(sheet: Sheet, recycle: Expr | None = None, fermentable: Expr = given.fermentable) -> Biology:
    """`recycle` feeds the anaerobic tank, if there is one, in which `fermentable` COD is left to ferment."""
    bH, stored = at_temperature("bH20"), 0 if recycle is None else sheet.unknown("S_PAO")
    heterotrophs = sheet.define("heterotrophs", (BIODEGRADABLE - stored) * Y * Rs / (1 + bH * Rs))
    volatile = heterotrophs * (1 + given.fEH * bH * Rs) + Rs * given.Sup / fcv
    decay = (1 - given.fEH) * bH * heterotrophs
    accumulators, readily, unaerated = 0, given.VFA + fermentable, given.fx
    if recycle is not None:
        per_tank = at_temperature("K20") * given.fxa / given.N * heterotrophs / (1 + recycle)
        left = fermentable / (1 + recycle) / (1 + per_tank) ** given.N
        readily = (1 + recycle) * sheet.define("SbsN", left, "mg COD/L", "fermentable COD leaving the anaerobic tank")
        sheet.close(
            "S_PAO",
            given.VFA + fermentable - readily,
            given.VFA,
            given.VFA + given.fermentable,
            "mg COD/L",
            "influent COD stored by PAOs",
        )
        bG = at_temperature("bG20")
        accumulators = sheet.define("accumulators", stored * Y * Rs / (1 + bG * Rs))
        volatile += accumulators * (1 + given.fEG * bG * Rs)
        decay += (1 - given.fEG) * bG * accumulators
        unaerated += given.fxa
    volatile = sheet.define("volatile", volatile)
    _mass(sheet, "MX_H", heterotrophs, "kg VSS", "ordinary heterotrophs")
    _mass(sheet, "MX_G", accumulators, "kg VSS", "phosphorus accumulators (PAOs)")
    _mass(sheet, "MX_V", volatile, "kg VSS", "volatile solids")
    oxygen = (1 - fcv * Y) * BIODEGRADABLE + fcv * decay
    return Biology(heterotrophs, accumulators, volatile, readily, oxygen, *_nitrify(sheet, volatile, unaerated))


def _mass(sheet: Sheet, name: str, per_flow: Expr, unit: str, description: str) -> Expr:
    return sheet.define(name, Q * per_flow / GRAMS_PER_KG, unit, f"mass of {description}")


def _nitrify(sheet: Sheet, volatile: Expr, unaerated: Expr) -> tuple[Expr, Expr, Expr]:
    """The effluent ammonia, the nitrate formed, and the nitrogen that growth lacks."""
    mu, Kn, bn = map(at_temperature, ("mu20", "Kn20", "bn20"))
    fxt = sheet.define("fxt", unaerated, "-", "unaerated share of the sludge mass")
    loss, growth = bn + 1 / Rs, (1 - fxt) * mu
    fxm = sheet.define("fxm", 1 - given.Sf * loss / mu, "-", "highest fxt at which nitrification has its safety factor")
    sheet.define("fx_max", minimum(fxm, _SETTLING_LIMIT), "-", "highest advisable fxt: fxm, and 0.5 for settling")
    shortest = 1 / maximum((growth - bn) * _LONGEST_SLUDGE_AGE, 1) * _LONGEST_SLUDGE_AGE
    sheet.define("Rs_min", shortest, "d", "sludge age below which nitrifiers wash out; 10000 if they always do")

    Ns = sheet.define("Ns", given.fn * volatile / Rs, "mg N/L", "influent nitrogen taken into the sludge")
    spare = given.Nti - given.Nous - Ns
    dose = sheet.define("N_dose", maximum(-spare, 0), "mg N/L", "ammonia to dose for sludge growth")
    available = sheet.define("available", maximum(spare, 0))
    # Kn loss/(growth - loss), capped at what is available. Written this way it has no pole at washout.
    surplus = sheet.define("surplus", available * (growth - loss) / (Kn * loss))
    Nae = sheet.define("effluent.NH4", available / maximum(surplus, 1), "mg N/L", "ammonium")
    Nc = sheet.define("Nc", available - Nae, "mg N/L", "nitrification capacity: nitrate formed per litre of influent")

    sheet.warn(
        1 - surplus,
        "the plant does not nitrify: the sludge age is too short, or no ammonia is left over",
        "no-nitrification",
    )
    sheet.warn(
        fxt - fxm,
        "the unaerated fraction is too large for safe nitrification: fxt exceeds fxm by {short:.3g}",
        "unsafe-nitrification",
    )
    sheet.warn(
        fxt - _SETTLING_LIMIT,
        f"the unaerated fraction fxt is above {_SETTLING_LIMIT}, which risks poor settling",
        "poor-settling",
    )
    sheet.warn(
        dose,
        "the influent lacks nitrogen for sludge growth; the design assumes a dose of {short:.3g} mg N/L",
        "nitrogen-dosed",
    )
    return Nae, Nc, dose


def take_up_phosphorus(sheet: Sheet, biology: Biology) -> None:
    """The effluent phosphorus, and the total solids, which include the polyphosphate."""
    spare = given.Pti - fp * biology.volatile / Rs
    dose = sheet.define("P_dose", maximum(-spare, 0), "mg P/L", "phosphate to dose for sludge growth")
    sheet.warn(
        dose,
        "the influent lacks phosphorus for sludge growth; the design assumes a dose of {short:.3g} mg P/L",
        "phosphorus-dosed",
    )
    stored = capacity = 0
    if biology.accumulators != 0:
        capacity = (given.fp_max - fp) * biology.accumulators / Rs
        stored = sheet.define("polyphosphate", Rs * minimum(capacity, maximum(spare, 0)))
        sheet.define("f_PP", stored / (biology.accumulators + TRICKLE), "g P/g VSS", "polyphosphate in the PAOs")
    sheet.define("Ps", (fp * biology.volatile + stored) / Rs, "mg P/L", "influent phosphorus taken into the sludge")
    sheet.define("effluent.TP", maximum(spare - capacity, 0), "mg P/L", "total phosphorus")
    cells = biology.heterotrophs + biology.accumulators
    inorganic = Rs * given.ISS + _ASH_OF_CELLS * cells + _ASH_OF_POLYPHOSPHATE * stored
    _mass(sheet, "MX_T", biology.volatile + inorganic, "kg TSS", "all suspended solids")
