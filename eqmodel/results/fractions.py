"""The make-up of an influent that was fractionated from measurements, and what of it is implausible."""

from eqmodel.notes import Note
from eqmodel.report.outline import FRACTIONS
from eqmodel.results.result import Result

# Each share, as what is summed above and below the line, with its range in municipal sewage, raw or settled.
_RATIOS = {
    "readily biodegradable share of the COD": (("analysis.f_vfa", "analysis.f_fermentable"), None, 0.05, 0.45),
    "soluble inert share of the COD": (("analysis.f_inert_soluble",), None, 0.02, 0.2),
    "particulate inert share of the COD": (("analysis.f_inert_particulate",), None, 0.01, 0.35),
    "COD over BOD5": (("analysis.COD",), "BOD5", 1.5, 3.2),
    "TKN over COD": (("analysis.TKN",), "analysis.COD", 0.04, 0.2),
    "ammonium over TKN": (("analysis.NH4",), "analysis.TKN", 0.5, 0.9),
    "TP over COD": (("TP",), "analysis.COD", 0.005, 0.035),
    "VSS over TSS": (("VSS",), "TSS", 0.6, 0.95),
}


def add_fractions(result: Result) -> None:
    for unit in (unit for unit in result.topology.units if unit.analysed):
        rows = []
        for label, (above, below, low, high) in _RATIOS.items():
            parts = [result.values.get(f"{unit.name}.{name}") for name in above]
            whole = 1.0 if below is None else result.values.get(f"{unit.name}.{below}")
            if whole and None not in parts:
                rows.append((label, sum(part or 0.0 for part in parts) / whole, low, high))
        columns = map(list, zip(*rows, strict=True))
        table = dict(zip(("ratio", "mean", "usual from", "usual to"), columns, strict=False))
        result.tables[FRACTIONS + unit.name] = table
        if odd := [
            f"{label} is {value:.3g} (usually {low:g} to {high:g})"
            for label, value, low, high in rows
            if not low <= value <= high
        ]:
            text = f"the wastewater of '{unit.name}' is unusual for sewage: its {', its '.join(odd)}"
            result.add_notes([Note("implausible-fractions", text)])
