"""What is solved at each point of a sweep. The same code runs here, in worker processes and on a cluster."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eqmodel import deadline
from eqmodel.arguments.outputs import read_outputs
from eqmodel.arguments.records.records import Records
from eqmodel.arguments.request import Request
from eqmodel.equations.limit import sides_of
from eqmodel.errors import InputError, SolveError
from eqmodel.flowsheet import registry
from eqmodel.notes import as_note
from eqmodel.numerics.attempts import attempt, unlisted
from eqmodel.numerics.diagnostics import check_defined, check_settings
from eqmodel.numerics.equilibrium.periodic import periodic_state
from eqmodel.numerics.equilibrium.steady import ANOTHER_STATE, SolverStats, SteadyOptions, distance, steady_state
from eqmodel.numerics.nlp import routes, usage
from eqmodel.numerics.permits.run import over_the_cycle
from eqmodel.numerics.timeline import Timeline
from eqmodel.numerics.trajectory import Probes, Trajectory
from eqmodel.optimization.limits import is_met
from eqmodel.plants.plant import Plant, Setup
from eqmodel.results.builder import result_of
from eqmodel.studies.single_run import Run
from eqmodel.version import __version__

Point = tuple[float, ...]
SOLVED, CRASHED = "solved", "crashed"
# These say more about the machine than about the point, so a run that resumes tries again.
PASSING = (CRASHED, "time limit", "out of memory", "internal error")


class Row(NamedTuple):
    """`note` holds the warnings of a solved point, or the reason why it failed. `met` has an entry for each limit.

    `code` is that of the first warning, or of the failure.
    """

    status: str
    note: str = ""
    values: Sequence[float | None] = ()
    met: Sequence[bool] = ()
    code: str = ""


@dataclass(frozen=True)
class Job:
    """Plain data, from which any worker builds the same solver. A point gives a value to each of `names`."""

    plant: dict[str, Any]
    settings: dict[str, float]
    names: list[str]
    outputs: list[str]
    limits: list[str]
    kind: str | None
    solver: str
    tolerance: float
    seconds: float | None
    version: str = __version__
    solver_options: dict[str, Any] = field(default_factory=dict)

    # For a sweep of runs over time: their `records`, `days` and `average_from`.
    run: dict[str, Any] | None = None

    # The classes of the user's own units.
    unit_classes: Sequence[type] = ()

    def data(self) -> dict[str, Any]:
        """Without any options, it is what the first release named its journals after."""
        left_out = ["unit_classes", *(key for key in ("solver_options", "run") if not getattr(self, key))]
        return {key: value for key, value in vars(self).items() if key not in left_out}

    def text(self) -> str:
        """For a worker."""
        own = {"unit_classes": registry.packed(self.unit_classes)} if self.unit_classes else {}
        return json.dumps(self.data() | own)


class PointSolver:
    """Builds the model once. A row depends on its point alone, and not on the points before it."""

    def __init__(self, job: Job, plant: Plant) -> None:
        self.job, self.plant = job, plant
        self._records = job.run and Records.from_data(job.run["records"])
        self.run = self._run_at(job.settings) if job.run else None
        request = self.run.request if self.run else Request.read(plant, job.settings, (), job.limits)
        self.setup, self.limits = request.setup, request.limits
        self.outputs = read_outputs(job.outputs, self.setup, request.is_over_a_run)
        self.wanted = [*self.outputs.values(), *sides_of(self.limits)]
        self.structural = [s.name for s in self.setup.equations.settings if s.structural and s.name in job.names]
        self._anchors: dict[Point, np.ndarray | None] = {}

    @classmethod
    def from_text(cls, text: str) -> "PointSolver":
        """In a worker, which may be on another machine."""
        data = json.loads(text)
        if data["version"] != __version__:
            raise InputError(
                f"a worker has eqmodel {__version__}, and this machine {data['version']}; install the same"
            )
        routes.require(data["solver"])
        if "unit_classes" in data:
            registry.unpack(data.pop("unit_classes"))
        return cls(Job(**data), Plant(**data["plant"]))

    def structure(self, point: Point) -> Point:
        """Points with the same structure share a compiled model."""
        return tuple(point[self.job.names.index(name)] for name in self.structural)

    def __call__(self, point: Point) -> Row:
        try:
            with usage.using(self.job.solver_options):
                return self._solved(point)
        except InputError as error:
            return Row("bad input", str(error), code="bad-input")
        except SolveError as error:
            deadline.checkpoint()  # the limit of the whole sweep is not this point's failure
            return Row(str(error.status), str(error), code=error.code)
        except MemoryError:
            return Row("out of memory", "the point needs more memory than there is", code="out-of-memory")
        except Exception as error:  # a fault at one point must not cost all the others
            deadline.check_interrupt()
            return Row("internal error", f"{type(error).__name__}: {error}", code="internal-error")

    def _run_at(self, settings: dict[str, float]) -> Run:
        assert self.job.run and self._records
        days, first = self.job.run["days"], self.job.run["average_from"]
        return Run.read(self.plant, settings, self.job.limits, self._records, days, average_from=first)

    def _solved(self, point: Point) -> Row:
        settings = self.job.settings | dict(zip(self.job.names, point, strict=True))
        if self.run:
            with deadline.time_limit(self.job.seconds):
                solved = self._run_at(settings).solved(
                    None, self.job.tolerance / 10, self.job.solver, outputs=self.wanted
                )
            run, notes = solved.run, [note for note in solved.result.warnings if note not in self.run.beginning.notes]
        else:
            run, effort = self._run(Setup.of(self.plant, settings), point)
            notes = result_of("sweep", run, effort).warnings
        values = run.values(self.wanted).tolist()
        values, sides = values[: len(self.outputs)], values[len(self.outputs) :]
        met = [
            is_met(limit.relation, left, right)
            for limit, left, right in zip(self.limits, sides[::2], sides[1::2], strict=True)
        ]
        code = as_note(notes[0], "warning").code if notes else ""
        return Row(SOLVED, "; ".join(notes), [value if math.isfinite(value) else None for value in values], met, code)

    def _run(self, setup: Setup, point: Point) -> tuple[Trajectory, SolverStats]:
        job, timeline = self.job, setup.timeline()
        check_settings(timeline)
        check_defined(timeline)
        if self._is_periodic(timeline):
            probes = Probes.of(timeline.model, self.wanted, has_statistics=True)
            with deadline.time_limit(job.seconds):
                replay, effort = periodic_state(timeline, probes, job.solver, job.tolerance)
            return over_the_cycle(replay.trajectory, timeline, self.wanted, job.tolerance), effort
        anchor = self._anchor(setup, self.structure(point))
        with deadline.time_limit(job.seconds):
            return steady_state(
                timeline, job.solver, anchor, options=SteadyOptions(uses_ipopt=bool(job.solver_options))
            )

    def depends_on_the_start(self, point: Point) -> bool:
        """Whether a cold start there settles in another state than that which is reached from the plant's own."""
        setup = Setup.of(self.plant, self.job.settings | dict(zip(self.job.names, point, strict=True)))
        timeline = setup.timeline()
        if self.run or not setup.model.state_count or self._is_periodic(timeline):
            return False
        with unlisted(), attempt("cold start at an outer point"):
            warm = steady_state(timeline, near=self._anchor(setup, self.structure(point)))[0]
            return distance(setup.model, steady_state(timeline)[0].y[0], warm.y[0]) > ANOTHER_STATE
        return False

    def _is_periodic(self, timeline: Timeline) -> bool:
        return self.job.kind == "periodic" or (self.job.kind is None and bool(timeline.varying))

    def _anchor(self, setup: Setup, structure: Point) -> np.ndarray | None:
        """The steady state at the plant's own settings. Every point starts there, whatever the order."""
        if structure not in self._anchors:
            values = {name: value for name, value in setup.values.items() if name in self.structural}
            state = None
            with suppress(InputError), attempt("steady state for warm starts"):
                timeline = Setup(self.plant, setup.model, {**self.setup.values, **values}).timeline()
                check_settings(timeline)
                state = steady_state(timeline)[0].y[0] if setup.model.state_count else None
            self._anchors[structure] = state
        return self._anchors[structure]
