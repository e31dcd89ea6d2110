"""A kinetic model's components by what a digester does with them, told apart by their content and the matrix."""

from collections.abc import Iterable, Mapping

import sympy as sp

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.functions import Expr, as_expr
from eqmodel.errors import InputError
from eqmodel.flowsheet.chemistry import Chemistry
from eqmodel.kinetics.model import Component
from eqmodel.kinetics.portions import holders, portion, takes_further_items

Water = Mapping[str, Expr]


class Sludge:
    """Each list holds names of components. `kept` ones, such as inorganic solids, pass a digester unchanged."""

    def __init__(self, chemistry: Chemistry, place: str) -> None:
        self.chemistry, model = chemistry, chemistry.model
        ammonium = chemistry.component_for("NH4")
        if not (
            takes_further_items(model) and ammonium and chemistry.has_composite("TSS") and "COD" in model.conserves
        ):
            raise InputError(
                f"{place}: {model.name} does not describe sludge. A digester needs a model that conserves COD, has "
                "ammonium and TSS, and maps a laboratory's analysis, as asm1, asm2d and asm3 do"
            )
        self.ammonium, self.phosphate = ammonium, chemistry.component_for("PO4")
        self.alkalinity = model.alkalinity
        self.gas = next((c for c in model.components if c.phase == "untracked" and c.content("N") != 0), None)
        self.acceptors, self.organisms, self.stores, self.kept = (list[str]() for _ in range(4))
        self.food, self.inert, self.nitrogen = ({"soluble": list[str](), "particulate": []} for _ in range(3))
        for component in model.tracked:
            if component.name not in (ammonium, self.phosphate, self.alkalinity):
                self._kind(component).append(component.name)
        held = holders(model)
        self.fermentable = held["f_fermentable"][0]
        self.acids = (held["f_vfa"] or held["f_fermentable"])[0]
        self.soluble_inert, self.particulate_inert = held["f_inert_soluble"][0], held["f_inert_particulate"][0]
        self.slow = next(name for name in portion(model, None) if name in self.food["particulate"])
        self.residue = next(
            (n for n in self.inert["particulate"] if n != self.particulate_inert), self.particulate_inert
        )

    def _kind(self, component: Component) -> list[str]:
        model = self.chemistry.model
        demand = evaluate(component.content("COD"), model.defaults)
        if demand < 0:
            return self.acceptors
        if demand == 0 and component.content("N") != 0:
            return self.nitrogen[component.phase]
        if demand == 0:
            return self.stores if component.host else self.kept
        if component.seed and not component.host:
            return self.organisms
        is_used = any(model.uses(row, component.name) for row in model.processes)
        return (self.food if is_used else self.inert)[component.phase]

    def held(self, quantity: str, water: Water, *groups: Iterable[str]) -> Expr:
        return self.chemistry.held(quantity, {name: water[name] for group in groups for name in group})

    def nitrogen_gas(self, water: Water) -> dict[str, Expr]:
        """What the acceptors become."""
        return {self.gas.name: self.held("N", water, self.acceptors)} if self.gas else {}

    def demand(self, water: Water) -> Expr:
        """The COD that the acceptors oxidise."""
        return self.chemistry.held("COD", self.nitrogen_gas(water)) - self.held("COD", water, self.acceptors)

    def charge(self, water: Water) -> Expr:
        """In eq/m3, without that of phosphorus, which a digester's pH leaves out."""
        tracked = (c for c in self.chemistry.model.tracked if c.name != self.phosphate and c.name not in self.stores)
        return self.chemistry.held("charge", {c.name: water[c.name] for c in tracked})

    def phosphorus(self, water: Water) -> Expr:
        """All that is not in the kept components."""
        return self.chemistry.held("P", {name: level for name, level in water.items() if name not in self.kept})

    def completed(self, parts: Iterable[tuple[str, Expr]], nitrogen: Expr, phosphorus: Expr, charge: Expr) -> Water:
        """Water with these parts, in which ammonium, phosphate and alkalinity make up the totals."""
        water = {component.name: as_expr(0) for component in self.chemistry.model.tracked}
        for name, amount in parts:
            water[name] += amount
        water[self.ammonium] = nitrogen - self.chemistry.held("N", water)
        if self.phosphate:
            water[self.phosphate] = phosphorus - self.phosphorus(water)
        if self.alkalinity in water and (own := self.chemistry.held("charge", {self.alkalinity: sp.S.One})) != 0:
            water[self.alkalinity] = (charge - self.charge(water)) / own
        return water
