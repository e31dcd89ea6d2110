"""Sweeps in real processes, which are killed and interrupted."""

import json
import os
import signal
import subprocess
from importlib.util import find_spec

import first_order
import pytest
from pandas.testing import assert_frame_equal
from sweep_support import PATIENCE, journal_lines, journal_points, running, saved_tank, wait_until

import eqmodel as em
from eqmodel import deadline
from eqmodel.studies.sweep import processes

COUNT = 1500
GRID = f"Q=-0.01:5:{COUNT}"
# Makes a worker die at one point, as a fault in a compiled library would.
FATAL = """
import os
from eqmodel.studies.sweep.job import PointSolver
def fatal(solver, point, solve=PointSolver.__call__):
    return os._exit(3) if point == (2,) else solve(solver, point)
PointSolver.__call__ = fatal
"""


@pytest.fixture(scope="module")
def psutil(need):
    need(find_spec("psutil"), "psutil is not installed")
    return __import__("psutil")


@pytest.fixture(scope="module")
def expected():
    return em.sweep(first_order.STEADY, grid=GRID, workers=1).tables


def command(folder, *more):
    return ["-m", "eqmodel", "sweep", saved_tank(folder), "--grid", GRID, "--journal", folder, "--workers", 2, *more]


def workers_of(psutil, process):
    return [child for child in psutil.Process(process.pid).children() if "sweep" in child.cmdline()[-1]]


def have_ended(psutil, workers):
    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, workers))


def test_a_killed_sweep_resumes_with_nothing_lost_or_repeated(tmp_path, psutil, expected):
    with running(*command(tmp_path)) as first:
        wait_until(lambda: len(journal_lines(tmp_path)) > 50, "the first rows")
        workers = workers_of(psutil, first)
        first.kill()
    assert len(workers) == 2
    wait_until(lambda: have_ended(psutil, workers), "the workers of a killed sweep to end")
    kept = journal_lines(tmp_path)
    assert len(kept) < COUNT
    found = em.sweep(tmp_path / "tank.toml", grid=GRID, journal=tmp_path, workers=1)
    assert found.tables == expected and found.solver["resumed"] == len(kept)
    assert journal_lines(tmp_path)[: len(kept)] == kept
    assert sorted(journal_points(tmp_path)) == [(flow,) for flow in expected["points"]["Q"]]


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows has no process groups to signal")
def test_ctrl_c_ends_the_workers_without_a_traceback(tmp_path, psutil):
    # Tests that were started in the background ignore Ctrl-C, and their children would inherit that.
    as_in_a_terminal = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with running(*command(tmp_path), stderr=subprocess.PIPE, **as_in_a_terminal) as process:
        wait_until(lambda: journal_lines(tmp_path), "the first row")
        workers = workers_of(psutil, process)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 130 and "Interrupted" in errors and "Traceback" not in errors
    assert len(workers) == 2 and have_ended(psutil, workers)


@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_once_and_outlasts_a_worker(tmp_path, psutil, expected):
    (tmp_path / "script.py").write_text(
        "import json, multiprocessing, eqmodel\n"
        "multiprocessing.set_start_method('spawn')\n"
        "open('starts', 'a').write('x')\n"
        f"print(json.dumps(eqmodel.sweep('tank.toml', grid='{GRID}', workers=2, journal='.').tables))\n"
    )
    saved_tank(tmp_path)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    with running("script.py", cwd=tmp_path, stdout=subprocess.PIPE, env=environment) as process:
        wait_until(lambda: journal_lines(tmp_path), "the first row")
        worker = workers_of(psutil, process)[0]
        assert worker.environ()["OPENBLAS_NUM_THREADS"] == "1"
        worker.kill()
        printed = process.communicate(timeout=PATIENCE)[0]
    assert json.loads(printed) == expected and (tmp_path / "starts").read_text() == "x"
    assert len(journal_lines(tmp_path)) == COUNT


@pytest.mark.slow
def test_the_time_limit_ends_the_workers(psutil):
    before = psutil.Process().children()
    with pytest.raises(em.SolveError, match="time limit"):
        em.sweep("bsm1", grid="Qa=0:90000:5000", workers=2, time_limit=1)
    assert psutil.Process().children() == before


