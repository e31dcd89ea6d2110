"""A stream that stops, such as an SBR's decant, has a concentration only while it runs."""

import numpy as np

from eqmodel.equations.expressions import names_in, symbol
from eqmodel.equations.system import Definition
from eqmodel.numerics.trajectory import Trajectory
from eqmodel.record import Record

# A flow has stopped below this share of its highest value.
_STOPPED = 1e-6


class StoppingFlows:
    def __init__(self, run: Trajectory) -> None:
        self.quantities = run.model.equations.quantities
        flows = sorted({quantity.weight for quantity in self.quantities.values() if quantity.weight})
        table = run.at_times([symbol(flow) for flow in flows]).T if flows else ()
        rows = {flow: series > _STOPPED * series.max() for flow, series in zip(flows, table, strict=True)}
        self.running = {flow: runs for flow, runs in rows.items() if runs.any() and not runs.all()}

    def range_of(self, name: str, series: np.ndarray, extremes: tuple[float, float]) -> tuple[float, float]:
        """The `extremes`, which may lie between rows, unless one of them belongs to a stop."""
        if not self.running:
            return extremes
        quantity = self.quantities[name]
        parts = names_in(quantity.expr) if isinstance(quantity, Definition) and quantity.is_summary else {name}
        flows = {self.quantities[part].weight for part in parts if part in self.quantities}
        counts = np.ones(len(series), dtype=bool)
        for flow, runs in self.running.items():
            if flow in flows and (counts & runs).any():
                counts &= runs
        if counts.all():
            return extremes
        kept, others = series[counts], series[~counts]
        low = float(kept.min()) if others.min() < kept.min() else extremes[0]
        return low, float(kept.max()) if others.max() > kept.max() else extremes[1]


def units_without_flow(result: Record) -> list[str]:
    """Those that hold something, and have inlets, but that no water leaves."""
    holding = {name.partition(".")[0] for name in result.final_state}
    units = (unit for unit in result.topology.units if unit.inlets and unit.outlets) if result.topology else ()
    dry = (unit for unit in units if all(abs(result.values.get(f"{out}.Q", 1)) < 1e-12 for out in unit.outlets))
    return [unit.name for unit in dry if not holding.isdisjoint({unit.name, *unit.compartments})]
