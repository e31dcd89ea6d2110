"""Units that separate solids outside the activated sludge loop: primary clarifiers, thickeners and dewatering."""

from typing import Literal

import sympy as sp
from pydantic import model_validator

from eqmodel.equations.functions import Expr, clip, minimum, symbol
from eqmodel.equations.system import TRICKLE
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.streams import Stream
from eqmodel.flowsheet.units.settlers import Separator

# In days: the time over which the flow is evened out for the retention time, as in BSM2.
_FLOW_LAG = 0.125


def _divide(name: str, plant: Assembly, feed: Stream, underflow: Expr, thinner: Expr, thicker: Expr) -> None:
    """The factors are on the concentrations of the particulates."""
    solids = [c.name for c in plant.kinetics.tracked if c.phase == "particulate"]
    for port, flow, factor in (("overflow", feed.flow - underflow, thinner), ("underflow", underflow, thicker)):
        factor = plant.helper(f"{name}.{port}.factor", factor)
        changed = {key: factor * feed.concentrations[key] for key in solids}
        plant.emit(f"{name}.{port}", feed.changed(flow=flow, concentrations=changed), shown=True)


class PrimaryClarifier(Separator):
    """A mixed tank without reactions, whose removal rises with its retention time (Otterpohl and Freund 1992).

    The streams that leave are ``NAME.overflow`` and ``NAME.underflow``.

    Parameters
    ----------
    inlets
        The streams that enter.
    volume
        In m3.
    sludge_share
        The underflow over the inflow.
    efficiency
        A factor on the removal that they found; by default BSM2's 0.65.
    capture
        In place of that law: the share by which the solids' concentration in the overflow is below that in the tank.

    Examples
    --------
    >>> primary = eq.PrimaryClarifier(inlets="influent", volume=900)
    """

    type: Literal["primary-clarifier"] = "primary-clarifier"
    volume: Value
    sludge_share: Value = 0.007
    efficiency: Value | None = None
    capture: Value | None = None

    @model_validator(mode="after")
    def _one_removal(self) -> "PrimaryClarifier":
        if self.efficiency is not None and self.capture is not None:
            raise ValueError("one degree of freedom too few: give efficiency or capture, not both")
        return self

    def compartments(self, name: str, plant: Assembly) -> int:
        return 1

    def build(self, name: str, plant: Assembly) -> None:
        volume = plant.setting(f"{name}.volume", self.volume, "m3", "volume", "positive")
        share = plant.setting(f"{name}.sludge_share", self.sludge_share, "-", "underflow over inflow", "positive")
        mixed = plant.compartment(name, [plant.stream(inlet) for inlet in self.inlets], volume=volume, reacts=False)
        about = "share of the solids held back"
        if self.capture is None:
            capture = plant.define(f"{name}.capture", self._removal(name, plant, mixed.flow, volume), "-", about)
        else:
            capture = plant.setting(f"{name}.capture", self.capture, "-", about, "fraction")
        _divide(name, plant, mixed, share * mixed.flow, 1 - capture, 1 - capture + capture / share)

    def _removal(self, name: str, plant: Assembly, flow: Expr, volume: Expr) -> Expr:
        """They give the percentage of all COD, of which BSM2 takes 85 % to be particulate."""
        factor = 0.65 if self.efficiency is None else self.efficiency
        factor = plant.setting(f"{name}.efficiency", factor, "-", "factor on the removal")
        rate = symbol(f"{name}.turnover")
        plant.state(rate.name, (flow / volume - rate) / _FLOW_LAG, 20, "1/d", "recent flow over the volume")
        minutes = 1440 / (sp.sqrt(rate**2) + 1e-3 / volume)
        return clip(factor * (2.88 * 0.85 - 0.118) * (1.45 + 6.15 * sp.log(minutes)) / 85, 0, 1)


class Thickener(Separator):
    """A thickener or a dewatering machine without volume. Its underflow has a set content of solids.

    The streams that leave are ``NAME.overflow`` and ``NAME.underflow``.

    Parameters
    ----------
    inlets
        The streams that enter.
    solids
        The underflow's suspended solids, in mg/L, or in percent by mass as in ``"6 %"``.
    capture
        The share of the entering solids that leaves with it.

    Examples
    --------
    >>> centrifuge = eq.Thickener(inlets="digester.sludge", solids="28 %", capture="95 %")
    """

    type: Literal["thickener"] = "thickener"
    solids: Value
    capture: Value = 0.98

    def build(self, name: str, plant: Assembly) -> None:
        feed, given = plant.mixed(self.inlets, name), self.solids
        if isinstance(given, str) and given.rstrip().endswith("%"):
            given = f"({given}) * 1000000 mg/L"
        target = plant.setting(f"{name}.solids", given, "mg/L", "solids in the underflow", "positive")
        message = f"the solids of '{name}' are below 1000 mg/L; a bare number is in mg/L, so write \"6 %\""
        plant.warn_unless(target - 1000, message, "unit-unclear")
        capture = plant.setting(f"{name}.capture", self.capture, "-", "share of the solids that is caught", "fraction")
        ratio = plant.helper(f"{name}.feed_ratio", feed.composite("TSS") / target)
        plant.warn_unless(1 - ratio, f"the feed of '{name}' is thicker than its underflow should be", "feed-too-thick")
        # In hundredths, so that a solver's rounding of the corner is small beside a thin feed.
        ratio = plant.helper(f"{name}.thinness", minimum(100 * ratio, 100) / 100)
        share = capture * ratio
        _divide(name, plant, feed, share * feed.flow, (1 - capture) / (1 - share + TRICKLE), 1 / (ratio + TRICKLE))
