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
    """observed + inflow (DO_in - DO) / volume + reaeration, in mg O2/(L h).

    `DO` is the mean during the reading. `inflow` (m3/d) is all that enters the `volume` (m3), recycles included, and
    `DO_in` its flow-weighted DO. Give the `reaeration` rate, or `surface_KLa` (1/d) with `DO_saturation`.
    Each is a number, text with a unit, or a list with a value for each reading.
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
