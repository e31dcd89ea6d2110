"""Shows on the error stream how far a long run has come."""

import logging
import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from eqmodel import deadline
from eqmodel.report.wording import text

# Seconds before the first line and between lines. A terminal rewrites one line, and a log gets new ones.
_IN_PLACE = (2.0, 0.2)
_LOGGED = (5.0, 10.0)


@contextmanager
def progress(also_logged: bool = False) -> Iterator[None]:
    """In a terminal or a notebook, unless someone is listening already."""
    in_place = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__)
    # A worker has imported multiprocessing, and no other process needs to.
    is_worker = "multiprocessing" in sys.modules and sys.modules["multiprocessing"].parent_process()
    if deadline.has_listener() or is_worker or not (in_place or also_logged):
        yield
        return
    # The solvers' log would land in the middle of a line that is rewritten.
    line = _Line(in_place and not logging.getLogger("eqmodel.solver").isEnabledFor(logging.INFO))
    try:
        with deadline.listening(line.update):
            yield
    finally:
        line.clear()


class _Line:
    def __init__(self, in_place: bool) -> None:
        self.in_place, self.process, self.stream = in_place, os.getpid(), sys.stderr
        delay, self.interval = _IN_PLACE if in_place else _LOGGED
        self.began = time.monotonic()
        self.due, self.width = self.began + delay, 0
        self.counted: tuple[str, float] | None = None

    def update(self, task: str, done: float | None) -> None:
        # The steps within a task whose share is known do not displace it.
        if done is not None:
            self.counted = (task, done) if done < 1 else None
        if (now := time.monotonic()) < self.due or os.getpid() != self.process:
            return
        self.due = now + self.interval
        doing = f"{self.counted[0]}: {self.counted[1]:.0%}" if self.counted else task
        words = text(f"{doing}, {now - self.began:.0f} s")
        if self.in_place:
            words = words[: shutil.get_terminal_size().columns - 1]
            self._write(f"\r{words:<{self.width}}")
            self.width = len(words)
        else:
            self._write(words + "\n")

    def clear(self) -> None:
        if self.width:
            self._write(f"\r{'':<{self.width}}\r")

    def _write(self, words: str) -> None:
        print(words, end="", file=self.stream, flush=True)
