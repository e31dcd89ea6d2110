"""Tanks that hold water back."""

from typing import ClassVar, Literal

from eqmodel.equations.functions import maximum, minimum
from eqmodel.flowsheet.builder import Builder
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.unit import FedUnit
from eqmodel.topology import Role

# Days in which a weir passes the water above it, and a pump draws down to its stop: one minute.
_RESPONSE = 1 / 1440


class EqualizationTank(FedUnit):
    """A mixed basin without reactions, from which a pump draws `flow` while the level rises and falls.

    When it is full, what the pump does not take spills over and joins the outflow. At its `lowest` level the pump
    passes only what enters. With `level_time`, the pump adds the excess over the `level` divided by that time.

    Parameters
    ----------
    inlets
        The streams that enter.
    capacity
        The volume up to the weir, in m3.
    flow
        The pump's set flow, in m3/d.
    level_time
        The time in which the pump would bring the volume back to `level`, in days. Without it, a pump that takes
        exactly the mean inflow leaves the mean level undetermined.
    level
        The share of the capacity that the pump aims at, and at which a cold start begins.
    lowest
        The share of the capacity at which the pump stops.

    Examples
    --------
    >>> basin = eq.EqualizationTank(inlets="influent", capacity="2 MG", flow="Q", level_time="5 d")
    """

    role: ClassVar[Role] = "storage"
    type: Literal["equalization-tank"] = "equalization-tank"
    capacity: Value
    flow: Value
    level_time: Value | None = None
    level: Value = 0.5
    lowest: Value = 0.05

    def compartments(self, name: str, plant: Builder) -> int:
        return 1

    def build(self, name: str, plant: Builder) -> None:
        capacity = plant.setting(f"{name}.capacity", self.capacity, "m3", "volume up to the weir", "positive")
        wanted = plant.setting(f"{name}.flow", self.flow, "m3/d", "set flow of the pump")
        level = plant.setting(f"{name}.level", self.level, "-", "share of the capacity that is aimed at", "fraction")
        lowest = plant.setting(f"{name}.lowest", self.lowest, "-", "share at which the pump stops", "positive")
        plant.require(level - lowest, f"the level of '{name}' cannot lie below its lowest")
        # In shares of the capacity, the corners are rounded alike in a bench reactor and in a works.
        filled = plant.value(f"{name}.volume") / capacity
        wanted /= capacity
        if self.level_time is not None:
            time = plant.setting(f"{name}.level_time", self.level_time, "d", "time to restore the level", "positive")
            wanted += (filled - level) / time
        pumped = capacity * maximum(minimum(wanted, (filled - lowest) / _RESPONSE), 0)
        pumped = plant.define(f"{name}.pumped", pumped, "m3/d", "flow of the pump")
        spilled = capacity * maximum((filled - 1) / _RESPONSE, 0)
        spilled = plant.define(f"{name}.spilled", spilled, "m3/d", "flow over the weir")
        plant.warn_unless(1 - filled, f"'{name}' is full at times, and spills over its weir", "storage-full")
        margin = (filled - lowest) / _RESPONSE - wanted
        plant.warn_unless(margin, f"'{name}' is empty at times, and its pump passes only what enters", "storage-empty")
        feed = plant.mixed(self.inlets, name)
        plant.compartment(name, [feed], volume=level * capacity, outflow=pumped + spilled, reacts=False)
