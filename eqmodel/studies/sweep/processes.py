"""Solves points in worker processes on this machine.

Each is a fresh interpreter that imports only eqmodel. Those of `multiprocessing` would run the user's script again
under spawn, start with the parent's BLAS threads, and outlive a parent that is killed.
"""

import json
import os
import queue
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import Any

from eqmodel.concurrency import shared
from eqmodel.errors import InputError, SolveError
from eqmodel.studies.sweep.job import CRASHED, Point, PointSolver, Row

# Rows as they are finished. None lets the caller look at the clock while it waits.
Rows = Generator[tuple[Point, Row] | None, None, None]
POLL_SECONDS = 0.1

# The pipes are moved aside first, since libraries print to the standard streams.
_PROGRAM = """
import os
requests, answers = open(os.dup(0), encoding="ascii"), open(os.dup(1), "w", encoding="ascii")
nowhere = os.open(os.devnull, os.O_RDWR)
os.dup2(nowhere, 0), os.dup2(nowhere, 1)
from eqmodel.studies.sweep.worker import serve
serve(requests, answers)
"""
_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# About what it costs a worker to import and to compile.
_START_SECONDS = 3.0
_TRIAL_SECONDS = 0.5
_TRIES = 2


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def local_rows(solve: PointSolver, points: Sequence[Point], workers: int | None) -> Rows:
    """By default the sweep starts here, and hands over to as many workers as the rest is worth."""
    count, done, began = min(workers or 1, len(points)), 0, time.monotonic()
    while count < 2 and done < len(points):
        yield points[done], solve(points[done])
        done, spent = done + 1, time.monotonic() - began
        if done == 1 and spent < _START_SECONDS:
            began = time.monotonic()  # the first point also compiles, and says little about the others
        elif workers is None and spent > _TRIAL_SECONDS:
            left = len(points) - done
            count = min(core_count(), left, int(left * spent / max(done - 1, 1) / _START_SECONDS))
    if done < len(points):
        with shared():
            yield from _pooled(solve.job.text(), points[done:], count)


def _pooled(job: str, points: Sequence[Point], count: int) -> Rows:
    waiting, finished = deque(points), queue.SimpleQueue[Any]()
    workers = [_Worker(job, waiting, finished) for _ in range(count)]
    try:
        for worker in workers:
            worker.start()
        left = len(points)
        while left:
            try:
                item = finished.get(timeout=POLL_SECONDS)
            except queue.Empty:
                item = None
            if isinstance(item, Exception):
                raise item
            left -= item is not None
            yield item
    finally:
        for worker in workers:
            worker.stop()
        for worker in filter(threading.Thread.is_alive, workers):
            worker.join()


class _Worker(threading.Thread):
    """Feeds one process a point at a time, and replaces it if it dies."""

    def __init__(self, job: str, waiting: deque[Point], finished: queue.SimpleQueue[Any]) -> None:
        super().__init__(daemon=True)
        self.job, self.waiting, self.finished = job, waiting, finished
        self.process: Any = None
        self.lock, self.stopped = threading.Lock(), False

    def run(self) -> None:
        try:
            self._launch()
            with suppress(IndexError):
                while True:
                    point = self.waiting.popleft()
                    self.finished.put((point, self._row(point)))
        except Exception as error:
            self.finished.put(error)
        finally:
            self._end()

    def stop(self) -> None:
        with self.lock:
            self.stopped = True
            if self.process:
                self.process.kill()

    def _row(self, point: Point) -> Row:
        for _ in range(_TRIES):
            if answer := self._ask(json.dumps(point)):
                return Row(*json.loads(answer))
            status = self._end()
            self._launch()
        return Row(CRASHED, f"{_TRIES} workers died at this point, the last with status {status}", code="worker-died")

    def _launch(self) -> None:
        for _ in range(_TRIES):
            self._spawn()
            if answer := self._ask(self.job):
                if refusal := json.loads(answer):
                    raise InputError(refusal)
                return
            status = self._end()
        raise SolveError(
            f"a worker ended with status {status} before its first point; try with one worker", code="worker-died"
        )

    def _spawn(self) -> None:
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        with self.lock:
            if self.stopped:
                raise SolveError("the sweep was stopped", code="sweep-stopped")
            try:
                # In a group of its own, so that Ctrl-C reaches only the parent, which then ends the workers.
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _PROGRAM],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **dict.fromkeys(_THREADS, "1"), "PYTHONPATH": path},
                    encoding="ascii",
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            except OSError as error:
                raise SolveError(
                    f"a worker could not be started ({error.strerror}); try with fewer", code="worker-not-started"
                ) from None

    def _ask(self, line: str) -> str:
        """Nothing, if the process has died."""
        with suppress(OSError):
            print(line, file=self.process.stdin, flush=True)
            if (answer := self.process.stdout.readline()).endswith("\n"):
                return answer
        return ""

    def _end(self) -> int | None:
        if self.process is None:
            return None
        self.process.kill()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()
        return self.process.wait()
