"""LU factors of a matrix whose pattern is fixed, without pivoting, as native loops over tables of positions."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from eqmodel.compiler.native.program import Program
from eqmodel.deadline import checkpoint


class SparseLU:
    """A = L D U for a CasADi sparsity that has its whole diagonal, eliminated along that diagonal.

    `factor` is the routine that works in place on the nonzeros at `entries`.
    """

    def __init__(self, program: Program, pattern: Any, lanes: int) -> None:
        self._program, self._lanes = program, lanes
        nonzeros = list(zip(*pattern.get_triplet(), strict=True))
        self._pivots = _eliminations(nonzeros, pattern.size1())
        updates = [(k, i, j) for k, below, beside in self._pivots for i in below for j in beside]
        numbered = list(dict.fromkeys([*nonzeros, *((i, j) for _, i, j in updates)]))
        positions = program.reserve(len(numbered), lanes)
        self.entries, fill = np.split(positions, [len(nonzeros)])
        self._at = at = dict(zip(numbered, positions.tolist(), strict=True))

        target, left, upper, pivot = _columns([(at[i, j], at[i, k], at[k, j], at[k, k]) for k, i, j in updates], 4)
        self._diagonal = np.array([at[k, k] for k in range(pattern.size1())])
        outer = [(at[i, k], at[k, k]) for k, below, _ in self._pivots for i in below]
        outer += [(at[k, j], at[k, k]) for k, _, beside in self._pivots for j in beside]
        scaled, inverse = _columns(outer, 2)
        self.factor = program.add_sequence(
            [
                program.add_loop(lambda: 0.0, [], [fill], lanes),
                program.add_loop(lambda a, b, c, d: a - b * c / d, [target, left, upper, pivot], [target], lanes),
                program.add_loop(lambda d: 1 / d, [self._diagonal], [self._diagonal], lanes),
                program.add_loop(lambda a, d: a * d, [scaled, inverse], [scaled], lanes),
            ]
        )

    def add_solve(self, vector: np.ndarray) -> str:
        """The routine that solves in place for the vector at these positions."""
        forward = [(i, k) for k, below, _ in self._pivots for i in below]
        backward = [(k, j) for k, _, beside in reversed(self._pivots) for j in beside]
        scaling = self._program.add_loop(lambda x, d: x * d, [vector, self._diagonal], [vector], self._lanes)
        return self._program.add_sequence([self._sweep(vector, forward), scaling, self._sweep(vector, backward)])

    def _sweep(self, vector: np.ndarray, entries: Sequence[tuple[int, int]]) -> str:
        rows = [(vector[i], self._at[i, j], vector[j]) for i, j in _interleaved(entries)]
        target, factor, known = _columns(rows, 3)
        return self._program.add_loop(lambda x, a, y: x - a * y, [target, factor, known], [target], self._lanes)


def _eliminations(nonzeros: Iterable[tuple[int, int]], size: int) -> list[tuple[int, list[int], list[int]]]:
    """Each pivot, with the later rows below it and the later columns beside it.

    By Markowitz's rule, the next pivot is the one that takes the fewest updates.
    """
    rows, columns = ([set[int]() for _ in range(size)] for _ in range(2))
    for row, column in nonzeros:
        if row != column:
            rows[row].add(column)
            columns[column].add(row)
    pivots, costs = [], np.array([len(row) * len(column) for row, column in zip(rows, columns, strict=True)], float)
    for _ in range(size):
        checkpoint()
        pivot = int(costs.argmin())
        below, beside, costs[pivot] = columns[pivot], rows[pivot], np.inf
        for row in below:
            rows[row] = (rows[row] | beside) - {pivot, row}
        for column in beside:
            columns[column] = (columns[column] | below) - {pivot, column}
        for index in below | beside:
            costs[index] = len(rows[index]) * len(columns[index])
        pivots.append((pivot, sorted(below), sorted(beside)))
    return pivots


def _interleaved(entries: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """The same updates of x[i] from x[j], so ordered that neighbours seldom wait for each other."""
    ready: dict[int, int] = {}
    levels = []
    for i, j in entries:
        ready[i] = max(ready.get(i, 0), ready.get(j, 0)) + 1
        levels.append(ready[i])
    return [entries[index] for index in np.argsort(levels, kind="stable")]


def _columns(rows: Sequence[tuple[int, ...]], width: int) -> np.ndarray:
    return np.array(rows, dtype=int).reshape(-1, width).T
