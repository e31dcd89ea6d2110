"""BSM1 under economic model-predictive control, beside the benchmark's PI control, in each weather.

    python cases/benchmarks/predictive_control.py FOLDER_OF_THE_INFLUENT_FILES [--weather dry rain storm] [--out DIR]

The plant's nitrifiers grow 10 % slower than those of the controller's model. The controller starts from its model's
steady state, reads six noisy sensors and the influent so far, and estimates the rest. It is asked for the least energy
at the effluent that PI control gives. The bound is the same controller with the true model, state and future influent.
All figures are of days 7 to 14.
"""

import argparse
import resource
from pathlib import Path

import eqmodel
from eqmodel import Sensor

FILES = {"dry": "dry", "rain": "rain_si_diluted", "storm": "storm_si_diluted"}
SLOWER = {"mu_A": 0.45}
# Under a KLa of 20 a tank would need mixers, whose energy the objective leaves out.
CONTROLS = ["KLa3=20:360", "KLa4=20:360", "KLa5=20:360", "Qa"]
SENSORS = {
    **{f"tank{number}.S_O": Sensor("A", range=(0, 10)) for number in (3, 4, 5)},
    **{name: Sensor("B0", range=(0, 20)) for name in ("tank2.S_NO", "tank5.S_NO", "tank5.S_NH")},
}


def runs(influent):
    weather = {"influent": influent, "average_from": 7}
    yield "PI control", (pi := eqmodel.simulate("bsm1-pi", settings=SLOWER, **weather))
    settled = eqmodel.steady("bsm1-pi", settings=SLOWER)
    handles = {name: settled[name] for name in ("KLa5", "Qa")}
    limits = [
        f"effluent.NH4 <= {pi['effluent.NH4']:.4f}",
        f"peak(effluent.NH4) <= {pi.ranges['effluent.NH4'][1]:.4f}",
        f"effluent.TN <= {pi['effluent.TN']:.4f}",
    ]
    asked = {"minimize": "AE + PE", "controls": CONTROLS, "limits": limits, "settings": SLOWER | handles, **weather}
    unsure = {"model": "bsm1", "model_settings": handles, "sensors": SENSORS, "estimate": "mu_A=0.3:0.7"}
    yield "predictive", eqmodel.control("bsm1", **asked, **unsure)
    yield "bound", eqmodel.control("bsm1", **asked, forecast="perfect")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--weather", nargs="+", choices=FILES, default=list(FILES))
    parser.add_argument("--out", type=Path, help="a folder for the reports")
    given = parser.parse_args()
    print(f"{'':<18}{'kWh/d':>7}{'saved':>8}{'NH4':>7}{'peak':>7}{'TN':>8}{'seconds':>9}  moves")
    for weather in given.weather:
        energies = []
        for label, run in runs(given.folder / f"bsm1_influent_{FILES[weather]}.csv"):
            energies.append(run["AE"] + run["PE"])
            print(
                f"{weather + ', ' + label:<18}{energies[-1]:>7.0f}{1 - energies[-1] / energies[0]:>8.1%}"
                f"{run['effluent.NH4']:>7.3f}{run.ranges['effluent.NH4'][1]:>7.3f}{run['effluent.TN']:>8.3f}"
                f"{run.solver['seconds']:>9.1f}  {run.solver.get('moves', '')}",
                flush=True,
            )
            if given.out:
                run.save(given.out / f"{weather}-{label}")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
