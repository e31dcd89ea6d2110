"""Long runs of BSM1: their accuracy, the cost of their derivatives, and a fit to 60 days.

    python cases/benchmarks/long_runs.py FOLDER_WITH_IWA_INFLUENTS

Times are the least CPU time of three calls, after one that compiles.
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import eqmodel as eq
from eqmodel.arguments.beginning import Beginning
from eqmodel.arguments.tables import TableArguments
from eqmodel.equations.expressions import symbol
from eqmodel.numerics.equilibrium.periodic import mean_state
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.run import integrate
from eqmodel.numerics.sensitivity.responses import Outputs, RunResponse
from eqmodel.numerics.trajectory import Probes
from eqmodel.plants.plant import Setup

FILES = {"dry": "dry", "rain": "rain_si_diluted", "storm": "storm_si_diluted"}
CONSTANTS = ["mu_A", "K_NH", "b_A", "mu_H", "b_H", "K_S", "K_OA", "K_OH", "k_h", "eta_g", "K_NO", "K_X", "k_a", "eta_h"]


def timed(work, repeats=3):
    seconds = []
    for _ in range(repeats + 1):
        began = time.process_time()
        found = work()
        seconds.append(time.process_time() - began)
    return found, min(seconds[1:])


def accuracy(paths):
    print("Effluent means of days 7 to 14, against SUNDIALS at a tolerance of 1e-8")
    for name, weather in (*(("bsm1", weather) for weather in FILES), ("bsm1-pi", "dry")):
        plant = eq.load(name)
        asked = {"influent": paths[weather], "start": eq.simulate(plant, influent=paths["dry"]), "average_from": 7}
        run, seconds = timed(lambda plant=plant, asked=asked: eq.simulate(plant, **asked))
        exact = eq.simulate(plant, tolerance=1e-8, **asked)
        worst = max((abs(run[key] / exact[key] - 1), key) for key in exact.values if key.startswith("effluent."))
        balance = max(abs(each.error) for each in run.balances.values())
        print(f"  {name:8}{weather:6}{seconds:6.3f} s, worst {worst[0]:.3%} ({worst[1]}), balances {balance:.0e}")


def gradients(path):
    setup = Beginning.read(Setup.of("bsm1"), TableArguments(path), None).setup
    model, timeline = setup.model, setup.timeline()
    start, times = mean_state(timeline), np.linspace(0, 14, 15)
    usual, equal = (
        timed(lambda t=tolerance: integrate(timeline, start, times, Probes.of(model), IntegratorOptions(t)), 1)[1]
        for tolerance in (1e-4, 1e-6)
    )
    print(f"A plain run of 14 days takes {equal:.2f} s at a fit's tolerance, and {usual:.2f} s at the usual one")
    outputs = Outputs(model, [symbol("effluent.NH4")] * 14, times[1:])
    for count in (1, 2, 7, 14):
        response, seeds = RunResponse(outputs, CONSTANTS[:count], 0.0, 14.0), np.zeros((model.state_count, count))
        seconds = timed(lambda r=response, s=seeds: r(timeline, start, s), 1)[1]
        print(
            f"  with {count:2} derivatives {seconds:.2f} s: {seconds / equal:.1f} and {seconds / usual:.1f} such runs"
        )


def fits(path):
    influent, plant, truth = [path] * 5, eq.load("bsm1"), {"mu_A": 0.56, "b_H": 0.26}
    run = eq.simulate(plant, influent=influent, days=60, settings=truth, step="15 min", tolerance=1e-6)
    print("Two constants, fitted to 60 days of effluent ammonium and nitrate with 3 % of noise")
    for stride in (96, 9):
        rows = np.arange(stride, len(run.times), stride)
        noise = np.random.default_rng(0).normal(1, 0.03, (2, len(rows)))
        columns = {
            name: run.series[name][rows] * each
            for name, each in zip(("effluent.NH4", "effluent.NOx"), noise, strict=True)
        }
        data = pd.DataFrame({"time (d)": run.times[rows], **columns})
        began = time.process_time()
        fit = eq.calibrate(plant, influent=influent, data=data, fit=list(truth))
        seconds, found = time.process_time() - began, ", ".join(f"{name} {fit[name]:.4f}" for name in truth)
        runs = fit.solver["evaluations"]
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"  {2 * len(rows):5} values: {seconds:.1f} s, {runs} runs, {megabytes:.0f} MB; {found}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    influents = {weather: Path(sys.argv[1], f"bsm1_influent_{name}.csv") for weather, name in FILES.items()}
    accuracy(influents)
    gradients(influents["dry"])
    fits(influents["dry"])
