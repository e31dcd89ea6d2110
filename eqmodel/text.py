"""Users' text as it is safe to show, and arguments as every shell takes them."""

import re
from collections.abc import Callable

# C0 and C1 controls, the marks that reorder text or break lines, and what UTF-8 or XML cannot hold.
_CONTROL = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_BARE_ARGUMENT = re.compile(r"[A-Za-z0-9_=./:+-]+")


def escaped(text: str, spelling: Callable[[int], str]) -> str:
    """The text with each control character spelt as a format wants it."""
    return _CONTROL.sub(lambda found: spelling(ord(found[0])), text)


def visible(text: str) -> str:
    r"""The text with each control character spelt out, as in \x1b. Tabs and line breaks stay."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text.replace("\r\n", "\n"))


def one_line(text: str) -> str:
    """Like `visible`, with a space for each run of tabs and line breaks."""
    return visible(re.sub(r"[\t\n\r]+", " ", text))


def quoted(argument: object) -> str:
    """An argument for a command in a message. Only double quotes mean the same to sh, cmd.exe and PowerShell."""
    text = str(argument)
    return text if _BARE_ARGUMENT.fullmatch(text) else '"' + text.replace('"', '\\"') + '"'
