"""Pyomo's own collocation, and an `ipopt` executable."""

import math
import re
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import ProblemFormat, ReaderFactory

from eqmodel.compiler import pyomo_model
from eqmodel.deadline import checkpoint
from eqmodel.equations.algebra import Algebra
from eqmodel.equations.expressions import momentary
from eqmodel.errors import SolveError
from eqmodel.numerics.nlp import usage
from eqmodel.numerics.nlp.problem import Case, Measure, Problem, Solution
from eqmodel.numerics.nlp.routes import Ending, executable, failure

# Optimal, acceptable, and feasible where there is no freedom.
_SOLVED = (0, 1, 2)
_ENDINGS = {200: Ending.INFEASIBLE, 400: Ending.ITERATION_LIMIT}
# These apply to the unscaled problem, whose units are arbitrary. The scaled tolerance decides.
_UNSCALED_TOLERANCES = (
    "constr_viol_tol",
    "dual_inf_tol",
    "compl_inf_tol",
    "acceptable_constr_viol_tol",
    "acceptable_compl_inf_tol",
)


def solve(problem: Problem) -> Solution:
    top, unknowns, limits = _model(problem)
    iterations = _run(top, problem)
    return Solution(
        values={name: variable.value for name, variable in top.variable.items()},
        nodes=[np.array([[unknown.value for unknown in row] for row in rows], dtype=float) for rows in unknowns],
        duals=np.array([top.dual.get(limit, 0.0) for limit in limits]),
        bound_duals={
            name: top.ipopt_zL_out.get(v, 0.0) + top.ipopt_zU_out.get(v, 0.0) for name, v in top.variable.items()
        },
        iterations=iterations,
    )


def write(problem: Problem, path: Path) -> None:
    """As an .nl file, with its names in .row and .col files, and with IPOPT's options in an .opt file."""
    _model(problem)[0].write(str(path), format=ProblemFormat.nl, io_options={"symbolic_solver_labels": True})
    path.with_suffix(".opt").write_text(executable.options_text(_options(problem) | usage.own_options()), "utf-8")


def _model(problem: Problem) -> tuple[Any, list[list[list[Any]]], list[Any]]:
    """The Pyomo model, the unknowns of each case, and the problem's own constraints."""
    checkpoint()
    top = pyo.ConcreteModel()
    top.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    top.dual, top.ipopt_zL_out, top.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    top.variable = pyo.Var([variable.name for variable in problem.variables])
    top.links = pyo.ConstraintList()
    for variable in problem.variables:
        _prepare(top, top.variable[variable.name], variable.guess, variable.scale, variable.low, variable.high)
    scales = {variable.name: variable.scale for variable in problem.variables}
    unknowns = []
    for index, case in enumerate(problem.cases):
        plant = _discretised(case, problem.smoothing)
        top.add_component(f"case{index}", plant)
        unknowns.append(_connect(top, plant, case, scales))
        _measure(top, plant, case, [measure for measure in problem.measures if measure.case == index], scales)
    algebra = Algebra(top.variable.__getitem__, pyo, problem.smoothing)
    limits = [_constrain(top, algebra(limit.expr), limit.scale, limit.low, limit.high) for limit in problem.constraints]
    top.objective = pyo.Objective(expr=algebra(problem.objective))
    top.scaling_factor[top.objective] = 1 / problem.objective_scale
    return top, unknowns, limits


def _discretised(case: Case, smoothing: float) -> Any:
    """Equal elements in `t`; `pace` gives each its length. A steady state is one periodic element of one point."""
    count = case.mesh.element_count
    plant = pyomo_model.build(case.model.equations, [index / count for index in range(count + 1)])
    plant.smoothing = smoothing
    pyo.TransformationFactory("dae.collocation").apply_to(
        plant, nfe=count, ncp=len(case.mesh.points), scheme="LAGRANGE-RADAU"
    )
    # Radau collocation has no equation at the very start.
    for equations in (plant.balance, plant.relation):
        for (_, time), equation in equations.items():
            if time == 0:
                equation.deactivate()
    return plant


