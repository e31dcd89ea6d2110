"""Writes each nonlinear program that IPOPT gets as an AMPL file, for other solvers and other options."""

import csv
import io
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eqmodel.errors import InputError, SolveError
from eqmodel.files.atomic import check_folder, write_together, write_whole
from eqmodel.notes import Note, report
from eqmodel.numerics.nlp import usage

if TYPE_CHECKING:
    from eqmodel.numerics.nlp.problem import Problem, Solution

_INDEX = "problems.csv"
_COLUMNS = ("file", "route", "variables", "status", "iterations", "objective")
_OWN = re.compile(r"problem-\d{3}\.(nl|row|col|opt)")
_MOST = 200


@contextmanager
def export_problems(folder: str | Path) -> Iterator[None]:
    """Within the block, write each problem that a study gives to IPOPT as an ``.nl`` file, on any route.

    A study may solve several, as it refines its mesh or starts again. ``problems.csv`` lists them in order, with how
    each ended. Beside each file, ``.row`` and ``.col`` name its equations and variables, and ``.opt`` holds the options
    with which an `ipopt` executable solves it. The files of an earlier export in the folder are replaced.

    Parameters
    ----------
    folder
        Where the files go. It is made if need be.

    Examples
    --------
    >>> with eq.export_problems("problems"):
    ...     _ = eq.steady("mle")
    >>> open("problems/problems.csv").readlines()[1].split(",")[:4]
    ['problem-001.nl', 'casadi', '81', 'solved']
    """
    if not isinstance(folder, str | Path):
        raise InputError(f"folder: expected a path, not {type(folder).__name__}")
    check_folder(folder := Path(folder).expanduser())
    token = usage.exporter.set(_Exporter(folder))
    try:
        yield
    finally:
        usage.exporter.reset(token)


class _Exporter:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.rows: list[dict[str, Any]] = []

    def __call__(self, problem: "Problem", route: str, solve: Callable[["Problem"], "Solution"]) -> "Solution":
        """The problem is written first, so that one on which IPOPT fails or hangs is there too."""
        from eqmodel.equations.algebra import evaluate

        if len(self.rows) >= _MOST:
            report([Note("export-incomplete", f"only the first {_MOST} problems were exported")])
            return solve(problem)
        name = f"problem-{len(self.rows) + 1:03}"
        row = {"file": f"{name}.nl", "route": route, "variables": self._write(problem, name), "status": "stopped"}
        self.rows.append(row)
        with usage.using() as used:
            try:
                solution = solve(problem)
                row |= {"status": "solved", "objective": evaluate(problem.objective, solution.values)}
            except SolveError as error:
                row["status"] = error.code
                raise
            finally:
                row["iterations"] = used.iterations
                self._write_index()
        return solution

    def _write(self, problem: "Problem", name: str) -> int:
        """Returns the number of variables."""
        from eqmodel.numerics.nlp.routes import via_ipopt

        with tempfile.TemporaryDirectory() as drafts:
            via_ipopt.write(problem, Path(drafts, f"{name}.nl"))
            contents = {self.folder / path.name: path.read_bytes() for path in Path(drafts).iterdir()}
        is_repeated = not self.rows and (self.folder / _INDEX).exists()
        earlier = [path for path in self.folder.iterdir() if _OWN.fullmatch(path.name)] if is_repeated else []
        write_together(contents, [path for path in earlier if path not in contents])
        return len(contents[self.folder / f"{name}.col"].splitlines())

    def _write_index(self) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, _COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        write_whole(self.folder / _INDEX, text.getvalue())
