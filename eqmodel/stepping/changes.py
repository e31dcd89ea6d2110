"""Which settings may change between two steps, and to what."""

from collections.abc import Mapping

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.expressions import as_expr, names_in
from eqmodel.equations.system import EquationSet, Input, Setting
from eqmodel.errors import InputError
from eqmodel.numerics.checks import is_broken
from eqmodel.plants.blueprint import flattened
from eqmodel.plants.plant import Settings, Setup, checked_values, find_setting


class Changeable:
    """The `settings` of a plant that may change in a run. `tables` names what follows the influent tables."""

    def __init__(self, setup: Setup, tables: tuple[str, ...]) -> None:
        self.setup, equations = setup, setup.equations
        self._tables, self._reasons = tables, _reasons_to_stay(equations)
        self.settings = {s.name: s for s in equations.settings if s.name not in self._reasons}

    def find(self, name: str, place: str) -> Setting:
        if name in self.settings:
            return self.settings[name]
        if reason := self._reasons.get(name) or self._follows(name):
            raise InputError(f"{place}: {name} cannot change during a run, since {reason}")
        return find_setting(self.setup.equations, name, place)

    def _follows(self, name: str) -> str:
        quantity = self.setup.equations.quantities.get(name)
        if name in self._tables:
            return "it follows the influent table"
        if isinstance(quantity, Input):
            return "it is a signal; change the settings that shape it"
        declared = self.setup.plant._blueprint.default.quantities.get(name)
        if quantity is not None and isinstance(declared, Setting) and declared.rule is not None:
            used = ", ".join(sorted(names_in(declared.rule)))
            return f"it follows from {used}; change that, or give {name} a value in the simulator's settings"
        return ""


def _reasons_to_stay(equations: EquationSet) -> dict[str, str]:
    stocks = equations.sources(*(as_expr(balance.inventory) for balance in equations.balances.values()))
    stocks |= {name for q in equations.inputs if q.name in stocks for name in q.signal.names()}
    shaping = {name for quantity in equations.inputs for name in quantity.signal.names()}
    rates = equations.sources(*(unknown.residual for unknown in equations.unknowns))
    guesses = equations.sources(*(as_expr(unknown.guess) for unknown in equations.unknowns))
    outputs = {name for definition in equations.definitions for name in names_in(definition.expr)}
    reasons, in_use = {}, rates | outputs | shaping
    for setting in equations.settings:
        if setting.structural:
            reasons[setting.name] = "it sets the number of equations"
        elif setting.name in equations.constant:
            reasons[setting.name] = f"it sets {equations.constant[setting.name]}"
        elif setting.name in stocks:
            reasons[setting.name] = "the mass that the plant holds would jump with it, and break the balances"
        elif not setting.shown and setting.name not in in_use:
            reasons[setting.name] = "the signal that it shapes is replaced by the influent table"
        elif setting.name in guesses and setting.name not in in_use:
            reasons[setting.name] = "it only sets the state from which the plant starts"
    return reasons


class Changes:
    """Applies a user's changes to the settings of `model`. A setting in `commands` is changed through that one."""

    def __init__(self, changeable: Changeable, model: Model, commands: Mapping[str, str]) -> None:
        self._changeable, equations = changeable, model.equations
        places = {name: place for place, name in enumerate(model.setting_names)}
        self.places = {name: places[commands.get(name, name)] for name in changeable.settings}
        self._shaping = np.array([places[name] for q in equations.inputs for name in q.signal.names()], dtype=int)
        # The plant's own model has the checks on the settings that lag.
        self._plant = plant = changeable.setup.model
        self._plant_places = np.array([places[commands.get(name, name)] for name in plant.setting_names], dtype=int)
        self._checks = [
            check for check in plant.required if plant.equations.sources(check.expr) <= {*plant.setting_names}
        ]
        self._margins = plant.evaluator([check.expr for check in self._checks])
        self._no_inputs = np.zeros(plant.u.numel())

    def applied(self, p: np.ndarray, given: Settings) -> np.ndarray:
        """The new settings, or `p` itself if nothing differs."""
        if not isinstance(given, Mapping):
            raise InputError(f"settings: expected names with values, not {type(given).__name__}")
        setup, changed = self._changeable.setup, p
        for name, value in (given if given.keys() <= self.places.keys() else flattened(given)).items():
            setting = self._changeable.find(name, setup.plant.name)
            number = setting.number(value, f"{setup.plant.name}, {name}")
            if not setting.valid[0] <= number <= setting.valid[1]:
                checked_values(setup.plant._blueprint, {name: number})
            setup.additions.check_bounds({name: (number, number)}, ())
            if number != p[self.places[name]]:
                changed = p.copy() if changed is p else changed
                changed[self.places[name]] = number
        return changed

    def of_plant(self, p: np.ndarray) -> np.ndarray:
        """The settings of the plant without its lags."""
        return p[self._plant_places]

    def reshape_signals(self, before: np.ndarray, after: np.ndarray) -> bool:
        return bool(self._shaping.size and (before[self._shaping] != after[self._shaping]).any())

    def break_a_check(self, p: np.ndarray) -> bool:
        """A quick look at the plant's checks on settings alone."""
        margins = self._margins(self._plant.typical, self._no_inputs, self.of_plant(p))
        return any(map(is_broken, self._checks, margins.tolist()))
