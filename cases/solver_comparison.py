"""Each kind of study on each route to IPOPT that this machine has, one of them with a constraint added in Pyomo."""

from functools import partial

import pyomo.core as pyo

import eqmodel

pumped = eqmodel.load("bsm1")
pumped.pyomo.pumps = pyo.Constraint(expr=pumped.pyomo.mean["PE"] <= 280)
least_nitrogen = partial(eqmodel.optimize, minimize="effluent.TN")
STUDIES = {
    "steady state": partial(eqmodel.steady, "bsm1"),
    "periodic state": partial(eqmodel.periodic, "ditch"),
    "one hour": partial(eqmodel.simulate, "ditch", days="1 h", step="10 min"),
    "best Qa": partial(least_nitrogen, "bsm1", vary="Qa"),
    "best Qa, pumps limited": partial(least_nitrogen, pumped, vary="Qa"),
    "best timer": partial(least_nitrogen, "ditch", vary=["AT", "NAT"], limits="AT + NAT == 60"),
    "best design recycle": partial(least_nitrogen, "mle-design", vary="a"),
}

for label, study in STUDIES.items():
    print(f"\n{label}\n{study(solver='all').table('solvers').to_string(index=False, float_format='%.2g')}")
print("\nThe deviation is from the default route. That simulates with its integrator, and the others by collocation.")
