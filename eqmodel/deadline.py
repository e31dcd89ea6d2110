"""Time limits and progress, which reach every solver without being passed down to it."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from eqmodel.errors import InputError, SolveError, Status

# Told what is being done, and the share that is finished if that is known.
Listener = Callable[[str, float | None], None]

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_interrupted = threading.Event()


class TimeLimitError(SolveError):
    """Unlike another failure, it must not be answered with a further attempt."""


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    if seconds is not None and not seconds > 0:
        raise InputError(f"time_limit: the time limit must be above zero, not {seconds}")
    token = _deadline.set(min(_deadline.get(), time.monotonic() + (seconds or math.inf)))
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def suspended() -> Iterator[None]:
    """After the time is up or Ctrl-C was pressed, let the block tidy up. Another Ctrl-C ends it."""
    token, was_interrupted = _deadline.set(math.inf), _interrupted.is_set()
    _interrupted.clear()
    try:
        yield
    finally:
        _deadline.reset(token)
        if was_interrupted:
            _interrupted.set()


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def interrupt(*_: object) -> None:
    """A signal handler. CasADi may swallow the exception, so checkpoints repeat it."""
    _interrupted.set()
    raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    """Make Ctrl-C end the block, unless the program has a handler of its own."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except KeyboardInterrupt:
        _interrupted.clear()
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if _interrupted.is_set():
            _interrupted.clear()
            raise KeyboardInterrupt from None


def check_interrupt() -> None:
    if _interrupted.is_set() and threading.current_thread() is threading.main_thread():
        raise KeyboardInterrupt


def has_listener() -> bool:
    return _listener.get() is not None


def seconds_left() -> float:
    return _deadline.get() - time.monotonic()


def checkpoint(task: str = "", done: float | None = None) -> None:
    """Report progress, and stop if the time is up."""
    check_interrupt()
    if seconds_left() <= 0:
        raise TimeLimitError(
            "the time limit was reached before an answer was verified", Status.TIME_LIMIT, "time-limit"
        )
    if task and (listener := _listener.get()):
        listener(task, done)
