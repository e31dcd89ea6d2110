"""Studies that are called from several threads give the answers that they give one after another."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import eqmodel as eq
from eqmodel.concurrency import exclusive, muted_stderr

# A crash would end the whole test run, so this has a process of its own. The threads also do all the importing.
SCRIPT = """
from concurrent.futures import ThreadPoolExecutor
import eqmodel as eq

def ditch(number):
    return [shared, "ditch", eq.Plant(base="ditch")][number % 3] if shared else eq.load("ditch")

def small(number):
    return {"n": 2, "KLa": 5 + number}

def optimize(number):
    return eq.optimize(ditch(number), settings=small(number), maximize="TN_removal", vary="AT")["AT"]

def periodic(number):
    return eq.periodic(ditch(number), settings=small(number))["effluent.TN"]

def simulate(number):
    return eq.simulate(ditch(number), settings=small(number), days="1 h")["effluent.TN"]

def steady(number):
    return eq.steady(ditch(number), settings=small(number))["effluent.TN"]

def calibrate(number):
    measured = {"effluent.NH4": 0.5 + number / 10}
    return eq.calibrate(ditch(number), settings={"n": 2, "NAT": 0}, measured=measured, fit="KLa")["KLa"]

def pyomo(number):
    return eq.load("ditch").with_settings(small(number)).pyomo.setting["KLa"].value

shared = None
with ThreadPoolExecutor(4) as pool:
    first = list(pool.map(lambda study: study(0), [periodic, optimize, pyomo, calibrate]))
    shared = eq.load("ditch")
    studies = (optimize, periodic, simulate, steady, calibrate, pyomo)
    jobs = [(study, number) for study in studies for number in range(3)]
    together = list(pool.map(lambda job: job[0](job[1]), jobs))
alone = [study(number) for study, number in jobs]
for job, one, other in zip(jobs, together, alone):
    assert abs(one - other) <= 1e-8 * abs(other), (job, one, other)
assert abs(first[0] - alone[3]) <= 1e-8 * alone[3]
"""


@pytest.mark.slow
def test_studies_in_threads_give_the_serial_answers_on_shared_and_separate_plants():
    ran = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=600)
    assert ran.returncode == 0, ran.stderr


@contextmanager
def another_thread_busy():
    began, done = threading.Event(), threading.Event()

    def hold():
        with exclusive():
            began.set()
            done.wait(60)

    with ThreadPoolExecutor(1) as pool:
        held = pool.submit(hold)
        began.wait()
        try:
            yield done
        finally:
            done.set()
        held.result()


def test_the_time_limit_ends_the_wait_for_another_thread():
    with another_thread_busy(), pytest.raises(eq.SolveError) as caught:
        eq.steady("mle-design", time_limit=0.1)
    assert caught.value.status == "time limit"
    assert eq.steady("mle-design")["Rs"] > 0


@pytest.mark.skipif(os.name == "nt", reason="needs signals between threads")
def test_ctrl_c_ends_the_wait_for_another_thread():
    steady, earlier = eq.steady, signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with another_thread_busy(), pytest.raises(KeyboardInterrupt):
            threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
            steady("mle-design")
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert steady("mle-design")["Rs"] > 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_process_that_is_forked_beside_a_busy_thread_can_run_studies():
    with another_thread_busy() as done:
        threading.Timer(0.1, done.set).start()
        child = os.fork()
        if child == 0:
            try:
                eq.steady("mle-design", time_limit=30)
                os._exit(0)
            finally:
                os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


def test_a_sweep_on_worker_threads_of_its_own_process_does_not_wait_for_itself():
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(**options, set_as_default=False) as client:
        swept = eq.sweep("mle-design", grid={"Rs": [15, 20, 25]}, outputs="volume", cluster=client, time_limit=60)
    expected = [eq.steady("mle-design", settings={"Rs": age})["volume"] for age in (15, 20, 25)]
    assert swept.tables["points"]["volume"] == pytest.approx(expected)


def test_muting_a_solver_leaves_the_messages_of_other_threads(capsys):
    with muted_stderr(), ThreadPoolExecutor(1) as pool:
        print("solver", file=sys.stderr)
        pool.submit(lambda: print("other", file=sys.stderr)).result()
    assert capsys.readouterr().err == "other\n"
