"""The trade-off between two outputs: the settings at which neither can improve without the other getting worse."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eqmodel.arguments.multistart import checked_starts, read_multistart
from eqmodel.arguments.outputs import label, read_outputs, usual_outputs
from eqmodel.arguments.ranges import Ranges, Texts, as_list
from eqmodel.arguments.request import Request, checked_count, checked_tolerance
from eqmodel.arguments.schedules import Schedules
from eqmodel.equations.expressions import Expr
from eqmodel.errors import InputError
from eqmodel.notes import Note, placed, remark
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.optimization.goal import Within, within
from eqmodel.optimization.pareto_front import ParetoFront, trace
from eqmodel.plants.plant import PlantLike, Settings
from eqmodel.record import Chart, Curve, UnitSystem
from eqmodel.report.wording import with_unit
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study
from eqmodel.studies.optimum import goal_of, optimal_result

_MAX_POINTS = 500
_CHARTED_SETTINGS = 8


@dataclass(eq=False, repr=False)
class Front(Result):
    """`runs` holds the whole result at each point, in the order of the table."""

    runs: list[Result] = field(default_factory=list)


@study
def pareto(
    plant: PlantLike,
    *,
    minimize: Texts = (),
    maximize: Texts = (),
    vary: Ranges = (),
    schedule: Schedules = (),
    limits: Texts = (),
    points: int = 11,
    outputs: Texts = (),
    settings: Settings | None = None,
    starts: int = 1,
    seed: int = 0,
    multistart: int | None = None,
    solver: str = routes.DEFAULT,
    solver_options: SolverOptions | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    units: UnitSystem | None = None,
) -> Front:
    """The Pareto front between two objectives: where neither can improve without the other getting worse.

    Parameters
    ----------
    plant
        A plant, the name of a bundled one, or a plant file.
    minimize, maximize
        They name the two objectives between them.
    vary, schedule, limits
        As for `optimize`.
    points
        The most points on the front. They are evenly spaced.
    outputs
        Further expressions to report at each point.
    settings
        Values that differ from the plant's own.
    starts
        The number of local searches for each end.
    seed
        Chooses those starts and the sampled points.
    multistart
        The number of sampled points that may be evaluated in the search for a better optimum. None is the default
        rule, and 0 leaves a single local search. The ends and the front share the samples.
    solver
        The route to IPOPT, or "all" to compare the routes in ``tables["solvers"]``.
    solver_options
        Options of IPOPT, such as ``{"mu_strategy": "adaptive"}``. They win over eqmodel's own.
    tolerance
        The relative accuracy to which the answer is confirmed on the exact equations: by default 1e-3 over a cycle,
        1e-5 at a steady state and 1e-8 for a design model.
    time_limit
        In seconds.
    units
        ``"us"`` or ``"metric"``, for the summary, the CSV files and the report.

    Returns
    -------
    Result
        ``tables["front"]`` has a row for each point, and `runs` its whole result.

    Raises
    ------
    SolveError
        If an end of the front is not found.

    Examples
    --------
    >>> front = eq.pareto("mle-design", minimize=["volume", "effluent.NH4"], vary="Rs=15:30", points=3)
    >>> len(front.tables["front"]["Rs"])
    3
    """
    aims = [(None, text.strip()) for text in as_list(minimize, "minimize")]
    asked = [*aims, *((text.strip(), None) for text in as_list(maximize, "maximize"))]
    if len(asked) != 2:
        raise InputError(f"a front lies between two objectives, to minimize or to maximize; {len(asked)} given")
    count, starts = checked_count(points, "points", 2, _MAX_POINTS), checked_starts(starts)
    search = read_multistart(multistart, seed)
    request = Request.read(plant, settings, vary, limits, schedule)
    first, second = (request.aiming(*aim) for aim in asked)
    if first.objective == second.objective:
        raise InputError(f"both objectives are '{first.objective_text}'; a front needs two different ones")
    first.check_freedom()
    shown = {aim.objective_text: aim.objective for aim in (first, second)}
    further = read_outputs(as_list(outputs, "outputs") or usual_outputs(request.setup), request.setup)
    goal = goal_of(first, solver, checked_tolerance(tolerance))
    goal = replace(goal, watched=[Within(expr, 0) for expr in (shown | further).values()])
    links = goal.scenarios[0].links
    objectives = {aim.objective_text: aim.sign * within(aim.objective, 0, links) for aim in (first, second)}
    traced = trace(goal, objectives, count, starts, search)

    result = Front("pareto", request.setup.plant.name, {}, {})
    result.runs = [optimal_result("optimize", request, goal, point.found) for point in traced.points]
    result.solver = {"iterations": sum(p.found.effort.iterations for p in traced.points), "tolerance": goal.agreement}
    result.solver["multistart"] = search.report()
    names = [variable.name for variable in request.variables]
    label(result, request.setup, shown | further, names)
    result.tables["front"] = _table(traced, shown, further, first.sign * second.sign)
    measures = [result.units[text] for text in shown]
    result.units["slope"] = "-" if measures[0] == measures[1] or "-" in measures else f"{measures[1]} per {measures[0]}"
    planned = {setting.name for each in request.schedules for setting in each.settings}
    _add_charts(result, list(shown), [name for name in names if name not in planned])
    _add_findings(result, traced, count, list(shown))
    return result


def _table(
    traced: ParetoFront, shown: Mapping[str, Expr], further: Mapping[str, Expr], sign: int
) -> dict[str, list[Any]]:
    def columns(exprs: Mapping[str, Expr]) -> dict[str, list[Any]]:
        rows = np.array([point.found.runs[0].values(list(exprs.values())) for point in traced.points])
        return dict(zip(exprs, rows.T.tolist(), strict=True))

    return {
        "point": list(range(1, len(traced.points) + 1)),
        **columns(shown),
        **{name: [point.found.point[name] for point in traced.points] for name in traced.points[0].found.point},
        "slope": [point.slope and sign * point.slope for point in traced.points],
        **(columns(further) if further else {}),
        "binding": ["; ".join(each.text for each in point.found.limits if each.active) for point in traced.points],
    }


def _add_charts(result: Front, objectives: list[str], settings: list[str]) -> None:
    table, across = result.tables["front"], objectives[0]
    for name in dict.fromkeys([objectives[1], *settings[:_CHARTED_SETTINGS]]):
        if name != across:
            title = f"{name} against {across}" if name in objectives else f"{name} along the front"
            curves = [Curve("", table[across], table[name], style) for style in ("line", "points")]
            axes = (with_unit(each, result.units[each]) for each in (across, name))
            result.charts.append(Chart(title, next(axes), next(axes), curves))


def _add_findings(result: Front, traced: ParetoFront, count: int, objectives: list[str]) -> None:
    found, notes = len(traced.points), []
    if traced.failures:
        text = f"{len(traced.failures)} of {count} points were not found: {traced.failures[0]}"
        notes.append(Note("points-not-found", text))
    elif found == 1:
        notes.append(remark("no-conflict", "the objectives do not conflict: one point is the best in both"))
    elif found < count:
        notes.append(
            remark("front-gap", f"{found} of {count} points are distinct; the front has a gap, or is very short")
        )
    if found > 2:
        notes.append(
            remark("front-slope", f"the slope is the change of {objectives[1]} for each unit of {objectives[0]}")
        )
    places: dict[str, list[str]] = {}
    for number, run in enumerate(result.runs, start=1):
        for warning in run.warnings:
            places.setdefault(warning, []).append(str(number))
    notes += [placed(warning, f"at point {', '.join(numbers)}") for warning, numbers in places.items()]
    result.add_notes(notes)
