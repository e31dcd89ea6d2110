"""Maps the zones of a step-feed plant, and its best split and removal, over the influent's ratios a and b."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import eqmodel

OUTPUT = Path(__file__).parent / "output"
N0 = 40
plant = eqmodel.load("step-feed")


def influent(a: float, b: float) -> dict[str, float]:
    return {"N0": N0, "A0": 3.57 * a * N0, "S0": 2.87 * b * N0}


figure = Figure(figsize=(13, 4.2), layout="constrained")
zones, splits, removals = figure.subplots(1, 3)

a_values, b_values = np.linspace(0.02, 3, 75), np.linspace(0.02, 6, 50)
grid = [[eqmodel.steady(plant, settings=influent(a, b))["zone"] for a in a_values] for b in b_values]
zones.pcolormesh(a_values, b_values, grid, cmap="Pastel2", vmin=1, vmax=8)
border = np.linspace(1.35, 2, 200)
zones.plot(border, border * (2 - border) / (3 * border - 4), "k", linewidth=1, label="b = a (2 - a)/(3 a - 4)")
zones.axvline(2, color="k", linewidth=1)
for a, label in ((2.5, "zone 1\ncases 1, 3"), (0.7, "zone 2\ncases 6, 8"), (1.73, "zone 3\ncases\n5 to 8")):
    zones.text(a, 3.5, label, ha="center")
zones.set(title="Zones", xlabel="a = alkalinity / (3.57 ammonia)", ylabel="b = COD / (2.87 ammonia)", ylim=(0, 6))
zones.legend(loc="lower left")

worst, b_points = 0.0, np.array([0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 6])
for a in (0.5, 1, 1.5, 2, 3):
    best = [eqmodel.optimize(plant, maximize="TN_removal", vary="r", settings=influent(a, b)) for b in b_points]
    usable, style = min(a, 2), "+" if a > 2 else "o"
    worst = max(worst, *(abs(found["r"] - usable / (2 * b + usable)) for found, b in zip(best, b_points, strict=True)))
    closed = usable / (2 * b_values + usable)
    for axes, name, line in ((splits, "r", closed), (removals, "TN_removal", 100 * b_values * closed)):
        (points,) = axes.plot(b_points, [found[name] for found in best], style, label=f"a = {a:g}", zorder=3)
        axes.plot(b_values, line, color=points.get_color() if a <= 2 else "none", linewidth=1)
splits.set(title="Best r: IPOPT (points), closed form (lines)", xlabel="b", ylabel="share fed to the anoxic tank")
removals.set(title="Highest TN removal", xlabel="b", ylabel="%", ylim=(0, 100))
splits.legend()

OUTPUT.mkdir(exist_ok=True)
figure.savefig(OUTPUT / "step_feed_zones.png", dpi=120)
print(f"IPOPT's best r is within {worst:.1e} of the closed form. Drawn in {OUTPUT / 'step_feed_zones.png'}")
