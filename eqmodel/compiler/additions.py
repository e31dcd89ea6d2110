"""What a user has added to a plant's Pyomo model, as a study takes it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from eqmodel.equations.expressions import Expr
from eqmodel.equations.limit import Limit
from eqmodel.errors import InputError


@dataclass
class Additions:
    """With names as in a limit. `objective` is (name, expression, whether it is maximised).

    `freed` has the bounds of the settings that are not fixed, and `bounds` those of the fixed ones that have any.
    """

    settings: dict[str, float] = field(default_factory=dict)
    freed: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    bounds: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    variables: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    limits: list[Limit] = field(default_factory=list)
    objective: tuple[str, Expr, bool] | None = None

    def check_bounds(self, spans: Mapping[str, tuple[float, float]], scheduled: Collection[str]) -> None:
        """A study's values and ranges must lie within the bounds that a fixed setting was given."""
        for name, (low, high) in self.bounds.items():
            place = f"Pyomo model: 'setting[{name}]' has the bounds {low} to {high}"
            if name in scheduled:
                raise InputError(f"{place}; remove them, and give the schedule its range")
            if name in spans and not all(_is_within(value, low, high) for value in spans[name]):
                asked = " to ".join(f"{value:g}" for value in dict.fromkeys(spans[name]))
                raise InputError(f"{place}, and this study asks for {asked}")


def span_of(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _is_within(value: float, low: float | None, high: float | None) -> bool:
    lowest, highest = span_of(low, high)
    return lowest <= value <= highest
