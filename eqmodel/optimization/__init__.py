"""Optimisation over one or more scenarios, with every answer confirmed on the exact equations."""
