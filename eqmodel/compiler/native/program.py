"""Routines that share one work array, made from CasADi expressions.

A routine reads and writes fixed positions of the array, so a call passes nothing but the array's address. One with
several lanes does the same arithmetic on that many neighbouring doubles, by the processor's vector instructions.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from eqmodel.compiler.native.library import MachineCode, compiled, vector_width
from eqmodel.compiler.native.routine import Routine
from eqmodel.deadline import checkpoint

# Expressions or symbols, with the position of each nonzero.
Placed = tuple[Any, Any]
# LLVM's time to compile a block grows faster than the block.
_BLOCK = 128
# A value that is used once, at most this many instructions later, stays in a register.
_NEAR = 12
# The doubles in a line of the processor's cache.
_LINE = 8


class Program:
    """The `add_` methods return the name of the new routine. Positions below `start` belong to another program."""

    def __init__(self, start: int = 0) -> None:
        self._start = self._size = start
        self._constants: dict[tuple[str, int], int] = {}
        self._functions: list[Routine] = []
        self._loops: list[Routine] = []
        self._tables: list[str] = []
        self._names: list[str] = []

    def reserve(self, count: int, lanes: int = 1) -> np.ndarray:
        """The positions of the first lanes of so many new values."""
        first = -(-self._size // lanes) * lanes
        self._size = first + count * lanes
        return np.arange(first, self._size, lanes)

    def add_function(self, arguments: Sequence[Placed], results: Sequence[Placed], lanes: int = 1) -> str:
        """Straight code for SX expressions of any size. The results must not overwrite the arguments."""
        checkpoint()
        function = ca.Function("straight", [x for x, _ in arguments], [x for x, _ in results], {"cse": True})
        width = min(lanes, vector_width())
        routine, scratch = Routine(name := self._name(), width), self.reserve(function.sz_w(), lanes).tolist()
        sources, targets = ([np.ravel(positions).tolist() for _, positions in each] for each in (arguments, results))
        _translate(routine, function, sources, targets, scratch, lambda number: self._constant(number, lanes))
        self._functions.append(routine)
        self._tables.append(f"declare void @{name}(ptr)")
        return self._add_calls(self._name(), [(name, offset) for offset in range(0, lanes, width)])

    def add_loop(self, body: Callable[..., Any], sources: Sequence[Any], targets: Sequence[Any], lanes: int = 1) -> str:
        """Row after row, store at the `targets` what `body` makes of the values at the `sources`.

        Each of those is one position, or one for each row. The rows are data, so their number costs no compiling.
        """
        symbols = [ca.SX.sym("x") for _ in sources]
        made = body(*symbols)
        function = ca.Function("body", symbols, list(map(ca.SX, made if isinstance(made, tuple) else [made])))
        routine, columns = Routine(name := self._name(), lanes), np.broadcast_arrays(*sources, *targets)
        if count := columns[0].size:
            label = routine.begin_block()
            routine.lines.append(f"%row = phi i64 [0, %entry], [%next, %{label}]")
            positions = self._positions(routine, name, [column.ravel() for column in columns])
            _translate_body(routine, function, positions[: len(sources)], positions[len(sources) :])
            routine.lines += ["%next = add i64 %row, 1", f"%more = icmp slt i64 %next, {count}"]
            routine.lines += [f"br i1 %more, label %{label}, label %done", "done:"]
        self._loops.append(routine)
        return name

    def add_sequence(self, routines: Sequence[str], name: str = "") -> str:
        """The routines, one after another. With a `name`, Python can call it."""
        return self._add_calls(name or self._name(), [(each, 0) for each in routines])

    def machine_code(self, places: Mapping[str, Any]) -> MachineCode:
        """`places` names the positions that a caller needs."""
        checkpoint()
        initial = np.zeros(-(-self._size // _LINE) * _LINE)
        for (number, lanes), position in self._constants.items():
            initial[position : position + lanes] = float.fromhex(number)
        # Optimising long straight code takes longer than most runs, and gains little.
        objects = compiled(_module(self._functions), optimised=False), compiled(_module(self._loops, self._tables))
        return MachineCode(objects, initial[self._start :], dict(places))

    def _name(self) -> str:
        self._names.append(f"routine{self._start}.{len(self._names)}")
        return self._names[-1]

    def _constant(self, number: float, lanes: int) -> int:
        key = float(number).hex(), lanes
        if key not in self._constants:
            self._constants[key] = int(self.reserve(1, lanes)[0])
        return self._constants[key]

    def _add_calls(self, name: str, calls: Sequence[tuple[str, int]]) -> str:
        routine = Routine(name)
        for callee, offset in calls:
            routine.lines.append(f"call void @{callee}(ptr {routine.address(offset)})")
        self._loops.append(routine)
        return name

    def _positions(self, routine: Routine, name: str, columns: Sequence[np.ndarray]) -> list[str]:
        """Each column's position in the current row: by its stride if it has one, and otherwise from a table."""
        known: dict[bytes, str] = {}
        for column in columns:
            key, stride = column.tobytes(), int(column[-1] - column[0]) // max(len(column) - 1, 1)
            if key in known:
                continue
            if (np.diff(column) == stride).all():
                known[key] = routine.value(f"add i64 {column[0]}, {routine.value(f'mul i64 %row, {stride}')}")
            else:
                table, entries = f"@{name}.{len(known)}", ", ".join(f"i32 {each}" for each in column.tolist())
                self._tables.append(f"{table} = private constant [{len(column)} x i32] [{entries}]")
                entry = routine.value(f"load i32, ptr {routine.value(f'getelementptr i32, ptr {table}, i64 %row')}")
                known[key] = routine.value(f"zext i32 {entry} to i64")
        return [known[column.tobytes()] for column in columns]


