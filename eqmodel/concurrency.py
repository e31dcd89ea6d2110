"""Lets one thread at a time build models and run studies.

Plants of one description share their compiled model, and with it caches, integrators and IPOPT solvers that hold the
state of a solve. CasADi runs those without the interpreter's lock. MUMPS is not re-entrant, and Pyomo keeps global
state. So threads take turns, in the order in which they asked. For speed, use processes, as `sweep` does.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from typing import Any

from eqmodel.deadline import checkpoint

# How often a waiting thread looks at its time limit, in seconds.
_POLL = 0.05


class _Turns:
    """A fair lock. The first thread in the queue holds it."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.queue: deque[int] = deque()

    def is_held(self) -> bool:
        with self.changed:
            return bool(self.queue) and self.queue[0] == threading.get_ident()

    def take(self, while_waiting: Callable[[], None]) -> None:
        with self.changed:
            self.queue.append(threading.get_ident())
            while not self.is_held():
                self.changed.wait(_POLL)
                while_waiting()

    def leave(self) -> None:
        """Give up the lock, or the place in its queue."""
        with self.changed:
            if threading.get_ident() in self.queue:
                self.queue.remove(threading.get_ident())
                self.changed.notify_all()


_turns = _Turns()


@contextmanager
def exclusive() -> Iterator[None]:
    """Run the block, or the decorated function, on its own. The time limit and Ctrl-C end the wait for that."""
    if _turns.is_held():
        yield
        return
    try:
        _turns.take(checkpoint)
        yield
    finally:
        _turns.leave()


@contextmanager
def shared() -> Iterator[None]:
    """Let other threads take their turns during a block that only waits, perhaps for those very threads."""
    if not _turns.is_held():
        yield
        return
    _turns.leave()
    try:
        yield
    finally:
        _turns.take(checkpoint)


class _OtherThreadsOnly:
    def __init__(self, stream: Any) -> None:
        self._stream, self._muted = stream, threading.get_ident()

    def write(self, text: str) -> int:
        if threading.get_ident() == self._muted or self._stream is None:
            return len(text)
        return self._stream.write(text)

    def flush(self) -> None:
        if self._stream is not None:
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def muted_stderr() -> Iterator[None]:
    """Drop what this thread writes to the error stream, which belongs to all threads."""
    stream: Any = _OtherThreadsOnly(sys.stderr)
    with redirect_stderr(stream):
        yield


# A process that is forked in the middle of another thread's solve would inherit that solver's own locks, held for
# ever. So a fork waits for its turn too.
_forking = threading.local()


def _before_fork() -> None:
    _forking.had_turn = _turns.is_held()
    if not _forking.had_turn:
        _turns.take(lambda: None)


def _after_fork_in_parent() -> None:
    if not _forking.had_turn:
        _turns.leave()


def _after_fork_in_child() -> None:
    global _turns
    _turns = _Turns()
    if _forking.had_turn:
        _turns.take(lambda: None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)
