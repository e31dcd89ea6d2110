"""What the nitrate and OUR profiles of one tank show, given when it was fed and aerated. Times are in hours."""

from dataclasses import dataclass

import numpy as np

from eqmodel.equations.functions import symbol
from eqmodel.files.tables import Series
from eqmodel.plants.plant import Setup

# Above these, in mg N/L, a rate is taken to be the highest that the sludge can reach.
AMPLE_AMMONIA, AMPLE_NITRATE = 2.0, 1.0
# Readings count for a feed stop within this many hours of it, once the OUR has had time to fall.
NEAR_STOP, SETTLING = 1.5, 0.25
# Hours within which readings are averaged. The OUR goes on falling after the stop, as the store empties.
_TOGETHER = 0.5
# Hours by which a sample may miss a switch.
_SLACK = 0.1


@dataclass(frozen=True)
class Schedule:
    """Between neighbouring `edges`: the air, the feed over the volume per hour, and the nitrate in that feed."""

    edges: np.ndarray
    air: np.ndarray
    dilution: np.ndarray
    nitrate: np.ndarray

    @classmethod
    def of(cls, setup: Setup, tank: str, first: float, last: float) -> "Schedule":
        timeline, model = setup.timeline(), setup.model
        days = np.floor(first / 24) - 1, np.ceil(last / 24) + 1
        edges = np.union1d(timeline.knots(*days)[0], np.linspace(*days, 24 * int(days[1] - days[0]) + 1))
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-9]
        own_air = f"{tank}.parameters.air"
        names = [own_air if own_air in model.equations.quantities else "air", "influent.Q", "volume", "influent.NOx"]
        inputs = timeline.values((edges[:-1] + edges[1:]) / 2)
        air, flow, volume, nitrate = model.evaluator(list(map(symbol, names)))(model.typical, inputs, timeline.p).T
        return cls(24 * edges, air, flow / (24 * volume), nitrate)

    def integral(self, values: np.ndarray, start: np.ndarray | float, end: np.ndarray | float) -> np.ndarray:
        total = np.r_[0, np.cumsum(values * np.diff(self.edges))]
        return np.asarray(np.interp(end, self.edges, total) - np.interp(start, self.edges, total))

    def dilution_at(self, times: np.ndarray) -> np.ndarray:
        return self.dilution[np.searchsorted(self.edges, times) - 1]

    @property
    def air_returns(self) -> np.ndarray:
        return self.edges[1:-1][np.diff((self.air > 0.5).astype(int)) > 0]

    @property
    def feed_stops(self) -> np.ndarray:
        """Those with air all round them."""
        stops = self.edges[1:-1][np.diff((self.dilution > 0).astype(int)) < 0]
        return stops[self.integral(1 - self.air, stops - NEAR_STOP, stops + NEAR_STOP) < _SLACK]


class Intervals:
    """The stretches between neighbouring nitrate samples. `rate` is the net production of nitrate in each."""

    def __init__(self, nitrate: Series, schedule: Schedule) -> None:
        hours, levels, self.schedule = 24 * nitrate.times, nitrate.values, schedule
        self.start, self.end, self.length = hours[:-1], hours[1:], np.diff(hours)
        self.fed = schedule.integral(schedule.dilution, self.start, self.end)
        brought = schedule.integral(schedule.dilution * schedule.nitrate, self.start, self.end)
        self.rate = (np.diff(levels) + self.fed * (levels[:-1] + levels[1:]) / 2 - brought) / self.length
        air = schedule.integral(schedule.air, self.start, self.end)
        slack = np.minimum(_SLACK, self.length / 4)
        self.aerated, self.anoxic = self.length - air < slack, (air < slack) & (levels[1:] > AMPLE_NITRATE)

    def nitrifying(self, ammonia: Series | None, hours: float | None) -> np.ndarray:
        """After each return of the air: the intervals within `hours`, or else those until ammonia runs low."""
        returns = np.r_[-np.inf, self.schedule.air_returns]
        spell = np.searchsorted(returns, self.start + _SLACK) - 1
        if hours is not None:
            return self.aerated & (self.end <= returns[spell] + hours + _SLACK)
        if ammonia is None:
            return np.zeros(len(self.rate), dtype=bool)
        levels = np.interp(np.c_[self.start, self.end], 24 * ammonia.times, ammonia.values).mean(axis=1)
        covered = (self.start > 24 * ammonia.times[0] - _SLACK) & (self.end < 24 * ammonia.times[-1] + _SLACK)
        chosen = self.aerated & covered & (levels > AMPLE_AMMONIA)
        for index in np.flatnonzero(self.aerated & covered & ~chosen & (spell > 0)):
            chosen[index:] &= spell[index:] != spell[index]
        return chosen

    def beside(self, stop: float, hours: np.ndarray) -> list[np.ndarray]:
        """The intervals that hold the OUR readings before a feed stop and after it, or else those that touch it."""
        sides = (self.end < stop + _SLACK, self.start > stop - _SLACK)
        found = []
        for side, readings in zip(sides, readings_beside(hours, stop), strict=True):
            times = hours[readings] if readings.any() else np.array([stop - _SLACK, stop + _SLACK])
            found.append(self.aerated & side & (self.end > times.min() - 1e-6) & (self.start < times.max() + 1e-6))
        return found


def readings_beside(hours: np.ndarray, stop: float) -> list[np.ndarray]:
    """On each side of a feed stop, the nearest usable reading and those close to it."""
    gaps = np.abs(hours - stop)
    sides = (hours < stop - 1e-6, hours > stop + SETTLING - 1e-6)
    return [side & (gaps < min(gaps[side].min(initial=np.inf) + _TOGETHER, NEAR_STOP) + 1e-6) for side in sides]
