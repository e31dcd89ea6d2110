"""Turns a verified run into a result."""

import math
from dataclasses import asdict

import numpy as np

from eqmodel.compiler.model import Model
from eqmodel.equations.expressions import Mean, as_expr, symbol
from eqmodel.equations.system import Setting
from eqmodel.errors import SolveError
from eqmodel.notes import Note
from eqmodel.numerics.diagnostics import review
from eqmodel.numerics.equilibrium.steady import SolverStats
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.record import MassBalance
from eqmodel.results.fractions import add_fractions
from eqmodel.results.result import Result
from eqmodel.results.stopping_flows import StoppingFlows, units_without_flow

# No run is reported whose balances miss by more than this share of what enters.
BALANCE_TOLERANCE = 1e-2
# A miss of this share shows that a run's means are less accurate than was asked.
_BALANCE_MISS = 2e-3


def result_of(study: str, run: Trajectory, effort: SolverStats, tolerance: float | None = None) -> Result:
    """The run's probes must be the reported ones."""
    model, names = run.model, run.model.equations.shown
    warnings, table = review(run), model.shown(run.y, run.u, run.p)
    values = table[0] if run.is_steady else run.values([symbol(name) for name in names])
    units, descriptions, kinds = model.cached("labels", lambda: _labels(model))
    result = Result(
        study=study,
        plant=model.equations.name,
        values=dict(zip(names, values.tolist(), strict=True)),
        units=dict(units),
        descriptions=dict(descriptions),
        kinds=dict(kinds),
        topology=model.equations.topology,
        warnings=warnings,
        balances=_balances(run),
        final_state=dict(zip(model.unknown_names, run.y[-1].tolist(), strict=True)),
        solver=asdict(effort) | ({} if tolerance is None else {"tolerance": tolerance}),
    )
    result.add_notes(model.equations.notes)
    if not run.is_steady:
        result.times, result.averaged_over = run.times, run.span
        if study == "simulate":
            result.final_time = float(run.times[-1])
        if run.statistics:
            result.solver["integrator"] = asdict(run.statistics)
        moves = (np.ptp(table, axis=0) > 0).tolist()
        flows = StoppingFlows(run)
        for column, name in enumerate(names):
            low, high = run.lowest[symbol(name)], run.highest[symbol(name)]
            if moves[column] or low < high:
                result.series[name] = series = table[:, column].copy()
                result.ranges[name] = flows.range_of(name, series, (low, high))
            elif not getattr(model.equations.quantities[name], "is_summary", False):
                result.values[name] = low  # a constant, without the quadrature's rounding
    if run.is_steady and (dry := units_without_flow(result)):
        text = f"no water flows through {', '.join(map(repr, dry))}, so what is held there depends on the start"
        result.add_notes([Note("unit-without-flow", text)])
    add_fractions(result)
    if undefined := [name for name, value in result.values.items() if not math.isfinite(value)]:
        text = f"there is no value for {', '.join(undefined[:8])}, as when a formula divides by zero"
        result.add_notes([Note("undefined-value", text)])
    return result


def _labels(model: Model) -> tuple[dict[str, str], ...]:
    shown = [model.equations.quantities[name] for name in model.equations.shown]
    kinds = {q.name: ("parameter" if q.kinetic else "setting") if isinstance(q, Setting) else "output" for q in shown}
    return {q.name: q.unit for q in shown}, {q.name: q.description for q in shown}, kinds


def loose_balance(result: Result, tolerance: float) -> float:
    """The largest share by which a balance misses, or zero if the tolerance allows for that."""
    miss = max((abs(balance.error) for balance in result.balances.values()), default=0.0)
    return miss if miss > max(_BALANCE_MISS, tolerance) else 0.0


def _balances(run: Trajectory) -> dict[str, MassBalance]:
    found = {}
    for quantity, balance in run.model.equations.balances.items():
        exprs = [term if run.is_steady else Mean(term) for term in balance.terms.values()]
        terms = dict(zip(balance.terms, run.values(exprs).tolist(), strict=True))
        if run.span:
            stock = run.at_times([as_expr(balance.inventory)])[:, 0]
            terms["stored"] = float(np.interp(run.span[0], run.times, stock) - stock[-1]) / (run.span[1] - run.span[0])
        entering = sum(term for term in terms.values() if term > 0)
        error = sum(terms.values()) / entering if entering > 1e-12 else 0.0
        if not abs(error) <= BALANCE_TOLERANCE:
            text = f"the {quantity} balance does not close: it misses by {error:.2%} of what enters"
            raise SolveError(text, code="balance-not-closed")
        found[quantity] = MassBalance(terms, error, balance.unit)
    return found
