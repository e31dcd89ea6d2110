"""The signals that a plant can declare. Any field of a unit may use them by name."""

from itertools import accumulate, pairwise
from typing import Literal

import numpy as np
from pydantic import Field, model_validator

from eqmodel.equations.formulas import label_notes
from eqmodel.equations.functions import Expr
from eqmodel.equations.signals import Piecewise, Signal, Wave
from eqmodel.equations.system import Check, Input
from eqmodel.files.schema import Strict
from eqmodel.flowsheet.assembly import Assembly
from eqmodel.flowsheet.entries import MAX_ENTRIES, Value
from eqmodel.flowsheet.symbols import Sign

_MAX_PHASES = 200


class _Schedule(Strict):
    unit: str = "-"
    description: str = ""

    def build(self, name: str, plant: Assembly) -> None:
        """Add the signal to a plant. The plant calls this as it is built."""
        plant.notes += label_notes(self.unit, f"{plant.plant}, signals.{name}")
        plant.add(Input(name=name, unit=self.unit, description=self.description, signal=self._signal(name, plant)))

    def _signal(self, name: str, plant: Assembly) -> Signal:
        raise NotImplementedError

    def _part(self, name: str, plant: Assembly, key: str, unit: str, sign: Sign = "any", **labels: bool) -> Expr:
        return self._value(f"{name}.{key}", plant, getattr(self, key), unit, sign, **labels)

    @staticmethod
    def _value(name: str, plant: Assembly, value: float | str, unit: str, sign: Sign, **labels: bool) -> Expr:
        """A signal needs its expression in settings, and not the name of the field."""
        variable = plant.setting(name, value, unit, f"{name.partition('.')[2]} of the signal", sign, **labels)
        return getattr(plant.quantities[name], "expr", variable)


