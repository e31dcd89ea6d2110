"""The periodic state, solved directly by collocation and confirmed by the integrator."""

from dataclasses import dataclass

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.deadline import checkpoint
from eqmodel.errors import SolveError
from eqmodel.numerics.attempts import attempt, is_on, logged
from eqmodel.numerics.checks import cause_of_failure
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.equilibrium.period_map import PeriodRun, closed_run, verification_run
from eqmodel.numerics.equilibrium.shooting import shoot
from eqmodel.numerics.equilibrium.steady import SolverStats, SteadyOptions, distance, reseeded, steady_state
from eqmodel.numerics.horizon import PERIODIC
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import state_after
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.options import close_start
from eqmodel.numerics.nlp.problem import FIRST_SMOOTHING, Case, Problem
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes

TOLERANCE = 1e-3


@dataclass(frozen=True)
class PeriodicOptions:
    """How a periodic state is searched for.

    Attributes
    ----------
    warm_up_tolerance
        Of the run from the mean state that gives collocation its guess and its mesh.
    further_periods, closure
        That run is repeated at most so often while it ends further than this from its start, relatively.
    rounds
        The most times that the mesh is refined and collocation is repeated.
    max_iterations
        Of IPOPT in one round.
    surrogate_agreement
        However fine the mesh, leaving out a layered settler's ripples can move its effluent by this share.
    max_collocated
        With more unknowns on the mesh, as in a plant with a sludge line, shooting is many times faster and goes first.
    max_shots, first_horizon
        Of pseudo-transient shooting: the most runs over the period, and the days that its first step covers.
    """

    warm_up_tolerance: float = 1e-5
    further_periods: int = 4
    closure: float = 0.2
    rounds: int = 10
    max_iterations: int = 60
    surrogate_agreement: float = 5e-3
    max_collocated: int = 20_000
    max_shots: int = 40
    first_horizon: float = 30.0


_DEFAULTS = PeriodicOptions()


def agreement(model: Model, tolerance: float, options: PeriodicOptions = _DEFAULTS) -> float:
    """How closely collocation must agree with the integrator. The integrator's run is what gets reported."""
    is_loosened = model.ripples.any() and is_on("surrogate agreement")
    return max(tolerance, options.surrogate_agreement) if is_loosened else tolerance


def warmed_up_period(
    timeline: Timeline, y: np.ndarray, periods: int, tolerance: float, options: PeriodicOptions = _DEFAULTS
) -> PeriodRun:
    """The last of some periods from `y`, on a mesh that is likely to meet the tolerance."""
    probes, rough = Probes.of(timeline.model, reported=False), options.warm_up_tolerance
    if periods > 1:
        y = state_after(timeline, y, 0.0, timeline.period * (periods - 1), IntegratorOptions(rough))
    run = PeriodRun.run(Mesh.over_period(timeline), y, probes, rough)
    for _ in range(options.further_periods if is_on("further warm-up") else 0):
        if distance(timeline.model, run.start, run.end) <= options.closure:
            break
        run = PeriodRun.run(run.mesh, run.end, probes, rough)
    return run.refined(max(5 * agreement(timeline.model, tolerance, options), 1e-3), probes, rough)


def mean_state(timeline: Timeline, start: np.ndarray | None = None) -> np.ndarray:
    """The steady state under the mean inputs, with a trace of any organism that is washed out there.

    A plant for which none is found starts from its seeds.
    """
    if is_on("mean state"):
        with attempt("mean state"):
            return with_every_organism(timeline, steady_state(timeline, start=start)[0].y[0])
    return timeline.model.first_guess(timeline.means, timeline.p) if start is None else start


def with_every_organism(timeline: Timeline, y: np.ndarray) -> np.ndarray:
    seeds = timeline.model.first_guess(timeline.means, timeline.p)
    return reseeded(timeline.model, y, SteadyOptions.reseeding * seeds)


def cycle_by_shooting(
    timeline: Timeline,
    y: np.ndarray,
    first: float,
    last: float,
    tolerance: float,
    options: PeriodicOptions = _DEFAULTS,
    probes: Probes | None = None,
) -> PeriodRun:
    """The stable run from the day `first` to the day `last` that ends as it began, from unknowns far from it."""
    mesh = Mesh.over(timeline, first, last).divided(min(timeline.periods.values(), default=1.0) / 6)
    probes = probes or Probes.of(timeline.model, reported=False)
    return _shot_on(mesh, y, probes, tolerance, options.first_horizon, options)


