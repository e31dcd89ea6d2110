"""BSM1 beside the figures of Alex et al. (2008). For dry weather, set EQMODEL_BSM1_DATA to the influent's folder."""

import os
from pathlib import Path

import eqmodel


def beside(title, result, published):
    print(f"\n{title:<26}{'eqmodel':>12}{'published':>12}{'difference':>12}")
    for name, value in published.items():
        print(f"{name:<26}{result[name]:>12.6g}{value:>12.6g}{result[name] / value - 1:>12.1e}")


names = ("tank5.S_NH", "tank5.S_NO", "tank5.X_BH", "tank5.X_BA", "tank3.S_O")
for plant, values in {
    "bsm1": (1.7334, 10.4152, 2559.341, 149.7963, 1.7184),
    "bsm1-pi": (0.67193, 13.5243, 2562.8514, 154.163, 1.635),
}.items():
    beside(f"{plant}, steady state", eqmodel.steady(plant), dict(zip(names, values, strict=True)))

if folder := os.environ.get("EQMODEL_BSM1_DATA"):
    dry = eqmodel.simulate("bsm1", influent=[Path(folder, "bsm1_influent_dry.csv")] * 2, average_from=21)
    effluent = {"effluent.NH4": 4.7589, "effluent.NOx": 8.8238, "effluent.TN": 15.5686, "effluent.TSS": 12.9917}
    beside("bsm1, dry weather", dry, effluent | {"EQI": 6690.1066, "OCI": 16148.0073})

best = eqmodel.optimize("bsm1", minimize="effluent.TN", vary="Qa")
print(f"\nLeast effluent nitrogen: {best['effluent.TN']:.3f} mg/L at Qa = {best['Qa']:.0f} m3/d")
