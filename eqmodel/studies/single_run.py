"""One run over time, with its limits and measurements. Simulations, sweeps and comparisons share it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eqmodel.arguments.beginning import FROM_ZERO, Beginning
from eqmodel.arguments.request import Request, Texts, require_dynamics
from eqmodel.arguments.run_length import output_times, run_length
from eqmodel.arguments.start import Start
from eqmodel.arguments.tables import TableArguments
from eqmodel.equations.expressions import Expr
from eqmodel.equations.limit import sides_of
from eqmodel.numerics.attempts import attempt, is_on, logged
from eqmodel.numerics.diagnostics import check_settings
from eqmodel.numerics.equilibrium.steady import SolverStats
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import integrate
from eqmodel.numerics.permits.run import calendar_of, run_with
from eqmodel.numerics.permits.statistics import Reading, Statistics
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory
from eqmodel.plants.plant import PlantLike, Settings, Setup
from eqmodel.results.builder import loose_balance, result_of
from eqmodel.results.limits import broken_limits, checked_limits
from eqmodel.results.permit import add_permit, followed
from eqmodel.results.result import Result

if TYPE_CHECKING:
    from eqmodel.arguments.records.records import Records
    from eqmodel.studies.measured import Measured

# A dated run of this many days is reported by month.
_A_MONTH = 28


@dataclass(frozen=True, eq=False)
class Solved:
    """`run` has every row that the `reading` and the measurements need."""

    result: Result
    run: Trajectory
    reading: Reading


@dataclass(frozen=True, eq=False)
class Run:
    """It lasts `length` days, and is reported from its day `first`."""

    request: Request
    beginning: Beginning
    length: float
    first: float

    @classmethod
    def read(
        cls,
        plant: PlantLike,
        settings: Settings | None,
        limits: Texts,
        tables: "TableArguments | Records",
        days: float | str | None,
        start: Start = None,
        start_time: float | str = FROM_ZERO,
        signal_time: float | str | None = None,
        average_from: float | str | None = None,
    ) -> "Run":
        found = []

        def driven(setup: Setup, free: Collection[str]) -> tuple[Setup, float]:
            require_dynamics(Request(setup, (), ()))
            beginning = Beginning.read(setup, tables, start, start_time, signal_time)
            found.append(beginning)
            return beginning.setup, run_length(beginning, days)

        request = Request.read(plant, settings, (), limits, (), driven)
        request.check_freedom()
        length = run_length(found[0], days)
        return cls(request, found[0], length, found[0].first_averaged(average_from, length))

    def simulated(
        self, step: float | str | None, tolerance: float, route: str, method: str = "integrator"
    ) -> tuple[Result, dict[str, str]]:
        """The result, and the words on when each broken limit is."""
        limits, equations, measured = self.request.limits, self.beginning.setup.equations, self._measured()
        by_month = self.beginning.date is not None and self.length >= _A_MONTH
        solved = self.solved(step, tolerance, route, method, followed(limits, equations) * by_month, measured)
        # A peak is found between the rows, but only samples say when it is too high.
        broken = {outcome.text for outcome in broken_limits(solved.result)}
        unseen = followed([limit for limit in limits if limit.text in broken], equations)
        if not set(unseen) <= set(solved.reading.statistics.atoms):
            solved = self.solved(step, tolerance, route, method, unseen, measured)
        when = add_permit(solved.result, limits, equations, solved.reading)
        if measured:
            measured.add_to(solved.result, solved.run, solved.reading)
        return solved.result, when

    def _measured(self) -> "Measured | None":
        if not (beginning := self.beginning).data:
            return None
        from eqmodel.studies.measured import Measured

        return Measured(beginning.data, beginning.setup, beginning.origin, self.first, beginning.origin + self.length)

    def statistics(self, exprs: Sequence[Expr], averaged: Sequence[Expr] = ()) -> Statistics:
        date, origin = self.beginning.date, self.beginning.origin
        calendar = calendar_of(date, origin, self.first, origin + self.length)
        return Statistics(self.beginning.setup.timeline(), exprs, calendar, averaged)

    def solved(
        self,
        step: float | str | None,
        tolerance: float,
        route: str,
        method: str = "integrator",
        outputs: Sequence[Expr] = (),
        measured: "Measured | None" = None,
    ) -> Solved:
        """It is repeated at a tighter tolerance if its mass balances show that its means are not accurate.

        A flow can be far more sensitive than the state that it follows, as that over a weir is.
        """
        beginning, limits = self.beginning, self.request.limits
        setup, origin, last = beginning.setup, beginning.origin, beginning.origin + self.length
        timeline, times = setup.timeline(), origin + output_times(self.length, step, len(setup.equations.shown))
        check_settings(timeline, last, origin)
        exprs = [*sides_of(limits), *outputs, *(measured.whole if measured else ())]
        statistics = self.statistics(exprs, measured.averaged if measured else ())
        y, warm_up = beginning.first_state(timeline, route)

        def solve(tolerance: float) -> Solved:
            efforts = [SolverStats()]

            def by_method(timeline: Timeline, y: np.ndarray, times: np.ndarray, probes: Probes) -> Trajectory:
                if method == "integrator":
                    return integrate(timeline, y, times, probes, IntegratorOptions(tolerance), self.first, "simulating")
                from eqmodel.numerics.collocation.windows import collocate

                run, efforts[0] = collocate(timeline, y, times, probes, route, tolerance, self.first)
                return run

            stops = measured.stops if measured else ()
            run, dense, reading = run_with(statistics, timeline, y, times, exprs, by_method, stops)
            result = result_of("simulate", run, efforts[0], tolerance)
            result.limits, result.solver["method"] = checked_limits(run, limits), method
            beginning.describe(result, timeline, warm_up, self.length)
            return Solved(result, dense, reading)

        with attempt("simulation", tolerance=tolerance) as entry:
            solved = solve(tolerance)
            miss = loose_balance(solved.result, tolerance)
            if not miss or not is_on("simulation at a tighter tolerance"):
                return solved
            entry.reject("balance-not-closed", f"a balance misses by {miss:.2%}")
        if entry.error and (entry.outcome != "balance-not-closed" or not is_on("simulation at a tighter tolerance")):
            raise entry.error
        with logged("simulation at a tighter tolerance", tolerance=tolerance / 100):
            return solve(tolerance / 100)
