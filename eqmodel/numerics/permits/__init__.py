"""Averages over days, weeks, months and years, and the other statistics that permits are written in."""
