"""TN removal against the a-recycle and the step-feed split: the design models' optima beside the kinetic plants'."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import eqmodel

OUTPUT = Path(__file__).parent / "output"
# Ekama's denitrification rates correspond to an anoxic factor of about 0.33 in ASM1, which has 0.8.
SLOW_ANOXIC = {"eta_g": 0.33, "eta_h": 0.33}
mle, uct, step_feed = map(eqmodel.load, ("mle", "uct", "step-feed"))
aerobic_paos = uct.with_settings({"eta_NO3_PAO": 0})
# The same wastewater as the step-feed model sees it: all TKN as ammonia, and only the readily biodegradable COD.
readily, whole = (step_feed.with_settings({"N0": 50, "S0": COD, "A0": 250}) for COD in (165, 420))
PANELS = [
    ("MLE", "a", 30, {"design": "mle-design", "ASM1": mle, "ASM1, anoxic factor 0.33": mle.with_settings(SLOW_ANOXIC)}),
    ("UCT", "a", 30, {"design": "uct-design", "ASM2d": uct, "ASM2d, PAOs do not denitrify": aerobic_paos}),
    ("Step feed", "r", 1, {"design, readily COD": readily, "design, all COD": whole, "ASM1": "step-feed-kinetic"}),
]

figure = Figure(figsize=(13, 4.2), layout="constrained")
for axes, (title, name, highest, plants) in zip(figure.subplots(1, 3), PANELS, strict=True):
    print(f"\n{title}")
    for label, plant in plants.items():
        plant, grid = eqmodel.load(plant), np.linspace(0.03, 0.9, 59) * highest
        best = eqmodel.optimize(plant, maximize="TN_removal", vary={name: (0, highest)})
        (line,) = axes.plot(grid, [eqmodel.steady(plant, settings={name: x})["TN_removal"] for x in grid], label=label)
        axes.plot(best[name], best["TN_removal"], "o", color=line.get_color())
        print(f"  {label:<30}{name} = {best[name]:<8.3f}TN removal {best['TN_removal']:.1f} %")
    axes.set(title=title, xlabel=name, ylabel="TN removal, %")
    axes.legend()

print("""
The design's anoxic tank has a fixed potential, so its optimum is a corner. A kinetic tank denitrifies faster as its
nitrate rises, so its optimum is rounded. It lies much further out because the kinetic models denitrify faster: with the
design's anoxic factor, ASM1 has almost the design's optimum. ASM2d's PAOs denitrify, which the design ignores; that
explains about half of its shift. The UCT design stops at a_opt to keep nitrate out of the anaerobic tank.
The step-feed model has no return sludge, no sludge growth and no decay. In the kinetic plant the return sludge carries
nitrate back, the sludge takes up nitrogen, and slow COD and decay feed denitrification, so it removes more.""")
OUTPUT.mkdir(exist_ok=True)
figure.savefig(OUTPUT / "best_recycles.png", dpi=120)
