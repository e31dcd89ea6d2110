"""Grids and Monte Carlo runs, in this process, in several, or on a cluster."""

from eqmodel.studies.sweep.study import sweep

__all__ = ["sweep"]
