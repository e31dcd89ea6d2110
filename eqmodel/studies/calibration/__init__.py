"""Fitting a plant's settings and constants to measurements."""

from eqmodel.studies.calibration.experiment import Experiment
from eqmodel.studies.calibration.study import calibrate

__all__ = ["Experiment", "calibrate"]
