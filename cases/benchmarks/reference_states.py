"""The state that a drawn plant settles to, by a long integration that uses none of eqmodel's solvers.

The integrator is ODEPACK's LSODA, from SciPy. Only the compiled equations and the signals' values are shared.
"""

import hashlib
import json
import warnings
from dataclasses import asdict, dataclass
from functools import cache, lru_cache
from itertools import pairwise
from pathlib import Path

import casadi as ca
import numpy as np
from drawn_plants import Draw
from scipy.integrate import ODEintWarning, odeint

from eqmodel.equations.signals import Wave
from eqmodel.plants.plant import Setup

# An algebraic unknown follows Newton's direction with this time constant, in days, which leaves steady states exact.
RELAXATION = 1e-7
# A plant has settled when a stretch moves no state by more than this share of its value plus its typical size.
SETTLED = 5e-4


class NoReferenceError(Exception):
    pass


@dataclass(frozen=True)
class Reference:
    """`lowest` holds each unknown's lowest value in the last period."""

    final: dict[str, float]
    lowest: list[float]
    typical: list[float]
    nonnegative: list[bool]
    settled: bool
    # The codes of the plant's own requirements that the final state breaks.
    broken: list[str]

    @property
    def is_invalid(self) -> bool:
        return bool((np.array(self.nonnegative) & (np.array(self.lowest) < -1e-3 * np.array(self.typical))).any())

    def misses(self, state: dict[str, float], dry_units: tuple[str, ...] = ()) -> dict[str, float]:
        """What a unit without flow holds depends on the start, so it is left out."""
        pairs, dry = zip(self.final.items(), self.typical, strict=True), tuple(f"{unit}." for unit in dry_units)
        kept = ((name, value, typical) for (name, value), typical in pairs if not name.startswith(dry))
        return {name: abs(state[name] - value) / (abs(value) + typical) for name, value, typical in kept}


@lru_cache(4)
def _functions(model) -> list[ca.Function]:
    """The rates and their Jacobian. Each input is a level plus a cosine."""
    time, shapes, count = ca.SX.sym("time"), ca.SX.sym("shapes", 4, model.u.numel()), model.state_count
    inputs = (shapes[0, :] + shapes[1, :] * ca.cos(shapes[2, :] * (time - shapes[3, :]))).T
    rates = ca.substitute(model.exact_residual, model.u, inputs)
    slopes = ca.jacobian(rates, model.y)
    if count < rates.numel():
        # The Jacobian leaves out the change of Newton's matrix, which vanishes with the algebraic residuals.
        newton = ca.solve(slopes[count:, count:], ca.horzcat(rates[count:], slopes[count:, :])) / -RELAXATION
        rates, slopes = ca.vertcat(rates[:count], newton[:, 0]), ca.vertcat(slopes[:count, :], newton[:, 1:])
    arguments = [ca.vertcat(model.y, time, ca.vec(shapes), model.p)]
    return [ca.Function("f", arguments, [ca.densify(result)]) for result in (rates, slopes)]


