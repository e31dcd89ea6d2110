"""The classes of units, by the `type` that names them in a plant file. A file only ever picks from these."""

import base64
import pickle
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from typing import Any

from eqmodel.errors import InputError, unknown_name, with_context
from eqmodel.files.header import missing_key
from eqmodel.files.schema import validate

ENTRY_POINTS = "eqmodel.units"
BUNDLED_TYPES = (
    *("influent", "dose", "outlet", "mixer", "splitter", "step-feed", "wastage", "tank", "tank-series", "channel"),
    *("equalization-tank", "ideal-settler", "takacs-settler", "interface", "pi-controller", "blower"),
    *("bypass", "primary-clarifier", "thickener", "digester", "simple-digester", "sbr", "batch", "membrane-tank"),
)
_classes: dict[str, type] = {}
# A class keeps its name when a later one takes it over, as on running a notebook's cell again.
_names: dict[type, str] = {}


def is_bundled(kind: type) -> bool:
    return kind.__module__.startswith("eqmodel.flowsheet.")


def register(name: str, kind: type, is_derived: bool = False) -> None:
    """`is_derived` says that the name comes from that of the class."""
    if name in BUNDLED_TYPES and not is_bundled(kind):
        if not is_derived:
            raise InputError(f"{kind.__name__}: '{name}' is the type of a bundled unit; give it another")
        name = f"custom-{name}"
    _classes[name], _names[kind] = kind, name


def type_of(unit: Any) -> str:
    return _names[type(unit)]


@contextmanager
def preferring(kinds: Collection[type]) -> Iterator[None]:
    """Within the block, these classes have their names even if later ones have taken them over."""
    before = {_names[kind]: _classes[_names[kind]] for kind in kinds}
    _classes.update({_names[kind]: kind for kind in kinds})
    try:
        yield
    finally:
        _classes.update(before)


def packed(kinds: Collection[type]) -> str:
    """Classes as text for a worker process, with their code if they were defined in a script or a notebook."""
    import cloudpickle

    try:
        return base64.b64encode(cloudpickle.dumps([(_names[kind], kind) for kind in kinds])).decode()
    except Exception as cause:  # whatever the class refers to may refuse
        names = ", ".join(kind.__name__ for kind in kinds)
        raise InputError(
            f"{names} cannot be sent to a worker ({cause}); define it in a module, or use one worker"
        ) from None


def unpack(text: str) -> None:
    """Register what `packed` gave. The text comes from the process that runs the sweep, and never from a file."""
    try:
        for name, kind in pickle.loads(base64.b64decode(text)):
            register(name, kind)
    except (ImportError, AttributeError) as cause:
        raise InputError(
            f"a worker cannot find the class of one of the plant's units ({cause}); install it there"
        ) from None


def class_of(name: str, place: str) -> type:
    if name not in _classes:
        for entry in metadata.entry_points(group=ENTRY_POINTS, name=name):
            try:
                kind = entry.load()
            except Exception as cause:  # whatever the package's own code raises
                raise InputError(f"{place}: the package with the type '{name}' does not load ({cause})") from None
            if kind not in _names:
                raise InputError(f"{place}: the entry point '{name}' is not a subclass of eqmodel.Unit")
            register(name, kind)
    if name not in _classes:
        types = [*_classes, *(entry.name for entry in metadata.entry_points(group=ENTRY_POINTS))]
        error = unknown_name("type", name, types, place)
        listed = f"The types are {', '.join(types)}. " if str(error).endswith("?") or len(types) > 12 else ""
        raise with_context(error, advice=f"{listed}A type of your own must be defined in Python, or installed, first.")
    return _classes[name]


def read_unit(name: str, given: Any, place: str) -> Any:
    """A unit from its table in a plant file, or the unit itself."""
    if type(given) in _names:
        return given
    at = f"{place}, units.{name}"
    if not isinstance(given, Mapping):
        raise InputError(f"{at}: expected a table, not {given!r:.60}")
    if "type" not in given:
        raise missing_key("type", given, at)
    kind = class_of(str(given["type"]), at)
    fields = {key: value for key, value in given.items() if key != "type"}
    return validate(dict[str, dict[str, kind]], {"units": {name: fields}}, place)["units"][name]  # type: ignore[valid-type]
