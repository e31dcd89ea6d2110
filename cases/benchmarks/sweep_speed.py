"""Wall time of 1,000 BSM1 steady states as a user gets them: the whole command, with its start-up and its journal.

Beside it stand the same command in one process, and cold solves of some of the points, which also check the answers.
"""

import json
import os
import subprocess
import sys
import tempfile
import time

import eqmodel

TARGET, SAMPLES, CHECKED = 30, 1000, 40
UNCERTAIN = {
    "mu_A": "normal(10%)",
    "b_A": "normal(15%)",
    "influent.Q": "normal(10%)",
    "influent.S_NH": "25:38",
    "Qa": "20000:90000",
    "KLa5": "40:200",
}


def timed(*options: str) -> tuple[float, dict]:
    command = [sys.executable, "-m", "eqmodel", "sweep", "bsm1", "--json", f"--samples={SAMPLES}", *options]
    command += [f"--uncertain={name}={distribution}" for name, distribution in UNCERTAIN.items()]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        printed = subprocess.run([*command, "--journal", folder], check=True, stdout=subprocess.PIPE).stdout
        return time.perf_counter() - began, json.loads(printed)["tables"]["points"]


default, points = timed()
alone, same_points = timed("--workers=1")
plant, misses = eqmodel.load("bsm1"), []
eqmodel.steady(plant)
began = time.perf_counter()
for row in range(CHECKED):
    cold = eqmodel.steady(plant.with_settings({name: points[name][row] for name in UNCERTAIN}))
    misses.append(abs(points["effluent.NH4"][row] / cold["effluent.NH4"] - 1))
from_cold = (time.perf_counter() - began) * SAMPLES / CHECKED

print(f"{points['status'].count('solved')} of {SAMPLES} points solved, on {os.cpu_count()} cores")
print(f"default workers      {default:6.1f} s, {default / TARGET:.2f} of the target of {TARGET} s")
print(f"one process          {alone:6.1f} s, {alone / default:.2f} times that; the same rows: {points == same_points}")
print(
    f"cold, extrapolated   {from_cold:6.1f} s, {from_cold / default:.2f} times that; they differ by {max(misses):.1e}"
)