def _module(routines: Sequence[Routine], preamble: Sequence[str] = ()) -> str:
    declarations = sorted(set().union(*(routine.declarations for routine in routines)))
    return "\n".join([*declarations, *preamble, *(routine.text() for routine in routines)])


def _instructions(function: Any) -> list[tuple[int, Any, Any]]:
    """Each operation with its inputs and outputs. They are slots of CasADi's work vector, except at the two ends."""
    found = []
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        read = function.instruction_constant if operation == ca.OP_CONST else function.instruction_input
        found.append((operation, read(index), function.instruction_output(index)))
    return found


def _translate_body(routine: Routine, function: Any, sources: Sequence[str], targets: Sequence[str]) -> None:
    """Everything is read before anything is stored, so a target may be a source."""
    values, results = {}, {}
    for operation, inputs, outputs in _instructions(function):
        if operation == ca.OP_CONST:
            values[outputs[0]] = routine.literal(inputs)
        elif operation == ca.OP_INPUT:
            values[outputs[0]] = routine.load(sources[inputs[0]])
        elif operation == ca.OP_OUTPUT:
            results[targets[outputs[0]]] = values[inputs[0]]
        else:
            values[outputs[0]] = routine.apply(operation, *(values[slot] for slot in inputs))
    for target, value in results.items():
        routine.store(value, target)


def _translate(
    routine: Routine,
    function: Any,
    sources: Sequence[list[int]],
    targets: Sequence[list[int]],
    scratch: list[int],
    constant: Callable[[float], int],
) -> None:
    """Values wait in `scratch`, so the stack stays small and LLVM has few registers to allot."""
    instructions = _instructions(function)
    fleeting = _used_once_and_soon(instructions)
    # What each slot holds: the name of a value, or a position to load it from.
    held: dict[int, str | int] = {}

    def value_of(slot: int) -> str:
        return content if isinstance(content := held[slot], str) else routine.load(content)

    for index, (operation, inputs, outputs) in enumerate(instructions):
        if index % _BLOCK == 0:
            checkpoint()
            routine.begin_block()
        if operation == ca.OP_CONST:
            held[outputs[0]] = constant(inputs)
        elif operation == ca.OP_INPUT:
            held[outputs[0]] = sources[inputs[0]][inputs[1]]
        elif operation == ca.OP_OUTPUT:
            routine.store(value_of(inputs[0]), targets[outputs[0]][outputs[1]])
        else:
            held[outputs[0]] = value = routine.apply(operation, *map(value_of, inputs))
            if index not in fleeting:
                routine.store(value, scratch[outputs[0]])
                held[outputs[0]] = scratch[outputs[0]]


def _used_once_and_soon(instructions: Sequence[tuple[int, Any, Any]]) -> set[int]:
    writers: dict[int, int] = {}
    readers: dict[int, list[int]] = {}
    for index, (operation, inputs, outputs) in enumerate(instructions):
        if operation not in (ca.OP_CONST, ca.OP_INPUT):
            for slot in inputs:
                readers.setdefault(writers[slot], []).append(index)
        if operation != ca.OP_OUTPUT:
            writers[outputs[0]] = index
    return {index for index, uses in readers.items() if len(uses) == 1 and uses[0] - index <= _NEAR}
