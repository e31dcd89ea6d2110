"""A sweep's result: its rows, their statistics and what went wrong."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from eqmodel.arguments.outputs import label
from eqmodel.notes import Note, remark
from eqmodel.results.result import Result
from eqmodel.studies.sweep.job import SOLVED, Point, PointSolver, Row
from eqmodel.studies.sweep.pictures import ALL_LIMITS, PROBABILITY, charts
from eqmodel.studies.sweep.sampling import Distribution

Table = dict[str, list[Any]]
_Z_95 = 1.959963984540054
_MOST_WARNINGS = 6
_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.]*(?:e[-+]?\d+)?")


def summarise(
    solve: PointSolver,
    axes: Mapping[str, Sequence[float]],
    distributions: Mapping[str, Distribution],
    points: Sequence[Point],
    rows: Sequence[Row],
    percentiles: Sequence[float],
) -> Result:
    job, limits = solve.job, [limit.text for limit in solve.limits]
    result = Result("sweep", solve.plant.name, {}, {})
    label(result, solve.setup, solve.outputs, job.names)
    solved = np.array([row.status == SOLVED for row in rows])
    values = np.array([row.values or [None] * len(job.outputs) for row in rows], dtype=float)
    met = np.array([row.met or [False] * len(limits) for row in rows], dtype=bool)
    table: Table = {"point": list(range(1, len(rows) + 1))}
    table |= dict(zip(job.names, map(list, zip(*points, strict=True)), strict=True))
    table |= {text: _cells(column) for text, column in zip(job.outputs, values.T, strict=True) if text not in table}
    for text, column in zip(limits, met.T.tolist(), strict=True):
        table[text] = [is_met if is_solved else None for is_met, is_solved in zip(column, solved, strict=True)]
    table |= {"status": [row.status for row in rows], "note": [row.note for row in rows]}
    if distributions:
        # One block of samples for each point of the grid.
        nodes = [dict(zip(axes, node, strict=True)) for node in product(*axes.values())]
        blocks = list(zip(nodes, *(np.split(array, len(nodes)) for array in (values, met, solved)), strict=True))
        spreads = (r for node, block, _, _ in blocks for r in _spreads(result, node, job.outputs, block, percentiles))
        result.tables["percentiles"] = _table(spreads)
        if limits:
            chances = (r for node, _, block, done in blocks for r in _chances(node, limits, block, done))
            result.tables["probabilities"] = _table(chances)
            result.units |= dict.fromkeys((PROBABILITY, "low", "high"), "%")
            result.add_notes(
                [remark("probability-interval", "low and high bound the probability with 95 % confidence")]
            )
        if limits and not axes:
            result.values[PROBABILITY] = result.tables["probabilities"][PROBABILITY][-1]
            result.descriptions[PROBABILITY] = "share of the samples that meet every limit"
        result.tables["influences"] = _influences(table, distributions, job.outputs, values, len(nodes))
    elif limits:
        count = met.all(axis=1).sum()
        result.add_notes([remark("points-within-limits", f"{count:,} of {len(rows):,} points meet every limit")])
    result.tables["points"] = table
    result.charts = list(charts(result, solve, axes, [_heading(share) for share in percentiles]))
    result.add_notes(_findings(rows, bool(distributions)))
    if job.kind == "steady" and solve.setup.timeline(job.names).varying:
        text = "inputs that vary with time are held at their means, so these are not the plant's means"
        result.add_notes([Note("inputs-at-means", text)])
    return result


def _cells(numbers: np.ndarray) -> list[float | None]:
    return [None if math.isnan(number) else number for number in numbers.tolist()]


def _table(records: Iterator[dict[str, Any]]) -> Table:
    table: Table = {}
    for record in records:
        for heading, cell in record.items():
            table.setdefault(heading, []).append(cell)
    return table


def _heading(percentile: float) -> str:
    return f"P{percentile:g}"


def _spreads(
    result: Result, node: Mapping[str, float], outputs: Sequence[str], block: np.ndarray, percentiles: Sequence[float]
) -> Iterator[dict[str, Any]]:
    for text, column in zip(outputs, block.T, strict=True):
        known = column[~np.isnan(column)]
        figures = np.percentile(known, percentiles).tolist() if len(known) else [None] * len(percentiles)
        yield {
            **node,
            "output": text,
            **dict(zip(map(_heading, percentiles), figures, strict=True)),
            "mean": float(known.mean()) if len(known) else None,
            "standard deviation": float(known.std(ddof=1)) if len(known) > 1 else None,
            "unit": result.units[text].strip("-"),
            "samples": len(known),
        }


def _chances(
    node: Mapping[str, float], limits: Sequence[str], met: np.ndarray, solved: np.ndarray
) -> Iterator[dict[str, Any]]:
    """A point that failed counts as not meeting a limit, and for the upper bound as meeting it."""
    columns = dict(zip(limits, met.T, strict=True)) | ({ALL_LIMITS: met.all(axis=1)} if len(limits) > 1 else {})
    total, failed = len(solved), int((~solved).sum())
    for text, column in columns.items():
        count = int(column.sum())
        yield {
            **node,
            "limit": text,
            PROBABILITY: 100 * count / total,
            "low": 100 * _wilson(count, total, -_Z_95) if count else 0.0,
            "high": 100 * _wilson(count + failed, total, _Z_95) if count + failed < total else 100.0,
            "met": count,
            "broken": total - count - failed,
            "failed": failed,
        }


def _wilson(count: int, total: int, z: float) -> float:
    """An end of Wilson's interval. It assumes independent draws, and quasi-random ones usually do better."""
    return (count + z * z / 2 + z * math.sqrt(count * (1 - count / total) + z * z / 4)) / (total + z * z)


