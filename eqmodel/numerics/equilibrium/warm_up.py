"""The state that a plant has reached at a given time, when its repeating signals have driven it for ever."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from eqmodel.errors import SolveError
from eqmodel.notes import Note, remark
from eqmodel.numerics.attempts import attempt, logged
from eqmodel.numerics.equilibrium.periodic import cycle_by_shooting, mean_state, periodic_state
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import state_after
from eqmodel.numerics.linear import STABLE_RATE, spectrum
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes

# The relative error of a warm start.
_TOLERANCE = 1e-3
# The most cycles of any signal in a period that is collocated, in one that is closed by shooting, and in a plain run.
_COLLOCATED_CYCLES, _CLOSED_CYCLES, _RUN_CYCLES = 30, 300, 3000
_LONGEST_RUN = 3650.0


@dataclass(frozen=True)
class WarmUp:
    """How a plant is brought to its start.

    `method` is "given", "batch", "steady state", "periodic state", "closed window" or "warm-up run". The last two
    cover `days`. The time series in `held` stand at their means meanwhile.
    """

    method: str
    days: float = 0.0
    held: tuple[str, ...] = ()
    is_complete: bool = True

    def as_data(self) -> dict[str, Any]:
        return {"method": self.method, "days": self.days, "held": list(self.held)}

    def notes(self) -> list[Note]:
        """Nothing for a plain steady or periodic state, which is what a user expects."""
        notes = []
        if self.method == "closed window":
            text = (
                f"The signals have no short common period, and all but repeat after {self.days:.4g} d. "
                "The run starts from the state that a warm-up over that time returns to."
            )
            notes.append(remark("warm-up", text))
        elif self.method == "warm-up run":
            text = f"The run starts after a warm-up of {self.days:.4g} d from the steady state under the mean inputs."
            notes.append(remark("warm-up", text))
        if self.held:
            text = f"The run starts from the state that the plant reaches with {', '.join(self.held)} held at the mean."
            notes.append(remark("series-held", text))
        if not self.is_complete:
            text = (
                f"the slowest states may not have settled in the warm-up of {self.days:.4g} d; "
                "run for longer, and take the means from a later day"
            )
            notes.append(Note("warm-up-incomplete", text))
        return notes


def without_series(timeline: Timeline) -> tuple[Timeline, tuple[str, ...]]:
    """The timeline with the inputs that do not repeat held at their means, and the names of those."""
    series = [index for index in timeline.varying if index not in timeline.periods]
    return timeline.holding(series), tuple(timeline.inputs[index].name for index in series)


def near_period(timeline: Timeline) -> float | None:
    """A short time after which every signal all but repeats, if there is one.

    Closing such a window changes a signal's mean by no more than the share of the window that the signal is out of
    step, and that share is kept below half the tolerance.
    """
    periods = np.array(list(timeline.periods.values()))
    for multiple in range(1, int(_CLOSED_CYCLES * periods.min() / periods.max() + 1e-6) + 1):
        days = multiple * periods.max()
        if np.abs(days - np.round(days / periods) * periods).max() <= _TOLERANCE / 2 * days:
            return float(days)
    return None


def closable_window(timeline: Timeline, y: np.ndarray) -> float | None:
    """The near period, unless the mean state `y` has a conserved quantity, in which the window's error would add up."""
    is_neutral = np.abs(spectrum(timeline.model, y, timeline.means, timeline.p)) < STABLE_RATE
    return None if is_neutral.any() else near_period(timeline)


def has_short_period(timeline: Timeline) -> bool:
    return timeline.cycles_within(_COLLOCATED_CYCLES) is not None


def warm_up_run(timeline: Timeline, y: np.ndarray, held: tuple[str, ...]) -> WarmUp:
    """One that is long enough for the slowest disturbance of the mean state `y` to fall to the tolerance."""
    rates = -spectrum(timeline.model, y, timeline.means, timeline.p).real
    slowest = rates[np.abs(rates) > STABLE_RATE].min(initial=np.inf)
    needed = max(math.log(1 / _TOLERANCE) / slowest if slowest > 0 else np.inf, 1.0)
    days = min(needed, _RUN_CYCLES * min(timeline.periods.values()), _LONGEST_RUN)
    return WarmUp("warm-up run", float(days), held, is_complete=bool(days >= needed / 2))


def warm_state(timeline: Timeline, time: float, route: str) -> tuple[np.ndarray, WarmUp]:
    """The unknowns on the day `time`, by the cheapest method that applies."""
    timeline, held = without_series(timeline)
    if not timeline.varying:
        return steady_state(timeline, route)[0].y[0], WarmUp("steady state", held=held)
    if has_short_period(timeline):
        with attempt("start from the periodic state") as entry:
            y = periodic_state(timeline, Probes.of(timeline.model, reported=False), route)[0].start
            if (phase := time % timeline.period) > 1e-6:
                y = state_after(timeline, y, 0.0, phase, IntegratorOptions(1e-8))
            return y, WarmUp("periodic state", held=held)
        _refuse_the_impossible(entry.error)
    y = mean_state(timeline)
    if not has_short_period(timeline) and (days := closable_window(timeline, y)):
        with attempt("start from a closed window", days=days) as entry:
            cycle = cycle_by_shooting(timeline, y, time - days, time, _TOLERANCE)
            return cycle.end, WarmUp("closed window", days, held)
        _refuse_the_impossible(entry.error)
    plan = warm_up_run(timeline, y, held)
    with logged("start from a warm-up run", days=plan.days):
        return state_after(timeline, y, time - plan.days, time, IntegratorOptions(_TOLERANCE / 100)), plan


def _refuse_the_impossible(error: SolveError | None) -> None:
    """A plant that drifts can be simulated. One with a negative flow cannot."""
    if error and error.status == "infeasible" and error.code != "drift":
        raise error
