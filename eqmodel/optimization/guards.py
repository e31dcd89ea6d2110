"""Limits that a search adds by itself, so that no flow or concentration goes negative."""

from collections.abc import Iterator, Sequence

import numpy as np

from eqmodel.equations.functions import Expr, Peak, as_expr, symbol
from eqmodel.equations.parser import Limit
from eqmodel.numerics.diagnostics import broken_checks, is_broken, negative_states
from eqmodel.numerics.nlp.problem import Case
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.optimization.goal import Goal, Within


def foreseen(goal: Goal, cases: Sequence[Case]) -> Iterator[Limit]:
    """For the checks that fail when one variable, or every one, is at a bound."""
    start = goal.start
    corners = [{v.name: getattr(v, side) for v in goal.variables} for side in ("low", "high")]
    corners += [{name: value} for corner in corners for name, value in corner.items()] if len(start) > 1 else []
    points = [start | {name: value for name, value in corner.items() if np.isfinite(value)} for corner in corners]
    for index, (scenario, case) in enumerate(zip(goal.scenarios, cases, strict=True)):
        model = scenario.model
        checks = [check for check in model.equations.checks if check.kind == "required"]
        values = model.evaluator([check.expr for check in checks])
        timelines = [scenario.timeline(point) for point in points]
        with np.errstate(all="ignore"):
            lowest = np.fmin.reduce([values(case.guess[-1], timeline.means, timeline.p) for timeline in timelines])
        now = values(case.guess[-1], case.mesh.timeline.means, case.mesh.timeline.p)
        # Streams in a row carry the same flow, and one guard serves them all.
        distinct = {
            (low, here): check
            for check, low, here in zip(checks, lowest, now, strict=True)
            if low < 0 and is_broken(check, low)
        }
        yield from (_guard(check.expr, index, scenario.name) for check in distinct.values())


def needed(goal: Goal, runs: Sequence[Trajectory]) -> Iterator[Limit]:
    """For the first thing that has gone negative in each scenario."""
    for index, (scenario, run) in enumerate(zip(goal.scenarios, runs, strict=True)):
        exprs = [check.expr for check, _ in broken_checks(run) if check.kind != "warning"]
        exprs += [symbol(unknown.name) for unknown, _ in negative_states(run)]
        yield from (_guard(expr, index, scenario.name) for expr in exprs[:1])


def is_guard(limit: Limit, index: int) -> bool:
    """Whether it guards the scenario with this index."""
    return isinstance(limit, _Guard) and limit.left.args[1] == index


class _Guard(Limit):
    """A limit that no user has asked for."""


def _guard(expr: Expr, index: int, scenario: str) -> Limit:
    text = f"{scenario + ': ' if scenario else ''}{expr} >= 0"
    return _Guard(text, Within(-Peak(-expr), index), ">=", as_expr(0))
