"""Stiff integration by the backward differentiation formulas of SUNDIALS: CVODES, or IDAS with algebraic unknowns."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from eqmodel.compiler.compiled import CompiledModel
from eqmodel.compiler.evaluator import bound_to
from eqmodel.concurrency import muted_stderr
from eqmodel.deadline import checkpoint
from eqmodel.equations.signals import Wave
from eqmodel.numerics.attempts import is_on
from eqmodel.numerics.integration.integrator import (
    Course,
    IntegrationError,
    IntegratorOptions,
    Plan,
    StepStatistics,
    Stretch,
)
from eqmodel.numerics.integration.recorder import Recorder
from eqmodel.numerics.timeline import SAME_STAMP, Timeline

# The numbers of equal intervals that one call into CasADi may cover. Each needs an integrator of its own.
_BLOCKS = (192, 96, 48, 24, 16, 8, 4, 2, 1)
# Samples are interpolated and cost far less than steps, so a call gives at least this many.
_SAMPLES_A_CALL, _SAMPLES_AN_INTERVAL = 32, 3
# CasADi stops wherever an input's formula changes. This many rows of a table go into one formula instead.
_ROWS_A_FORMULA = 16
# A settler's ripples cross kinks at every few steps. Newton's method then converges better on the Jacobian of rounded
# kinks. On steps of more than a quarter of an hour, or to a tight tolerance, that costs both time and accuracy.
_JACOBIAN_SMOOTHING, _SHORT_STEP, _LOOSE_TOLERANCE = 1e-4, 0.011, 1e-4
_FAILURES = {
    "TOO_MUCH_WORK": ("too-many-steps", "the plant changes too fast to follow"),
    "ERR_FAILURE": ("step-too-small", "no step is short enough to meet the tolerance"),
    "CONV_FAILURE": ("step-too-small", "no step is short enough for the equations to be solved"),
}
# IDAS spells two of them differently.
_FAILURES |= {"ERR_FAIL": _FAILURES["ERR_FAILURE"], "CONV_FAIL": _FAILURES["CONV_FAILURE"]}
_OTHER_FAILURE = ("integration-failed", "the equations have no solution or no value there")


class Sundials:
    """An `Integrator`. It restarts at every jump, and no step is longer than the gap between a table's rows."""

    def __init__(self, timeline: Timeline, options: IntegratorOptions) -> None:
        self.timeline, self.options = timeline, options
        model = timeline.model
        self.statistics = StepStatistics("IDAS" if model.state_count < len(model.typical) else "CVODES")
        self._tables: tuple[int, ...] = ()
        self._rounded_jacobian = False
        self._systems: dict[tuple, tuple[_System, tuple]] = {}

    @cached_property
    def _input_sizes(self) -> np.ndarray:
        signals = self.timeline.signals
        sizes = [abs(s.level) + abs(s.amplitude) if isinstance(s, Wave) else np.abs(s.levels).max() for s in signals]
        return np.array([size or 1.0 for size in sizes], dtype=float)

    def run(self, y: np.ndarray, plan: Plan, task: str = "") -> Course:
        edges, recorder = plan.edges, Recorder(self.timeline, plan, self, self.options)
        for first, last in self._stretches(edges, plan.jumps):
            checkpoint(task, (edges[first] - edges[0]) / (edges[-1] - edges[0]))
            span = edges[first : last + 1]
            stretch = self.advance(y, span, plan.averaged if recorder.averages(span[0]) else ())
            recorder.add(span, y, stretch, plan.kept[first : last + 1], plan.jumps[first])
            y = stretch.end
        return recorder.course(self.statistics)

    def states_at(self, y: np.ndarray, times: np.ndarray) -> np.ndarray:
        rows = [y[None]]
        for first, last in pairwise([*self.timeline.restarts(times).tolist(), len(times) - 1]):
            checkpoint()
            rows.append(self._states_without_jump(rows[-1][-1], times[first : last + 1]))
        return np.vstack(rows[1:])

    def _stretches(self, edges: np.ndarray, jumps: np.ndarray) -> Iterator[tuple[int, int]]:
        """The first and last edge of each call to `advance`."""
        self._tables = tuple(
            index
            for index, signal in self.timeline.piecewise.items()
            if signal.linear and signal.period is None and 2 * len(signal.times) > len(edges) > _ROWS_A_FORMULA
        )
        self._rounded_jacobian = bool(
            self._tables
            and self.timeline.model.ripples.any()
            and self.options.tolerance >= _LOOSE_TOLERANCE
            and np.diff(edges).max() <= _SHORT_STEP
            and is_on("rounded Jacobian")
        )
        most = _ROWS_A_FORMULA if self._tables else _BLOCKS[0]
        uneven = np.r_[True, np.abs(np.diff(edges, 2)) > SAME_STAMP, True]
        for first, end in pairwise(np.flatnonzero(uneven | jumps).tolist()):
            while first < end:
                size = next(size for size in _BLOCKS if size <= min(end - first, most))
                yield first, first + size
                first += size

    def advance(self, y: np.ndarray, edges: np.ndarray, integrands: tuple = ()) -> Stretch:
        size = len(edges) - 1
        count = max(_SAMPLES_A_CALL // size, _SAMPLES_AN_INTERVAL)
        system = self._system(integrands, self._tables)
        if size not in system.integrators:
            system.integrators[size] = system.integrator(np.arange(1.0, size * count + 1) / count)
        states, integrals = self._solve(system, system.integrators[size], y, edges, count)
        return Stretch(states.reshape(size, count, -1), integrals)

    def _states_without_jump(self, y: np.ndarray, times: np.ndarray) -> np.ndarray:
        size, system = len(times) - 1, self._system((), ())
        if size > 1:
            integrator = system.integrator(size * (times[1:] - times[0]) / (times[-1] - times[0]))
        else:
            integrator = system.integrators[0] = system.integrators.get(0) or system.integrator(np.ones(1))
        return self._solve(system, integrator, y, times, 1)[0]

    def _system(self, integrands: tuple, tables: tuple[int, ...]) -> "_System":
        # Hashing hundreds of integrands at each call would take longer than a short stretch does.
        key = id(integrands), tables, self._rounded_jacobian
        if key not in self._systems:
            options = replace(self.options, extremes_tolerance=None, backend=None)
            model, arguments = self.timeline.model, (options, tables, self._rounded_jacobian)
            system = model.cached(
                ("sundials", integrands, *arguments), lambda: _System(model, model.symbolic(integrands), *arguments)
            )
            self._systems[key] = system, integrands
        return self._systems[key][0]

    def _solve(
        self, system: "_System", integrator: Any, y: np.ndarray, edges: np.ndarray, repeats: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns at the integrator's grid, which has `repeats` points an interval, and the integrals."""
        model, size, tables = self.timeline.model, len(edges) - 1, list(system.tables)
        formulas = self.timeline.formulas((edges[:-1] + edges[1:]) / 2)
        pace, bends = (edges[-1] - edges[0]) / size, np.zeros((_ROWS_A_FORMULA - 1, len(tables)))
        if tables:
            bends[: size - 1] = pace * np.diff(formulas[:, tables, 1], axis=0)
            formulas[:, tables] = formulas[0, tables]
        scaled = (y / model.typical)[system.order]
        given = {
            "x0": np.concatenate([scaled[: model.state_count], np.ones(len(system.followed))]),
            "z0": scaled[model.state_count :],
            "p": np.concatenate([self.timeline.p, [edges[0], pace], bends.ravel(), self._input_sizes[system.followed]]),
            "u": formulas.reshape(size, -1).repeat(repeats, axis=0),
        }
        try:
            found, work = _call(integrator, given, size * repeats)
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            # CasADi passes on SUNDIALS's return flag in no other way.
            flag = re.search(r"(?:CV|IDA)_([A-Z_]+)", str(error))
            code, cause = _FAILURES.get(flag[1] if flag else "", _OTHER_FAILURE)
            message = f"the integrator failed after day {edges[0]:.6g}: {cause}" + (f" ({flag[0]})" if flag else "")
            raise IntegrationError(message, code, edges[0], edges[-1], y) from None
        self.statistics.steps += work["nsteps"]
        self.statistics.rejected_steps += work["netfails"] + work["nncfails"]
        self.statistics.evaluations += work["nfevals"]
        self.statistics.factorizations += work["nlinsetups"]
        states = np.empty((size * repeats, len(y)))
        states[:, system.order] = np.hstack([found["xf"][:, : model.state_count], found["zf"]])
        return states * model.typical, found["qf"][-1]


def _call(integrator: Any, given: dict[str, np.ndarray], count: int) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The results, one row for each of `count` points, and the statistics. Buffers spare CasADi's conversions."""
    found = {name: np.empty((count, integrator.size1_out(name))) for name in ("xf", "zf", "qf")}
    buffer, run = bound_to(integrator, given, found)
    # CasADi prints the whole input of a call that fails.
    with muted_stderr():
        run()
    if buffer.ret():
        raise RuntimeError("the integrator returned an error")
    return found, buffer.stats()


def _elimination_order(model: CompiledModel) -> np.ndarray:
    """The unknowns, states first, in an order that keeps LU factors sparse. CSparse takes them as they come."""
    pattern = ca.jacobian_sparsity(model.residual, model.y)
    order = np.array((pattern + pattern.T + ca.Sparsity.diag(pattern.size1())).amd(), dtype=int)
    return order[np.argsort(order >= model.state_count, kind="stable")]


def _followed_inputs(model: CompiledModel, tables: tuple[int, ...]) -> list[int]:
    """Those that change between knots, except for tables that drive the states, whose rows limit the steps."""
    drives = ca.which_depends(model.residual, model.u, 1, False) if tables else []
    return [
        index
        for index, shape in enumerate(model.metadata.inputs.values())
        if shape != "hold" and not (index in tables and drives[index])
    ]


class _System:
    """The equations as CasADi's integrators take them, on a clock that counts intervals of any equal length.

    Each unknown is divided by its typical size, so that one absolute tolerance suits them all. The inputs in `tables`
    are straight lines that bend at the edges of the intervals.

    Integrals have no error control of their own, and an input may move them without moving a state, as a tariff does.
    So each `followed` input has one more state, the integral of its square, which keeps the steps short enough.
    """

    def __init__(
        self,
        model: CompiledModel,
        integrands: Any,
        options: IntegratorOptions,
        tables: tuple[int, ...],
        rounded_jacobian: bool,
    ) -> None:
        checkpoint()
        self.tables, count = tables, model.state_count
        self.order = model.cached("elimination order", lambda: _elimination_order(model))
        clock, origin, pace = ca.SX.sym("clock"), ca.SX.sym("origin"), ca.SX.sym("pace")
        formulas = ca.SX.sym("formulas", 4, model.u.numel())
        inputs = []
        for index, shape in enumerate(model.metadata.inputs.values()):
            level, size, reference, frequency = formulas[:, index].nz
            since = origin - reference + pace * clock
            inputs.append(level + size * (ca.cos(frequency * since) if shape == "sine" else since))
        bends = ca.SX.sym("bends", len(tables), _ROWS_A_FORMULA - 1)
        for index, bent in zip(tables, (bends @ ca.fmax(clock - ca.DM(range(1, _ROWS_A_FORMULA)), 0)).nz, strict=True):
            inputs[index] += bent
        order, typical = self.order.tolist(), ca.DM(model.typical)
        arguments, values = ca.vertcat(model.y, model.u), ca.vertcat(typical * model.y, *inputs)

        self.followed = _followed_inputs(model, tables) if integrands.numel() else []
        squares, sizes = ca.SX.sym("squares", len(self.followed)), ca.SX.sym("sizes", len(self.followed))
        square_rates = (ca.vertcat(ca.SX(0, 1), *(inputs[index] for index in self.followed)) / sizes) ** 2

        def driven(column: Any) -> Any:
            column = ca.substitute(column, arguments, values)
            # Integrands repeat much. Without them, the search for repeats takes longer than a cold start.
            return ca.cse(column) if integrands.numel() else column

        def sides(smoothing: float) -> dict[str, Any]:
            residual = driven(model.rounded(smoothing) / typical)[order, 0]
            return {"ode": ca.densify(ca.vertcat(pace * residual[:count, 0], square_rates)), "alg": residual[count:, 0]}

        y = model.y[order, 0]
        self.equations = {
            "t": clock,
            "x": ca.vertcat(y[:count, 0], squares),
            "z": y[count:, 0],
            "p": ca.vertcat(model.p, origin, pace, ca.vec(bends), sizes),
            "u": ca.vec(formulas),
            "quad": pace * driven(model.exact(integrands)),
            **sides(options.smoothing),
        }
        self.plugin = "idas" if count < len(model.typical) else "cvodes"
        self.options: dict[str, Any] = {
            "reltol": options.tolerance,
            "abstol": options.tolerance * options.absolute_share,
            "max_num_steps": options.max_steps,
            "max_step_size": 1.0 if tables else 0.0,
            "linear_solver": "csparse",
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        # By their number of intervals. That under 0 has one interval and no samples inside it.
        self.integrators: dict[int, Any] = {}
        if rounded_jacobian:
            self.options["cache"] = {"jacF": self._jacobian(sides(_JACOBIAN_SMOOTHING))}

    def _jacobian(self, sides: dict[str, Any]) -> Any:
        """In the form that CasADi's integrators ask for. It only steers their iterations."""
        arguments = {name: self.equations[name] for name in "txzpu"}
        blocks = {f"jac_{side}_{by}": ca.jacobian(sides[side], arguments[by]) for by in "xz" for side in sides}
        return ca.Function("jacF", arguments | blocks, list(arguments), list(blocks), {"cse": True})

    def integrator(self, grid: np.ndarray) -> Any:
        """One that gives the solution at the grid's points. All of them share their derivatives."""
        checkpoint()
        made = ca.integrator("run", self.plugin, self.equations, 0, grid.tolist(), self.options)
        if "daeF" not in self.options.get("cache", ()):
            self.options["cache"] = {name: made.get_function(name) for name in made.get_function()}
        return made
