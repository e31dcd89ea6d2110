"""A worker process. It reads a job and then points, a line each, and answers each line with one of its own."""

import json
import os
import queue
import threading
from typing import TextIO

from eqmodel.errors import InputError
from eqmodel.studies.sweep.job import PointSolver


def serve(requests: TextIO, answers: TextIO) -> None:
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in requests:
            lines.put(line)
        # The parent has ended, perhaps killed, and nobody wants the point in hand.
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        try:
            solve = PointSolver.from_text(lines.get())
        except InputError as error:
            print(json.dumps(str(error)), file=answers, flush=True)
            return
        print("null", file=answers, flush=True)
        while True:
            print(json.dumps(solve(tuple(json.loads(lines.get())))), file=answers, flush=True)
    except BrokenPipeError:
        os._exit(0)
