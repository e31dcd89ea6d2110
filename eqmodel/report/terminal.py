"""A result as a short text."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from eqmodel.record import Record
from eqmodel.report import outline
from eqmodel.report.wording import (
    aim,
    averaging,
    capitalised,
    is_number,
    limit_unit,
    sentence,
    shown_unit,
    standing,
    status,
    text,
    title,
    unit_of,
    with_unit,
)

WIDTH = 110
_TABLES = 2
_ROWS = 12
_NAMES = 30
_CELL_WIDTH = 44


def summary(result: Record) -> str:
    blocks = [[f"{title(result)}, {status(result)}"], *_blocks(result), list(_closing(result))]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def aligned(rows: Iterable[Sequence[Any]]) -> list[str]:
    """Indented columns, with numbers to the right. Columns without any text are left out."""
    columns = []
    for column in zip(*rows, strict=True):
        cells = [text(cell) for cell in column]
        if width := max(map(len, cells)):
            pad = str.rjust if any(map(is_number, column)) else str.ljust
            columns.append([pad(cell, width) for cell in cells])
    return [("  " + "  ".join(cells)).rstrip() for cells in zip(*columns, strict=True)]


def _blocks(result: Record) -> Iterator[list[str]]:
    if goal := result.objective:
        yield [text(f"{aim(result)} {goal.text}: {text(goal.value)} {shown_unit(goal.unit)}").rstrip()]
    if varied := outline.found(result):
        yield ["Settings found", *_quantities(result, varied)]
    if names := outline.headline(result):
        yield [with_unit("Results", averaging(result)), *_quantities(result, names)]
    if result.limits:
        rows = []
        for limit in result.limits:
            worth = f"the objective changes by {text(limit.marginal)} for each unit added to the bound"
            price = worth if limit.active and limit.marginal else ""
            rows.append((limit.text, limit.value, limit_unit(result, limit), standing(limit), price))
        yield ["Limits", *aligned(rows)]
    filled = [name for name, columns in outline.tables(result).items() if any(map(len, columns.values()))]
    details = (outline.FRACTIONS, "residuals") if result.study == "simulate" else (outline.FRACTIONS, "branches")
    shown = [name for name in filled if not name.startswith(details)][: _TABLES + (result.study == "simulate")]
    for name in shown:
        yield [capitalised(text(name)), *_table(result, result.tables[name])]
    if others := [name for name in filled if name not in shown]:
        yield [text(f"Further tables, which --out writes: {', '.join(others)}.")]


def _quantities(result: Record, names: list[str]) -> list[str]:
    rows = []
    for name in names[:_NAMES]:
        span = " to ".join(map(text, outline.range_of(result, name) or ()))
        about = textwrap.shorten(result.descriptions.get(name, ""), 56, placeholder="...")
        rows.append((name, result[name], unit_of(result, name), span, about))
    lines = aligned(rows)
    if len(names) > _NAMES:
        lines.append(f"  ... and {len(names) - _NAMES} more")
    return lines


def _table(result: Record, columns: Mapping[str, Sequence[Any]]) -> list[str]:
    shown: list[list[Any]] = []
    room, length = WIDTH, max(map(len, columns.values()), default=0)
    rows = length if length <= 2 * _ROWS else _ROWS
    columns = {heading: cells for heading, cells in columns.items() if any(map(text, cells))}
    for heading, cells in columns.items():
        column = [_cut(cell) for cell in (heading, unit_of(result, heading), *cells[:rows])]
        room -= 2 + max(len(text(cell)) for cell in column)
        if room < 0 and shown:
            break
        shown.append(column)
    counts = {"row": length - rows, "column": len(columns) - len(shown)}
    left = [f"{count} more {what if count == 1 else what + 's'}" for what, count in counts.items() if count]
    lines = [line for line in aligned(zip(*shown, strict=True)) if line]
    if left:
        lines.append(f"  ... and {' and '.join(left)}; --out writes them all")
    return lines


def _cut(cell: Any) -> Any:
    return cell[: _CELL_WIDTH - 3] + "..." if isinstance(cell, str) and len(cell) > _CELL_WIDTH else cell


def _closing(result: Record) -> Iterator[str]:
    sentences = [capitalised(remark) for remark in result.remarks]
    if result.balances:
        worst = max(abs(balance.error) for balance in result.balances.values())
        sentences.append(f"Balances ({', '.join(result.balances)}) close within {max(100 * worst, 1e-4):.2g} %.")
    for words in [*sentences, *(f"Warning: {warning}" for warning in result.warnings)]:
        yield textwrap.fill(sentence(words), WIDTH, subsequent_indent="  ", break_on_hyphens=False)
