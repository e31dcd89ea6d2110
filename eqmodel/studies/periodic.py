"""The periodic state of a plant."""

from eqmodel.arguments.request import Ranges, Request, Texts, checked_tolerance, require_dynamics
from eqmodel.arguments.start import Start, chosen_state
from eqmodel.equations.limit import sides_of
from eqmodel.numerics.diagnostics import check_defined, check_settings, undetermined
from eqmodel.numerics.equilibrium.period_map import conserved_states
from eqmodel.numerics.equilibrium.periodic import TOLERANCE, agreement, periodic_state
from eqmodel.numerics.horizon import PERIODIC
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.numerics.permits.run import over_the_cycle
from eqmodel.numerics.trajectory import Probes
from eqmodel.plants.plant import PlantLike, Settings
from eqmodel.record import UnitSystem
from eqmodel.results.builder import result_of
from eqmodel.results.limits import checked_limits, within_limits
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study


@study
def periodic(
    plant: PlantLike,
    *,
    settings: Settings | None = None,
    vary: Ranges = (),
    limits: Texts = (),
    start: Start = None,
    solver: str = routes.DEFAULT,
    solver_options: SolverOptions | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    units: UnitSystem | None = None,
) -> Result:
    """The stable state that repeats with the plant's inputs, such as its daily cycle.

    Parameters
    ----------
    plant
        A plant, the name of a bundled one, or a plant file.
    settings
        Values that differ from the plant's own.
    vary, limits
        As for `steady`. A name means its mean; ``peak(name)`` and ``lowest(name)`` give its extremes.
    start
        A result, or states with values. Of several stable states, it chooses the one that the plant settles to from
        there. Without it the start is cold, whatever was solved before.
    solver
        The route to IPOPT, or "all" to compare the routes in ``tables["solvers"]``.
    solver_options
        Options of IPOPT, such as ``{"mu_strategy": "adaptive"}``. They win over eqmodel's own.
    tolerance
        The relative accuracy to which an integration of the exact equations must confirm the cycle.
    time_limit
        In seconds.
    units
        ``"us"`` or ``"metric"``, for the summary, the CSV files and the report.

    Returns
    -------
    Result
        One cycle, with its means and ranges.

    Raises
    ------
    InputError
        If the plant's signals have no common period.
    SolveError
        If no stable cycle is found, or a limit is not met.

    Examples
    --------
    >>> cycle = eq.periodic("ditch", settings={"AT": 40, "NAT": 20})
    >>> round(24 * float(cycle.times[-1]), 6)
    1.0
    """
    request = Request.read(plant, settings, vary, limits)
    request.check_freedom()
    require_dynamics(request)
    checked_tolerance(tolerance)
    if request.variables:
        from eqmodel.studies.optimum import solved

        return solved("periodic", request, solver, tolerance, horizon=PERIODIC, start=start)
    timeline, sides = request.setup.timeline(), sides_of(request.limits)
    check_settings(timeline)
    check_defined(timeline)
    probes = Probes.of(timeline.model, sides, has_statistics=True)
    run, stats = periodic_state(timeline, probes, solver, tolerance, start=chosen_state(request.setup, start))
    result = result_of("periodic", run.trajectory, stats, agreement(timeline.model, tolerance))
    result.limits = checked_limits(over_the_cycle(run.trajectory, timeline, sides, tolerance), request.limits)
    if not stats.elements:
        result.add_notes(undetermined(conserved_states(run)))
    return within_limits(result)
