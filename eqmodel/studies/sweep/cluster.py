"""Solves points on a dask.distributed cluster."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from eqmodel import deadline
from eqmodel.concurrency import exclusive, shared
from eqmodel.errors import InputError, SolveError
from eqmodel.studies.sweep.job import CRASHED, Job, Point, PointSolver, Row
from eqmodel.studies.sweep.processes import Rows

_CONNECT_SECONDS = 10
# A task is long enough to be worth sending, and short enough to be lost.
_TASK_SECONDS, _MOST_IN_TASK = 0.3, 100
_TASKS_A_THREAD = 3
_POLL_SECONDS, _COUNT_SECONDS = 0.02, 1.0

_solver_for = lru_cache(4)(PointSolver.from_text)


def solve_points(job: str, points: Sequence[Point]) -> tuple[list[Row], float] | str:
    """A task: the rows and the seconds that they took, or what prevents them."""
    with exclusive():
        try:
            solve, began = _solver_for(job), time.monotonic()
            return [solve(point) for point in points], time.monotonic() - began
        except Exception as error:  # a client waits for ever for an exception that dask cannot pickle
            return str(error) or type(error).__name__


def cluster_rows(job: Job, points: Sequence[Point], cluster: Any) -> Rows:
    """The scheduler gives the tasks of a lost worker to the others."""
    # The cluster's workers may be threads of this process.
    with shared(), _client(cluster) as client:
        running: dict[Any, list[Point]] = {}
        try:
            yield from _rows(client, job.text(), deque(points), running)
        except (OSError, CancelledError) as error:
            raise SolveError(
                f"the connection to the cluster was lost ({type(error).__name__})", code="cluster-lost"
            ) from None
        finally:
            for future in running:
                future.release()


def _rows(client: Any, job: str, waiting: deque[Point], running: dict[Any, list[Point]]) -> Rows:
    from distributed import KilledWorker

    size, threads, counted = 1, 0, -_COUNT_SECONDS
    suspects: list[Point] = []
    is_alone = False
    while waiting or suspects or running:
        if client.status != "running":
            raise ConnectionError
        if time.monotonic() - counted > _COUNT_SECONDS:
            threads, counted = sum(client.nthreads().values()), time.monotonic()
        # A cluster that scales itself needs to see tasks before it starts any worker.
        while waiting and len(running) < _TASKS_A_THREAD * (threads + 1):
            count = max(1, min(size, len(waiting) // (threads + 1)))
            batch = [waiting.popleft() for _ in range(count)]
            running[client.submit(solve_points, job, batch, pure=False)] = batch
        if not running:
            # Dask blames every task of a worker that dies. Only a point that runs alone is shown to be the cause.
            batch, is_alone = [suspects.pop()], True
            running[client.submit(solve_points, job, batch, pure=False)] = batch
        if not (finished := [future for future in running if future.done()]):
            time.sleep(_POLL_SECONDS)
            if threads:
                yield None
            else:
                deadline.checkpoint("waiting for the cluster to have a worker", 0.0)
        for future in finished:
            batch = running.pop(future)
            try:
                answer = future.result()
            except KilledWorker:
                if not is_alone:
                    suspects += batch
                    continue
                answer = [Row(CRASHED, "the workers that tried this point died", code="worker-died")], _TASK_SECONDS
            except (OSError, CancelledError):
                raise
            except Exception as error:
                cause = f"{type(error).__name__}: {str(error)[:300]}"
                raise InputError(f"cluster: the scheduler and each worker need this eqmodel ({cause})") from None
            if isinstance(answer, str):
                raise InputError(f"cluster: {answer}")
            rows, seconds = answer
            size = max(1, min(_MOST_IN_TASK, 2 * size, int(_TASK_SECONDS * len(batch) / max(seconds, 1e-6))))
            yield from zip(batch, rows, strict=True)


@contextmanager
def _client(cluster: Any) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("cluster: this needs dask; install eqmodel with its extra 'cluster'") from None
    if isinstance(cluster, Client):
        yield cluster
        return
    address = getattr(cluster, "scheduler_address", cluster)
    # Without an address, dask would start a cluster of its own.
    if not isinstance(address, str) or not address.strip():
        raise InputError("cluster: expected a scheduler's address, such as tcp://HOST:8786, or a dask Client")
    try:
        client = Client(address.strip(), timeout=min(_CONNECT_SECONDS, deadline.seconds_left()), set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cluster: no dask scheduler answers at '{address[:100]}' ({error})") from None
    try:
        yield client
    finally:
        client.close()
