"""Steady-state design models: equation sets without derivatives."""
