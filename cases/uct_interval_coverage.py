"""How often do the 95 % intervals cover known constants? Fits to synthetic days of the alternating plant.

Give the number of days to fit as an argument; a few hundred are needed to tell 95 % from 90 %.
"""

import sys

import numpy as np
import pandas as pd

import eqmodel

TRUTH = {"mu20": 0.45, "Kmp20": 3.5, "eta": 0.5}
NOISE = {"reactor.NH4": 0.3, "reactor.NOx": 0.5, "reactor.Alk": 5.0, "reactor.OUR": 1.5}
count = int(sys.argv[1]) if len(sys.argv) > 1 else 15

plant = eqmodel.load("alternating")
true = eqmodel.simulate(plant, settings=TRUTH, days=1, step="1 min", tolerance=1e-7)
estimates = []
for seed in range(count):
    random = np.random.default_rng(seed)
    hours = np.arange(24) + random.uniform(0.1, 0.9, 24)
    table = pd.DataFrame({"t_h": hours})
    for name, sigma in NOISE.items():
        values = np.interp(hours / 24, true.times, true.series[name]) + random.normal(0, sigma, len(hours))
        table[name] = np.where(random.random(len(hours)) < 0.1, np.nan, values)
    estimates.append(eqmodel.calibrate(plant, data=table, fit=list(TRUTH)).table("estimates"))

for name, rows in pd.concat(estimates).groupby("name", sort=False):
    covered = ((rows["low"] <= TRUTH[name]) & (TRUTH[name] <= rows["high"])).sum()
    print(
        f"{name}: true {TRUTH[name]}, mean estimate {rows['estimate'].mean():.4f}; "
        f"{covered} of {rows['low'].count()} intervals cover it"
    )