def _shot_on(
    mesh: Mesh, y: np.ndarray, probes: Probes, tolerance: float, horizon: float, options: PeriodicOptions
) -> PeriodRun:
    def period_map(y: np.ndarray) -> PeriodRun:
        return PeriodRun.run(mesh, y, probes, max(tolerance / 1000, 1e-12))

    days = float(np.ptp(mesh.edges))
    with logged("pseudo-transient shooting", days=days) as entry:
        found = shoot(mesh.timeline.model, period_map, period_map(y), days, tolerance, options.max_shots, horizon)
        entry.details["shots"] = found.shots
    return found.shot


def shot_period(
    timeline: Timeline, y: np.ndarray, probes: Probes, tolerance: float, options: PeriodicOptions = _DEFAULTS
) -> PeriodRun:
    """The periodic state that the plant settles in from `y`, without collocation."""
    cycle = cycle_by_shooting(timeline, y, 0.0, timeline.period, 10 * TOLERANCE, options)
    mesh = warmed_up_period(timeline, cycle.end, 1, tolerance, options).mesh
    return _shot_on(mesh, cycle.end, probes, 0.03 * tolerance, np.inf, options)


def periodic_state(
    timeline: Timeline,
    probes: Probes,
    route: str = routes.DEFAULT,
    tolerance: float = TOLERANCE,
    options: PeriodicOptions = _DEFAULTS,
    start: np.ndarray | None = None,
) -> tuple[PeriodRun, SolverStats]:
    """By collocation from a short warm-up, and where that fails by shooting alone, which reports no elements."""
    y = mean_state(timeline, start)
    with attempt("collocation from a warm-up") as entry:
        guess = warmed_up_period(timeline, y, 1, tolerance, options)
        is_large = guess.mesh.node_count * len(y) > options.max_collocated
        if is_large and route == routes.DEFAULT and is_on("shooting first"):
            with attempt("shooting first"):
                return shot_period(timeline, guess.end, probes, tolerance, options), SolverStats()
        return _collocated(guess, probes, route, tolerance, options)
    if is_on("shooting alone"):
        with attempt("shooting alone") as entry:
            return shot_period(timeline, y, probes, tolerance, options), SolverStats()
    assert entry.error is not None
    # A plant that is impossible on average sends the runs astray, and any check may then be the first to break.
    is_impossible = entry.error.status == "infeasible" and entry.error.code != "drift"
    if is_impossible and (cause := cause_of_failure(timeline.model, y, timeline.means, timeline.p)):
        raise SolveError(f"no periodic state was found: under the mean inputs, {cause.text}", "infeasible", cause.code)
    raise SolveError(f"no periodic state was found: {entry.error}", entry.error.status, entry.error.code)


def _collocated(
    run: PeriodRun, probes: Probes, route: str, tolerance: float, options: PeriodicOptions
) -> tuple[PeriodRun, SolverStats]:
    iterations, smoothing, allowed = 0, FIRST_SMOOTHING, agreement(run.trajectory.model, tolerance, options)
    for number in range(options.rounds if is_on("refined collocation") else 1):
        mesh = run.mesh
        checkpoint(f"collocating on {mesh.element_count} elements")
        strategy = "refined collocation" if number else "collocation"
        with logged(strategy, elements=mesh.element_count, smoothing=smoothing) as entry:
            case = Case(mesh, run.nodes(), PERIODIC)
            problem = Problem([case], smoothing=smoothing, options=close_start(options.max_iterations))
            solution = routes.solve(problem, route)
            iterations += solution.iterations
            run = verification_run(mesh, solution.nodes[0][-1], probes, tolerance)
            if run.deviation(solution.nodes[0]) <= allowed and is_on("Newton shooting"):
                run = closed_run(run, probes, tolerance, must_be_unique=True)
            if (deviation := run.deviation(solution.nodes[0])) <= allowed:
                return run, SolverStats(iterations, deviation, mesh.element_count)
            entry.reject("mesh-too-coarse", f"the integrator differs by {deviation:.2g}")
        run = on_finer_mesh(run, deviation / allowed)
        smoothing = next_smoothing(smoothing, allowed) if is_on("smoothing homotopy") else smoothing
    raise SolveError(
        f"collocation and the integrator still differ by {deviation:.2g} after refining the mesh",
        code="mesh-too-coarse",
    )


def next_smoothing(smoothing: float, tolerance: float) -> float:
    """The smoothing for the next round. It stays large enough for Eased terms to keep their easier form."""
    return max(min(smoothing / 3, tolerance / 10), min(1e-6, tolerance / 10))


def on_finer_mesh(run: PeriodRun, excess: float) -> PeriodRun:
    """The run on a mesh that should cut the deviation by the factor `excess`."""
    probes = Probes.of(run.trajectory.model, reported=False)
    return run.refined(run.roughness().sum() / min(max(1.5 * excess, 2), 10), probes, 1e-7)
