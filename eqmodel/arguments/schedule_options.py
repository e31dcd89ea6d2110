"""The options of a schedule. They stand apart so that only a study with a schedule loads pydantic."""

from typing import Literal

from pydantic import Field, model_validator

from eqmodel.arguments.ranges import Bound
from eqmodel.files.schema import Strict

MAX_STEPS = 288


class ScheduleOptions(Strict):
    """`cycles`, `on` or `off` ask for switching between the bounds. Otherwise the level moves within them."""

    bounds: tuple[Bound, Bound] | None = None
    period: float | str = 24.0
    steps: int | None = Field(default=None, ge=1, le=MAX_STEPS)
    shape: Literal["hold", "linear"] | None = None
    rate: float | str | None = None
    cycles: int | None = Field(default=None, ge=1, le=MAX_STEPS // 2)
    on: tuple[Bound, Bound] | None = None
    off: tuple[Bound, Bound] | None = None

    @property
    def switches(self) -> bool:
        return any(option is not None for option in (self.cycles, self.on, self.off))

    @property
    def moves(self) -> bool:
        return any(option is not None for option in (self.steps, self.shape, self.rate))

    @model_validator(mode="after")
    def _one_kind(self) -> "ScheduleOptions":
        if self.switches and self.moves:
            raise ValueError("steps, shape and rate describe a profile, and cycles, on and off a timer; choose one")
        return self
