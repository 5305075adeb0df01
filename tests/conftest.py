import gc
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

from plflab.lesson import seeds

pytest_plugins = ["scratch_project"]

matplotlib.use("Agg")
SHIFTED = bool(seeds.wanted_shift())
if SHIFTED:
    seeds.shift_seeds()
    os.environ["DASK_DISTRIBUTED__WORKER__PRELOAD"] = repr([f"{seeds.PROGRAM}  # a space makes it a script"])
settings.register_profile("seeded", derandomize=not SHIFTED, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """A full garbage collection takes long among the imported libraries' objects, which never die."""
    gc.freeze()


@pytest.fixture(scope="session")
def reference_data():
    """The folder of published files that may not be redistributed with the project."""
    folder = os.environ.get("PLFLAB_REFERENCE_DATA")
    if not folder:
        pytest.skip("set PLFLAB_REFERENCE_DATA to the folder of published reference files")
    return Path(folder)
