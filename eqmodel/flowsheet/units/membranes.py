"""The tank of a membrane bioreactor."""

from typing import ClassVar, Literal

from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.compartment import Compartment
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.unit import FedUnit
from eqmodel.flowsheet.units.tanks import Tank
from eqmodel.topology import Role

# Water's viscosity falls by this factor for each degree.
_FLUIDITY = 1.025


class MembraneTank(FedUnit):
    """A stirred tank with immersed membranes, which keep every particulate. Their scour air aerates it.

    The streams that leave are ``NAME.permeate`` and the mixed liquor ``NAME.underflow``. ``NAME.flux`` is in L/(m2 h),
    and ``NAME.load`` is that in percent of what the membranes sustain at the water's temperature.

    Parameters
    ----------
    inlets
        The streams that enter.
    volume
        In m3.
    area
        Of the membranes, in m2.
    underflow
        The mixed liquor that is returned or wasted, in m3/d.
    flux_max
        The flux that they sustain at 20 C, in L/(m2 h).
    scour
        The air for each m2 of membrane, in Sm3/(m2 h). It comes from a `Blower`.
    diffuser_depth, SOTE, alpha, alpha_decline
        As for a `Tank`. The defaults are for coarse bubbles.

    Examples
    --------
    >>> mbr = eq.MembraneTank(inlets="aerobic", volume=800, area=50_000, underflow="4 * Q")
    """

    role: ClassVar[Role] = "tank"
    _returns_sludge: ClassVar[bool] = True
    type: Literal["membrane-tank"] = "membrane-tank"
    volume: Value
    area: Value
    underflow: Value
    flux_max: Value = 25.0
    scour: Value = 0.3
    diffuser_depth: Value = 3.0
    SOTE: Value = "2.5 %/m"
    alpha: Value = 1.0
    alpha_decline: Value = 0.084

    def streams(self, name: str) -> list[str]:
        return [f"{name}.permeate", f"{name}.underflow"]

    def side_streams(self, name: str) -> list[str]:
        return [f"{name}.permeate"]

    def compartments(self, name: str, plant: Assembly) -> int:
        return 1

    def build(self, name: str, plant: Assembly) -> None:
        volume = plant.setting(f"{name}.volume", self.volume, "m3", "volume", "positive")
        area = plant.setting(f"{name}.area", self.area, "m2", "area of the membranes", "positive")
        most = plant.setting(f"{name}.flux_max", self.flux_max, "L/(m2 h)", "sustainable flux at 20 C", "positive")
        plant.setting(f"{name}.scour", self.scour, "Sm3/(m2 h)", "scour air for the area")
        returned = plant.set_flow(f"{name}.underflow.flow", self.underflow, "set flow", "positive")
        air = {key: getattr(self, key) for key in ("diffuser_depth", "SOTE", "alpha", "alpha_decline")}
        tank = Tank(inlets=self.inlets, volume=1, air_flow=f"{name}.scour * {name}.area", fouling=1, **air)
        own = plant.stream(name)
        permeate, solids = own.flow - returned, [c.name for c in own.components if c.phase == "particulate"]
        inflows, aeration = [plant.stream(inlet) for inlet in self.inlets], tank._aeration(name, plant, volume)
        kept = dict.fromkeys(solids, permeate)
        Compartment(name, inflows, volume, plant.growth(name, volume), aeration=aeration, retained=kept).build(plant)
        plant.emit(f"{name}.permeate", own.changed(flow=permeate, concentrations=dict.fromkeys(solids, 0)))
        plant.emit(f"{name}.underflow", own.changed(flow=returned))
        flux = plant.define(f"{name}.flux", permeate * 1000 / 24 / area, "L/(m2 h)", "flux of permeate")
        load = 100 * flux / (most * _FLUIDITY ** (own.temperature - 20))
        load = plant.define(f"{name}.load", load, "%", "flux, of the sustainable one")
        plant.warn_unless(100.01 - load, f"the flux of '{name}' is above what it sustains", "flux-exceeded")
