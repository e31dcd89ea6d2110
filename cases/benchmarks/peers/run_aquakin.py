"""BSM1 in aquakin: `run_aquakin.py steady` or `run_aquakin.py dry INFLUENT.csv`. The last line printed is JSON.

Its own BSM1 has an ideal settler, other constants and a synthetic influent, so it is given the benchmark's.
"""

import json
import sys
import time

import aquakin
import jax.numpy as jnp
import numpy as np
from aquakin.plant.bsm.bsm1 import build_bsm1
from aquakin.plant.bsm.warmstart import bsm1_warm_start
from aquakin.plant.influent import InfluentSeries
from benchmark import COLUMNS, CONSTANT, CONSTANT_FLOW, effluent_values

# Those of the benchmark's constants that differ from the peer's, at the temperature at which it corrects none.
CONSTANTS = {"muH": 4, "KS": 10, "muA": 0.5, "bH": 0.3, "ka": 0.05, "KX": 0.1, "etah": 0.8, "i_XB": 0.08}
MODEL = aquakin.load_model("asm1")


def plant_on(times, flows, concentrations):
    plant = build_bsm1(MODEL, use_takacs=True, conditions={"T": 293.15})
    plant.add_influent("feed", InfluentSeries(*map(jnp.asarray, (times, flows, concentrations)), MODEL))
    return plant, plant.parameter_values({f"asm1.{name}": float(value) for name, value in CONSTANTS.items()})


def timed(solve):
    began = time.perf_counter()
    found = solve()
    found.state.block_until_ready()
    return found, time.perf_counter() - began


def settled():
    """The first call compiles, off the clock."""
    plant, constants = plant_on([0.0, 1000.0], [float(CONSTANT_FLOW)] * 2, np.array([CONSTANT] * 2, dtype=float))
    start = bsm1_warm_start(plant)
    runs = [timed(lambda: plant.steady_state(constants, start)) for _ in range(6)]
    assert runs[-1][0].converged
    return plant, runs[-1][0].state, min(seconds for _, seconds in runs[1:])


def steady():
    plant, state, seconds = settled()
    # At a steady state, the effluent has the last tank's solubles.
    ammonium = plant.states_by_unit(state)["tank5"][COLUMNS.index("S_NH")]
    return {"solve_seconds": seconds, "values": {"effluent.NH4": float(ammonium)}}


def dry(path):
    data = np.genfromtxt(path, delimiter=",", names=True)
    plant, constants = plant_on(data["time_d"], data["Q"], np.column_stack([data[name] for name in COLUMNS]))
    times, state = jnp.linspace(0, 14, 14 * 96 + 1), settled()[1]
    # The first run compiles, and is the benchmark's first fortnight.
    for _ in range(2):
        found, seconds = timed(
            lambda y=state: plant.solve((0.0, 14.0), times, constants, y0=y, rtol=1e-4, forward_fast=True)
        )
        state = found.state[-1]
    effluent = plant.stream(found, "effluent", constants)
    week = slice(7 * 96, 14 * 96)
    means = np.average(np.asarray(effluent.C)[week], axis=0, weights=np.asarray(effluent.Q)[week])
    return {"solve_seconds": seconds, "values": effluent_values(means)}


if __name__ == "__main__":
    print(json.dumps({"steady": steady, "dry": dry}[sys.argv[1]](*sys.argv[2:])))
