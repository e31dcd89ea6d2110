"""A problem as CasADi functions: one function for a node, mapped over the mesh.

All constraints have the form A w + B Y(w), where w holds the variables and the unknowns at every node, Y stacks the
node function's results, and A and B are constant. The Jacobian and the Hessian are put together from those of one
node. Differentiating the whole program instead is slow, as means give dense rows and settings dense columns.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from eqmodel.equations.algebra import Algebra
from eqmodel.numerics.collocation.radau import RADAU_SLOPES
from eqmodel.numerics.nlp.problem import Case, Measure, Problem, Solution


@dataclass(frozen=True)
class Numbers:
    """The scaled start, bounds and parameters of one solve, and the scales of its variables and constraints."""

    guess: np.ndarray
    low: np.ndarray
    high: np.ndarray
    row_low: np.ndarray
    row_high: np.ndarray
    parameters: np.ndarray
    scale: np.ndarray
    row_scale: np.ndarray


class _Node:
    """The residuals and measured expressions at one node, as functions of y, of what is free, and of the rest."""

    def __init__(self, case: Case, measures: Sequence[Measure]) -> None:
        model = case.model
        drive = ca.vertcat(model.u, ca.SX.sym("pace"), ca.SX.sym("share"))
        measured = model.symbolic([measure.expr for measure in measures]).nz
        results = ca.vertcat(
            drive[-2] * model.residual[: model.state_count, 0],
            model.residual[model.state_count :, 0],
            *(drive[-1] * value if m.kind == "mean" else value for m, value in zip(measures, measured, strict=False)),
        )
        present = dict(zip(model.setting_names, ca.which_depends(results, model.p, 1, False), strict=True))
        linked = [model.setting_names.index(name) for name in case.links if present[name]]
        self.variables = [case.links[model.setting_names[index]] for index in linked]
        self.held = [index for index in range(model.p.numel()) if index not in linked]
        self.given = [index for index in range(drive.numel()) if index not in case.mesh.moving]
        free = ca.vertcat(ca.SX(0, 1), *(model.p[i] for i in linked), *(drive[i] for i in case.mesh.moving))
        constants = ca.vertcat(*(model.p[index] for index in self.held), model.smoothing)
        self.arguments = [model.y, free, ca.vertcat(ca.SX(0, 1), *(drive[i] for i in self.given)), constants]
        self.results, self.both = results, ca.vertcat(model.y, free)
        self.value = ca.Function("node", self.arguments, [results])
        self.jacobian = ca.Function("node_jacobian", self.arguments, [results, ca.jacobian(results, self.both)])

    @cached_property
    def hessian(self) -> Any:
        weights = ca.SX.sym("weights", self.results.numel())
        hessian, gradient = ca.hessian(ca.dot(weights, self.results), self.both)
        slopes = ca.densify(gradient)[self.arguments[0].numel() :, 0]
        return ca.Function("node_hessian", [*self.arguments, weights], [hessian, slopes])


class Transcription:
    """Built once for all problems of the same structure. The variables come first in w, then each case's nodes."""

    def __init__(self, problem: Problem) -> None:
        self.names = [variable.name for variable in problem.variables]
        self.solvers: dict[Hashable, Any] = {}
        self._small = ca.SX.sym("variables", len(self.names))
        self._symbols = dict(zip(self.names, self._small.nz, strict=False))
        self._nodes = [_node(case, _measures(problem, index)) for index, case in enumerate(problem.cases)]
        self.size = len(self.names) + sum(case.guess.size for case in problem.cases)
        self._free = [self._free_values(case, node) for case, node in zip(problem.cases, self._nodes, strict=True)]
        self._smoothing = ca.SX.sym("smoothing")
        algebra = Algebra(self._symbols.__getitem__, ca, self._smoothing)
        self._objective = ca.densify(ca.SX(algebra(problem.objective)))
        self._limits = ca.vertcat(ca.SX(0, 1), *(algebra(constraint.expr) for constraint in problem.constraints))
        self._linear_parts(problem)
        self._symbolic_arguments(problem)
        self._first_order()

    @staticmethod
    def of(problem: Problem) -> "Transcription":
        if not problem.cases:
            return Transcription(problem)
        cases = tuple(_structure(case, _measures(problem, index)) for index, case in enumerate(problem.cases))
        names = tuple(variable.name for variable in problem.variables)
        key = ("transcription", cases, names, problem.objective, *(limit.expr for limit in problem.constraints))
        # Its solvers keep their factorised matrices.
        return problem.cases[0].model.cached(key, lambda: Transcription(problem), large=problem.size > 5000)

    def _free_values(self, case: Case, node: _Node) -> Any:
        """The node function's free arguments in terms of the variables, one column a node."""
        mesh = case.mesh
        shared = ca.vertcat(ca.SX(0, 1), *(self._symbols[name] for name in node.variables))
        if not mesh.moving:
            return ca.repmat(shared, 1, mesh.node_count)
        values = {name: float(value) for name, value in mesh.timeline.settings.items()}
        values |= {setting: self._symbols[name] for setting, name in case.links.items()}
        rows = mesh.drive(Algebra(values.__getitem__, ca), ca)
        return ca.horzcat(*(ca.vertcat(shared, *(row[index] for index in mesh.moving)) for row in rows))

    def _linear_parts(self, problem: Problem) -> None:
        """A and B, and how w and the free values make up the arguments of all nodes."""
        on_variables, on_nodes, on_results, from_nodes, from_free = [ca.DM(0, len(self.names))], [], [], [], []
        for index, case in enumerate(problem.cases):
            count, width = case.guess.shape
            measures, each = _measures(problem, index), ca.DM.eye(count)
            results, arguments = ca.DM.eye(width + len(measures)), ca.DM.eye(self._nodes[index].both.numel())
            rows, picks = [ca.kron(each, -results[:width, :])], [ca.DM(count * width, len(self.names))]
            for number, measure in enumerate(measures):
                weights = each if (found := case.weights(measure)) is None else ca.sparsify(ca.DM(found).T)
                rows.append(ca.kron(weights, -results[width + number, :]))
                picks.append(
                    ca.repmat(ca.DM.eye(len(self.names))[self.names.index(measure.name), :], weights.size1(), 1)
                )
            slopes = ca.kron(_differences(case), ca.sparsify(ca.diag(ca.DM(case.model.is_state * 1.0))))
            on_results.append(ca.vertcat(*rows))
            on_variables.append(ca.vertcat(*picks))
            on_nodes.append(ca.vertcat(slopes, ca.DM(on_results[-1].size1() - count * width, count * width)))
            from_nodes.append(ca.kron(each, arguments[:, :width]))
            from_free.append(ca.kron(each, arguments[:, width:]))
        self._a, self._b = ca.horzcat(ca.vertcat(*on_variables), ca.diagcat(*on_nodes)), ca.diagcat(*on_results)
        self._from_nodes, self._from_free = ca.diagcat(*from_nodes), ca.diagcat(*from_free)

    def _symbolic_arguments(self, problem: Problem) -> None:
        self.row_count = self._a.size1() + self._limits.numel()
        sizes = [self.size, self.row_count, 1, 1]
        for case, node in zip(problem.cases, self._nodes, strict=True):
            sizes += [case.mesh.node_count * len(node.given), len(node.held)]
        self._x, self._p = ca.MX.sym("x", self.size), ca.MX.sym("p", sum(sizes))
        self._scale, self._weight, self._objective_weight, self._width, *numbers = _parts(self._p, sizes)
        self._w = self._scale * self._x
        self._variables, *unknowns = _parts(self._w, [len(self.names), *(case.guess.size for case in problem.cases)])
        free = self._at_variables(self._free)
        self._counts = [case.mesh.node_count for case in problem.cases]
        self._calls = [
            [
                ca.reshape(y, y.numel() // count, count),
                values,
                ca.reshape(given, given.numel() // count, count),
                ca.vertcat(held, self._width),
            ]
            for count, y, values, given, held in zip(
                self._counts, unknowns, free, numbers[::2], numbers[1::2], strict=True
            )
        ]

    def _at_variables(self, results: Sequence[Any], extra: Sequence[tuple[Any, Any]] = ()) -> list[Any]:
        """Expressions of the variables alone, as part of the large graph."""
        pairs = [(self._small, self._variables), (self._smoothing, self._width), *extra]
        return ca.Function("small", [own for own, _ in pairs], list(results)).call([given for _, given in pairs])

    def _mapped(self, name: str, extra: Sequence[Any] = ()) -> list[list[Any]]:
        return [
            getattr(node, name).map(count).call([*call, *extra[index : index + 1]])
            for index, (node, count, call) in enumerate(zip(self._nodes, self._counts, self._calls, strict=True))
        ]

    def _first_order(self) -> None:
        self._all_free = ca.vertcat(ca.SX(0, 1), *map(ca.vec, self._free))
        small = [
            self._objective,
            ca.densify(ca.gradient(self._objective, self._small)),
            ca.jacobian(self._limits, self._small),
        ]
        objective, gradient, limit_slopes, free_slopes = self._at_variables(
            [*small, ca.jacobian(self._all_free, self._small)]
        )
        (limits,) = self._at_variables([ca.densify(self._limits)])
        rest = self.size - len(self.names)

        def rows(results: Sequence[Sequence[Any]]) -> Any:
            stacked = ca.vertcat(ca.MX(0, 1), *(ca.vec(result[0]) for result in results))
            return self._weight * ca.densify(ca.vertcat(self._a @ self._w + self._b @ stacked, limits))

        self._chain = ca.horzcat(self._from_free @ free_slopes, self._from_nodes) @ ca.diag(self._scale)
        first = self._mapped("jacobian")
        blocks = ca.diagcat(*(_diagonal(result[1], count) for result, count in zip(first, self._counts, strict=True)))
        linear = ca.vertcat(self._a, ca.horzcat(limit_slopes, ca.MX(limits.numel(), rest))) @ ca.diag(self._scale)
        mapped = ca.vertcat(self._b @ (blocks @ self._chain), ca.MX(limits.numel(), self.size))
        slope = ca.densify(self._objective_weight * self._scale * ca.vertcat(gradient, ca.DM.zeros(rest)))
        arguments, objective = [self._x, self._p], ca.densify(self._objective_weight * objective)
        self.program = ca.Function("nlp", arguments, [objective, rows(self._mapped("value"))], ["x", "p"], ["f", "g"])
        self.gradient = ca.Function("nlp_grad_f", arguments, [objective, slope])
        self.jacobian = ca.Function("nlp_jac_g", arguments, [rows(first), ca.diag(self._weight) @ (linear + mapped)])

    @cached_property
    def hessian(self) -> Any:
        """The upper triangle of the Lagrangian's Hessian."""
        on_objective, on_rows = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", self.row_count)
        on_cases, on_limits = _parts(self._weight * on_rows, [self._a.size1(), self._limits.numel()])
        sizes = [node.results.numel() * count for node, count in zip(self._nodes, self._counts, strict=True)]
        parts = _parts(ca.densify(self._b.T @ on_cases), sizes)
        second = self._mapped("hessian", [ca.reshape(part, -1, n) for part, n in zip(parts, self._counts, strict=True)])
        blocks = ca.diagcat(*(_diagonal(result[0], count) for result, count in zip(second, self._counts, strict=True)))
        terms = ca.vertcat(self._objective, self._limits, self._all_free)
        weights = ca.SX.sym("weights", terms.numel())
        given = ca.vertcat(self._objective_weight * on_objective, on_limits, *(ca.vec(result[1]) for result in second))
        (small,) = self._at_variables([ca.hessian(ca.dot(weights, terms), self._small)[0]], [(weights, given)])
        rest, scale = self.size - len(self.names), ca.diag(self._scale)
        total = self._chain.T @ (blocks @ self._chain) + scale @ ca.diagcat(small, ca.MX(rest, rest)) @ scale
        return ca.Function("nlp_hess_l", [self._x, self._p, on_objective, on_rows], [ca.triu(total)])

    def numbers(self, problem: Problem) -> Numbers:
        scales = {variable.name: variable.scale for variable in problem.variables}
        columns = [np.array([(v.guess, v.low, v.high, v.scale) for v in problem.variables]).reshape(-1, 4)]
        rows, parameters = [], []
        for index, (case, node) in enumerate(zip(problem.cases, self._nodes, strict=True)):
            count, size = case.mesh.node_count, case.guess.size
            columns.append(
                np.c_[case.guess.ravel(), np.tile(case.floor, count), np.full(size, np.inf), np.tile(case.scale, count)]
            )
            known = np.zeros_like(case.guess)
            if case.start is not None:
                known[:3] = -RADAU_SLOPES[:, :1] * case.start * case.model.is_state
            rows.append(np.c_[known.ravel(), known.ravel(), case.row_scale.ravel()])
            for measure in _measures(problem, index):
                bound = case.weights(measure) is None
                rows.append(np.tile([0, np.inf if bound else 0, scales[measure.name]], (count if bound else 1, 1)))
            parameters += [case.mesh.numeric_drive[:, node.given].ravel(), case.mesh.timeline.p[node.held]]
        rows.append(np.array([(limit.low, limit.high, limit.scale) for limit in problem.constraints]).reshape(-1, 3))
        (guess, low, high, scale), (row_low, row_high, row_scale) = np.vstack(columns).T, np.vstack(rows).T
        packed = np.concatenate([scale, 1 / row_scale, [1 / problem.objective_scale, problem.smoothing], *parameters])
        return Numbers(
            guess / scale,
            low / scale,
            high / scale,
            row_low / row_scale,
            row_high / row_scale,
            packed,
            scale,
            row_scale,
        )

    def solution(
        self,
        problem: Problem,
        numbers: Numbers,
        x: np.ndarray,
        multipliers: tuple[np.ndarray, np.ndarray],
        iterations: int,
    ) -> Solution:
        """From the scaled solution and the multipliers of its bounds and rows, signed as in L = f + lam g."""
        count = len(self.names)
        w, on_bounds = x * numbers.scale, -problem.objective_scale * multipliers[0] / numbers.scale
        on_rows = -problem.objective_scale * multipliers[1] / numbers.row_scale
        parts = np.split(w[count:], np.cumsum([case.guess.size for case in problem.cases], dtype=int))[:-1]
        return Solution(
            values=dict(zip(self.names, w[:count].tolist(), strict=True)),
            nodes=[part.reshape(case.guess.shape) for part, case in zip(parts, problem.cases, strict=True)],
            duals=on_rows[self.row_count - len(problem.constraints) :],
            bound_duals=dict(zip(self.names, on_bounds[:count].tolist(), strict=True)),
            iterations=iterations,
            multipliers=(self, on_bounds, on_rows),
        )

    def resumed(self, problem: Problem, numbers: Numbers) -> tuple[np.ndarray, np.ndarray] | None:
        """The scaled multipliers of the problem's warm start, if that has the same structure."""
        if problem.warm is None or not problem.warm.multipliers or problem.warm.multipliers[0] is not self:
            return None
        _, on_bounds, on_rows = problem.warm.multipliers
        return (
            -on_bounds * numbers.scale / problem.objective_scale,
            -on_rows * numbers.row_scale / problem.objective_scale,
        )


def _measures(problem: Problem, case: int) -> list[Measure]:
    return [measure for measure in problem.measures if measure.case == case]


def _node(case: Case, measures: Sequence[Measure]) -> _Node:
    key = ("node", tuple(case.links.items()), tuple(case.mesh.moving), *((m.expr, m.kind == "mean") for m in measures))
    return case.model.cached(key, lambda: _Node(case, measures))


def _structure(case: Case, measures: Sequence[Measure]) -> Hashable:
    """All that the functions of a case depend on. The rest enters as parameters."""
    mesh, timeline = case.mesh, case.mesh.timeline
    built_in: Hashable = None
    if mesh.moving:
        used = sorted({name for i in timeline.varying for name in timeline.inputs[i].signal.names()} - {*case.links})
        segments = tuple((s.start, s.end, s.cuts, *s.pieces.items()) for s in mesh.segments)
        built_in = (segments, tuple(mesh.moving), *(timeline.settings[name] for name in used))
    points = tuple(mesh.interpolation(measure.time).tobytes() for measure in measures if measure.kind == "point")
    return case.model, mesh.node_count, case.start is None, tuple(case.links.items()), tuple(measures), built_in, points


def _differences(case: Case) -> Any:
    """The matrix that gives each node's slope within its element from the values at all nodes."""
    if case.mesh.is_steady:
        return ca.DM(1, 1)
    count = case.mesh.element_count
    later = list(range(0 if case.start is None else 1, count))
    previous = ca.DM.triplet(later, [(element - 1) % count for element in later], ca.DM.ones(len(later)), count, count)
    carried = ca.sparsify(ca.DM(np.c_[np.zeros((3, 2)), RADAU_SLOPES[:, 0]]))
    return ca.kron(ca.DM.eye(count), ca.DM(RADAU_SLOPES[:, 1:])) + ca.kron(previous, carried)


def _parts(column: Any, sizes: Sequence[int]) -> list[Any]:
    return ca.vertsplit(column, np.cumsum([0, *sizes]).tolist())


def _diagonal(side_by_side: Any, count: int) -> Any:
    """A mapped function's matrices, set along a diagonal. Their nonzeros keep their order."""
    block = ca.horzsplit(side_by_side.sparsity(), [0, side_by_side.size2() // count, side_by_side.size2()])[0]
    return ca.sparsity_cast(side_by_side, ca.diagcat(*[block] * count))
