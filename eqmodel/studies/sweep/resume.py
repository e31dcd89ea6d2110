"""Takes a journal's rows only if a sample of them, solved again, gives the same answers.

A journal is named after the study. That cannot show whether eqmodel, or a user's own unit, has since been corrected.
"""

import math
from collections.abc import Mapping, Sequence

from eqmodel.notes import Note, remark
from eqmodel.studies.sweep.job import PASSING, SOLVED, Point, PointSolver, Row
from eqmodel.studies.sweep.journal import Journal

_STEADY_TOLERANCE = 1e-5


def resumed_rows(journal: Journal, solve: PointSolver, points: Sequence[Point]) -> tuple[dict[Point, Row], list[Note]]:
    """The stored rows of these points, and what the user should know of them."""
    stored = journal.read()
    rows = {point: stored[point] for point in points if point in stored}
    if not rows:
        return {}, []
    job = solve.job
    is_periodic = job.kind == "periodic" or (job.kind is None and solve.setup.timeline(job.names).varying)
    tolerance = 2 * job.tolerance if is_periodic else _STEADY_TOLERANCE
    sample = _sample(rows)
    for point in sample:
        fresh = solve(point)
        if fresh.status not in PASSING and (change := _change(rows[point], fresh, job.outputs, tolerance)):
            where = ", ".join(f"{name} = {value:.6g}" for name, value in zip(job.names, point, strict=True))
            text = f"every point was solved again, since the journal is out of date: at {where}, {change}"
            return {}, [Note("journal-outdated", f"{text}. The old rows are kept in {journal.set_aside()}")]
    count = sum(point in rows for point in points)
    text = (
        f"{count:,} of the points were already in {journal.path}; {len(sample)} of those were solved again as a check"
    )
    return rows, [remark("journal-resumed", text)]


def _sample(rows: Mapping[Point, Row]) -> list[Point]:
    """The first, middle and last of the solved points, and one that failed."""
    solved = sorted(point for point, row in rows.items() if row.status == SOLVED)
    failed = [point for point, row in rows.items() if row.status != SOLVED]
    spread = [solved[0], solved[len(solved) // 2], solved[-1]] if solved else []
    return list(dict.fromkeys(spread + failed[:1]))


def _change(old: Row, new: Row, outputs: Sequence[str], tolerance: float) -> str:
    """How the row differs, or nothing. The wording of a note may change."""
    if (old.status == SOLVED) != (new.status == SOLVED):
        return f"the status was '{old.status}' and is '{new.status}'"
    for name, before, now in zip(outputs, old.values, new.values, strict=False):
        if before is None or now is None:
            if before != now:
                return f"{name} was {before} and is {now}"
        elif not math.isclose(before, now, rel_tol=tolerance, abs_tol=tolerance / 100):
            return f"{name} was {before:.6g} and is {now:.6g}"
    if list(old.met) != list(new.met):
        return "other limits are met"
    return "the warnings differ" if bool(old.note) != bool(new.note) else ""
