"""Runs a plant step by step, under a controller of the user's own."""
