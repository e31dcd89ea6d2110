"""Runs an `ipopt` executable, which sees no options but ours and the study's."""

import logging
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from eqmodel.deadline import checkpoint, seconds_left
from eqmodel.errors import SolveError

_logger = logging.getLogger("eqmodel.solver")
# All that a program needs to load and to write temporary files. Among what is left out are `ipopt_options`, and
# `AMPLFUNC` and `ampl_funclibs`, which name libraries for the AMPL driver to load.
_INHERITED = (
    *("PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "DYLD_FALLBACK_LIBRARY_PATH"),
    *("HOME", "USERPROFILE", "SYSTEMROOT", "WINDIR", "COMSPEC", "TMPDIR", "TEMP", "TMP"),
)
# On matrices this small, threads only wait for each other.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
# A build may prefer one of HSL's linear solvers, some of which would call METIS.
_WITHOUT_METIS = {"ma57_pivot_order": 2, "ma77_order": "amd", "ma86_order": "amd", "ma97_order": "amd"}
_OPTIONS_FILE = "options.txt"
_known: dict[str, frozenset[str]] = {}


def find() -> str | None:
    """The `ipopt` on PATH, or else where idaes-pse puts its own."""
    if "IDAES_DATA" in os.environ:
        idaes = Path(os.environ["IDAES_DATA"])
    elif sys.platform == "win32":
        idaes = Path(os.environ.get("LOCALAPPDATA", ""), "idaes")
    else:
        idaes = Path.home() / ".idaes"
    found = shutil.which("ipopt") or shutil.which("ipopt", path=str(idaes / "bin"))
    return found and os.path.abspath(found)


def solve(folder: Path, problem: str, options: Mapping[str, Any], exactly: Mapping[str, Any]) -> str:
    """Solve the file `problem` in a `folder` that holds nothing else, and return what IPOPT prints.

    The options in `exactly` win over the others, and none of them is left out.
    """
    program = str(find())
    known = _known_options(program, folder)
    # IPOPT refuses the options of a linear solver that it was built without.
    kept = {
        key: value
        for key, value in {**options, **_WITHOUT_METIS}.items()
        if key in known or not (key in _WITHOUT_METIS or key.startswith("mumps_"))
    }
    # The command line of IPOPT 3.13 takes only some of the options, and a file takes all.
    (folder / _OPTIONS_FILE).write_text(options_text({**kept, **exactly}), "utf-8")
    log = _run([program, problem, "-AMPL", f"option_file_name={_OPTIONS_FILE}"], folder)
    _logger.debug("%s", log)
    return log


def options_text(options: Mapping[str, Any]) -> str:
    """As an options file holds them. Only a path needs the quotes."""
    return "".join(f'{key} "{value}"\n' if " " in str(value) else f"{key} {value}\n" for key, value in options.items())


def _known_options(program: str, folder: Path) -> frozenset[str]:
    if not _known.get(program):
        listing = _run([program, "--print-options"], folder)
        _known[program] = frozenset(re.findall(r"^(\w+) ", listing, re.MULTILINE))
    return _known[program]


def _run(command: Sequence[str], folder: Path) -> str:
    checkpoint()
    environment = {name: os.environ[name] for name in _INHERITED if name in os.environ} | _ONE_THREAD
    try:
        ran = subprocess.run(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=min(seconds_left(), 1e6),
        )
    except subprocess.TimeoutExpired:
        checkpoint()
        raise SolveError(f"{command[0]} did not end", code="solver-unavailable") from None
    except OSError as error:
        raise SolveError(f"cannot run {command[0]}: {error.strerror}", code="solver-unavailable") from None
    return ran.stdout