class Timer(_Schedule):
    """A switch that is 1 for the time `on`, then 0 for the time `off`, and so on.

    Parameters
    ----------
    on, off
        In days. Lists of equal length give several phases in each cycle.
    start
        The time at which the first phase begins, in days.
    unit, description
        For reports.

    Examples
    --------
    >>> air = eq.Timer(on="45 min", off="15 min")
    """

    type: Literal["timer"] = "timer"
    on: Value | list[Value]
    off: Value | list[Value]
    start: Value = 0.0

    @model_validator(mode="after")
    def _paired(self) -> "Timer":
        if np.shape(self.on) != np.shape(self.off) or self.on == []:
            raise ValueError("on and off need the same number of phases")
        if np.size(self.on) > _MAX_PHASES:
            raise ValueError(f"there are more phases than the limit of {_MAX_PHASES}")
        return self

    def _signal(self, name: str, plant: Assembly) -> Signal:
        if isinstance(self.on, list) and isinstance(self.off, list):
            pairs = enumerate(zip(self.on, self.off, strict=True), start=1)
            given = {f"{key}{n}": value for n, pair in pairs for key, value in zip(("on", "off"), pair, strict=True)}
            phases = [self._value(f"{name}.{key}", plant, value, "d", "nonnegative") for key, value in given.items()]
        else:
            phases = [self._part(name, plant, key, "d", "nonnegative") for key in ("on", "off")]
        plant.checks.append(Check(sum(phases), f"the timer '{name}' needs a cycle longer than zero", "positive"))
        times = accumulate(phases[:-1], initial=self._part(name, plant, "start", "d"))
        return Piecewise(list(times), [1, 0] * (len(phases) // 2), period=sum(phases))


class Square(_Schedule):
    """A pulse: `high` from `start` for `duration`, and otherwise `low`, in every `period`.

    Parameters
    ----------
    start
        The time at which the pulse begins, in days.
    duration
        Its length, in days.
    period
        The time from one pulse to the next, in days.
    high, low
        The values during the pulse and between pulses.
    unit, description
        The unit of those values, and words for reports.

    Examples
    --------
    >>> daytime = eq.Square(start="7 h", duration="12 h", high=1.4, low=0.6)
    """

    type: Literal["square"] = "square"
    start: Value
    duration: Value
    period: Value = 1.0
    high: Value = 1.0
    low: Value = 0.0

    def _signal(self, name: str, plant: Assembly) -> Signal:
        start, duration = self._part(name, plant, "start", "d"), self._part(name, plant, "duration", "d", "nonnegative")
        period = self._part(name, plant, "period", "d", "positive")
        plant.checks.append(Check(period - duration, f"the duration of '{name}' exceeds its period by {{short:.6g}} d"))
        levels = [self._part(name, plant, key, self.unit) for key in ("high", "low")]
        return Piecewise([start, start + duration], levels, period=period)


class Sine(_Schedule):
    """A sine wave of `amplitude` about a `mean`, which is highest at the time `peak`.

    Parameters
    ----------
    amplitude
        The distance from the mean to the highest value. For a temperature it is a difference.
    mean
        The mean value.
    period
        In days.
    peak
        The time of the highest value, in days.
    unit, description
        The unit of the values, and words for reports.

    Examples
    --------
    >>> load = eq.Sine(amplitude=0.3, peak="14 h")
    """

    type: Literal["sine"] = "sine"
    amplitude: Value
    mean: Value = 1.0
    period: Value = 1.0
    peak: Value = 0.5

    def _signal(self, name: str, plant: Assembly) -> Signal:
        level = self._part(name, plant, "mean", self.unit)
        amplitude = self._part(name, plant, "amplitude", self.unit, difference=True)
        return Wave(
            level, amplitude, self._part(name, plant, "period", "d", "positive"), self._part(name, plant, "peak", "d")
        )


class Pattern(_Schedule):
    """Values that repeat, such as a daily curve of the flow.

    Parameters
    ----------
    values
        Those of one period.
    times
        When each applies, in days. By default they are evenly spaced, from 0.
    period
        In days.
    interpolation
        ``"linear"`` joins the values by straight lines, and ``"hold"`` keeps each until the next.
    unit, description
        The unit of the values, and words for reports.

    Examples
    --------
    >>> load = eq.Pattern(values=[0.6, 0.8, 1.4, 1.2], interpolation="hold")
    """

    type: Literal["pattern"] = "pattern"
    values: list[Value] = Field(min_length=1, max_length=MAX_ENTRIES)
    times: list[Value] | None = None
    period: Value = 1.0
    interpolation: Literal["linear", "hold"] = "linear"

    @model_validator(mode="after")
    def _paired(self) -> "Pattern":
        if self.times is not None and len(self.times) != len(self.values):
            raise ValueError(f"there are {len(self.times)} times and {len(self.values)} values")
        return self

    def _signal(self, name: str, plant: Assembly) -> Signal:
        period, count = self._part(name, plant, "period", "d", "positive"), len(self.values)
        times = [period * index / count for index in range(count)]
        if self.times is not None:
            times = [plant.read(time, "d", f"{name}.times") for time in self.times]
            message = f"the times of '{name}' must ascend, and span less than its period"
            plant.checks += [Check(b - a, message, "positive") for a, b in pairwise([*times, times[0] + period])]
        levels = [plant.read(value, self.unit, f"{name}.values") for value in self.values]
        return Piecewise(times, levels, self.interpolation == "linear", period)


class Series(_Schedule):
    """Values that run once. The first holds before the series, and the last after it.

    Parameters
    ----------
    times
        Plain numbers of days, ascending. A time that stands twice makes a jump.
    values
        A plain number for each time.
    interpolation
        ``"linear"`` joins the values by straight lines, and ``"hold"`` keeps each until the next.
    unit, description
        The unit of the values, and words for reports.

    Examples
    --------
    >>> cooling = eq.Series(times=[0, 30], values=[18, 11], unit="C")
    """

    type: Literal["series"] = "series"
    times: list[float] = Field(min_length=1)
    values: list[float]
    interpolation: Literal["linear", "hold"] = "linear"

    @model_validator(mode="after")
    def _ascending(self) -> "Series":
        if len(self.times) != len(self.values):
            raise ValueError(f"there are {len(self.times)} times and {len(self.values)} values")
        for earlier, later in pairwise(self.times):
            if later < earlier:
                raise ValueError(f"the times must ascend, but {later:g} follows {earlier:g}")
        return self

    def _signal(self, name: str, plant: Assembly) -> Signal:
        return Piecewise.series(self.times, self.values, self.interpolation == "linear")
