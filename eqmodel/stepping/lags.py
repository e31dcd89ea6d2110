"""Adds the lags of sensors and actuators to a plant's equations, so that they are integrated with it."""

from dataclasses import replace

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.expressions import Expr, symbol
from eqmodel.equations.system import Definition, Quantity, Setting, State
from eqmodel.errors import InputError
from eqmodel.stepping.instruments import Actuator, Sensor, stage_time


class Lags:
    """Collects the lags. `commands` names, for each setting that lags, the new setting that it follows."""

    def __init__(self, plant: Model) -> None:
        self._plant = plant
        self._added: list[Quantity] = []
        # For each stage, what it is equal to when the lag is at rest.
        self._at_rest: dict[str, Expr] = {}
        self._key: list[tuple[str, float, int]] = []
        self.commands: dict[str, str] = {}

    def sensed(self, text: str, measured: Expr, sensor: Sensor) -> Expr:
        return self._lagged(f"sensor of {text}", measured, measured, sensor)

    def actuate(self, setting: Setting, actuator: Actuator) -> None:
        name, command = setting.name, f"{setting.name}.command"
        if not actuator.response_time:
            return
        if shaped := [q.name for q in self._plant.equations.inputs if name in q.signal.names()]:
            raise InputError(f"actuators: {name} cannot lag, because it shapes the signal '{shaped[0]}'")
        if command in self._plant.equations.quantities:
            raise InputError(f"actuators: {name} cannot lag, because the name '{command}' is taken")
        lagged = self._lagged(f"actuator of {name}", symbol(command), symbol(name), actuator)
        self._added += [
            replace(setting, name=command, description=f"what the actuator of {name} is told", ceiling=None),
            Definition(name=name, expr=lagged, unit=setting.unit, description=setting.description),
        ]
        self.commands[name] = command

    def _lagged(self, label: str, value: Expr, at_rest: Expr, lag: Sensor | Actuator) -> Expr:
        days, order = float(lag.response_time or 0), lag.order or 1
        if not days:
            return value
        self._key.append((label, days, order))
        for stage in (symbol(f"{label}, stage {number + 1}") for number in range(order)):
            rate = (value - stage) / stage_time(days, order)
            self._added.append(State(name=stage.name, residual=rate, nonnegative=False, shown=False))
            self._at_rest[stage.name], value = at_rest, stage
        return value

    def model(self) -> Model:
        """The plant with the lags. It is compiled once for the same ones."""
        plant = self._plant
        if not self._added:
            return plant
        return plant.variant(("lags", *self._key), lambda: Model(plant.equations.replacing(self._added)))

    def at_rest(self, model: Model, y: np.ndarray, u: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns and the settings of `model`, from those of the plant."""
        plant = self._plant
        stages = plant.evaluator(list(self._at_rest.values()))(y, u, p)
        if undefined := [name for name, value in zip(self._at_rest, stages, strict=True) if not np.isfinite(value)]:
            raise InputError(f"the {undefined[0].rpartition(',')[0]} has no value at the start")
        values = dict(zip([*plant.unknown_names, *self._at_rest], np.r_[y, stages], strict=True))
        settings = {self.commands.get(name, name): value for name, value in zip(plant.setting_names, p, strict=True)}
        return np.array([values[name] for name in model.unknown_names]), model.settings(settings)
