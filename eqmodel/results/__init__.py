"""The result that a user holds: built from a run, or loaded from a file."""
