"""The seven runs of Terashima and Ozaki's laboratory ditch, beside their measurements, and the oxygen in run 4."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import eqmodel

OUTPUT = Path(__file__).parent / "output"
# AT, NAT, KLa, X; TN removal as measured, and by an independent calculation of the same equations.
RUNS = [
    (15, 45, 8.7, 2340, "72.5", 14.6),
    (15, 45, 13, 1935, ">= 72.5", 34.6),
    (30, 30, 8.7, 2300, ">= 72.5", 49.8),
    (30, 30, 13, 2305, "93", 78.0),
    (45, 15, 8.7, 2390, "93", 81.7),
    (45, 15, 13, 1645, "72.5-93", 94.1),
    (60, 0, 8.7, 1674, "57", 92.4),
]
SAMPLED = [f"100 * (1 - at(tank3.{name}, AT + NAT / 2) / influent.{name}) >= 0" for name in ("TN", "S")]


def at(result, name, minutes):
    return np.interp(minutes / 1440, result.times, result.series[name]) if name in result.series else result[name]


print("In tank 3, in the middle of the time without air")
print(
    f"{'run':>3}{'AT/NAT':>8}{'TN removal':>12}{'independent':>13}{'measured':>10}{'BOD removal':>13}{'OCM':>6}", end=""
)
print(f"{'most O2 per L of feed':>23}")
results = []
for number, (AT, NAT, KLa, X, measured, independent) in enumerate(RUNS, start=1):
    results.append(
        run := eqmodel.periodic("ditch", settings={"AT": AT, "NAT": NAT, "KLa": KLa, "X": X}, limits=SAMPLED)
    )
    TN, BOD = (limit.value for limit in run.limits)
    supply = 1000 * run["phi"] * run["OCM"] / run["V"]
    print(f"{number:>3}{f'{AT}/{NAT}':>8}{TN:>12.1f}{independent:>13.1f}{measured:>10}{BOD:>13.1f}", end="")
    print(f"{run['OCM']:>6.2f}{supply:>20.0f} mg")
print(
    "\nWith the printed constants the ditch is short of oxygen. The removals measured in run 1 need over 100 mg/L,"
    "\nmore than its aerator can supply. In run 7 the same shortage leaves anoxic tanks that the real ditch lacked."
    "\nditch_oxygen_fit.toml fits the oxygen transfer."
)

figure, fourth = Figure(figsize=(10, 3.8), layout="constrained"), results[3]
along, over = figure.subplots(1, 2, sharey=True)
for minutes, label in ((29.99, "end of aeration"), (45, "middle of the pause")):
    along.plot(range(1, 8), [at(fourth, f"tank{n}.O", minutes) for n in range(1, 8)], "o-", label=label)
along.set(xlabel="tank (4 is aerated)", ylabel="DO (mg/L)", title="Run 4 along the ditch")
for tank in ("tank4", "tank5"):
    over.plot(1440 * fourth.times, fourth.series[f"{tank}.O"], label=tank)
over.set(xlabel="time (min)", title="Run 4 over a cycle")
along.legend(), over.legend()
OUTPUT.mkdir(exist_ok=True)
figure.savefig(OUTPUT / "ditch_oxygen.png", dpi=120)
