"""Keeps compiled things on disk between runs. Whatever goes wrong here costs time, and is only logged.

An entry is one file: a checksum, then the data. It is written under another name and then renamed, so a reader finds
all of it or nothing. Entries hold code, so they are read only from a folder that nobody else can write to.
"""

import hashlib
import logging
import os
import pickle
import re
import stat
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from eqmodel.startup import IMPORTED_AT

_T = TypeVar("_T")
VARIABLE, OFF = "EQMODEL_CACHE", "off"
MAX_BYTES, MAX_ENTRIES = 250_000_000, 2000
# A draft of this many seconds was left by a process that was killed.
_ABANDONED = 600
_ENTRY = re.compile(r"[a-z_]+-[0-9a-f]{64}\.eqmodel")
_DRAFT = re.compile(_ENTRY.pattern + r"\.[0-9a-f]{16}\.tmp")
_CHECKSUM_BYTES = 32
_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("casadi", "llvmlite", "mpmath", "numpy", "pint", "pydantic", "pyomo", "scipy", "sympy")
_logger = logging.getLogger("eqmodel.solver")


def digest(*parts: str | bytes) -> str:
    """A key for these parts, eqmodel's source and the installed libraries. For machine code, add the processor."""
    return _hash([_installation(), *parts]).hex()


def read(kind: str, key: str) -> bytes | None:
    """What was written under this kind, a word in lower case, and this key from `digest`."""
    name = _file_name(kind, key)
    try:
        if (home := _usable_folder()) is None:
            return None
        with (home / name).open("rb") as file:
            _check_private(os.fstat(file.fileno()))
            checksum, data = file.read(_CHECKSUM_BYTES), file.read()
        if checksum != _hash([name, data]):
            raise OSError(f"{name} is damaged")
    except FileNotFoundError:
        return None
    except OSError as error:
        _logger.info("the cache in %s is not read: %s", folder(), error)
        return None
    with suppress(OSError):
        os.utime(home / name)
    return data


def write(kind: str, key: str, data: bytes) -> None:
    """Store an entry, and drop those that were used longest ago if the cache is full."""
    name = _file_name(kind, key)
    try:
        if len(data) + _CHECKSUM_BYTES > MAX_BYTES or (home := _usable_folder(create=True)) is None:
            return
        draft = home / f"{name}.{os.urandom(8).hex()}.tmp"
        try:
            with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(_hash([name, data]) + data)
            draft.replace(home / name)
        finally:
            draft.unlink(missing_ok=True)
        _trim(home)
    except OSError as error:
        _logger.info("the cache in %s is not written: %s", folder(), error)


def load(kind: str, key: str) -> Any:
    """The object that `store` has kept, or None."""
    if (data := read(kind, key)) is None:
        return None
    try:
        return pickle.loads(data)
    except Exception as error:  # whatever the classes in it raise
        _logger.info("an entry of the cache in %s does not load: %r", folder(), error)
        return None


def store(kind: str, key: str, thing: Any) -> None:
    if folder() is not None:
        # An expression may be nested too deeply for pickle.
        with suppress(RecursionError):
            write(kind, key, pickle.dumps(thing))


def remembered(kind: str, key: str, make: Callable[[], _T]) -> _T:
    """What `make` returns, now or in an earlier run. It must depend on nothing but what the key was made from."""
    if (found := load(kind, key)) is None:
        # In a tuple, so that None can be remembered too.
        store(kind, key, found := (make(),))
    return found[0]


