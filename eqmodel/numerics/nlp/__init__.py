"""Nonlinear programs, and the ways of solving them with IPOPT."""
