"""A calibration's result: its tables, pictures and findings."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import combinations
from typing import Any

import numpy as np

from eqmodel.errors import InputError, SolveError, unknown_name, with_context
from eqmodel.estimation.misfit import Misfit, Point
from eqmodel.estimation.readings import Readings
from eqmodel.estimation.trial import Replayed, Trial
from eqmodel.estimation.uncertainty import DETERMINED, Identifiability, Uncertainty
from eqmodel.notes import Note, gathered_by_owner, remark
from eqmodel.numerics.horizon import STEADY
from eqmodel.plants.plant import Plant, Settings
from eqmodel.record import Chart, Curve, Objective
from eqmodel.report.charts import measured_chart
from eqmodel.results.result import Result

SQUARED_SUM = "squared_sum"
_STRONG_CORRELATION = 0.85
# In standard deviations.
_UNEXPLAINED = 3.0
_MOST_CHARTS = 60


@dataclass(eq=False, repr=False)
class Calibration(Result):
    """`runs` holds the result of each experiment at the estimates."""

    runs: dict[str, Result] = field(default_factory=dict)
    _plants: dict[str | None, Plant] = field(default_factory=dict)

    def fitted_plant(self, experiment: str | None = None) -> Plant:
        """The plant with the estimates, for any other study or to save.

        With one experiment, or one that is named, it also has that experiment's settings and own estimates.
        """
        if experiment not in self._plants:
            raise unknown_name("experiment", str(experiment), self.runs, "fitted plant")
        return self._plants[experiment]


def summarise(
    plant: Plant,
    settings: Settings,
    uncertainty: Uncertainty,
    findings: Sequence[Identifiability],
    confidence: float,
    optima: Sequence[Point],
) -> Calibration:
    misfit, best = uncertainty.misfit, uncertainty.best
    values, several = misfit.values(best.z), len(misfit.trials) > 1
    replays = {t.name: _replayed(t, misfit, values, c) for t, c in zip(misfit.trials, misfit.columns, strict=True)}
    base = Result("", plant.name, {}, {}) if several else replays[misfit.trials[0].name].result
    copied = {each.name: getattr(base, each.name) for each in fields(Result)}
    result = Calibration(**{key: value.copy() if hasattr(value, "copy") else value for key, value in copied.items()})
    result.study = "calibrate"
    result.runs = {name: replayed.result for name, replayed in replays.items()}
    add_estimates(result, plant, settings, misfit, best)
    result.solver["measurements"] = uncertainty.count
    result.solver |= {"degrees_of_freedom": uncertainty.freedom, "confidence": confidence}
    tables = _tables(uncertainty, findings, optima)
    result.tables = {name: table for name, table in tables.items() if name == "covariance" or any(table.values())}
    result.tables |= base.tables
    result.charts = [*list(_data_charts(misfit, best, replays))[:_MOST_CHARTS], *_profile_charts(uncertainty, findings)]
    result.warnings, result.remarks = [], []
    result.add_notes(_parameter_findings(uncertainty, findings))
    result.add_notes(_residual_findings(uncertainty))
    result.add_notes(gathered_by_owner({name: run.warnings for name, run in result.runs.items()}))
    result.add_notes(_method(uncertainty, findings, confidence))
    result.add_notes(gathered_by_owner({trial.name: trial.notes for trial in misfit.trials}))
    return result


def add_estimates(result: Calibration, plant: Plant, settings: Settings, misfit: Misfit, best: Point) -> None:
    values, result.varied = misfit.values(best.z), [parameter.label for parameter in misfit.parameters]
    result._plants = _plants(plant, settings, misfit, values)
    squared_sum = float(np.sum(misfit.residuals(best) ** 2))
    entries = [(p.label, value, p.unit, p.description) for p, value in zip(misfit.parameters, values, strict=True)]
    entries.append((SQUARED_SUM, squared_sum, "-", "sum of the squared residuals, in standard deviations"))
    for name, value, unit, description in entries:
        result.values[name], result.units[name], result.descriptions[name] = float(value), unit, description
        result.kinds.setdefault(name, "output" if name == SQUARED_SUM else "setting")
    goal = SQUARED_SUM if misfit.loss == "squares" else f"{misfit.loss} loss"
    result.objective = Objective(goal, "minimize", misfit.cost(best))
    result.solver = {"evaluations": misfit.evaluations}


def _replayed(trial: Trial, misfit: Misfit, values: np.ndarray, columns: list[int]) -> Replayed:
    try:
        return trial.replay(values[columns].tolist())
    except SolveError as error:
        told = ", ".join(f"{misfit.parameters[column].label} = {values[column]:.4g}" for column in columns)
        with_context(error, f"{trial.name}, at the best fit ({told})")
        raise


def _plants(plant: Plant, settings: Settings, misfit: Misfit, values: np.ndarray) -> dict[str | None, Plant]:
    plants: dict[str | None, Plant] = {}
    for trial, columns in zip(misfit.trials, misfit.columns, strict=True):
        fitted = dict(zip(trial.names, values[columns].tolist(), strict=True))
        own = {name: fitted[name] for name in trial.settings}
        plants[trial.name] = trial.plant.with_settings({**trial.experiment.settings, **own})
    if len(plants) == 1:
        return plants | {None: plants[misfit.trials[0].name]}
    known = {setting.name for setting in plant._equations().settings}
    pairs = zip(misfit.parameters, values.tolist(), strict=True)
    shared = {p.name: value for p, value in pairs if p.experiment is None and p.name in known}
    try:
        return plants | {None: plant.with_settings(settings).with_settings(shared)}
    except InputError:  # the common settings belong to the experiments' own plants
        return plants | {None: plant.with_settings(shared)}


def _columns(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> dict[str, list[Any]]:
    table: dict[str, list[Any]] = {heading: [] for heading in headings}
    for row in rows:
        for column, cell in zip(table.values(), row, strict=True):
            cell = cell.item() if isinstance(cell, np.generic) else cell
            cell = cell + 0.0 if isinstance(cell, float) else cell  # no minus before a zero
            column.append(None if isinstance(cell, float) and not np.isfinite(cell) else cell)
    return table


def _tables(uncertainty: Uncertainty, findings: Sequence[Identifiability], optima: Sequence[Point]) -> dict[str, Any]:
    misfit, best = uncertainty.misfit, uncertainty.best
    parameters, values = misfit.parameters, misfit.values(best.z)
    chain = np.array([parameter.slope(at) for parameter, at in zip(parameters, best.z, strict=True)])
    for index, finding in enumerate(findings):
        if finding.low is not None and finding.high is not None:
            # Where the profile shows a wider interval than the linearisation does, the covariance follows it.
            linear = 2 * uncertainty.quantile * np.sqrt(uncertainty.covariance[index, index])
            chain[index] *= max(1, (finding.high - finding.low) / linear)
    covariance, labels = uncertainty.covariance * np.outer(chain, chain), [p.label for p in parameters]
    estimates = []
    for index, (parameter, finding) in enumerate(zip(parameters, findings, strict=True)):
        spread: list[Any] = [None] * 3
        if finding.low is not None and finding.high is not None:
            spread = [np.sqrt(covariance[index, index]), parameter.value(finding.low), parameter.value(finding.high)]
        estimates.append((parameter.label, values[index], parameter.unit, *spread, finding.status, finding.method))
    known = [index for index, finding in enumerate(findings) if finding.has_interval]
    profiles = (
        (parameter.label, parameter.value(z), uncertainty.least + rise**2 * threshold, rise <= 1)
        for parameter, finding, threshold in zip(parameters, findings, uncertainty.thresholds, strict=True)
        for z, rise in finding.profile
    )
    fits = residual_tables(misfit, best)
    return {
        "estimates": _columns(
            ("name", "estimate", "unit", "standard error", "low", "high", "status", "from"), estimates
        ),
        "agreement": fits["agreement"],
        "correlations": _columns(("first", "second", "correlation"), _correlations(uncertainty)),
        "covariance": _columns(
            ("name", *(labels[i] for i in known)), ((labels[i], *covariance[i, known]) for i in known)
        ),
        "residuals": fits["residuals"],
        "profiles": _columns(("name", "value", "cost", "within interval"), profiles),
        "optima": _columns(("cost", *labels), ((misfit.cost(point), *misfit.values(point.z)) for point in optima)),
    }


def residual_tables(misfit: Misfit, best: Point) -> dict[str, dict[str, list[Any]]]:
    residuals, agreement, weighted = [], [], misfit.residuals(best)
    for (trial, readings), rows in zip(misfit.series, misfit.rows, strict=True):
        misses, exact = -best.misses[rows], readings.low == readings.high
        shown = [
            v if e else _range(a, b)
            for v, e, a, b in zip(readings.values, exact, readings.low, readings.high, strict=True)
        ]
        cells = zip(
            readings.times, shown, best.predicted[rows], misses, misfit.sigma[rows], -weighted[rows], strict=True
        )
        residuals += [(trial.name, readings.name, *row, readings.unit) for row in cells]
        figures = (np.sqrt(np.mean(misses**2)), misses.mean(), misfit.sigma[rows].mean(), np.sum(weighted[rows] ** 2))
        agreement.append((trial.name, readings.name, len(misses), *figures, readings.unit))
    return {
        "agreement": _columns(
            ("experiment", "output", "count", "rmse", "mean residual", "sigma", "squared sum", "unit"), agreement
        ),
        "residuals": _columns(
            ("experiment", "output", "day", "measured", "model", "residual", "sigma", "weighted", "unit"), residuals
        ),
    }


def _range(low: float, high: float) -> str:
    return f"at least {low:g}" if np.isinf(high) else f"at most {high:g}" if np.isinf(low) else f"{low:g} to {high:g}"


def _correlations(uncertainty: Uncertainty) -> list[tuple[str, str, float]]:
    """The strongest first."""
    covariance, labels = uncertainty.covariance, [parameter.label for parameter in uncertainty.misfit.parameters]
    known = np.flatnonzero((np.diag(covariance) > 0) & ~uncertainty.confounded.any(axis=1))
    spreads = np.sqrt(np.diag(covariance))
    pairs = [(labels[a], labels[b], covariance[a, b] / (spreads[a] * spreads[b])) for a, b in combinations(known, 2)]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))


def _data_charts(misfit: Misfit, best: Point, replays: dict[str, Replayed]) -> Iterator[Chart]:
    untimed: dict[str, list[tuple[Trial, Readings, float]]] = {}
    for (trial, readings), rows in zip(misfit.series, misfit.rows, strict=True):
        if trial.horizon == STEADY or np.isnan(readings.times[0]):
            untimed.setdefault(readings.name, []).append((trial, readings, float(best.predicted[rows][0])))
        else:
            title, replayed = f"{trial.name}: {readings.name}", replays[trial.name]
            if replayed.period or readings.name not in replayed.result:
                yield _course(title, readings, trial.times, replayed)
            else:
                chart = measured_chart(
                    replayed.result, readings.name, readings.periods, readings.values, best.predicted[rows]
                )
                yield replace(chart, title=title) if len(misfit.trials) > 1 else chart
    for name, entries in untimed.items():
        labels = [trial.name for trial, _, _ in entries]
        curves = [Curve("model", labels, [value for _, _, value in entries], "bars")]
        # Of a range, the bar shows the point that is nearest to the model.
        nearest = [float(np.clip(value, readings.low, readings.high).mean()) for _, readings, value in entries]
        is_range = any((readings.low != readings.high).any() for _, readings, _ in entries)
        curves.append(Curve("measured, or nearest in its range" if is_range else "measured", labels, nearest, "bars"))
        yield Chart(name, "", entries[0][1].unit, curves)


def _course(title: str, readings: Readings, sampled: np.ndarray, replayed: Replayed) -> Chart:
    assert replayed.course is not None
    times, line, points = replayed.course.times, replayed.course.at_times([readings.expr])[:, 0], readings.times
    if period := replayed.period:
        first, last = np.nanmin(sampled), np.nanmax(sampled)
        if last - first > 3 * period:
            points, first, last = points % period, 0.0, period
        cycles = np.arange(np.floor(first / period) - 1, np.ceil(last / period) + 1)
        times, line = (times + period * cycles[:, None]).ravel(), np.tile(line, len(cycles))
        margin = max(period / 24, (period / 2 - (last - first)) / 2)
        shown = (times >= first - margin) & (times <= last + margin)
        times, line = times[shown], line[shown]
    factor, label = (24, "time (h)") if np.ptp(times) <= 3.5 else (1, "time (d)")
    curves = [
        Curve("model", (factor * times).tolist(), line.tolist()),
        Curve("measured", (factor * points).tolist(), readings.values.tolist(), "points"),
    ]
    return Chart(title, label, readings.unit, curves)


def _profile_charts(uncertainty: Uncertainty, findings: Sequence[Identifiability]) -> Iterator[Chart]:
    for parameter, finding in zip(uncertainty.misfit.parameters, findings, strict=True):
        if len(finding.profile) > 1:
            x = [parameter.value(z) for z, _ in finding.profile]
            y = [(rise * uncertainty.quantile) ** 2 for _, rise in finding.profile]
            limit = Curve("end of the interval", [x[0], x[-1]], [uncertainty.quantile**2] * 2, "limit")
            label = parameter.label + ("" if parameter.unit == "-" else f" ({parameter.unit})")
            curves = [Curve("profile", x, y), Curve("profile", x, y, "points"), limit]
            yield Chart(f"Profile likelihood of {parameter.label}", label, "rise of -2 log likelihood", curves)


def _parameter_findings(uncertainty: Uncertainty, findings: Sequence[Identifiability]) -> Iterator[Note]:
    for parameter, finding in zip(uncertainty.misfit.parameters, findings, strict=True):
        if finding.status != DETERMINED:
            ending = "" if finding.has_interval else ". It has no interval"
            yield Note("poorly-determined", f"{parameter.label} is {finding.status}: {finding.reason}{ending}")
    for first, second, correlation in _correlations(uncertainty)[:5]:
        if abs(correlation) > _STRONG_CORRELATION:
            text = f"{first} trades against {second} (correlation {correlation:.2f}), so neither is dependable alone"
            yield Note("correlated-estimates", text)


def _residual_findings(uncertainty: Uncertainty) -> Iterator[Note]:
    from scipy.special import chdtrc

    misfit, best, freedom = uncertainty.misfit, uncertainty.best, uncertainty.freedom
    if misfit.is_given.all() and freedom > 0 and chdtrc(freedom, uncertainty.least) < 1e-3:
        outcome = "so the intervals are too narrow" if uncertainty.is_known else "and the intervals allow for that"
        ratio = np.sqrt(uncertainty.least / freedom)
        yield Note("sigma-too-small", f"the residuals are {ratio:.2g} times as large as sigma says, {outcome}")
    residuals, missed = best.misses / misfit.sigma, []
    for (trial, readings), rows in zip(misfit.series, misfit.rows, strict=True):
        size = (
            np.sqrt(np.mean(residuals[rows] ** 2)) if misfit.loss == "squares" else np.median(np.abs(residuals[rows]))
        )
        # A scatter that was estimated has grown to cover the misfit, so only the data's own size can show it.
        share = np.sqrt(np.mean((best.misses / misfit.levels)[rows] ** 2))
        if size > _UNEXPLAINED or (not misfit.is_given[rows].all() and share > 1):
            miss = np.sqrt(np.mean(best.misses[rows] ** 2))
            missed.append(f"{readings.name} in {trial.name} by {miss:.3g} {readings.unit}".removesuffix(" -"))
    if missed:
        more = f", and {len(missed) - 12} more" if len(missed) > 12 else ""
        text = f"the fitted plant does not explain all the data: it misses {', '.join(missed[:12])}{more}"
        yield Note("lack-of-fit", text)


def _method(uncertainty: Uncertainty, findings: Sequence[Identifiability], confidence: float) -> Iterator[Note]:
    misfit = uncertainty.misfit
    if any(finding.has_interval for finding in findings):
        source = "the given sigma" if uncertainty.is_known else "the scatter of the residuals"
        share = f"{100 * confidence:g} %"
        text = f"Low and high bound a {share} confidence interval, from {uncertainty.count} values and {source}."
        yield remark("confidence-interval", text)
        if (widest := uncertainty.widening.max()) > 1.05:
            yield remark(
                "autocorrelated-residuals",
                "The residuals run in streaks, so they are not independent. "
                f"Standard errors are up to {widest:.2g} times what independent errors would give.",
            )
    if names := list(dict.fromkeys(misfit.names[~misfit.is_given])):
        text = f"No sigma was given for {', '.join(names)}, so it follows from the residuals or the values."
        yield remark("sigma-estimated", text)
