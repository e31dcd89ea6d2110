"""Reads the arguments that studies share: ranges, limits, outputs, schedules and tables."""
