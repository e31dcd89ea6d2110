"""The stable steady state: integration from a seeded start, and then Newton's method.

An equation solver alone is as happy with washout, which is a true but unstable root.
"""

from dataclasses import dataclass

import numpy as np

from eqmodel.compiler.compiled import CompiledModel
from eqmodel.deadline import checkpoint
from eqmodel.errors import InputError, SolveError
from eqmodel.numerics.attempts import attempt, is_on, logged
from eqmodel.numerics.checks import cause_of_failure
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import state_after
from eqmodel.numerics.linear import LAST_STEP, is_stable, newton, solve_algebraic
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Trajectory


@dataclass(frozen=True)
class SteadyOptions:
    """How a steady state is searched for.

    Attributes
    ----------
    first_days, growth, rounds
        A cold start integrates for `first_days` and then tries Newton's method. Each further round integrates on for
        `growth` times as long as the last. The later ones are for plants near washout.
    first_tolerance, least_tolerance
        The integrator's tolerance, which falls tenfold in each round.
    reseeding
        Before each round, every organism gets at least this share of its seed.
    nearness
        A root that is further than this from the integrated state, relatively, may belong to another attractor.
    scarce
        A warm start is not trusted if it ends with less than this share of an organism's typical amount.
    smoothing
        Of the kinks, for IPOPT and for the integration of a layered settler.
    uses_ipopt
        Whether IPOPT finds the root on the default route too, as it does on the others.
    """

    first_days: float = 100.0
    growth: float = 4.0
    rounds: int = 6
    first_tolerance: float = 1e-3
    least_tolerance: float = 1e-7
    reseeding: float = 1e-4
    nearness: float = 0.25
    scarce: float = 0.1
    smoothing: float = 1e-5
    uses_ipopt: bool = False


_DEFAULTS = SteadyOptions()
_LAST_STEP_OF_A_HINT = 1e-6
# Steady states whose `distance` exceeds this are two.
ANOTHER_STATE = 0.05


@dataclass(frozen=True)
class SolverStats:
    """How an answer was found. `deviation` is the relative distance from IPOPT's answer to the exact one."""

    iterations: int = 0
    deviation: float = 0.0
    elements: int = 0


def reseeded(model: CompiledModel, y: np.ndarray, least: np.ndarray) -> np.ndarray:
    """`y` with at least so much of every organism, so that one that can live is not lost for good."""
    y = y.copy()
    for members in model.organisms.values():
        y[members] = np.maximum(y[members], least[members])
    return y


def distance(model: CompiledModel, y: np.ndarray, other: np.ndarray) -> float:
    return float((np.abs(y - other) / (np.abs(other) + model.typical)).max(initial=0))


def steady_state(
    timeline: Timeline,
    route: str = routes.DEFAULT,
    near: np.ndarray | None = None,
    is_hint: bool = False,
    options: SteadyOptions = _DEFAULTS,
    start: np.ndarray | None = None,
) -> tuple[Trajectory, SolverStats]:
    """Under the mean inputs. `near` is a state at similar settings, from which Newton's method is tried first.

    A state that is only a hint, and is never reported, may be spared its last digits and the test of stability.
    `start` takes the place of the seeds, so that the state is the one that the plant settles to from there.
    """
    checkpoint()
    found, stats = None, SolverStats()
    if near is not None and route == routes.DEFAULT and not options.uses_ipopt and is_on("warm Newton"):
        with attempt("warm Newton"):
            found = _warm_root(timeline, near, is_hint, options)
    if found is None:
        with logged("cold start" if start is None else "given start"):
            found, stats = _cold_root(timeline, route, options, start)
    return Trajectory.steady(timeline.model, timeline.p, found, timeline.means), stats


def _warm_root(timeline: Timeline, near: np.ndarray, is_hint: bool, options: SteadyOptions) -> np.ndarray:
    model, found = timeline.model, _newton_root(timeline, near, is_hint)
    if (found[model.nonnegative] < -1e-6).any() and is_on("distrust of a negative root"):
        raise SolveError("a concentration is negative at the root", code="negative-root")
    # An organism that grows on its own stores looks stable at zero even where it would thrive.
    for name, members in model.organisms.items():
        if (found[members] < options.scarce * model.typical[members]).all() and is_on("distrust of washout"):
            raise SolveError(f"the root has hardly any {name}", code="organism-lost")
    return found


