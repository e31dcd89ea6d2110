"""Files are written whole or not at all."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from eqmodel.errors import InputError
from eqmodel.interrupts import uninterrupted

# Text in pieces is written as it is made, so a large file is never held in memory.
Content = str | bytes | Iterable[str]


def write_whole(path: Path, content: Content) -> None:
    """Replace `path` in one step, so that an interruption leaves the earlier file intact."""
    write_together({path: content})


def write_together(contents: Mapping[Path, Content], obsolete: Iterable[Path] = ()) -> None:
    """Nothing is replaced or removed until every file is complete on the disk."""
    drafts = {path: path.parent / f".{path.name}.{os.getpid()}.tmp" for path in contents}
    path = Path()
    try:
        for path, content in contents.items():
            _check_replaceable(path)
            _write(drafts[path], content)
        with uninterrupted():
            for path, draft in drafts.items():
                draft.replace(path)
            for path in obsolete:
                path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file ({error.strerror})") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to. This creates nothing."""
    try:
        nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"{folder}: cannot write to this folder ({error.strerror})") from None
    if not nearest.is_dir():
        raise InputError(f"{folder}: cannot be a folder, because '{nearest.name}' is a file")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: there is no permission to write to {nearest}")


def _check_replaceable(path: Path) -> None:
    if path.exists():
        if not path.is_file():
            raise InputError(f"{path}: cannot write the file, because a folder or a device has this name")
        # This fails for a file that is read-only, or open in a spreadsheet on Windows.
        path.open("ab").close()


def _write(path: Path, content: Content) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        for piece in [content] if isinstance(content, str | bytes) else content:
            file.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)
        file.flush()
        os.fsync(file.fileno())
