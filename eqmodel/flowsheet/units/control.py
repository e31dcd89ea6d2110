"""Feedback control."""

from typing import ClassVar, Literal

from pydantic import Field

from eqmodel.equations.formulas import is_number
from eqmodel.equations.functions import Expr, clip, symbol
from eqmodel.equations.measure import Measure
from eqmodel.equations.syntax import read_formula
from eqmodel.equations.system import Check, Definition, Setting
from eqmodel.equations.units import declared, to_number
from eqmodel.errors import InputError, unknown_name
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.unit import Unit
from eqmodel.topology import Role


class PIController(Unit):
    """A proportional-integral controller with anti-windup, which moves one setting.

    With ``e = setpoint - measured``, it asks for ``v = bias + gain * e + I`` and gives ``u = clip(v, low, high)``,
    where ``dI/dt = gain * e / integral_time + (u - v) / tracking_time``.

    Parameters
    ----------
    measured
        An expression, such as ``"tank5.S_O"``.
    manipulates
        The name of the setting that it moves.
    setpoint
        In the unit of what is measured.
    gain
        The change of the setting for each unit of error. It is negative if the setting lowers what is measured.
    integral_time
        In days.
    tracking_time
        The anti-windup time, in days. By default it is the integral time.
    bias
        The output without an error. By default it is the setting's value.
    low, high
        The limits of the output, in the setting's unit.
    sensor_lag, actuator_lag
        The time constant of each first-order stage of a lag, in days. By default there is no lag.
    sensor_stages, actuator_stages
        The number of such stages.

    Examples
    --------
    >>> oxygen = eq.PIController(
    ...     measured="tank5.S_O", manipulates="KLa5", setpoint=2, gain=25, integral_time="3 min", high=360
    ... )
    """

    role: ClassVar[Role] = "controller"
    type: Literal["pi-controller"] = "pi-controller"
    measured: str
    manipulates: str
    setpoint: Value
    gain: Value
    integral_time: Value
    tracking_time: Value | None = None
    bias: Value | None = None
    low: Value = 0.0
    high: Value
    sensor_lag: Value | None = None
    sensor_stages: int = Field(default=1, ge=1, le=20)
    actuator_lag: Value | None = None
    actuator_stages: int = Field(default=1, ge=1, le=20)

    def streams(self, name: str) -> list[str]:
        return []

    def names_used(self, place: str) -> set[str]:
        """The names that must exist before it is built."""
        texts = [self.measured, self.setpoint, self.gain, self.bias, self.low, self.high]
        formulas = [read_formula(str(text), place) for text in texts if text is not None and not is_number(text)]
        return {self.manipulates, *(name for formula in formulas for name in formula.tree.names())}

    def build(self, name: str, plant: Assembly) -> None:
        handle = self._handle(name, plant)
        sensed = plant.reading(self.measured, f"{name}.measured")
        measured, moved = sensed.expr, declared(handle.unit)
        plant.parts[name] |= {"measured": self.measured, "manipulates": self.manipulates}

        def time(key: str, value: float | str, description: str) -> Expr:
            return plant.setting(f"{name}.{key}", value, "d", description, "positive")

        def level(key: str, value: float | str, unit: str, description: str, measure: Measure | None) -> Expr:
            """A formula here compares with the measured or the manipulated value as that is reported."""
            species = tuple(sensed.species) if key == "setpoint" else ()
            if not is_number(value):
                expr = plant.reading(str(value), f"{name}.{key}", measure, species).expr
                return plant.define(f"{name}.{key}", expr, unit, description)
            if unit == "-" and measure is not None:
                value = to_number(value, measure, f"{plant.plant}, {name}.{key}")
            return plant.setting(f"{name}.{key}", value, unit, description, "any", species=species)

        setpoint = level("setpoint", self.setpoint, sensed.unit, f"set-point of {self.measured}", sensed.measure)
        per_error = None if moved is None or sensed.measure is None else (moved / sensed.measure).difference
        gain = level("gain", self.gain, "-", f"change of {handle.name} per unit of error", per_error)
        reset = tracking = time("integral_time", self.integral_time, "integral time")
        if self.tracking_time is not None:
            tracking = time("tracking_time", self.tracking_time, "anti-windup time")
        bias = level(
            "bias", handle.value if self.bias is None else self.bias, handle.unit, "output with no error", moved
        )
        low = level("low", self.low, handle.unit, f"lowest {handle.name}", moved)
        high = level("high", self.high, handle.unit, f"highest {handle.name}", moved)
        plant.checks.append(Check(high - low, f"{name}.high must be above {name}.low", "positive"))

        def lagged(part: str, value: Expr, lag: float | str | None, stages: int, guess: Expr) -> Expr:
            if lag is not None:
                constant = time(f"{part}_lag", lag, f"time constant of each stage of the {part}")
                for stage in (symbol(f"{name}.{part}{number}") for number in range(1, stages + 1)):
                    value = plant.state(stage.name, (value - stage) / constant, guess, nonnegative=False, shown=False)
            return value

        error = plant.helper(
            f"{name}.error", setpoint - lagged("sensor", measured, self.sensor_lag, self.sensor_stages, setpoint)
        )
        # The integral is a share of the range, so that it has the same scale in every loop.
        integral, span = symbol(f"{name}.integral"), high - low
        wanted = plant.helper(f"{name}.wanted", (bias - low + gain * error) / span + integral)
        limited = plant.helper(f"{name}.limited", clip(wanted, 0, 1))
        change = gain * error / (span * reset) + (limited - wanted) / tracking
        plant.state(integral.name, change, 0, nonnegative=False, shown=False)
        for side, margin in (("low", wanted), ("high", 1 - wanted)):
            message = (
                f"the controller '{name}' is saturated: {handle.name} stays at its {side} limit, and {self.measured} "
                "does not reach its set-point. Check the sign of the gain, and the limits"
            )
            plant.checks.append(Check(margin, message, "warning", "controller-saturated", is_lasting=True))
        output = lagged("actuator", low + span * limited, self.actuator_lag, self.actuator_stages, bias)
        description = f"{handle.description or handle.name}, set by the controller '{name}'"
        plant.quantities[handle.name] = Definition(
            name=handle.name, expr=output, unit=handle.unit, description=description, species=handle.species
        )

    def _handle(self, name: str, plant: Assembly) -> Setting:
        handle, place = plant.quantities.get(self.manipulates), f"{plant.plant}, {name}.manipulates"
        if handle is None:
            settings = [key for key, quantity in plant.quantities.items() if isinstance(quantity, Setting)]
            raise unknown_name("setting", self.manipulates, settings, place)
        if not isinstance(handle, Setting):
            raise InputError(f"{place}: '{handle.name}' is not a setting ({handle.description or 'it is computed'})")
        if handle.structural:
            raise InputError(f"{place}: '{handle.name}' sets the number of equations, so it cannot vary with time")
        return handle
