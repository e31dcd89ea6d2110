"""The store on disk gives back what was written, or nothing."""

import errno
import logging
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import eqmodel
from eqmodel.compiler import cache

KEY = cache.digest("a")
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no permission bits")
pytestmark = pytest.mark.usefixtures("empty_cache")


def age(path, seconds):
    os.utime(path, (time.time() - seconds,) * 2)


def test_an_entry_is_found_by_its_kind_and_key():
    assert cache.read("model", KEY) is None
    cache.write("model", KEY, b"data")
    assert cache.read("model", KEY) == b"data"
    assert cache.read("code", KEY) is None
    assert cache.read("model", cache.digest("b")) is None
    assert cache.digest("ab", "c") != cache.digest("a", "bc")


def test_a_damaged_entry_is_not_read_and_can_be_replaced(empty_cache):
    cache.write("model", KEY, b"data")
    (path,) = empty_cache.iterdir()
    whole = path.read_bytes()
    flipped = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(len(whole))]
    for damaged in [*flipped, *(whole[:at] for at in range(len(whole))), whole + b"\0"]:
        path.write_bytes(damaged)
        assert cache.read("model", KEY) is None
    path.with_name(path.name.replace("model-", "code-")).write_bytes(whole)
    assert cache.read("code", KEY) is None
    cache.write("model", KEY, b"new")
    assert cache.read("model", KEY) == b"new"


def test_an_object_is_made_once_and_again_if_it_does_not_load():
    made = []
    for _ in range(2):
        assert cache.remembered("unit", KEY, lambda: made.append(1)) is None
    assert made == [1]
    cache.write("unit", KEY, b"no pickle")
    assert cache.remembered("unit", KEY, lambda: 7) == 7


@pytest.mark.parametrize(("bound", "value"), [("MAX_BYTES", 3500), ("MAX_ENTRIES", 3)])
def test_the_entry_used_longest_ago_goes_first(empty_cache, monkeypatch, bound, value):
    monkeypatch.setattr(cache, bound, value)
    for kind, seconds in {"a": 30, "b": 20, "c": 10}.items():
        cache.write(kind, KEY, bytes(1000))
        age(next(empty_cache.glob(f"{kind}-*")), seconds)
    cache.read("a", KEY)
    cache.write("d", KEY, bytes(1000))
    assert [kind for kind in "abcd" if cache.read(kind, KEY)] == ["a", "c", "d"]


def test_old_drafts_are_swept_and_other_files_are_never_removed(empty_cache):
    cache.write("model", KEY, b"data")
    old, fresh = (empty_cache / f"model-{KEY}.eqmodel.{digit * 16}.tmp" for digit in "01")
    others = {empty_cache / name for name in ("notes.txt", "draft.tmp", "plant.eqmodel")}
    for path in (old, *others):
        path.touch()
        age(path, 3600)
    fresh.touch()
    cache.write("code", KEY, b"data")
    assert fresh.exists() and not old.exists()
    cache.clear()
    assert set(empty_cache.iterdir()) == others


@posix
def test_the_cache_is_private(empty_cache, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "eqmodel.solver")
    cache.write("model", KEY, b"data")
    assert [path.stat().st_mode & 0o777 for path in (empty_cache, *empty_cache.iterdir())] == [0o700, 0o600]
    empty_cache.chmod(0o770)
    cache.write("code", KEY, b"data")
    assert cache.read("model", KEY) is None and len(cache.sizes()) == 1
    assert "other users can write to it" in caplog.text
    empty_cache.chmod(0o700)
    monkeypatch.setattr(os, "geteuid", lambda: empty_cache.stat().st_uid + 1)
    assert cache.read("model", KEY) is None
    assert cache.obstacle() == "another user owns it"


def test_a_full_disk_or_a_file_in_the_way_raises_nothing(empty_cache, monkeypatch):
    empty_cache.touch()
    cache.write("model", KEY, b"data")
    assert cache.read("model", KEY) is None and cache.obstacle() == "it is not a folder"
    empty_cache.unlink()

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    cache.write("model", KEY, b"data")
    assert list(empty_cache.iterdir()) == []


def test_the_cache_can_be_switched_off(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EQMODEL_CACHE", "off")
    cache.write("model", KEY, b"data")
    assert cache.read("model", KEY) is None and list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("system", "variable", "expected"),
    [
        ("linux", "UNRELATED", "home/.cache/eqmodel"),
        ("linux", "XDG_CACHE_HOME", "chosen/eqmodel"),
        ("darwin", "UNRELATED", "home/Library/Caches/eqmodel"),
        ("win32", "LOCALAPPDATA", "chosen/eqmodel/Cache"),
    ],
)
def test_each_system_has_its_usual_folder(tmp_path, monkeypatch, system, variable, expected):
    home = str(tmp_path / "home")
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", {"HOME": home, "USERPROFILE": home, variable: str(tmp_path / "chosen")})
        patch.setattr(sys, "platform", system)
        assert cache.folder() == tmp_path / expected


def test_writers_that_race_and_are_killed_leave_whole_entries():
    script = (
        "import sys\nfrom eqmodel.compiler import cache\nprint(flush=True)\n"
        f"while True: cache.write('model', '{KEY}', sys.argv[1].encode() * 500_000)"
    )
    cache.write("model", KEY, b"a" * 500_000)
    writers = [subprocess.Popen([sys.executable, "-c", script, letter], stdout=subprocess.PIPE) for letter in "ab"]
    try:
        for writer in writers:
            writer.stdout.readline()
        seen = {cache.read("model", KEY) for _ in range(40)}
    finally:
        for writer in writers:
            writer.kill()
            writer.communicate()
    # Windows may refuse to open a file while it is being replaced.
    assert seen - ({None} if sys.platform == "win32" else set()) <= {b"a" * 500_000, b"b" * 500_000}
    assert cache.read("model", KEY) in (b"a" * 500_000, b"b" * 500_000)


def test_an_edit_of_the_package_changes_keys_and_stops_a_running_process_from_writing(tmp_path):
    copy = tmp_path / "eqmodel"
    shutil.copytree(Path(eqmodel.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))

    def key_after(statement):
        script = (
            f"import time, eqmodel\n{statement}\nfrom eqmodel.compiler import cache\n"
            "cache.write('model', cache.digest(), b''); print(cache.digest())"
        )
        return subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True).stdout

    first = key_after("")
    edited = key_after("time.sleep(0.05); open('eqmodel/plants/library/mle.toml', 'a').write('# edited')")
    assert first != edited and len(cache.sizes()) == 1
    assert key_after("") == edited and len(cache.sizes()) == 2
