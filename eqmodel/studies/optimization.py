"""The best settings of a plant, at its steady or its periodic state."""

from dataclasses import replace

from eqmodel.plants.plant import PlantLike, Settings
from eqmodel.report.result import Objective, Result
from eqmodel.solvers import routes
from eqmodel.studies.findings import check_defined, check_settings
from eqmodel.studies.harness import study
from eqmodel.studies.outcome import result_of
from eqmodel.studies.request import Ranges, Request, Texts, checked_tolerance
from eqmodel.studies.search.goal import Goal, Optimum, Scenario, limit_within, within
from eqmodel.studies.search.strategy import optimum


@study
def optimize(
    plant: PlantLike,
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    vary: Ranges = (),
    limits: Texts = (),
    settings: Settings | None = None,
    solver: str = routes.DEFAULT,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Result:
    """The values of the settings in `vary` that give the best objective within the `limits`.

    A plant whose inputs repeat is optimised over its periodic state, and any other at its steady state. In the
    objective and the limits a name means its mean; peak(name) and lowest(name) give its extremes.
    """
    request = Request.read(plant, settings, vary, limits).aiming(maximize, minimize)
    return solved("optimize", request, solver, checked_tolerance(tolerance))


def goal_of(request: Request, route: str, tolerance: float | None, periodic: bool | None = None) -> Goal:
    """By default the state is periodic if any input varies."""
    setup, links = request.setup, {variable.name: variable.name for variable in request.variables}
    timeline = setup.timeline(links)
    check_settings(timeline)
    check_defined(timeline)
    scenario = Scenario(setup.model, setup.values, links, bool(timeline.varying) if periodic is None else periodic)
    limits = [limit_within(limit, 0, links) for limit in request.limits]
    return Goal(
        [scenario], request.variables, request.sign * within(request.objective, 0, links), limits, route, tolerance
    )


def solved(name: str, request: Request, route: str, tolerance: float | None, periodic: bool | None = None) -> Result:
    request.check_freedom()
    goal = goal_of(request, route, tolerance, periodic)
    return optimal_result(name, request, goal, optimum(goal, None if goal.is_periodic else [request.setup.last_state]))


def optimal_result(name: str, request: Request, goal: Goal, found: Optimum) -> Result:
    result = result_of(name, found.runs[0], found.effort, goal.accuracy)
    result.varied = list(found.point)
    result.limits = [replace(limit, marginal=request.sign * limit.marginal + 0.0) for limit in found.limits]
    if request.objective_text:
        sense = "maximize" if request.sign < 0 else "minimize"
        result.objective = Objective(request.objective_text, sense, request.sign * found.objective)
    return result
