"""Exported Pyomo models, solved by `SolverFactory("ipopt")` with no options, beside eqmodel's own answers.

It covers every bundled plant, and some drawn flowsheets, whose temperature is changed after the export. At a steady
state every value is compared. Over time the means of the effluent and of the plant's outputs are.
"""

import argparse
import math
import sys
import time

import numpy as np
import pyomo.environ as pyo
from drawn_flowsheets import draw_flowsheet

import eqmodel
from eqmodel.plants.catalogue import bundled_files

STUDIES = {"steady": eqmodel.steady, "periodic": eqmodel.periodic, "dynamic": eqmodel.simulate}


def agrees(label, plant, horizon, changes=None, **arguments):
    began = time.process_time()
    model = plant.to_pyomo(horizon, **arguments)
    seconds = time.process_time() - began
    for name, value in (changes or {}).items():
        model.setting[name].fix(value)
    ending = pyo.SolverFactory("ipopt").solve(model).solver.termination_condition
    strictly = {"tolerance": 1e-7} if horizon == "dynamic" else {}
    result = STUDIES[horizon](plant, settings=changes, **arguments, **strictly)
    names = [name for name in result.values if horizon == "steady" or name.rpartition(".")[0] in ("", "effluent")]
    # A value below 1 is judged by its difference.
    errors = {name: abs(pyo.value(model.mean[name]) - result[name]) / max(abs(result[name]), 1) for name in names}
    worst = max((name for name in names if math.isfinite(result[name])), key=errors.get)
    print(
        f"{label:<20}{horizon:<10}{len(model.t):>6}{seconds:>9.1f}  {ending!s:<12}{errors[worst]:>8.1e}  {worst}",
        flush=True,
    )
    allowed = 1e-4 if horizon == "steady" else 5e-3 if any(unit.layers for unit in result.topology.units) else 1e-3
    return str(ending) == "optimal" and errors[worst] <= allowed


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("plants", nargs="*", default=list(bundled_files()))
parser.add_argument("--drawn", type=int, default=4, help="how many flowsheets to draw for each horizon")
options, outcomes = parser.parse_args(), []
print(f"{'plant':<20}{'horizon':<10}{'times':>6}{'export, s':>10} {'IPOPT':<12}{'error':>8}  in")
for name in options.plants:
    plant = eqmodel.load(name)
    outcomes.append(agrees(name, plant, "steady"))
    if any(note.code == "held-at-mean" for note in eqmodel.steady(plant).notes):
        outcomes.append(agrees(name, plant, "periodic"))
for seed in range(options.drawn):
    for horizon in STUDIES:
        plant = eqmodel.Plant(**draw_flowsheet(np.random.default_rng(seed), periodic=horizon != "steady"))
        run = {"days": "6 h", "start": eqmodel.steady(plant)} if horizon == "dynamic" else {}
        outcomes.append(agrees(f"drawn {seed}", plant, horizon, {"T": plant.settings["T"] + 1}, **run))
print(f"{sum(outcomes)} of {len(outcomes)} agree.")
sys.exit(not all(outcomes))
