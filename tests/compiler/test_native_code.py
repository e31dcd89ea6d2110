"""Machine code gives what CasADi's own interpreter gives, and sparse LU factors what LAPACK gives."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eqmodel.compiler.native import library, program
from eqmodel.compiler.native.library import NativeCodeError, work_array
from eqmodel.compiler.native.program import Program
from eqmodel.numerics.integration.rosenbrock.sparse_lu import SparseLU

UNARY = [ca.sin, ca.cos, ca.tanh, ca.fabs, ca.sign, lambda x: -x, lambda x: 2 * x, lambda x: x * x, lambda x: x**3]
UNARY += [
    lambda x: ca.exp(-x * x),
    lambda x: ca.log(1 + x * x),
    lambda x: ca.sqrt(ca.fabs(x)),
    lambda x: 1 / (2 + x * x),
]
BINARY = [ca.plus, ca.minus, ca.times, ca.fmin, ca.fmax, ca.lt, ca.le, ca.eq, ca.ne, lambda a, b: a / (1 + b * b)]
BINARY += [lambda a, b: (1 + a * a) ** ca.tanh(b), lambda a, b: ca.if_else(a < b, a, 0.3 * b)]


def drawn_expressions(random, x, count):
    """Each uses earlier ones, near and far, so that values live for long and short times."""
    made = list(x.nz)
    for _ in range(count):
        first, second = made[-random.integers(1, 4)], made[random.integers(len(made))]
        unary, binary = UNARY[random.integers(len(UNARY))], BINARY[random.integers(len(BINARY))]
        made.append(ca.tanh(binary(unary(first), second)) + 0.5 * second)
    return ca.vertcat(*made[::7], 1.5)


def called(made, routines, values):
    made.add_sequence(routines, "run")
    code = made.machine_code({})
    work = work_array(code)
    for positions, given_values in values:
        work[positions] = given_values
    code.routine("run")(work.ctypes.data)
    return work


@pytest.mark.parametrize(("lanes", "width"), [(1, 8), (2, 8), (8, 2), (8, 4), (8, 8)])
def test_drawn_expressions_have_the_interpreter_s_values(lanes, width, monkeypatch):
    monkeypatch.setattr(program, "vector_width", lambda: width)
    random, x, made = np.random.default_rng(lanes * width), ca.SX.sym("x", 5), Program()
    column = drawn_expressions(random, x, 150)
    arguments, results = made.reserve(5, lanes), made.reserve(column.numel(), lanes)
    points, each = random.normal(size=(5, lanes)), np.arange(lanes)
    routine = made.add_function([(x, arguments)], [(column, results)], lanes)
    work = called(made, [routine], [(arguments[:, None] + each, points)])
    expected = ca.Function("f", [x], [column])(points).full()
    assert work[results[:, None] + each] == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_a_loop_goes_row_after_row_over_any_positions():
    made = Program()
    total, values, sums = made.reserve(1), made.reserve(6), made.reserve(6)
    order = [4, 0, 5, 1, 3, 2]
    routine = made.add_loop(lambda t, x: (t + x, t + x), [total, values[order]], [total, sums])
    numbers = 2.0 ** np.arange(6)
    assert called(made, [routine], [(values, numbers)])[sums].tolist() == np.cumsum(numbers[order]).tolist()


@settings(max_examples=8)
@given(st.integers(1, 40), st.floats(0, 0.3), st.integers(0, 1000))
def test_sparse_factors_solve_as_lapack_does(size, density, seed):
    random, made = np.random.default_rng(seed), Program()
    matrix = random.normal(size=(size, size)) * (random.random((size, size)) < density)
    matrix += np.diag(1 + np.abs(matrix).sum(axis=1))
    sparse, right, vector = ca.sparsify(ca.DM(matrix)), random.normal(size=size), made.reserve(size)
    factors = SparseLU(made, sparse.sparsity(), 1)
    work = called(
        made, [factors.factor, factors.add_solve(vector)], [(factors.entries, sparse.nonzeros()), (vector, right)]
    )
    assert work[vector] == pytest.approx(np.linalg.solve(matrix, right), rel=1e-11, abs=1e-13)


def test_an_operation_without_a_translation_is_refused():
    made, x = Program(), ca.SX.sym("x")
    with pytest.raises(NativeCodeError, match="no translation"):
        made.add_function([(x, made.reserve(1))], [(ca.erf(x), made.reserve(1))])


def test_stored_code_serves_only_its_own_processor(empty_cache, monkeypatch):
    built = []

    def build():
        built.append(Program().machine_code({}))
        return built[-1]

    for _ in range(2):
        library.stored(["key"], build)
    assert len(built) == 1
    triple, _, features = library._processor()
    monkeypatch.setattr(library, "_processor", lambda: (triple, "generic", features))
    library.stored(["key"], build)
    assert len(built) == 2
