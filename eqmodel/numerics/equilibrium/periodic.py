"""The periodic state, solved directly by collocation and confirmed by the integrator."""

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.deadline import attempt, checkpoint
from eqmodel.errors import SolveError
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.equilibrium.period_map import Replay, first_replay, periodic_replay
from eqmodel.numerics.equilibrium.steady import Effort, reseeded, steady_state
from eqmodel.numerics.horizon import PERIODIC
from eqmodel.numerics.integration.sundials import integrate
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.options import close_start
from eqmodel.numerics.nlp.problem import FIRST_SMOOTHING, Case, Problem
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes

TOLERANCE = 1e-3
MAX_ROUNDS = 10
ROUGH_INTEGRATION = 1e-5
# Periods that are stepped before each attempt, so that the fast states are on their cycle.
_LEAD_INS = (3, 30, 200)
# However fine the mesh, leaving out a settler's ripples can move its effluent by a few parts in a thousand.
_WITHOUT_RIPPLES = 5e-3


def agreement(model: Model, tolerance: float) -> float:
    """How closely collocation must agree with the integrator. The integrator's run is what gets reported."""
    return max(tolerance, _WITHOUT_RIPPLES) if model.ripples.any() else tolerance


def lead_in(timeline: Timeline, y: np.ndarray, periods: int, tolerance: float) -> Replay:
    """The last of some periods from `y`, on a mesh that is likely to meet the tolerance."""
    probes = Probes.of(timeline.model, reported=False)
    if periods > 1:
        y = integrate(timeline, y, timeline.period * np.arange(periods), probes, ROUGH_INTEGRATION).y[-1]
    replay = Replay.run(Mesh.over_period(timeline), y, probes, ROUGH_INTEGRATION)
    return replay.refined(max(5 * agreement(timeline.model, tolerance), 1e-3), probes, ROUGH_INTEGRATION)


def mean_state(timeline: Timeline) -> np.ndarray:
    """The steady state under the mean inputs, with a trace of any organism that is washed out there."""
    seeds = timeline.model.first_guess(timeline.means, timeline.p)
    with attempt([]):
        return reseeded(timeline.model, steady_state(timeline)[0].y[0], seeds)
    return seeds


def periodic_state(
    timeline: Timeline, probes: Probes, route: str = routes.DEFAULT, tolerance: float = TOLERANCE
) -> tuple[Replay, Effort]:
    model, y = timeline.model, mean_state(timeline)
    failures: list[SolveError] = []
    for periods in _LEAD_INS:
        with attempt(failures):
            replay = lead_in(timeline, y, periods, tolerance)
            y = replay.trajectory.y[-1]
            return _collocated(replay, probes, route, tolerance)
        # An organism may live through the cycle although it cannot under the mean inputs.
        y = reseeded(model, y, 5000 * model.first_guess(timeline.means, timeline.p))
    raise SolveError(f"no periodic state was found: {failures[-1]}")


def _collocated(replay: Replay, probes: Probes, route: str, tolerance: float) -> tuple[Replay, Effort]:
    iterations, smoothing, allowed = 0, FIRST_SMOOTHING, agreement(replay.trajectory.model, tolerance)
    for _ in range(MAX_ROUNDS):
        mesh = replay.mesh
        checkpoint(f"collocating on {mesh.element_count} elements")
        problem = Problem([Case(mesh, replay.nodes(), PERIODIC)], smoothing=smoothing, options=close_start(60))
        solution = routes.solve(problem, route)
        iterations += solution.iterations
        replay = first_replay(mesh, solution.nodes[0][-1], probes, tolerance)
        if replay.deviation(solution.nodes[0]) <= allowed:
            replay = periodic_replay(replay, probes, tolerance)
        if (deviation := replay.deviation(solution.nodes[0])) <= allowed:
            return replay, Effort(iterations, deviation, mesh.element_count)
        replay, smoothing = improved(replay, deviation / allowed), sharper(smoothing, allowed)
    raise SolveError(f"collocation and the integrator still differ by {deviation:.2g} after refining the mesh")


def sharper(smoothing: float, tolerance: float) -> float:
    """The smoothing for the next round. It stays large enough for Eased terms to keep their easier form."""
    return max(min(smoothing / 3, tolerance / 10), min(1e-6, tolerance / 10))


def improved(replay: Replay, excess: float) -> Replay:
    """The run on a mesh that should cut the deviation by the factor `excess`."""
    probes = Probes.of(replay.trajectory.model, reported=False)
    return replay.refined(replay.roughness().sum() / min(max(1.5 * excess, 2), 10), probes, 1e-7)
