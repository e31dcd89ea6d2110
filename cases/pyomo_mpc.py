"""Predictive control with Pyomo's contrib.mpc: the oxygen set-point holds the ammonium after a rise in load.

The controller has an exported model, and eqmodel's integrator stands for the plant. It needs an `ipopt` executable.
"""

import pyomo.environ as pyo
from pyomo.contrib import mpc

import eqmodel

TARGET, HOURS = 1.0, 6
before = eqmodel.steady("mle", settings={"DO": 1})
plant = eqmodel.load("mle").with_settings({"DO": 1, "influent.analysis.TKN": 58, "influent.analysis.NH4": 47})

model = plant.to_pyomo("dynamic", days="3 h", start=before, controls="DO=0.5:4", interval="1 h")
controller = mpc.DynamicModelInterface(model, model.t)
samples = list(model.sample_points)
target = mpc.ScalarData({model.state["aerobic.S_NH", :]: TARGET})
model.tracked, model.miss = controller.get_penalty_from_target(target)
model.cost = pyo.Objective(expr=sum(model.miss[index, t] for index in model.tracked for t in samples[1:]))
model.control.unfix()

now, solver = before, pyo.SolverFactory("ipopt")
# MUMPS's own permuting and scaling slow it down on a mesh. Pyomo puts an option with "OF_" into a file.
solver.options.update({"OF_mumps_permuting_scaling": 0, "OF_mumps_scaling": 0, "OF_mumps_pivot_order": 2})
print(f"{'hour':>4}{'DO':>7}{'ammonium':>10}{'predicted':>11}")
for hour in range(1, HOURS + 1):
    state = mpc.ScalarData({model.state[name, :]: now.final_state[name] for name in model.state_names})
    controller.load_data(state, time_points=0)
    pyo.assert_optimal_termination(solver.solve(model))
    oxygen, predicted = model.control["DO", samples[1]].value, model.state["aerobic.S_NH", samples[1]].value
    now = eqmodel.simulate(plant, days="1 h", start=now, settings={"DO": oxygen})
    print(f"{hour:>4}{oxygen:>7.2f}{now.final_state['aerobic.S_NH']:>10.3f}{predicted:>11.3f}")
    assert abs(now.final_state["aerobic.S_NH"] - predicted) < 0.01
    controller.shift_values_by_time(samples[1])

unchanged = eqmodel.simulate(plant, days=f"{HOURS} h", start=before).final_state["aerobic.S_NH"]
print(f"The target is {TARGET} mg N/L. With the set-point left at 1 mg/L, the ammonium would be {unchanged:.2f}.")
