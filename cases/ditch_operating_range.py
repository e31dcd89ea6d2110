"""Where the ditch works well: against its oxygen capacity (OCM), and against HRT with and without a timer."""

from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import eqmodel

OUTPUT = Path(__file__).parent / "output"
ditch = eqmodel.load("ditch")
figure = Figure(figsize=(10, 3.8), layout="constrained")
capacity, retention = figure.subplots(1, 2, sharey=True)

grid = [
    eqmodel.periodic(ditch, settings={"HRT": HRT, "KLa": KLa, "AT": AT, "NAT": 60 - AT})
    for HRT, KLa, AT in product(range(6, 37, 6), (12, 16), (15, 30, 45, 60))
]
OCM, TN, BOD = (np.array([run[name] for run in grid]) for name in ("OCM", "TN_removal", "BOD_removal"))
good = (TN > 90) & (BOD > 95)
print(
    f"{good.sum()} of {len(grid)} points remove over 95 % of BOD and 90 % of TN, at OCM {OCM[good].min():.2f} to ",
    end="",
)
print(f"{OCM[good].max():.2f} g. Published: about 2 to 4. Independent calculation: 7 points, 3.11 to 4.67.")
capacity.plot(OCM[~good], TN[~good], ".", OCM[good], TN[good], "o")
capacity.legend(["other points", "BOD > 95 % and TN > 90 %"])
capacity.set(xlabel="OCM (g O2)", ylabel="TN removal (%)", title="48 settings of HRT, KLa and timer")

hours = np.arange(12, 61, 2)
for label, settings in {"continuous, KLa 6.5": {"NAT": 0, "KLa": 6.5}, "30/30 min, KLa 13": {}}.items():
    removal = np.array([eqmodel.periodic(ditch, settings=settings | {"HRT": HRT})["TN_removal"] for HRT in hours])
    edges = [
        eqmodel.periodic(ditch, settings=settings, vary={"HRT": hours[i : i + 2]}, limits="TN_removal == 90")["HRT"]
        for i in np.flatnonzero(np.diff(removal > 90))
    ]
    print(
        f"{label}: TN removal exceeds 90 % from {edges[0]:.1f} h to",
        f"{edges[1]:.1f} h" if edges[1:] else "beyond 60 h",
    )
    retention.plot(hours, removal, label=label)
retention.legend()
retention.set(xlabel="HRT (h)", title="Equal oxygen capacity")
OUTPUT.mkdir(exist_ok=True)
figure.savefig(OUTPUT / "ditch_operating_range.png", dpi=120)
