"""The numeric core of a model: CasADi expressions and plain data. It needs neither sympy, Pyomo nor pydantic."""

import hashlib
import json
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from eqmodel.compiler.evaluator import Evaluator
from eqmodel.deadline import checkpoint
from eqmodel.errors import InputError
from eqmodel.files.atomic import write_whole

_T = TypeVar("_T")
_CACHE_SIZE, _LARGE_CACHE_SIZE = 96, 3
_FORMAT = "eqmodel-compiled-model"
ARGUMENTS = ("y", "u", "p", "smoothing")
_COLUMNS = ("residual", "guess", "requirements", "shown")


@dataclass(frozen=True)
class UnknownData:
    name: str
    unit: str
    typical: float
    nonnegative: bool
    ripples: bool
    organism: str | None


@dataclass(frozen=True)
class Requirement:
    """A check that no result may break. Of several broken ones, that of the least `depth` is the cause."""

    message: str
    kind: str
    code: str
    depth: int


@dataclass(frozen=True)
class Metadata:
    """`inputs` gives the shape of each input's signal: "sine", "linear" or "hold". `settings` holds the defaults."""

    name: str
    unknowns: list[UnknownData]
    state_count: int
    inputs: dict[str, str]
    settings: dict[str, float]
    shown: list[str]
    requirements: list[Requirement]
    controllers: list[str]


