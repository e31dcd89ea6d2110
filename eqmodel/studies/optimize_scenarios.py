"""One design for several sets of conditions, each with its own operation, optimised as one problem."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import sympy as sp

from eqmodel.arguments.outputs import label, read_outputs, usual_outputs
from eqmodel.arguments.ranges import Ranges, Texts, as_list, read_ranges
from eqmodel.arguments.request import Request, checked_count, checked_tolerance
from eqmodel.arguments.schedules import Schedules, read_schedules
from eqmodel.equations.functions import Expr, as_expr, names_in, symbol
from eqmodel.equations.parser import Limit, parse
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, unknown_name
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.problem import Variable
from eqmodel.optimization.goal import Goal, Optimum, Scenario, Within, limit_within, within
from eqmodel.optimization.multistart import distinct_optima, optimum
from eqmodel.plants.blueprint import flattened
from eqmodel.plants.plant import PlantLike, Settings
from eqmodel.record import Chart, Curve, LimitOutcome, Objective
from eqmodel.results.result import Result
from eqmodel.studies.decorator import plain, study
from eqmodel.studies.optimize import goal_of, optimal_result

MAX_SCENARIOS = 100
_KEYS = ("settings", "limits", "vary", "schedule", "weight")
_NAME = re.compile(r"\w[\w -]{0,39}")
_HEADINGS = ("name", "unit")
_WORST = "worst case"


@dataclass(eq=False, repr=False)
class Design(Result):
    """`runs` holds the whole result of each scenario."""

    runs: dict[str, Result] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class _Part:
    """One scenario as the user asked for it, and as the search takes it. `given` names its own settings."""

    request: Request
    scenario: Scenario
    weight: float
    given: Sequence[str]
    outputs: Mapping[str, Expr]

    def objective(self, index: int) -> Expr:
        return self.request.sign * within(self.request.objective, index, self.scenario.links)


@study
def optimize_scenarios(
    plant: PlantLike,
    *,
    scenarios: Mapping[str, Mapping[str, Any]],
    maximize: str | None = None,
    minimize: str | None = None,
    vary: Ranges = (),
    vary_each: Ranges = (),
    schedule: Schedules = (),
    same: Texts = (),
    limits: Texts = (),
    combine: Literal["mean", "worst"] = "mean",
    outputs: Texts = (),
    settings: Settings | None = None,
    starts: int = 1,
    seed: int = 0,
    solver: str = routes.DEFAULT,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Design:
    """The best settings for all `scenarios` at once. Values are named like "winter.effluent.TN".

    The settings in `vary` have one value for all; those in `vary_each` and `schedule` have their own in each.
    The outputs in `same`, such as the volume of a design model, are held equal in all.
    A scenario may add `settings`, `limits`, `vary` and `schedule` of its own, and has a `weight`, by default 1.
    `combine` says whether the objective is the weighted mean over the scenarios, or that of the worst.
    """
    if combine not in ("mean", "worst"):
        raise unknown_name("choice", str(combine), ("mean", "worst"), "combine")
    shared, common = read_ranges(vary, "vary"), _settings(settings)
    parts = []
    for name, entry in _checked(scenarios).items():
        try:
            own = read_ranges(vary_each, "vary_each") | read_ranges(entry.get("vary", ()), "vary")
            given = _settings(entry.get("settings"))
            for setting in sorted(shared.keys() & {*own, *given}):
                raise InputError(f"'{setting}' is in the study's 'vary', so no scenario can have its own value")
            planned = read_schedules(schedule) | read_schedules(entry.get("schedule", ()))
            request = Request.read(
                plant,
                common | given,
                shared | own,
                [*as_list(limits, "limits"), *as_list(entry.get("limits", ()), "limits")],
                {setting: options.model_dump(exclude_unset=True) for setting, options in planned.items()},
            ).aiming(maximize, minimize)
            weight = to_number(entry.get("weight", 1), "-", "weight")
            if weight < 0 or ("weight" in entry and combine == "worst"):
                raise InputError("a weight cannot be negative, and applies only where the mean is optimised")
            parts.append(_part(name, request, list(own), weight, list(given), outputs))
        except InputError as error:
            error.args = (f"scenario '{name}': {error}",)
            raise
    goal = _goal(parts, _equalities(parts, as_list(same, "same")), combine, solver, checked_tolerance(tolerance))
    if checked_count(starts, "starts", 1, 1000) == 1:
        return _result(parts, goal, optimum(goal), combine)
    optima = distinct_optima(goal, starts, checked_count(seed, "seed", 0, 2**32))
    result = _result(parts, goal, optima[0][0], combine)
    result.tables["optima"] = {
        parts[0].request.objective_text: [parts[0].request.sign * found.objective for found, _ in optima],
        "starts": [count for _, count in optima],
        **{name: [found.point[name] for found, _ in optima] for name in goal.start if name != _WORST},
    }
    return result


def _settings(given: Any) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"settings: expected names with values, not {type(given).__name__}")
    return flattened(given or {})


def _checked(scenarios: Any) -> Mapping[str, Mapping[str, Any]]:
    if not isinstance(scenarios, Mapping) or not 1 <= len(scenarios) <= MAX_SCENARIOS:
        raise InputError(f"scenarios: give 1 to {MAX_SCENARIOS} tables by their names, such as [scenarios.winter]")
    for name, entry in scenarios.items():
        if not isinstance(name, str) or not _NAME.fullmatch(name) or name in _HEADINGS:
            rule = "up to 40 letters, digits, spaces, - and _, other than 'name' and 'unit'"
            raise InputError(f"scenarios: {name!r:.50} cannot be a name; use {rule}")
        if not isinstance(entry, Mapping):
            raise InputError(f"scenario '{name}': expected a table with any of {', '.join(_KEYS)}")
        for key in (key for key in entry if key not in _KEYS):
            error = unknown_name("key", str(key), _KEYS, f"scenario '{name}'")
            error.args = (f"{error} A setting's value belongs under 'settings'.",)
            raise error
    return scenarios


def _part(name: str, request: Request, own: list[str], weight: float, given: list[str], outputs: Texts) -> _Part:
    own = [*own, *(setting.name for planned in request.schedules for setting in planned.settings)]
    links = {v.name: f"{name}.{v.name}" if v.name in own else v.name for v in request.variables}
    if len(set(links.values())) < len(links):
        raise InputError("its name is also that of a unit, which makes the names of its settings ambiguous")
    scenario = replace(goal_of(request, routes.DEFAULT, None).scenarios[0], links=links, name=name)
    shown = read_outputs(as_list(outputs, "outputs") or usual_outputs(request.setup), request.setup)
    return _Part(request, scenario, weight, given, {request.objective_text: request.objective, **shown})


def _equalities(parts: Sequence[_Part], texts: Sequence[str]) -> Iterator[Limit]:
    for text in dict.fromkeys(texts):
        exprs = [parse(text, part.request.setup.equations.quantities, "same", over_time=True) for part in parts]
        first = within(exprs[0], 0, parts[0].scenario.links)
        for index, part in enumerate(parts[1:], start=1):
            if (other := within(exprs[index], index, part.scenario.links)) == first:
                raise InputError(f"same: '{text}' cannot differ between the scenarios anyway")
            yield Limit(f"{text} in {part.scenario.name} as in {parts[0].scenario.name}", other, "==", first)


def _goal(
    parts: Sequence[_Part], equalities: Iterable[Limit], combine: str, route: str, tolerance: float | None
) -> Goal:
    variables: dict[str, Variable] = {}
    limits: dict[tuple[Expr, str, Expr], Limit] = {(e.left, e.relation, e.right): e for e in equalities}
    for index, part in enumerate(parts):
        links = part.scenario.links
        for variable in part.request.variables:
            variables.setdefault(links[variable.name], replace(variable, name=links[variable.name]))
        for limit in part.request.limits:
            held = limit_within(limit, index, links, f"{part.scenario.name}: ")
            # A limit on the shared settings alone is the same in every scenario, and counts once.
            key = (held.left, held.relation, held.right)
            limits[key] = replace(held, text=limit.text) if key in limits else held
    replace(parts[0].request, variables=list(variables.values()), limits=list(limits.values())).check_freedom()
    if not (total := sum(part.weight for part in parts)):
        raise InputError("scenarios: at least one weight must be above zero")
    objectives = [part.objective(index) for index, part in enumerate(parts)]
    mean = sp.Add(*(part.weight / total * each for part, each in zip(parts, objectives, strict=True)))
    watched = [Within(expr, index) for index, part in enumerate(parts) for expr in part.outputs.values()]
    scenarios = [part.scenario for part in parts]
    goal = Goal(scenarios, list(variables.values()), mean, list(limits.values()), route, tolerance, watched)
    if len(set(objectives)) == 1:
        return replace(goal, objective=objectives[0])
    return goal if combine == "mean" else _against_the_worst(goal, objectives)


def _against_the_worst(goal: Goal, objectives: Sequence[Expr]) -> Goal:
    """Minimise a level that no scenario's objective exceeds, which unlike their maximum has no corners."""
    # The best mean is a feasible start, and its search explains limits that cannot be met.
    start = optimum(goal)
    goal = goal.starting_at(start.point)
    guess = max(replace(goal, objective=objective).exact(start.point, start.runs)[0] for objective in objectives)
    level = Variable(_WORST, guess, abs(guess) or 1.0)
    caps = [
        Limit(f"{scenario.name}: {_WORST}", objective, "<=", symbol(_WORST))
        for scenario, objective in zip(goal.scenarios, objectives, strict=True)
    ]
    objective = as_expr(symbol(_WORST))
    return replace(goal, variables=[*goal.variables, level], objective=objective, limits=[*goal.limits, *caps])


