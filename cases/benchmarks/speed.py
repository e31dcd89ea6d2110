"""BSM1 in eqmodel and in its peers, in one run, and how eqmodel's cost grows with the size of a problem.

    python cases/benchmarks/speed.py [--dry bsm1_influent_dry.csv] [--scaling-only]

The first run installs each peer in its own environment. WaterTAP needs an `ipopt` on PATH. Linux only.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from peers.environments import python_for

HERE = Path(__file__).parent
COMMAND = (sys.executable, "-m", "eqmodel")
ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
# Growth with size is measured with the compiling in it.
UNCACHED = ("env", "EQMODEL_CACHE=off")
# Alex et al. (2008): effluent ammonium at the steady state, and its mean in dry weather.
PUBLISHED = {"steady": 1.7334, "dry": 4.7589}


def measure(*command):
    """What a process printed, with its wall time and its peak memory in MB."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, env=ENVIRONMENT)
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            sys.exit(f"{errors.read()[-2000:]}\nfailed: {' '.join(map(str, command))}")
    printed = json.loads(output.splitlines()[-1]) if any(str(word).endswith(".py") for word in command) else {}
    return printed | {"process_seconds": time.perf_counter() - start, "MB": usage.ru_maxrss / 1024}


def in_turns(rounds, **commands):
    """The least times of each command. Taking turns spreads the machine's slow spells over all of them."""
    runs = [{name: measure(*command) for name, command in commands.items()} for _ in range(rounds)]
    return {
        name: last | {key: min(turn[name][key] for turn in runs) for key in last if key.endswith("_seconds")}
        for name, last in runs[-1].items()
    }


def script(name, *arguments):
    return sys.executable if name == "eqmodel" else python_for(name), HERE / "peers" / f"run_{name}.py", *arguments


def pair(rounds, peer, *task):
    return in_turns(rounds, ours=script("eqmodel", *task), theirs=script(peer, *task)).values()


def row(task, peer, ours, theirs, target, key="solve_seconds", published=None):
    ratio = theirs[key] / ours[key]
    errors = [
        f"{abs(side['values']['effluent.NH4'] / published - 1):.3%}" if published and "values" in side else "-"
        for side in (ours, theirs)
    ]
    print(
        f"{task:<28}{peer:<10}{ours[key]:>9.4f}{theirs[key]:>9.3f}{ratio:>7.1f}{target:>7}"
        f"{ours['MB']:>7.0f}{theirs['MB']:>8.0f}{errors[0]:>9}{errors[1]:>9}  {'' if ratio >= target else 'missed'}",
        flush=True,
    )


def against_peers(dry):
    print(
        f"{'BSM1':<28}{'peer':<10}{'ours, s':>9}{'peer, s':>9}{'ratio':>7}{'target':>7}{'MB':>7}{'peer MB':>8}", end=""
    )
    print(f"{'NH4 off':>9}{'peer':>9}")
    # The later runs of each find its caches filled.
    scripts = {peer: script(peer, "steady") for peer in ("eqmodel", "qsdsan", "bsm2", "watertap", "aquakin")}
    steady = in_turns(3, whole=(*COMMAND, "steady", "bsm1"), **scripts)
    for peer, target in (("qsdsan", 100), ("bsm2", 30), ("aquakin", 10)):
        row("steady state, solve", peer, steady["eqmodel"], steady[peer], target, published=PUBLISHED["steady"])
    for peer, target in (("bsm2", 10), ("qsdsan", 10), ("watertap", 3)):
        row("steady state, whole process", peer, steady["whole"], steady[peer], target, "process_seconds")
    for label, task, target in (("best Qa, solve", "best_qa", 4), ("re-solve", "resolve", 20)):
        row(label, "watertap", *pair(5, "watertap", task), target)
    if dry:
        for peer, target in (("bsm2", 120), ("aquakin", 150)):
            row("14 dry days", peer, *pair(1, peer, "dry", dry), target, published=PUBLISHED["dry"])


def scaling():
    print("\nTen times the size, against a target of at most 12 times the cost")
    for task, size in (("tanks", 20), ("days", 14), ("elements", 48)):
        small, large = ((*UNCACHED, *script("eqmodel", "scaled", task, str(count))) for count in (size, 10 * size))
        small, large = in_turns(2, small=small, large=large).values()
        print(
            f"{size} to {10 * size} {task}: {small['solve_seconds']:.2f} to {large['solve_seconds']:.2f} s "
            f"({large['solve_seconds'] / small['solve_seconds']:.1f} times), {small['added_memory'] / 1024:.0f} to "
            f"{large['added_memory'] / 1024:.0f} MB ({large['added_memory'] / small['added_memory']:.1f} times)"
        )
    for command in ("--help", "list"):
        seconds = in_turns(3, ours=(*COMMAND, command))["ours"]["process_seconds"]
        print(f"eqmodel {command}: {seconds:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dry", help="IWA's dry-weather influent as CSV; without it that task is left out")
    parser.add_argument("--scaling-only", action="store_true")
    given = parser.parse_args()
    if not given.scaling_only:
        against_peers(given.dry)
    scaling()
