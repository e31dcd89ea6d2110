"""The Tilburg plant against its own log: fitted on the first 180 days, and judged on the last 90.

Give the folder with dynamic_influent.csv.gz and online.csv from QSD-Group/QSDedu. The form of the model and the
estimator's noise are chosen on the first 180 days alone. It takes about ten minutes.
"""

import sys
import time
from pathlib import Path

import numpy as np

import eqmodel as eq
from eqmodel.arguments.beginning import Beginning
from eqmodel.arguments.tables import TableArguments
from eqmodel.equations.expressions import symbol
from eqmodel.equations.signals import Piecewise
from eqmodel.numerics.predictor import Predictor
from eqmodel.numerics.timeline import Timeline
from eqmodel.plants.plant import Setup
from eqmodel.predictive.estimator import Estimator, Gauge
from eqmodel.predictive.inputs import Inputs

HERE, FOLDER = Path(__file__).parent, Path(sys.argv[1])
FITTED_DAYS, LEAD = 180, 4 / 24
MEASURED = ("aerobic3.NH4", "aerobic3.NOx")
# The columns of the log that each form does without.
FORMS = {
    "by-air": ("DO_1", "DO_2", "DO_3"),
    "by-oxygen": ("Q_air_3", "Q_air_4", "Q_air_5"),
    "mixed": ("Q_air_3", "Q_air_4", "DO_3"),
}
FIT = ("alpha", "mu_A", "K_NH=0.5:50", "K_OA=0.01:2", "K_OH=0.05:5", "K_NO=0.1:50")
GUESS = {"mu_A": 1, "K_NH": 4, "K_OA": 0.1, "K_OH": 1, "K_NO": 3}


def tables(form):
    """The influent's time 0 is where its flow fits the log's. Its alkalinity is in mol/m3, whatever its label says."""
    read = ["columns.NH4=aerobic3.NH4", "columns.NO3=aerobic3.NOx", "nitrate_as=N", "units.S_ALK=mol/m3", "average=1h"]
    read += [f"columns.{name}=" for name in ("Q_inf", "Q_air_1", *FORMS[form])]
    files = {"influent": FOLDER / "dynamic_influent.csv.gz", "operation": FOLDER / "online.csv"}
    return files | {"data": files["operation"], "read": read, "date": "2021-05-05 12:00", "warm_up": 30}


def fitted(form):
    given, began = tables(form), time.perf_counter()
    given |= {"read_influent": [given["read"].pop(3)]}
    asked = {"fit": FIT, "settings": GUESS, "sigma": {"NH4": 1, "NOx": 1}, "days": FITTED_DAYS, "tolerance": 1e-4}
    result = eq.calibrate(HERE / f"{form}.toml", **given, **asked)
    errors = dict(zip(*(result.tables["agreement"][key] for key in ("output", "rmse")), strict=True))
    print(f"{form}: {time.perf_counter() - began:.0f} s, RMSE", *(f"{errors[name]:.2f}" for name in MEASURED))
    print("  ", ", ".join(f"{name} {result[name]:.3g}" for name in result.varied), f"; MLSS {result['MLSS']:.0f}")
    return result


def rmse(misses):
    return np.sqrt(np.mean(np.square(misses), axis=0))


class Forecaster:
    def __init__(self, plant, form):
        self.beginning = Beginning.read(Setup.of(plant), TableArguments(**tables(form)), None)
        self.timeline, series = self.beginning.setup.timeline(), self.beginning.data[0].series
        self.times = series[MEASURED[0]].times
        self.readings = np.column_stack([series[name].values for name in MEASURED])
        self.predictor = Predictor(self.timeline.model, [], list(map(symbol, MEASURED)), 1e-3)

    def table(self, first, last, timeline=None):
        return Inputs(timeline or self.timeline, [], (), True).behind(first, last, np.empty(0))

    def with_the_log_held(self, now):
        names = [each.name for each in self.timeline.inputs]
        levels = dict(zip(names, self.timeline.values(np.array([now]))[0], strict=True))
        held = {name: Piecewise.series([0], [levels[name]]) for name in self.beginning.logged}
        return Timeline(self.timeline.model.fed(held), self.timeline.p)

    def errors(self, first, last, noise):
        """Of each reading from day `first` on, forecast at the last reading that is at least four hours older."""
        times, start = self.times, self.beginning.first_state(self.timeline, "casadi")[0]
        rows = np.flatnonzero((times > first - 5) & (times < last))
        origins = np.searchsorted(times, times - LEAD, side="right") - 1
        start = self.predictor.run(start, self.timeline.p, self.table(0.0, times[rows[0] - 1])).end
        gauges = [Gauge(symbol(name), noise, 0, 0.0, np.inf) for name in MEASURED]
        estimator, misses = Estimator(self.timeline, gauges, [], start, 1, 1e-3), []
        for row in rows:
            estimator.update(self.table(times[row - 1], times[row]), self.readings[row])
            for target in rows[(origins[rows] == row) & (times[rows] >= first)]:
                ahead = [self.table(times[row], times[target], t) for t in (None, self.with_the_log_held(times[row]))]
                forecasts = [self.predictor.run(estimator.state, estimator.p, each).watched[-1] for each in ahead]
                misses.append(np.array([*forecasts, self.readings[row]]) - self.readings[target])
        return rmse(misses)


def main():
    fits = {form: fitted(form) for form in FORMS}
    form = min(fits, key=lambda form: fits[form].objective.value)
    plant = fits[form].fitted_plant()
    run = eq.simulate(plant, **tables(form), average_from=FITTED_DAYS)
    errors = dict(zip(*(run.tables["agreement"][key] for key in ("output", "rmse")), strict=True))
    forecaster = Forecaster(plant, form)
    earlier, later = (forecaster.readings[(forecaster.times >= FITTED_DAYS) == is_later] for is_later in (False, True))
    noise = min((0.1, 0.3, 1.0), key=lambda noise: forecaster.errors(FITTED_DAYS - 30, FITTED_DAYS, noise)[1].sum())
    rows = {
        "first 180 days, their own mean": rmse(earlier - earlier.mean(axis=0)),
        "last 90 days, the mean of the first 180": rmse(later - earlier.mean(axis=0)),
        f"last 90 days, the model {form}": [errors[name] for name in MEASURED],
    }
    labels = ("the log known", "the log held", "the last reading")
    forecasts = forecaster.errors(FITTED_DAYS, forecaster.beginning.days, noise)
    rows |= {f"four hours ahead, {label}": each for label, each in zip(labels, forecasts, strict=True)}
    print(f"RMSE in mg N/L, with a noise of {noise} for the estimator{'ammonium':>12}{'nitrate':>9}")
    for label, (ammonium, nitrate) in rows.items():
        print(f"{label:58}{ammonium:9.2f}{nitrate:9.2f}")


if __name__ == "__main__":
    main()
