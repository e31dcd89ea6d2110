"""How nitrate and sludge are spread over the tanks of the MLE, Bardenpho, UCT and JHB layouts.

Loads and capacities are in mg N per litre of influent, with oxygen counted as the nitrate that it displaces.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from eqmodel.design import inputs as given
from eqmodel.design.biology import Biology, grow
from eqmodel.design.inputs import O2_PER_NITRATE, a, anaerobic_uptake, at_temperature, fx, fx3, fxa, r, s
from eqmodel.design.sheet import Sheet
from eqmodel.equations.functions import Expr, maximum, minimum, step
from eqmodel.equations.system import Check

# The fermentable COD that the anaerobic tank loses, in g per g of nitrate N and of oxygen.
_COD_PER_NITRATE, _COD_PER_OXYGEN = 8.6, 3.0
# Sizing a JHB underflow tank takes sludge from the main one, which raises the nitrate that it is sized for. Where that
# runs away, fx3 would jump to its limit at a_opt. This floor on the damping turns the jump into a steep ramp.
_LEAST_DAMPING = 0.01
# Where the two roots for a_opt meet, its slope is infinite and it then drops to 0. Within this discriminant, against a
# usual one of 100, straight lines stand in.
_NEAR_DOUBLE = 0.1
_OA, _OS = given.Oa / O2_PER_NITRATE, given.Os / O2_PER_NITRATE


@dataclass(frozen=True)
class Zone:
    """A tank's share of the sludge mass, its solids over those of the aerobic tank, and the nitrate that it removes."""

    share: Expr
    thickness: Expr
    denitrified: Expr


@dataclass(frozen=True)
class Layout:
    biology: Biology
    Nne: Expr
    unaerated: dict[str, Zone]
    # The share of the sludge mass in a last aerated tank.
    reaeration: Expr = 0


def mle(sheet: Sheet, pinned: Collection[str]) -> Layout:
    biology = grow(sheet)
    sheet.define("fxa", 0, "-", "an MLE plant has no anaerobic tank")
    Dp = _potential(sheet, biology, fx)
    _choose_recycle(sheet, _best_recycle(biology.Nc, Dp, s), _overload(biology.Nc, Dp, s))
    capacity = maximum(Dp - a * _OA - s * _OS, 0)
    floor = _floor(biology.Nc)
    Nne = _effluent(sheet, floor + maximum((a + s) * floor - capacity, 0))
    return Layout(biology, Nne, {"anoxic": Zone(fx, 1, minimum(capacity, (a + s) * Nne))})


def bardenpho(sheet: Sheet, pinned: Collection[str]) -> Layout:
    """An MLE plant with a second anoxic tank, in which the sludge denitrifies without a substrate at the rate K3."""
    biology = grow(sheet)
    sheet.define("fxa", 0, "-", "a Bardenpho plant has no anaerobic tank")
    sheet.checks.append(Check(fx - fx3, "fx3 is a part of fx, and exceeds it by {short:.4g}"))
    fx1 = sheet.define("fx1", fx - fx3, "-", "part of fx in the main anoxic tank")
    Nc, Dp1 = biology.Nc, _potential(sheet, biology, fx1)
    Dp3 = given.K3_20 * given.SECOND_ANOXIC_THETA ** (given.T - 20) * fx3 * biology.heterotrophs
    Dp3 = sheet.define("Dp3", Dp3, "mg N/L", "denitrification potential of the second anoxic tank")
    second = sheet.define("second_capacity", maximum(Dp3 - (1 + s) * _OA, 0))
    # The underflow brings what nitrate the second tank has left, if it has left any.
    loadings = [(Dp1 + s * second / (1 + s), s), (Dp1 - s * _OS, 0)]
    best = minimum(*(_best_recycle(Nc, *loading) for loading in loadings))
    _choose_recycle(sheet, best, maximum(*(_overload(Nc, *loading) for loading in loadings)))
    main = sheet.define("capacity", maximum(Dp1 - a * _OA - s * _OS, 0))
    Nne = _effluent(sheet, maximum(_floor(Nc) - second / (1 + s), Nc - main - second, 0))
    aerobic = maximum(_floor(Nc), (Nc + s * Nne - main) / (1 + s))
    aerobic = sheet.define("aerobic.NOx", aerobic, "mg N/L", "nitrate and nitrite")
    zones = {
        "anoxic": Zone(fx1, 1, minimum(main, a * aerobic + s * Nne)),
        "second_anoxic": Zone(fx3, 1, minimum(second, (1 + s) * aerobic)),
    }
    return Layout(biology, Nne, zones, given.f_reaeration)


