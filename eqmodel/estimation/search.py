"""The search for the best fit: a multistart of local fits, then iterative reweighting, checked by the intervals."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from eqmodel.deadline import checkpoint
from eqmodel.errors import SolveError
from eqmodel.estimation.least_squares import minimise
from eqmodel.estimation.misfit import Misfit, Point
from eqmodel.estimation.uncertainty import UNDETERMINED, Identifiability, Uncertainty
from eqmodel.numerics.attempts import attempt, is_on, logged
from eqmodel.numerics.latin_hypercube import latin_hypercube


@dataclass(frozen=True)
class FitOptions:
    """Distances are in the parameters' coordinates: logarithms, or multiples of a typical size.

    Attributes
    ----------
    extra_starts
        Further starts while none can be solved, or the best ends in washout, where growth rates have no effect.
    reach
        How far from the first guess a start may lie.
    same_point
        Optima that are closer than this are one.
    max_reweightings
        How often the scatter of the outputs is estimated anew from the residuals.
    max_restarts, max_stalls
        How often the fit may go on because the search for intervals has met a better point, and for how many of
        those times a slope alone is reason enough.
    """

    extra_starts: int = 6
    reach: float = 20.0
    same_point: float = 0.02
    max_reweightings: int = 8
    max_restarts: int = 5
    max_stalls: int = 2


DEFAULT = FitOptions()


def local_optima(misfit: Misfit, starts: int, seed: int, options: FitOptions = DEFAULT) -> list[Point]:
    """The distinct ones, the best first."""
    found: list[Point] = []
    failures: list[SolveError] = []

    def fit(strategy: str, start: np.ndarray) -> None:
        with attempt(strategy) as entry:
            found.append(minimise(misfit, start))
            found.sort(key=misfit.cost)
        if entry.error:
            failures.append(entry.error)

    checkpoint("fitting")
    fit("local fit", misfit.guess)
    for number, start in enumerate(_spread(misfit, starts - 1, seed, options), start=2):
        checkpoint(f"fitting from start {number}")
        if misfit.tried(start) is not None:
            fit("local fit", start)
    for start in _spread(misfit, options.extra_starts, seed + 1, options) if is_on("extra start") else ():
        if found and not _has_washout(misfit, found[0]):
            break
        if misfit.tried(start) is not None:
            fit("extra start", start)
    if not found:
        first = failures[0]
        raise SolveError(f"the plant could not be fitted from any start ({first})", first.status, first.code)
    return [
        point
        for index, point in enumerate(found)
        if all(np.abs(point.z - better.z).max() > options.same_point for better in found[:index])
    ]


def _spread(misfit: Misfit, count: int, seed: int, options: FitOptions) -> Iterator[np.ndarray]:
    low = np.maximum(misfit.lower, misfit.guess - options.reach)
    high = np.minimum(misfit.upper, misfit.guess + options.reach)
    yield from low + (high - low) * latin_hypercube(count, len(low), seed)


def _has_washout(misfit: Misfit, point: Point) -> bool:
    values = misfit.values(point.z)
    pairs = zip(misfit.trials, misfit.columns, strict=True)
    return any(trial.has_washout(values[columns].tolist()) for trial, columns in pairs)


def estimate(
    misfit: Misfit,
    optima: Sequence[Point],
    confidence: float,
    known_sigma: bool,
    profiled: Collection[int],
    options: FitOptions = DEFAULT,
) -> tuple[Uncertainty, list[Identifiability]]:
    """The estimate under its final weights, once the search for intervals finds no better one."""
    best = optima[0]
    for restart in range(options.max_restarts + 1):
        best = _reweighted(misfit, best, options)
        uncertainty = Uncertainty(misfit, best, confidence, known_sigma)
        may_restart = is_on("restart at a better fit")
        with logged("confidence intervals") as entry:
            if uncertainty.is_stationary():
                findings = uncertainty.identifiability(profiled, optima[1:])
                if uncertainty.better is None or not may_restart:
                    return uncertainty, findings
                best = uncertainty.better
            elif restart >= options.max_stalls or not may_restart:
                reason = "the search stopped at a kink of the equations, or where they can no longer be solved"
                entry.reject("not-stationary", reason)
                return uncertainty, [Identifiability(UNDETERMINED, reason) for _ in misfit.parameters]
            entry.reject("better-fit", "a better fit lies nearby")
        with logged("restart at a better fit"):
            best = minimise(misfit, best.z)
    message = "the fit keeps finding better optima; fit fewer names, narrow their bounds, or use more starts"
    raise SolveError(message, code="restart-limit")


def _reweighted(misfit: Misfit, best: Point, options: FitOptions) -> Point:
    """Iteratively reweighted least squares, for the outputs whose standard deviation is not given."""
    if misfit.is_given.all():
        return best
    with logged("reweighting"):
        for _ in range(options.max_reweightings):
            has_changed = misfit.reweigh(best)
            best = minimise(misfit, best.z)
            if not has_changed:
                break
    return best
