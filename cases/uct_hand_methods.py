"""The UCT thesis's hand methods on its own data: direct estimates, and the balances of its three-tank plant."""

import tomllib
from pathlib import Path

import pandas as pd

import eqmodel

HERE = Path(__file__).parent
EXPERIMENTS = tomllib.loads((HERE / "uct_joint_fit.toml").read_text())["experiments"]
CONSTANTS = ["mu20", "fca", "Kmp20", "eta", "K2"]

rows = {}
for name, experiment in EXPERIMENTS.items():
    given = {"data": HERE / experiment["data"], "settings": experiment.get("settings")}
    rows[name] = eqmodel.direct_estimates("alternating-thesis", **given).values
# The thesis smoothed the profiles of EST 32 before it worked them.
rows["EST32, smoothed"] = eqmodel.direct_estimates(
    "alternating-thesis",
    data=pd.DataFrame({"t_h": [10, 11, 12, 13, 14, 16], "NO3-N": [30.3, 22.5, 16.3, 18.8, 21.4, 25.3]}),
    settings=EXPERIMENTS["EST32"]["settings"],
    given={"t_nitrifying": 4, "TKN_eff": 6.5, "COD": 492.8}
    | {"OUR_before": 42.5, "OUR_after": 17, "r_before": 5.6, "r_after": 0.4},
).values
print(pd.DataFrame(rows).T[CONSTANTS].round(3).to_string(na_rep=""))

# The thesis does not print these. They are calculated back from its denitrified nitrogen and its N recovery, so
# only the COD recovery is a test.
RECYCLES = [7.8, 7.8, 7.8, 7.8, 7.2, 8.4, 6, 6]
SOLIDS = [2370, 2380, 2470, 2570, 2590, 2560, 2700, 2660]
PUBLISHED_COD = [75.9, 78.8, 87.6, 90.6, 85.7, 91.7, 92.8, 94.2]
balances = eqmodel.check_balances(
    [
        HERE / "data" / "uct-thesis" / "table_3_2_series_steady.csv",
        pd.DataFrame({"batch": range(1, 9), "a": [total - 2 for total in RECYCLES], "VSS": SOLIDS}),
    ],
    settings={
        "Q": "17.2 L/d",
        "Qw": "0.778 L/d",
        "A1.volume": "2.5 L",
        "A2.volume": "4.5 L",
        "s": 2,
        "influent.DO": 7.5,
    },
    read={"time_column": "batch", "ignore_unknown": True},
)
table = balances.table("recoveries")[["sample", "denitrified", "N_recovery", "accepted", "COD_recovery"]]
print("", table.assign(published=PUBLISHED_COD).round(1).to_string(index=False), *balances.warnings, sep="\n")