def _cold_root(
    timeline: Timeline, route: str, options: SteadyOptions, start: np.ndarray | None
) -> tuple[np.ndarray, SolverStats]:
    model, u, p = timeline.model, timeline.means, timeline.p
    topology = model.equations.topology
    if topology.with_role("tank") and not topology.with_role("influent"):
        raise InputError(
            f"{model.equations.name}: nothing flows into a batch, so it has no steady state and no cycle; "
            "give the days of a run to 'simulate', 'optimize' or 'sweep'"
        )
    seeds = y = solve_algebraic(model, model.first_guess(u, p), u, p)
    if not model.state_count:
        with attempt("algebraic solve") as entry:
            return _root(timeline, y, route, options)
        raise _diagnosis(timeline, y, entry.error)
    y = y if start is None else solve_algebraic(model, start, u, p)
    constant, failed_integrations = timeline.holding(timeline.varying), 0
    smoothing = options.smoothing if model.ripples.any() and is_on("settler surrogate") else 0.0
    for number in range(options.rounds if is_on("longer integration") else 1):
        days = options.first_days * options.growth**number
        tolerance = max(options.first_tolerance / 10**number, options.least_tolerance)
        if number and is_on("reseeding"):
            y = reseeded(model, y, options.reseeding * seeds)
        with attempt("longer integration" if number else "integration", days=days, tolerance=tolerance) as entry:
            y = state_after(constant, y, 0.0, days, IntegratorOptions(tolerance, smoothing=smoothing))
        if entry.error:
            # A second failure, at a tighter tolerance, is the plant's and not the integrator's.
            failed_integrations += 1
            if failed_integrations == 2:
                break
            continue
        with attempt("root near the integrated state") as entry:
            found, stats = _root(timeline, y, route, options)
            if distance(model, y, found) < options.nearness or not is_on("nearness test"):
                return found, stats
            raise SolveError("the root is far from the integrated state", code="root-too-far")
    raise _diagnosis(timeline, y, entry.error)


def _root(timeline: Timeline, y: np.ndarray, route: str, options: SteadyOptions) -> tuple[np.ndarray, SolverStats]:
    """The default route needs no IPOPT. On any other, Newton's method only polishes."""
    if (route == routes.DEFAULT and not options.uses_ipopt) or len(y) == 0:
        with logged("Newton"):
            return _newton_root(timeline, y), SolverStats()
    from eqmodel.numerics.collocation.mesh import Mesh
    from eqmodel.numerics.horizon import STEADY
    from eqmodel.numerics.nlp.options import close_start
    from eqmodel.numerics.nlp.problem import Case, Problem

    with logged("IPOPT on the steady equations"):
        case = Case(Mesh(timeline), y[None, :], STEADY, bounded=not timeline.model.state_count)
        solution = routes.solve(Problem([case], smoothing=options.smoothing, options=close_start(100)), route)
        found = _newton_root(timeline, solution.nodes[0][0])
    return found, SolverStats(solution.iterations, distance(timeline.model, solution.nodes[0][0], found))


def _newton_root(timeline: Timeline, y: np.ndarray, is_hint: bool = False) -> np.ndarray:
    """Of the exact equations."""
    model, u, p = timeline.model, timeline.means, timeline.p
    if (found := newton(model, y, u, p, last_step=_LAST_STEP_OF_A_HINT if is_hint else LAST_STEP)) is None:
        raise SolveError("Newton's method does not converge on the exact equations", code="newton-failed")
    if any(found[members].min() < -1e-7 for members in model.organisms.values()):
        raise SolveError("an organism is negative at the root", code="negative-root")
    # What is zero but for rounding is reported as zero.
    found[np.abs(found) < 1e-13 * model.typical] = 0.0
    if not is_hint and not is_stable(model, found, u, p):
        raise SolveError("the root is unstable", code="unstable")
    return found


def _diagnosis(timeline: Timeline, y: np.ndarray, failure: SolveError | None) -> SolveError:
    """Why there is no steady state, from the last state that was reached and the last failure."""
    model, u, p = timeline.model, timeline.means, timeline.p
    if failure and failure.status == "infeasible" and model.state_count:
        return failure
    root = newton(model, y, u, p) if model.state_count else None
    if cause := cause_of_failure(model, y, u, p) or (root is not None and cause_of_failure(model, root, u, p)):
        return SolveError(cause.text, "infeasible", cause.code)
    if root is not None and not is_stable(model, root, u, p):
        controllers = ", ".join(f"'{name}'" for name in model.metadata.controllers)
        advice = f"check the controllers' tuning ({controllers})" if controllers else "'simulate' shows its course"
        return SolveError(f"the steady state is unstable, and the plant does not stay at it; {advice}", code="unstable")
    rates = model.residuals(y, u, p)
    place = int(np.argmax(np.nan_to_num(np.abs(rates) / (np.abs(y) + model.typical), nan=np.inf)))
    trend = ""
    if model.is_state[place] and np.isfinite(rates[place]):
        trend = (
            f", and {'rises' if rates[place] > 0 else 'falls'} by {abs(rates[place]):.3g} {model.units[place]} a day"
        )
    return SolveError(
        f"no steady state was found: {model.unknown_names[place]} does not settle{trend} ({failure})",
        code="no-steady-state",
    )
