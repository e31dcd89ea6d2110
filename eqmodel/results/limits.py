"""Limits as a result holds them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from eqmodel.equations.algebra import NO_VALUE
from eqmodel.equations.expressions import Expr, Mean, Peak, names_in, symbol
from eqmodel.equations.limit import Limit, sides_of
from eqmodel.errors import SolveError, Status
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.optimization.limits import is_met
from eqmodel.record import LimitOutcome
from eqmodel.results.result import Result


def names_as_written(text: str, *exprs: Expr) -> tuple[str, ...]:
    names = {name for expr in exprs for name in names_in(expr)}
    return tuple(sorted(names, key=lambda name: (text.find(name), name)))


def with_names(outcome: LimitOutcome, limit: Limit) -> LimitOutcome:
    """With what a report must know to show the limit beside the quantities that it is about."""
    named = replace(outcome, names=names_as_written(limit.text, limit.left, limit.right), unit=limit.unit.strip("-"))
    if len(named.names) != 1 or names_in(limit.right):
        return named
    name = symbol(named.names[0])
    if limit.left in (name, Mean(name)):
        return replace(named, subject=named.names[0], is_on_mean=True)
    if limit.left in (Peak(name), -Peak(-name)):
        return replace(named, subject=named.names[0])
    return named


def checked_limits(run: Trajectory, limits: Sequence[Limit]) -> list[LimitOutcome]:
    """With nothing free, a limit can only be checked."""
    pairs = run.values(sides_of(limits)).reshape(-1, 2).tolist()
    for limit, pair in zip(limits, pairs, strict=True):
        if not all(map(math.isfinite, pair)):
            raise SolveError(f"the limit '{limit.text}' {NO_VALUE}", "infeasible", "no-value")
    return [
        with_names(LimitOutcome(limit.text, limit.relation, left, right, False, 0.0), limit)
        for limit, (left, right) in zip(limits, pairs, strict=True)
    ]


def broken_limits(result: Result) -> list[LimitOutcome]:
    return [
        limit for limit in result.limits if not limit.active and not is_met(limit.relation, limit.value, limit.bound)
    ]


def within_limits(result: Result, when: Mapping[str, str] | None = None) -> Result:
    """A broken limit makes the study infeasible, and the error carries the result. `when` has words for each limit."""
    if not (broken := broken_limits(result)):
        return result
    words = [
        f"'{each.text}' is broken: it is {each.value:.5g} against {each.bound:.5g}{(when or {}).get(each.text, '')}"
        for each in broken
    ]
    error = SolveError("; ".join(words), Status.INFEASIBLE, "limit-broken")
    error.result, result.status = result, Status.INFEASIBLE
    raise error
