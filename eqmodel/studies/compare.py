"""The design layouts side by side, for one wastewater and one set of limits, each at its own optimum."""

from collections.abc import Mapping
from typing import Any

from eqmodel.arguments.multistart import checked_budget
from eqmodel.arguments.ranges import Ranges, Texts, as_list, read_ranges
from eqmodel.design import comparison
from eqmodel.design.layouts import LAYOUTS
from eqmodel.design.plan import DesignPlan
from eqmodel.errors import InputError, SolveError, unknown_name
from eqmodel.numerics.attempts import is_on, logged
from eqmodel.numerics.nlp import routes
from eqmodel.plants.blueprint import flattened
from eqmodel.plants.plant import Plant, PlantLike, Settings, load
from eqmodel.record import Chart, Curve
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study
from eqmodel.studies.optimize import optimize

# The regimes give a design model several valleys, and a start costs little.
_STARTS = 5
_TIE = 1e-6


@study
def compare(
    plant: PlantLike = "mle-design",
    *,
    layouts: Texts = tuple(LAYOUTS),
    limits: Texts = (),
    minimize: str | None = None,
    maximize: str | None = None,
    vary: Ranges = (),
    settings: Settings | None = None,
    multistart: int | None = None,
    solver: str = routes.DEFAULT,
    time_limit: float | None = None,
) -> Result:
    """Each of the `layouts`, optimised for the wastewater of a design `plant`. Values are named like "uct.volume".

    By default the volume is minimised over those of Rs, fx and fxa that `settings` does not give. Besides the `limits`,
    each layout must nitrify with its safety factor, and keep nitrate out of its anaerobic tank.
    """
    source, settings = load(plant), flattened(settings or {})
    plants = _in_layouts(source, as_list(layouts, "layouts"))
    ranges = read_ranges(vary, "vary")
    accepted = {layout: _input_names(each) for layout, each in plants.items()}
    for place, names in (("settings", settings), ("vary", ranges)):
        known = dict.fromkeys(name for own in accepted.values() for name in own)
        for name in (name for name in names if name not in known):
            raise unknown_name("setting", name, known, f"compare, {place}")
    ranges = ranges or dict.fromkeys((name for name in comparison.SIZED if name not in settings), (None, None))
    minimize = comparison.OBJECTIVE if minimize is None and maximize is None else minimize

    budget = checked_budget(multistart)
    found: dict[str, Result] = {}
    failed: dict[str, SolveError] = {}
    for layout, each in plants.items():
        sound = comparison.limits_of_a_sound_design(layout)
        try:
            found[layout] = _optimum(
                each,
                minimize=minimize,
                maximize=maximize,
                vary={name: bounds for name, bounds in ranges.items() if name in accepted[layout]},
                limits=[*as_list(limits, "limits"), *sound],
                settings={name: value for name, value in settings.items() if name in accepted[layout]},
                multistart=None if budget is None else budget // len(plants),
                solver=solver,
            )
        except SolveError as error:
            if error.status == "time limit":
                raise
            failed[layout] = error
        except InputError as error:
            raise InputError(f"{layout}: {str(error).removeprefix(f'{each.name}: ')}") from None
    if not found:
        status = "infeasible" if all(error.status == "infeasible" for error in failed.values()) else "not converged"
        raise SolveError("; ".join(f"{layout}: {error}" for layout, error in failed.items()), status)
    result = _side_by_side(list(plants), found, failed)
    if not limits:
        result.remarks.append("no limits were given, so nothing asks for removal; add one such as 'effluent.TN <= 10'")
    return result


def _optimum(plant: Plant, vary: dict[str, Any], settings: dict[str, Any], **goal: Any) -> Result:
    starts = _STARTS if goal["multistart"] is None and is_on("five starts") else 1
    try:
        with logged("five starts" if starts > 1 else "layout"):
            return optimize(plant, vary=vary, settings=settings, starts=starts, **goal)
    except SolveError as error:
        given = plant.with_settings(settings).settings
        if error.status != "not converged" or "a" in {*vary, *given} or not given["a_max"] or not is_on("free recycle"):
            raise
    # The smallest JHB plant may be one that only a single recycle suits, where a_opt is too steep to follow.
    with logged("free recycle"):
        return optimize(plant, vary={**vary, "a": (0, given["a_max"])}, settings=settings, starts=starts, **goal)


def _score(result: Result) -> float:
    """The lower the better."""
    assert result.objective
    return result.objective.value * (1 if result.objective.sense == "minimize" else -1)


def _in_layouts(source: Plant, layouts: list[str]) -> dict[str, Plant]:
    plan = source._blueprint.description
    if not isinstance(plan, DesignPlan) or plan.design not in LAYOUTS:
        raise InputError(f"compare: '{source.name}' is not an MLE, UCT or JHB design; start from 'mle-design'")
    if not layouts:
        raise InputError(f"layouts: name at least one of {', '.join(LAYOUTS)}")
    plants = {}
    for layout in (name.removesuffix("-design") for name in layouts):
        if layout not in LAYOUTS:
            raise unknown_name("layout", layout, LAYOUTS, "layouts")
        plants[layout] = source if layout == plan.design else Plant(**comparison.in_layout(source.to_dict(), layout))
    return plants


def _input_names(plant: Plant) -> list[str]:
    return [setting.name for setting in plant._blueprint.default.settings]


def _side_by_side(layouts: list[str], found: Mapping[str, Result], failed: Mapping[str, SolveError]) -> Result:
    result = Result("compare", ", ".join(layouts), {}, {})
    labels: dict[str, Result] = {}
    for layout, each in found.items():
        labels |= dict.fromkeys(each.values, each)
        for field in ("values", "units", "descriptions", "kinds", "balances"):
            getattr(result, field).update({f"{layout}.{name}": value for name, value in getattr(each, field).items()})
        result.warnings += [f"{layout}: {warning}" for warning in each.warnings]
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
    result.remarks.append(f"the {word} {goal.text} is that of {' and '.join(winners)}")
    result.remarks += [f"no design for {layout}: {error}" for layout, error in failed.items()]
    return result


def _binding(result: Result) -> str:
    idle = comparison.limits_met_anyway(result.values)
    return "; ".join(limit.text for limit in result.limits if limit.active and limit.text not in idle)
