"""Pyomo's parmest fits two constants of the nitrifiers to steady states at four sludge ages, beside `calibrate`.

The measurements are made with other constants than the plant's own, and with noise. It needs an `ipopt` executable.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.parmest import parmest
from pyomo.contrib.parmest.experiment import Experiment

import eqmodel

TRUE, AGES, NOISE = {"mu_A": 0.7, "K_NH": 1.3}, (8, 10, 15, 25), 0.01
RANGES = {"mu_A": (0.5, 1.5), "K_NH": (0.2, 4)}
plant, random = eqmodel.load("mle"), np.random.default_rng(1)
measured = {
    age: eqmodel.steady(plant, settings={"Rs": age, **TRUE})["effluent.NH4"] + random.normal(0, NOISE) for age in AGES
}


class SteadyRun(Experiment):
    def __init__(self, age):
        self.age = age

    def get_labeled_model(self):
        model = plant.to_pyomo("steady", settings={"Rs": self.age})
        # parmest wants the time as an output's first index.
        model.ammonium = pyo.Expression(model.t, rule=lambda model, t: model.value["effluent.NH4", t])
        model.experiment_outputs = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        model.experiment_outputs[model.ammonium[0]] = measured[self.age]
        model.unknown_parameters = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        for name, bounds in RANGES.items():
            model.setting[name].bounds = bounds
            model.unknown_parameters[model.setting[name]] = pyo.ComponentUID(model.setting[name])
        return model


_, theirs = parmest.Estimator([SteadyRun(age) for age in AGES], obj_function="SSE").theta_est()
runs = [eqmodel.Experiment(measured={"effluent.NH4": measured[age]}, settings={"Rs": age}) for age in AGES]
ours = eqmodel.calibrate(plant, experiments=runs, fit=RANGES, sigma={"effluent.NH4": NOISE})

print(f"{'':<6}{'true':>8}{'parmest':>10}{'calibrate':>11}")
for name, value in TRUE.items():
    print(f"{name:<6}{value:>8.4f}{theirs[f'setting[{name}]']:>10.4f}{ours[name]:>11.4f}")
    assert abs(theirs[f"setting[{name}]"] / ours[name] - 1) < 1e-3
