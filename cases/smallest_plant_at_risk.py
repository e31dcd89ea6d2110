"""The smallest MLE plant that meets its ammonia limit with 95 % probability, beside that of a safety factor."""

import eqmodel

UNCERTAIN, AMMONIA = ["mu20=normal(15%)", "T=12:20", "Nti=normal(10%)"], "effluent.NH4 <= 2"
task = {"minimize": "volume", "vary": "Rs"}
designs = {
    "Safety factor of 1.25": eqmodel.optimize("mle-design", **task, limits=["fxt <= fxm", AMMONIA]),
    "The same, at 12 C": eqmodel.optimize("mle-design", **task, limits=["fxt <= fxm", AMMONIA], settings={"T": 12}),
    "95 % probability": eqmodel.optimize(
        "mle-design", **task, uncertain=UNCERTAIN, limits=f"probability({AMMONIA}) >= 0.95"
    ),
}
print(f"{'':24}{'Rs, d':>7}{'volume, m3':>12}  met in 4,096 fresh samples")
for label, design in designs.items():
    settings = {"Rs": design["Rs"]}
    check = eqmodel.sweep("mle-design", settings=settings, uncertain=UNCERTAIN, samples=4096, seed=9, workers=1)
    share = (check.table("points")["effluent.NH4"] <= 2).mean()
    error = (share * (1 - share) / 4096) ** 0.5
    print(f"{label:24}{design['Rs']:7.1f}{design['volume']:12.0f}  {share:.1%} +- {error:.1%}")
