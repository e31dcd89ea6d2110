"""A study's arguments, as its result records them."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from eqmodel.plants.plant import Plant
from eqmodel.results.result import Result


def plain(value: Any) -> Any:
    """An argument as data that JSON can hold."""
    if isinstance(value, Plant):
        return value.to_dict()
    if isinstance(value, Result):
        return dict(value.final_state)
    if is_dataclass(value) and not isinstance(value, type):
        return plain(asdict(value))
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | set | range | np.ndarray):
        return [plain(entry) for entry in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    return str(value) if isinstance(value, Path | date) else f"<{type(value).__name__}>"
