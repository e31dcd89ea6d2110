"""A calibration's estimates and covariance, as something to draw from."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eqmodel.equations.system import EquationSet, Setting
from eqmodel.errors import InputError, Status, unknown_name
from eqmodel.files.schema import Strict, validate
from eqmodel.notes import Note
from eqmodel.results.loading import load_result
from eqmodel.results.result import Result
from eqmodel.studies.sweep.sampling import Distribution

Calibrated = Result | str | Path | Mapping[str, Any]


class Estimates(Strict):
    """`covariance` has a row for each estimate that has an interval, with its columns in the order of the rows."""

    estimates: dict[str, float]
    covariance: dict[str, list[float]]


@dataclass(frozen=True, eq=False)
class Fitted:
    """What a sweep takes from a calibration. `values` holds all estimates, drawn or not."""

    values: dict[str, float] = field(default_factory=dict)
    distributions: dict[str, Distribution] = field(default_factory=dict)
    correlation: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    warnings: list[Note] = field(default_factory=list)


def read_estimates(given: Calibrated) -> Estimates:
    if isinstance(given, str | Path):
        given = load_result(Path(given).expanduser())
    if isinstance(given, Result):
        estimates, covariance = given.tables.get("estimates", {}), given.tables.get("covariance", {})
        if not {"name", "estimate"} <= estimates.keys():
            raise InputError(f"calibration: this is the result of '{given.study}', which has no estimates")
        if given.status == Status.UNFINISHED:
            raise InputError("calibration: this fit is unfinished, so it has no intervals to draw from")
        given = {
            "estimates": dict(zip(estimates["name"], estimates["estimate"], strict=True)),
            "covariance": {name: covariance.get(name) for name in covariance.get("name", ())},
        }
    read = validate(Estimates, given, "calibration")
    for name, row in read.covariance.items():
        if name not in read.estimates:
            raise unknown_name("estimate", name, read.estimates, "calibration, covariance")
        if len(row) != len(read.covariance):
            raise InputError(f"calibration, covariance: the row of '{name}' needs {len(read.covariance)} numbers")
    return read


def fitted(read: Estimates, experiment: str | None, equations: EquationSet, taken: Collection[str]) -> Fitted:
    """Names in `taken` get their values elsewhere. The others keep their joint distribution."""
    experiments = [label.partition("[")[2][:-1] for label in read.estimates if label.endswith("]")]
    if experiment is not None and experiment not in experiments:
        raise unknown_name("experiment with estimates of its own", str(experiment), dict.fromkeys(experiments))
    names = {label: label.removesuffix(f"[{experiment}]") for label in read.estimates}
    settings = {label: s for label, name in names.items() if isinstance(s := equations.quantities.get(name), Setting)}
    used = {label: setting for label, setting in settings.items() if setting.name not in taken}
    drawn = [label for label in read.covariance if label in used]
    warnings = []
    if given := [label for label in settings if label not in used]:
        warnings.append(
            Note("estimates-overridden", _about(given, "given in this study, and so not drawn from the calibration"))
        )
    if held := [label for label in used if label not in drawn]:
        why = "without an interval, and so held at the estimate; the spread is too small"
        warnings.append(Note("estimates-held", _about(held, why)))
    if foreign := [label for label in names if label not in settings and not label.endswith("]")]:
        warnings.append(Note("estimates-unknown", _about(foreign, "not among this plant's settings")))
    if experiments and experiment is None:
        own = [label for label in names if label.endswith("]")]
        why = "fitted for single experiments; name one as 'experiment' to use them"
        warnings.append(Note("estimates-of-experiments", _about(own, why)))
    if not drawn:
        raise InputError("; ".join(["calibration: it leaves nothing to draw", *warnings]))
    places = [list(read.covariance).index(label) for label in drawn]
    deviations, correlation = _split(np.array(list(read.covariance.values()))[np.ix_(places, places)])
    distributions = {
        used[label].name: Distribution("normal", (read.estimates[label], deviation), used[label].valid)
        for label, deviation in zip(drawn, deviations.tolist(), strict=True)
    }
    return Fitted({s.name: read.estimates[label] for label, s in used.items()}, distributions, correlation, warnings)


def _about(labels: list[str], why: str) -> str:
    return f"these estimates are {why}: {', '.join(labels)}"


def _split(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if (covariance.diagonal() > 0).all():
        deviations = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(deviations, deviations)
        if np.allclose(correlation, correlation.T, atol=1e-6) and np.linalg.eigvalsh(correlation).min() > -1e-6:
            return deviations, correlation
    raise InputError("calibration: the covariance must be symmetric and positive semidefinite, with variances above 0")
