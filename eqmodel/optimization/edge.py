"""The best point short of a fold, where the objective improves until the plant tips into another state.

IPOPT follows a state round the fold, so the search goes in boxes, which shrink whenever one reaches over the edge.
"""

from dataclasses import replace

from eqmodel.numerics.attempts import attempt
from eqmodel.numerics.nlp.variable import Variable, free_variable
from eqmodel.optimization.goal import AT_AN_EDGE, Goal, Optimum
from eqmodel.optimization.local import local_optimum
from eqmodel.optimization.shooting import optimum_by_shooting

# A box reaches this share of each variable's range from its centre.
_WIDEST, _NARROWEST = 1 / 4, 1 / 256
_MOST_BOXES = 24


def short_of_the_edge(goal: Goal) -> Optimum | None:
    """From the goal's start. A note says if the edge holds the point, which is otherwise an ordinary optimum."""
    found: Optimum | None = None
    share = _WIDEST
    for _ in range(_MOST_BOXES):
        box = [_around(variable, share) for variable in goal.variables]
        near = [run.y[0] for run in found.runs] if found else None
        reached = None
        with attempt("box before an edge"):
            reached = local_optimum(replace(goal, variables=box), near)
        if reached is None or (found and reached.objective >= found.objective):
            if (share := share / 2) < _NARROWEST:
                break
            continue
        found, goal = _without_the_box(goal, reached), goal.starting_at(reached.point)
        if len(found.limits) == len(reached.limits):
            return found
    if found is None:
        return None
    # A box cannot follow an edge that runs across its sides, as a search from exact state to exact state does.
    with attempt("search by shooting"):
        beyond = optimum_by_shooting(goal, [run.y[0] for run in found.runs])
        if goal.beats(beyond, found):
            return beyond
    return replace(found, notes=[AT_AN_EDGE])


def _around(variable: Variable, share: float) -> Variable:
    reach, centre = share * variable.span, variable.guess
    return free_variable(variable.name, centre, max(variable.low, centre - reach), min(variable.high, centre + reach))


def _without_the_box(goal: Goal, found: Optimum) -> Optimum:
    bounds = {variable.name: (variable.low, variable.high) for variable in goal.variables}
    kept = [
        (outcome, source)
        for outcome, source in zip(found.limits, found.sources, strict=True)
        if not isinstance(source, Variable) or outcome.bound in bounds[source.name]
    ]
    return replace(found, limits=[outcome for outcome, _ in kept], sources=[source for _, source in kept])
