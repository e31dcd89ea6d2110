"""BSM1 in bsm2-python: `run_bsm2.py steady` or `run_bsm2.py dry INFLUENT.csv`. The last line printed is JSON."""

import json
import sys
import time

import numpy as np
from benchmark import COLUMNS, CONSTANT, CONSTANT_FLOW, effluent_values
from bsm2_python.bsm1_ol import BSM1OL

MINUTE = 1 / 1440
STATE = ("reactor1", "reactor2", "reactor3", "reactor4", "reactor5", "settler", "ys_out", "y_out5_r")
FLOW = 14


def influent(times, concentrations, flow):
    """The peer's layout: time, ASM1's components, solids, flow, temperature and five unused states."""
    rows = np.zeros((len(times), 22))
    rows[:, 0], rows[:, 1:14], rows[:, 15], rows[:, 16] = times, concentrations, flow, 15
    rows[:, 14] = 0.75 * rows[:, 3:8].sum(axis=1)
    return rows


def run(rows, step, days, after=None):
    """The plant after `days`, and the seconds that its steps took."""
    plant = BSM1OL(data_in=rows, timestep=step, endtime=days + step / 2)
    for name in STATE if after else ():
        setattr(plant, name, getattr(after, name))
    start = time.perf_counter()
    for index in range(round(days / step)):
        plant.step(index)
    return plant, time.perf_counter() - start


def steady():
    rows = influent([0, 201], CONSTANT, CONSTANT_FLOW)
    run(rows, 15 * MINUTE, 45 * MINUTE)  # numba compiles here, off the clock
    plant, seconds = run(rows, 15 * MINUTE, 200)
    return {
        "solve_seconds": seconds,
        "values": effluent_values(plant.ys_eff),
        "method": "200 days of constant influent in steps of 15 minutes, as in the peer's own test",
    }


def dry(path):
    data = np.genfromtxt(path, delimiter=",", names=True)
    times = np.arange(14 * 1440 + 2) * MINUTE
    # The peer holds its influent over a step, so it gets the interpolated value at the middle of each.
    sampled = [np.interp(times + MINUTE / 2, data["time_d"], data[name]) for name in (*COLUMNS, "Q")]
    rows = influent(times, np.transpose(sampled[:-1]), sampled[-1])
    plant, _ = run(influent([0, 151], CONSTANT, CONSTANT_FLOW), 15 * MINUTE, 150)
    plant, first = run(rows, MINUTE, 14, after=plant)
    plant, second = run(rows, MINUTE, 14, after=plant)
    week = plant.ys_eff_all[7 * 1440 : 14 * 1440]
    return {
        "solve_seconds": min(first, second),
        "values": effluent_values(np.average(week, axis=0, weights=week[:, FLOW])),
        "method": "150 constant days, then the file twice in steps of one minute; the time is that of the faster "
        "14-day run, and the values are flow-weighted means of days 7 to 14 of the second",
    }


if __name__ == "__main__":
    print(json.dumps({"steady": steady, "dry": dry}[sys.argv[1]](*sys.argv[2:])))
