"""What a study has to say beside its numbers."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

Severity = Literal["warning", "remark"]
# The codes of notes on a formula whose units may be wrong.
DOUBTFUL_UNITS = ("unit-mismatch", "unit-unclear", "unit-converted-twice", "implausible-value")
_collected: ContextVar[list["Note"] | None] = ContextVar("notes", default=None)


class Note(str):
    """A sentence for the reader, with a code for programs.

    A note is text, so it prints and compares as its sentence does. The wording may change between releases, and the
    code does not.

    Parameters
    ----------
    code
        A short name for the kind of finding, such as ``"washout"``.
    text
        The sentence.
    severity
        ``"warning"`` for what may make the answer misleading, and ``"remark"`` for what is only worth knowing.

    Examples
    --------
    >>> result = eq.steady("mle", settings={"Rs": 3})
    >>> [note.code for note in result.notes]
    ['washout']
    """

    code: str
    severity: Severity

    def __new__(cls, code: str, text: str, severity: Severity = "warning") -> "Note":
        note = super().__new__(cls, text)
        note.code, note.severity = code, severity
        return note

    @property
    def text(self) -> str:
        """The sentence as a plain string."""
        return str(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Note, (self.code, self.text, self.severity)


def remark(code: str, text: str) -> Note:
    return Note(code, text, "remark")


@contextmanager
def collecting() -> Iterator[list[Note]]:
    """Gather what is reported while a study reads its arguments, before there is a result to hold it."""
    notes: list[Note] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def report(notes: Iterable[Note]) -> None:
    if (collected := _collected.get()) is not None:
        collected += (note for note in notes if note not in collected)


def placed(text: str, place: str, severity: Severity = "warning") -> Note:
    """A note of one part of a study, with its code, as a note of the whole."""
    note = as_note(text, severity)
    return Note(note.code, f"{place}: {note}", note.severity)


def gathered_by_owner(notes: Mapping[str, Sequence[str]]) -> list[Note]:
    """Each note once, with the parts of the study that it is about unless it is about all."""
    owners: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in dict.fromkeys(own):
            owners.setdefault(note, []).append(name)
    return [
        as_note(note, "warning") if len(names) == len(notes) else placed(note, f"in {', '.join(names)}")
        for note, names in owners.items()
    ]


def as_note(text: str, severity: Severity) -> Note:
    """Results of the first release hold sentences without codes."""
    return text if isinstance(text, Note) else Note("other", text, severity)
