"""A design model's optimum with a proof: SCIP looks for a better point, and the local search follows what it finds."""

import math
import time
from dataclasses import dataclass

from eqmodel.deadline import checkpoint, seconds_left
from eqmodel.errors import SolveError, with_context
from eqmodel.numerics.attempts import logged
from eqmodel.optimization.goal import Goal, Optimum
from eqmodel.optimization.multistart import Multistart
from eqmodel.optimization.proof import scip, search_below
from eqmodel.optimization.search import optimum

# In seconds: the time without a limit of the study's, and what is kept of that for finishing.
_USUAL, _SPARE = 60.0, 1.0


@dataclass(frozen=True)
class Proof:
    """No point that meets the limits has an objective below the `bound`. `first` is the ordinary search's objective."""

    found: Optimum
    is_proved: bool
    bound: float
    first: float

    @property
    def gap(self) -> float:
        return (self.found.objective - self.bound) / _size(self.found.objective)


def _size(objective: float) -> float:
    return max(abs(objective), 1e-3)


def proved_optimum(goal: Goal, multistart: Multistart, gap: float) -> Proof:
    scip()
    found, failure = None, None
    try:
        found = optimum(goal, multistart)
    except SolveError as error:
        checkpoint()
        failure = error
    first, left = found.objective if found else math.inf, seconds_left()
    end = time.monotonic() + (_USUAL if math.isinf(left) else left - min(_SPARE, left / 4))
    while True:
        cutoff = found.objective - gap * _size(found.objective) if found else math.inf
        with logged("proof") as entry:
            verdict = search_below(goal, cutoff, end - time.monotonic())
            entry.details["proved"] = verdict.is_proved
        better = multistart.search_near(goal, verdict.point) if verdict.point else None
        if better is None or (found and better.objective > found.objective - 0.01 * gap * _size(found.objective)):
            break
        found = better
    if found:
        return Proof(found, verdict.is_proved, verdict.bound, first)
    assert failure is not None
    if verdict.is_proved:
        text = f"it is proved that the limits cannot be met within the bounds; {failure}"
        raise SolveError(text, "infeasible", "proved-infeasible")
    raise with_context(failure, advice="That is not proved: the search for a proof ended without one.")
