"""A plant's course over time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from eqmodel.arguments.beginning import FROM_ZERO, Beginning
from eqmodel.arguments.request import Request, Texts, checked_tolerance, require_dynamics
from eqmodel.arguments.run_length import output_times, run_length
from eqmodel.equations.limit import sides_of
from eqmodel.errors import InputError, unknown_name
from eqmodel.numerics.attempts import attempt, is_on, logged
from eqmodel.numerics.diagnostics import check_settings
from eqmodel.numerics.equilibrium.steady import SolverStats
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import integrate
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.numerics.trajectory import Probes, Trajectory
from eqmodel.plants.plant import PlantLike, Settings
from eqmodel.results.builder import loose_balance, result_of
from eqmodel.results.limits import checked_limits
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study

_TOLERANCES = {"integrator": 1e-4, "collocation": 1e-3}


@study
def simulate(
    plant: PlantLike,
    *,
    days: float | str | None = None,
    influent: Any = None,
    read: Sequence[str] | Mapping[str, Any] = (),
    start_time: float | str = FROM_ZERO,
    signal_time: float | str | None = None,
    average_from: float | str | None = None,
    step: float | str | None = None,
    start: Result | Mapping[str, float | str] | None = None,
    settings: Settings | None = None,
    limits: Texts = (),
    method: Literal["integrator", "collocation"] | None = None,
    solver: str = routes.DEFAULT,
    solver_options: SolverOptions | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> Result:
    """Run a plant over time, from the state that it has settled to or from a given one.

    Parameters
    ----------
    plant
        A plant, the name of a bundled one, or a plant file.
    days
        The length of the run. By default it is that of the influent.
    influent
        A file or DataFrame, or several that follow one another. Its first row is the start of the run.
    read
        Settles what is ambiguous in the influent tables.
    start_time
        The day at which the run begins: the first of the result's `times`, and the time on the signals' clock.
    signal_time
        The time on the clock of the plant's signals at the start, where that is not `start_time`. If neither is given,
        a run that goes on from a result takes that result's `final_time`, and counts its own `times` from zero.
    average_from
        Means and ranges cover the time from this day, which is counted as `times` are.
    step
        The time between output rows. Means and ranges do not depend on it.
    start
        A result to go on from, or values that replace some starting states. The other states are those of the
        plant's steady or periodic state, or of a warm-up if its signals have no short common period.
        ``result.solver["start"]`` says which.
    settings
        Values that differ from the plant's own.
    limits
        Conditions to check, such as ``"peak(effluent.NH4) <= 4"``.
    method
        ``"integrator"``, or ``"collocation"`` through IPOPT.
    solver
        The route to IPOPT, or "all" to compare the routes in ``tables["solvers"]``.
    solver_options
        Options of IPOPT, such as ``{"mu_strategy": "adaptive"}``. They win over eqmodel's own.
    tolerance
        The relative error of a step and of a peak: by default 1e-4 for the integrator and 1e-3 for collocation.
    time_limit
        In seconds.

    Returns
    -------
    Result
        The `series` at each output time, with means and ranges.

    Raises
    ------
    SolveError
        If the run fails, or a limit is not met.

    Examples
    --------
    >>> morning = eq.simulate("ditch", days="45 min")
    >>> later = eq.simulate("ditch", days="15 min", start=morning)
    >>> round(24 * later.final_time, 6)
    1.0
    """
    request = Request.read(plant, settings, (), limits)
    request.check_freedom()
    require_dynamics(request)
    method = _method(method, solver)
    tolerance = checked_tolerance(tolerance) or _TOLERANCES[method]
    beginning = Beginning.read(request.setup, influent, read, start, start_time, signal_time)
    length = run_length(beginning, days)
    setup, origin, first = beginning.setup, beginning.origin, beginning.first_averaged(average_from, length)
    timeline, times = setup.timeline(), origin + output_times(length, step, len(setup.equations.shown))
    check_settings(timeline, origin + length, origin)
    y, warm_up = beginning.first_state(timeline, solver)
    probes = Probes.of(setup.model, sides_of(request.limits))

    def solve(tolerance: float) -> tuple[Trajectory, Result]:
        if method == "collocation":
            from eqmodel.numerics.collocation.windows import collocate

            run, effort = collocate(timeline, y, times, probes, solver, tolerance, first)
        else:
            run = integrate(timeline, y, times, probes, IntegratorOptions(tolerance), first, "simulating")
            effort = SolverStats()
        return run, result_of("simulate", run, effort, tolerance)

    run, result = _with_closed_balances(solve, tolerance)
    result.limits = checked_limits(run, request.limits)
    result.solver["method"] = method
    beginning.describe(result, timeline, warm_up, length)
    return result


def _with_closed_balances(
    solve: Callable[[float], tuple[Trajectory, Result]], tolerance: float
) -> tuple[Trajectory, Result]:
    """The run, which is repeated at a tighter tolerance if its mass balances show that its means are not accurate.

    A flow can be far more sensitive than the state that it follows, as that over a weir is.
    """
    with attempt("simulation", tolerance=tolerance) as entry:
        run, result = solve(tolerance)
        miss = loose_balance(result, tolerance)
        if not miss or not is_on("simulation at a tighter tolerance"):
            return run, result
        entry.reject("balance-not-closed", f"a balance misses by {miss:.2%}")
    if entry.error and (entry.outcome != "balance-not-closed" or not is_on("simulation at a tighter tolerance")):
        raise entry.error
    with logged("simulation at a tighter tolerance", tolerance=tolerance / 100):
        return solve(tolerance / 100)


def _method(method: str | None, solver: str) -> Any:
    if method is not None and method not in _TOLERANCES:
        raise unknown_name("method", str(method), _TOLERANCES)
    if method == "integrator" and solver != routes.DEFAULT:
        raise InputError(f"the solver '{solver}' simulates by collocation only")
    return method or ("integrator" if solver == routes.DEFAULT else "collocation")
