"""Feedback control."""

from typing import Literal

from pydantic import Field

from eqmodel.equations.functions import Expr, clip, symbol
from eqmodel.equations.system import Check, Definition, Setting, State
from eqmodel.errors import unknown_name
from eqmodel.flowsheet.assembly import Assembly, is_number
from eqmodel.flowsheet.entries import Value
from eqmodel.flowsheet.unit import Unit


class PIController(Unit):
    """Moves the setting that it `manipulates` between `low` and `high`, until `measured` equals `setpoint`.

    With e = setpoint - measured: v = bias + gain e + I, u = clip(v), and dI/dt = gain e / integral_time +
    (u - v) / tracking_time. A sensor or actuator may lag, as a number of equal first-order stages.
    """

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

    def build(self, name: str, plant: Assembly) -> None:
        handle = plant.quantities.get(self.manipulates)
        if not isinstance(handle, Setting):
            settings = [key for key, quantity in plant.quantities.items() if isinstance(quantity, Setting)]
            raise unknown_name("setting", self.manipulates, settings, f"{plant.plant}, {name}.manipulates")
        measured = plant.parse(self.measured, f"{plant.plant}, {name}.measured")
        sensed = plant.quantities.get(self.measured.strip())

        def given(key: str, value: float | str, unit: str, description: str, sign: str = "any") -> Expr:
            if is_number(value) or unit == "d":
                return plant.field(f"{name}.{key}", value, unit, description, sign)
            # These compare with the measured and the manipulated value as they are reported.
            return plant.define(
                f"{name}.{key}", plant.parse(str(value), f"{plant.plant}, {name}.{key}"), unit, description
            )

        setpoint = given("setpoint", self.setpoint, sensed.unit if sensed else "-", f"set-point of {self.measured}")
        gain = given("gain", self.gain, "-", f"change of {handle.name} per unit of error")
        reset = given("integral_time", self.integral_time, "d", "integral time", "positive")
        tracking = reset
        if self.tracking_time is not None:
            tracking = given("tracking_time", self.tracking_time, "d", "anti-windup time", "positive")
        bias = given("bias", handle.value if self.bias is None else self.bias, handle.unit, "output with no error")
        low = given("low", self.low, handle.unit, f"lowest {handle.name}")
        high = given("high", self.high, handle.unit, f"highest {handle.name}")
        plant.checks.append(Check(high - low, f"{name}.high must be above {name}.low", "positive"))

        def lagged(part: str, value: Expr, lag: float | str | None, stages: int, guess: Expr) -> Expr:
            if lag is not None:
                time = given(f"{part}_lag", lag, "d", f"time constant of each stage of the {part}", "positive")
                for stage in (symbol(f"{name}.{part}{number}") for number in range(1, stages + 1)):
                    change = (value - stage) / time
                    value = plant.add(
                        State(name=stage.name, residual=change, guess=guess, nonnegative=False, shown=False)
                    )
            return value

        error = plant.helper(
            f"{name}.error", setpoint - lagged("sensor", measured, self.sensor_lag, self.sensor_stages, setpoint)
        )
        # The integral is a share of the range, so that it has the same scale in every loop.
        integral, span = symbol(f"{name}.integral"), high - low
        wanted = plant.helper(f"{name}.wanted", (bias - low + gain * error) / span + integral)
        limited = plant.helper(f"{name}.limited", clip(wanted, 0, 1))
        change = gain * error / (span * reset) + (limited - wanted) / tracking
        plant.add(State(name=integral.name, residual=change, guess=0, nonnegative=False, shown=False))
        output = lagged("actuator", low + span * limited, self.actuator_lag, self.actuator_stages, bias)
        description = f"{handle.description or handle.name}, set by the controller '{name}'"
        plant.quantities[handle.name] = Definition(
            name=handle.name, expr=output, unit=handle.unit, description=description
        )
