"""One virtual environment for each peer, since their pinned dependencies conflict with ours and with each other's."""

import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1] / "environments"
REQUIREMENTS = {
    "aquakin": ["aquakin==0.1.0"],
    "bsm2": ["bsm2-python==0.0.16"],
    # It reads our equations from a CasADi file.
    "do_mpc": ["do-mpc==5.1.2", f"casadi=={version('casadi')}"],
    "qsdsan": ["qsdsan==1.4.3", "exposan==1.4.3"],
    "watertap": ["watertap==1.8.0"],
}


def python_for(peer: str) -> Path:
    """The interpreter that has `peer` installed and byte-compiled. The first call takes a few minutes."""
    folder = ROOT / peer
    python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    # Written last, so that an interrupted installation is done again.
    stamp, pins = folder / "installed.txt", "\n".join(REQUIREMENTS[peer])
    if stamp.exists() and stamp.read_text() == pins and python.exists():
        return python
    subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
    uv = shutil.which("uv")
    installer = (
        [uv, "pip", "install", "--compile-bytecode", "--python", python] if uv else [python, "-m", "pip", "install"]
    )
    subprocess.run([*installer, "--quiet", *REQUIREMENTS[peer]], check=True, stdout=sys.stderr)
    stamp.write_text(pins)
    return python


if __name__ == "__main__":
    for name in sys.argv[1:] or REQUIREMENTS:
        print(python_for(name), flush=True)
