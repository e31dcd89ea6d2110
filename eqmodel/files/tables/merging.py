"""Tables with dates, from several sheets or files, as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eqmodel.files.tables.series import Series, Table, in_order, joined
from eqmodel.notes import Note


def merged(tables: Sequence[Table], repeated: str | None) -> Table:
    """Each quantity has the samples of all the tables. They all have dates, or else share one clock."""
    if len(tables) == 1:
        return tables[0]
    start = min((table.start for table in tables if table.start), default=None)
    moved = [table.counted_from(start) if start else table for table in tables]
    whole = replace(moved[0], series={}, notes=[], untimed={}, renamed=[], rows=[], assumed=set())
    for table in moved:
        whole.notes += table.notes
        whole.renamed += table.renamed
        whole.rows += table.rows
        whole.assumed |= table.assumed
        whole.untimed |= table.untimed
        whole.has_clock |= table.has_clock
    for name in dict.fromkeys(name for table in moved for name in table.series):
        whole.series[name] = _one_series(
            name, [table for table in moved if name in table.series], repeated, whole.notes
        )
    whole.notes, whole.renamed = list(dict.fromkeys(whole.notes)), list(dict.fromkeys(whole.renamed))
    return whole


def _one_series(name: str, tables: list[Table], repeated: str | None, notes: list[Note]) -> Series:
    tables.sort(key=lambda table: table.series[name].times[0])
    series = joined([table.series[name] for table in tables])
    owners = [table for table in tables for _ in table.series[name].times]
    own: list[Note] = []
    ordered = in_order(
        name, series, np.arange(len(owners)), lambda row: owners[row].place_of(series.times[row]), repeated, own
    )
    notes += [note for note in own if note.code != "rows-sorted"]
    return ordered
