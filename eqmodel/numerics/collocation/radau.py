"""The three-stage Radau IIA method, of order five, and its linearisation along a known solution."""

import math
from collections.abc import Iterable

import numpy as np

from eqmodel.compiler.compiled import CompiledModel
from eqmodel.deadline import checkpoint
from eqmodel.errors import SolveError
from eqmodel.numerics.linear import Pattern


def lagrange(points: np.ndarray, at: np.ndarray, derivative: bool = False) -> np.ndarray:
    """The weights that give a polynomial, or its slope, at `at` from its values at `points`."""
    powers = np.arange(len(points))
    basis = powers * at[:, None] ** (powers - 1).clip(0) if derivative else at[:, None] ** powers
    return basis @ np.linalg.inv(points[:, None] ** powers)


RADAU_POINTS = np.array([(4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])
RADAU_WEIGHTS = np.array([(16 - math.sqrt(6)) / 36, (16 + math.sqrt(6)) / 36, 1 / 9])
# An element's polynomial passes through its start and its three nodes.
ELEMENT_POINTS = np.r_[0, RADAU_POINTS]
# The differentiation matrix: the slopes at the nodes, from the values at ELEMENT_POINTS.
RADAU_SLOPES = lagrange(ELEMENT_POINTS, RADAU_POINTS, derivative=True)


class LinearisedElement:
    """The variational equations on one element, for a model whose Jacobian has these rows and columns."""

    def __init__(self, model: CompiledModel, rows: np.ndarray, columns: np.ndarray) -> None:
        size, states = len(model.typical), np.arange(model.state_count)
        self.size, self._is_rate = size, rows < model.state_count
        offsets = size * np.arange(3)[:, None]
        later, earlier = np.indices((3, 3)).reshape(2, -1, 1)
        self._slopes = RADAU_SLOPES[:, 1:].ravel().repeat(len(states))
        self._pattern = Pattern(
            np.r_[(size * later + states).ravel(), (offsets + rows).ravel()],
            np.r_[(size * earlier + states).ravel(), (offsets + columns).ravel()],
            3 * size,
        )

    def solve(self, length: float, jacobians: np.ndarray, before: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        """The changes of the unknowns by node, unknown and direction.

        `jacobians` holds the nonzeros at each node, and `before` the changes of the states at the element's start.
        `forcing` is added to the equations, in the shape of the result. It is overwritten.
        """
        forcing[:, : len(before)] -= RADAU_SLOPES[:, :1, None] * before
        entries = np.concatenate([self._slopes, (np.where(self._is_rate, -length, -1.0) * jacobians).ravel()])
        solved = self._pattern.solve(entries, forcing.reshape(3 * self.size, -1))
        if solved is None:
            raise SolveError(
                "the equations are singular along the run, so they have no derivatives", code="no-derivatives"
            )
        return solved.reshape(forcing.shape)


def monodromy(model: CompiledModel, lengths: Iterable[float], jacobians: np.ndarray) -> np.ndarray:
    """The derivatives of the last states to the first, from the Jacobian's nonzeros by element and node."""
    element, change = LinearisedElement(model, *model.jacobian.pattern), np.eye(model.state_count)
    for length, nonzeros in zip(lengths, jacobians, strict=True):
        checkpoint()
        if length > 0:
            forcing = np.zeros((3, len(model.typical), model.state_count))
            change = element.solve(length, nonzeros, change, forcing)[-1, : model.state_count]
    return change
