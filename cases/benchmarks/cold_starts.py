"""How often a cold start reaches the right state, and an optimisation the best point.

    python cases/benchmarks/cold_starts.py [--plants 1000] [--optimisations 200] [--seed 0]

It exits with 1 if any answer is wrong, or if too few are found. The reference for a state is a long integration from
the bundled plant's own sludge. It is taken from inside the package, since `simulate` refuses a run that passes
through an invalid state on its way to a valid one.
"""

import argparse
import itertools
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from drawn_plants import Draw, draw_optimisation, draw_plant

import eqmodel as eq
from eqmodel.numerics.equilibrium.steady import steady_state
from eqmodel.numerics.integration.sundials import integrate, march
from eqmodel.numerics.trajectory import Probes
from eqmodel.plants.plant import Setup

# One draw in this many is periodic.
PERIODIC_PLANTS, PERIODIC_OPTIMISATIONS = 12, 5
# States agree within this share of their value plus their typical size.
AGREEMENT = 5e-3
RIGHT, FLAGGED, UNSOLVED, WRONG = "right", "flagged as invalid", "not solved", "wrong"


def long_run(draw: Draw) -> tuple[dict[str, float], np.ndarray, np.ndarray, bool]:
    """The final states, their typical sizes, which cannot be negative, and whether the plant has settled."""
    setup = Setup.of(draw.plant, draw.settings)
    model, timeline = setup.model, setup.timeline()
    y = np.maximum(steady_state(Setup.of(draw.plant).timeline())[0].y[0], model.first_guess(timeline.means, timeline.p))
    days = 15 * draw.settings.get("Rs", 1.5)
    # On the edge of washout, the last nitrifiers take decades to leave.
    for stretch in days * 2 ** np.array([0, *range(9)]) if draw.periodic else [1e3, 3e3, 1e4, 3e4, 1e5]:
        before = y
        if draw.periodic:
            times = np.array([0, round(stretch / timeline.period) * timeline.period])
            y = integrate(timeline, y, times, Probes.of(model, reported=False), 1e-6).y[-1]
        else:
            try:
                y = march(timeline, y, stretch, 1e-9)
            except eq.SolveError:  # following a settler's ripples so closely takes more steps than one call allows
                y = march(timeline, y, stretch, 1e-6)
        if settled := bool((np.abs(y - before) < 0.1 * AGREEMENT * (np.abs(y) + model.typical)).all()):
            break
    return dict(zip(model.unknown_names, y, strict=True)), model.typical, model.nonnegative, settled


def judge_plant(seed: tuple[int, int]) -> tuple[str, str]:
    draw = draw_plant(np.random.default_rng(seed), seed[1] % PERIODIC_PLANTS == PERIODIC_PLANTS - 1)
    try:
        final, typical, nonnegative, settled = long_run(draw)
    except eq.SolveError as error:
        return UNSOLVED, f"{draw}: no reference: {error}"
    reference = np.array(list(final.values()))
    invalid = (nonnegative & (reference < -1e-3 * typical)).any()
    try:
        # A copy of the plant remembers no earlier state.
        result = (eq.periodic if draw.periodic else eq.steady)(draw.plant.with_settings(draw.settings))
    except eq.InputError as error:
        return FLAGGED if "negative" in str(error) else UNSOLVED, f"{draw}: {error}"
    except eq.SolveError as error:
        # A cycle may be invalid for a part of the day only.
        flagged = error.status == "outside validity" and (invalid or draw.periodic)
        return FLAGGED if flagged else UNSOLVED, f"{draw}: {error} (the long run settled: {settled})"
    misses = np.abs([result.final_state[name] for name in final] - reference) / (np.abs(reference) + typical)
    if invalid or misses.max() > AGREEMENT:
        name = list(final)[misses.argmax()]
        return WRONG, f"{draw}: {name} is {result.final_state[name]:.5g}, not {final[name]:.5g} (settled: {settled})"
    return RIGHT, ""


def judge_optimisation(seed: tuple[int, int]) -> tuple[str, str]:
    draw, task = draw_optimisation(np.random.default_rng((*seed, 1)), seed[1] % PERIODIC_OPTIMISATIONS == 0)
    plant = draw.plant.with_settings(draw.settings)
    try:
        best = eq.optimize(plant, **task, time_limit=300).objective.value
    except eq.SolveError as error:
        return UNSOLVED, f"{draw}, {task}: {error}"
    count = {(False, 1): 41, (False, 2): 11, (True, 1): 9, (True, 2): 4}[draw.periodic, len(task["vary"])]
    for point in itertools.product(*(np.linspace(*bounds, count) for bounds in task["vary"].values())):
        try:
            scanned = (eq.periodic if draw.periodic else eq.steady)(
                plant, settings=dict(zip(task["vary"], point, strict=True)), limits=task.get("limits", ())
            )
        except (eq.SolveError, eq.InputError):
            continue
        value = sum(scanned[name] for name in task["minimize"].split(" + "))
        if value < best - (2e-3 if draw.periodic else 1e-4) * max(abs(best), 1):
            return WRONG, f"{draw}, {task}: the scan has {value:.6g} at {point}, against {best:.6g}"
    return RIGHT, ""


def tally(title: str, judge, seeds: list[tuple[int, int]], target: float, workers: int) -> bool:
    began, counts = time.perf_counter(), Counter()
    with ProcessPoolExecutor(workers) as pool:
        for seed, (verdict, account) in zip(seeds, pool.map(judge, seeds), strict=True):
            counts[verdict] += 1
            if verdict in (UNSOLVED, WRONG):
                print(f"  draw {seed[1]} is {verdict}: {account}", flush=True)
    share = (counts[RIGHT] + counts[FLAGGED]) / max(len(seeds), 1)
    listed = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
    print(f"{len(seeds)} {title}: {listed}. {share:.1%} against {target:.1%}, in {time.perf_counter() - began:.0f} s")
    return not seeds or (share >= target and not counts[WRONG])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in {"plants": 1000, "optimisations": 200, "seed": 0, "workers": 2}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    given = parser.parse_args()
    seeds = [[(given.seed, number) for number in range(count)] for count in (given.plants, given.optimisations)]
    passed = [
        tally("plants", judge_plant, seeds[0], 0.995, given.workers),
        tally("optimisations", judge_optimisation, seeds[1], 0.98, given.workers),
    ]
    sys.exit(not all(passed))
