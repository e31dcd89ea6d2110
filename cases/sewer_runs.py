"""Manandhar and Schroder's five sewer runs beside the published removals, with fits and predictions apart."""

from pathlib import Path

import eqmodel

HERE = Path(__file__).parent
# R, Sin, Nin and H; then COD removal in the paper's model (suspended only, film only, both), and as observed.
RUNS = {
    "S1": ((52.7, 55.26, 5.44, 0.1230), (74.0, 73.1, 86.7), 87.4),
    "S2": ((27.9, 46.85, 5.40, 0.0753), (68.6, 58.4, 80.8), 86.2),
    "S4": ((52.7, 158.0, 18.88, 0.1468), (79.7, 26.7, 86.4), 86.2),
    "S5": ((27.9, 115.6, 15.46, 0.0816), (93.2, 21.2, 93.9), 89.2),
    "S6": ((52.7, 200.0, 24.63, 0.1199), (92.0, 21.5, 93.7), 88.3),
}
PARTS = ({"channel.film": 0}, {"X": 0}, {})

sewer, balanced = eqmodel.load("sewer"), eqmodel.load("sewer-oxygen")
low, high = (eqmodel.run(HERE / f"sewer_fit_{load}_load.toml") for load in ("low", "high"))
print(f"Fitted to S2: X = {low['X']:.1f} mg/L. Fitted to S4: X = {high['X']:.1f} and O = {high['O']:.2f} mg/L.")


def conditions(run):
    fitted = {"X": low["X"]} if run in ("S1", "S2") else {"X": high["X"], "O": high["O"]}
    return dict(zip(("R", "Sin", "Nin", "H"), RUNS[run][0], strict=True)) | fitted


def triple(values):
    return " /".join(f"{value:5.1f}" for value in values)


print("\nCOD removal in %: suspended only / film only / both")
print(f"{'':4}{'here':>19}{'published':>22}{'observed':>10}{'with O2 balance':>17}{'share of film':>15}")
results = {}
for heading, runs in (("Fits", ("S2", "S4")), ("Predictions", ("S1", "S5", "S6"))):
    print(heading)
    for run in runs:
        *parts, results[run] = (eqmodel.steady(sewer, settings=conditions(run) | part) for part in PARTS)
        without_oxygen = {name: value for name, value in conditions(run).items() if name != "O"}
        removals = [result["COD_removal"] for result in (*parts, results[run])]
        print(f"{run:4}{triple(removals)}   {triple(RUNS[run][1])}{RUNS[run][2]:10.1f}", end="")
        print(f"{eqmodel.steady(balanced, settings=without_oxygen)['COD_removal']:17.1f}", end="")
        print(f"{results[run]['film_COD_share']:15.1f}")

print("\nA diagnosis, not a prediction: X taken from each run's own published removal by suspended biomass")
for run in ("S1", "S5", "S6"):
    target = f"COD_removal == {RUNS[run][1][0]}"
    biomass = eqmodel.steady(sewer, settings=conditions(run) | PARTS[0], vary="X", limits=target)["X"]
    removal = eqmodel.steady(sewer, settings=conditions(run) | {"X": biomass})["COD_removal"]
    print(f"{run:4}X = {biomass:5.1f} mg/L gives {removal:.1f} % for both, against {RUNS[run][1][2]} %")

for run, result in results.items():
    print(f"\nThe film in {run}\n{result.table('film in channel').round(3).to_string(index=False)}")
results["S4"].save(HERE / "output" / "sewer_S4")
