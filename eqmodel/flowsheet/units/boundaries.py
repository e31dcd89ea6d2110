"""Where water enters and leaves a plant."""

from typing import Literal

from eqmodel.equations.functions import Expr, as_expr
from eqmodel.equations.system import Check
from eqmodel.errors import InputError, unknown_name
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.unit import FedUnit, Unit


class _Feed(Unit):
    flow: Value
    concentrations: dict[str, Value] = {}

    def build(self, name: str, plant: Assembly) -> None:
        tracked = {component.name: component for component in plant.kinetics.tracked}
        for given in self.concentrations.keys() - tracked.keys():
            raise unknown_name("component", given, tracked, f"{plant.plant}, {name}.concentrations")
        plant.field(f"{name}.Q", self.flow, "m3/d", "flow")
        derived = self._derived(name, plant)
        for key, c in tracked.items():
            full, weight = f"{name}.{key}", f"{name}.Q"
            if key in derived and key not in self.concentrations:
                value = plant.define(full, derived[key], c.unit, c.description, weight=weight)
                message = (
                    f"the analysis of '{name}' is inconsistent: it leaves {key} ({c.description}) at {{value:.4g}}"
                )
                plant.checks.append(Check(value, message))
            else:
                plant.field(full, self.concentrations.get(key, 0.0), c.unit, c.description, weight=weight)
        plant.composites(name, weight=f"{name}.Q")
        plant.ledger.feeds[name] = plant.stream(name)

    def _derived(self, name: str, plant: Assembly) -> dict[str, Expr]:
        return {}


class Influent(_Feed):
    """Wastewater, given by the model's components, or by a laboratory's `analysis` such as COD and TKN."""

    type: Literal["influent"] = "influent"
    analysis: dict[str, Value] | None = None

    def build(self, name: str, plant: Assembly) -> None:
        super().build(name, plant)
        plant.ledger.influents.append(name)

    def _derived(self, name: str, plant: Assembly) -> dict[str, Expr]:
        if self.analysis is None:
            return {}
        kinetics, place = plant.kinetics, f"{plant.plant}, {name}.analysis"
        if not kinetics.laboratory:
            raise InputError(f"{place}: {kinetics.name} has no mapping from an analysis; give concentrations")
        items = {item.name: item for item in kinetics.analysis}
        for given in self.analysis.keys() - items.keys():
            raise unknown_name("key", given, items, place)
        local = {}
        for key, item in items.items():
            value, full = self.analysis.get(key, item.value), f"{name}.analysis.{key}"
            if isinstance(value, str | float | int):
                local[key] = plant.field(full, value, item.unit, item.description, weight=f"{name}.Q")
            else:
                local[key] = plant.define(full, plant.localised(value, local), item.unit, item.description)
        return {key: plant.localised(as_expr(expr), local) for key, expr in kinetics.laboratory.items()}


class Dose(_Feed):
    """A chemical, such as a carbon source. It counts in the balances, but not as influent in a removal."""

    type: Literal["dose"] = "dose"


class Outlet(FedUnit):
    """Where a stream leaves. The one named "effluent" is the treated water; any other is waste sludge."""

    type: Literal["outlet"] = "outlet"

    def streams(self, name: str) -> list[str]:
        return []

    def build(self, name: str, plant: Assembly) -> None:
        plant.ledger.outlets[name] = plant.emit(name, plant.mixed(self.inlets, name), shown=True)
