"""Fit mu20, Kmp20 and eta to each one-tank experiment of the UCT thesis on its own."""

import tomllib
from pathlib import Path

import eqmodel

HERE = Path(__file__).parent
JOINT = tomllib.loads((HERE / "uct_joint_fit.toml").read_text())
EXPERIMENTS = {name: {**given, "data": HERE / given["data"]} for name, given in JOINT["experiments"].items()}

# EST 21 again, as an unsteady run on the test day's influent: from the thesis's solids and the first sample.
START = {"Sbs": 0, "Sbp": 6.264, "Su": 59.5, "Xs": 73.34, "Xa": 1221.0, "Xe": 776.25, "Xi": 1348.9, "Xn": 63.08}
START |= {"No": 3.68, "Na": 0.32, "Nn": 24.3, "Nu": 0, "Alk": 185.7}
EXPERIMENTS["EST21u"] = {
    **EXPERIMENTS["EST21"],
    "settings": {"Sti": 561.5, "Nti": 52.9},
    "start_time": "14 h",
    "start": {f"reactor.{name}": value for name, value in START.items()},
}


def fitted(name, fit=("mu20", "Kmp20=2:8", "eta")):
    experiment = eqmodel.Experiment(name=name, outputs=JOINT["outputs"], sigma=JOINT["sigma"], **EXPERIMENTS[name])
    return eqmodel.calibrate("alternating-thesis", experiments=[experiment], fit=fit)


if __name__ == "__main__":
    for name in EXPERIMENTS:
        result = fitted(name)
        print(f"\n{name}: squared sum {result['squared_sum']:.1f}, in {result.solver['seconds']:.1f} s")
        print(result.table("estimates").to_string(index=False), *result.warnings, sep="\n")
