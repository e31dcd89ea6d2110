"""How often SCIP proves the least volume of a design, and what that shows of the ordinary search.

    python cases/benchmarks/proofs.py [--wastewaters 50] [--seed 0]

Each drawn wastewater is sized in every layout, as `compare` does it. It exits with 1 if too few are proved.
"""

import argparse
import statistics
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from drawn_studies import draw_wastewater

import eqmodel as eq
from eqmodel.design import comparison

LAYOUTS, LEAST_SHARE = ("mle", "bardenpho", "uct", "jhb", "step-feed"), 0.9


def task_of(layout: str, seed: int, number: int) -> tuple[str, dict]:
    random = np.random.default_rng((seed, number))
    settings, limits = draw_wastewater(random)
    if layout == "step-feed":
        settings = {"N0": settings["Nti"], "S0": settings["slowly_biodegradable"], "A0": random.uniform(80, 400)}
        return layout, {"settings": settings, "maximize": "TN_removal", "vary": "r"}
    removes_phosphorus = layout in ("uct", "jhb")
    return f"{layout}-design", {
        "settings": settings,
        "minimize": "volume",
        "vary": ["Rs", "fx", *["fxa"] * removes_phosphorus, *comparison.FURTHER_SIZED.get(layout, ())],
        "limits": [*limits[: 1 + removes_phosphorus], *comparison.limits_of_a_sound_design(layout)],
    }


def outcome(plant: str, task: dict, **more) -> tuple[str, float | None]:
    try:
        result = eq.optimize(plant, **task, **more)
    except eq.SolveError as error:
        return "proved infeasible" if error.code == "proved-infeasible" else str(error.status), None
    return "proved" if result.solver["proved"] else "solved", result.objective.value


def judge(draw: tuple[str, int, int]) -> tuple[str, str, float]:
    """What the proof gave, how the ordinary search compares, and the proof's seconds."""
    plant, task = task_of(*draw)
    status, value = outcome(plant, task)
    began = time.perf_counter()
    proof, best = outcome(plant, task, prove=True, time_limit=60)
    if value is None:
        search = "missed a design" if best is not None else "right" if status == "infeasible" else "gave no reason"
    else:
        search = "right" if best is None or abs(value - best) <= 1e-3 * abs(best) else "beaten"
    return proof, search, time.perf_counter() - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in {"wastewaters": 50, "seed": 0, "workers": 2}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    parser.add_argument("--layouts", nargs="+", default=LAYOUTS, choices=LAYOUTS)
    given, counts, seconds = parser.parse_args(), defaultdict(Counter), defaultdict(list)
    draws = [(layout, given.seed, number) for number in range(given.wastewaters) for layout in given.layouts]
    with ProcessPoolExecutor(given.workers) as pool:
        for draw, (proof, search, taken) in zip(draws, pool.map(judge, draws), strict=True):
            counts[draw[0]].update([proof, f"search {search}"])
            seconds[draw[0]].append(taken)
            if search != "right" or not proof.startswith("proved"):
                print(f"  {draw}: {proof}; the ordinary search: {search}", flush=True)
    for layout, row in counts.items():
        times = f"median {statistics.median(seconds[layout]):.1f} s, longest {max(seconds[layout]):.1f} s"
        print(f"{layout}: {', '.join(f'{count} {what}' for what, count in sorted(row.items()))}; {times}")
    proved = sum(row["proved"] + row["proved infeasible"] for row in counts.values())
    print(f"{proved} of {len(draws)} are proved.")
    sys.exit(proved < LEAST_SHARE * len(draws))
