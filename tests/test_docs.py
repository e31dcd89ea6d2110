"""The README and the manual: their examples, their commands, their links and their generated pages."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import examples
import pytest
import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [page for page in PAGES if re.search("(?m)^```(console|python)$", page.read_text("utf-8"))]
# What sh, cmd.exe and PowerShell all pass on unchanged: a plain word, or double quotes without their special signs.
ARGUMENT = r'(?:[\w./:=+-]+|"[^"$`%\\!]*")'
PORTABLE = re.compile(rf"[a-z]+(?: {ARGUMENT})*", re.ASCII)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def commands_in(text):
    blocks = [(language, body.splitlines()) for language, _, body in examples.BLOCK.findall(text)]
    prompted = [line[2:] for language, lines in blocks if language == "console" for line in lines if line[:2] == "$ "]
    plain = [line for language, lines in blocks if language in ("sh", "bash", "shell") for line in lines if line]
    programs = "eqmodel|pip|pytest|python|mkdocs|dask|conda"
    return prompted + plain + re.findall(rf"`((?:{programs}) [^`]*)`", examples.BLOCK.sub("", text))


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name_of)
def test_examples_run_and_print_what_is_shown(page, tmp_path):
    shutil.copytree(ROOT / "cases" / "data", tmp_path / "cases" / "data")
    command, environment = [sys.executable, examples.__file__, page], os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-4000:]


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        ('```csv title="a"\n7\n```\n```python\nprint(open("a").read())\n```\n```output\n8\n```', "other output"),
        ("```console\n$ eqmodel list\nBad input: as shown\n```", "exit status 0, not 2"),
        ("```console\n$ eqmodel new nothing a.toml\n```", "exit status 2, not 0"),
        ("```console\n$ eqmodel list\nPlants\n```", "other output"),
    ],
)
def test_the_runner_tells_a_broken_example(blocks, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.md").write_text(blocks)
    with pytest.raises(SystemExit, match=cause):
        examples.run_page(tmp_path / "page.md")


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        ("solved\nNH4 1.25 mg/L\nin 0.3 s", True),
        ("...\nNH4   1.24 mg/L\nin ... s", True),
        ("...\nNH4 1.27 mg/L\n...", False),
        ("...\nNO3 1.25 mg/L\n...", False),
        ("solved\nin 0.3 s", False),
    ],
)
def test_shown_output_must_match_within_rounding(shown, is_right):
    assert examples.matches(shown, "solved\n  NH4  1.249 mg/L\nin 0.3 s\n") == is_right


def test_commands_work_in_every_shell():
    commands = [command for page in PAGES for command in commands_in(page.read_text("utf-8"))]
    assert len(commands) > 50
    assert [command for command in commands if not PORTABLE.fullmatch(command)] == []


@pytest.mark.parametrize("tail", ["'a b'", "a \\", "a && b", '"$a"', '"5%"', "T=1,2", "a > b", "2*Q", "f(x)", "a # b"])
def test_what_one_shell_would_change_is_told(tail):
    (command,) = commands_in(f"```console\n$ eqmodel steady {tail}\n```")
    assert not PORTABLE.fullmatch(command)


def test_links_lead_to_files():
    """The strict build of the site checks their anchors too."""
    broken = []
    for page in PAGES:
        targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", examples.BLOCK.sub("", page.read_text("utf-8")))
        broken += [(name_of(page), target) for target in targets if not (page.parent / target).exists()]
    assert broken == []


@pytest.mark.parametrize("name", reference.PAGES)
def test_generated_pages_are_current(name):
    written = (reference.FOLDER / name).read_text("utf-8")
    assert written == reference.text_of(name), "run: python docs/tools/reference.py"
