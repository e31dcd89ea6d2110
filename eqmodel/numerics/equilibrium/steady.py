"""The stable steady state. An equation solver alone is as happy with washout, so a cold start marches first."""

from dataclasses import dataclass

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.deadline import attempt, checkpoint
from eqmodel.errors import SolveError
from eqmodel.numerics.collocation.mesh import Mesh
from eqmodel.numerics.horizon import STEADY
from eqmodel.numerics.integration.sundials import march
from eqmodel.numerics.linear import growth_rate, is_stable, newton, solve_algebraic
from eqmodel.numerics.nlp import routes
from eqmodel.numerics.nlp.options import close_start
from eqmodel.numerics.nlp.problem import Case, Problem
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Trajectory

# Days to march before each attempt, and the integrator's tolerance. The later ones are for plants near washout.
_MARCHES = ((100.0, 1e-3), (300.0, 1e-4), (1500.0, 1e-6), (10_000.0, 1e-6), (100_000.0, 1e-7))
# A smoothing that spares the march a settler's ripples, which would take most of its steps.
_CALMING = 1e-5
STABLE_RATE = 1e-6
# A root further than this, relative to its size, from the marched state may belong to another attractor.
_NEAR = 0.25


@dataclass(frozen=True)
class Effort:
    """How an answer was found. `deviation` is the relative distance from IPOPT's answer to the exact one."""

    iterations: int = 0
    deviation: float = 0.0
    elements: int = 0


def organisms(model: Model) -> dict[str, np.ndarray]:
    """The positions of each population among the unknowns."""

    def find() -> dict[str, np.ndarray]:
        names = np.array([state.organism or "" for state in model.equations.states])
        return {name: np.flatnonzero(names == name) for name in dict.fromkeys(names.tolist()) if name}

    return model.cached("organisms", find)


def reseeded(model: Model, y: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """`y` with a trace of every organism, so that one that can live is not lost for good."""
    y = y.copy()
    for members in organisms(model).values():
        y[members] = np.maximum(y[members], 1e-4 * seeds[members])
    return y


def distance(model: Model, y: np.ndarray, other: np.ndarray) -> float:
    return float((np.abs(y - other) / (np.abs(other) + model.typical)).max(initial=0))


def steady_state(
    timeline: Timeline, route: str = routes.DEFAULT, near: np.ndarray | None = None, is_hint: bool = False
) -> tuple[Trajectory, Effort]:
    """Under the mean inputs. `near` is a state at similar settings, from which Newton's method is tried first.

    A state that is only a hint, and is never reported, may be spared the test of its eigenvalues.
    """
    model, u, p = timeline.model, timeline.means, timeline.p
    checkpoint()
    found = (
        None if near is None or route != routes.DEFAULT else (_exact_root if is_hint else _stable_root)(timeline, near)
    )
    effort = Effort()
    # An organism that grows on its own stores looks stable at zero even where it would thrive. Only a march can tell.
    if found is None or (found[model.nonnegative] < -1e-6).any() or _has_lost_an_organism(model, found):
        found, effort = _from_cold(timeline, route)
    return Trajectory.steady(model, p, found, u), effort


def _has_lost_an_organism(model: Model, y: np.ndarray) -> bool:
    return any((y[members] < 0.1 * model.typical[members]).all() for members in organisms(model).values())


def _from_cold(timeline: Timeline, route: str) -> tuple[np.ndarray, Effort]:
    model, u, p = timeline.model, timeline.means, timeline.p
    seeds = y = solve_algebraic(model, model.first_guess(u, p), u, p)
    failures: list[SolveError] = []
    for days, tolerance in _MARCHES if model.state_count else ((0.0, 0.0),):
        with attempt(failures):
            if days:
                y = march(
                    timeline, reseeded(model, y, seeds), days, tolerance, _CALMING if model.ripples.any() else 0.0
                )
            found, effort = _root(timeline, y, route)
            if not days or distance(model, y, found) < _NEAR:
                return found, effort
        if len(failures) >= 2 and "integrator" in str(failures[-1]) + str(failures[-2]):
            break
    if (
        model.state_count
        and (last := newton(model, y, u, p)) is not None
        and growth_rate(model, last, u, p) > STABLE_RATE
    ):
        raise SolveError(
            "the steady state is unstable, and the plant oscillates about it; check the controllers' tuning"
        )
    growing = np.abs(model.residuals(y, u, p)) / (np.abs(y) + model.typical)
    culprit = model.unknown_names[int(np.argmax(np.nan_to_num(growing, nan=np.inf)))]
    cause = f" ({failures[-1]})" if failures else ""
    raise SolveError(f"no steady state was found: {culprit} does not settle{cause}")


def _root(timeline: Timeline, y: np.ndarray, route: str) -> tuple[np.ndarray, Effort]:
    """On the default route IPOPT is only needed where plain Newton steps fail."""
    if route == routes.DEFAULT and (found := _stable_root(timeline, y)) is not None:
        return found, Effort()
    if len(y) == 0:
        return y, Effort()
    case = Case(Mesh(timeline), y[None, :], STEADY, bounded=not timeline.model.state_count)
    solution = routes.solve(Problem([case], smoothing=1e-5, options=close_start(100)), route)
    if (found := _stable_root(timeline, solution.nodes[0][0])) is None:
        raise SolveError("the root that IPOPT found is unstable, or does not hold on the exact equations")
    return found, Effort(solution.iterations, distance(timeline.model, solution.nodes[0][0], found))


def _exact_root(timeline: Timeline, y: np.ndarray) -> np.ndarray | None:
    model = timeline.model
    found = newton(model, y, timeline.means, timeline.p)
    if found is None or any(found[members].min() < -1e-7 for members in organisms(model).values()):
        return None
    # What is zero but for rounding is reported as zero.
    found[np.abs(found) < 1e-13 * model.typical] = 0.0
    return found


def _stable_root(timeline: Timeline, y: np.ndarray) -> np.ndarray | None:
    found = _exact_root(timeline, y)
    model, u, p = timeline.model, timeline.means, timeline.p
    return found if found is not None and is_stable(model, found, u, p, STABLE_RATE) else None
