"""The cheapest of four upgrades that brings a plant to its TN limit, beside a scan of every combination."""

from pathlib import Path

import eqmodel as eq

PLANT, CHOICES = (
    Path(__file__).parents[1] / "plants" / "upgrade.toml",
    ["second_anoxic", "carbon", "carriers", "sidestream"],
)

if __name__ == "__main__":
    limits = ["effluent.TN <= 8", "effluent.NH4 <= 2"]
    best = eq.optimize(PLANT, minimize="total_cost", vary=[*CHOICES, "a", "dose"], limits=limits)
    print(best)
    grid = [*(f"{name}=0,1" for name in CHOICES), "a=2:10:5", "dose=0:6:13"]
    points = eq.sweep(PLANT, grid=grid, outputs=["total_cost", "effluent.TN", "effluent.NH4"]).table("points")
    met = points[(points["effluent.TN"] <= 8) & (points["effluent.NH4"] <= 2)]
    print(f"\nThe cheapest of {len(points)} scanned points, for each combination that meets the limits:")
    print(met.groupby(CHOICES).total_cost.min().sort_values().round().to_string())
