"""A design plan: the description of a plant by a design model, and the equation set that it gives."""

from collections.abc import Collection
from dataclasses import replace

from eqmodel.design.sheet import Sheet
from eqmodel.design.sketches import sketch_of
from eqmodel.equations.formulas import label_notes
from eqmodel.equations.syntax import read_formula
from eqmodel.equations.system import EquationSet, Setting
from eqmodel.errors import InputError, unknown_name
from eqmodel.files.schema import Strict
from eqmodel.flowsheet.entries import OutputEntries, SettingEntries
from eqmodel.flowsheet.symbols import SymbolTable

STEP_FEED = "step-feed"


class DesignPlan(Strict):
    """`settings` changes those of the model, or adds one that an output uses."""

    name: str = "plant"
    description: str = ""
    design: str
    settings: SettingEntries = {}
    outputs: OutputEntries = {}

    def equations(self, pinned: Collection[str]) -> EquationSet:
        """`pinned` names the settings that do not follow their rules."""
        # These write their equations when imported, which a kinetic plant need not wait for.
        from eqmodel.design import nutrient_removal, step_feed
        from eqmodel.design.layouts import LAYOUTS

        sheet = Sheet()
        if self.design == STEP_FEED:
            step_feed.write(sheet)
        elif self.design in LAYOUTS:
            nutrient_removal.write(sheet, self.design, {*pinned, *self.settings})
        else:
            raise unknown_name("design", self.design, [*LAYOUTS, STEP_FEED], self.name)
        table = SymbolTable(self.name, {})
        table.quantities.update(sheet.quantities)
        self._add_settings(table)
        table.add_outputs(self.outputs)
        table.resolve()
        sheet.quantities.update(table.quantities)
        topology = sketch_of(self.design, self.outputs)
        return replace(sheet.equations(self.name), notes=tuple(table.notes), topology=topology)

    def _add_settings(self, table: SymbolTable) -> None:
        known = table.quantities
        own = [name for name, quantity in known.items() if isinstance(quantity, Setting)]
        used = set()
        for name, output in self.outputs.items():
            place = f"{self.name}, outputs.{name}"
            if name in known or name in self.settings:
                raise InputError(f"{place}: the name '{name}' is already in use")
            used.update(read_formula(output.expression, place).tree.names())
        for name, entry in self.settings.items():
            place, quantity = f"{self.name}, settings.{name}", known.get(name)
            if isinstance(quantity, Setting):
                known[name] = entry.applied_to(quantity, place)
            elif quantity is not None:
                raise InputError(f"{place}: '{name}' is an output and not a setting ({quantity.description})")
            elif name in used:
                known[name] = entry.as_new(name, place)
                table.notes += label_notes(known[name].unit, place)
            else:
                # Taking a misspelt input as a new setting would leave the example's value in force.
                raise unknown_name("setting", name, own, f"{self.name}, settings")
