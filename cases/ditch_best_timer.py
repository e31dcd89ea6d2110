"""The aeration timing that removes most nitrogen in the ditch, beside a scan, and with the aerator free too."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import eqmodel

OUTPUT = Path(__file__).parent / "output"
best = eqmodel.optimize("ditch", maximize="TN_removal", vary=["AT", "NAT"], limits="AT + NAT == 60")
times = np.arange(20, 55.1, 1.25)
scan = [eqmodel.periodic("ditch", settings={"AT": AT, "NAT": 60 - AT})["TN_removal"] for AT in times]
print(f"Optimum: {best['AT']:.2f} min on, {best['NAT']:.2f} min off, {best['TN_removal']:.3f} % removed")
print(f"Scan:    {times[np.argmax(scan)]:.2f} min on, {max(scan):.3f} % removed\n")
print(eqmodel.optimize("ditch", maximize="TN_removal", vary=["AT", "NAT", "KLa"], starts=4))

figure = Figure(figsize=(9, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(times, scan, label="scan")
left.plot(best["AT"], best["TN_removal"], "o", label=f"optimum, {best['AT']:.1f} min")
left.set(xlabel="minutes of air in each hour", ylabel="TN removal (%)")
right.axvspan(0, best["AT"], color="0.92", label="air on")
for name, label in (("tank4.O", "oxygen"), ("tank4.N", "ammonium N"), ("tank4.P", "nitrate N")):
    right.plot(1440 * best.times, best.series[name], label=label)
right.set(xlabel="minutes into the best cycle", ylabel="mg/L in the aerated tank", xlim=(0, 60))
left.legend(), right.legend(loc="upper left", ncols=2)
right.margins(y=0.35), right.set_ylim(bottom=0)
OUTPUT.mkdir(exist_ok=True)
figure.savefig(OUTPUT / "ditch_best_timer.png", dpi=100)
