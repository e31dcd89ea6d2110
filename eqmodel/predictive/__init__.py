"""Model-predictive control: a forecast of the inputs, an estimate of the state, and a plan of the moves."""