class _Run:
    def __init__(self, setup: Setup, strict: bool = False) -> None:
        self.tolerance, self.settled = (1e-8, SETTLED / 50) if strict else (1e-5, SETTLED)
        self.model, self.timeline, size = setup.model, setup.timeline(), len(setup.model.typical)
        self.arguments = np.r_[np.zeros(size + 1 + 4 * len(self.timeline.signals)), self.timeline.p]
        self.shapes = self.arguments[size + 1 : size + 1 + 4 * len(self.timeline.signals)].reshape(-1, 4)
        self.seeds = self.model.first_guess(self.timeline.means, self.timeline.p)
        self.is_organism = np.array([bool(getattr(u, "organism", None)) for u in self.model.equations.unknowns])
        self.rates, self.jacobian = map(self._bound, _functions(self.model), (size, (size, size)))

    def _bound(self, function: ca.Function, shape):
        (buffer, run), result, size = function.buffer(), np.empty(shape), len(self.seeds)
        buffer.set_arg(0, self.arguments.data)
        buffer.set_res(0, result.data)

        def call(y: np.ndarray, time: float, _kept=buffer) -> np.ndarray:
            self.arguments[:size], self.arguments[size] = y, time
            run()
            return result

        return call

    def _solve(self, y: np.ndarray, times: np.ndarray, tolerance: float) -> np.ndarray:
        tolerances = {"rtol": tolerance, "atol": 1e-3 * tolerance * np.maximum(self.model.typical, 1e-2)}
        with warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            try:
                rows = odeint(self.rates, y, times, Dfun=self.jacobian, col_deriv=True, mxstep=30_000, **tolerances)
            except ODEintWarning as warning:
                raise NoReferenceError(str(warning)) from None
        if not np.isfinite(rows).all():
            raise NoReferenceError("the equations have no value")
        return rows

    def alive(self, y: np.ndarray) -> np.ndarray:
        """Real sewage brings a trace of every organism, which rounding must not extinguish."""
        return np.where(self.is_organism, np.maximum(y, 1e-6 * self.seeds), y)

    def grows(self, before: np.ndarray, y: np.ndarray) -> bool:
        """Whether some organism multiplies, however little there is of it."""
        return bool((self.is_organism & (y > 1.05 * self.alive(before))).any())

    def under_means(self, y: np.ndarray, days: float) -> np.ndarray:
        self.shapes[:], self.shapes[:, 0] = 0, self.timeline.means
        try:
            return self._solve(self.alive(y), np.array([0, days]), self.tolerance)[-1]
        except NoReferenceError:  # following a layered settler's ripples so closely takes too many steps
            return self._solve(self.alive(y), np.r_[0, np.geomspace(1, days, 8)], 1e-4)[-1]

    def over_periods(self, y: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns at the end, and their lowest values in the last period."""
        timeline, y = self.timeline, self.alive(y)
        edges = np.unique(np.round(np.r_[0, timeline.knots(0, timeline.period)[0], timeline.period], 10))
        pieces = []
        for start, end in pairwise(edges):
            shapes = np.zeros_like(self.shapes)
            shapes[:, 0] = timeline.values(np.array([(start + end) / 2]))[0]
            for row, signal in enumerate(timeline.signals):
                if isinstance(signal, Wave):
                    shapes[row] = signal.level, signal.amplitude, 2 * np.pi / signal.period, signal.peak
            pieces.append((shapes, np.linspace(start, end, 25)))
        for _ in range(count):
            lowest = y
            for self.shapes[:], times in pieces:
                rows = self._solve(y, times, self.tolerance)
                y, lowest = rows[-1], np.minimum(lowest, rows.min(axis=0))
        return y, lowest


@cache
def _own_sludge(plant) -> np.ndarray:
    run = _Run(Setup.of(plant))
    return run.under_means(run.seeds, 300)


def _steady_state(run: _Run, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    # On the edge of washout, the last nitrifiers take millennia to leave.
    for days in (1e3, 3e3, 1e4, 3e4, 1e5, 3e5, 1e6, 3e6, 1e7):
        before, y = y, run.under_means(y, days)
        if (np.abs(y - before) < run.settled * (np.abs(y) + run.model.typical)).all() and not run.grows(before, y):
            return y, y, True
    return y, y, False


def _periodic_state(run: _Run, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """In stretches of a sludge age. Where two in a row move the same way, Aitken's extrapolation skips ahead."""
    count, earlier = max(round(run.timeline.settings.get("Rs", 1.0) / run.timeline.period), 3), None
    for _ in range(300):
        before, (y, lowest) = y, run.over_periods(y, count)
        scale = np.abs(y) + run.model.typical
        move = (y - before) / scale
        if earlier is not None and not run.grows(before, y):
            ratio = np.clip(move @ earlier / (earlier @ earlier + 1e-300), 0, 0.995)
            if np.abs(move).max() / (1 - ratio) < 2 * run.settled:
                return y, lowest, True
            if np.linalg.norm(move - ratio * earlier) < 0.2 * np.linalg.norm(move):
                skipped = y + scale * move * min(ratio / (1 - ratio), 10)
                y, move = np.where(y > 0, np.maximum(skipped, 0.2 * y), skipped), None
        earlier = move
    return y, lowest, False


def long_run(draw: Draw, strict: bool = False) -> Reference:
    """From the sludge of the bundled plant, or from twice the seeds of a drawn flowsheet.

    Near washout a slow state can seem settled when it is not. A `strict` run tells, in many times as long.
    """
    run = _Run(Setup.of(draw.plant, draw.settings), strict)
    model = run.model
    y = np.where(run.is_organism, 2 * run.seeds, run.seeds)
    if not draw.flowsheet:
        y = np.maximum(_own_sludge(draw.plant), run.seeds)
    y, lowest, settled = (_periodic_state if draw.periodic else _steady_state)(run, y)
    final = dict(zip(model.unknown_names, y.tolist(), strict=True))
    inputs = run.timeline.values(np.zeros(1))[0] if draw.periodic else run.timeline.means
    pairs = zip(model.metadata.requirements, model.requirements(y, inputs, run.timeline.p), strict=True)
    broken = [check.code for check, value in pairs if value < (1e-6 if check.kind == "positive" else -1e-6)]
    return Reference(final, lowest.tolist(), model.typical.tolist(), model.nonnegative.tolist(), bool(settled), broken)


def reference(draw: Draw, folder: Path | None = None) -> Reference:
    """The `long_run`, which is kept in the folder if there is one. Empty that when the equations change."""
    if folder is None:
        return long_run(draw)
    path = folder / f"{hashlib.sha256(json.dumps(asdict(draw)).encode()).hexdigest()[:24]}.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(asdict(long_run(draw))))
    return Reference(**json.loads(path.read_text()))
