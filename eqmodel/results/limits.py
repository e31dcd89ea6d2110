"""Checks limits on a run in which nothing was free."""

import math
from collections.abc import Sequence

from eqmodel.equations.algebra import NO_VALUE
from eqmodel.equations.parser import Limit, sides_of
from eqmodel.errors import SolveError
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.optimization.limits import is_met
from eqmodel.record import LimitOutcome


def checked_limits(run: Trajectory, limits: Sequence[Limit]) -> list[LimitOutcome]:
    """With nothing free, a limit can only be checked. One that is broken makes the study infeasible."""
    pairs = run.values(sides_of(limits)).reshape(-1, 2).tolist()
    for limit, pair in zip(limits, pairs, strict=True):
        if not all(map(math.isfinite, pair)):
            raise SolveError(f"the limit '{limit.text}' {NO_VALUE}", "infeasible", "no-value")
    outcomes = [
        LimitOutcome(limit.text, limit.relation, left, right, False, 0.0)
        for limit, (left, right) in zip(limits, pairs, strict=True)
    ]
    broken = [
        f"'{limit.text}' is broken: it is {left:.5g} against {right:.5g}"
        for limit, (left, right) in zip(limits, pairs, strict=True)
        if not is_met(limit.relation, left, right)
    ]
    if broken:
        raise SolveError("; ".join(broken), "infeasible")
    return outcomes
