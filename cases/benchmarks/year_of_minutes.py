"""Peak memory and time of a simulation on one-minute influent data.

    python cases/benchmarks/year_of_minutes.py [DAYS]

Each run has its own process. The runs differ in the length of the data and in the output that they ask for.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import eqmodel

PLANT = {
    "kinetics": "asm1",
    "units": {
        "influent": {"type": "influent", "flow": 18000, "analysis": {"COD": 400, "TKN": 45, "NH4": 30}},
        "anoxic": {"type": "tank", "inlets": ["influent", "settler.underflow"], "volume": 2500},
        "aerobic": {"type": "tank", "inlets": ["anoxic"], "volume": 6000, "KLa": 200},
        "wastage": {"type": "wastage", "inlets": ["aerobic"], "flow": 600},
        "settler": {"type": "ideal-settler", "inlets": ["wastage.rest"], "underflow": 27000},
        "effluent": {"type": "outlet", "inlets": ["settler.overflow"]},
        "waste": {"type": "outlet", "inlets": ["wastage.waste"]},
    },
}


def write_influent(path: Path, days: int) -> float:
    """A logger's export, with daily and yearly swings and noise. Returns the mean flow."""
    t = np.arange(days * 1440 + 1) / 1440
    noise = np.random.default_rng(0).normal(1, 0.02, (2, len(t)))
    flow = (18000 * (1 + 0.35 * np.sin(2 * np.pi * t) + 0.1 * np.sin(2 * np.pi * t / 365)) * noise[0]).round()
    strength = (1 + 0.25 * np.sin(2 * np.pi * t - 0.5)) * noise[1]
    table = {"Time": pd.date_range("2025-01-01", periods=len(t), freq="min"), "Flow (m3/d)": flow}
    table |= {f"{name} (mg/L)": level * strength for name, level in (("COD", 400), ("TKN", 45), ("NH4-N", 30))}
    pd.DataFrame(table).to_csv(path, index=False, float_format="%.6g")
    return float((flow[1:] + flow[:-1]).mean() / 2)


def measure(path: str, step: str) -> None:
    began = time.process_time()
    result = eqmodel.simulate(eqmodel.Plant(**PLANT), influent=path, step=step)
    # Linux counts kilobytes, and macOS bytes.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    output = sum(column.nbytes for column in result.series.values()) / 1e6
    error = max(abs(balance.error) for balance in result.balances.values())
    print(json.dumps([len(result.times), output, peak, time.process_time() - began, error, result["influent.Q"]]))


def main(days: int) -> None:
    month = max(days // 12, 1)
    print("days  step   file MB    rows  output MB  peak MB  CPU s  balance error")
    with tempfile.TemporaryDirectory() as folder:
        for length, step in ((1, "1 h"), (month, "1 h"), (month, "1 min"), (days, "1 h")):
            path = Path(folder, "influent.csv")
            flow = write_influent(path, length)
            child = subprocess.run([sys.executable, __file__, path, step], check=True, stdout=subprocess.PIPE)
            rows, output, peak, seconds, error, mean_flow = json.loads(child.stdout)
            # The mean is that of every sample, however few rows are kept.
            assert abs(mean_flow / flow - 1) < 1e-4, (mean_flow, flow)
            size = path.stat().st_size / 1e6
            print(f"{length:4}  {step:5} {size:8.1f} {rows:7} {output:10.1f} {peak:8.0f} {seconds:6.1f} {error:14.0e}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(*sys.argv[1:])
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 365)
