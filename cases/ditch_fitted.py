"""The printed and the fitted ditch: the removals of the seven runs by their oxygen capacity, and the best timer."""

from pathlib import Path

from matplotlib.figure import Figure

import eqmodel

OUTPUT = Path(__file__).parent / "output"
# AT, KLa and X of each run, and the range of its measured removals of TN and of BOD.
RUNS = [
    (15, 8.7, 2340, (72.5, 72.5), (90, 100)),
    (15, 13, 1935, (72.5, 93), (93, 96)),
    (30, 8.7, 2300, (72.5, 93), (93, 96)),
    (30, 13, 2305, (93, 93), (93, 96)),
    (45, 8.7, 2390, (93, 93), (93, 96)),
    (45, 13, 1645, (72.5, 93), (93, 96)),
    (60, 8.7, 1674, (57, 57), (93, 96)),
]
settings = [{"AT": AT, "NAT": 60 - AT, "KLa": KLa, "X": X} for AT, KLa, X, *_ in RUNS]
figure = Figure(figsize=(10, 3.8), layout="constrained")
panels = dict(zip(("TN_removal", "BOD_removal"), figure.subplots(1, 2), strict=True))
for plant, style in (("ditch", "s"), ("ditch-fitted", "o")):
    runs = [eqmodel.periodic(plant, settings=each) for each in settings]
    capacities = [run["OCM"] for run in runs]
    for name, axes in panels.items():
        axes.plot(capacities, [run[name] for run in runs], style, label=plant)
        print(f"{plant:<14}{name:<13}", *(f"{run[name]:5.1f}" for run in runs))
    for own in settings[3:5]:
        fixed = {"KLa": own["KLa"], "X": own["X"]}
        best = eqmodel.optimize(
            plant, maximize="TN_removal", vary=["AT", "NAT"], limits="AT + NAT == 60", settings=fixed
        )
        print(f"  KLa {own['KLa']}: {best['AT']:.1f} min of air remove {best['TN_removal']:.1f} %.", end=" ")
        print(f"The paper's best run had {own['AT']} min, and 93 %.")
for place, (name, axes) in enumerate(panels.items(), start=3):
    low, high = zip(*(run[place] for run in RUNS), strict=True)
    axes.vlines(capacities, low, high, "k", label="measured")
    axes.plot(capacities * 2, low + high, "k_")
    axes.set(xlabel="OCM (g O2)", ylabel=f"{name.replace('_', ' ')} (%)")
axes.legend()
OUTPUT.mkdir(exist_ok=True)
figure.savefig(OUTPUT / "ditch_fitted.png", dpi=110)
