"""A plant with its controls as inputs: the one that is controlled, or the controller's model of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eqmodel.arguments.beginning import FROM_ZERO, Beginning
from eqmodel.arguments.expressions import quantity_of, read_expression, refuse_statistics
from eqmodel.arguments.ranges import bounds_for, read_ranges, variable_for
from eqmodel.arguments.request import Ranges, Request, Texts, require_dynamics
from eqmodel.arguments.start import Start
from eqmodel.equations.expressions import momentary
from eqmodel.equations.limit import sides_of
from eqmodel.equations.signals import Piecewise
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, with_context
from eqmodel.numerics.diagnostics import check_settings
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.plants.plant import PlantLike, Settings, Setup
from eqmodel.predictive.estimator import Estimator, Gauge
from eqmodel.predictive.inputs import Inputs
from eqmodel.predictive.planner import Planner, PlanOptions
from eqmodel.results.result import Result
from eqmodel.stepping.instruments import Sensor

_WINDOW, _LONGEST_WINDOW = 4, 200


@dataclass(frozen=True, eq=False)
class ControlModel:
    """`pinned` holds the values of the controls and the `estimated` settings, which no longer follow any rule."""

    request: Request
    beginning: Beginning
    controls: Sequence[Variable]
    estimated: Sequence[Variable]
    pinned: dict[str, float]

    @property
    def names(self) -> list[str]:
        return [control.name for control in self.controls]

    @classmethod
    def read(
        cls,
        plant: PlantLike,
        settings: Settings,
        run: Mapping[str, Any],
        controls: Ranges,
        limits: Texts,
        maximize: str | None,
        minimize: str | None,
        estimate: Ranges = (),
    ) -> "ControlModel":
        """`run` holds the arguments of the `Beginning`."""
        moved, sought = read_ranges(controls, "controls"), read_ranges(estimate, "estimate")
        if not moved:
            raise InputError("controls: name at least one setting for the controller to move")
        if clashing := sorted(moved.keys() & sought.keys()):
            raise InputError(f"'{clashing[0]}' cannot be both a control and estimated")
        free = Setup.of(plant, settings, [*moved, *sought])
        require_dynamics(Request(free, (), ()))
        pinned = {s.name: free.values.get(s.name, s.value) for s in free.equations.settings if s.name in moved | sought}
        beginning = Beginning.read(
            free.at(pinned), run["tables"], run["start"], FROM_ZERO, run["signal_time"], [*moved, *sought]
        )
        handles = [variable_for(beginning.setup, name, *bounds, "controls") for name, bounds in moved.items()]
        estimated = [variable_for(beginning.setup, name, *bounds, "estimate") for name, bounds in sought.items()]
        for quantity in beginning.setup.equations.inputs:
            if shaping := sorted(quantity.signal.names() & sought.keys()):
                raise InputError(f"estimate: {shaping[0]} shapes the signal '{quantity.name}', so it must be known")
        setup = beginning.setup.fed({handle.name: Piecewise.series([0], [handle.guess]) for handle in handles})
        request = Request.read(plant, {**settings, **pinned}, (), limits, (), lambda *_: (setup, math.inf))
        if request.variables:
            raise InputError(f"the Pyomo model leaves '{request.variables[0].name}' free; fix it, or make it a control")
        own = Setup.of(plant, {**settings, **pinned})
        request = request.aiming(maximize, minimize)
        refuse_statistics([request.objective, *sides_of(request.limits)], "a controller's plan")
        return cls(request, replace(beginning, own=own, setup=setup), handles, estimated, pinned)

    def as_known(
        self, plant: PlantLike, settings: Settings, run: Mapping[str, Any], estimate: Ranges, **asked: Any
    ) -> "ControlModel":
        """The controller's model of this plant. Of the given start, it takes the states that it has."""
        try:
            own = Setup.of(plant, settings).model.unknown_names
            given: Start = run["start"]
            states = given.final_state if isinstance(given, Result) else given or {}
            shared = {
                "start": {name: states[name] for name in own if name in states},
                "signal_time": self.beginning.clock,
            }
            known = ControlModel.read(plant, settings, {**run, **shared}, estimate=estimate, **asked)
        except InputError as error:
            raise with_context(error, place="the controller's model") from None
        for name in self.names:
            ours, theirs = (each.request.setup.equations.quantities[name].unit for each in (self, known))
            if ours != theirs:
                raise InputError(f"model: {name} is in {theirs}, and the plant's in {ours}; give both the same unit")
        return known

    def planner(self, options: PlanOptions, is_foreseen: bool, days: float) -> tuple[Planner, np.ndarray]:
        """And the state that the model starts from."""
        request = self.request
        check_settings(timeline := request.setup.timeline(), days)
        state = self.beginning.first_state(timeline, options.route)[0]
        # An operating log is a plan, so it is known ahead.
        measured = [name for name in self.beginning.tables if name not in self.beginning.logged]
        inputs = Inputs(timeline, self.names, measured, is_foreseen)
        objective = request.sign * request.objective
        return Planner(inputs, self.controls, objective, request.limits, options, state, days), state

    def estimator(
        self,
        sensors: Mapping[str, Sensor],
        noise: Mapping[str, float],
        window: float | str | None,
        options: PlanOptions,
        state: np.ndarray,
    ) -> Estimator:
        setup, gauges = self.request.setup, []
        for text, sensor in sensors.items():
            place = f"the controller's model, sensors, {text}"
            expr = read_expression(text, setup, place)
            low, high = sensor.range or (None, None)
            span = bounds_for(quantity_of(text, setup, expr), (low, high), (-np.inf, np.inf), place)
            gauges.append(Gauge(momentary(expr), noise[text], round(_age(sensor, options.interval)), *span))
        oldest = max(gauge.age for gauge in gauges)
        count = (
            max(_WINDOW, oldest + 2) if window is None else round(to_number(window, "d", "window") / options.interval)
        )
        if not oldest < count <= _LONGEST_WINDOW:
            raise InputError(
                f"window: with these sensors it must be {oldest + 1} to {_LONGEST_WINDOW} intervals, not {count}"
            )
        return Estimator(setup.timeline(), gauges, self.estimated, state, count, options.tolerance)


def _age(sensor: Sensor, interval: float) -> float:
    """How many intervals old a reading is, on average. Lags take about half the response time."""
    delay, lag, held = (float(time or 0) for time in (sensor.delay, sensor.response_time, sensor.interval))
    return (delay + lag / 2 + (held / 2 if held > interval else 0.0)) / interval
