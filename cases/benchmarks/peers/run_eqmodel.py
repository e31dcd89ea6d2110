"""eqmodel's side of the speed benchmark: `run_eqmodel.py TASK [ARGUMENT]`. The last line printed is JSON."""

import json
import math
import resource
import sys
import time

import eqmodel as eq

NAMES = ("effluent.NH4", "effluent.NOx", "effluent.TN", "Qa")


def timed(study, repeats):
    """The shortest time of later calls. The first compiles the model, as the peers' first calls do, off the clock."""
    seconds = []
    for number in range(repeats + 1):
        start = time.perf_counter()
        result = study(number)
        seconds.append(time.perf_counter() - start)
    return {"solve_seconds": min(seconds[1:]), "values": {name: result[name] for name in NAMES}}


def steady():
    return timed(lambda _: eq.steady("bsm1"), 9)


def resolve():
    plant = eq.load("bsm1")
    return timed(lambda number: eq.steady(plant, settings={"KLa4": 240 + 24 * (number % 2)}), 21)


def best_qa():
    eq.steady(plant := eq.load("bsm1"))
    return timed(lambda _: eq.optimize(plant, minimize="effluent.TN", vary="Qa"), 9)


def dry(path):
    # Unlike the peers, it reads the file on the clock.
    before = eq.simulate(plant := eq.load("bsm1"), influent=path)
    return timed(lambda _: eq.simulate(plant, influent=path, start=before, average_from=7), 7)


def tanks(count):
    data = eq.load("mle").to_dict()
    data["units"]["aerobic"] |= {"type": "tank-series", "count": count}
    eq.steady(eq.Plant(**data | {"outputs": {}}))


def days(count):
    eq.simulate("bsm1-daily", days=count, step="15 min", start=eq.steady("bsm1"))


def elements(count):
    """Each knot of a smooth load ends an element."""
    load = {"type": "pattern", "values": [1 + 0.3 * math.sin(2 * math.pi * knot / count) for knot in range(count)]}
    eq.periodic(eq.Plant(name="sampled", base="mle", signals={"load": load}))


def scaled(task, count):
    """Time and memory with the build, and without the imports."""
    eq.simulate("ditch", days=0.01, settings={"n": 1})
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    {"tanks": tanks, "days": days, "elements": elements}[task](int(count))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"solve_seconds": time.perf_counter() - start, "added_memory": peak - before}


if __name__ == "__main__":
    tasks = {"steady": steady, "resolve": resolve, "best_qa": best_qa, "dry": dry, "scaled": scaled}
    print(json.dumps(tasks[sys.argv[1]](*sys.argv[2:])))
