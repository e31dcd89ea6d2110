"""A plant's course over time."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from eqmodel.arguments.beginning import FROM_ZERO
from eqmodel.arguments.request import Texts, checked_tolerance
from eqmodel.arguments.tables import Date, TableArguments
from eqmodel.errors import InputError, unknown_name
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.plants.plant import PlantLike, Settings
from eqmodel.record import UnitSystem
from eqmodel.results.limits import within_limits
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study
from eqmodel.studies.single_run import Run

_TOLERANCES = {"integrator": 1e-4, "collocation": 1e-3}


@study
def simulate(
    plant: PlantLike,
    *,
    days: float | str | None = None,
    influent: Any = None,
    operation: Any = None,
    data: Any = None,
    read: Sequence[str] | Mapping[str, Any] = (),
    date: Date = None,
    warm_up: float | str | None = None,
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
    units: UnitSystem | None = None,
) -> Result:
    """Run a plant over time, from the state that it has settled to or from a given one.

    Parameters
    ----------
    plant
        A plant, the name of a bundled one, or a plant file.
    days
        The length of the run. By default it is that of the influent.
    influent
        A file or DataFrame, whose first row is the start of the run. Several merge by date, or follow one another.
    operation
        An operating log, or several. Each column drives the setting that it names.
    data
        Measurements to set beside the run. One file may be the `influent`, the `operation` and the `data`.
    read
        Settles what is ambiguous in the tables.
    date
        The date and time at which the run begins, as in ``"2025-03-01 08:00"``. By default the tables give it.
    warm_up
        Start from the state that the plant settles to under the tables' means over their first so many days.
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
        Conditions to check, such as ``"peak(effluent.NH4) <= 4"`` or ``"monthly(effluent.TN) <= 8 during May-Oct"``.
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
    units
        ``"us"`` or ``"metric"``, for the summary, the CSV files and the report.

    Returns
    -------
    Result
        The `series` at each output time, with means and ranges.

    Raises
    ------
    SolveError
        If the run fails, or a limit is not met. The error then carries the `result`, whose ``tables["exceedances"]``
        say when.

    Examples
    --------
    >>> morning = eq.simulate("ditch", days="45 min")
    >>> later = eq.simulate("ditch", days="15 min", start=morning)
    >>> round(24 * later.final_time, 6)
    1.0
    """
    tables = TableArguments(influent, operation, data, read, date, warm_up)
    run = Run.read(plant, settings, limits, tables, days, start, start_time, signal_time, average_from)
    method = _method(method, solver)
    tolerance = checked_tolerance(tolerance) or _TOLERANCES[method]
    result, when = run.simulated(step, tolerance, solver, method)
    return within_limits(result, when)


def _method(method: str | None, solver: str) -> Any:
    if method is not None and method not in _TOLERANCES:
        raise unknown_name("method", str(method), _TOLERANCES)
    if method == "integrator" and solver != routes.DEFAULT:
        raise InputError(f"the solver '{solver}' simulates by collocation only")
    return method or ("integrator" if solver == routes.DEFAULT else "collocation")
