"""What a sensor shows at any time of a run."""

import math
import zlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from eqmodel.arguments.expressions import quantity_of, read_expression
from eqmodel.compiler.model import Model
from eqmodel.equations.expressions import OVER_TIME, Expr, names_in
from eqmodel.equations.system import Input, Quantity
from eqmodel.errors import InputError
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.timeline import SAME_STAMP
from eqmodel.plants.plant import Setup
from eqmodel.stepping.history import Row, inputs_of, row_at
from eqmodel.stepping.instruments import CLASS_NOISE, Sensor

# In days. A sensor that measures all the time holds its noise for so long, as in the benchmark.
_NOISE_INTERVAL = 1 / 1440
_DRAWS_A_BLOCK = 1024


def measured_by(text: str, setup: Setup) -> tuple[Expr, Quantity]:
    expr = read_expression(text, setup, "sensors", over_a_run=True)
    is_summary = any(getattr(setup.equations.quantities[name], "is_summary", False) for name in names_in(expr))
    if is_summary or expr.has(*OVER_TIME):
        raise InputError(f"sensors: '{text}' sums up a whole run, and a sensor measures a moment")
    if not names_in(expr):
        raise InputError(f"sensors: '{text}' does not use any name")
    return expr, quantity_of(text, setup, expr)


class Channel:
    """The sensor of `text`. In `model`, its lag gives the expression `lagged`.

    Its samples and its noise go by the signals' clock, which is `ahead` of the run's by so many days.
    """

    def __init__(
        self, text: str, sensor: Sensor, quantity: Quantity, lagged: Expr, model: Model, ahead: float, seed: int
    ) -> None:
        place = f"sensor of {text}"
        self.unit, self.low, self.high = quantity.unit, -math.inf, math.inf
        if sensor.range is not None:
            self.low, self.high = quantity.numbers(sensor.range, f"{place}, range", rising=True)
            if not self.low < self.high:
                raise InputError(f"{place}, range: the lowest reading must be below the highest")
        if sensor.noise is None:
            self.noise = CLASS_NOISE * abs(self.high) if sensor.kind else 0.0
        else:
            (self.noise,) = quantity.numbers([sensor.noise], f"{place}, noise", spread=0)
        if self.noise < 0:
            raise InputError(f"{place}, noise: a standard deviation cannot be negative")
        self._delay, self._interval, self._ahead = float(sensor.delay or 0), float(sensor.interval or 0), ahead
        self._value, self._stream = model.evaluator([lagged]), (seed, zlib.crc32(text.encode()))
        sources = (model.equations.quantities[name] for name in model.equations.sources(lagged))
        self._needs_inputs, self._no_inputs = any(isinstance(q, Input) for q in sources), np.zeros(model.u.numel())
        self._last = (math.nan, math.nan)

    def reading(self, rows: Sequence[Row], time: float, options: IntegratorOptions) -> float:
        number = math.floor((time + self._ahead + SAME_STAMP) / (self._interval or _NOISE_INTERVAL))
        sampled = min(number * self._interval - self._ahead, time) if self._interval else time
        if sampled != self._last[0]:
            row = row_at(rows, sampled - self._delay, options)
            value = float(self._value(row.y, inputs_of([row])[0] if self._needs_inputs else self._no_inputs, row.p)[0])
            if self.noise:
                block, place = divmod(number, _DRAWS_A_BLOCK)
                value += self.noise * _draws(*self._stream, block)[place]
            self._last = sampled, min(max(value, self.low), self.high)
        return self._last[1]


@lru_cache(256)
def _draws(*key: int) -> list[float]:
    """Each draw follows from its number alone, so it does not matter which others are asked for."""
    return np.random.default_rng(key).standard_normal(_DRAWS_A_BLOCK).tolist()
