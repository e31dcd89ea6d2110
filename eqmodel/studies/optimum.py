"""From a request to its goal, and from an optimum to its result, for every study that searches."""

from collections.abc import Sequence
from dataclasses import replace

from eqmodel.arguments.multistart import read_multistart
from eqmodel.arguments.request import Request
from eqmodel.arguments.schedules import describe
from eqmodel.arguments.start import Start, settled_from
from eqmodel.equations.limit import sides_of
from eqmodel.notes import Note, remark
from eqmodel.numerics.diagnostics import check_defined, check_settings
from eqmodel.numerics.horizon import PERIODIC, STEADY, Finite, Horizon
from eqmodel.optimization.goal import Goal, Optimum, Scenario, limit_within, within
from eqmodel.optimization.multistart import Multistart
from eqmodel.optimization.search import optimum
from eqmodel.results.builder import result_of
from eqmodel.results.limits import with_names
from eqmodel.results.result import Result
from eqmodel.studies.trust import cold_start_notes


def best_of(request: Request, goal: Goal, optima: Sequence[tuple[Optimum, int]], starts: int) -> Result:
    result = optimal_result("optimize", request, goal, optima[0][0])
    if starts == 1:
        return result
    result.tables["optima"] = optima_table(request, optima, result.varied)
    reached = sum(count for _, count in optima)
    text = f"{reached} of {starts} starts reached an optimum; distinct optima: {len(optima)}. This is the best of them"
    result.add_notes([remark("distinct-optima", text)])
    return result


def optima_table(request: Request, optima: Sequence[tuple[Optimum, int]], names: Sequence[str]) -> dict[str, list]:
    return {
        request.objective_text: [request.sign * found.objective for found, _ in optima],
        "starts": [count for _, count in optima],
        **{name: [found.point[name] for found, _ in optima] for name in names},
    }


def goal_of(request: Request, route: str, tolerance: float | None, horizon: Horizon | None = None) -> Goal:
    """By default the state is periodic if any input varies."""
    setup, links = request.setup, {variable.name: variable.name for variable in request.variables}
    timeline = setup.timeline(links)
    if not isinstance(horizon, Finite):
        check_settings(timeline)
        check_defined(timeline)
    scenario = Scenario(setup.model, setup.values, links, horizon or (PERIODIC if timeline.varying else STEADY))
    limits = [limit_within(limit, 0, links) for limit in request.limits]
    return Goal(
        [scenario], request.variables, request.sign * within(request.objective, 0, links), limits, route, tolerance
    )


def solved(
    name: str,
    request: Request,
    route: str,
    tolerance: float | None,
    horizon: Horizon | None = None,
    search: Multistart | None = None,
    start: Start = None,
) -> Result:
    request.check_freedom()
    goal, search = goal_of(request, route, tolerance, horizon), search or read_multistart(None)
    found = optimum(goal, search, None if start is None else [settled_from(request.setup, start).y[0]])
    result = optimal_result(name, request, goal, found)
    result.solver["multistart"] = search.report()
    return result


def optimal_result(name: str, request: Request, goal: Goal, found: Optimum) -> Result:
    result = result_of(name, found.runs[0], found.effort, goal.agreement)
    result.varied = list(found.point)
    # The limits that shape a schedule are only worth a line where they bind.
    shaping = {limit.text for planned in request.schedules for limit in planned.limits}
    shown = (o for o in found.limits if o.text not in shaping or (o.active and o.relation != "=="))
    asked = {limit.text: limit for limit in request.limits}
    for outcome in shown:
        signed = replace(outcome, marginal=request.sign * outcome.marginal + 0.0)
        result.limits.append(with_names(signed, asked[outcome.text]) if outcome.text in asked else signed)
    result.scheduled = [setting.name for planned in request.schedules for setting in planned.settings]
    if request.schedules:
        scenario = goal.scenarios[0]
        days = scenario.horizon.last if isinstance(scenario.horizon, Finite) else None
        describe(result, request.schedules, scenario.timeline(found.point), days)
    if request.objective_text:
        result.objective = request.objective_at(request.sign * found.objective)
    result.add_notes([*found.notes, *cold_start_notes(goal, found)])
    if idle := _without_effect(request):
        text = f"neither the objective nor a limit depends on {', '.join(idle)}, so any value will do"
        result.add_notes([Note("no-effect", text)])
    return result


def _without_effect(request: Request) -> list[str]:
    """The free settings that no equation of the plant's state uses, and nothing that was asked for."""
    model, equations = request.setup.model, request.setup.model.equations
    acting = model.cached("acting", lambda: equations.sources(*(unknown.residual for unknown in equations.unknowns)))
    acting = acting | equations.sources(request.objective, *sides_of(request.limits))
    acting = acting.union(*(quantity.signal.names() for quantity in equations.inputs if quantity.name in acting))
    return [variable.name for variable in request.variables if variable.name not in acting]
