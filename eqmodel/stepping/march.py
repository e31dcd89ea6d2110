"""Takes one step after another, and adds up their means and ranges."""

from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np

from eqmodel.compiler.native.library import NativeCodeError
from eqmodel.deadline import TimeLimitError
from eqmodel.equations.expressions import Mean
from eqmodel.errors import SolveError
from eqmodel.numerics import attempts
from eqmodel.numerics.diagnostics import review
from eqmodel.numerics.integration.choice import SUNDIALS, reason_against_any_native
from eqmodel.numerics.integration.integrator import IntegratorOptions, StepStatistics
from eqmodel.numerics.integration.rosenbrock.integrator import FoundExtremes
from eqmodel.numerics.integration.run import integrate
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory
from eqmodel.stepping.history import AFTER, BEFORE, Leg, Row, inputs_of
from eqmodel.stepping.native import NativeSteps

# A concentration above minus this share of its typical size needs no review.
_SURELY_NOISE = 1e-4


class March:
    """The native integrator takes each leg, and SUNDIALS if there is a reason. A leg that fails leaves no trace.

    `first` gives the state and the settings at which it is prepared. What is tried is added to `log`.
    """

    def __init__(self, first: Leg, probes: Probes, options: IntegratorOptions, log: attempts.AttemptLog) -> None:
        self.model, self.probes, self.options, self._log = first.timeline.model, probes, options, log
        self._native: NativeSteps | None = None
        self._native_legs: list[Leg] = []
        # What SUNDIALS has found.
        self._integrals, self._statistics = np.zeros(len(probes.averaged)), StepStatistics()
        self._lows, self._highs = np.full(len(probes.watched), np.inf), np.full(len(probes.watched), -np.inf)
        self._reason = reason_against_any_native(options)
        if not self._reason:
            try:
                with attempts.recording(self._log), attempts.logged("native integration"):
                    self._native = NativeSteps(first, probes, options)
                    self._checked, self._floors = self._floors_of(self._native)
            except NativeCodeError as error:
                self._reason = str(error)

    def _floors_of(self, native: NativeSteps) -> tuple[np.ndarray, np.ndarray]:
        """Some of the observer's expressions, and the values above which they surely break no requirement."""
        model, columns = self.model, self.probes.columns
        floors = np.full(len(columns), -np.inf)
        floors[: len(model.typical)] = np.where(model.nonnegative, -_SURELY_NOISE * model.typical, -np.inf)
        for check in model.required:
            floors[columns[check.expr]] = 0.0 if check.kind == "positive" else -np.finfo(float).eps
        matters = (native.watch.watched >= 0) & (floors > -np.inf)
        return native.watch.watched[matters], floors[matters]

    def take(self, leg: Leg) -> list[Row]:
        """The leg's rows. It raises SolveError if the plant cannot be followed, or does what is not possible."""
        reason = self._reason
        if native := self._native:
            try:
                with native.undone_on_failure():
                    rows = native.take(leg)
                    if not (native.watch.observer.extremes()[0][self._checked] > self._floors).all():
                        self._review(rows[-1], FoundExtremes(*native.tally([leg])[1:]))
                self._native_legs.append(leg)
                return rows
            except SolveError as error:
                if isinstance(error, TimeLimitError) or error.status != "not converged":
                    raise
                reason = f"the native integrator failed after day {leg.start:.6g}: {error}"
        with attempts.recording(self._log), attempts.logged("SUNDIALS", because=reason):
            return self._by_sundials(leg)

    def _review(self, last: Row, extremes: FoundExtremes) -> None:
        times, span = np.array([last.time]), (last.time, last.time)
        review(
            Trajectory(self.model, last.p, times, last.y[None], inputs_of([last]), span, self.probes, {}, (extremes,))
        )

    def _by_sundials(self, leg: Leg) -> list[Row]:
        options, probes, times = replace(self.options, backend=SUNDIALS), self.probes, np.array([leg.start, leg.end])
        run = integrate(Timeline(self.model, leg.p), leg.y, times, probes, options)
        review(run)
        sides = np.where(np.diff(run.times, prepend=leg.start) > 0, BEFORE, AFTER).tolist()
        rows = [Row(*row, leg.p, leg.timeline) for row in zip(run.times.tolist(), sides, run.y, strict=True)]
        before, after = inputs_of([rows[0]._replace(side=BEFORE), rows[0]])
        lows, highs = list(run.lowest.values()), list(run.highest.values())
        means = [mean for atom, mean in run.known.items() if isinstance(atom, Mean)]
        self._integrals = self._integrals + (leg.end - leg.start) * np.array(means)
        self._lows, self._highs = np.minimum(self._lows, lows), np.maximum(self._highs, highs)
        self._statistics = _added([self._statistics, run.statistics or StepStatistics()])
        return rows if leg.jumps or not np.allclose(before, after, rtol=1e-6, atol=0) else rows[1:]

    def tally(self) -> tuple[np.ndarray, FoundExtremes, StepStatistics]:
        """So far: the integrals of the averaged expressions, the extremes of the watched ones, and the work."""
        if not (self._native and self._native_legs):
            return self._integrals, FoundExtremes(self._lows, self._highs), self._statistics
        integrals, lows, highs = self._native.tally(self._native_legs)
        extremes = FoundExtremes(np.minimum(self._lows, lows), np.maximum(self._highs, highs))
        return self._integrals + integrals, extremes, _added([self._native.watch.stepper.statistics, self._statistics])


def _added(parts: Sequence[StepStatistics]) -> StepStatistics:
    methods, *counts = zip(*map(astuple, parts), strict=True)
    return StepStatistics(" and ".join(dict.fromkeys(filter(None, methods))), *map(sum, counts))
