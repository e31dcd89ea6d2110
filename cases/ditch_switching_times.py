"""The ditch under a daily load: the best switching times beside the best fixed timer with as many cycles."""

from pathlib import Path

import eqmodel

ditch = eqmodel.load("ditch").with_settings({"load_swing": 0.5, "AT": 60, "NAT": 60})
fixed = eqmodel.optimize(ditch, maximize="TN_removal", vary=["AT", "NAT"], limits="AT + NAT == 120")
free = eqmodel.optimize(ditch, maximize="TN_removal", schedule="air,cycles=12,on=10:120,off=10:120")

print(free.table("schedule").to_string(), "\n")
for label, run in {f"fixed, {fixed['AT']:.1f} min on in 120": fixed, "free switching times": free}.items():
    print(
        f"{label:<28}TN removal {run['TN_removal']:.2f} %, effluent TN {run['effluent.TN']:.2f} mg/L, "
        f"air on {24 * run['air']:.1f} h a day, solved in {run.solver['seconds']:.0f} s"
    )
free.save(Path(__file__).parent / "output" / "ditch_switching_times")
