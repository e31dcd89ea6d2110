"""Fits the ditch to six of its seven runs, and predicts the TN removal of the one that was left out."""

import tomllib
from pathlib import Path

import eqmodel as eq

study = tomllib.loads((Path(__file__).parents[1] / "ditch_oxygen_fit.toml").read_text("utf-8"))
for left_out, run in study["experiments"].items():
    others = [eq.Experiment(name=name, **each) for name, each in study["experiments"].items() if name != left_out]
    sigma = {name: study["sigma"][name] for each in others for name in each.measured}
    fit = eq.calibrate("ditch", experiments=others, fit=study["fit"], sigma=sigma)
    estimates = {name: fit[name] for name in ("phi", "ks", "U2")}
    predicted = eq.periodic("ditch", settings=run["settings"] | estimates)["TN_removal"]
    listed = ", ".join(f"{name} {value:.3g}" for name, value in estimates.items())
    print(f"{left_out}: predicted {predicted:.1f}, measured {run['measured']['TN_removal']}; {listed}", flush=True)
