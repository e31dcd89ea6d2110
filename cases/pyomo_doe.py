"""Pyomo.DoE finds the sludge age at which ammonium and nitrifier mass say most about growth rate and yield.

Its Fisher information is checked against eqmodel's own derivatives. It needs an `ipopt` executable.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.doe import DesignOfExperiments

import eqmodel

CONSTANTS, SAMPLES = ("mu_A", "Y_A"), {"effluent.NH4": 0.1, "aerobic.X_BA": 5.0}
plant = eqmodel.load("mle")


class SteadyRun:
    def get_labeled_model(self):
        model = plant.to_pyomo("steady")
        model.setting["Rs"].bounds = (7, 30)
        labels = {
            "experiment_inputs": [(model.setting["Rs"], None)],
            "experiment_outputs": [(model.mean[name], None) for name in SAMPLES],
            "measurement_error": [(model.mean[name], error) for name, error in SAMPLES.items()],
            "unknown_parameters": [(model.setting[name], model.setting[name].value) for name in CONSTANTS],
        }
        for label, entries in labels.items():
            model.add_component(label, pyo.Suffix(direction=pyo.Suffix.LOCAL))
            model.component(label).update(entries)
        return model


def information(age):
    """The Fisher information on relative changes of the constants."""
    found = eqmodel.sensitivity(plant, settings={"Rs": age}, outputs=list(SAMPLES), parameters=CONSTANTS)
    slopes = found.table("derivatives").pivot(index="output", columns="name", values="derivative")
    scaled = np.array([[slopes[c][name] * found[c] / error for c in CONSTANTS] for name, error in SAMPLES.items()])
    return scaled.T @ scaled


design = DesignOfExperiments(SteadyRun(), scale_nominal_param_value=True, solver=pyo.SolverFactory("ipopt"))
design.run_doe()
(best,) = design.results["Experiment Design"]
theirs, ours = np.linalg.det(design.results["FIM"]), np.linalg.det(information(best))
print(f"The best sludge age is {best:.2f} d. Determinant of the information: {theirs:.5g}, and by eqmodel {ours:.5g}.")
for age in (7, 10, 15, 30):
    print(f"  at {age:>2} d: {np.linalg.det(information(age)):.5g}")
assert abs(theirs / ours - 1) < 1e-3
