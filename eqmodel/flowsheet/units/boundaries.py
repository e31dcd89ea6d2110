"""Where water enters and leaves a plant."""

from typing import Any, ClassVar, Literal

from eqmodel.equations.functions import Expr, as_expr
from eqmodel.errors import InputError, unknown_name
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.unit import FedUnit, Unit
from eqmodel.topology import Role


class _Feed(Unit):
    flow: Value
    concentrations: dict[str, Value] = {}
    kinetics: str | None = None
    temperature: Value | None = None

    def build(self, name: str, plant: Assembly) -> None:
        tracked = {component.name: component for component in plant.kinetics.tracked}
        if unknown := sorted(self.concentrations.keys() - tracked.keys()):
            raise unknown_name("component", unknown[0], tracked, f"{plant.plant}, {name}.concentrations")
        weight = plant.setting(f"{name}.Q", self.flow, "m3/d", "flow").name
        derived = self._derived(name, plant)
        for key, c in tracked.items():
            labels: dict[str, Any] = {"weight": weight, "species": plant.chemistry.species(key)}
            if key in derived and key not in self.concentrations:
                value = plant.define(f"{name}.{key}", derived[key], c.unit, c.description, **labels)
                message = (
                    f"the analysis of '{name}' is inconsistent: it leaves {key} ({c.description}) at {{value:.4g}}"
                )
                plant.require(value, message, "inconsistent-analysis")
            else:
                plant.setting(f"{name}.{key}", self.concentrations.get(key, 0.0), c.unit, c.description, **labels)
        if self.temperature is not None:
            plant.setting(f"{name}.T", self.temperature, "C", "temperature", weight=weight)
        elif plant.carries_temperature:
            plant.define(f"{name}.T", plant.temperature, "C", "temperature", weight=weight)
        plant.composites(name, weight=weight)

    def _derived(self, name: str, plant: Assembly) -> dict[str, Expr]:
        return {}


class Influent(_Feed):
    """Wastewater, given by a laboratory's analysis or by the components of the kinetic model.

    Parameters
    ----------
    flow
        In m3/d.
    concentrations
        By component, each in its own unit. They take precedence over the `analysis`. Without one, the others are 0.
    analysis
        Values such as COD and TKN, from which the kinetic model derives its components.
    kinetics
        The name of its model under the plant's `models`, if that is not the plant's own.
    temperature
        In degrees Celsius, if that is not the plant's ``T``.

    Examples
    --------
    >>> raw = eq.Influent(flow="4.5 MGD", analysis={"COD": 420, "TKN": 42, "NH4": 30})
    """

    role: ClassVar[Role] = "influent"
    type: Literal["influent"] = "influent"
    analysis: dict[str, Value] | None = None

    def _derived(self, name: str, plant: Assembly) -> dict[str, Expr]:
        if self.analysis is None:
            return {}
        kinetics, place = plant.kinetics, f"{plant.plant}, {name}.analysis"
        if not kinetics.laboratory:
            raise InputError(f"{place}: {kinetics.name} has no mapping from an analysis; give concentrations")
        items = {item.name: item for item in kinetics.analysis}
        if unknown := sorted(self.analysis.keys() - items.keys()):
            raise unknown_name("key", unknown[0], items, place)
        local = {}
        for key, item in items.items():
            value, full = self.analysis.get(key, item.value), f"{name}.analysis.{key}"
            if isinstance(value, str | float | int):
                labels: dict[str, Any] = {"weight": f"{name}.Q", "species": plant.chemistry.species(key)}
                local[key] = plant.setting(full, value, item.unit, item.description, **labels)
            else:
                local[key] = plant.define(full, plant.chemistry.localised(value, local), item.unit, item.description)
        return {key: plant.chemistry.localised(as_expr(expr), local) for key, expr in kinetics.laboratory.items()}


class Dose(_Feed):
    """A chemical, such as a carbon source. It counts in the balances, but not as influent in a removal.

    Parameters
    ----------
    flow
        In m3/d.
    concentrations
        By component, each in its own unit. The others are 0.
    kinetics, temperature
        As for an `Influent`.

    Examples
    --------
    >>> carbon = eq.Dose(flow="2 m3/d", concentrations={"S_S": 400_000})
    """

    role: ClassVar[Role] = "dose"
    type: Literal["dose"] = "dose"


class Outlet(FedUnit):
    """Where a stream leaves. The one named "effluent" is the treated water; any other is waste sludge.

    Parameters
    ----------
    inlets
        The streams that enter.

    Examples
    --------
    >>> effluent = eq.Outlet(inlets="settler.overflow")
    """

    role: ClassVar[Role] = "outlet"
    type: Literal["outlet"] = "outlet"

    def streams(self, name: str) -> list[str]:
        return []

    def build(self, name: str, plant: Assembly) -> None:
        plant.emit(name, plant.mixed(self.inlets, name), shown=True)
