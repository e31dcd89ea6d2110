"""How a plant refers to its kinetic model, and which files that takes. Nothing here builds a model."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from eqmodel.kinetics import catalogue

# Each file's path, with the checksum of its contents.
Checksums = dict[str, str | None]
# No reader takes a larger file.
_MAX_BYTES = 10**8
_read: ContextVar[Checksums | None] = ContextVar("kinetics files", default=None)


def needs_no_file(given: Any) -> bool:
    """Whether a plant's `kinetics` is a bundled model, or a table that rests on no user's file."""
    if isinstance(given, Mapping):
        return "base" not in given or needs_no_file(given["base"])
    return isinstance(given, str) and given in catalogue.names()


def anchored(given: Any, folder: Path) -> Any:
    """A plant's `kinetics`, with any file that it names found from `folder`."""
    if needs_no_file(given):
        return given
    if isinstance(given, Mapping):
        return {**given, "base": anchored(given["base"], folder)}
    return str(folder.resolve() / given) if isinstance(given, str) else given


def inheriting(changes: Mapping[str, Any], base_plant: dict[str, Any]) -> Mapping[str, Any]:
    """The `kinetics` table of a plant that has a base. If it is not to be merged, the base's is taken out.

    A table that names no base of its own and is no whole model extends the base plant's model.
    """
    inherited = base_plant["kinetics"]
    if isinstance(inherited, Mapping) and "base" not in inherited and "base" not in changes:
        return changes
    del base_plant["kinetics"]
    if "base" in changes or _is_whole(changes):
        return changes
    return {"base": inherited, **changes}


def _is_whole(data: Mapping[str, Any]) -> bool:
    """A whole model declares each component that its rows have."""
    components, processes = data.get("components"), data.get("processes")
    if not isinstance(components, Mapping) or not isinstance(processes, Mapping) or "composites" not in data:
        return False
    rows = [entry.get("stoichiometry") if isinstance(entry, Mapping) else None for entry in processes.values()]
    return all(isinstance(row, Mapping) and row.keys() <= components.keys() for row in rows)


@contextmanager
def listing_files() -> Iterator[Checksums]:
    """The user's kinetics files that are read within the block."""
    files: Checksums = {}
    token = _read.set(files)
    try:
        yield files
    finally:
        _read.reset(token)


def will_read(path: Path) -> None:
    if (files := _read.get()) is not None:
        files.setdefault(str(path), _checksum(path))


def are_unchanged(files: Checksums) -> bool:
    return all(checksum and checksum == _checksum(Path(path)) for path, checksum in files.items())


def _checksum(path: Path) -> str | None:
    try:
        if not path.is_file() or path.stat().st_size > _MAX_BYTES:
            return None
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except (OSError, ValueError):
        return None