def _influences(
    table: Table, distributions: Mapping[str, Distribution], outputs: Sequence[str], values: np.ndarray, blocks: int
) -> Table:
    """Spearman's correlation of each uncertain setting with each output, ranked within each point of the grid."""
    from scipy.stats import rankdata

    def ranks(column: np.ndarray) -> np.ndarray:
        ranked = rankdata(column.reshape(blocks, -1), axis=1, nan_policy="omit")
        return np.nan_to_num(ranked - (1 + (~np.isnan(ranked)).sum(axis=1, keepdims=True)) / 2).ravel()

    found = np.full((len(distributions), len(outputs)), np.nan)
    for column, output in enumerate(values.T):
        known = ~np.isnan(output)
        # An output that moves by rounding alone has no order.
        if known.any() and np.ptp(output[known]) > 1e-9 * np.abs(output[known]).max():
            y = ranks(output)
            for row, name in enumerate(distributions):
                x = ranks(np.where(known, table[name], np.nan))
                found[row, column] = x @ y / (math.sqrt((x @ x) * (y @ y)) or math.nan)
    order = np.argsort(-np.nan_to_num(np.abs(found)).max(axis=1, initial=0), kind="stable")
    names = [list(distributions)[row] for row in order]
    return {
        "name": names,
        "distribution": [str(distributions[name]) for name in names],
        **{f"rank correlation with {text}": _cells(each[order]) for text, each in zip(outputs, found.T, strict=True)},
    }


def _findings(rows: Sequence[Row], is_sampled: bool) -> Iterator[Note]:
    """Notes that differ only in their numbers are counted together."""
    counts: Counter[tuple[str, str]] = Counter()
    firsts: dict[tuple[str, str], tuple[int, Row]] = {}
    for number, row in enumerate(rows, start=1):
        if row.note:
            key = (row.status, _NUMBER.sub("", row.note))
            counts[key] += 1
            firsts.setdefault(key, (number, row))
    if failed := sum(row.status != SOLVED for row in rows):
        effect = ". The percentiles leave them out, and they count as meeting no limit" if is_sampled else ""
        yield Note("points-failed", f"{failed:,} of {len(rows):,} points failed{effect}")
    for key, count in counts.most_common(_MOST_WARNINGS):
        number, row = firsts[key]
        where = f"point {number} and {count - 1:,} more" if count > 1 else f"point {number}"
        status = "" if row.status == SOLVED else f" ({row.status})"
        yield Note(row.code or "other", f"at {where}{status}: {row.note}")
    if len(counts) > _MOST_WARNINGS:
        yield Note("further-notes", "the table of points has further notes")
