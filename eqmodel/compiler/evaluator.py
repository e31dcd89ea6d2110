"""Evaluates CasADi expressions on numpy arrays."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

_ROWS_A_CALL = 32


class Evaluator:
    """A CasADi expression on numpy arrays. Arguments with one row for each moment give one row of results each."""

    def __init__(self, arguments: Sequence[Any], result: Any) -> None:
        self.function = ca.Function("evaluate", arguments, [result])
        self.size = self.function.nnz_out(0)

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each nonzero."""
        rows, columns = self.function.sparsity_out(0).get_triplet()
        return np.array(rows, dtype=int), np.array(columns, dtype=int)

    def __call__(self, *arguments: Any) -> np.ndarray:
        arrays = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
        count = max([len(array) for array in arrays if array.ndim == 2], default=None)
        result = np.empty((1 if count is None else count, self.size))
        if self.size:
            whole = len(result) // _ROWS_A_CALL * _ROWS_A_CALL
            if whole:
                _fill(self._many_rows, _ROWS_A_CALL, [_rows(a, _ROWS_A_CALL) for a in arrays], result, 0, whole)
            _fill(self._one_row, 1, arrays, result, whole, len(result))
        return result[0] if count is None else result

    @cached_property
    def _one_row(self) -> tuple[Any, Any]:
        return self.function.buffer()

    @cached_property
    def _many_rows(self) -> tuple[Any, Any]:
        return self.function.map(_ROWS_A_CALL).buffer()


def bound_to(function: Any, given: Mapping[str, np.ndarray], found: Mapping[str, np.ndarray]) -> tuple[Any, Any]:
    """A function's buffer on arrays, by name, and the call that runs it. The caller must keep the arrays alive."""
    buffer, run = function.buffer()
    for name, array in given.items():
        if array.size:
            buffer.set_arg(function.index_in(name), array.data)
    for name, array in found.items():
        if array.size:
            buffer.set_res(function.index_out(name), array.data)
    return buffer, run


def _rows(array: np.ndarray, count: int) -> np.ndarray:
    """An argument that all rows share, repeated for one call."""
    return array if array.ndim == 2 else np.tile(array, count)


def _fill(buffered: Any, rows: int, arrays: Sequence[np.ndarray], result: np.ndarray, first: int, end: int) -> None:
    """Call a function of so many rows. Buffers avoid CasADi's conversions, which cost more than the evaluation."""
    buffer, run = buffered
    for row in range(first, end, rows):
        for index, array in enumerate(arrays):
            if array.size and array.ndim == 2:
                buffer.set_arg(index, array[row : row + rows].data)
            elif array.size and row == first:
                buffer.set_arg(index, array.data)
        buffer.set_res(0, result[row : row + rows].data)
        run()
        if buffer.ret():
            raise RuntimeError("CasADi could not evaluate a function")
