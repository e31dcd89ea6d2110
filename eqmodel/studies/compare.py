"""Plants side by side: any that are given, or the design layouts for one wastewater, each at its own optimum."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from eqmodel.arguments.multistart import checked_budget, read_multistart
from eqmodel.arguments.ranges import Ranges, Texts, as_list, read_ranges
from eqmodel.arguments.request import Request
from eqmodel.arguments.tables import Date
from eqmodel.design import comparison
from eqmodel.design.layouts import LAYOUTS
from eqmodel.design.plan import DesignPlan
from eqmodel.errors import InputError, SolveError, unknown_name
from eqmodel.notes import placed, remark
from eqmodel.numerics.attempts import attempt
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.plants.blueprint import flattened
from eqmodel.plants.plant import Plant, PlantLike, Settings, load
from eqmodel.record import Chart, Curve, UnitSystem
from eqmodel.results.result import Result
from eqmodel.studies.alternatives import compare_plants, joined
from eqmodel.studies.decorator import study
from eqmodel.studies.optimum import solved

_TIE = 1e-6


@study
def compare(
    plant: PlantLike | Sequence[PlantLike] = "mle-design",
    *,
    layouts: Texts = comparison.USUAL,
    limits: Texts = (),
    minimize: str | None = None,
    maximize: str | None = None,
    vary: Ranges = (),
    settings: Settings | None = None,
    days: float | str | None = None,
    influent: Any = None,
    operation: Any = None,
    read: Sequence[str] | Mapping[str, Any] = (),
    date: Date = None,
    warm_up: float | str | None = None,
    average_from: float | str | None = None,
    multistart: int | None = None,
    solver: str = routes.DEFAULT,
    solver_options: SolverOptions | None = None,
    time_limit: float | None = None,
    units: UnitSystem | None = None,
) -> Result:
    """Several plants side by side, or else the design layouts for one wastewater, each at its own optimum.

    Each of several plants is optimised if there is an objective. Otherwise it is run over the `days` or the tables, or
    without those solved for its steady or periodic state. Besides the `limits`, a design layout must nitrify with its
    safety factor, and keep nitrate out of its anaerobic tank.

    Parameters
    ----------
    plant
        A list of plants or their files, of which the first is the baseline. Or one design plant, for its wastewater.
    layouts
        Any of ``"mle"``, ``"uct"``, ``"jhb"`` and ``"bardenpho"``. By default the first three, and the plant's own.
    limits
        Conditions that each plant should meet. One that is simulated and breaks some is still shown.
    minimize, maximize
        The objective. For design layouts it is by default the least volume.
    vary
        The free settings, of each plant that has them. For design layouts they are by default Rs, fx and fxa.
    settings
        Values that differ from the plant's own.
    days, influent, operation, read, date, warm_up, average_from
        Of each plant's run, as in `simulate`.
    multistart
        The number of sampled points that may be evaluated in the search for a better optimum. None is the default
        rule, and 0 leaves a single local search. The layouts get equal parts of it.
    solver
        The route to IPOPT, or "all" to compare the routes in ``tables["solvers"]``.
    solver_options
        Options of IPOPT, such as ``{"mu_strategy": "adaptive"}``. They win over eqmodel's own.
    time_limit
        In seconds.
    units
        ``"us"`` or ``"metric"``, for the summary, the CSV files and the report.

    Returns
    -------
    Result
        Its values are named like ``"uct.volume"``. ``tables["alternatives"]`` sets plants side by side, and
        ``tables["outcomes"]`` says which design layouts have no design.

    Raises
    ------
    SolveError
        If no plant or layout has an answer.

    Examples
    --------
    >>> found = eq.compare(layouts=["mle", "uct"], limits="effluent.TN <= 12")
    >>> found["mle.volume"] < found["uct.volume"]
    True
    """
    run = {"days": days, "influent": influent, "operation": operation, "read": read or None, "date": date}
    run = {
        key: value
        for key, value in (run | {"warm_up": warm_up, "average_from": average_from}).items()
        if value is not None
    }
    if not isinstance(plant, Plant | str | Path):
        if as_list(layouts, "layouts") != list(comparison.USUAL):
            raise InputError("layouts: they are for one design plant, and here several plants are compared")
        asked: dict[str, Any] = {
            "limits": limits,
            "minimize": minimize,
            "maximize": maximize,
            "vary": vary,
            "settings": settings,
        }
        asked |= {"multistart": multistart, "solver": solver, "solver_options": solver_options}
        return compare_plants(list(plant), asked, run)
    if run:
        raise InputError(f"{next(iter(run))}: design layouts have no run over time; give two or more plants")
    source, settings = load(plant), flattened(settings or {})
    plants = _in_layouts(source, as_list(layouts, "layouts"))
    ranges = read_ranges(vary, "vary")
    accepted = {layout: _input_names(each) for layout, each in plants.items()}
    for place, names in (("settings", settings), ("vary", ranges)):
        known = dict.fromkeys(name for own in accepted.values() for name in own)
        if unknown := [name for name in names if name not in known]:
            raise unknown_name("setting", unknown[0], known, f"compare, {place}")
    is_sized, ranges = (
        not ranges,
        ranges or dict.fromkeys((name for name in comparison.SIZED if name not in settings), (None, None)),
    )
    minimize = comparison.OBJECTIVE if minimize is None and maximize is None else minimize

    budget = checked_budget(multistart)
    searches = {layout: read_multistart(None if budget is None else budget // len(plants)) for layout in plants}
    found: dict[str, Result] = {}
    failed: dict[str, SolveError] = {}
    for layout, each in plants.items():
        own_settings = {name: value for name, value in settings.items() if name in accepted[layout]}
        own_ranges = {name: bounds for name, bounds in ranges.items() if name in accepted[layout]}
        further = comparison.FURTHER_SIZED.get(layout, ()) if is_sized else ()
        own_ranges |= {name: (None, None) for name in further if name not in settings}
        own_limits = [*as_list(limits, "limits"), *comparison.limits_of_a_sound_design(layout)]
        try:
            with attempt("layout", layout=layout) as entry:
                request = Request.read(each, own_settings, own_ranges, own_limits).aiming(maximize, minimize)
                found[layout] = solved("optimize", request, solver, None, search=searches[layout])
        except InputError as error:
            raise InputError(f"{layout}: {str(error).removeprefix(f'{each.name}: ')}") from None
        if entry.error:
            failed[layout] = entry.error
    if not found:
        status = "infeasible" if all(error.status == "infeasible" for error in failed.values()) else "not converged"
        raise SolveError("; ".join(f"{layout}: {error}" for layout, error in failed.items()), status, code="no-design")
    result = _side_by_side(list(plants), found, failed)
    reports = [search.report() for search in searches.values()]
    used = {key: sum(report[key] for report in reports) for key in ("samples", "local_searches")}
    result.solver["multistart"] = {"budget": budget, **used}
    if not limits:
        text = "no limits were given, so nothing asks for removal; add one such as 'effluent.TN <= 10'"
        result.add_notes([remark("no-limits", text)])
    return result


def _score(result: Result) -> float:
    """The lower the better."""
    assert result.objective
    return result.objective.value * (1 if result.objective.sense == "minimize" else -1)


def _in_layouts(source: Plant, layouts: list[str]) -> dict[str, Plant]:
    plan = source._blueprint.source.description
    if not isinstance(plan, DesignPlan) or plan.design not in LAYOUTS:
        advice = "start from 'mle-design', or give two or more plants"
        raise InputError(f"compare: '{source.name}' is not an MLE, UCT or JHB design, nor a Bardenpho one; {advice}")
    if not layouts:
        raise InputError(f"layouts: name at least one of {', '.join(LAYOUTS)}")
    if layouts == list(comparison.USUAL):
        layouts = list(dict.fromkeys([*layouts, plan.design]))
    plants = {}
    for layout in (name.removesuffix("-design") for name in layouts):
        if layout not in LAYOUTS:
            raise unknown_name("layout", layout, LAYOUTS, "layouts")
        plants[layout] = source if layout == plan.design else Plant(**comparison.in_layout(source.to_dict(), layout))
    return plants


def _input_names(plant: Plant) -> list[str]:
    return [setting.name for setting in plant._blueprint.default.settings]


def _side_by_side(layouts: list[str], found: Mapping[str, Result], failed: Mapping[str, SolveError]) -> Result:
    result, labels = joined("compare", found), dict[str, Result]()
    result.plant = ", ".join(layouts)
    for layout, each in found.items():
        labels |= dict.fromkeys(each.values, each)
        result.warnings += [placed(warning, layout) for warning in each.warnings]
    goals = {layout: each.objective for layout, each in found.items() if each.objective}
    goal = next(iter(goals.values()))
    varied = (name for each in found.values() for name in each.varied)
    names = [name for name in dict.fromkeys([goal.text.strip(), *varied, *comparison.SHOWN]) if name in labels]
    cells = {layout: [found[layout].values.get(name) for name in names] for layout in found}
    if goal.text.strip() not in labels:
        names, cells = [goal.text, *names], {layout: [goals[layout].value, *cells[layout]] for layout in found}
    result.tables["layouts"] = {
        "name": names,
        "unit": [labels[name].units[name] if name in labels else "" for name in names],
        **{layout: cells.get(layout, [None] * len(names)) for layout in layouts},
        "description": [labels[name].descriptions[name] if name in labels else "" for name in names],
    }
    result.tables["outcomes"] = {
        "layout": layouts,
        "status": [failed[layout].status if layout in failed else "solved" for layout in layouts],
        "held by": [_binding(found[layout]) if layout in found else "" for layout in layouts],
    }
    for name in comparison.CHARTED:
        bars = Curve(name, list(found), [each[name] for each in found.values()], "bars")
        result.charts.append(Chart(name, "layout", labels[name].units[name], [bars]))
    best, word = min(map(_score, found.values())), "lowest" if goal.sense == "minimize" else "highest"
    winners = [layout for layout, each in found.items() if _score(each) <= best + _TIE * max(abs(best), 1)]
    result.add_notes([remark("best-layout", f"the {word} {goal.text} is that of {' and '.join(winners)}")])
    result.add_notes(remark("no-design", f"no design for {layout}: {error}") for layout, error in failed.items())
    return result


def _binding(result: Result) -> str:
    idle = comparison.limits_met_anyway(result.values)
    return "; ".join(limit.text for limit in result.limits if limit.active and limit.text not in idle)
