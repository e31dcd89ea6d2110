"""What a user has asked of IPOPT for one study, and what IPOPT did. It reaches each route without being passed down."""

import logging
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eqmodel.text import one_line

SolverOptions = Mapping[str, Any]
logger = logging.getLogger("eqmodel.ipopt")
_PRINT_LEVEL = 5


@dataclass
class Usage:
    """`options` win over those of every strategy. If `is_wanted`, IPOPT also does what Newton's method could."""

    options: SolverOptions = field(default_factory=dict)
    is_wanted: bool = False
    solves: int = 0
    iterations: int = 0


_usages: ContextVar[tuple[Usage, ...]] = ContextVar("usages", default=())
# Takes a problem, its route and the function that solves it, and returns the solution.
exporter: ContextVar[Callable[..., Any] | None] = ContextVar("exporter", default=None)


@contextmanager
def using(options: SolverOptions | None = None, is_wanted: bool = False) -> Iterator[Usage]:
    """A study within a study keeps the outer one's options, and counts for both."""
    outer = current()
    usage = Usage({**outer.options, **(options or {})}, is_wanted or outer.is_wanted or bool(options))
    token = _usages.set((*_usages.get(), usage))
    try:
        yield usage
    finally:
        _usages.reset(token)


def current() -> Usage:
    return _usages.get()[-1] if _usages.get() else Usage()


def is_wanted() -> bool:
    return current().is_wanted or exporter.get() is not None


def own_options() -> dict[str, Any]:
    """The user's, except `print_level`, which the log takes."""
    return {key: value for key, value in current().options.items() if key != "print_level"}


def count(iterations: int) -> None:
    """One solve, whether it succeeded or not."""
    for usage in _usages.get():
        usage.solves += 1
        usage.iterations += iterations


class Log:
    """IPOPT writes its log to a file if it gets the `options`, and `forward` passes on the lines that are new.

    They go to the logger if that takes DEBUG, and else to the error stream if the user has set a `print_level`.
    """

    def __init__(self, path: Path | None = None, level: int = 0) -> None:
        # A route may mute the error stream while IPOPT runs.
        self.path, self._read, self._stderr = path, 0, sys.stderr
        self.options = {"output_file": str(path), "file_print_level": level} if path else {}

    def forward(self) -> None:
        if self.path is None or not self.path.exists():
            return
        with self.path.open("rb") as file:
            file.seek(self._read)
            text = file.read()
        whole = text[: text.rfind(b"\n") + 1]
        self._read += len(whole)
        with redirect_stderr(self._stderr):
            for line in whole.decode(errors="replace").splitlines():
                if logger.isEnabledFor(logging.DEBUG):
                    logger.debug("%s", line)
                else:
                    print(one_line(line), file=sys.stderr, flush=True)


@contextmanager
def ipopt_log() -> Iterator[Log]:
    level = current().options.get("print_level", _PRINT_LEVEL if logger.isEnabledFor(logging.DEBUG) else 0)
    if not level:
        yield Log()
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        log = Log(Path(folder, "ipopt.log"), level)
        try:
            yield log
        finally:
            log.forward()
