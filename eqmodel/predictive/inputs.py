"""What a controller knows of a plant's inputs: its own moves, the plant's signals, and the influent so far."""

from collections.abc import Collection, Sequence

import numpy as np

from eqmodel.equations.signals import Piecewise, Signal, Wave
from eqmodel.numerics.integration.rosenbrock.integrator import input_constants
from eqmodel.numerics.integration.run import edges_of_run
from eqmodel.numerics.timeline import SAME_STAMP, Timeline

# In days: the time in which the present departure from yesterday's course fades to 1/e.
_FADING = 0.125


def from_the_past(signal: Piecewise, now: float, times: np.ndarray) -> np.ndarray:
    """A forecast that reads the signal only from day 0 to `now`.

    It is the last value at the same time of day, plus the present departure from yesterday's, which fades. For a time
    of day that has not been seen yet, the mean so far stands in.
    """

    def at(days: np.ndarray) -> np.ndarray:
        return signal.on_piece(signal.piece_at(days), days)

    earlier = times - np.maximum(np.ceil(times - now - SAME_STAMP), 1)
    present, yesterday = at(np.array([now, max(now - 1, 0.0)]))
    usual = at(earlier.clip(0, now))
    if now < 1:
        yesterday = at(np.linspace(0, now, 97)).mean()
        usual[earlier < 0] = yesterday
    return np.maximum(usual + (present - yesterday) * np.exp((now - times) / _FADING), min(present, 0.0))


class Inputs:
    """Makes the tables of a `Predictor`. The `tables` name the inputs that are measured, and not known ahead."""

    def __init__(self, timeline: Timeline, controls: Sequence[str], tables: Collection[str], is_foreseen: bool) -> None:
        self.timeline, self.is_foreseen, names = timeline, is_foreseen, [each.name for each in timeline.inputs]
        self._measured = [index for index, name in enumerate(names) if name in tables]
        self._own = timeline.holding(self._measured)
        places = np.cumsum([0, *(4 if isinstance(signal, Wave) else 2 for signal in timeline.signals)])
        # The column of each control's level.
        self.columns = places[[names.index(name) for name in controls]]

    def behind(self, first: float, last: float, move: np.ndarray) -> np.ndarray:
        """The table of a time that has passed, in which the controls were held at `move`."""
        edges, _, jumps = edges_of_run(self.timeline, np.array([first, last]), None)
        table = _table(self.timeline.signals, edges, jumps)[0]
        table[:, self.columns] = move
        return table

    def ahead(self, times: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A table with an interval between all `times`, which begin now, and a time within each interval.

        The controls may jump at the times in `moves`. Their columns are left to fill.
        """
        signals = list(self.timeline.signals)
        for index in self._measured:
            signal = signals[index]
            assert isinstance(signal, Piecewise)
            signals[index] = Piecewise.series(times, self._forecast(signal, times))
        edges, _, jumps = edges_of_run(self._own, times, None)
        jumps[np.searchsorted(edges, moves - SAME_STAMP)] = True
        return _table(signals, edges, jumps)

    def _forecast(self, signal: Piecewise, times: np.ndarray) -> np.ndarray:
        """Even perfect foresight ends with the table."""
        known = max(times[0], float(signal.times[-2])) if self.is_foreseen else times[0]
        seen = signal.on_piece(signal.piece_at(times), times)
        return np.where(times <= known, seen, from_the_past(signal, known, np.maximum(times, known)))


def _table(signals: Sequence[Signal], edges: np.ndarray, jumps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With an interval of no length at the start and at each jump."""
    doubled = np.flatnonzero(np.r_[True, jumps[1:-1]])
    middles = (edges[:-1] + edges[1:]) / 2
    starts, sides = (np.insert(each, doubled, each[doubled]) for each in (edges[:-1], middles))
    return input_constants(signals, sides, starts, np.insert(np.diff(edges), doubled, 0.0)), sides
