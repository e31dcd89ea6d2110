"""The log of every strategy that a study tries. It reaches each solver without being passed down to it."""

import logging
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from eqmodel.deadline import TimeLimitError
from eqmodel.errors import SolveError

logger = logging.getLogger("eqmodel.solver")
# A sweep or a multistart tries thousands. Beyond this many, attempts are only counted.
_MOST_LISTED = 500


@dataclass
class Attempt:
    """One run of a strategy. `outcome` is "succeeded", or a code for why not, which `reason` puts in words."""

    strategy: str
    depth: int
    outcome: str = "succeeded"
    reason: str = ""
    seconds: float = 0.0
    details: dict[str, Any] = field(default_factory=dict)
    error: SolveError | None = None

    def reject(self, outcome: str, reason: str) -> None:
        """The strategy ran to its end, and its answer is of no use."""
        self.outcome, self.reason = outcome, reason

    def as_data(self) -> dict[str, Any]:
        fields = ("strategy", "depth", "outcome", "reason", "seconds")
        return {name: getattr(self, name) for name in fields} | self.details


@dataclass
class AttemptLog:
    """The attempts in the order in which they began, and for each strategy how often it had each outcome."""

    attempts: list[Attempt] = field(default_factory=list)
    counts: dict[str, dict[str, int]] = field(default_factory=dict)

    def as_data(self) -> dict[str, Any]:
        return {"attempts": [each.as_data() for each in self.attempts], "strategies": self.counts}


_logs: ContextVar[tuple[AttemptLog, ...]] = ContextVar("logs", default=())
_depth: ContextVar[int] = ContextVar("depth", default=0)
_is_listed: ContextVar[bool] = ContextVar("is listed", default=True)
_switched_off: ContextVar[frozenset[str]] = ContextVar("switched off", default=frozenset())


@contextmanager
def recording(log: AttemptLog | None = None) -> Iterator[AttemptLog]:
    """Collect the attempts of the block, in a new log by default. A study within a study adds to both logs."""
    log = log or AttemptLog()
    token = _logs.set((*_logs.get(), log))
    try:
        yield log
    finally:
        _logs.reset(token)


@contextmanager
def logged(strategy: str, **details: Any) -> Iterator[Attempt]:
    """Record the block as a run of a strategy. A failure is recorded and raised."""
    entry, began = Attempt(strategy, _depth.get(), details=details), time.perf_counter()
    for log in _logs.get():
        if _is_listed.get() and len(log.attempts) < _MOST_LISTED:
            log.attempts.append(entry)
    token = _depth.set(entry.depth + 1)
    try:
        yield entry
    except SolveError as error:
        entry.error = error
        entry.reject(error.code, str(error))
        raise
    except BaseException as error:
        entry.reject("stopped", str(error) or type(error).__name__)
        raise
    finally:
        _depth.reset(token)
        entry.seconds = time.perf_counter() - began
        _close(entry)


@contextmanager
def attempt(strategy: str, **details: Any) -> Iterator[Attempt]:
    """Like `logged`, but the code after the block runs on after a failure, unless the time is up."""
    try:
        with logged(strategy, **details) as entry:
            yield entry
    except TimeLimitError:
        raise
    except SolveError:
        pass


@contextmanager
def unlisted() -> Iterator[None]:
    """Only count the block's attempts, and log them at DEBUG. Many small inner solves would drown the rest."""
    token = _is_listed.set(False)
    try:
        yield
    finally:
        _is_listed.reset(token)


def _close(entry: Attempt) -> None:
    for log in _logs.get():
        outcomes = log.counts.setdefault(entry.strategy, {})
        outcomes[entry.outcome] = outcomes.get(entry.outcome, 0) + 1
    level = logging.INFO if _is_listed.get() else logging.DEBUG
    if logger.isEnabledFor(level):
        details = ", ".join(f"{key} {_short(value)}" for key, value in entry.details.items())
        words = f"{entry.strategy} ({details})" if details else entry.strategy
        ending = f"{entry.outcome}: {entry.reason}" if entry.reason else entry.outcome
        logger.log(level, "%s%s, %.3f s, %s", "  " * entry.depth, words, entry.seconds, ending)


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


@contextmanager
def without(strategies: Collection[str]) -> Iterator[None]:
    """Switch strategies off, to measure what they win."""
    token = _switched_off.set(_switched_off.get() | frozenset(strategies))
    try:
        yield
    finally:
        _switched_off.reset(token)


def is_on(strategy: str) -> bool:
    return strategy not in _switched_off.get()
