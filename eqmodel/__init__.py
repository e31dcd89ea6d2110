"""Equation-oriented modelling of biological nitrogen removal."""
