"""Limits that a search adds by itself, so that no flow or concentration goes negative."""

from collections.abc import Iterator, Sequence

from eqmodel.equations.expressions import Expr, Peak, as_expr, symbol
from eqmodel.equations.limit import Limit
from eqmodel.numerics.diagnostics import broken_checks, negative_states
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.optimization.goal import Goal, Within


def needed(goal: Goal, runs: Sequence[Trajectory]) -> Iterator[Limit]:
    """For the first thing that has gone negative in each scenario."""
    for index, (scenario, run) in enumerate(zip(goal.scenarios, runs, strict=True)):
        exprs = [check.expr for check, _ in broken_checks(run) if check.kind != "warning"]
        exprs += [symbol(unknown.name) for unknown, _ in negative_states(run)]
        yield from (_guard(expr, index, scenario.name) for expr in exprs[:1])


def is_guard(limit: Limit, index: int) -> bool:
    """Whether it guards the scenario with this index."""
    return isinstance(limit, _Guard) and isinstance(limit.left, Within) and limit.left.scenario == index


class _Guard(Limit):
    """A limit that no user has asked for."""


def _guard(expr: Expr, index: int, scenario: str) -> Limit:
    text = f"{scenario + ': ' if scenario else ''}{expr} >= 0"
    return _Guard(text, Within(-Peak(-expr), index), ">=", as_expr(0))
