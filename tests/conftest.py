import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from eqmodel.numerics.nlp import routes

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    """One temporary cache serves the whole run, with its workers and subprocesses. The user's is never touched."""
    if not hasattr(config, "workerinput"):
        os.environ["EQMODEL_CACHE"] = folder = tempfile.mkdtemp(prefix="eqmodel-cache-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    """A cache of this test's own, whose folder does not exist yet."""
    monkeypatch.setenv("EQMODEL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def _need(available, reason):
    if not available:
        is_optional = any(tool in reason for tool in os.environ.get("EQMODEL_TESTS_WITHOUT", "").split())
        (pytest.fail if os.environ.get("CI") and not is_optional else pytest.skip)(reason)


@pytest.fixture(scope="session")
def need():
    """need(available, reason) skips a test on a user's machine, and fails it in CI.

    CI lets it skip too if the reason names one of the tools in EQMODEL_TESTS_WITHOUT.
    """
    return _need


@pytest.fixture(scope="session")
def bsm1_data():
    """The folder with IWA's influent files, which may not be redistributed."""
    folder = Path(os.environ.get("EQMODEL_BSM1_DATA", Path(__file__).parents[2] / "shared" / "data" / "bsm1"))
    _need(folder.is_dir(), "the BSM1 influent files are absent; set EQMODEL_BSM1_DATA to their folder")
    return folder


@pytest.fixture(scope="module", params=["native", "sundials"])
def integrator(request):
    """Each integrator, for runs of any length and tolerance. The native one may not hand a run over."""
    from eqmodel.numerics.integration import run

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "reason_against_native", lambda timeline, *_: "" if request.param == "native" else "a test")
        if request.param == "native":
            patch.setattr(run, "Sundials", None)
        yield request.param


@pytest.fixture(params=["casadi", "ipopt", "cyipopt"])
def route(request):
    """Each route to IPOPT."""
    _need(routes.location(request.param), f"the {request.param} route is not installed")
    return request.param
