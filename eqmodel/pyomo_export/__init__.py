"""A plant as a complete Pyomo model, which users solve themselves."""
