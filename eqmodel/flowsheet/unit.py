"""What every unit of a flowsheet provides."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from eqmodel.files.schema import Strict
from eqmodel.flowsheet.assembly import Assembly


class Unit(Strict):
    def sources(self) -> list[str]:
        """The streams that enter."""
        return []

    def streams(self, name: str) -> list[str]:
        """The streams that leave. Each must enter exactly one unit."""
        return [name]

    def compartments(self, name: str, plant: Assembly) -> int:
        """How many well-mixed volumes it has, so that a plant that is too large is refused before it is built."""
        return 0

    def build(self, name: str, plant: Assembly) -> None:
        """Add the unit's equations, and define its streams."""
        raise NotImplementedError


class FedUnit(Unit):
    """A unit whose `inlets` are mixed as they enter."""

    inlets: Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v), Field(min_length=1)]

    def sources(self) -> list[str]:
        return self.inlets
