"""Ekama's three designs beside their kinetic plants, at steady state and under a daily load.

Each row of a table changes one more assumption of the kinetic model to the design's, which shows what a gap is made of.
"""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import eqmodel

OUTPUT = Path(__file__).parent / "output"
SWING = 0.5
# The design's nitrifiers are not slowed by low alkalinity or phosphate. ASM2d's are.
UNHINDERED = {"K_ALK_AUT": 1e-6, "K_P_AUT": 1e-6}
EXPLANATIONS = {
    "mle": """
ASM1's nitrifiers grow faster, which lowers the ammonia a little. Its sludge takes up more nitrogen (a higher
net yield, at 0.06 to 0.08 g N/g COD), so less is nitrified and less leaves as nitrate. More of the COD leaves
as sludge, so less oxygen is used. It has no inert soluble nitrogen, no inorganic solids and no phosphorus.""",
    "uct": """
The solids agree. The ammonia is about twice the design's, although ASM2d's nitrifiers grow faster: they also
decay faster, and low alkalinity and phosphate slow them. With 54 % of the sludge unaerated there is little
margin, and the last two rows show that those two terms make the gap. ASM2d's sludge takes up less nitrogen. Its
phosphate uptake slows near zero, so a little phosphate is left.""",
    "jhb": """
As for UCT. The low a-recycle sets the nitrate, near Nc/(a + s + 1) in both models, and with less mixing between
the tanks the daily peak of ammonia is higher.""",
}


def row(result: eqmodel.Result, solids: str, oxygen: str) -> dict[str, float | None]:
    nitrogen = result.balances["N"].terms
    return {
        **{name: result.values.get(f"effluent.{name}") for name in ("NH4", "NOx", "TN", "TP")},
        "TSS, t": result[solids] / 1000,
        "O2, t/d": result[oxygen] / 1000,
        "N wasted, kg/d": round(-nitrogen["waste"]),
    }


figure = Figure(figsize=(12, 3.8), layout="constrained")
for axes, layout in zip(figure.subplots(1, 3, sharey=True), EXPLANATIONS, strict=True):
    design = eqmodel.steady(f"{layout}-design")
    plant, matched = eqmodel.kinetic_plant(design), eqmodel.kinetic_plant(design, same_nitrifiers=True)
    plants = {plant.kinetics.name: plant, "+ design's nitrifiers": matched}
    if layout != "mle":
        plants["+ no alkalinity or P limit"] = matched.with_settings(UNHINDERED)
    rows = {"design": row(design, "MX_T", "FO_t")}
    for label, each in plants.items():
        daily = eqmodel.periodic(each, settings={"load_swing": SWING})
        rows[label] = row(eqmodel.steady(each), "solids", "oxygen_demand")
        rows[label]["peak NH4"] = daily.ranges["effluent.NH4"][1]
        axes.plot(24 * daily.times, daily.series["effluent.NH4"], label=label)
    axes.axhline(design["effluent.NH4"], color="k", linestyle="--", label="design")
    axes.set(title=f"{layout.upper()}, flow ±{SWING:.0%} with its peak at noon", xlabel="hour", xticks=range(0, 25, 6))
    axes.set(xlim=(0, 24), ylim=(0, 20), ylabel="effluent ammonia, mg N/L" if layout == "mle" else "")
    axes.legend(loc="upper left", fontsize="small")
    print(f"\n{layout.upper()} (effluent in mg/L)")
    print(pd.DataFrame.from_dict(rows, orient="index").astype(float).round(2).to_string(na_rep="-"))
    print(EXPLANATIONS[layout])

OUTPUT.mkdir(exist_ok=True)
figure.savefig(OUTPUT / "design_to_dynamics.png", dpi=120)
