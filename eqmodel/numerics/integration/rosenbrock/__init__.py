"""Integration by a Rosenbrock method in machine code."""
