"""The least energy with which BSM1 matches its PI control's effluent under a daily load, and the least cost."""

from pathlib import Path

import eqmodel

HANDLES = ["KLa3", "KLa4", "KLa5", "Qa"]
loops = {name: unit for name, unit in eqmodel.load("bsm1-pi").to_dict()["units"].items() if name.endswith("_loop")}
control = eqmodel.periodic(eqmodel.Plant(name="bsm1-daily-pi", base="bsm1-daily", units=loops))
no_worse = [
    f"effluent.NH4 <= {control['effluent.NH4']:.4f}",
    f"peak(effluent.NH4) <= {control.ranges['effluent.NH4'][1]:.4f}",
    f"effluent.TN <= {control['effluent.TN']:.4f}",
]
runs = {
    "PI control": control,
    "best constant settings": eqmodel.optimize("bsm1-daily", minimize="energy", vary=HANDLES, limits=no_worse),
    "schedule for energy": eqmodel.optimize("bsm1-daily", minimize="energy", schedule=HANDLES, limits=no_worse),
    "schedule for cost": eqmodel.optimize("bsm1-daily", minimize="energy_cost", schedule=HANDLES, limits=no_worse),
}

print(runs["schedule for energy"].table("schedule").round().to_string(), "\n")
print(f"{'as replayed':<24}{'kWh/d':>7}{'saved':>8}{'cost/d':>8}{'NH4':>7}{'peak':>7}{'TN':>8}{'seconds':>9}")
for label, run in runs.items():
    print(
        f"{label:<24}{run['energy']:>7.0f}{1 - run['energy'] / control['energy']:>8.1%}{run['energy_cost']:>8.1f}"
        f"{run['effluent.NH4']:>7.3f}{run.ranges['effluent.NH4'][1]:>7.3f}{run['effluent.TN']:>8.3f}"
        f"{run.solver['seconds']:>9.1f}"
    )
runs["schedule for energy"].save(Path(__file__).parent / "output" / "bsm1_daily_energy")
