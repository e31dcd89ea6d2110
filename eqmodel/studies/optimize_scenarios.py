"""One design for several sets of conditions, each with its own operation, optimised as one problem."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from eqmodel.arguments.expressions import read_expression
from eqmodel.arguments.multistart import checked_starts, read_multistart
from eqmodel.arguments.outputs import label, read_outputs, usual_outputs
from eqmodel.arguments.ranges import Ranges, Texts, as_list, read_ranges
from eqmodel.arguments.request import Request, checked_tolerance
from eqmodel.arguments.schedules import Schedules, read_schedules
from eqmodel.equations.expressions import Expr, as_expr, names_in, symbol, total
from eqmodel.equations.limit import Limit
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError, located, unknown_name, with_context
from eqmodel.notes import placed, remark
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.numerics.nlp.variable import Variable
from eqmodel.optimization.goal import Goal, Optimum, Scenario, Within, limit_within, within
from eqmodel.optimization.guards import is_guard
from eqmodel.optimization.multistart import Multistart
from eqmodel.optimization.search import distinct_optima, optimum
from eqmodel.plants.blueprint import flattened
from eqmodel.plants.plant import PlantLike, Settings
from eqmodel.record import Chart, Curve, LimitOutcome, UnitSystem
from eqmodel.results.inputs import plain
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study
from eqmodel.studies.optimum import goal_of, optima_table, optimal_result
from eqmodel.studies.trust import say_it_is_local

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

    @property
    def own_variables(self) -> list[str]:
        return [link for name, link in self.scenario.links.items() if name != link]

    def limits(self, index: int) -> list[Limit]:
        prefix = f"{self.scenario.name}: "
        return [limit_within(limit, index, self.scenario.links, prefix) for limit in self.request.limits]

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
    multistart: int | None = None,
    solver: str = routes.DEFAULT,
    solver_options: SolverOptions | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    units: UnitSystem | None = None,
) -> Design:
    """The best settings for several sets of conditions at once, such as the seasons.

    Parameters
    ----------
    plant
        A plant, the name of a bundled one, or a plant file.
    scenarios
        Tables by their names. Each may add `settings`, `limits`, `vary` and `schedule` of its own, and has a `weight`,
        by default 1.
    maximize, minimize
        The objective. Give one of them.
    vary
        The free settings that have one value in all scenarios.
    vary_each, schedule
        The free settings and the schedules that have their own values in each.
    same
        Outputs that are held equal in all, such as the volume of a design model.
    limits
        Conditions that every scenario must meet.
    combine
        Whether the objective is the weighted mean over the scenarios, or that of the worst.
    outputs
        Expressions to report for each scenario.
    settings
        Values that differ from the plant's own.
    starts, seed
        As for `optimize`.
    multistart
        The number of sampled points that may be evaluated in the search for a better optimum. None is the default
        rule, and 0 leaves a single local search.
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
        Its values are named like ``"winter.effluent.TN"``, and `runs` has the whole result of each scenario.

    Raises
    ------
    SolveError
        If no optimum is verified. A limit that cannot be met is named with its scenario.

    Examples
    --------
    >>> seasons = {"winter": {"settings": {"T": 12}}, "summer": {"settings": {"T": 22}}}
    >>> best = eq.optimize_scenarios("mle-design", scenarios=seasons, minimize="Rs", vary="Rs", limits="fxt <= fxm")
    >>> [limit.text for limit in best.limits if limit.active]
    ['winter: fxt <= fxm']
    """
    if combine not in ("mean", "worst"):
        raise unknown_name("choice", str(combine), ("mean", "worst"), "combine")
    shared, common = read_ranges(vary, "vary"), _settings(settings)
    starts, search = checked_starts(starts), read_multistart(multistart, seed)
    parts = []
    for name, entry in _checked(scenarios).items():
        with located(f"scenario '{name}'"):
            own = read_ranges(vary_each, "vary_each") | read_ranges(entry.get("vary", ()), "vary")
            given = _settings(entry.get("settings"))
            if clashing := sorted(shared.keys() & {*own, *given}):
                raise InputError(f"'{clashing[0]}' is in the study's 'vary', so no scenario can have its own value")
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
    equalities = _equalities(parts, as_list(same, "same"))
    goal = _goal(parts, equalities, combine, solver, checked_tolerance(tolerance), search)
    optima = [(optimum(goal, search), 1)] if starts == 1 else distinct_optima(goal, search, starts)
    result = _result(parts, goal, optima[0][0], combine)
    result.solver["multistart"] = search.report()
    if starts > 1:
        result.tables["optima"] = optima_table(
            parts[0].request, optima, [name for name in goal.start if name != _WORST]
        )
    say_it_is_local(result)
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
        if unknown := [key for key in entry if key not in _KEYS]:
            error = unknown_name("key", str(unknown[0]), _KEYS, f"scenario '{name}'")
            raise with_context(error, advice="A setting's value belongs under 'settings'.")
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
        exprs = [read_expression(text, part.request.setup, "same") for part in parts]
        first = within(exprs[0], 0, parts[0].scenario.links)
        for index, part in enumerate(parts[1:], start=1):
            if (other := within(exprs[index], index, part.scenario.links)) == first:
                raise InputError(f"same: '{text}' cannot differ between the scenarios anyway")
            yield Limit(f"{text} in {part.scenario.name} as in {parts[0].scenario.name}", other, "==", first)


def _goal(
    parts: Sequence[_Part],
    equalities: Iterable[Limit],
    combine: str,
    route: str,
    tolerance: float | None,
    search: Multistart,
) -> Goal:
    variables: dict[str, Variable] = {}
    limits = {(each.left, each.relation, each.right): each for each in equalities}
    for index, part in enumerate(parts):
        links = part.scenario.links
        for variable in part.request.variables:
            variables.setdefault(links[variable.name], replace(variable, name=links[variable.name]))
        for limit, held in zip(part.request.limits, part.limits(index), strict=True):
            # A limit on the shared settings alone is the same in every scenario, and counts once.
            key = (held.left, held.relation, held.right)
            limits[key] = replace(held, text=limit.text) if key in limits else held
    replace(parts[0].request, variables=list(variables.values()), limits=list(limits.values())).check_freedom()
    if not (weights := sum(part.weight for part in parts)):
        raise InputError("scenarios: at least one weight must be above zero")
    objectives = [part.objective(index) for index, part in enumerate(parts)]
    mean = total(part.weight / weights * each for part, each in zip(parts, objectives, strict=True))
    watched = [Within(expr, index) for index, part in enumerate(parts) for expr in part.outputs.values()]
    scenarios = [part.scenario for part in parts]
    goal = Goal(scenarios, list(variables.values()), mean, list(limits.values()), route, tolerance, watched)
    if len(set(objectives)) == 1:
        return replace(goal, objective=objectives[0])
    return goal if combine == "mean" else _against_the_worst(goal, objectives, search)


def _against_the_worst(goal: Goal, objectives: Sequence[Expr], search: Multistart) -> Goal:
    """Minimise a level that no scenario's objective exceeds, which unlike their maximum has no kinks."""
    # The best mean is a feasible start, and its search explains limits that cannot be met.
    start = optimum(goal, search)
    goal = goal.starting_at(start.point)
    guess = max(replace(goal, objective=objective).exact(start.point, start.runs)[0] for objective in objectives)
    level = Variable(_WORST, guess, abs(guess) or 1.0)
    caps = [_cap(scenario, objective) for scenario, objective in zip(goal.scenarios, objectives, strict=True)]
    objective = as_expr(symbol(_WORST))
    return replace(goal, variables=[*goal.variables, level], objective=objective, limits=[*goal.limits, *caps])