def _result(parts: Sequence[_Part], goal: Goal, found: Optimum, combine: str) -> Design:
    first = parts[0].request
    result = Design("optimize_scenarios", first.setup.plant.name, {}, {})
    result.varied = [name for name, link in parts[0].scenario.links.items() if name == link]
    for index, part in enumerate(parts):
        name, run = part.scenario.name, _run(part, goal, found, index)
        result.runs[name] = run
        for target in ("values", "units", "descriptions", "kinds"):
            entries = getattr(run, target)
            getattr(result, target).update({f"{name}.{key}": entry for key, entry in entries.items()})
            getattr(result, target).update({key: entries[key] for key in result.varied})
        result.limits += [replace(limit, text=f"{name}: {limit.text}") for limit in run.limits]
        result.warnings += [f"{name}: {warning}" for warning in run.warnings]
        result.balances |= {f"{quantity} in {name}": balance for quantity, balance in run.balances.items()}
        result.charts += [replace(chart, title=f"{chart.title}, {name}") for chart in run.charts]
        result.tables |= {f"{title}, {name}": table for title, table in run.tables.items()}
    prefixes = (_WORST, *(f"{name}: " for name in result.runs), *(f"{name}." for name in result.runs))
    result.limits += [
        replace(each, marginal=first.sign * each.marginal + 0.0)
        for each in found.limits
        if not each.text.startswith(prefixes)
    ]
    sense = "maximize" if first.sign < 0 else "minimize"
    result.objective = Objective(first.objective_text, sense, first.sign * found.objective)
    result.solver = plain(found.effort) | {"tolerance": goal.agreement}
    label(result, first.setup, parts[0].outputs)
    _add_comparison(result, parts)
    if len({part.objective(index) for index, part in enumerate(parts)}) > 1:
        what = "that of the worst scenario" if combine == "worst" else "the weighted mean over the scenarios"
        result.remarks.append(f"the objective is {what}")
    if combine == "worst" or not any(part.objective(0).has(Within) for part in parts):
        for part in (part for part in parts if _has_spare_freedom(part, result.runs[part.scenario.name], found)):
            result.remarks.append(f"in '{part.scenario.name}', other operating settings may serve as well as these")
    return result


