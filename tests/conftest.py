import os
import signal
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real communities that JSDM_DATA names. Only its being unset is a skip."""
    folder = os.environ.get("JSDM_DATA")
    if not folder:
        pytest.skip("needs the real communities: set JSDM_DATA to their folder")
    if not Path(folder).is_dir():
        pytest.fail(f"JSDM_DATA names {folder}, which is not a folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_as_in_a_terminal():
    """A shell starts background jobs with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
