"""Predictive control in do-mpc: `run_do_mpc.py PROBLEM.json`. The last line printed is JSON.

The problem holds a CasADi function from the states, the controls and the influent to the rates and the cost.
"""

import json
import sys
import time
from pathlib import Path

import casadi as ca
import do_mpc
import numpy as np

problem = json.loads(Path(sys.argv[1]).read_text())
plant = ca.Function.deserialize(problem["function"])
state, levels, low, high, influent = (np.array(problem[key]) for key in ("start", "levels", "low", "high", "influent"))
interval, count = problem["interval"], problem["count"]

model = do_mpc.model.Model("continuous")
x, u, d = (
    model.set_variable(kind, name, plant.size1_in(place))
    for place, (kind, name) in enumerate((("_x", "x"), ("_u", "u"), ("_tvp", "d")))
)
model.set_rhs("x", plant(x, u, d)[0])
cost = model.set_expression("cost", plant(x, u, d)[1] / float(plant(state, levels, influent[0])[1]) / count)
model.setup()

mpc = do_mpc.controller.MPC(model)
mpc.settings.n_horizon, mpc.settings.t_step, mpc.settings.store_full_solution = count, interval, False
mpc.settings.supress_ipopt_output()
# With the scaling of MUMPS, IPOPT misjudges the inertia and creeps.
options = {"tol": 1e-5, "max_iter": 100, "mumps_permuting_scaling": 0, "mumps_scaling": 0, "mu_init": 1e-5}
mpc.settings.nlpsol_opts |= {f"ipopt.{name}": value for name, value in options.items()}
mpc.set_objective(lterm=model.aux["cost"], mterm=ca.DM(0))
mpc.set_rterm(u=0)
mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = low, high
mpc.bounds["lower", "_x", "x"] = np.full(len(state), -1e-3)
mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = np.abs(state) + 1, high
ahead = mpc.get_tvp_template()


def forecast(now):
    for step in range(count + 1):
        ahead["_tvp", step, "d"] = influent[round(np.ravel(now)[0] / interval) + step]
    return ahead


mpc.set_tvp_fun(forecast)
mpc.setup()
mpc.x0, mpc.u0 = state, levels
mpc.set_initial_guess()

x, u, d = (ca.SX.sym(name, plant.size1_in(place)) for place, name in enumerate("xud"))
advance = ca.integrator("plant", "cvodes", {"x": x, "p": ca.vertcat(u, d), "ode": plant(x, u, d)[0]}, 0, interval)
moves, seconds, solved = [], [], 0
for step in range(problem["moves"]):
    began = time.perf_counter()
    moves.append(mpc.make_step(state).ravel().clip(low, high).tolist())
    seconds.append(time.perf_counter() - began)
    solved += mpc.solver_stats["success"]
    state = advance(x0=state, p=np.r_[moves[-1], influent[step]])["xf"].full()
print(json.dumps({"moves": moves, "seconds": seconds, "solved": solved}))
