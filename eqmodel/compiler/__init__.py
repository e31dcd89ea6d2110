"""From an equation set to a Pyomo DAE model, and from that to CasADi functions."""
