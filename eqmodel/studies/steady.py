"""The steady state of a plant."""

from eqmodel.arguments.request import Ranges, Request, Texts
from eqmodel.arguments.start import Start, chosen_state
from eqmodel.errors import InputError
from eqmodel.numerics.diagnostics import check_defined, check_settings, held_at_means, undetermined, unmoved_states
from eqmodel.numerics.equilibrium.steady import SteadyOptions, steady_state
from eqmodel.numerics.horizon import STEADY
from eqmodel.numerics.nlp import routes, usage
from eqmodel.numerics.nlp.usage import SolverOptions
from eqmodel.plants.plant import PlantLike, Settings
from eqmodel.record import UnitSystem
from eqmodel.results.builder import result_of
from eqmodel.results.limits import checked_limits, within_limits
from eqmodel.results.result import Result
from eqmodel.studies.decorator import study


@study
def steady(
    plant: PlantLike,
    *,
    settings: Settings | None = None,
    vary: Ranges = (),
    limits: Texts = (),
    start: Start = None,
    margin: bool = False,
    solver: str = routes.DEFAULT,
    solver_options: SolverOptions | None = None,
    time_limit: float | None = None,
    units: UnitSystem | None = None,
) -> Result:
    """The stable steady state, from a cold start. Inputs that vary with time are held at their means.

    Parameters
    ----------
    plant
        A plant, the name of a bundled one, or a plant file.
    settings
        Values that differ from the plant's own.
    vary
        Settings to solve for, each against one equality in `limits`.
    limits
        Those equalities, and other conditions to check, such as ``"effluent.NH4 <= 2"``.
    start
        A result, or states with values. Of several stable states, it chooses the one that the plant settles to from
        there. Without it the start is cold, whatever was solved before.
    margin
        Whether to add ``tables["margins"]``: how far the flow, the temperature and the sludge age can each move before
        a washout, a fold or an oscillation.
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
        The plant at its steady state.

    Raises
    ------
    SolveError
        If no stable state is found, or a limit is not met.

    Examples
    --------
    >>> found = eq.steady("mle", vary="Rs", limits="effluent.NH4 == 1")
    >>> round(found["effluent.NH4"], 3)
    1.0
    """
    request = Request.read(plant, settings, vary, limits)
    request.check_freedom()
    setup = request.setup
    timeline = setup.timeline()
    if request.variables:
        from eqmodel.studies.optimum import solved

        for quantity in setup.equations.inputs:
            if shaping := sorted(quantity.signal.names() & {variable.name for variable in request.variables}):
                raise InputError(
                    f"vary: '{shaping[0]}' shapes the signal '{quantity.name}'; solve the periodic state instead"
                )
        result = solved("steady", request, solver, None, horizon=STEADY, start=start)
    else:
        check_settings(timeline)
        check_defined(timeline)
        options = SteadyOptions(uses_ipopt=usage.is_wanted())
        run, effort = steady_state(timeline, solver, options=options, start=chosen_state(setup, start))
        result = result_of("steady", run, effort)
        result.limits = checked_limits(run, request.limits)
        result.add_notes(undetermined(unmoved_states(run)))
    result.add_notes(held_at_means(timeline))
    if margin:
        from eqmodel.studies.margins import add_margins

        add_margins(result, setup.at({name: result[name] for name in result.varied}))
    return result if request.variables else within_limits(result)
