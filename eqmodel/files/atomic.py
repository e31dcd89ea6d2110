"""Files are written whole or not at all."""

import os
from pathlib import Path

from eqmodel.errors import InputError


def write_whole(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, so that an interruption leaves the earlier file intact."""
    draft = path.parent / f".{path.name}.{os.getpid()}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file ({error.strerror})") from None
