"""An influent's analysis, completed to the items that its kinetic model maps to components."""

from collections.abc import Mapping
from typing import Any

from eqmodel.equations.functions import Expr, as_expr, clip, maximum
from eqmodel.equations.system import TRICKLE
from eqmodel.errors import InputError, unknown_name
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.entries import Value
from eqmodel.kinetics.analytes import (
    CARBONACEOUS_SHARE,
    DILUTED,
    FURTHER,
    INORGANIC_SOLIDS,
    VOLATILE_SHARE,
    origins,
    spare,
)
from eqmodel.kinetics.entries import Parameter
from eqmodel.kinetics.portions import holders, portion, takes_further_items
from eqmodel.notes import remark

# For a model that does not say: BSM1's BOD5 of raw biodegradable COD, and the solids of particulate COD.
_BOD, _SOLIDS, _VOLATILE = 0.65, 0.75, 0.675


class Fractionation:
    """`values` holds every item, each defined under `prefix`. What is not `given` follows the `typical` wastewater's
    ratios, or else the model's defaults.
    """

    def __init__(
        self, plant: Assembly, prefix: str, given: Mapping[str, Value | Expr], typical: "Fractionation | None" = None
    ) -> None:
        self.plant, self.prefix, self.typical, model = plant, prefix, typical, plant.kinetics
        if not model.laboratory:
            raise InputError(f"{self.place}: {model.name} has no mapping from an analysis; give concentrations")
        self.items = {item.name: item for item in model.analysis}
        further = {k: Parameter(k, 0, *labels) for k, labels in FURTHER.items() if takes_further_items(model)}
        self._known = further | self.items
        if unknown := sorted(given.keys() - self._known.keys()):
            raise unknown_name("key", unknown[0], [*self.items, *further], self.place)
        self.given, self.values = given, dict[str, Expr]()
        counted = [key for key in given if key not in self.items or key not in FURTHER]
        self.origins = origins(counted) if further else {}
        for key in (*self.items, *(key for key in given if key not in self.items)):
            self[key]
        if unused := spare(counted):
            text = f"The other items of {prefix} fix the wastewater, so {' and '.join(unused)} is not needed."
            plant.notes.append(remark("analysis-overdetermined", text))

    @classmethod
    def of_components(cls, plant: Assembly, prefix: str, given: Mapping[str, Value]) -> "Fractionation":
        """The analysis that a laboratory would report of water with these concentrations."""
        chemistry, model = plant.chemistry, plant.kinetics
        water = {
            c.name: plant.setting(f"{prefix}.{c.name}", given.get(c.name, 0.0), c.unit, shown=False)
            for c in model.tracked
        }
        sources = {"COD": "COD", "TKN": "TKN", "NH4": "NH4", "NOx": "NOx", "TP": "TP"}
        sources |= {} if chemistry.has_composite("COD") else {"BOD5": "BOD"}
        found = {
            key: chemistry.composite(name, water) for key, name in sources.items() if chemistry.has_composite(name)
        }
        if "TKN" not in found and "NH4" in found:
            found["TKN"] = found["NH4"]
        if model.alkalinity in water:
            found["alkalinity"] = water[str(model.alkalinity)] * 50 / chemistry.equivalent
        if "COD" in model.quantities and "COD" in found:
            for fraction, names in holders(model).items():
                found[fraction] = chemistry.held("COD", {name: water[name] for name in names}) / (
                    found["COD"] + TRICKLE
                )
        known = {*FURTHER, *(item.name for item in model.analysis)}
        return cls(plant, f"{prefix}.analysis", {key: as_expr(value) for key, value in found.items() if key in known})

    @property
    def place(self) -> str:
        return f"{self.plant.plant}, {self.prefix}"

    def __getitem__(self, key: str) -> Expr:
        if key not in self.values:
            self.values[key] = self._defined(self._known[key])
        return self.values[key]

    def _defined(self, item: Parameter) -> Expr:
        plant, key, unit = self.plant, item.name, self.prefix.partition(".")[0]
        name, about = f"{self.prefix}.{key}", item.description
        labels: dict[str, Any] = {"shown": self.prefix == f"{unit}.analysis"}
        if key in self.given:
            value = self.given[key]
        elif key in self.origins:
            value, about = self._fixed(key), f"{about}, from {' and '.join(self.origins[key])}"
        elif self.typical is not None:
            value = self.typical[key] * self._strength(key)
        elif not isinstance(value := item.value, int | float):
            earlier = {other: self[other] for other in self.items if as_expr(value).has(plant.value(other))}
            return plant.define(name, plant.chemistry.localised(value, earlier), item.unit, about, **labels)
        labels |= {"weight": f"{unit}.Q", "species": plant.chemistry.species(key)}
        if isinstance(value, str | float | int):
            return plant.setting(name, value, item.unit, about, **labels)
        return plant.define(name, value, item.unit, about, **labels)

    def _strength(self, key: str) -> Expr:
        """How much stronger this water is than the typical one, by the measured item that is nearest in kind."""
        assert self.typical is not None
        kin = {"TKN": ("NH4", "COD", "TP"), "NH4": ("TKN", "COD", "TP"), "TP": ("COD", "TKN", "NH4")}
        for other in kin.get(key, ("COD", "TKN", "NH4", "TP")) if key in DILUTED else ():
            if other in self.given or other in self.origins:
                return self[other] / (self.typical[other] + TRICKLE)
        return as_expr(1)

    def _fixed(self, key: str) -> Expr:
        sources = self.origins[key]
        if key == "TKN":
            return maximum(self["TN"] - self["NOx"], 0)
        if key == "NOx":
            return maximum(self["TN"] - self["TKN"], 0)
        if key == "COD":
            return self._total(sources)
        total = self["COD"] + TRICKLE
        if key == "f_inert_particulate":
            others = self["f_vfa"] + (0 if "f_fermentable" in self.origins else self["f_fermentable"])
            share = 1 - self["f_inert_soluble"] - self._biodegradable(sources[0]) / total
            return self._within(share, 1 - self["f_inert_soluble"] - others, sources)
        soluble = self["COD_filtered"] if sources[0] == "COD_filtered" else self["COD"] - self._particulate(sources[0])
        taken = self["f_inert_soluble"] + self["f_vfa"]
        return self._within(soluble / total - taken, 1 - taken - self["f_inert_particulate"], sources)

    def _total(self, sources: tuple[str, ...]) -> Expr:
        if sources[0].endswith("BOD5"):
            return self._biodegradable(sources[0]) / (1 - self["f_inert_soluble"] - self["f_inert_particulate"])
        if len(sources) == 2:
            return self["COD_filtered"] + self._particulate(sources[1])
        if sources[0] == "COD_filtered":
            return self["COD_filtered"] / self._soluble_share
        return self._particulate(sources[0]) / (1 - self._soluble_share)

    def _within(self, share: Expr, high: Expr, sources: tuple[str, ...]) -> Expr:
        message = (
            f"the {sources[0]} of '{self.prefix.partition('.')[0]}' does not fit its other items, "
            "so the nearest possible fractions of the COD are used"
        )
        for margin in (share, high - share):
            self.plant.warn_unless(margin + 1e-6, message, "analysis-adjusted")
        return clip(share, 0, high)

    @property
    def _soluble_share(self) -> Expr:
        return self["f_vfa"] + self["f_fermentable"] + self["f_inert_soluble"]

    def _biodegradable(self, source: str) -> Expr:
        demand = self[source] / (CARBONACEOUS_SHARE if source == "cBOD5" else 1)
        return demand / self._per_gram("BOD5", None, _BOD)

    def _particulate(self, source: str) -> Expr:
        return (
            self[source]
            * (self._volatile_share if source == "TSS" else 1)
            / self._per_gram("VSS", "f_inert_particulate", _VOLATILE)
        )

    def _per_gram(self, composite: str, fraction: str | None, default: float) -> Expr:
        """What the model counts of a composite in one gram of COD of a fraction."""
        chemistry, model = self.plant.chemistry, self.plant.kinetics
        if not chemistry.has_composite(composite):
            return as_expr(default)
        water = {c.name: as_expr(0) for c in model.tracked} | portion(model, fraction)
        amount = chemistry.composite(composite, {name: chemistry.localised(x) for name, x in water.items()}, raw=True)
        return as_expr(default) if amount == 0 else amount

    @property
    def _volatile_share(self) -> Expr:
        if {"VSS", "TSS"} <= self.given.keys():
            return self["VSS"] / (self["TSS"] + TRICKLE)
        return self.typical._volatile_share if self.typical else as_expr(VOLATILE_SHARE)

    def inorganic_solids(self) -> Expr:
        """What the measured solids hold beyond those that the model counts for their organic matter."""
        if not self.given.keys() & ({"TSS", "VSS"} - self.items.keys()):
            return self.typical.inorganic_solids() * self._strength("TSS") if self.typical else as_expr(0)
        solids = self["TSS"] if "TSS" in self.given else self["VSS"] / self._volatile_share
        organic = self._per_gram("TSS", "f_inert_particulate", _SOLIDS) * (1 - self._soluble_share) * self["COD"]
        return maximum(solids - organic, 0)

    def components(self) -> dict[str, Expr]:
        chemistry, model = self.plant.chemistry, self.plant.kinetics
        items = {key: self.values[key] for key in self.items}
        found = {key: chemistry.localised(as_expr(expr), items) for key, expr in model.laboratory.items()}
        if any(component.name == INORGANIC_SOLIDS for component in model.tracked):
            found.setdefault(INORGANIC_SOLIDS, self.inorganic_solids())
        return found
