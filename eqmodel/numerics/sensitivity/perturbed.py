"""The derivatives of a run by internal numerical differentiation (Bock, 1981), in machine code.

Slightly perturbed copies of the plant run beside it, in the lanes of the processor's vector instructions. All take
the same steps, so their differences are the derivatives of one discrete map, free of the noise of step control. The
errors of those differences have a say in the steps.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from eqmodel.compiler.native.library import work_array
from eqmodel.deadline import checkpoint
from eqmodel.equations.expressions import Expr
from eqmodel.numerics.integration.integrator import IntegratorOptions
from eqmodel.numerics.integration.rosenbrock.plant_code import interval_constants, plant_step
from eqmodel.numerics.integration.rosenbrock.step import PERTURBATION
from eqmodel.numerics.integration.rosenbrock.stepper import Stepper
from eqmodel.numerics.sensitivity.forward import Partials, Variation, polynomial_errors
from eqmodel.numerics.sensitivity.moving_grid import Grid, slope_of

_LANES = (2, 4, 8)
_NODES_A_BATCH = 512
# A setting near zero is perturbed as if it were this share of its default.
_LEAST_SIZE = 1e-2


def perturbed_sensitivities(
    grid: Grid,
    start: np.ndarray,
    seeds: np.ndarray,
    exprs: Sequence[Expr],
    options: IntegratorOptions,
    at_all_nodes: bool,
) -> Variation:
    """As `forward_sensitivities`. Unless `at_all_nodes`, only the nodes of the samples get values and slopes."""
    model, p, names = grid.timeline.model, grid.timeline.p, grid.stops.motion.names
    nodes, count = np.arange(len(grid.times)), seeds.shape[1]
    landed, wanted = (nodes, nodes) if at_all_nodes else (nodes[2::3], np.union1d(grid.sampled, nodes[-1:]))
    output, sizes = Partials.of(model, names, exprs), _sizes(grid, start, seeds)
    y, slopes = np.empty((len(wanted), len(start))), np.zeros((len(nodes), len(exprs), count))
    end = np.empty((model.state_count, count))
    lanes = next((each for each in _LANES if each > count), _LANES[-1])
    for first in range(0, max(count, 1), lanes - 1):
        chosen = np.arange(first, min(first + lanes - 1, count))
        # How far each lane lies from the plant in each direction.
        offsets = np.zeros((count, lanes))
        offsets[chosen, 1 + np.arange(len(chosen))] = PERTURBATION * sizes[chosen]
        for reached, rows in _runs(grid, start, seeds, offsets, landed, wanted, options):
            moves = (rows[:, :, 1 : 1 + len(chosen)] - rows[:, :, :1]) / (PERTURBATION * sizes[chosen])
            y[np.searchsorted(wanted, reached)] = rows[:, :, 0]
            gradients = output.dense(output.to_unknowns(rows[:, :, 0], grid.inputs[reached], p))
            slopes[reached, :, first : first + len(chosen)] = gradients @ moves
        end[:, chosen] = moves[-1, : model.state_count]
    values, u = np.zeros((len(nodes), len(exprs))), grid.inputs[wanted]
    values[wanted] = output.values(y, u, p)
    slopes[wanted, :, count - len(names) :] += output.to_settings(y, u, p, grid.input_slopes[wanted])
    errors = _errors(grid, y, values, slopes * sizes) if at_all_nodes else np.zeros(len(grid.lengths))
    return Variation(start, y[-1], values, slopes, end, errors)


def _sizes(grid: Grid, start: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """For each direction, the distance that changes a starting state or a setting by its own size."""
    timeline, model = grid.timeline, grid.timeline.model
    rates = np.abs(seeds / (np.abs(start) + model.typical)[: len(seeds), None]).max(axis=0, initial=0)
    names = grid.stops.motion.names
    for column, name in enumerate(names, start=seeds.shape[1] - len(names)):
        size = max(abs(timeline.settings[name]), _LEAST_SIZE * (abs(model.metadata.settings[name]) or 1.0))
        rates[column] = max(rates[column], 1 / size)
    return 1 / np.where(rates > 0, rates, 1.0)


def _runs(
    grid: Grid,
    start: np.ndarray,
    seeds: np.ndarray,
    offsets: np.ndarray,
    landed: np.ndarray,
    wanted: np.ndarray,
    options: IntegratorOptions,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In batches, some `wanted` nodes, and the unknowns there by node, unknown and lane. Steps end at the `landed`."""
    timeline, model, names = grid.timeline, grid.timeline.model, grid.stops.motion.names
    code, moved = plant_step(model, options, offsets.shape[1]), offsets[len(offsets) - len(names) :]
    stepper = Stepper(code, work_array(code), options)
    settings, constants = np.split(stepper.constants, [len(timeline.p)])
    stepper.y[:], settings[:] = start[:, None], timeline.p[:, None]
    stepper.y[: len(seeds)] += seeds @ offsets
    settings[[model.setting_names.index(name) for name in names]] += moved
    previous = np.r_[0, landed[:-1]]
    for first in range(0, len(landed), _NODES_A_BATCH):
        checkpoint()
        nodes, rows = landed[first : first + _NODES_A_BATCH], []
        table, is_wanted = _constants(grid, previous[first : first + len(nodes)], nodes, moved), np.isin(nodes, wanted)
        for row, length, is_kept in zip(table, table[:, -1, 0].tolist(), is_wanted, strict=True):
            constants[:] = row
            stepper.cross(length)
            if is_kept:
                rows.append(stepper.y.copy())
        if rows:
            yield nodes[is_wanted], np.array(rows)


def _constants(grid: Grid, firsts: np.ndarray, lasts: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """By interval, constant and lane, for the intervals between these nodes. `moved` holds the lanes' settings."""
    pieces, starts = grid.pieces_at(lasts), grid.times[firsts]
    lengths = np.maximum(grid.times[lasts] - starts, 0.0)
    lengths[grid.lengths[lasts // 3] == 0] = 0.0
    table = interval_constants(grid.timeline.signals, pieces, starts, lengths)
    lanes = table[:, :, None].repeat(moved.shape[1], axis=2)
    for column, signals in grid.stops.motion.stepped.items():
        early, late = (grid.imaginary_steps(column, nodes) for nodes in (firsts, lasts))
        stepped = interval_constants(signals, pieces, starts + early, lengths + (late - early))
        lanes += slope_of(stepped)[:, :, None] * moved[column]
    return lanes


def _errors(grid: Grid, y: np.ndarray, values: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """How far the elements' polynomials are from the unknowns, the outputs and the outputs' relative changes."""
    model, heights = grid.timeline.model, np.abs(values).max(axis=0)
    spans = np.maximum(np.abs(changes).max(axis=0), heights[:, None])
    with np.errstate(invalid="ignore"):
        unknowns = (y / (np.abs(y).max(axis=0) + 0.1 * model.typical))[:, ~model.ripples]
        curves = np.nan_to_num(np.hstack([unknowns, values / heights, (changes / spans).reshape(len(y), -1)]))
    long, errors = np.flatnonzero(grid.lengths > 0), np.zeros(len(grid.lengths))
    errors[long] = polynomial_errors(curves[3 * long + np.arange(-1, 3)[:, None]]).max(axis=1)
    return errors
