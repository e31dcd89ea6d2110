"""The estimator and the planner together, and what happens when one of them fails."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from eqmodel import deadline
from eqmodel.errors import SolveError
from eqmodel.predictive.estimator import Estimator
from eqmodel.predictive.planner import Planner


@dataclass
class Move:
    """`outcome` is "planned", "over a limit", or why the last plan was kept: "failed" or "late"."""

    day: float
    levels: np.ndarray
    p: np.ndarray
    outcome: str = "planned"
    reason: str = ""
    iterations: int = 0
    seconds: float = 0.0


class Controller:
    """Call `move` and `observe` in turn. Without an estimator, what is observed is the unknowns themselves."""

    def __init__(
        self, planner: Planner, estimator: Estimator | None, start: np.ndarray, patience: float | None
    ) -> None:
        self.planner, self.estimator, self.patience = planner, estimator, patience
        self.state, self.p = start, planner.inputs.timeline.p
        self.moves: list[Move] = []
        # Why an estimate failed, for each time that one did.
        self.lost_estimates: list[str] = []
        self._estimating = 0.0

    def move(self, now: float) -> np.ndarray:
        planner, began, before = self.planner, time.perf_counter(), self.planner.sqp.iterations
        move = Move(now, planner.plan[0], self.p)
        try:
            with deadline.time_limit(self.patience):
                plan, is_met = planner.replan(now, self.state, self.p)
                deadline.checkpoint()
            planner.plan, move.levels, move.outcome = plan, plan[0], "planned" if is_met else "over a limit"
        except SolveError as error:
            # The study's own time limit is no reason to go on.
            deadline.checkpoint()
            move.outcome, move.reason = "late" if isinstance(error, deadline.TimeLimitError) else "failed", str(error)
            planner.sqp.forget()
        move.iterations, move.seconds = planner.sqp.iterations - before, time.perf_counter() - began + self._estimating
        self.moves.append(move)
        return move.levels

    def observe(self, now: float, values: np.ndarray) -> None:
        """The last move has been held until `now`."""
        began, last = time.perf_counter(), self.moves[-1]
        table = self.planner.inputs.behind(last.day, now, last.levels)
        with self._surviving():
            self.planner.advance(self.state, self.p, table)
        if self.estimator is None:
            self.state = values
        else:
            with self._surviving():
                self.estimator.update(table, values)
            self.state, self.p = self.estimator.state, self.estimator.p
        self._estimating = time.perf_counter() - began

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except (SolveError, np.linalg.LinAlgError) as error:
            deadline.checkpoint()
            self.lost_estimates.append(str(error))
            if self.estimator:
                self.estimator.restart()
