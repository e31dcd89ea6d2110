"""What a study found, as plain data."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from eqmodel.errors import unknown_name
from eqmodel.notes import Note, as_note
from eqmodel.topology import Topology

UnitSystem = Literal["us", "metric"]


@dataclass(frozen=True)
class MassBalance:
    """Mean flows in `unit`, positive inwards. `error` is their sum over the sum of those that enter."""

    terms: dict[str, float]
    error: float
    unit: str = "kg/d"


@dataclass(frozen=True)
class LimitOutcome:
    """`marginal` is the change of the objective for each unit by which `bound` is raised.

    `names` are those that the limit uses, and `scenario` the one that it holds in. If it sets one name against a
    number, that name is its `subject`, and `is_on_mean` says whether it binds the mean or an extreme.
    """

    text: str
    relation: str
    value: float
    bound: float
    active: bool
    marginal: float
    names: tuple[str, ...] = field(default=(), compare=False)
    scenario: str = field(default="", compare=False)
    subject: str = field(default="", compare=False)
    is_on_mean: bool = field(default=False, compare=False)
    unit: str = field(default="", compare=False)


@dataclass(frozen=True)
class Objective:
    text: str
    sense: str
    value: float
    names: tuple[str, ...] = field(default=(), compare=False)
    unit: str = field(default="-", compare=False)


@dataclass(frozen=True)
class Curve:
    """`style` is "line", "dashes", "points", "limit", "steps" (each y holds to the next x) or "bars" (x labels)."""

    label: str
    x: list[Any]
    y: list[float]
    style: str = "line"


@dataclass(frozen=True)
class Chart:
    """A picture that a study asks for, as data. Curves with the same label share a colour.

    With a `date`, x is in days from it.
    """

    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    date: str | None = None


@dataclass(eq=False)
class Record:
    """The fields of a result. Reports read this, and `Result` adds the methods that call them."""

    study: str
    plant: str
    values: dict[str, float]
    units: dict[str, str]
    status: str = "solved"
    descriptions: dict[str, str] = field(default_factory=dict)
    # "setting", "parameter" (of the kinetics) or "output", for each name.
    kinds: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    balances: dict[str, MassBalance] = field(default_factory=dict)
    times: np.ndarray | None = None
    series: dict[str, np.ndarray] = field(default_factory=dict)
    averaged_over: tuple[float, float] | None = None
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    final_state: dict[str, float] = field(default_factory=dict)
    objective: Objective | None = None
    varied: list[str] = field(default_factory=list)
    limits: list[LimitOutcome] = field(default_factory=list)
    tables: dict[str, dict[str, list[Any]]] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    # Findings in words that are not warnings.
    remarks: list[str] = field(default_factory=list)
    # The route, the effort, and how closely the answer was confirmed.
    solver: dict[str, Any] = field(default_factory=dict)
    # The plant's description and the study's arguments, from which the run can be repeated.
    inputs: dict[str, Any] = field(default_factory=dict)
    # When it was run, and on which data files.
    provenance: dict[str, Any] = field(default_factory=dict)
    topology: Topology = field(default_factory=Topology)
    # The day on the clock of the plant's signals at which a run ended. A run that goes on from it begins there.
    final_time: float | None = None
    # Those of `varied` that only shape a schedule.
    scheduled: list[str] = field(default_factory=list)
    # That of the first of `times`, if the run has one.
    date: str | None = None
    # "us" or "metric" for the summary, the tables and the report. Otherwise each value is in its own unit.
    unit_system: UnitSystem | None = None

    @property
    def notes(self) -> list[Note]:
        """The warnings and then the remarks, each with its `code`, `severity` and `text`."""
        warnings = [as_note(text, "warning") for text in self.warnings]
        return warnings + [as_note(text, "remark") for text in self.remarks]

    def add_notes(self, notes: Iterable[Note]) -> None:
        """Add notes to the warnings or to the remarks, each only once.

        Parameters
        ----------
        notes
            Each `Note` goes where its severity says.

        Examples
        --------
        >>> result = eq.steady("mle")
        >>> result.add_notes([eq.Note("draft", "The influent is assumed.", "remark")])
        >>> result.notes[-1].code
        'draft'
        """
        for note in notes:
            listed = self.warnings if note.severity == "warning" else self.remarks
            if note not in listed:
                listed.append(note)

    def __getitem__(self, name: str) -> float:
        if name not in self.values:
            raise unknown_name("name", name, self.values, f"result of {self.plant}")
        return self.values[name]

    def __contains__(self, name: str) -> bool:
        return name in self.values
