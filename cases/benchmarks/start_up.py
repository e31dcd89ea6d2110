"""How long first and repeated commands take, against an older eqmodel and against importing numpy and CasADi.

    python cases/benchmarks/start_up.py OLDER_CHECKOUT [--rounds 7]

Both run in this environment, so it needs the older one's libraries too. Times are the least CPU time of all rounds, in
which the commands take turns. The caches are temporary ones. Linux and macOS only.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

OURS = Path(__file__).parents[2]
BARE = ["-c", "import numpy, casadi"]
STEADY = ["-m", "eqmodel", "steady", "bsm1"]
DITCH = ["-m", "eqmodel", "optimize", "ditch", "--maximize", "TN_removal", "--vary", "AT", "--vary", "NAT"]
DITCH += ["--limit", "AT + NAT == 60"]
# The first search compiles its functions, off the clock.
BEST_QA = """
import sys, time, eqmodel as eq
eq.steady(plant := eq.load("bsm1"))
seconds = []
for _ in range(10):
    start = time.process_time()
    eq.optimize(plant, minimize="effluent.TN", vary="Qa")
    seconds.append(time.process_time() - start)
print("solve", min(seconds[1:]))
"""


def seconds(checkout: Path, arguments: list[str], scratch: str, cache: str) -> float:
    """Of the whole process, or of the solve if the process prints that."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    environment |= {"PYTHONPATH": str(checkout.resolve()), "EQMODEL_CACHE": cache, "OPENBLAS_NUM_THREADS": "1"}
    process = subprocess.Popen([sys.executable, *arguments], cwd=scratch, env=environment, stdout=subprocess.PIPE)
    printed = process.stdout.read().decode().split()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed in {checkout}: python {' '.join(arguments)}")
    return float(printed[1]) if printed[:1] == ["solve"] else usage.ru_utime + usage.ru_stime


def compare(older: Path, rounds: int, scratch: str) -> None:
    def first_and_again(arguments: list[str]) -> list[float]:
        cache = tempfile.mkdtemp(dir=scratch)
        return [seconds(checkout, arguments, scratch, cache) for checkout in (OURS, OURS, older)]

    turns = []
    for _ in range(rounds):
        bare = seconds(OURS, BARE, scratch, "off")
        solves = [seconds(checkout, ["-c", BEST_QA], scratch, "off") for checkout in (OURS, older)]
        turns.append([bare, *first_and_again(STEADY), *first_and_again(DITCH), *solves])
    bare, first, again, before, ditch_first, ditch_again, ditch_before, qa, qa_before = map(
        min, zip(*turns, strict=True)
    )
    print(f"{'':<28}{'against':<20}{'ours, s':>9}{'theirs, s':>11}{'ratio':>7}{'at most':>9}")
    for task, peer, ours, theirs, most in (
        ("steady bsm1, repeated", "numpy and CasADi", again, bare, 2.5),
        ("steady bsm1, first", "the older eqmodel", first, before, 1.2),
        ("best ditch timer, repeated", "the older eqmodel", ditch_again, ditch_before, 0.5),
        ("best ditch timer, first", "the older eqmodel", ditch_first, ditch_before, 1.2),
        ("best Qa, solve", "the older eqmodel", qa, qa_before, 0.5),
    ):
        verdict = "" if ours / theirs <= most else "  missed"
        print(f"{task:<28}{peer:<20}{ours:>9.3f}{theirs:>11.3f}{ours / theirs:>7.2f}{most:>9}{verdict}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("older", type=Path, help="a folder that holds the package eqmodel of an earlier version")
    parser.add_argument("--rounds", type=int, default=7)
    given = parser.parse_args()
    if not (given.older / "eqmodel" / "__init__.py").is_file():
        parser.error(f"{given.older} holds no package eqmodel")
    with tempfile.TemporaryDirectory() as folder:
        compare(given.older, given.rounds, folder)
