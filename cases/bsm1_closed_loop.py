"""BSM1 in dry weather under two PI loops of our own, with the benchmark's noisy sensors and its slow blower.

The loops and the published figures are those of Alex et al. (2008). Set EQMODEL_BSM1_DATA to the influent's folder.
"""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import eqmodel

PUBLISHED = {
    "effluent.NH4": 2.5392,
    "effluent.NOx": 12.4199,
    "effluent.TN": 16.9245,
    "EQI": 6123.0182,
    "AE": 3698.3438,
    "PE": 241.0305,
    "OCI": 16382.4027,
    "Qa": 18610.08,
    "KLa5": 144.12,
}
# In days. The benchmark's loops are continuous, and the faster one has an integral time of three minutes.
STEP = 30 / 86400


@dataclass
class Loop:
    """A PI controller whose integral is drawn back while its output is clipped."""

    measured: str
    setpoint: float
    gain: float
    integral_time: float
    tracking_time: float
    high: float
    integral: float

    def output(self, readings):
        error = self.setpoint - readings[self.measured]
        wanted = self.gain * error + self.integral
        clipped = min(max(wanted, 0), self.high)
        self.integral += STEP * (self.gain * error / self.integral_time + (clipped - wanted) / self.tracking_time)
        return clipped


def controlled(influent, seed):
    settled = eqmodel.steady("bsm1-pi")
    loops = {
        "KLa5": Loop("tank5.S_O", 2, 25, 0.002, 0.001, 360, settled["KLa5"]),
        "Qa": Loop("tank2.S_NO", 1, 10_000, 0.025, 0.015, 92_230, settled["Qa"]),
    }
    sim = eqmodel.Simulator(
        "bsm1",
        settings={name: settled[name] for name in loops},
        influent=influent,
        sensors={"tank5.S_O": eqmodel.Sensor("A", range=(0, 10)), "tank2.S_NO": eqmodel.Sensor("B0", range=(0, 20))},
        actuators={"KLa5": eqmodel.Actuator(response_time="4 min", order=2)},
        seed=seed,
    )
    while sim.time < sim.end_time:
        readings = sim.now.readings
        sim.step(STEP, {name: loop.output(readings) for name, loop in loops.items()})
    return sim.result(average_from=21)


if __name__ == "__main__":
    if not (folder := os.environ.get("EQMODEL_BSM1_DATA")):
        print(__doc__)
        sys.exit()
    dry = [Path(folder, "bsm1_influent_dry.csv")] * 2
    noisy, ideal = controlled(dry, seed=1), eqmodel.simulate("bsm1-pi", influent=dry, average_from=21)
    print(f"{'days 21 to 28':<16}{'published':>11}{'eqmodel':>11}{'difference':>12}{'ideal sensors':>15}")
    for name, value in PUBLISHED.items():
        print(f"{name:<16}{value:>11.6g}{noisy[name]:>11.6g}{noisy[name] / value - 1:>12.2%}{ideal[name]:>15.6g}")
    print(f"{noisy.inputs['steps']} steps took {noisy.solver['seconds']:.1f} s")
