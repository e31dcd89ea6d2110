"""The steady and the periodic state of a plant."""

from collections.abc import Sequence

from eqmodel.equations.parser import Limit, sides_of
from eqmodel.errors import InputError, SolveError
from eqmodel.plants.plant import PlantLike, Settings
from eqmodel.report.result import LimitOutcome, Result
from eqmodel.solvers import routes
from eqmodel.solvers.periodic import TOLERANCE, agreement, periodic_state
from eqmodel.solvers.steady import steady_state
from eqmodel.solvers.trajectory import Probes, Trajectory
from eqmodel.studies.findings import check_defined, check_settings
from eqmodel.studies.harness import study
from eqmodel.studies.optimization import solved
from eqmodel.studies.outcome import result_of
from eqmodel.studies.request import Ranges, Request, Texts, checked_tolerance
from eqmodel.studies.search.goal import excess, size_of


@study
def steady(
    plant: PlantLike,
    *,
    settings: Settings | None = None,
    vary: Ranges = (),
    limits: Texts = (),
    solver: str = routes.DEFAULT,
    time_limit: float | None = None,
) -> Result:
    """The stable steady state, from a cold start. Inputs that vary with time are held at their means.

    Each setting in `vary` is solved for, against one equality in `limits`. Other limits are checked.
    """
    request = Request.read(plant, settings, vary, limits)
    request.check_freedom()
    setup = request.setup
    timeline = setup.timeline()
    if request.variables:
        for quantity in setup.equations.inputs:
            for name in quantity.signal.names() & {variable.name for variable in request.variables}:
                raise InputError(
                    f"vary: '{name}' shapes the signal '{quantity.name}'; solve the periodic state instead"
                )
        result = solved("steady", request, solver, None, periodic=False)
    else:
        check_settings(timeline)
        check_defined(timeline)
        run, effort = steady_state(timeline, solver, setup.last_state)
        result = result_of("steady", run, effort)
        result.limits = checked_limits(run, request.limits)
        setup.remember(run.y[0])
    if timeline.varying:
        names = ", ".join(timeline.inputs[index].name for index in timeline.varying)
        result.warnings.append(
            f"this is the steady state with {names} held at the mean, and not the mean of the real plant; "
            f"use '{'periodic' if timeline.repeats else 'simulate'}' for that"
        )
    return result


@study
def periodic(
    plant: PlantLike,
    *,
    settings: Settings | None = None,
    vary: Ranges = (),
    limits: Texts = (),
    solver: str = routes.DEFAULT,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
) -> Result:
    """The stable state that repeats with the plant's inputs. `vary` and `limits` work as in `steady`.

    It is solved by collocation. The mesh is refined until the integrator agrees within `tolerance`.
    """
    request = Request.read(plant, settings, vary, limits)
    request.check_freedom()
    require_dynamics(request)
    checked_tolerance(tolerance)
    if request.variables:
        return solved("periodic", request, solver, tolerance, periodic=True)
    timeline = request.setup.timeline()
    check_settings(timeline)
    check_defined(timeline)
    replay, effort = periodic_state(timeline, Probes.of(timeline.model, sides_of(request.limits)), solver, tolerance)
    result = result_of("periodic", replay.trajectory, effort, agreement(timeline.model, tolerance))
    result.limits = checked_limits(replay.trajectory, request.limits)
    return result


def require_dynamics(request: Request) -> None:
    if not request.setup.model.state_count:
        raise InputError(f"{request.setup.plant.name} is a steady-state model with no dynamics; use 'steady'")


def checked_limits(run: Trajectory, limits: Sequence[Limit]) -> list[LimitOutcome]:
    """With nothing free, a limit can only be checked. One that is broken makes the study infeasible."""
    pairs = run.values(sides_of(limits)).reshape(-1, 2).tolist()
    outcomes = [
        LimitOutcome(limit.text, limit.relation, left, right, False, 0.0)
        for limit, (left, right) in zip(limits, pairs, strict=True)
    ]
    broken = [
        f"'{limit.text}' is broken: it is {left:.5g} against {right:.5g}"
        for limit, (left, right) in zip(limits, pairs, strict=True)
        if not excess(limit, left, right) <= 1e-6 * size_of(left, right)
    ]
    if broken:
        raise SolveError("; ".join(broken), "infeasible")
    return outcomes
