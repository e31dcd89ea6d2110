"""Each kind of study on each route to IPOPT that this machine has, one of them with a constraint added in Pyomo."""

from functools import partial

import pyomo.core as pyo

import eqmodel

pumped = eqmodel.load("bsm1")
pumped.pyomo.pumps = pyo.Constraint(expr=pumped.pyomo.mean["PE"] <= 280)
least_nitrogen = partial(eqmodel.optimize, minimize="effluent.TN")
STUDIES = {
    "steady state": (partial(eqmodel.steady, "bsm1"), "effluent.NH4"),
    "periodic state": (partial(eqmodel.periodic, "ditch"), "TN_removal"),
    "one hour": (partial(eqmodel.simulate, "ditch", days="1 h", step="10 min"), "effluent.TN"),
    "best Qa": (partial(least_nitrogen, "bsm1", vary="Qa"), "Qa"),
    "best Qa, pumps limited": (partial(least_nitrogen, pumped, vary="Qa"), "Qa"),
    "best timer": (partial(least_nitrogen, "ditch", vary=["AT", "NAT"], limits="AT + NAT == 60"), "AT"),
    "best design recycle": (partial(least_nitrogen, "mle-design", vary="a"), "a"),
}

print(f"{'study':<24}{'route':<9}{'status':<15}{'iterations':>10}{'seconds':>9}{'value':>12}{'deviation':>11}")
for label, (study, name) in STUDIES.items():
    reference = study()[name]
    for route in ("casadi", "ipopt", "cyipopt"):
        try:
            result = study(solver=route)
        except eqmodel.InputError:
            print(f"{label:<24}{route:<9}not installed")
            continue
        print(
            f"{label:<24}{route:<9}{result.status:<15}{result.solver['iterations']:>10}{result.solver['seconds']:>9.3f}"
            f"{result[name]:>12.6g}{abs(result[name] / reference - 1):>11.1e}"
        )
print("\nThe deviation is from the default route. That needs no IPOPT iteration for a steady state or a simulation.")