def uct(sheet: Sheet, pinned: Collection[str]) -> Layout:
    clean, Dpp = _without_nitrate(sheet, r)
    _choose_recycle(sheet, _best_recycle(clean.Nc, Dpp, s), _overload(clean.Nc, Dpp, s), guarded=True)

    biology = _with_nitrate(sheet, r)
    spare = _potential(sheet, biology, fx) - a * _OA - s * _OS
    capacity, floor, used = maximum(spare, 0), _floor(biology.Nc), anaerobic_uptake * r
    nitrate = maximum((a + s) * floor - capacity, 0) / (1 + used)
    oxygen = O2_PER_NITRATE * maximum(-spare, 0) / (1 + a + s + used)
    Nnr = _into_anaerobic(sheet, r, nitrate, oxygen)
    Nne = _effluent(sheet, floor + Nnr)
    anoxic = Zone(fx, 1, minimum(capacity, (a + s) * Nne + (r - used) * Nnr))
    return Layout(biology, Nne, {"anaerobic": Zone(fxa, r / (1 + r), used * Nnr), "anoxic": anoxic})


def jhb(sheet: Sheet, pinned: Collection[str]) -> Layout:
    sheet.define("r", s, "-", "recycle to the anaerobic tank over Q")
    biology, K3 = _with_nitrate(sheet, s), at_temperature("K3_20")
    fx1 = sheet.define("fx1", fx - fx3, "-", "part of fx in the main anoxic tank")
    Nc, Dp1 = biology.Nc, _potential(sheet, biology, fx1)
    Dp3 = sheet.define("Dp3", K3 * fx3 * biology.heterotrophs, "mg N/L", "denitrification potential of the underflow")
    passing = 1 - anaerobic_uptake
    if "fx3" in pinned:
        sheet.checks.append(Check(fx - fx3, "fx3 is a part of fx, and exceeds it by {short:.4g}"))
        # The main tank takes the a-recycle, and whatever passes both the underflow and the anaerobic tank.
        loadings = [(Dp1, 0), (Dp1 + passing * Dp3, passing * s)]
        best = minimum(*(_best_recycle(Nc, *loading) for loading in loadings))
        _choose_recycle(sheet, best, maximum(*(_overload(Nc, *loading) for loading in loadings)))
    else:
        _size_underflow(sheet)

    under, oxygen = maximum(Dp3 - s * _OS, 0), maximum(s * _OS - Dp3, 0)
    main = sheet.define("capacity", maximum(Dp1 - a * _OA - passing * oxygen, 0))
    overloaded = (Nc - main) / (1 + s)
    overloaded += passing * maximum(s * overloaded - under, 0) / (1 + anaerobic_uptake * s)
    Nne = _effluent(sheet, maximum(_floor(Nc), overloaded))
    Nnr = _into_anaerobic(sheet, s, maximum(Nne - under / s, 0), O2_PER_NITRATE * oxygen / s)
    zones = {
        "anaerobic": Zone(fxa, 1, anaerobic_uptake * s * Nnr),
        "anoxic": Zone(fx1, 1, minimum(main, a * Nne + passing * s * Nnr)),
        "underflow_anoxic": Zone(fx3, (1 + s) / s, minimum(under, s * Nne)),
    }
    return Layout(biology, Nne, zones)


def _size_underflow(sheet: Sheet) -> None:
    """Give a and fx3 their rules. The underflow gets just enough sludge for its nitrate and oxygen."""
    clean, Dpp = _without_nitrate(sheet, s)
    K3 = at_temperature("K3_20")
    # Sludge in the underflow denitrifies more slowly, so the load there counts for more.
    weight = s * at_temperature("K2_20") / K3
    overload = _choose_recycle(sheet, _best_recycle(clean.Nc, Dpp, weight), _overload(clean.Nc, Dpp, weight), True)
    rise = maximum(overload, 0) / maximum(1 + s - weight, _LEAST_DAMPING)
    nitrate = minimum(_floor(clean.Nc) + rise, clean.Nc / (1 + s))
    needed = s * (nitrate + _OS) / (K3 * clean.heterotrophs)
    needed = sheet.define("fx3_needed", needed, "-", "share of the sludge that would clear the underflow of nitrate")
    _amend(sheet, "fx3", rule=minimum(fx, needed))


