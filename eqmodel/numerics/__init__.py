"""Numerical methods on a compiled model. They know nothing of any particular plant."""
