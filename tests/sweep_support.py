"""Starts sweeps as a user would, and watches their journals."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

import first_order

PATIENCE = 120


def saved_tank(folder, plant=first_order.STEADY):
    plant.save(folder / "tank.toml")
    return str(folder / "tank.toml")


def journal_lines(folder):
    """The complete lines of the folder's one journal, without its header."""
    paths = list(folder.glob("sweep-*.jsonl"))
    return paths[0].read_bytes().split(b"\n")[1:-1] if paths else []


def journal_points(folder):
    return [tuple(json.loads(line)["point"].values()) for line in journal_lines(folder)]


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)


@contextmanager
def running(*arguments, **options):
    """A Python process that does not outlive the test."""
    with subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()
