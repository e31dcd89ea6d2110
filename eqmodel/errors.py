"""The two ways in which a study can end without a result."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from enum import StrEnum
from typing import Any, TypeVar

from eqmodel.text import visible

_E = TypeVar("_E", bound=Exception)


class Status(StrEnum):
    """How a study ended. Each member is a string too, so ``error.status == "infeasible"`` holds.

    Attributes
    ----------
    SOLVED
        There is a verified answer. Every `Result` that a study returns has this status.
    INFEASIBLE
        The limits, or the plant's own conditions, cannot be met.
    NOT_CONVERGED
        The solvers found no answer that they could confirm.
    OUTSIDE_VALIDITY
        The answer lies where the model does not hold.
    TIME_LIMIT
        The time was up.
    UNFINISHED
        Of the best point so far, which the error of a stopped fit carries.

    Examples
    --------
    >>> eq.steady("mle").status == eq.Status.SOLVED
    True
    """

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    NOT_CONVERGED = "not converged"
    OUTSIDE_VALIDITY = "outside validity"
    TIME_LIMIT = "time limit"
    UNFINISHED = "unfinished"


class InputError(ValueError):
    """The plant, study or data is not valid. The message names the cause and the place.

    Examples
    --------
    >>> try:
    ...     eq.steady("mel")
    ... except eq.InputError as error:
    ...     print(error)
    unknown plant 'mel'. Did you mean 'mle'?
    """

    # The name that was not found, if that is the cause.
    unknown = ""

    def __str__(self) -> str:
        return visible(super().__str__())


class SolveError(RuntimeError):
    """The input is valid, but no verified answer was found.

    Parameters
    ----------
    message
        The cause, and what may help.
    status
        "infeasible", "not converged", "outside validity" or "time limit". The attribute is a `Status`.
    code
        A short name for the cause, which stays the same between releases. By default it is the status.

    Attributes
    ----------
    attempts
        Each strategy that the solvers tried, and how it ended.
    result
        The run that broke a limit, or what a fit had found when it was stopped. Otherwise None.

    Examples
    --------
    >>> try:
    ...     eq.steady("step-feed", limits="effluent.TN <= 1")
    ... except eq.SolveError as error:
    ...     print(error.status)
    infeasible
    """

    def __init__(self, message: str, status: str = "not converged", code: str | None = None) -> None:
        super().__init__(message)
        self.status = Status(status) if status in tuple(Status) else status
        self.code = code or status.replace(" ", "-")
        self.attempts: list[dict[str, Any]] = []
        self.result: Any = None

    def __str__(self) -> str:
        return visible(super().__str__())


def with_context(error: _E, place: str = "", advice: str = "") -> _E:
    """The same error, with its status and code, whose message now begins with a place or ends with advice."""
    message = f"{place}: {error}" if place else str(error)
    if advice:
        message = f"{message} {advice}" if message.endswith((".", "?")) else f"{message}. {advice}"
    error.args = (message,)
    return error


@contextmanager
def located(place: str) -> Iterator[None]:
    """Name the place in an InputError or SolveError that the block raises."""
    try:
        yield
    except (InputError, SolveError) as error:
        with_context(error, place)
        raise


_NEEDS = {"running_cost": "costs", "carbon_footprint": "footprint"}


def unknown_name(kind: str, name: str, valid: Iterable[str], place: str = "") -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    name, options = str(name), list(valid)
    folded = {option.lower(): option for option in options}
    typed = name[:100].lower()
    swapped = [option for option in folded if sorted(option) == sorted(typed)]
    longer = [option for option in folded if option.startswith(f"{typed}_")]
    likely = get_close_matches(typed, swapped or longer, n=1, cutoff=0.5)
    nearest = likely or get_close_matches(typed, folded, n=1, cutoff=0.5)
    if kind == "name" and name in _NEEDS:
        hint = f" Only a plant with kinetics and the table [{_NEEDS[name]}] has it."
    elif nearest:
        hint = f" Did you mean '{folded[nearest[0]]}'?"
    elif options:
        hint = f" Choose from: {', '.join(options[:12])}{', ...' if len(options) > 12 else '.'}"
    else:
        hint = ""
    error = InputError(f"unknown {kind} '{name[:100]}'.{hint}")
    error.unknown = name[:100]
    return with_context(error, place)
