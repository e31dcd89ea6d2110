"""The least energy with which BSM1 comes through its first storm no worse than under PI control.

Set EQMODEL_BSM1_DATA to the folder of the benchmark's influent files.
"""

import os
import sys
from pathlib import Path

import pandas as pd

import eqmodel

if not (folder := os.environ.get("EQMODEL_BSM1_DATA")):
    print(__doc__)
    sys.exit()

HANDLES = ["KLa3", "KLa4", "KLa5", "Qa"]
weather = pd.read_csv(Path(folder, "bsm1_influent_storm_si_diluted.csv"))
before, storm = (weather[weather.time_d.between(first - 1e-6, last + 1e-6)] for first, last in ((0, 8.5), (8.5, 10.25)))
reached = eqmodel.simulate("bsm1-pi", influent=before)
start = {name: value for name, value in reached.final_state.items() if "_loop." not in name}
control = eqmodel.simulate("bsm1-pi", influent=storm, start=reached)

# Without limits at the end, an optimum would stop the air in its last hours and leave the ammonium to the next day.
no_worse = [
    f"effluent.NH4 <= {control['effluent.NH4']:.4f}",
    f"peak(effluent.NH4) <= {control.ranges['effluent.NH4'][1]:.4f}",
    f"effluent.TN <= {control['effluent.TN']:.4f}",
    *(f"end({name}) <= {control.final_state[name]:.4f}" for name in ("tank2.S_NH", "tank5.S_NH", "tank5.S_NO")),
]
question = {"influent": storm, "start": start, "minimize": "AE + PE"}
best = eqmodel.optimize("bsm1", **question, schedule=[f"{name},steps=14" for name in HANDLES], limits=no_worse)
runs = {
    "PI control": control,
    "the benchmark's constants": eqmodel.simulate("bsm1", influent=storm, start=start),
    # No constants meet the limit on TN too.
    "best constants for NH4": eqmodel.optimize("bsm1", **question, vary=HANDLES, limits=no_worse[:2]),
    "best schedule": best,
}

print(best.table("schedule").round().to_string(), "\n")
print(f"{'as simulated':<26}{'kWh/d':>7}{'saved':>8}{'NH4':>7}{'peak':>7}{'TN':>8}{'last NH4':>10}{'seconds':>9}")
for label, run in runs.items():
    energy = run["AE"] + run["PE"]
    print(
        f"{label:<26}{energy:>7.0f}{1 - energy / (control['AE'] + control['PE']):>8.1%}{run['effluent.NH4']:>7.3f}"
        f"{run.ranges['effluent.NH4'][1]:>7.3f}{run['effluent.TN']:>8.3f}{run.final_state['tank5.S_NH']:>10.3f}"
        f"{run.solver['seconds']:>9.1f}"
    )
best.save(Path(__file__).parent / "output" / "bsm1_storm_response")
