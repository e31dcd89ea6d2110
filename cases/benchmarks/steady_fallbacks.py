"""What each strategy of the steady and periodic solvers wins on drawn plants.

    python cases/benchmarks/steady_fallbacks.py [--plants 600] [--seed 0] [--references FOLDER]

Each draw is solved with everything on, and again without each strategy that had a part in it. A reference is only
integrated where the two differ. A win is a draw that is right or rightly flagged with the strategy, and not without it.
"""

import argparse
import time
from collections import Counter, defaultdict
from pathlib import Path

from cold_starts import AGREEMENT, FLAGGED, RIGHT, Outcome, solve, verdict
from drawn_plants import Draw, draw_cold_start

from eqmodel.numerics import attempts

# Each switch, with the entry in the log that shows that it had a part.
COLD = {
    "longer integration": "longer integration",
    "reseeding": "longer integration",
    "nearness test": "longer integration",
    "settler surrogate": "integration",
    "step limit": "Newton",
    "backtracking": "Newton",
    "Cayley test": "Newton",
}
WARM = dict.fromkeys(("warm Newton", "distrust of washout", "distrust of a negative root"), "warm Newton")
PERIODIC = {
    "mean state": "mean state",
    "Newton shooting": "Newton shooting",
    "refined collocation": "refined collocation",
    "smoothing homotopy": "refined collocation",
    "shooting alone": "shooting alone",
    "shooting first": "shooting first",
}


def timed(draw: Draw, warm: bool) -> tuple[Outcome, float]:
    began = time.process_time()
    return solve(draw, warm), time.process_time() - began


def agree(one: Outcome, other: Outcome) -> bool:
    if one.state is None or other.state is None:
        return one.state is other.state and one.status == other.status
    return all(abs(value - other.state[name]) < AGREEMENT / 5 * (abs(value) + 1) for name, value in one.state.items())


def ablate(draw: Draw, number: int, warm: bool, table: dict[str, Counter], folder: Path | None) -> None:
    switches = PERIODIC if draw.periodic else WARM if warm else COLD
    full, seconds = timed(draw, warm)
    if not draw.periodic:
        full, seconds = timed(draw, warm)  # now that the plant is compiled
    for switch in (switch for switch, entry in switches.items() if entry in full.strategies):
        with attempts.without([switch]):
            without, other_seconds = timed(draw, warm)
        table[switch].update({"draws": 1, "seconds with": seconds, "seconds without": other_seconds})
        if not agree(full, without):
            verdicts = [verdict(draw, outcome, folder)[0] for outcome in (full, without)]
            is_good = [each in (RIGHT, FLAGGED) for each in verdicts]
            table[switch].update({"won": is_good == [True, False], "lost": is_good == [False, True]})
            print(f"  draw {number}: {verdicts[0]}, and {verdicts[1]} without {switch}: {draw}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=600)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=["steady", "periodic"])
    parser.add_argument("--references", type=Path)
    given, table = parser.parse_args(), defaultdict(Counter)
    try:
        for number in range(given.plants):
            draw = draw_cold_start(given.seed, number)
            if given.only in (None, "periodic" if draw.periodic else "steady"):
                for warm in [False] if draw.periodic or draw.flowsheet else [False, True]:
                    ablate(draw, number, warm, table, given.references)
    finally:
        print(f"{f'After draw {number}':34} draws   won  lost  CPU seconds with, without")
        for switch, row in table.items():
            counts = "".join(f"{row[key]:6}" for key in ("draws", "won", "lost"))
            print(f"{switch:34}{counts}  {row['seconds with']:8.1f}{row['seconds without']:8.1f}")
