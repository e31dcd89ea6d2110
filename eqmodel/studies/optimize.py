"""The best settings of a plant, at its steady or its periodic state, or over a run from a given start."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from eqmodel.arguments.expressions import is_chance
from eqmodel.arguments.multistart import checked_starts, read_multistart
from eqmodel.arguments.ranges import as_list
from eqmodel.arguments.request import Ranges, Request, Texts, checked_tolerance
from eqmodel.arguments.schedules import Schedules
from eqmodel.arguments.tables import Date, TableArguments
from eqmodel.equations.units import to_number
from eqmodel.errors import InputError
from eqmodel.numerics.equilibrium.periodic import TOLERANCE
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.optimization.global_search import proved_optimum
from eqmodel.optimization.search import distinct_optima
from eqmodel.plants.blueprint import flattened
from eqmodel.plants.plant import Plant, PlantLike, Settings, Setup, load
from eqmodel.record import UnitSystem
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study
from eqmodel.studies.optimum import best_of, goal_of, optimal_result, solved
from eqmodel.studies.trust import add_proof, say_it_is_local


@study
def optimize(
    plant: PlantLike,
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    vary: Ranges = (),
    schedule: Schedules = (),
    limits: Texts = (),
    settings: Settings | None = None,
    days: float | str | None = None,
    start: Result | Mapping[str, float | str] | None = None,
    influent: Any = None,
    operation: Any = None,
    read: Sequence[str] | Mapping[str, Any] = (),
    date: Date = None,
    warm_up: float | str | None = None,
    signal_time: float | str | None = None,
    starts: int = 1,
    seed: int = 0,
    multistart: int | None = None,
    prove: bool = False,
    gap: float | str = 1e-3,
    uncertain: str | Sequence[str] | Mapping[str, Any] = (),
    calibration: Result | str | Path | Mapping[str, Any] | None = None,
    samples: int | None = None,
    margin: bool = False,
    solver: str = routes.DEFAULT,
    solver_options: SolverOptions | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    units: UnitSystem | None = None,
) -> Result:
    """The settings that give the best objective within the limits.

    A plant whose inputs repeat is optimised over its periodic state, and any other at its steady state. With
    `days` or a table it is optimised over one run instead. In the objective and the limits a name means its mean;
    ``peak(name)`` and ``lowest(name)`` give its extremes, and ``end(name)`` its last value.

    Parameters
    ----------
    plant
        A plant, the name of a bundled one, or a plant file.
    maximize, minimize
        The objective. Give one of them.
    vary
        The settings that are free: names, texts such as ``"Rs=8:25"``, or names with their bounds. One that is declared
        with ``integer = true`` takes only whole values, and ``tables["combinations"]`` lists those that were tried.
    schedule
        Settings that follow a profile or a timer, which is optimised too, as in ``"KLa5,steps=24"``.
    limits
        Conditions to meet, such as ``"effluent.NH4 <= 2"``.
    settings
        Values that differ from the plant's own.
    days
        The length of the run. By default it is that of the influent. A schedule spans it, unless it has a period.
    start, influent, operation, read, date, warm_up, signal_time
        Of that run, as in `simulate`. The free settings do not change the state that it starts from. Without a run,
        `start` gives the state from which the search begins, as for `steady`.
    starts
        With more than one, local searches run from so many points, and ``tables["optima"]`` lists the distinct optima.
        Points are then sampled as well only if `multistart` is given.
    seed
        Chooses the starts and the sampled points.
    multistart
        The number of sampled points that may be evaluated in the search for a better optimum. None is the default
        rule, and 0 leaves a single local search. ``result.solver["multistart"]`` has the budget and its use.
        Over a run, no points are sampled.
    prove, gap
        For a design model: whether SCIP is to show that no point is better by more than this share, or that none meets
        the limits. It gets a minute, or the `time_limit`. ``result.solver`` then has `proved`, `bound` and `gap`.
    uncertain, calibration, samples
        As for `sweep`; by default 1,024 samples. A limit may then be ``"probability(effluent.NH4 <= 2) >= 0.95"``. The
        objective and other limits are those at the plant's own values.
    margin
        As for `steady`, at the optimum.
    solver
        The route to IPOPT, or "all" to compare the routes in ``tables["solvers"]``.
    solver_options
        Options of IPOPT, such as ``{"mu_strategy": "adaptive"}``. They win over eqmodel's own.
    tolerance
        The relative accuracy to which the answer is confirmed on the exact equations: by default 1e-3 over a cycle
        or a run, 1e-5 at a steady state and 1e-8 for a design model.
    time_limit
        In seconds.
    units
        ``"us"`` or ``"metric"``, for the summary, the CSV files and the report.

    Returns
    -------
    Result
        The plant at the optimum. Its `limits` say which ones bind, and what each costs.

    Raises
    ------
    SolveError
        If no optimum is verified. Where the limits cannot be met, it says how near each can come.

    Examples
    --------
    >>> best = eq.optimize("mle-design", minimize="effluent.NOx", vary="a=0:10")
    >>> round(best["a"], 2)
    5.45
    """
    asked, plant = {key: value for key, value in locals().items() if key not in ("plant", "time_limit")}, load(plant)
    goal_for = partial(goal_of, route=solver, tolerance=checked_tolerance(tolerance))
    is_a_run = days is not None or influent is not None or operation is not None
    is_uncertain = bool(uncertain or calibration) or any(map(is_chance, as_list(limits, "limits")))
    _refuse_idle(asked, is_a_run, is_uncertain)
    if any(setting.integer for setting in plant._blueprint.default.settings):
        from eqmodel.studies.whole_numbers import Enumeration, whole_ranges

        if whole := whole_ranges(plant, vary):
            found = Enumeration(plant, asked | {"margin": False}, whole, optimize).best(goal_for)
            return _with_margins(found, plant, settings) if margin else found
    search = read_multistart(multistart, seed)
    if is_uncertain:
        from eqmodel.studies.uncertain_design import under_uncertainty

        result = under_uncertainty(plant, asked, goal_for, partial(optimal_result, "optimize"))
    elif is_a_run:
        from eqmodel.studies.finite_horizon import FiniteRun

        run = FiniteRun(days, TableArguments(influent, operation, None, read, date, warm_up), start, signal_time)
        request = run.request(plant, settings, vary, limits, schedule).aiming(maximize, minimize)
        request.check_freedom()
        goal = goal_of(request, solver, checked_tolerance(tolerance) or TOLERANCE, run.horizon(solver))
        result = run.completed(best_of(request, goal, run.optima(goal, checked_starts(starts), seed), starts))
    else:
        request = Request.read(plant, settings, vary, limits, schedule).aiming(maximize, minimize)
        request.check_freedom()
        if prove and not request.setup.model.state_count:
            goal = goal_for(request)
            proof = proved_optimum(goal, search, _checked_gap(gap))
            result = optimal_result("optimize", request, goal, proof.found)
            add_proof(result, request, proof)
            result.solver["multistart"] = search.report()
        elif checked_starts(starts) == 1:
            result = solved("optimize", request, solver, checked_tolerance(tolerance), search=search, start=start)
        else:
            goal = goal_for(request)
            result = best_of(request, goal, distinct_optima(goal, search, starts), starts)
            result.solver["multistart"] = search.report()
    if "proved" not in result.solver:
        say_it_is_local(result, plant._blueprint.outline.is_design and not is_uncertain, prove)
    return _with_margins(result, plant, settings) if margin else result


def _refuse_idle(asked: Mapping[str, Any], is_a_run: bool, is_uncertain: bool) -> None:
    def given(*names: str) -> list[str]:
        return [name for name in names if asked[name] is not None and asked[name] not in ((), [], {})]

    if is_a_run and asked["multistart"]:
        raise InputError("multistart: no points are sampled over a run; use starts to search from several")
    if not is_a_run and (idle := given("read", "signal_time", "date", "warm_up")):
        raise InputError(f"{idle[0]}: a steady or periodic optimum has no use for it; give days or an influent too")
    if is_uncertain and is_a_run:
        raise InputError("uncertain: probabilities are those of a steady or periodic state, and not of a run")
    if asked["samples"] is not None and not is_uncertain:
        raise InputError("samples: nothing is uncertain, so there is nothing to draw")
    if asked["gap"] != 1e-3 and not asked["prove"]:
        raise InputError("gap: it is that of a proof; give prove too")
    chosen = {"uncertain": is_uncertain, "prove": asked["prove"], "starts": asked["starts"] != 1}
    chosen["start"] = asked["start"] is not None and not is_a_run
    if len(ways := [name for name, is_chosen in chosen.items() if is_chosen]) > 1:
        raise InputError(f"{ways[0]} and {ways[1]} cannot be combined")


def _checked_gap(gap: float | str) -> float:
    if not 1e-5 <= (share := to_number(gap, "-", "gap")) <= 0.5:
        raise InputError(f"gap: {share:g} is outside 1e-5 to 0.5")
    return share


def _with_margins(result: Result, plant: Plant, settings: Settings | None) -> Result:
    from eqmodel.studies.margins import add_margins

    if result.times is not None:
        raise InputError("margin: it is that of a steady state; use 'steady' at the settings that were found")
    add_margins(
        result, Setup.of(plant, {**flattened(settings or {}), **{name: result[name] for name in result.varied}})
    )
    return result
