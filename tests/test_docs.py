"""Runs the examples of the README and the docs: each page in its own scratch folder, from top to bottom.

- The `python` blocks of a page share their variables.
- In a `console` block, a line that starts with "$ " is run. It must succeed, unless the output shown below it
  starts with a failure such as "Bad input:".
- Any block with title="NAME" is written to that file.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^( *)```(\w*)(?: title="([^"]+)")?\n(.*?)^\1```$', re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n(?=(.*))", re.MULTILINE)
FAILURES = {"Bad input:": 2, "Infeasible:": 1, "Not converged:": 1, "Outside validity:": 1, "Time limit:": 1}


def run_page(page):
    text, variables = page.read_text("utf-8"), {"__name__": "example"}
    for block in BLOCK.finditer(text):
        indent, language, title, body = block.groups()
        body, line = re.sub(f"(?m)^{indent}", "", body), text.count("\n", 0, block.start(4))
        if title:
            Path(title).write_text(body, "utf-8")
        elif language == "python":
            exec(compile("\n" * line + body, str(page), "exec"), variables)
        elif language == "console":
            for command, shown in COMMAND.findall(body):
                expected = next((code for start, code in FAILURES.items() if shown.startswith(start)), 0)
                if (code := subprocess.run(command, shell=True, check=False).returncode) != expected:
                    sys.exit(f"{page.name}, block at line {line}: exit status {code}, not {expected}, from {command}")


def outcome(page, folder):
    shutil.copytree(ROOT / "cases", folder / "cases", ignore=shutil.ignore_patterns("output", "environments"))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    command = [sys.executable, __file__, page]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=1200)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    done = outcome(page, tmp_path)
    assert done.returncode == 0, done.stdout[-1000:] + done.stderr[-3000:]


@pytest.mark.parametrize(
    ("blocks", "passes"),
    [
        ('```csv title="a"\n7\n```\n```python\nx = open("a").read()\n```\n```python\nassert x == "7\\n"\n```', True),
        ("```console\n$ exit \\\n  2\nBad input: as shown\n```", True),
        ("```console\n$ true\n$ exit 2\n```", False),
        ("- item\n  ```python\n  1 / 0\n  ```", False),
    ],
)
def test_the_runner_tells_a_broken_example(blocks, passes, tmp_path):
    (tmp_path / "page.md").write_text(blocks)
    assert (outcome(tmp_path / "page.md", tmp_path).returncode == 0) == passes


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", BLOCK.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


if __name__ == "__main__":
    run_page(Path(sys.argv[1]))
