"""Steps in an objective or a limit. A local search cannot see across one, so each side gets a search of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from operator import ne

import numpy as np

from eqmodel.equations.algebra import evaluate, gradient
from eqmodel.equations.expressions import Call, Expr, as_expr, momentary, names_in, renamed, symbol
from eqmodel.equations.limit import Limit
from eqmodel.equations.system import Definition
from eqmodel.numerics.nlp.variable import free_variable
from eqmodel.optimization.goal import Goal, Optimum, Within

# With more combinations of sides than this, only those that differ in one step are tried.
_ALL_UP_TO = 16
# A ramp over more than this share of a range is no step.
_STEEP = 0.1


@dataclass(frozen=True)
class Step:
    """It rises as `expr` goes from 0 to 1. If only one `variable` moves it, that happens between the `ends`."""

    expr: Expr
    variable: str = ""
    ends: tuple[float, float] = (0.0, 0.0)

    def side_of(self, goal: Goal, found: Optimum) -> bool:
        if self.variable:
            return found.point[self.variable] > sum(self.ends) / 2
        return replace(goal, objective=self.expr, limits=[]).exact(found.point, found.runs)[0] > 0.5


def steps_in(goal: Goal) -> list[Step]:
    found = [_of_variables(goal, part) for expr in goal.expressions() for part in _ramps(expr.replaced(_blank))]
    for index, scenario in enumerate(goal.scenarios):
        equations, timeline = scenario.model.equations, scenario.timeline(goal.start)
        own = {name: q.expr for name, q in equations.quantities.items() if isinstance(q, Definition)}
        # Those of the plant's units are narrow for the solvers' sake, and part of its physics.
        names = set(equations.topology.outputs) & own.keys() if not equations.topology.is_sketch else set()
        pending, seen = list(goal.asked_of(index)), set[str]()
        for expr in pending:
            pending += [own[name] for name in sorted((names_in(expr) & names) - seen)]
            seen |= names_in(expr)
            for ramp in _ramps(momentary(expr)):
                if not names_in(ramp) <= timeline.settings.keys():
                    found.append(Step(Within(ramp, index)))
                    continue
                held: dict[Expr, Expr] = {
                    symbol(n): as_expr(v) for n, v in timeline.settings.items() if n not in scenario.links
                }
                found.append(_of_variables(goal, renamed(ramp.replaced(held.get), scenario.links)))
    return [step for step in dict.fromkeys(found) if step]


def _blank(part: Expr) -> Expr | None:
    return symbol("within") if isinstance(part, Within) else None


def _ramps(expr: Expr) -> Iterator[Expr]:
    """Each x of a min(max(x, 0), 1), which is how a step is written."""
    for part in expr.walk():
        if isinstance(part, Call) and part.function == "Minimum" and part.args[1] == 1:
            inner = part.args[0]
            if isinstance(inner, Call) and inner.function == "Maximum" and inner.args[1] == 0:
                yield inner.args[0]


def _of_variables(goal: Goal, ramp: Expr) -> Step | None:
    variables = [variable for variable in goal.variables if variable.name in names_in(ramp)]
    if not variables or "within" in names_in(ramp):
        return None
    name, low, high = variables[0].name, variables[0].low, variables[0].high
    slopes = [gradient(ramp, goal.start | {name: end}, [name])[0] for end in (low, high)]
    if len(variables) > 1 or not np.isclose(*slopes) or not slopes[0]:
        return Step(ramp)
    zero = low - evaluate(ramp, {name: low}) / slopes[0]
    first, last = sorted((zero, zero + 1 / slopes[0]))
    return (
        Step(ramp, name, (first, last))
        if low < last and first < high and last - first < _STEEP * (high - low)
        else None
    )


def other_sides(steps: Sequence[Step], own: tuple[bool, ...]) -> list[tuple[bool, ...]]:
    """The nearest first."""
    if 2 ** len(steps) <= _ALL_UP_TO:
        every = sorted(product((False, True), repeat=len(steps)), key=lambda sides: sum(map(ne, sides, own)))
        return every[1:]
    return [(*own[:place], not own[place], *own[place + 1 :]) for place in range(len(steps))]


def on_sides(goal: Goal, steps: Sequence[Step], sides: Sequence[bool]) -> Goal | None:
    """The goal with each step on its low or its high side, or None if no point is."""
    bounds, limits = {v.name: (v.low, v.high) for v in goal.variables}, list(goal.limits)
    for step, is_high in zip(steps, sides, strict=True):
        if step.variable:
            low, high = bounds[step.variable]
            bounds[step.variable] = (max(low, step.ends[1]), high) if is_high else (low, min(high, step.ends[0]))
        else:
            text = f"a step stays on its {'high' if is_high else 'low'} side"
            limits.append(Limit(text, step.expr, ">=" if is_high else "<=", as_expr(int(is_high))))
    if any(low > high for low, high in bounds.values()):
        return None
    return replace(
        goal, variables=[free_variable(v.name, v.guess, *bounds[v.name]) for v in goal.variables], limits=limits
    )
