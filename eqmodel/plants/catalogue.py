"""The bundled plants by name. Listing them builds nothing."""

import tomllib
from functools import cache
from pathlib import Path


@cache
def bundled_files() -> dict[str, Path]:
    return {
        path.stem: path
        for path in sorted(Path(__file__).with_name("library").glob("*.toml"), key=lambda path: path.stem)
    }


def descriptions() -> dict[str, str]:
    return {name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in bundled_files().items()}
