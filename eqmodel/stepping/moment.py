"""A plant's values at one time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from eqmodel.compiler.model import Model
from eqmodel.concurrency import exclusive
from eqmodel.errors import unknown_name
from eqmodel.stepping.history import Row, inputs_of


class Names:
    """Where the values of a model stand. `states` names the unknowns of the plant itself."""

    def __init__(self, model: Model, states: Sequence[str]) -> None:
        self.model, self.shown = model, {name: place for place, name in enumerate(model.equations.shown)}
        places = {name: place for place, name in enumerate(model.unknown_names)}
        self.states = {name: places[name] for name in states}


class Moment(Mapping[str, float]):
    """Every value of a plant at the day `time`, by its name. Nothing is computed until it is asked for."""

    def __init__(self, row: Row, names: Names, read: Callable[[float], dict[str, float]]) -> None:
        self.time, self._row, self._names, self._read = row.time, row, names, read

    @property
    def state(self) -> dict[str, float]:
        """The plant's unknowns, as a study takes them for its `start`."""
        y = self._row.y.tolist()
        return {name: y[place] for name, place in self._names.states.items()}

    @cached_property
    def readings(self) -> dict[str, float]:
        """What each sensor shows."""
        with exclusive():
            return self._read(self.time)

    @cached_property
    def _values(self) -> Any:
        row = self._row
        with exclusive():
            return self._names.model.shown(row.y, inputs_of([row])[0], row.p)

    def __getitem__(self, name: str) -> float:
        names = self._names
        if name not in names.shown:
            raise unknown_name("name", name, names.shown, f"step of {names.model.equations.name}")
        return float(self._row.y[names.states[name]] if name in names.states else self._values[names.shown[name]])

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def __contains__(self, name: object) -> bool:
        return name in self._names.shown

    def __iter__(self) -> Iterator[str]:
        return iter(self._names.shown)

    def __len__(self) -> int:
        return len(self._names.shown)

    def __repr__(self) -> str:
        return f"<{len(self)} values of {self._names.model.equations.name} on day {self.time:.6g}>"
