"""BSM2 beside the figures of Lund University's release.

For the 609 days, set EQMODEL_BSM1_DATA to the folder of BSM1's influent. That of BSM2 must lie in "bsm2" beside it.
"""

import os
import time
from pathlib import Path

import eqmodel

NAMES = ("effluent.NH4", "effluent.NOx", "effluent.TN", "effluent.TSS", "effluent.COD", "EQI", "SP", "methane", "OCI")
STEADY = (0.15845, 9.1948, 11.2468, 14.3255, 47.8384, 4843.923, 2682.9971, 1065.3523, 9266.435)
LAST_YEAR = (1.6491, 7.4746, 11.204, 15.8965, 50.0559, 5661.3607, 2651.8714, 1059.4972, 9208.1669)


def beside(title, study, published, **arguments):
    began = time.perf_counter()
    result = study("bsm2", **arguments)
    print(
        f"\n{title}, in {time.perf_counter() - began:.1f} s\n{'':16}{'eqmodel':>12}{'published':>12}{'difference':>12}"
    )
    for name, value in zip(NAMES, published, strict=True):
        print(f"{name:<16}{result[name]:>12.6g}{value:>12.6g}{result[name] / value - 1:>12.1e}")


beside("Steady state", eqmodel.steady, STEADY)
if folder := os.environ.get("EQMODEL_BSM1_DATA"):
    influent = Path(folder).parent / "bsm2" / "bsm2_influent_609d.csv.gz"
    beside("Days 245 to 609", eqmodel.simulate, LAST_YEAR, influent=influent, average_from=245, step=1)
