"""Stiff integration with SUNDIALS. It restarts at every jump, and no step is longer than the gap between samples."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.concurrency import muted_stderr
from eqmodel.deadline import checkpoint
from eqmodel.equations.signals import Wave
from eqmodel.errors import SolveError
from eqmodel.numerics.integration.recorder import SAME_STAMP, Recorder, edges_of_run
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory

# Equal intervals that one call into CasADi covers. Few sizes keep the number of integrators small.
_BLOCKS = (192, 96, 48, 24, 16, 8, 4, 2, 1)
_ABSOLUTE_SHARE = 1e-2
# CasADi restarts wherever an input's formula changes. This many samples of a table go into one formula instead.
_SAMPLES_A_FORMULA = 16
# Ripples cross corners at every few steps. Newton's method then converges better on the slopes of rounded corners.
# On steps of more than a quarter of an hour, or to a tight tolerance, they cost both time and accuracy.
_SLOPE_SMOOTHING, _SHORT_STEP, _LOOSE_TOLERANCE = 1e-4, 0.011, 1e-4


def integrate(
    timeline: Timeline,
    start: np.ndarray,
    times: np.ndarray,
    probes: Probes,
    tolerance: float,
    average_from: float | None = None,
    task: str = "",
) -> Trajectory:
    """Run from the unknowns `start` at times[0], and keep the given times and the jumps between them."""
    edges, kept, jumps = edges_of_run(timeline, times, average_from)
    recorder = Recorder(timeline, probes, times[0] if average_from is None else average_from)
    tables = {index: signal for index, signal in timeline.piecewise.items() if signal.linear and signal.period is None}
    dense = tuple(index for index, signal in tables.items() if 2 * len(signal.times) > len(edges) > _SAMPLES_A_FORMULA)
    rippling = bool(dense and timeline.model.ripples.any())
    blunt = rippling and tolerance >= _LOOSE_TOLERANCE and bool(np.diff(edges).max() <= _SHORT_STEP)
    y = start
    for first, last in _blocks(edges, jumps, _SAMPLES_A_FORMULA if dense else _BLOCKS[0]):
        checkpoint(task, (edges[first] - edges[0]) / (edges[-1] - edges[0]))
        span = edges[first : last + 1]
        stepper = _Stepper.of(
            timeline.model, probes if recorder.averages(span[0]) else None, tolerance, dense, blunt=blunt
        )
        states, integrals = stepper.advance(y, timeline.p, span, timeline.formulas((span[:-1] + span[1:]) / 2))
        recorder.add(span, y, states, integrals, kept[first : last + 1], jumps[first])
        y = states[-1]
    return recorder.trajectory()


def march(timeline: Timeline, start: np.ndarray, days: float, tolerance: float, smoothing: float = 0.0) -> np.ndarray:
    """The unknowns after `days` under the mean inputs."""
    checkpoint()
    stepper = _Stepper.of(timeline.model, None, tolerance, smoothing=smoothing)
    return stepper.advance(start, timeline.p, np.array([0.0, days]), timeline.formulas(None))[0][-1]


def states_at(timeline: Timeline, start: np.ndarray, times: np.ndarray, tolerance: float) -> np.ndarray:
    """The unknowns at rising `times` that include every knot, from `start` at the first. They may be uneven."""
    stepper, middles, rows = _Stepper.of(timeline.model, None, tolerance), (times[:-1] + times[1:]) / 2, [start[None]]
    stretch = np.searchsorted(timeline.knots(times[0], times[-1])[1], middles, side="right")
    for first, last in pairwise(np.flatnonzero(np.diff(stretch, prepend=-1, append=-1))):
        checkpoint()
        formulas = timeline.formulas(middles[first:last])
        rows.append(stepper.advance(rows[-1][-1], timeline.p, times[first : last + 1], formulas, even=False)[0])
    return np.vstack(rows)


def _blocks(edges: np.ndarray, jumps: np.ndarray, most: int) -> Iterator[tuple[int, int]]:
    """The first and last edge of each stretch of equal intervals without a jump."""
    uneven = np.r_[True, np.abs(np.diff(edges, 2)) > SAME_STAMP, True]
    breaks = np.flatnonzero(uneven | jumps).tolist()
    for first, end in zip(breaks, breaks[1:], strict=False):  # noqa: RUF007
        while first < end:
            size = next(size for size in _BLOCKS if size <= min(end - first, most))
            yield first, first + size
            first += size


def _elimination_order(model: Model) -> np.ndarray:
    """The unknowns, states first, in an order that keeps LU factors sparse. CSparse takes them as they come."""
    pattern = ca.jacobian_sparsity(model.residual, model.y)
    order = np.array((pattern + pattern.T + ca.Sparsity.diag(pattern.size1())).amd(), dtype=int)
    return order[np.argsort(order >= model.state_count, kind="stable")]


class _Stepper:
    """Integrators over 1, 2, 4 ... intervals of any equal length, which share their derivatives.

    The `dense` inputs are straight lines that bend at the edges of the intervals. A `blunt` one iterates with the
    slopes of rounded corners.
    """

    def __init__(
        self,
        model: Model,
        probes: Probes | None,
        tolerance: float,
        dense: tuple[int, ...],
        smoothing: float,
        blunt: bool,
    ) -> None:
        self.model, self.dense = model, list(dense)
        count = model.state_count
        clock, origin, pace = ca.SX.sym("clock"), ca.SX.sym("origin"), ca.SX.sym("pace")
        formulas = ca.SX.sym("formulas", 4, model.u.numel())
        inputs = []
        for index, quantity in enumerate(model.equations.inputs):
            level, size, reference, frequency = formulas[:, index].nz
            since = origin - reference + pace * clock
            inputs.append(level + size * (ca.cos(frequency * since) if isinstance(quantity.signal, Wave) else since))
        bends = ca.SX.sym("bends", len(dense), _SAMPLES_A_FORMULA - 1)
        for index, bent in zip(
            dense, (bends @ ca.fmax(clock - ca.DM(range(1, _SAMPLES_A_FORMULA)), 0)).nz, strict=True
        ):
            inputs[index] += bent
        averaged = model.exact(model.symbolic(probes.averaged if probes else []))
        self.order = model.cached("elimination order", lambda: _elimination_order(model))

        def driven(column: Any) -> Any:
            return ca.cse(ca.substitute(column, model.u, ca.vertcat(ca.SX(0, 1), *inputs)))

        residual = driven(model.rounded(smoothing))[self.order.tolist(), 0]
        y = model.y[self.order.tolist(), 0]
        self.equations = {
            "t": clock,
            "x": y[:count, 0],
            "z": y[count:, 0],
            "p": ca.vertcat(model.p, origin, pace, ca.vec(bends)),
            "u": ca.vec(formulas),
            "ode": pace * residual[:count, 0],
            "alg": residual[count:, 0],
            "quad": pace * driven(averaged),
        }
        self.plugin = "idas" if count < len(model.typical) else "cvodes"
        self.options: dict[str, Any] = {
            "reltol": tolerance,
            "abstol": tolerance * _ABSOLUTE_SHARE,
            "max_num_steps": 50_000,
            "max_step_size": 1.0 if dense else 0.0,
            "linear_solver": "csparse",
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        self.integrators: dict[int, Any] = {}
        if blunt:
            rounded = driven(model.rounded(_SLOPE_SMOOTHING))[self.order.tolist(), 0]
            self.options["cache"] = {"jacF": self._jacobian(pace * rounded[:count, 0], rounded[count:, 0])}

    def _jacobian(self, ode: Any, alg: Any) -> Any:
        """In the form that CasADi's integrators ask for. It only steers their iterations."""
        sides, arguments = {"ode": ode, "alg": alg}, {name: self.equations[name] for name in "txzpu"}
        blocks = {f"jac_{side}_{by}": ca.jacobian(sides[side], arguments[by]) for by in "xz" for side in sides}
        return ca.Function("jacF", arguments | blocks, list(arguments), list(blocks), {"cse": True})

    @staticmethod
    def of(
        model: Model,
        probes: Probes | None,
        tolerance: float,
        dense: tuple[int, ...] = (),
        smoothing: float = 0.0,
        blunt: bool = False,
    ) -> "_Stepper":
        arguments = (probes, tolerance, dense, smoothing, blunt)
        return model.cached(("stepper", *arguments), lambda: _Stepper(model, *arguments))

    def advance(
        self, y: np.ndarray, p: np.ndarray, edges: np.ndarray, formulas: np.ndarray, even: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns at each later edge, and the integrals over the whole stretch."""
        size, count = len(edges) - 1, self.model.state_count
        if (made := self.integrators.get(size) if even else None) is None:
            grid = np.arange(1.0, size + 1) if even else size * (edges[1:] - edges[0]) / (edges[-1] - edges[0])
            made = ca.integrator("run", self.plugin, self.equations, 0, grid.tolist(), self.options)
            if "daeF" not in self.options.get("cache", ()):
                self.options["cache"] = {name: made.get_function(name) for name in made.get_function()}
            if even:
                self.integrators[size] = made
        pace, bends = (edges[-1] - edges[0]) / size, np.zeros((_SAMPLES_A_FORMULA - 1, len(self.dense)))
        if self.dense:
            bends[: size - 1] = pace * np.diff(formulas[:, self.dense, 1], axis=0)
            formulas[:, self.dense] = formulas[0, self.dense]
        parameters = np.r_[p, edges[0], pace, bends.ravel()]
        y = y[self.order]
        try:
            # CasADi prints the whole input of a call that fails.
            with muted_stderr():
                found = made(x0=y[:count], z0=y[count:], p=parameters, u=formulas.reshape(size, -1).T)
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            flag = re.search(r"(?:CV|IDA)_[A-Z_]+", str(error))
            raise SolveError(
                f"the integrator failed after day {edges[0]:.6g} ({flag[0] if flag else 'no value'})"
            ) from None
        states = np.empty((size, len(y)))
        states[:, self.order] = np.vstack([found["xf"].full(), found["zf"].full().reshape(-1, size)]).T
        return states, found["qf"][:, -1].full().ravel() if found["qf"].numel() else np.empty(0)
