"""Kinetic models. Each is one file in this folder: a module that defines MODEL, or a TOML file."""
