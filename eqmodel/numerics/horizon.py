"""The stretch of time over which a plant is solved, and the condition that closes its equations there."""

from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar

import numpy as np


@dataclass(frozen=True)
class Steady:
    """Nothing changes: dy/dt = 0 under the mean inputs."""

    name: ClassVar[str] = "steady"


@dataclass(frozen=True)
class Periodic:
    """One period T of the inputs, which ends as it began: y(T) = y(0)."""

    name: ClassVar[str] = "periodic"


@dataclass(frozen=True, eq=False)
class Finite:
    """From day `first`, which may have a `date`, to day `last`.

    `start` fixes the unknowns at the first day. Without it the start is free, as where a calibration estimates it.
    """

    name: ClassVar[str] = "finite"

    first: float
    last: float
    start: np.ndarray | None = None
    date: datetime | None = None


Horizon = Steady | Periodic | Finite
STEADY, PERIODIC = Steady(), Periodic()
