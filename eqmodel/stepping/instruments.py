"""Sensors and actuators, as a user describes them."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from eqmodel.arguments.request import checked_count
from eqmodel.arguments.start import MAX_DAYS
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, unknown_name

# The sensor classes of the benchmark (Alex et al. 2008). What a class does not give is zero.
_CLASSES: dict[str, dict[str, Any]] = {
    "A": {"response_time": "1 min", "order": 2},
    "B0": {"response_time": "10 min", "order": 8},
    "B1": {"response_time": "10 min", "order": 8, "interval": "5 min"},
    "C0": {"response_time": "20 min", "order": 8},
    "C1": {"response_time": "20 min", "order": 8, "interval": "5 min"},
    "D": {"delay": "30 min", "interval": "30 min"},
}
# The standard deviation of a class's noise, as a share of the top of its range.
CLASS_NOISE = 0.025
# In days: about a second.
SHORTEST_TIME = 1e-5
_MOST_STAGES = 20
# The share of a sudden change that has passed after the response time.
_RESPONSE = 0.9


@dataclass(frozen=True)
class Sensor:
    """An instrument for a `Simulator`. What it measures is lagged, delayed, sampled, made noisy and clipped.

    Parameters
    ----------
    kind
        A class of the IWA benchmark, which gives the defaults of the rest: "A", "B0", "B1", "C0", "C1" or "D". It needs
        a `range`, and its noise is 2.5 % of the top of that. Without a class the sensor is ideal by default.
    response_time
        The days in which the lag passes 90 % of a sudden change.
    order
        The number of equal first-order stages that make up the lag. By default it is one.
    delay
        A dead time in days, which comes on top of the lag.
    interval
        The days from one sample to the next, for which the reading holds. By default it measures all the time.
    range
        The lowest and the highest reading, in the unit of what is measured.
    noise
        The standard deviation of a normal error, in that unit. It is drawn for each sample, or else once a minute.

    Examples
    --------
    >>> nitrate = eq.Sensor("B0", range=(0, 20))
    >>> round(nitrate.response_time * 1440), nitrate.order
    (10, 8)
    >>> analyser = eq.Sensor(delay="12 min", interval="15 min", noise="0.2 mg/L")
    """

    kind: str | None = None
    _: KW_ONLY
    response_time: float | str | None = None
    order: int | None = None
    delay: float | str | None = None
    interval: float | str | None = None
    range: Sequence[float | str] | None = None
    noise: float | str | None = None

    def __post_init__(self) -> None:
        if self.kind is not None and (not isinstance(self.kind, str) or self.kind not in _CLASSES):
            raise unknown_name("sensor class", self.kind, _CLASSES)
        given = _CLASSES.get(self.kind or "", {}) | {k: value for k, value in vars(self).items() if value is not None}
        fields: dict[str, Any] = {
            key: _days(given.get(key, 0), f"sensor, {key}") for key in ("response_time", "delay", "interval")
        }
        fields["order"] = checked_count(given.get("order", 1), "sensor, order", 1, _MOST_STAGES)
        if fields["order"] > 1 and self.order is not None and "response_time" not in given:
            raise InputError("sensor, order: a lag needs a response_time")
        if self.range is not None:
            if not isinstance(self.range, list | tuple) or len(self.range) != 2:
                raise InputError(f"sensor, range: expected the lowest and the highest reading, not {self.range!r:.40}")
            fields["range"] = tuple(self.range)
        elif self.kind and self.noise is None:
            raise InputError(f"sensor: the noise of class {self.kind} follows from its range; give range or noise")
        vars(self).update(fields)


@dataclass(frozen=True, kw_only=True)
class Actuator:
    """The lag with which a setting follows what a `Simulator` is told.

    Parameters
    ----------
    response_time
        The days in which it makes 90 % of a sudden change.
    order
        The number of equal first-order stages that make up the lag.

    Examples
    --------
    >>> blower = eq.Actuator(response_time="4 min", order=2)
    >>> sim = eq.Simulator("ditch", settings={"KLa": 100}, actuators={"KLa": blower})
    >>> round(sim.step("4 min", {"KLa": 200})["KLa"])
    190
    """

    response_time: float | str
    order: int = 1

    def __post_init__(self) -> None:
        order = checked_count(self.order, "actuator, order", 1, _MOST_STAGES)
        vars(self).update(response_time=_days(self.response_time, "actuator, response_time"), order=order)


def _days(given: float | str, place: str) -> float:
    days = to_number(given, "d", place)
    if days and not SHORTEST_TIME <= days <= MAX_DAYS:
        raise InputError(f"{place}: expected zero, or from a second to {MAX_DAYS:,} days, not {days:g} days")
    return days


def stage_time(response_time: float, order: int) -> float:
    """The time constant of each stage. The lag's response to a step is the gamma distribution of that order."""
    low, high = 0.0, 3.0 * order
    for _ in range(60):
        middle = (low + high) / 2
        passed = 1 - math.exp(-middle) * sum(middle**power / math.factorial(power) for power in range(order))
        low, high = (middle, high) if passed < _RESPONSE else (low, middle)
    return response_time / high