def _connect(top: Any, plant: Any, case: Case, scales: Mapping[str, float]) -> list[list[Any]]:
    """Give a discretised plant its settings, inputs, guesses and scales. Returns its unknowns, a row for each node."""
    model, mesh, times = case.model, case.mesh, list(plant.t)[1:]
    settings: dict[str, Any] = {name: float(value) for name, value in mesh.timeline.settings.items()}
    for name, value in settings.items():
        plant.setting[name].fix(value)
    for name, variable in case.links.items():
        settings[name] = top.variable[variable]
        _follow(top, plant.setting[name], settings[name], scales[variable])
    sizes = np.abs(mesh.numeric_drive).max(axis=0)
    count, unknowns = mesh.element_count, []
    for node, (time, drive) in enumerate(zip(times, mesh.drive(Algebra(settings.__getitem__, pyo), pyo), strict=True)):
        for quantity, value, size in zip(model.equations.inputs, drive, sizes, strict=False):
            _follow(top, plant.input[quantity.name, time], value, size or 1.0)
        _follow(top, plant.pace[time], count * drive[-2], count * sizes[-2])
        row = []
        for index, name in enumerate(model.unknown_names):
            weight, scale = 1 / case.row_scale[node, index], case.scale[index]
            if index < model.state_count:
                row.append(plant.state[name, time])
                _prepare(top, plant.derivative[name, time], 0.0, count / weight)
                top.scaling_factor[plant.balance[name, time]] = weight / count
                top.scaling_factor[plant.derivative_disc_eq[name, time]] = weight / count
            else:
                row.append(plant.unknown[name, time])
                top.scaling_factor[plant.relation[name, time]] = weight
            _prepare(top, row[-1], case.guess[node, index], scale, case.floor[index])
        unknowns.append(row)
    for index, name in enumerate(model.unknown_names[: model.state_count]):
        _follow(
            top,
            plant.state[name, 0],
            plant.state[name, 1] if case.start is None else case.start[index],
            case.scale[index],
        )
    for (name, time), equation in plant.derivative_disc_eq.items() if model.state_count else ():
        plant.derivative[name, time].set_value(-pyo.value(equation.body))
    return unknowns


def _measure(top: Any, plant: Any, case: Case, measures: Sequence[Measure], scales: Mapping[str, float]) -> None:
    times = list(plant.t)[1:]

    def at(time: float) -> Algebra:
        return Algebra(lambda name: plant.value[name, time], pyo, plant.smoothing)

    paces = [plant.pace[time] for time in times]
    for measure in measures:
        variable, scale, weights = top.variable[measure.name], scales[measure.name], case.weights(measure)
        expr = momentary(measure.expr)
        if weights is None:
            for time in times:
                _constrain(top, variable - at(time)(expr), scale, 0.0, math.inf)
            continue
        nodes = [
            (float(w) * (pace if measure.kind == "mean" else 1), t)
            for w, pace, t in zip(weights, paces, times, strict=True)
            if w
        ]
        total = pyo.quicksum(weight for weight, _ in nodes)
        _constrain(
            top,
            variable * total - pyo.quicksum(weight * at(time)(expr) for weight, time in nodes),
            scale * pyo.value(total),
        )


def _prepare(
    top: Any, variable: Any, guess: float, scale: float, low: float = -math.inf, high: float = math.inf
) -> None:
    variable.set_value(float(guess), skip_validation=True)
    variable.bounds = (float(low), float(high))
    top.scaling_factor[variable] = 1 / float(scale)


def _follow(top: Any, variable: Any, value: Any, scale: float) -> None:
    """Fix a variable to a number, or tie it to an expression."""
    if not hasattr(value, "is_potentially_variable"):
        variable.fix(float(value))
        return
    variable.unfix()
    _prepare(top, variable, pyo.value(value), scale)
    _constrain(top, variable - value, scale)


def _constrain(top: Any, expr: Any, scale: float, low: float = 0.0, high: float = 0.0) -> Any:
    constraint = top.links.add(expr == low if low == high else (low, expr, high))
    top.scaling_factor[constraint] = 1 / float(scale)
    return constraint


def _options(problem: Problem) -> dict[str, Any]:
    return problem.ipopt_options() | {"nlp_scaling_method": "user-scaling"} | dict.fromkeys(_UNSCALED_TOLERANCES, 1e6)


def _run(top: Any, problem: Problem) -> int:
    """Solve the model in place, and return the number of iterations."""
    with tempfile.TemporaryDirectory() as folder, usage.ipopt_log() as shown:
        _, symbols = top.write(str(Path(folder, "problem.nl")), format=ProblemFormat.nl)
        log = executable.solve(Path(folder), "problem.nl", _options(problem), usage.own_options() | shown.options)
        usage.count(iterations := int([0, *re.findall(r"Number of Iterations\.*: *(\d+)", log)][-1]))
        _check_ending(Path(folder, "problem.sol"), log)
        results = ReaderFactory("sol")(
            str(Path(folder, "problem.sol")), suffixes=["dual", "ipopt_zL_out", "ipopt_zU_out"]
        )
    results._smap = top.solutions.symbol_map[symbols]
    top.solutions.load_from(results)
    return iterations


def _check_ending(solution: Path, log: str) -> None:
    """The last lines of AMPL's solution file give the outcome as a number."""
    written = re.search(r"^objno \d+ (\d+)", solution.read_text("latin-1"), re.MULTILINE) if solution.exists() else None
    if written is None:
        raise SolveError(f"ipopt gave no answer: {log.strip()[-300:]}", code="solver-unavailable")
    if (number := int(written[1])) not in _SOLVED:
        words = re.search(r"EXIT: (.*)", log)
        raise failure(_ENDINGS.get(number), words[1].lower() if words else log[-300:])
