"""The oxygen uptake rate of a reactor that is fed, and open to the air, while its DO is watched falling."""

from typing import Any

import numpy as np

from eqmodel.equations.units import to_number
from eqmodel.errors import InputError

OUR_UNIT = "mg O2/(L h)"


def true_our(
    observed: Any,
    *,
    DO: Any,
    inflow: Any = 0.0,
    volume: Any = None,
    DO_in: Any = 0.0,
    reaeration: Any = None,
    surface_KLa: Any = None,
    DO_saturation: Any = None,
) -> Any:
    """Correct an oxygen uptake rate for inflow and surface reaeration.

    The result is ``observed + inflow * (DO_in - DO) / volume + reaeration``. Each argument is a number, text with a
    unit, or a list with a value for each reading.

    Parameters
    ----------
    observed
        The rate at which the DO fell, in mg O2/(L h).
    DO
        The mean DO during the reading, in mg O2/L.
    inflow
        All that enters the reactor, recycles included, in m3/d.
    volume
        The reactor's volume in m3. It is needed if there is an inflow.
    DO_in
        The flow-weighted DO of the inflow.
    reaeration
        The oxygen that enters through the surface, in mg O2/(L h).
    surface_KLa, DO_saturation
        In place of `reaeration`: the surface's transfer coefficient in 1/d, and the DO at saturation.

    Returns
    -------
    float or numpy.ndarray
        The true rate in mg O2/(L h), or one for each reading.

    Raises
    ------
    InputError
        If a value is negative, the lists differ in length, or the reaeration is given twice.

    Examples
    --------
    >>> round(eq.true_our(30, DO=3, inflow="60 L/d", volume="15 L"), 1)
    29.5
    """
    given = {
        "observed": (observed, OUR_UNIT),
        "DO": (DO, "mg O2/L"),
        "inflow": (inflow, "m3/d"),
        "volume": (1.0 if volume is None else volume, "m3"),
        "DO_in": (DO_in, "mg O2/L"),
        "reaeration": (0.0 if reaeration is None else reaeration, OUR_UNIT),
        "surface_KLa": (0.0 if surface_KLa is None else surface_KLa, "1/d"),
        "DO_saturation": (0.0 if DO_saturation is None else DO_saturation, "mg O2/L"),
    }
    x = {name: _numbers(value, unit, name) for name, (value, unit) in given.items()}
    if len(lengths := {len(values) for values in x.values() if values.ndim}) > 1:
        raise InputError(f"the lists must be equally long, and have {' and '.join(map(str, sorted(lengths)))} values")
    if reaeration is not None and surface_KLa is not None:
        raise InputError("give reaeration or surface_KLa, not both")
    if (surface_KLa is None) != (DO_saturation is None):
        raise InputError("surface_KLa and DO_saturation give the reaeration together; give both or neither")
    if (volume is None and x["inflow"].any()) or (x["volume"] == 0).any():
        raise InputError("volume: the correction for inflow needs a volume above zero")
    daily = x["inflow"] * (x["DO_in"] - x["DO"]) / x["volume"] + x["surface_KLa"] * (x["DO_saturation"] - x["DO"])
    rates = x["observed"] + daily / 24 + x["reaeration"]
    return rates if lengths else float(rates)


def _numbers(given: Any, unit: str, name: str) -> np.ndarray:
    """In a list, NaN stays a gap."""
    if isinstance(given, str | dict) or not np.iterable(given):
        values = np.array(to_number(given, unit, name))  # type: ignore[arg-type]
    else:
        values = np.array([x if isinstance(x, float) and np.isnan(x) else to_number(x, unit, name) for x in given])
    # The DO rises during a reading if the inflow brings more than the sludge takes.
    if name != "observed" and (values < 0).any():
        raise InputError(f"{name} cannot be negative, and is {np.nanmin(values):g}")
    return values
