"""Keeps each row on the disk as it comes, so that a sweep that was stopped can go on."""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import BinaryIO

from eqmodel.errors import InputError
from eqmodel.files.atomic import check_folder, write_whole
from eqmodel.files.header import FORMAT_VERSION, without_header
from eqmodel.studies.sweep.job import PASSING, SOLVED, Job, Point, Row

FORMAT = "eqmodel-journal"
_SYNC_SECONDS = 1.0


class Journal:
    """JSON lines: a header, then a line for each point.

    The file is named after all that decides a row, so one folder serves many sweeps, and none takes another's rows.
    """

    def __init__(self, folder: Path, job: Job, limit_count: int) -> None:
        check_folder(folder)
        text = json.dumps(replace(job, seconds=None).data())
        # The bundled bsm1 reads differently since the first release, and means the same.
        text = text.replace("2*influent.BOD5)", "2*influent.BOD5 * 0.65/0.25)")
        digest = hashlib.sha256(text.encode()).hexdigest()[:16]
        self.path, self.job, self.limit_count = folder / f"sweep-{digest}.jsonl", job, limit_count
        self._file: BinaryIO | None = None
        self._synced = time.monotonic()

    def read(self) -> dict[Point, Row]:
        """A line that is cut short or damaged is passed over, and its point is solved again."""
        if not os.path.exists(self.path):
            return {}
        with self._explained(), self.path.open("rb") as file:
            try:
                header = dict(json.loads(file.readline()))
            except (ValueError, TypeError):
                raise InputError(f"{self.path}: this is not a sweep's journal; move or delete it") from None
            without_header(header, FORMAT, str(self.path))
            return dict(filter(None, map(self._entry, file)))

    def _entry(self, line: bytes) -> tuple[Point, Row] | None:
        try:
            data = json.loads(line)
            point = tuple(float(data["point"][name]) for name in self.job.names)
            code = str(data.get("code", ""))
            if data["status"] != SOLVED:
                return point, Row(str(data["status"]), str(data["note"]), code=code)
            values = [None if (value := data["outputs"][text]) is None else float(value) for text in self.job.outputs]
            met = [bool(each) for each in data["met"]]
            return (point, Row(SOLVED, str(data["note"]), values, met, code)) if len(met) == self.limit_count else None
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            return None

    def add(self, point: Point, row: Row) -> None:
        if row.status in PASSING:
            return
        entry: dict[str, object] = {
            "point": dict(zip(self.job.names, point, strict=True)),
            "status": row.status,
            "note": row.note,
        }
        entry |= {"outputs": dict(zip(self.job.outputs, row.values, strict=False)), "met": row.met, "code": row.code}
        with self._explained():
            file = self._file = self._file or self._opened()
            file.write(json.dumps(entry).encode() + b"\n")
            file.flush()
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(file.fileno())
                self._synced = time.monotonic()

    def _opened(self) -> BinaryIO:
        if not self.path.exists():
            header = {"format": FORMAT, "version": FORMAT_VERSION, "plant": self.job.plant["name"]}
            write_whole(
                self.path, json.dumps(header | {"settings": self.job.settings, "limits": self.job.limits}) + "\n"
            )
        file = self.path.open("a+b")
        file.seek(-1, os.SEEK_END)
        if file.read(1) != b"\n":
            file.write(b"\n")
        return file

    def set_aside(self) -> Path:
        """Rename the file, so that a new one is begun."""
        names = (self.path.with_name(f"{self.path.name}.old{number}") for number in count(1))
        with self._explained():
            return self.path.rename(next(name for name in names if not os.path.lexists(name)))

    def close(self) -> None:
        if self._file:
            with self._explained(), self._file as file:
                os.fsync(file.fileno())

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self.path}: cannot use the journal ({error.strerror})") from None
