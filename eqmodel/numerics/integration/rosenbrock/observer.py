"""Integrals and extremes of expressions along the steps of the Rosenbrock method.

The expressions are evaluated at eight points of a step at once. Four are even samples of the step's interpolant. They
give the extremes, and a piece of a step that may hide a better one is halved until it cannot. The other points give
each integral as the method would give it for one more unknown, so whatever the equations conserve, the integrals
conserve too. A step is refused if an integral differs too much from Simpson's rule on the samples.
"""

from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from eqmodel.compiler.native.library import MachineCode
from eqmodel.compiler.native.program import Program
from eqmodel.numerics.integration.rosenbrock import tableau
from eqmodel.numerics.integration.rosenbrock.step import CLOCK, RIPPLE_ALLOWANCE, STEP, TOLERANCE, System, weighted_sum

_LANES = 8
_EACH = np.arange(_LANES)
_SAMPLES, _SIMPSON = np.linspace(0, 1, 4), np.array([1, 3, 3, 1]) / 8
# The method's term with the integrand's Jacobian is taken as a difference over this share of its direction.
_NUDGE = 1e-3
# The weights of the eight points in an integral: the samples, the three later stages and the nudged start.
_QUADRATURE = np.r_[tableau.WEIGHTS[0] - 1 / _NUDGE, 0, 0, 0, tableau.WEIGHTS[1:], 1 / _NUDGE]
# The two rules may differ by this many tolerances. A step shorter than this share of its interval may differ more, so
# that a jump in an integrand can be passed.
_DISAGREEMENT, _SHORT_STEP = 3, 1 / 16
# A piece that is this share of its step is not halved, and no step has more pieces than this.
_LEAST_PIECE, _MOST_PIECES = 1e-6, 200


def observer_code(system: System, step: MachineCode, observed: Any, averaged: np.ndarray) -> MachineCode:
    """For a column of expressions in the system's symbols. `averaged` numbers those that are integrated."""
    program, count, stages = Program(len(step.initial)), observed.numel(), step.places["stages"]
    extremes_tolerance, first, last, disagreement, *doubts = program.reserve(6)
    highest, lowest, noise, undefined, reaches = program.reserve(5 * count).reshape(5, -1)
    increments, integrals = program.reserve(2 * len(averaged)).reshape(2, -1)
    clock, *weights = program.reserve(1 + len(stages), _LANES)
    y, constants, values = (program.reserve(x.numel(), _LANES) for x in (system.y, system.constants, observed))
    shares = [position + _EACH for position in (clock, *weights)]

    def placing(points: Any) -> str:
        """Sets the lanes' times and their weights of the stages."""
        given = ca.SX.sym("given", 4)
        times, combinations = points(given[2], given[3])
        columns = [given[0] + given[1] * times, *ca.horzsplit(combinations)]
        results = [(ca.densify(column), positions) for column, positions in zip(columns, shares, strict=True)]
        return program.add_function([(given, [CLOCK, STEP, first, last])], results)

    def spread(value: Any) -> tuple[Any, ...]:
        return (value,) * _LANES

    def interpolate(start: Any, *factors: Any) -> Any:
        return start + sum(weight * k for weight, k in zip(factors[:4], factors[4:], strict=True))

    # Each lane of these holds the unknowns at the start, or an increment of the step.
    sources = [step.places["y"], *stages]
    copies = program.reserve(len(sources) * len(y), _LANES).reshape(len(sources), -1)
    pairs = [*zip(sources, copies, strict=True), (step.places["constants"], constants)]
    spreading = [program.add_loop(spread, [source], [copy + lane for lane in _EACH]) for source, copy in pairs]
    evaluate = [
        program.add_loop(interpolate, [copies[0], *weights, *copies[1:]], [y], _LANES),
        program.add_function(
            [(system.clock, clock), (system.y, y), (system.constants, constants)], [(observed, values)], _LANES
        ),
        program.add_loop(lambda: 0.0, [], [[disagreement, *doubts]]),
    ]

    def watching(half: int) -> str:
        kept = [highest, lowest, undefined, doubts[half]]
        samples = [values + 4 * half + lane for lane in range(4)]
        return program.add_loop(_watch, [*kept, noise, extremes_tolerance, *samples], [*kept, reaches])

    sizes = [column[averaged] for column in (highest, lowest, noise)]
    lanes = [values[averaged] + lane for lane in _EACH]
    controls = [STEP, step.places["constants"][-1], TOLERANCE]
    body = partial(_integrate, _DISAGREEMENT * (RIPPLE_ALLOWANCE if system.ripples.any() else 1))
    integrate = program.add_loop(body, [disagreement, *controls, *sizes, *lanes], [disagreement, increments])
    earlier, later = watching(0), watching(1)
    program.add_sequence([*spreading, placing(_whole_step), *evaluate, earlier, integrate], "observe")
    program.add_sequence([placing(_two_halves), *evaluate, earlier, later], "halve")
    program.add_sequence([program.add_loop(weighted_sum([1, 1]), [integrals, increments], [integrals])], "keep")
    places = {"highest": highest, "lowest": lowest, "noise": noise, "undefined": undefined, "reaches": reaches}
    controls = [extremes_tolerance, first, last, disagreement, *doubts]
    return program.machine_code(places | {"integrals": integrals, "controls": list(map(int, controls))})


