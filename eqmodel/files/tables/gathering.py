"""A table's notes, with those that say the same of several columns as one."""

from collections.abc import Iterable

from eqmodel.notes import Note

_MOST_LISTED = 12


class Listed(Note):
    """One `item` of a note whose `frame` has a {} for the list of items."""

    frame: str
    item: str


def listed(code: str, frame: str, item: str, is_warning: bool = False) -> Note:
    note = Listed(code, frame.replace("{}", item, 1), "warning" if is_warning else "remark")
    note.frame, note.item = frame, item
    return note


def gathered(notes: Iterable[Note]) -> list[Note]:
    groups: dict[str, list[Note]] = {}
    for note in dict.fromkeys(notes):
        groups.setdefault(note.frame if isinstance(note, Listed) else note, []).append(note)
    found = []
    for frame, group in groups.items():
        items = [note.item for note in group if isinstance(note, Listed)]
        more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
        text = frame.replace("{}", ", ".join(items[:_MOST_LISTED]) + more, 1) if items else frame
        found.append(Note(group[0].code, str(text), group[0].severity))
    return found
