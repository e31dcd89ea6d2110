"""BSM1 in WaterTAP: `run_watertap.py steady`, `resolve` or `best_qa`. The last line printed is JSON.

WaterTAP's flowsheet has a settler of fixed splits, and holds the oxygen of tank 5 where BSM1 fixes its KLa.
"""

import json
import sys
import time
from contextlib import redirect_stdout

import idaes
import pyomo.environ as pyo
import watertap_solvers
from watertap.flowsheets.activated_sludge.ASM1_flowsheet import build_flowsheet

# WaterTAP's wrapper of IPOPT needs a PyNumero library that pip cannot supply, so the ipopt on PATH stands in.
watertap_solvers._default_solver = "ipopt"
idaes.cfg.ipopt.options.nlp_scaling_method = "user-scaling"


def timed_solve(model):
    solver = watertap_solvers.get_solver()
    start = time.perf_counter()
    pyo.assert_optimal_termination(solver.solve(model))
    return time.perf_counter() - start


def outputs(model):
    c = {name: 1000 * variable for name, variable in model.fs.Treated.properties[0].conc_mass_comp.items()}
    bound = 0.08 * (c["X_BH"] + c["X_BA"]) + 0.06 * (c["X_P"] + c["X_I"])
    return {
        "effluent.NH4": c["S_NH"],
        "effluent.NOx": c["S_NO"],
        "effluent.TN": c["S_NH"] + c["S_NO"] + c["S_ND"] + c["X_ND"] + bound,
        "Qa": 86400 * model.fs.SP5.underflow.flow_vol[0],
    }


def steady():
    start = time.perf_counter()
    model, _ = build_flowsheet()
    return model, time.perf_counter() - start, "the peer's own flowsheet, which builds and solves in one call"


def resolve():
    model, _ = build_flowsheet()
    seconds = []
    for per_hour in (11, 10, 11, 10, 11):
        model.fs.R4.KLa.fix(per_hour)
        seconds.append(timed_solve(model))
    return (
        model,
        min(seconds),
        "shortest of five solves with KLa4 at 264 and 240 1/d in turn, ending at 264",
    )


def best_qa():
    model, _ = build_flowsheet()
    share = model.fs.SP5.split_fraction[0, "underflow"]
    share.unfix()
    share.bounds = (0.01, 0.9)
    model.nitrogen = pyo.Objective(expr=outputs(model)["effluent.TN"])
    return model, timed_solve(model), "least effluent total N over the internal recycle, from the steady state"


if __name__ == "__main__":
    with redirect_stdout(sys.stderr):
        solved, elapsed, method = {"steady": steady, "resolve": resolve, "best_qa": best_qa}[sys.argv[1]]()
    values = {name: pyo.value(expression) for name, expression in outputs(solved).items()}
    print(json.dumps({"solve_seconds": elapsed, "values": values, "method": method}))
