"""Compiles LLVM's text to machine code for this processor, keeps that on disk, and loads it."""

import ctypes
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from eqmodel.compiler import cache as disk
from eqmodel.errors import SolveError

# What the code may call in the system's C library.
MATH_FUNCTIONS = ("exp", "log", "pow", "tanh", "sin", "cos")
# LLVM may turn a sine and a cosine into one call, or a loop into one of the others.
_OTHER_FUNCTIONS = ("sincos", "exp2", "exp10", "memset", "memcpy", "memmove")
_ALIGNMENT = 64


class NativeCodeError(SolveError):
    """Machine code cannot be made here, or not for these equations."""

    def __init__(self, message: str) -> None:
        super().__init__(message, code="no-native-code")


@dataclass(frozen=True, eq=False)
class MachineCode:
    """A compiled program. `initial` is its part of a fresh work array, and `places` names positions in that array."""

    objects: tuple[bytes, ...]
    initial: np.ndarray
    places: dict[str, Any]

    def routine(self, name: str) -> Callable[[int], None]:
        """It takes the address of the work array, and is valid while this object lives."""
        return ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(self._engine.get_function_address(name))

    @cached_property
    def _engine(self) -> Any:
        llvm = _llvm()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(0))
        for data in self.objects:
            engine.add_object_file(llvm.ObjectFileRef.from_data(data))
        engine.finalize_object()
        return engine


def work_array(*programs: MachineCode) -> np.ndarray:
    """A fresh one for programs of which each starts where the last ends."""
    initial = np.concatenate([program.initial for program in programs])
    spare = np.empty(len(initial) + _ALIGNMENT)
    first = -spare.ctypes.data % _ALIGNMENT // spare.itemsize
    work = spare[first : first + len(initial)]
    work[:] = initial
    return work


def stored(key: Sequence[str], build: Callable[[], MachineCode]) -> MachineCode:
    """The code that was built for this key on this kind of processor, from the cache if it is there."""
    return disk.remembered("native", disk.digest(*_processor(), *key), build)


def compiled(text: str, optimised: bool = True) -> bytes:
    return _machine(2 if optimised else 0).emit_object(_llvm().parse_assembly(text))


def vector_width() -> int:
    """The doubles in one of the processor's vector registers."""
    features = _processor()[2].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


@cache
def _processor() -> tuple[str, str, str]:
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # on some systems LLVM knows only the name
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine(level: int) -> Any:
    triple, name, features = _processor()
    return _llvm().Target.from_triple(triple).create_target_machine(name, features, opt=level, jit=True)


@cache
def _llvm() -> Any:
    """llvmlite's binding, unless it is missing or the system forbids running new code."""
    try:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        binding.check_jit_execution()
        # LLVM ends the process if it cannot find a function, so it is told where each one is.
        system = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        for name in (*MATH_FUNCTIONS, *(name for name in _OTHER_FUNCTIONS if hasattr(system, name))):
            binding.add_symbol(name, ctypes.cast(getattr(system, name), ctypes.c_void_p).value)
    except (ImportError, OSError, RuntimeError, AttributeError) as error:
        raise NativeCodeError(f"llvmlite does not work here ({error})") from None
    return binding
