"""CPU time of design solves and optimisations: the first call, which builds the model, and later ones.

Each later call has another wastewater, so none reuses an answer.
"""

import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from eqmodel import Result, optimize, steady

TARGET, REPEATS = 0.2, 20
SOUND = ["fxt <= fxm", "effluent.TN <= 14"]


def report(label: str, task: Callable[..., Result], name: str, low: float, high: float) -> float:
    seconds = []
    for value in np.random.default_rng(1).uniform(low, high, REPEATS + 1):
        began = time.process_time()
        task(settings={name: value})
        seconds.append(time.process_time() - began)
    first, median, slowest = seconds[0], statistics.median(seconds[1:]), max(seconds[1:])
    print(f"{label:<28}{1000 * first:>8.0f}{1000 * median:>8.1f}{1000 * slowest:>9.1f}{first / median:>14.0f}")
    return slowest


print(f"{'ms of CPU':<28}{'first':>8}{'median':>8}{'slowest':>9}{'first/median':>14}")
times = [report("step feed, best r", partial(optimize, "step-feed", maximize="TN_removal", vary="r"), "A0", 80, 400)]
for layout in ("mle", "uct", "jhb"):
    plant, sized = f"{layout}-design", ["Rs", "fx"] if layout == "mle" else ["Rs", "fx", "fxa"]
    limits = SOUND if layout == "mle" else [*SOUND, "effluent.TP <= 1"]
    tasks = {
        "solve": partial(steady, plant),
        "best a": partial(optimize, plant, minimize="effluent.NOx", vary="a"),
        "balanced sludge age": partial(steady, plant, vary=["Rs", "fx"], limits=["fxt == fxm", "a_opt == a_max"]),
        "smallest volume": partial(optimize, plant, minimize="volume", vary=sized, limits=limits),
        "most flow": partial(optimize, plant, maximize="Q", vary=["Q", *sized], limits=[*limits, "volume <= 8000"]),
    }
    times += [report(f"{layout}, {label}", task, "Nti", 40, 55) for label, task in tasks.items()]
print(f"The slowest later call took {max(times) / TARGET:.2f} of the target of {TARGET} s.")