def _cap(scenario: Scenario, objective: Expr) -> Limit:
    return Limit(f"{scenario.name}: {_WORST}", objective, "<=", symbol(_WORST))


def _result(parts: Sequence[_Part], goal: Goal, found: Optimum, combine: str) -> Design:
    first = parts[0].request
    result = Design("optimize_scenarios", first.setup.plant.name, {}, {})
    result.varied = [name for name, link in parts[0].scenario.links.items() if name == link]
    for index, part in enumerate(parts):
        name, run = part.scenario.name, _run(parts, index, goal, found)
        result.runs[name] = run
        for target in ("values", "units", "descriptions", "kinds"):
            entries = getattr(run, target)
            getattr(result, target).update({f"{name}.{key}": entry for key, entry in entries.items()})
            getattr(result, target).update({key: entries[key] for key in result.varied})
        result.limits += [replace(limit, text=f"{name}: {limit.text}", scenario=name) for limit in run.limits]
        result.warnings += [placed(warning, name) for warning in run.warnings]
        result.balances |= {f"{quantity} in {name}": balance for quantity, balance in run.balances.items()}
        result.charts += [replace(chart, title=f"{chart.title}, {name}") for chart in run.charts]
        result.tables |= {f"{title}, {name}": table for title, table in run.tables.items()}
    result.limits += [
        replace(outcome, marginal=first.sign * outcome.marginal + 0.0)
        for outcome, source in zip(found.limits, found.sources, strict=True)
        if _owner(source, parts) is None and not _is_level(source)
    ]
    result.objective = first.objective_at(first.sign * found.objective)
    result.solver = plain(found.effort) | {"tolerance": goal.agreement}
    label(result, first.setup, parts[0].outputs)
    _add_comparison(result, parts)
    if len({part.objective(index) for index, part in enumerate(parts)}) > 1:
        what = "that of the worst scenario" if combine == "worst" else "the weighted mean over the scenarios"
        result.add_notes([remark("combined-objective", f"the objective is {what}")])
    if combine == "worst" or not any(part.objective(0).has(Within) for part in parts):
        for index, part in enumerate(parts):
            if _has_spare_freedom(index, part, result.runs[part.scenario.name], found):
                text = f"in '{part.scenario.name}', other operating settings may serve as well as these"
                result.add_notes([remark("optimum-not-unique", text)])
    return result


