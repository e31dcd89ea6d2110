"""Runs the examples of a page in the working folder, from top to bottom, and compares what they print.

    python docs/tools/examples.py PAGE [--update]

- A block with title="NAME" is written to that file.
- In a `console` block, each line that starts with "$ eqmodel" is run. It must succeed, unless a line below it
  starts with a failure such as "Bad input:".
- The `python` blocks of a page share their variables. An `output` block shows what the one before it prints.
- Shown output must match, with numbers within rounding. "..." stands for any lines, or for any text within a line.
  With --update, the page gets the numbers that were printed, or the whole output if the words have changed.
"""

import contextlib
import io
import math
import re
import shlex
import sys
from decimal import Decimal
from pathlib import Path

from eqmodel.cli import app
from eqmodel.deadline import listening

BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
_COMMAND = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
_FAILURES = {"Bad input:": 2, "Infeasible:": 1, "Not converged:": 1, "Outside validity:": 1, "Time limit:": 1}
# Studies are confirmed to 1e-3, so another release of a solver may move a figure by about this much.
_AGREEMENT = 2e-3


def _pattern(line: str) -> str:
    """Matches a line with the same words, whatever its numbers and its alignment."""
    pieces = [_NUMBER.split(" ".join(piece.split())) for piece in line.split("...")]
    return ".*".join(f"({_NUMBER.pattern})".join(map(re.escape, words)) for words in pieces)


def _agrees(shown: str, printed: str) -> bool:
    last_digit = 10.0 ** Decimal(shown).as_tuple().exponent if "." in shown else 0
    return math.isclose(float(shown), float(printed), rel_tol=_AGREEMENT, abs_tol=1.01 * last_digit + 1e-9)


def counterparts(shown: str, printed: str) -> list[tuple[str, re.Match | None]] | None:
    """Each shown line with its match among the printed ones, or None if the words differ."""

    def pair(wanted: list[str], lines: list[str]) -> list | None:
        if not wanted:
            return None if lines else []
        if wanted[0].strip() == "...":
            rests = (pair(wanted[1:], lines[skipped:]) for skipped in range(len(lines) + 1))
            return next(([(wanted[0], None), *rest] for rest in rests if rest is not None), None)
        match = re.fullmatch(_pattern(wanted[0]), " ".join(lines[0].split())) if lines else None
        rest = pair(wanted[1:], lines[1:]) if match else None
        return None if rest is None else [(wanted[0] if "..." in wanted[0] else lines[0], match), *rest]

    return pair(shown.rstrip().splitlines(), printed.rstrip().splitlines())


def matches(shown: str, printed: str) -> bool:
    pairs = counterparts(shown, printed)
    if pairs is None:
        return False
    figures = [number for _, match in pairs if match for number in match.groups()]
    return all(map(_agrees, _NUMBER.findall(shown.replace("...", " ")), figures))


def _command(line: str, shown: str) -> str:
    """Runs in this process, which spares each command the imports."""
    program, *arguments = shlex.split(line)
    if program != "eqmodel":
        raise SystemExit(f"only eqmodel's commands can be run; put this in an sh block: {line}")
    printed = io.StringIO()
    # With another listener, a slow machine adds no lines of progress.
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed), listening(lambda *_: None):
        status = app(arguments, prog_name="eqmodel", standalone_mode=False) or 0
    text = printed.getvalue()
    expected = next((code for start, code in _FAILURES.items() if f"\n{start}" in f"\n{shown}"), 0)
    if status != expected:
        raise SystemExit(f"exit status {status}, not {expected}, from {line}\n{text}")
    return text


def run_page(page: Path, update: bool = False) -> None:
    text, variables, printed = page.read_text("utf-8"), {"__name__": "example"}, io.StringIO()

    def checked(shown: str, actual: str, source: str) -> str:
        if not shown or matches(shown, actual):
            return shown
        if not update:
            raise SystemExit(f"{page.name} shows other output than {source} prints:\n{actual}")
        pairs = counterparts(shown, actual)
        return "".join(f"{line.rstrip()}\n" for line in ([line for line, _ in pairs] if pairs else actual.splitlines()))

    def run_command(found: re.Match) -> str:
        line, shown = found.groups()
        return f"$ {line}\n{checked(shown, _command(line, shown), line)}"

    def run_block(block: re.Match) -> str:
        nonlocal printed
        language, title, body = block.groups()
        line = text.count("\n", 0, block.start(3))
        if title:
            Path(title).write_text(body, "utf-8")
        elif language == "python":
            with contextlib.redirect_stdout(printed := io.StringIO()):
                exec(compile("\n" * line + body, str(page), "exec"), variables)
        elif language == "output":
            body = checked(body, printed.getvalue(), f"the code above line {line}")
        elif language == "console":
            body = _COMMAND.sub(run_command, body)
        return f"{text[block.start() : block.start(3)]}{body}```"

    updated = BLOCK.sub(run_block, text)
    if update:
        page.write_text(updated, "utf-8")


if __name__ == "__main__":
    run_page(Path(sys.argv[1]), "--update" in sys.argv)