def folder() -> Path | None:
    """None if the cache is switched off, or the user has no home. The usual folders are those of platformdirs,
    whose import would add a tenth to a short command."""
    if chosen := os.environ.get(VARIABLE):
        return None if chosen.lower() == OFF else Path(os.path.abspath(os.path.expanduser(chosen)))
    if sys.platform == "win32":
        usual = Path(os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local"), "eqmodel", "Cache")
    elif sys.platform == "darwin":
        usual = Path(os.path.expanduser("~/Library/Caches"), "eqmodel")
    else:
        base = os.environ.get("XDG_CACHE_HOME", "")
        usual = Path(base if os.path.isabs(base) else os.path.expanduser("~/.cache"), "eqmodel")
    return usual if usual.is_absolute() else None


def obstacle() -> str | None:
    """Why the folder cannot serve as the cache."""
    try:
        home = _usable_folder()
    except FileNotFoundError:
        return None
    except OSError as error:
        return error.strerror or str(error)
    return "there is no permission to write to it" if home and not os.access(home, os.W_OK | os.X_OK) else None


def sizes() -> list[int]:
    """The bytes of each entry."""
    home = folder()
    return [status.st_size for _, status in _files(home, _ENTRY)] if home and home.is_dir() else []


def clear() -> None:
    """Remove the entries and drafts, and nothing else that the folder holds."""
    if (home := folder()) and home.is_dir():
        for path, _ in [*_files(home, _ENTRY), *_files(home, _DRAFT)]:
            path.unlink(missing_ok=True)


def _file_name(kind: str, key: str) -> str:
    name = f"{kind}-{key}.eqmodel"
    if not _ENTRY.fullmatch(name):
        raise ValueError(f"'{kind}' and '{key}' do not name an entry of the cache")
    return name


def _usable_folder(create: bool = False) -> Path | None:
    if (home := folder()) is None:
        return None
    if _source_had_changed() or (create and _source_has_changed()):
        raise OSError("eqmodel's own files have changed since it was imported")
    if create and not home.exists():
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = home.stat()
    if not stat.S_ISDIR(status.st_mode):
        raise OSError("it is not a folder")
    _check_private(status)
    return home


def _check_private(status: os.stat_result) -> None:
    # Windows has access lists in place of these bits, and keeps a user's own folders private.
    if sys.platform != "win32":
        if status.st_uid != os.geteuid():
            raise OSError("another user owns it")
        if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            raise OSError("other users can write to it")


def _files(home: Path, pattern: re.Pattern[str]) -> Iterator[tuple[Path, os.stat_result]]:
    for name in filter(pattern.fullmatch, os.listdir(home)):
        # Another process may have removed it.
        with suppress(FileNotFoundError):
            if stat.S_ISREG((status := (home / name).lstat()).st_mode):
                yield home / name, status


def _trim(home: Path) -> None:
    doomed = [path for path, status in _files(home, _DRAFT) if time.time() - status.st_mtime > _ABANDONED]
    total = 0
    latest_first = sorted(_files(home, _ENTRY), key=lambda entry: -entry[1].st_mtime_ns)
    for count, (path, status) in enumerate(latest_first, start=1):
        total += status.st_size
        if total > MAX_BYTES or count > MAX_ENTRIES:
            doomed.append(path)
    for path in doomed:
        # Windows refuses while another process reads it.
        with suppress(OSError):
            path.unlink()


def _hash(parts: Iterable[str | bytes]) -> bytes:
    hashed = hashlib.sha256()
    for part in parts:
        data = part.encode(errors="surrogatepass") if isinstance(part, str) else part
        hashed.update(len(data).to_bytes(8, "big"))
        hashed.update(data)
    return hashed.digest()


@cache
def _source_files() -> list[str]:
    found = []
    for parent, folders, names in os.walk(_PACKAGE):
        folders[:] = [name for name in folders if name != "__pycache__"]
        found += [f"{parent}{os.sep}{name}" for name in names if not name.startswith(".")]
    return sorted(found)


def _source_has_changed() -> bool:
    """After an edit or an upgrade, the code that runs is no longer the code on disk, from which keys are made."""
    changes = [max(status.st_mtime, status.st_ctime) for status in map(os.stat, _source_files())]
    now = time.time()
    return not changes or any(IMPORTED_AT < change <= now for change in changes)


# Reading is safe if the source was still the same just after its key was made.
_source_had_changed = cache(_source_has_changed)


@cache
def _installation() -> bytes:
    parts: list[str | bytes] = [sys.version, sys.platform, *map(_library_version, _LIBRARIES)]
    package = str(_PACKAGE)
    for path in _source_files():
        # A file that has gone also stops the cache from being used.
        with suppress(OSError), open(path, "rb", buffering=0) as file:
            parts += [path.removeprefix(package), file.read()]
    return _hash(parts)


def _library_version(name: str) -> str:
    """Tells one installed copy from another without importing it, or importlib.metadata, which is slow too."""
    with suppress(OSError, ImportError, ValueError):
        if (spec := find_spec(name)) and spec.origin:
            status = os.stat(spec.origin)
            site = os.path.dirname(os.path.dirname(spec.origin))
            records = _records(site).get(name)
            return f"{spec.origin} {status.st_mtime_ns} {status.st_size} {records}"
    return f"no {name}"


@cache
def _records(site: str) -> dict[str, list[str]]:
    """What a folder of libraries holds for each. An installer's record has the version in its name."""
    found: dict[str, list[str]] = {}
    for entry in sorted(os.listdir(site)):
        found.setdefault(entry.lower().partition("-")[0], []).append(entry)
    return found