def _potential(sheet: Sheet, biology: Biology, share: Expr) -> Expr:
    rapid = biology.readily * (1 - given.fcv * given.Y) / O2_PER_NITRATE
    slow = at_temperature("K2_20") * share * biology.heterotrophs
    return sheet.define("Dp", rapid + slow, "mg N/L", "denitrification potential of the main anoxic tank")


def _without_nitrate(sheet: Sheet, recycle: Expr) -> tuple[Biology, Expr]:
    """The plant with a clean anaerobic tank, and the potential of all its anoxic sludge. The recycle is sized on it."""
    aside = sheet.aside("clean")
    biology = grow(aside, recycle)
    return biology, _potential(aside, biology, fx)


def _with_nitrate(sheet: Sheet, recycle: Expr) -> Biology:
    return grow(sheet, recycle, maximum(given.fermentable - sheet.unknown("S_lost"), 0))


def _into_anaerobic(sheet: Sheet, recycle: Expr, nitrate: Expr, oxygen: Expr) -> Expr:
    Nnr = sheet.define("Nnr", nitrate, "mg N/L", "nitrate in the recycle to the anaerobic tank")
    lost = anaerobic_uptake * recycle * (_COD_PER_NITRATE * Nnr + _COD_PER_OXYGEN * oxygen)
    most = recycle * (_COD_PER_NITRATE * given.Nti + _COD_PER_OXYGEN * (given.Oa + given.Os))
    sheet.close(
        "S_lost", lost, 0, most, "mg COD/L", "COD that recycled nitrate and oxygen demand in the anaerobic tank"
    )
    sheet.warn(
        Nnr,
        "the recycle brings {short:.3g} mg N/L of nitrate to the anaerobic tank, at the PAOs' expense",
        "nitrate-to-anaerobic",
    )
    sheet.warn(
        sheet.unknown("S_lost") - given.fermentable,
        "the anaerobic tank runs out of fermentable COD and turns anoxic; the design overstates N and P removal",
        "anaerobic-turns-anoxic",
    )
    return Nnr


def _floor(Nc: Expr) -> Expr:
    """The effluent nitrate if all that is recycled is denitrified."""
    return Nc / (a + s + 1)


def _overload(Nc: Expr, potential: Expr, underflow: Expr) -> Expr:
    return a * (_floor(Nc) + _OA) + underflow * (_floor(Nc) + _OS) - potential


def _best_recycle(Nc: Expr, potential: Expr, underflow: Expr) -> Expr:
    """The largest a with no overload, or 0 if there is none."""
    A = maximum(_OA, 1e-7)  # without oxygen in the recycle the quadratic would degenerate
    B = Nc - potential + (1 + s) * _OA + underflow * _OS
    C = (1 + s) * (potential - underflow * _OS) - underflow * Nc
    square = B**2 + 4 * A * C
    root = maximum(square, 0) / sp.sqrt(maximum(square, _NEAR_DOUBLE))
    return step(square + _NEAR_DOUBLE, _NEAR_DOUBLE) * maximum((root - B) / (2 * A), 0)


def _choose_recycle(sheet: Sheet, best: Expr, overload: Expr, guarded: bool = False) -> Expr:
    """Give a its rule. `guarded` keeps an optimisation from gaining on nitrate by sending it to the anaerobic tank."""
    a_opt = sheet.define("a_opt", best, "-", "a-recycle that just loads the anoxic sludge to its potential")
    about = "nitrate and oxygen recycled beyond the denitrification potential; negative with capacity to spare"
    overload = sheet.define("overload", overload, "mg N/L", about)
    sheet.warn(
        overload,
        "the anoxic sludge is overloaded by {short:.3g} mg N/L: lower a to a_opt, or raise fx",
        "anoxic-overloaded",
    )
    _amend(sheet, "a", rule=minimum(a_opt, given.a_max), ceiling=overload - given.overload_max if guarded else None)
    return overload


def _amend(sheet: Sheet, name: str, **changes: Any) -> None:
    sheet.quantities[name] = replace(sheet.quantities[name], **changes)


def _effluent(sheet: Sheet, nitrate: Expr) -> Expr:
    return sheet.define("effluent.NOx", nitrate, "mg N/L", "nitrate and nitrite")


LAYOUTS = {"mle": mle, "uct": uct, "jhb": jhb, "bardenpho": bardenpho}