@pytest.fixture
def cluster(need, tmp_path):
    """A scheduler and two workers on loopback: its address, its process and theirs."""
    need(find_spec("distributed"), "dask.distributed is not installed")
    note, quiet = tmp_path / "scheduler.json", {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", note]
    worker = ["-m", "distributed.cli.dask_worker", *local, "--no-nanny", "--nthreads", 2, "--local-directory", tmp_path]
    with running("-m", "distributed.cli.dask_scheduler", *local, "--port", 0, **quiet) as scheduler:
        wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"), "the scheduler")
        with running(*worker, **quiet) as first, running(*worker, **quiet) as second:
            yield json.loads(note.read_text())["address"], scheduler, (first, second)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(cluster, tmp_path):
    from distributed import Client

    address, scheduler, workers = cluster
    options = {"uncertain": ["mu_A=normal(10%)", "Qw=300:450"], "samples": 400, "limits": "effluent.NH4 <= 4"}
    killed_at = []

    def set_version(version):
        from eqmodel.studies.sweep import job

        job.__version__ = version

    def killing(process):
        def listen(task, share):
            if share > 0.3 and process.poll() is None:
                killed_at.append(share)
                process.kill()
                process.wait()

        return deadline.listening(listen)

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=PATIENCE)
        with killing(workers[0]):
            found = em.sweep("bsm1", **options, cluster=address, journal=tmp_path, time_limit=PATIENCE)
        assert 0.3 < killed_at[0] < 0.4 and len(client.nthreads()) == 1
        assert em.sweep(first_order.STEADY, grid="k=2", cluster=client).tables["points"]["effluent.NH4"] == [10]
        assert client.status == "running"
        client.run(set_version, "0.0.1")
        with pytest.raises(em.InputError, match=r"a worker has eqmodel 0\.0\.1"):
            em.sweep(first_order.STEADY, grid="Q=2", cluster=client)
        client.run(set_version, em.__version__)
    local = em.sweep("bsm1", **options, workers=1)
    assert_frame_equal(found.table("points"), local.table("points"), rtol=1e-9)
    assert len(set(journal_points(tmp_path))) == len(journal_lines(tmp_path)) == 400

    with killing(scheduler), pytest.raises(em.SolveError, match="connection to the cluster was lost"):
        em.sweep(first_order.STEADY, grid=GRID, cluster=address, time_limit=PATIENCE)
    with pytest.raises(em.InputError, match="no dask scheduler answers"):
        em.sweep(first_order.STEADY, grid=GRID, cluster=address, time_limit=2)


def check_one_crash(found, folder):
    assert found.tables["points"]["status"] == ["solved", "crashed", "solved", "solved"]
    assert found.tables["points"]["effluent.NH4"][2] == pytest.approx(first_order.steady(3))
    assert sorted(journal_points(folder)) == [(1,), (3,), (4,)]


@pytest.mark.slow
def test_a_point_that_kills_local_workers_is_a_row(monkeypatch, tmp_path):
    monkeypatch.setattr(processes, "_PROGRAM", FATAL + processes._PROGRAM)
    check_one_crash(em.sweep(first_order.STEADY, grid="k=1:4:4", workers=2, journal=tmp_path), tmp_path)


@pytest.mark.slow
def test_a_point_that_kills_a_clusters_workers_is_a_row(need, tmp_path):
    need(find_spec("distributed"), "dask.distributed is not installed")
    from distributed import LocalCluster

    (tmp_path / "fatal.py").write_text(FATAL)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "allowed_failures": 0},
        preload=[str(tmp_path / "fatal.py")],
        local_directory=str(tmp_path),
    ) as local:
        found = em.sweep(first_order.STEADY, grid="k=1:4:4", cluster=local, journal=tmp_path, time_limit=PATIENCE)
    check_one_crash(found, tmp_path)


@pytest.mark.parametrize("address", ["", 8786])
def test_a_cluster_needs_an_address(need, address):
    need(find_spec("distributed"), "dask.distributed is not installed")
    with pytest.raises(em.InputError, match="expected a scheduler's address"):
        em.sweep(first_order.STEADY, grid="k=1,2", cluster=address)
