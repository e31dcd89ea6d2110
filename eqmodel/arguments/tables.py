"""The arguments of a study that name its tables. They are read only if there are any, which takes further imports."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from eqmodel.equations.units import to_number
from eqmodel.errors import InputError

Date = str | datetime.date | None


@dataclass(frozen=True, eq=False)
class TableArguments:
    """`read_influent` replaces `read` for the influent's own files, in a study that has both."""

    influent: Any = None
    operation: Any = None
    data: Any = None
    read: Any = ()
    date: Any = None
    warm_up: float | str | None = None
    read_influent: Any = None

    def sources(self) -> dict[Literal["influent", "operation", "data"], list[Any]]:
        return {role: _listed(getattr(self, role), role) for role in ("influent", "operation", "data")}

    @property
    def drive(self) -> bool:
        sources = self.sources()
        return bool(sources["influent"] or sources["operation"])

    def warm_up_days(self) -> float | None:
        if self.warm_up is None:
            return None
        if not self.drive:
            raise InputError("warm_up: there is no influent table or operating log to settle under")
        if not (days := to_number(self.warm_up, "d", "warm_up")) > 0:
            raise InputError(f"warm_up: it must be above zero, not {days:g} days")
        return days


def _listed(given: Any, place: str) -> list[Any]:
    sources = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    for source in sources:
        if not isinstance(source, str | Path) and not hasattr(source, "columns"):
            raise InputError(f"{place}: expected a file or a DataFrame, not {source!r:.40}")
    return sources
