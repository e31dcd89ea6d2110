"""BSM1 in QSDsan and EXPOsan: `run_qsdsan.py steady`. The last line printed is JSON."""

import json
import sys
import time

import numpy as np
from exposan import bsm1


def steady():
    bsm1.load()
    # The peer makes numpy raise, and scipy's BDF subtracts from uninitialised memory that it then discards.
    np.seterr(invalid="ignore")
    # Numba compiles during a first short run, which the clock leaves out.
    bsm1.sys.simulate(t_span=(0, 1e-6), method="BDF", state_reset_hook="reset_cache")
    start = time.perf_counter()
    bsm1.sys.simulate(t_span=(0, 100), method="BDF", state_reset_hook="reset_cache")
    seconds = time.perf_counter() - start
    effluent = bsm1.sys.flowsheet.stream.effluent
    ammonium, nitrate = (float(effluent.iconc[name]) for name in ("S_NH", "S_NO"))
    return {
        "solve_seconds": seconds,
        "values": {"effluent.NH4": ammonium, "effluent.NOx": nitrate, "effluent.TN": float(effluent.TN)},
        "method": "100 days with BDF from the peer's own initial state, as in its own test",
    }


if __name__ == "__main__":
    print(json.dumps({"steady": steady}[sys.argv[1]]()))
