"""Whether a run is worth machine code.

The choice follows from the run alone, and never from what is compiled or cached already. So the same question gets
the same answer, to the last digit.
"""

from eqmodel.equations.signals import Wave
from eqmodel.numerics.attempts import is_on
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.timeline import Timeline

NATIVE, SUNDIALS = "native", "sundials"
# About how many steps SUNDIALS takes for a jump, for another knot, and for the period of a sine.
_STEPS_A_JUMP, _STEPS_A_KNOT, _STEPS_A_WAVE = 150, 10, 50
# Compiling takes about as long as this many of its steps. Both grow alike with the size of the plant.
_STEPS_TO_REPAY = 3000
# Below this tolerance, its higher order outweighs the speed of machine code.
_LEAST_TOLERANCE = 1e-7


def reason_against_native(timeline: Timeline, first: float, last: float, options: IntegratorOptions) -> str:
    """Or no text, if there is none."""
    if reason := reason_against_any_native(options):
        return reason
    if _expected_steps(timeline, first, last) < _STEPS_TO_REPAY:
        return "the run is too short to repay compiling"
    return ""


def reason_against_any_native(options: IntegratorOptions) -> str:
    """One that holds however long the run is."""
    if not is_on("native integration"):
        return "native integration is switched off"
    if options.tolerance < 0.99 * _LEAST_TOLERANCE:
        return "its higher order is faster at so tight a tolerance"
    return ""


def _expected_steps(timeline: Timeline, first: float, last: float) -> float:
    if not timeline.varying:
        return 0.0
    knots, jumps = timeline.knots(first, last)
    periods = [period for index, period in timeline.periods.items() if isinstance(timeline.signals[index], Wave)]
    waves = (last - first) / min(periods) if periods else 0.0
    return _STEPS_A_JUMP * len(jumps) + _STEPS_A_KNOT * len(knots) + _STEPS_A_WAVE * waves