def _has_spare_freedom(part: _Part, run: Result, found: Optimum) -> bool:
    """Whether a scenario holds the objective back by none of its limits, and yet has settings of its own."""
    is_worst = any(each.active and each.text == f"{part.scenario.name}: {_WORST}" for each in found.limits)
    own = [link for name, link in part.scenario.links.items() if name != link]
    is_priced = any(link in own for link in names_in(part.objective(0))) and _WORST not in found.point
    return bool(own) and not (is_worst or is_priced or any(each.active for each in run.limits))


def _run(part: _Part, goal: Goal, found: Optimum, index: int) -> Result:
    """One scenario's share of the optimum, under the plant's own names."""
    scenario, run = part.scenario, found.runs[index]
    own: list[LimitOutcome] = []
    for outcome in found.limits:
        for prefix in (f"{scenario.name}: ", f"{scenario.name}."):
            if outcome.text.startswith(prefix) and outcome.text != prefix + _WORST:
                own.append(replace(outcome, text=outcome.text.removeprefix(prefix)))
    values = dict(zip(part.outputs, run.values(list(part.outputs.values())).tolist(), strict=True))
    point = {name: found.point[link] for name, link in scenario.links.items()}
    alone = replace(goal, scenarios=[replace(scenario, links={name: name for name in point})])
    objective = part.request.sign * values[part.request.objective_text]
    result = optimal_result("optimize", part.request, alone, Optimum(point, objective, [run], own, found.effort))
    result.values |= values
    label(result, part.request.setup, part.outputs)
    return result


def _add_comparison(result: Design, parts: Sequence[_Part]) -> None:
    names: list[str] = []
    for part in parts:
        planned = {setting.name for each in part.request.schedules for setting in each.settings}
        limited = sorted(name for limit in part.request.limits for name in names_in(limit.left - limit.right))
        names += [name for name in (*part.given, *part.scenario.links, *part.outputs, *limited) if name not in planned]
    names = [name for name in dict.fromkeys(names) if name not in result.varied]
    units = {name: unit for run in result.runs.values() for name, unit in run.units.items()}
    columns = {title: [run.values.get(name) for name in names] for title, run in result.runs.items()}
    table: dict[str, list[Any]] = {"name": names, **columns, "unit": [units.get(name, "").strip("-") for name in names]}
    result.tables = {"scenarios": table, **result.tables}
    operation = [name for part in parts for name in part.scenario.links]
    for name in (name for name in names if name in operation or name in parts[0].outputs):
        bars = Curve(
            "", list(result.runs), [run.values.get(name, float("nan")) for run in result.runs.values()], "bars"
        )
        result.charts.append(Chart(f"{name} in each scenario", "", units.get(name, "").strip("-"), [bars]))
