"""Writes a result's folder: tables, JSON, the report, and a study file that repeats the run."""

import json
import re
from itertools import chain, count
from pathlib import Path

from eqmodel.files.atomic import Content, check_folder, write_together
from eqmodel.record import Record
from eqmodel.report.display import displayed
from eqmodel.report.page import report
from eqmodel.report.provenance import study_text
from eqmodel.report.sheets import csv_files
from eqmodel.report.stored import FILE_NAME, json_text
from eqmodel.report.workbook import workbook
from eqmodel.text import visible

REPORT_NAME = "report.html"
_OWN_NAME = re.compile(r"[\w-]+\.(csv|toml|xlsx)")


def save(result: Record, folder: Path) -> list[Path]:
    """An earlier result in the folder is replaced as a whole. Other tables and study files there are left alone."""
    check_folder(folder)
    used = {Path(entry["path"]).resolve() for entry in result.provenance.get("files", {}).values()}
    earlier = {folder / name for name in _earlier_files(folder) if (folder / name).resolve() not in used}
    files: dict[Path, Content] = {}

    def add(name: str, suffix: str, content: Content) -> None:
        stem = re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:60] or "table"
        paths = (folder / f"{stem}{ending}{suffix}" for ending in chain([""], (f"-{n}" for n in count(2))))
        files[next(path for path in paths if path not in files and (path in earlier or not path.exists()))] = content

    shown = displayed(result)
    for name, content in csv_files(shown).items():
        add(name, ".csv", content)
    add("tables", ".xlsx", workbook(shown))
    if study := study_text(result, folder):
        add("repeat", ".toml", study)
    files[folder / REPORT_NAME] = visible(report(shown, study))
    files[folder / FILE_NAME] = json_text(result, [path.name for path in files])
    write_together(files, earlier - files.keys())
    return list(files)


def _earlier_files(folder: Path) -> list[str]:
    """The list stands at the head of a file that may be very large."""
    try:
        with (folder / FILE_NAME).open(encoding="utf-8") as file:
            listed = re.search(r'"files":\s*(\[[^\]]*\])', file.read(100_000))
        names = json.loads(listed[1]) if listed else []
    except (OSError, ValueError):
        return []
    return [name for name in names if isinstance(name, str) and _OWN_NAME.fullmatch(name)]
