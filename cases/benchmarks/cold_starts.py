"""How often a cold start reaches the right state, and an optimisation the best point.

    python cases/benchmarks/cold_starts.py [--plants 1000] [--optimisations 200] [--seed 0] [--references FOLDER]

It exits with 1 if any answer is wrong, or if too few are found. The reference for a state is a long integration by
SciPy (reference_states.py), and that for an optimum is a scan of the bounds.
"""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from drawn_plants import Draw, draw_cold_start, draw_optimisation
from reference_states import NoReferenceError, long_run, reference

import eqmodel as eq
from eqmodel.numerics import attempts
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.plants.plant import Setup
from eqmodel.results.stopping_flows import units_without_flow

# One optimisation in this many is periodic.
PERIODIC_OPTIMISATIONS = 5
# States agree within this share of their value plus their typical size.
AGREEMENT = 5e-3
# The points along each variable of a scan, by the number of variables, for steady and for periodic optima.
SCANNED = {False: (41, 13, 7, 5), True: (9, 4)}
RIGHT, FLAGGED, UNSOLVED, WRONG, BEATEN = "right", "flagged as invalid", "not solved", "wrong", "beaten by the scan"


@dataclass(frozen=True)
class Outcome:
    """The final state, or None with the failure's status and message."""

    state: dict[str, float] | None
    status: str
    message: str
    strategies: dict[str, dict[str, int]]
    code: str = ""
    dry_units: tuple[str, ...] = ()


def _from_its_own_state(draw: Draw) -> dict[str, float]:
    setup = Setup.of(draw.plant, draw.settings)
    near = np.array(list(eq.steady(draw.plant).final_state.values()))
    if len(near) != len(setup.model.unknown_names):
        return {}
    return dict(zip(setup.model.unknown_names, steady_state(setup.timeline(), near=near)[0].y[0].clip(0), strict=True))


def solve(draw: Draw, warm: bool = False) -> Outcome:
    """From cold, or as a sweep does, by Newton's method from the steady state at the plant's own settings."""
    with attempts.recording() as log:
        try:
            start = _from_its_own_state(draw) if warm else {}
            study = eq.periodic if draw.periodic else eq.steady
            result = study(draw.plant, settings=draw.settings, start=start or None, time_limit=120)
        except eq.InputError as error:
            return Outcome(None, "refused", str(error), log.counts)
        except eq.SolveError as error:
            return Outcome(None, error.status, str(error), log.counts, error.code)
    return Outcome(result.final_state, "solved", "", log.counts, dry_units=tuple(units_without_flow(result)))


def verdict(draw: Draw, outcome: Outcome, folder: Path | None) -> tuple[str, str]:
    if outcome.status == "refused":
        # Only a flow that the drawn settings make negative is a reason to refuse them.
        return FLAGGED if "negative" in outcome.message or "exceeds" in outcome.message else UNSOLVED, outcome.message
    try:
        known = reference(draw, folder)
    except NoReferenceError as error:
        return UNSOLVED, f"no reference ({error}); eqmodel: {outcome.status} {outcome.message}"
    if outcome.state is None:
        is_flagged = outcome.status == "outside validity" and known.is_invalid
        is_flagged |= outcome.status == "infeasible" and outcome.code in known.broken
        return FLAGGED if is_flagged else UNSOLVED, f"{outcome.message} (the long run settled: {known.settled})"
    if max(known.misses(outcome.state, outcome.dry_units).values()) > AGREEMENT:
        known = long_run(draw, strict=True)
    name, miss = max(known.misses(outcome.state, outcome.dry_units).items(), key=lambda item: item[1])
    if known.is_invalid or miss > AGREEMENT:
        return WRONG, f"{name} is {outcome.state[name]:.5g}, not {known.final[name]:.5g} (settled: {known.settled})"
    return RIGHT, ""


def judge_plant(seed: tuple[int, int], folder: Path | None = None) -> tuple[str, str]:
    draw = draw_cold_start(*seed)
    found, account = verdict(draw, solve(draw), folder)
    return found, f"{draw}: {account}"


def judge_optimisation(seed: tuple[int, int]) -> tuple[str, str]:
    periodic = seed[1] % PERIODIC_OPTIMISATIONS == 0
    draw, task = draw_optimisation(np.random.default_rng((*seed, 1)), periodic, is_wide=not periodic)
    plant = draw.plant.with_settings(draw.settings)
    try:
        best = eq.optimize(plant, **task, time_limit=300).objective.value
    except eq.SolveError as error:
        return UNSOLVED, f"{draw}, {task}: {error}"
    count = SCANNED[periodic][len(task["vary"]) - 1]
    grid = {name: np.linspace(*bounds, count).tolist() for name, bounds in task["vary"].items()}
    outputs = [task["minimize"], "effluent.NH4"]
    points = pd.DataFrame(eq.sweep(plant, grid=grid, outputs=outputs, workers=1).tables["points"]).dropna(
        subset=outputs
    )
    for limit in task.get("limits", ()):
        points = points[points["effluent.NH4"] <= float(limit.split()[-1])]
    points = points[points[outputs[0]] < best - (2e-3 if periodic else 1e-4) * max(abs(best), 1)]
    if len(points):
        top = points.loc[points[outputs[0]].idxmin()]
        return BEATEN, f"{draw}, {task}: the scan has {top[[outputs[0], *grid]].to_dict()}, against {best:.6g}"
    return RIGHT, ""


def tally(title: str, judge, seeds: list[tuple[int, int]], target: float, workers: int) -> bool:
    began, counts = time.perf_counter(), Counter()
    with ProcessPoolExecutor(workers) as pool:
        for seed, (found, account) in zip(seeds, pool.map(judge, seeds), strict=True):
            counts[found] += 1
            if found in (UNSOLVED, WRONG, BEATEN):
                print(f"  draw {seed[1]} is {found}: {account}", flush=True)
    share = (counts[RIGHT] + counts[FLAGGED]) / max(len(seeds), 1)
    listed = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
    print(f"{len(seeds)} {title}: {listed}. {share:.1%} against {target:.1%}, in {time.perf_counter() - began:.0f} s")
    return not seeds or (share >= target and not counts[WRONG])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in {"plants": 1000, "optimisations": 200, "seed": 0, "workers": 2}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    parser.add_argument("--references", type=Path, help="a folder that keeps the references for the next run")
    given = parser.parse_args()
    seeds = [[(given.seed, number) for number in range(count)] for count in (given.plants, given.optimisations)]
    passed = [
        tally("plants", partial(judge_plant, folder=given.references), seeds[0], 0.998, given.workers),
        tally("optimisations", judge_optimisation, seeds[1], 0.998, given.workers),
    ]
    sys.exit(not all(passed))