class CompiledModel:
    """CasADi columns in `y` (the unknowns, states first), `u` (inputs), `p` (settings) and `smoothing`.

    `symbols` holds those four. `columns` holds the "residual" of each unknown, its first "guess", and the values of
    the metadata's "requirements" and "shown" quantities.
    """

    def __init__(self, metadata: Metadata, symbols: Mapping[str, Any], columns: Mapping[str, Any]) -> None:
        self.metadata, self._columns, unknowns = metadata, columns, metadata.unknowns
        self.y, self.u, self.p, self.smoothing = (symbols[name] for name in ARGUMENTS)
        self.residual = columns["residual"]
        self.unknown_names = [unknown.name for unknown in unknowns]
        self.units = [unknown.unit for unknown in unknowns]
        self.setting_names, self.state_count = list(metadata.settings), metadata.state_count
        self.typical = np.array([unknown.typical for unknown in unknowns], dtype=float)
        self.nonnegative = np.array([unknown.nonnegative for unknown in unknowns], dtype=bool)
        self.ripples = np.array([unknown.ripples for unknown in unknowns], dtype=bool)
        self.is_state = np.arange(len(unknowns)) < self.state_count
        names = np.array([unknown.organism or "" for unknown in unknowns])
        # The positions of each population among the unknowns.
        self.organisms = {name: np.flatnonzero(names == name) for name in dict.fromkeys(names.tolist()) if name}
        # A copy of the model shares all three.
        self._kept: dict[str, Any] = {}
        self._cache: OrderedDict[Hashable, Any] = OrderedDict()
        self._large: OrderedDict[Hashable, Any] = OrderedDict()

    def cached(self, key: Hashable, make: Callable[[], _T], large: bool = False) -> _T:
        """Keeps what was built for this model, and forgets what has been unused longest."""
        cache, size = (self._large, _LARGE_CACHE_SIZE) if large else (self._cache, _CACHE_SIZE)
        # Hashing a key of hundreds of expressions takes longer than evaluating them. A set remembers its hash.
        name = frozenset([key])
        if name not in cache:
            checkpoint()
            cache[name] = make()
            if len(cache) > size:
                cache.popitem(last=False)
        cache.move_to_end(name)
        return cache[name]

    def _once(self, key: str, make: Callable[[], _T]) -> _T:
        if key not in self._kept:
            checkpoint()
            self._kept[key] = make()
        return self._kept[key]

    def _values_of(self, column: str) -> Evaluator:
        return self._once(column, lambda: Evaluator([self.y, self.u, self.p], self.exact(self._columns[column])))

    def exact(self, column: Any) -> Any:
        """Without smoothing, CasADi reduces each sqrt(d^2) to |d|."""
        return ca.substitute(column, self.smoothing, ca.SX(0))

    @property
    def exact_residual(self) -> Any:
        return self._once("exact residual", lambda: self.exact(self.residual))

    def rounded(self, smoothing: float) -> Any:
        """The residuals at a fixed smoothing."""
        return ca.substitute(self.residual, self.smoothing, ca.SX(smoothing)) if smoothing else self.exact_residual

    @property
    def residuals(self) -> Evaluator:
        return self._once("residuals", lambda: Evaluator([self.y, self.u, self.p], self.exact_residual))

    @property
    def jacobian(self) -> Evaluator:
        """The nonzeros of d residual / d y, given y, u, p and a smoothing."""
        arguments = [self.y, self.u, self.p, self.smoothing]
        return self._once("jacobian", lambda: Evaluator(arguments, ca.jacobian(self.residual, self.y)))

    @property
    def shown(self) -> Evaluator:
        return self._values_of("shown")

    @property
    def requirements(self) -> Evaluator:
        return self._values_of("requirements")

    def settings(self, values: Mapping[str, float]) -> np.ndarray:
        return np.array([values.get(name, value) for name, value in self.metadata.settings.items()], dtype=float)

    def first_guess(self, u: np.ndarray, p: np.ndarray) -> np.ndarray:
        y = self.typical
        for _ in range(3):  # a guess may use other unknowns
            following = self._values_of("guess")(y, u, p)
            y = np.where(np.isfinite(following), following, y)
        return y

    @property
    def content_hash(self) -> str:
        """The same for the same equations, names and defaults, on one version of CasADi."""
        return self._once("hash", lambda: _digest(self._contents()))

    def _contents(self) -> dict[str, Any]:
        arguments, results = [self.y, self.u, self.p, self.smoothing], [self._columns[name] for name in _COLUMNS]
        function = ca.Function("model", arguments, results, list(ARGUMENTS), list(_COLUMNS))
        return {"casadi": ca.__version__, "metadata": asdict(self.metadata), "function": function.serialize()}

    def save(self, path: Path) -> None:
        contents = self._contents()
        write_whole(path, json.dumps({"format": _FORMAT, "hash": _digest(contents), "contents": contents}))

    @staticmethod
    def load(path: Path) -> "CompiledModel":
        """What `save` wrote. CasADi's reader can load native code, so this is not for files from elsewhere."""
        try:
            data = json.loads(path.read_bytes())
            contents, is_whole = data["contents"], data["hash"] == _digest(data["contents"])
        except (OSError, ValueError, KeyError, TypeError):
            is_whole = False
        if not is_whole:
            raise InputError(f"{path}: not a compiled model, or a damaged one")
        if contents["casadi"] != ca.__version__:
            raise InputError(f"{path}: it was compiled with CasADi {contents['casadi']}, and this is {ca.__version__}")
        function, fields = ca.Function.deserialize(contents["function"]), contents["metadata"]
        fields["unknowns"] = [UnknownData(**each) for each in fields["unknowns"]]
        fields["requirements"] = [Requirement(**each) for each in fields["requirements"]]
        symbols = {name: ca.SX.sym(name, function.size1_in(name)) for name in ARGUMENTS}
        return CompiledModel(Metadata(**fields), symbols, function.call(symbols))


def new_symbols(unknowns: int, inputs: int, settings: int) -> dict[str, Any]:
    return {name: ca.SX.sym(name, size) for name, size in zip(ARGUMENTS, (unknowns, inputs, settings, 1), strict=True)}


def column(convert: Callable[[Any], Any], items: Iterable[Any]) -> Any:
    entries = []
    for item in items:
        checkpoint()
        entries.append(convert(item))
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))


def _digest(contents: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(contents).encode()).hexdigest()
