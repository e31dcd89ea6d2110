"""The solution with which an exported model starts, and a mesh on which it meets the tolerance."""

from dataclasses import dataclass

import numpy as np

from eqmodel.equations.algebra import evaluate
from eqmodel.equations.expressions import Mean, symbol
from eqmodel.equations.system import EquationSet
from eqmodel.errors import InputError, SolveError
from eqmodel.notes import as_note, report
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.diagnostics import review, unmoved_states
from eqmodel.numerics.equilibrium.period_map import PeriodRun, conserved_states, verification_run
from eqmodel.numerics.equilibrium.periodic import agreement, on_finer_mesh
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.horizon import STEADY, Finite, Horizon
from eqmodel.numerics.nlp import routes, scaling
from eqmodel.numerics.nlp.options import close_start
from eqmodel.numerics.nlp.problem import Case, Problem
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory

# Pyomo takes about 1 kB for each value at each time.
MAX_VALUES = 2_000_000
# The error on a corner is in proportion to this. At 1e-8, IPOPT fails at an optimum that lies on one.
_STEADY_SMOOTHING = 1e-6
_ROUNDS, _ITERATIONS = 12, 60


@dataclass(frozen=True, eq=False)
class Solved:
    """`case` has the mesh, and its guess is the solution at this smoothing. `first` holds the unknowns at t = 0."""

    case: Case
    first: np.ndarray
    smoothing: float


def at_rest(timeline: Timeline) -> Solved:
    run = steady_state(timeline)[0]
    _review(run)
    _refuse_open_levels(unmoved_states(run), timeline)
    return Solved(Case(Mesh(timeline), run.y, STEADY, bounded=True), run.y[0], _STEADY_SMOOTHING)


def over_time(mesh: Mesh, start: np.ndarray, horizon: Horizon, tolerance: float) -> Solved:
    """The mesh is refined until collocation agrees with the integrator's run from `start`."""
    model = mesh.timeline.model
    names = [name for name in model.equations.shown if name.rpartition(".")[0] in ("", "effluent")]
    probes = Probes.of(model, [symbol(name) for name in names], reported=False)
    # Much less, and a layered settler would get its exact flux, whose ripples no mesh follows.
    smoothing, allowed = max(tolerance / 100, 1e-6), agreement(model, tolerance)
    check_size(model.equations, mesh.element_count)
    run = verification_run(mesh, start, probes, tolerance)
    _review(run.trajectory)
    if not isinstance(horizon, Finite):
        _refuse_open_levels(conserved_states(run), mesh.timeline)
    run, reason = run.refined(max(5 * allowed, 1e-3), probes, 1e-7), ""
    for _ in range(_ROUNDS):
        check_size(model.equations, run.mesh.element_count)
        problem = Problem([Case(run.mesh, run.nodes(), horizon)], smoothing=smoothing, options=close_start(_ITERATIONS))
        try:
            nodes = routes.solve(problem).nodes[0]
        except SolveError as error:
            deviation, reason = np.inf, str(error)
        else:
            case = Case(run.mesh, nodes, horizon, bounded=True)
            deviation = max(run.deviation(nodes), _deviation_of_means(run, case, names, smoothing))
            if deviation <= allowed:
                return Solved(case, start if isinstance(horizon, Finite) else nodes[-1], smoothing)
            reason = f"it differs from the integrator by {deviation:.2g}"
        run = verification_run(on_finer_mesh(run, deviation / allowed).mesh, start, probes, tolerance)
    raise SolveError(f"collocation does not meet the tolerance on any mesh: {reason}", code="mesh-too-coarse")


def _deviation_of_means(run: PeriodRun, case: Case, names: list[str], smoothing: float) -> float:
    """The largest relative error in the means of the named quantities. One near zero is judged by its peak."""
    exact, drive = run.trajectory, case.mesh.numeric_drive
    assert exact.probes is not None
    table = case.model.smoothed(exact.probes.averaged)(case.guess, drive[:, :-2], exact.p, smoothing)
    means = (case.mesh.quadrature * drive[:, -1]) @ table
    collocated = exact.measured | dict(zip(map(Mean, exact.probes.averaged), means.tolist(), strict=True))
    equations, exprs = case.model.equations, [symbol(name) for name in names]
    values = np.array([evaluate(equations.summary(expr), exact.settings, collocated) for expr in exprs])
    least = np.array([max(scaling.least_output_scale(equations.quantities[name].unit), scaling.ZERO) for name in names])
    wanted = exact.values(exprs)
    sizes = np.maximum(np.abs(wanted), 0.1 * np.maximum(np.abs(exact.at_times(exprs)).max(axis=0), least))
    return float(np.nan_to_num(np.abs(values - wanted) / sizes).max(initial=0))


def check_size(equations: EquationSet, elements: int) -> None:
    if 3 * elements * len(equations.quantities) > MAX_VALUES:
        raise InputError(
            f"{equations.name}: the Pyomo model would hold {len(equations.quantities):,} values at each of "
            f"{3 * elements:,} times, and the limit is {MAX_VALUES:,} in all. "
            "Ask for a shorter time, a longer interval or a larger tolerance"
        )


def _review(run: Trajectory) -> None:
    report(as_note(text, "warning") for text in review(run))


def _refuse_open_levels(names: list[str], timeline: Timeline) -> None:
    if names:
        raise InputError(
            f"{timeline.model.equations.name}: the equations do not fix the level of {', '.join(names[:8])}, so a "
            "solver could return any. Export a 'dynamic' model, which has a start"
        )