def _is_level(source: Limit | Variable) -> bool:
    """Whether it ties a scenario's objective to the level of the worst."""
    return source.name == _WORST if isinstance(source, Variable) else source.right == symbol(_WORST)


def _owner(source: Limit | Variable, parts: Sequence[_Part]) -> int | None:
    """The one scenario that a limit, a guard or a variable's bound belongs to."""
    if isinstance(source, Variable):
        owners = [index for index, part in enumerate(parts) if source.name in part.own_variables]
    else:
        owners = [index for index, part in enumerate(parts) if source in part.limits(index) or is_guard(source, index)]
    return owners[0] if owners else None


def _has_spare_freedom(index: int, part: _Part, run: Result, found: Optimum) -> bool:
    """Whether a scenario holds the objective back by none of its limits, and yet has settings of its own."""
    own, cap = part.own_variables, _cap(part.scenario, part.objective(index))
    is_worst = any(each.active and source == cap for each, source in zip(found.limits, found.sources, strict=True))
    is_priced = any(link in own for link in names_in(part.objective(0))) and _WORST not in found.point
    return bool(own) and not (is_worst or is_priced or any(each.active for each in run.limits))


def _run(parts: Sequence[_Part], index: int, goal: Goal, found: Optimum) -> Result:
    """One scenario's share of the optimum, under the plant's own names."""
    part, run = parts[index], found.runs[index]
    scenario = part.scenario
    own: list[LimitOutcome] = []
    sources: list[Limit | Variable] = []
    for outcome, source in zip(found.limits, found.sources, strict=True):
        if _owner(source, parts) == index:
            prefix = f"{scenario.name}." if isinstance(source, Variable) else f"{scenario.name}: "
            names = tuple(name.removeprefix(prefix) for name in outcome.names)
            own.append(replace(outcome, text=outcome.text.removeprefix(prefix), names=names))
            sources.append(source)
    values = dict(zip(part.outputs, run.values(list(part.outputs.values())).tolist(), strict=True))
    point = {name: found.point[link] for name, link in scenario.links.items()}
    alone = replace(goal, scenarios=[replace(scenario, links={name: name for name in point})])
    objective = part.request.sign * values[part.request.objective_text]
    share = replace(found, point=point, objective=objective, runs=[run], limits=own, sources=sources)
    result = optimal_result("optimize", part.request, alone, share)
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
