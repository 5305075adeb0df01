import pandas as pd
import pytest

from plflab import read_timeseries


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """Read a text as a file. Stamps without a zone are in UTC unless the test says otherwise."""
    return lambda content, tz="UTC", **hints: read_timeseries(write(content), tz, **hints)


@pytest.fixture
def starts():
    """A frame's index as text, in UTC."""
    return lambda frame: list(pd.DatetimeIndex(frame.index).tz_convert("UTC").strftime("%Y-%m-%d %H:%M"))
