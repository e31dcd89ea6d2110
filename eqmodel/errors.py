"""The two ways in which a study can end without a result."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """The plant, study or data is not valid. The message names the cause and the place."""

    # The name that was not found, if that is the cause.
    unknown = ""


class SolveError(RuntimeError):
    """The input is valid, but no verified answer was found.

    `status` is "infeasible", "not converged", "outside validity" or "time limit". `code` names the cause more
    closely, and `attempts` lists what the solvers tried.
    """

    def __init__(self, message: str, status: str = "not converged", code: str | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.code = code or status.replace(" ", "-")
        self.attempts: list[dict[str, Any]] = []


def unknown_name(kind: str, name: str, valid: Iterable[str], place: str = "") -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    options = list(valid)
    folded = {option.lower(): option for option in options}
    nearest = get_close_matches(name[:100].lower(), folded, n=1, cutoff=0.5)
    if nearest:
        hint = f" Did you mean '{folded[nearest[0]]}'?"
    elif options:
        hint = f" Choose from: {', '.join(options[:12])}{', ...' if len(options) > 12 else '.'}"
    else:
        hint = ""
    error = InputError(f"{place + ': ' if place else ''}unknown {kind} '{name[:100]}'.{hint}")
    error.unknown = name[:100]
    return error
