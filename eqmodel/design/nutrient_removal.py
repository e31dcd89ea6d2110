"""The whole design of an MLE, Bardenpho, UCT or JHB plant, by the University of Cape Town steady-state method."""

from collections.abc import Collection

from sympy import symbols

from eqmodel.design import inputs as given
from eqmodel.design.biology import BIODEGRADABLE, take_up_phosphorus
from eqmodel.design.inputs import GRAMS_PER_KG, O2_PER_AMMONIA, O2_PER_NITRATE, Nous, Nti, Q, Rs, Sus, Xt
from eqmodel.design.layouts import LAYOUTS, Layout
from eqmodel.design.sheet import Sheet
from eqmodel.equations.functions import Expr
from eqmodel.equations.system import Check

MX_V, MX_T, fxt, Ps, P_dose, P_e = symbols("MX_V MX_T fxt Ps P_dose effluent.TP")
_ALKALINITY_PER_N = 3.57
# Below about this, in mg CaCO3/L, the pH falls and nitrification slows.
_LOW_ALKALINITY = 50
# 22.4 L of gas at 0 C and 1 atm hold 28 g.
_M3_PER_KG_N2 = 22.4 / 28
_LOAD = Q / GRAMS_PER_KG
_INFLUENT_COD = BIODEGRADABLE + Sus + given.Sup


def write(sheet: Sheet, name: str, pinned: Collection[str]) -> None:
    """`pinned` names the settings that do not follow their rules."""
    sheet.declare(given.settings(name))
    sheet.checks.extend(given.checks(name))
    layout = LAYOUTS[name](sheet, pinned)
    take_up_phosphorus(sheet, layout.biology)
    _effluent(sheet, layout)
    _demands(sheet, layout, *_tanks(sheet, layout))


def _effluent(sheet: Sheet, layout: Layout) -> None:
    Nae, Nne = layout.biology.Nae, layout.Nne
    sheet.define("influent.COD", _INFLUENT_COD, "mg COD/L", "chemical oxygen demand")
    sheet.define("effluent.COD", Sus, "mg COD/L", "chemical oxygen demand")
    sheet.define("effluent.TKN", Nae + Nous, "mg N/L", "Kjeldahl nitrogen")
    TN = sheet.define("effluent.TN", Nae + Nous + Nne, "mg N/L", "total nitrogen")
    sheet.define("TN_removal", 100 * (1 - TN / Nti), "%", "fall of total nitrogen from influent to effluent")
    left = given.Alk + _ALKALINITY_PER_N * (Nae - given.Nai - layout.biology.N_dose - Nne)
    alkalinity = sheet.define("effluent.alkalinity", left, "mg CaCO3/L", "alkalinity; negative if it must be dosed")
    sheet.warn(
        _LOW_ALKALINITY - alkalinity,
        f"alkalinity is low: it is {{short:.3g}} mg CaCO3/L short of the {_LOW_ALKALINITY} that keep the pH up",
        "low-alkalinity",
    )


def _tanks(sheet: Sheet, layout: Layout) -> tuple[Expr, Expr]:
    """The aerobic volume and the waste flow."""
    whole = GRAMS_PER_KG * MX_T / Xt
    shares = {name: zone.share / zone.thickness for name, zone in layout.unaerated.items()}
    shares |= {"reaeration": layout.reaeration} if layout.reaeration != 0 else {}
    shares |= {"aerobic": 1 - fxt - layout.reaeration}
    volumes = [sheet.define(f"{name}.volume", whole * share, "m3", "volume") for name, share in shares.items()]
    sheet.define("volume", sum(volumes), "m3", "volume of all reactors")
    sheet.define("HRT", 24 * sum(volumes) / Q, "h", "nominal hydraulic retention time")
    sheet.define("sludge_production", MX_T / Rs, "kg TSS/d", "solids wasted")
    Qw = sheet.define("Qw", whole / Rs, "m3/d", "waste flow from the aerobic tank")
    sheet.checks.append(
        Check(1 - Qw / Q, "the waste flow would exceed the influent: Xt is too low for this wastewater")
    )
    return volumes[-1] + whole * layout.reaeration, Qw


def _demands(sheet: Sheet, layout: Layout, aerobic_volume: Expr, Qw: Expr) -> None:
    """Oxygen, nitrogen gas and the balances."""
    biology, Nne = layout.biology, layout.Nne

    def oxygen(name: str, per_litre: Expr, description: str) -> Expr:
        return sheet.define(name, _LOAD * per_litre, "kg O2/d", description)

    FO_c = oxygen("FO_c", biology.oxygen, "oxygen demand of the organics")
    FO_n = oxygen("FO_n", O2_PER_AMMONIA * biology.Nc, "oxygen demand of nitrification")
    FO_d = oxygen("FO_d", O2_PER_NITRATE * (biology.Nc - Nne), "oxygen saved by denitrification")
    FO_t = sheet.define("FO_t", FO_c + FO_n - FO_d, "kg O2/d", "total oxygen demand")
    sheet.define("OUR", GRAMS_PER_KG * FO_t / (24 * aerobic_volume), "mg O2/(L h)", "uptake rate in the aerobic tank")
    sheet.warn(
        (FO_d - FO_c) / _LOAD,
        "denitrification would oxidise more COD than the sludge respires; lower K2_20",
        "denitrification-exceeds-respiration",
    )

    # The gas is summed over the tanks, and not taken as Nc - Nne, so that the balances check the nitrate equations.
    removed = [
        sheet.define(f"{name}.denitrified", zone.denitrified, "mg N/L", "nitrate removed, per litre of influent")
        for name, zone in layout.unaerated.items()
    ]
    gas = sheet.define("N2_gas", _LOAD * sum(removed), "kg N/d", "nitrogen gas")
    sheet.define("N2_volume", _M3_PER_KG_N2 * gas, "m3/d", "nitrogen gas at 0 C and 1 atm")

    def streams(entering: Expr, dosed: Expr, dissolved: Expr, solids: Expr) -> dict[str, Expr]:
        return {
            "influent": _LOAD * entering,
            "dosed": _LOAD * dosed,
            "effluent": -(Q - Qw) * dissolved / GRAMS_PER_KG,
            "waste": -Qw * dissolved / GRAMS_PER_KG - solids,
        }

    wasted, TKN = MX_V / Rs, biology.Nae + Nous
    COD = streams(_INFLUENT_COD, 0, Sus, given.fcv * wasted)
    reduced = streams(Nti, biology.N_dose, TKN, given.fn * wasted)
    sheet.balance("COD", COD | {"oxidised": -FO_c})
    sheet.balance("N", streams(Nti, biology.N_dose, TKN + Nne, given.fn * wasted) | {"nitrogen gas": -gas})
    sheet.balance("P", streams(given.Pti, P_dose, P_e, _LOAD * Ps))
    demand = {label: COD[label] + O2_PER_AMMONIA * reduced[label] for label in COD}
    sheet.balance("TOD", demand | {"oxygen used": -FO_t, "nitrogen gas": -O2_PER_NITRATE * gas})
    sheet.balance("water", {"influent": Q, "effluent": Qw - Q, "waste": -Qw}, "m3/d")
