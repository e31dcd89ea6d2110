"""How an SBR best shares its reaction time between mixing and air, beside a scan."""

import numpy as np

import eqmodel

best = eqmodel.optimize("sbr", maximize="TN_removal", vary=["t_mix", "t_aerate"], limits="t_mix + t_aerate == 3.25")
print(f"Optimum: {best['t_mix']:.3f} h of mixing remove {best['TN_removal']:.2f} %")
for hours in np.arange(0.5, 1.8, 0.2):
    run = eqmodel.periodic("sbr", settings={"t_mix": hours, "t_aerate": 3.25 - hours})
    print(f"Scan:    {hours:.3f} h of mixing remove {run['TN_removal']:.2f} %")
