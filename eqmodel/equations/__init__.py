"""Equation sets in sympy, and the expressions and units that users write."""
