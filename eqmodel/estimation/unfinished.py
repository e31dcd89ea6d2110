"""What a fit that is stopped still gives: its best point so far. Nothing is solved for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eqmodel.deadline import TimeLimitError, suspended
from eqmodel.errors import Status, with_context
from eqmodel.estimation.misfit import Misfit, Point
from eqmodel.estimation.summary import Calibration, add_estimates, residual_tables
from eqmodel.notes import Note
from eqmodel.plants.plant import Plant, Settings


@contextmanager
def keeping_the_best(plant: Plant, settings: Settings, misfit: Misfit, inputs: dict[str, Any]) -> Iterator[None]:
    """If the time limit or Ctrl-C ends the block after any point was solved, the exception gets a `result`."""
    try:
        yield
    except (TimeLimitError, KeyboardInterrupt) as stop:
        if misfit.best is not None:
            with suspended():
                result = _unfinished(plant, settings, misfit, misfit.best)
            result.inputs = inputs
            vars(stop)["result"] = result
            pairs = zip(misfit.parameters, misfit.values(misfit.best.z), strict=True)
            told = ", ".join(f"{parameter.label} = {value:.6g}" for parameter, value in pairs)
            if isinstance(stop, TimeLimitError):
                with_context(stop, advice=f"The fit is unfinished, and its best point so far is {told}")
        raise


def _unfinished(plant: Plant, settings: Settings, misfit: Misfit, best: Point) -> Calibration:
    result = Calibration("calibrate", plant.name, {}, {}, Status.UNFINISHED)
    add_estimates(result, plant, settings, misfit, best)
    estimates = {
        "name": [parameter.label for parameter in misfit.parameters],
        "estimate": misfit.values(best.z).tolist(),
        "unit": [parameter.unit for parameter in misfit.parameters],
        "status": [Status.UNFINISHED.value for _ in misfit.parameters],
    }
    result.tables = {"estimates": estimates, **residual_tables(misfit, best)}
    text = (
        f"the fit was stopped after {misfit.evaluations} evaluations. These values are its best so far: they need not "
        "be an optimum, have no intervals, and have not passed the plant's checks. To go on, set them as first guesses"
    )
    result.add_notes([Note("unfinished-fit", text)])
    return result
