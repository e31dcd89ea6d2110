"""Parameter estimation: weighted least squares over experiments, and the uncertainty of the estimates."""
