"""What each strategy of the optimiser wins: switch it off, and solve again the drawn studies in which it ran.

    python cases/benchmarks/ablation.py [--seed 0] [--draws steady=100 design=60 ...] [--without "warm start" ...]

A strategy wins a draw if the answer without it is worse, or is not found. It loses one if that answer is better.
"""

import argparse
from collections import Counter
from collections.abc import Collection

from drawn_studies import Answer, Study, answer, drawn, is_worse

from eqmodel.numerics import attempts

DRAWS = "steady=100 tight=30 periodic=10 schedule=4 design=60 comparison=8 front=16 calibration=16"
STRATEGIES = (
    *("warm start", "full step", "trust region", "smoothing continuation"),
    *("limit relaxation", "strict limits", "penalty increase"),
    *("added guard", "mesh refinement", "smoothing reduction", "bound relaxation", "limit back-off"),
    *("branch recovery", "fold detection", "start on the cycle", "switch reordering", "weak-barrier restart"),
    *("restart after failure", "corner samples", "near-zero samples", "line samples"),
    *("start at a better sample", "distant start", "feasibility analysis", "feasible start"),
    *("start at the other end", "sides of a step", "box before an edge", "search by shooting", "samples on cycles"),
    *("tie break", "retracing", "reverse continuation", "front sampling"),
    *("extra start", "restart at a better fit"),
)


def solved(study: Study, without: Collection[str], time_limit: float) -> Answer:
    with attempts.recording() as log, attempts.without(without):
        found = answer(study, time_limit)
    found.strategies = list(log.counts)
    return found


def ablate(strategy: str, studies: dict[str, Study], answers: dict[str, Answer]) -> str:
    """One line of the table."""
    fired = [name for name, found in answers.items() if strategy in found.strategies]
    won, lost, seconds = [], [], 0.0
    for name in fired:
        study, with_it = studies[name], answers[name]
        without = solved(study, [strategy], 10 + 10 * with_it.seconds)
        seconds += without.seconds
        if is_worse(study, without, with_it):
            won.append(f"{name} ({'worse' if without.status == 'solved' else without.status})")
        elif is_worse(study, with_it, without):
            lost.append(name)
    usual = sum(answers[name].seconds for name in fired)
    counts = f"{strategy:<38}{len(fired):>6}{len(won):>5}{len(lost):>5}{usual:>8.1f}{seconds:>9.1f}"
    return f"{counts}  {', '.join(won[:6])}" + (f"; lost {', '.join(lost[:4])}" if lost else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--draws", nargs="+", default=DRAWS.split(), metavar="KIND=COUNT")
    parser.add_argument("--without", nargs="*", default=STRATEGIES, choices=STRATEGIES, metavar="STRATEGY")
    given = parser.parse_args()
    studies, answers = {}, {}
    for kind, count in (each.split("=") for each in given.draws):
        names = [f"{kind} {number}" for number in range(int(count))]
        for number, name in enumerate(names):
            studies[name] = drawn(kind, given.seed, number)
            answers[name] = solved(studies[name], [], 300)
        statuses = Counter(answers[name].status for name in names)
        print(f"{kind}: {dict(statuses)} in {sum(answers[name].seconds for name in names):.0f} s", flush=True)
    print(f"\n{'strategy':<38}{'ran':>6}{'won':>5}{'lost':>5}{'s with':>8}{'without':>9}  draws won")
    for strategy in given.without:
        print(ablate(strategy, studies, answers), flush=True)


if __name__ == "__main__":
    main()
