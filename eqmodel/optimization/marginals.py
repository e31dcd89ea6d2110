"""Which limits and bounds hold an optimum back, and what each costs."""

from collections.abc import Sequence

import numpy as np

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.limit import Limit
from eqmodel.numerics.nlp.problem import Problem, Solution
from eqmodel.numerics.nlp.sqp import Step
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.optimization.goal import Goal
from eqmodel.optimization.limits import is_met, signs_of
from eqmodel.record import LimitOutcome


def outcomes(
    goal: Goal, asked: int, problem: Problem, solution: Solution, sides: Sequence[tuple[float, float]]
) -> tuple[list[LimitOutcome], list[Limit | Variable]]:
    """The first `asked` limits, then the guards and bounds that are active, and where each comes from.

    The goal starts at the optimum, and `sides` holds both sides of each limit there.
    """

    def binds(slack: float, dual: float, size: float) -> bool:
        # At a barrier solution one of the two vanishes.
        return bool(abs(slack) < 1e-2 * size and abs(slack) / size < abs(dual) * size / problem.objective_scale)

    found: list[LimitOutcome] = []
    sources: list[Limit | Variable] = []
    for index, (limit, (left, right)) in enumerate(zip(goal.limits, sides, strict=True)):
        constraint, dual = problem.constraints[index], float(solution.duals[index])
        value = evaluate(constraint.expr, solution.values)
        slack = min(value - constraint.low, constraint.high - value)
        # The search has verified every limit to its own accuracy, so one that is a hair over is at its bound.
        is_at_bound = limit.relation == "==" or not is_met(limit.relation, left, right)
        active = is_at_bound or binds(slack, dual, constraint.scale)
        if active or index < asked:
            found.append(LimitOutcome(limit.text, limit.relation, left, right, active, dual if active else 0.0))
            sources.append(limit)
    for variable in goal.variables:
        dual = float(solution.bound_duals[variable.name])
        relation, bound = (">=", variable.low) if dual > 0 else ("<=", variable.high)
        if binds(variable.guess - bound, dual, variable.scale):
            text = f"{variable.name} {relation} {bound:g}"
            found.append(LimitOutcome(text, relation, variable.guess, bound, True, dual, (variable.name,)))
            sources.append(variable)
    return found, sources


def outcomes_of_step(
    goal: Goal, limits: Sequence[Limit], sides: np.ndarray, step: Step, sizes: np.ndarray, scales: np.ndarray
) -> tuple[list[LimitOutcome], list[Limit | Variable]]:
    """The same from the last step of a sequential search, whose `limits` are the goal's and then the guards.

    That search has divided the objective and the limits by their `sizes`, and the variables by their `scales`.
    """
    found: list[tuple[LimitOutcome, Limit | Variable]] = []
    signs = signs_of(limits)
    marginals = -signs * step.on_limits * sizes[0] / sizes[1:]
    for index, (limit, (left, right)) in enumerate(zip(limits, sides.tolist(), strict=True)):
        room = signs[index] * (right - left) / sizes[index + 1]
        is_pressed = abs(step.on_limits[index]) > 1e-6 and room < 3 * goal.accuracy
        active = bool(limit.relation == "==" or room < 0 or is_pressed)
        if active or index < len(goal.limits):
            marginal = float(marginals[index]) if active else 0.0
            found.append((LimitOutcome(limit.text, limit.relation, left, right, active, marginal), limit))
    for variable, dual, scale in zip(goal.variables, step.on_bounds, scales, strict=True):
        relation, bound = ("<=", variable.high) if dual > 0 else (">=", variable.low)
        if abs(dual) > 1e-6 and abs(variable.guess - bound) < goal.accuracy * scale:
            text, marginal = f"{variable.name} {relation} {bound:g}", float(-dual * sizes[0] / scale)
            outcome = LimitOutcome(text, relation, variable.guess, bound, True, marginal, (variable.name,))
            found.append((outcome, variable))
    return [outcome for outcome, _ in found], [source for _, source in found]
