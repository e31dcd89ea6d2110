"""Where water enters and leaves a plant."""

from typing import Any, ClassVar, Literal

from pydantic import model_validator

from eqmodel.equations.functions import Expr, maximum, symbol
from eqmodel.equations.units import is_per
from eqmodel.errors import InputError, unknown_name
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.chemicals import PRECIPITANT, PRODUCTS, composition
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.fractionation import Fractionation
from eqmodel.flowsheet.unit import FedUnit, Unit
from eqmodel.kinetics.analytes import FURTHER, INORGANIC_SOLIDS
from eqmodel.kinetics.model import KineticModel
from eqmodel.topology import Role


class Feed(Unit):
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
                plant.define(f"{name}.{key}", derived[key], c.unit, c.description, **labels)
            else:
                plant.setting(f"{name}.{key}", self.concentrations.get(key, 0.0), c.unit, c.description, **labels)
        if self.temperature is not None:
            plant.setting(f"{name}.T", self.temperature, "C", "temperature", weight=weight)
        elif plant.carries_temperature:
            plant.define(f"{name}.T", plant.temperature, "C", "temperature", weight=weight)
        plant.composites(name, weight=weight)

    def _has_inorganic_solids(self, model: KineticModel) -> bool:
        """Whether the plant must carry them for this unit's sake."""
        return INORGANIC_SOLIDS in self.concentrations

    def _derived(self, name: str, plant: Assembly) -> dict[str, Expr]:
        raise NotImplementedError


class Influent(Feed):
    """Wastewater, given by a laboratory's analysis or by the components of the kinetic model.

    Parameters
    ----------
    flow
        In m3/d.
    concentrations
        By component, each in its own unit. They take precedence over the `analysis`. Without one, the others are 0.
    analysis
        Values such as COD and TKN, from which the kinetic model derives its components. BOD5, cBOD5, TSS, VSS, TN
        and COD_filtered may stand beside them or in their place. With TSS or VSS the plant carries inorganic solids.
    typical
        Another analysis, or concentrations, whose ratios complete the `analysis` in place of the model's defaults.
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
    typical: dict[str, Value] | None = None

    def _has_inorganic_solids(self, model: KineticModel) -> bool:
        given = {*(self.analysis or ()), *(self.typical or ())} - {item.name for item in model.analysis}
        return super()._has_inorganic_solids(model) or not given.isdisjoint(("TSS", "VSS", INORGANIC_SOLIDS))

    def build(self, name: str, plant: Assembly) -> None:
        super().build(name, plant)
        plant.further_composites(name, is_raw=True)

    def _derived(self, name: str, plant: Assembly) -> dict[str, Expr]:
        if self.analysis is None and self.typical is None:
            return {}
        given, tracked = self.analysis or {}, {component.name: component for component in plant.kinetics.tracked}
        typical = None
        if self.typical and self.typical.keys() <= tracked.keys():
            typical = Fractionation.of_components(plant, f"{name}.typical", self.typical)
        elif self.typical is not None:
            typical = Fractionation(plant, f"{name}.typical", self.typical)
        fractionation = Fractionation(plant, f"{name}.analysis", given, typical)
        if typical or (given.keys() - fractionation.items.keys()) & FURTHER.keys():
            plant.parts[name]["analysed"] = tuple(given)
        derived = {key: expr for key, expr in fractionation.components().items() if key not in self.concentrations}
        for key, expr in derived.items():
            told = f"the analysis of '{name}' is inconsistent: it leaves {key} ({tracked[key].description}) at"
            if typical is None:
                plant.require(symbol(f"{name}.{key}"), f"{told} {{value:.4g}}", "inconsistent-analysis")
            elif not expr.is_Atom:
                # Samples vary, and one that is a little off must not stop a long run.
                expr = plant.define(f"{name}.analysed.{key}", expr, shown=False)
                plant.warn_unless(expr, f"{told} {{value:.4g}}, which is taken as zero", "analysis-adjusted")
                derived[key] = maximum(expr, 0)
        return derived


class Dose(Feed):
    """A chemical, such as a carbon source. It counts in the balances, but not as influent in a removal.

    Parameters
    ----------
    flow
        In m3/d.
    concentrations
        By component, each in its own unit. The others are 0.
    product
        In place of concentrations: "methanol", "acetic acid", "sodium acetate", "ferric chloride", "ferric sulfate",
        "alum", "caustic soda", "lime", "soda ash" or "magnesium hydroxide".
    strength, density
        The product's share of the substance by mass, and its density in kg/L, if they are not the usual ones.
    price
        Of a kg of the product, or with a unit such as USD/gal. Without a product, a bare number is for a m3.
    kinetics, temperature
        As for an `Influent`.

    Examples
    --------
    >>> carbon = eq.Dose(flow="2 m3/d", concentrations={"S_S": 400_000})
    >>> ferric = eq.Dose(flow="300 gal/d", product="ferric chloride", strength="38 %", price="1.90 USD/gal")
    """

    role: ClassVar[Role] = "dose"
    type: Literal["dose"] = "dose"
    product: str | None = None
    strength: Value | None = None
    density: Value | None = None
    price: Value | None = None

    @model_validator(mode="after")
    def _one_description(self) -> "Dose":
        if self.product is None and (self.strength is not None or self.density is not None):
            raise ValueError("strength and density describe a product; name it")
        if self.product is not None and self.product not in PRODUCTS:
            raise ValueError(f"unknown product '{self.product[:60]}'; choose from {', '.join(PRODUCTS)}")
        if self.product is not None and self.concentrations:
            raise ValueError("give a product or concentrations, not both")
        return self

    def _has_inorganic_solids(self, model: KineticModel) -> bool:
        has_metal = self.product is not None and PRODUCTS[self.product].metal > 0
        precipitates = any(component.name == PRECIPITANT for component in model.tracked)
        return super()._has_inorganic_solids(model) or (has_metal and not precipitates)

    def _derived(self, name: str, plant: Assembly) -> dict[str, Expr]:
        flow, money, found = symbol(f"{name}.Q"), plant.currency, {}
        amount, per = flow, "m3"
        if self.product is not None:
            product = PRODUCTS[self.product]
            share = product.strength if self.strength is None else self.strength
            share = plant.setting(f"{name}.strength", share, "-", f"share of {self.product} by mass", "fraction")
            density = product.density if self.density is None else self.density
            density = plant.setting(f"{name}.density", density, "kg/L", "density of the product", "positive")
            mass = plant.define(f"{name}.mass", 1000 * density * flow, "kg/d", f"{self.product}, as the product")
            found = composition(name, plant, product, 1e6 * density * share / product.molar_mass)
            if not is_per(self.price, f"{money}/m3"):
                amount, per = mass, "kg"
        elif is_per(self.price, f"{money}/kg"):
            raise InputError(f"{plant.plant}, {name}.price: a price by mass needs a product; give one by volume")
        plant.ledger.chemicals[name] = None
        if self.price is not None:
            price = plant.setting(f"{name}.price", self.price, f"{money}/{per}", "price")
            plant.ledger.chemicals[name] = plant.define(f"{name}.cost", price * amount, f"{money}/d", "cost")
        return found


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
        if name == "effluent":
            plant.further_composites(name, is_raw=False)