def _interpolated(shares: Any) -> Any:
    return ca.horzcat(shares, shares**2, shares**3) @ ca.DM(tableau.DENSE)


def _whole_step(*_: Any) -> tuple[Any, Any]:
    stages = np.vstack([tableau.STAGES[1:], _NUDGE * tableau.WEIGHTS])
    return ca.DM(np.r_[_SAMPLES, tableau.TIMES[1:], 0]), ca.SX(ca.vertcat(_interpolated(ca.DM(_SAMPLES)), stages))


def _two_halves(first: Any, last: Any) -> tuple[Any, Any]:
    shares = first + (last - first) * ca.DM(np.r_[_SAMPLES, 1 + _SAMPLES] / 2)
    return shares, _interpolated(shares)


def _watch(high: Any, low: Any, undefined: Any, doubt: Any, noise: Any, tolerance: Any, *samples: Any) -> tuple:
    """`doubt` becomes positive if the expression may pass one of its extremes between the samples.

    Between two of them, neither a parabola nor a kink rises by more than half the largest second difference.
    """
    a, b, c, d = samples
    top, bottom = ca.fmax(ca.fmax(a, b), ca.fmax(c, d)), ca.fmin(ca.fmin(a, b), ca.fmin(c, d))
    high, low = ca.fmax(top, high), ca.fmin(bottom, low)
    one, other = a - 2 * b + c, b - 2 * c + d
    reach = (ca.fmax(ca.fabs(one), ca.fabs(other)) + ca.fabs(one - other)) / 2
    gain = ca.fmax(top - high - tolerance * ca.fabs(high), low - bottom - tolerance * ca.fabs(low)) + reach - noise
    return high, low, undefined + 1 - (reach < np.inf), ca.fmax(gain, doubt), reach


def _integrate(
    allowance: float, worst: Any, step: Any, length: Any, tolerance: Any, high: Any, low: Any, noise: Any, *at: Any
) -> tuple:
    mean, simpson = weighted_sum(_QUADRATURE)(*at), weighted_sum(_SIMPSON)(*at[:4])
    allowed = allowance * (tolerance * ca.fmax(high, -low) + noise) * ca.fmax(_SHORT_STEP / step, 1)
    # A stage may lie where the expression has no value, as below zero for a root, although the solution does not.
    mean = ca.if_else(ca.fabs(mean) < np.inf, mean, simpson)
    return ca.fmax(ca.fabs(mean - simpson) / allowed, worst), step * length * mean


class Observer:
    """Drives the code of `observer_code` in a work array. `noise` is the error of each expression that is no matter."""

    def __init__(self, code: MachineCode, work: np.ndarray, tolerance: float, noise: np.ndarray) -> None:
        self._observe, self._halve, self._keep = map(code.routine, ("observe", "halve", "keep"))
        self._places, self._array, self._address = code.places, work, work.ctypes.data
        self._work: Any = work.data
        place, self._first, self._last, self._disagreement, *self._doubts = code.places["controls"]
        work[place], self._noise = tolerance, noise
        self.restart()

    def restart(self, only_lowest: np.ndarray | None = None) -> None:
        """Forget what was seen. With `only_lowest`, nothing but the lowest values of those expressions is searched."""
        noise, highest = self._noise, -np.inf
        if only_lowest is not None:
            noise, highest = np.where(np.isin(np.arange(len(noise)), only_lowest), noise, np.inf), np.finfo(float).max
        fresh = {"highest": highest, "lowest": np.inf, "noise": noise, "undefined": 0.0, "integrals": 0.0}
        for name, values in fresh.items():
            self._array[self._places[name]] = values

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest value of each expression, or NaN for one that had no value at some time."""
        lowest, highest, undefined = (self._array[self._places[name]] for name in ("lowest", "highest", "undefined"))
        return np.where(undefined, np.nan, lowest), np.where(undefined, np.nan, highest)

    def integrals(self) -> np.ndarray:
        return self._array[self._places["integrals"]]

    def take_step(self) -> float:
        """The error of the attempted step's integrals, in the measure of its own. Up to 1, the step is recorded."""
        self._observe(self._address)
        error = self._work[self._disagreement]
        if error <= 1:
            self._keep(self._address)
            if self._work[self._doubts[0]] > 0:
                self._search()
        return error * error

    def _search(self) -> None:
        work, pieces = self._work, [(0.0, 1.0)]
        for _ in range(_MOST_PIECES):
            work[self._first], work[self._last] = first, last = pieces.pop()
            self._halve(self._address)
            middle = (first + last) / 2
            if work[self._doubts[0]] > 0 and middle - first > _LEAST_PIECE:
                pieces.append((first, middle))
            if work[self._doubts[1]] > 0 and last - middle > _LEAST_PIECE:
                pieces.append((middle, last))
            if not pieces:
                return
        # Only rounding looks rough at every scale, so from now on that much of it counts as noise.
        noise, reaches = self._places["noise"], self._places["reaches"]
        self._array[noise] = np.fmax(self._array[noise], 4 * self._array[reaches])
