"""The text of one LLVM function, whose only argument is a work array of doubles."""

import struct

import casadi as ca

from eqmodel.compiler.native.library import MATH_FUNCTIONS, NativeCodeError

_ARITHMETIC = {ca.OP_ADD: "fadd", ca.OP_SUB: "fsub", ca.OP_MUL: "fmul", ca.OP_DIV: "fdiv"}
_COMPARISONS = {ca.OP_LT: "olt", ca.OP_LE: "ole", ca.OP_EQ: "oeq", ca.OP_NE: "une"}
_EXTREMES = {ca.OP_FMAX: "ogt", ca.OP_FMIN: "olt"}
_INTRINSICS = {getattr(ca, f"OP_{name.upper()}"): name for name in ("sqrt", "fabs", *MATH_FUNCTIONS)}
_INTRINSICS[ca.OP_CONSTPOW] = "pow"


class Routine:
    """Each value is a vector of `lanes` doubles. The methods add instructions, and return the names of their values."""

    def __init__(self, name: str, lanes: int = 1) -> None:
        self.lanes, self.declarations = lanes, set[str]()
        self.lines = [f"define void @{name}(ptr noalias %work) nounwind {{", "entry:"]
        self._type, self._flag = ("double", "i1") if lanes == 1 else (f"<{lanes} x double>", f"<{lanes} x i1>")
        self._addresses: dict[int | str, str] = {}

    def text(self) -> str:
        return "\n".join([*self.lines, "ret void", "}"])

    def value(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def begin_block(self) -> str:
        label = f"block{len(self.lines)}"
        self.lines += [f"br label %{label}", f"{label}:"]
        self._addresses = {}
        return label

    def address(self, position: int | str) -> str:
        if position not in self._addresses:
            self._addresses[position] = self.value(f"getelementptr double, ptr %work, i64 {position}")
        return self._addresses[position]

    def load(self, position: int | str) -> str:
        return self.value(f"load {self._type}, ptr {self.address(position)}, align 8")

    def store(self, value: str, position: int | str) -> None:
        self.lines.append(f"store {self._type} {value}, ptr {self.address(position)}, align 8")

    def literal(self, number: float) -> str:
        bits = f"0x{struct.unpack('Q', struct.pack('d', number))[0]:016X}"
        return bits if self.lanes == 1 else f"splat (double {bits})"

    def apply(self, operation: int, first: str, second: str = "") -> str:
        """One of CasADi's operations."""
        if operation in _ARITHMETIC:
            return self.value(f"{_ARITHMETIC[operation]} {self._type} {first}, {second}")
        if operation in _INTRINSICS:
            return self._call(_INTRINSICS[operation], [first, second] if second else [first])
        if operation in _COMPARISONS:
            return self._choose(_COMPARISONS[operation], first, second, self.literal(1), self.literal(0))
        if operation in _EXTREMES:
            return self._choose(_EXTREMES[operation], first, second, first, second)
        if operation in (ca.OP_SQ, ca.OP_TWICE):
            return self.apply(ca.OP_MUL if operation == ca.OP_SQ else ca.OP_ADD, first, first)
        if operation == ca.OP_NEG:
            return self.value(f"fneg {self._type} {first}")
        if operation == ca.OP_INV:
            return self.apply(ca.OP_DIV, self.literal(1), first)
        zero = self.literal(0)
        if operation == ca.OP_SIGN:
            return self.apply(ca.OP_SUB, self.apply(ca.OP_LT, zero, first), self.apply(ca.OP_LT, first, zero))
        if operation == ca.OP_NOT:
            return self.apply(ca.OP_EQ, first, zero)
        if operation == ca.OP_IF_ELSE_ZERO:
            return self._choose("une", first, zero, second, zero)
        raise NativeCodeError(f"CasADi's operation {operation} has no translation")

    def _choose(self, relation: str, left: str, right: str, if_so: str, otherwise: str) -> str:
        holds = self.value(f"fcmp {relation} {self._type} {left}, {right}")
        return self.value(f"select {self._flag} {holds}, {self._type} {if_so}, {self._type} {otherwise}")

    def _call(self, name: str, arguments: list[str]) -> str:
        function = f"{self._type} @llvm.{name}.{'' if self.lanes == 1 else f'v{self.lanes}'}f64"
        self.declarations.add(f"declare {function}({', '.join(self._type for _ in arguments)})")
        return self.value(f"call {function}({', '.join(f'{self._type} {each}' for each in arguments)})")
