"""Radau collocation: meshes, and problems transcribed on them."""
