import os
import shutil
import signal
import tempfile

import numpy as np
import pytest


def pytest_configure(config):
    """An empty cache, which the workers of one run share."""
    if not hasattr(config, "workerinput") and "OTDGEN_TEST_CACHE" not in os.environ:
        os.environ["OTDGEN_TEST_CACHE"] = folder = tempfile.mkdtemp(prefix="otdgen-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["OTDGEN_CACHE"] = os.environ["OTDGEN_TEST_CACHE"]
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # A shell makes its background jobs ignore Ctrl-C, and the tests that send one would then never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # So that the scripts which tests start can import support.py too.
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.path.dirname(__file__), os.environ.get("PYTHONPATH")]))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
