"""Small R files of our own, and an apt-get that only copies a package which the tests make."""

import os
import shutil
import subprocess
import tarfile

import numpy as np
import pandas as pd
import pytest
import rdata

from plflab import PlflabError, datasets
from plflab.datasets import irish_wind

DPKG_DEB, PATH = shutil.which("dpkg-deb"), os.environ["PATH"]
needs_shell = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
needs_dpkg = pytest.mark.skipif(not DPKG_DEB, reason="needs dpkg-deb")
KNOTS = pd.DataFrame(
    {"AAA": [10.0, 0.0], "BBB": [1.25, 20.0]}, pd.date_range("1964-02-28", periods=2, tz="UTC", name="time")
)
SITES = pd.DataFrame({"latitude": [52.51, 54.0], "longitude": [-6.25, -10.5]}, ["AAA", "BBB"])


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """The real apt-get is out of reach."""
    for folder in ("bin", "cache"):
        (tmp_path / folder).mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("PLFLAB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(irish_wind, "SHA256", irish_wind.digest(KNOTS, SITES))
    return tmp_path / "cache"


def write(path, first=10.0, compression="bzip2"):
    """With gstat's quirks: two-digit years, factors, stations in another order, and seconds for only one."""
    wind = pd.DataFrame({"year": 64, "month": 2, "day": [28, 29], "AAA": [first, 0], "BBB": [1.25, 20]})
    places = {
        "Code": ["BBB", "AAA"],
        "Latitude": ["54d00'N", "52d30'36.000\"N"],
        "Longitude": ["10d30'W", "6d15'W"],
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    objects = {"wind": wind, "wind.loc": pd.DataFrame(places, dtype="category")}
    rdata.write_rda(path, objects, compression=compression)


def stand_in_for_apt(tmp_path, script):
    (tmp_path / "bin" / "apt-get").write_text(f"#!/bin/sh\nPATH='{PATH}'\n{script}\n")
    (tmp_path / "bin" / "apt-get").chmod(0o755)


def offer_package(tmp_path, first):
    write(tmp_path / "package/usr/lib/R/site-library/gstat/data/wind.rda", first)
    (tmp_path / "package/DEBIAN").mkdir()
    (tmp_path / "package/DEBIAN").chmod(0o755)
    (tmp_path / "package/DEBIAN/control").write_text(
        "Package: sample\nVersion: 1\nArchitecture: all\nMaintainer: nobody\nDescription: a test\n"
    )
    command = [DPKG_DEB, "--build", "package", "sample.deb"]
    subprocess.run(command, cwd=tmp_path, env={"PATH": PATH}, check=True, capture_output=True)
    (tmp_path / "bin" / "dpkg-deb").symlink_to(DPKG_DEB)
    stand_in_for_apt(tmp_path, f"[ \"$*\" = 'download r-cran-gstat' ] && cp '{tmp_path}/sample.deb' .")


def assert_loads():
    wind = datasets.load("wind-sites")
    np.testing.assert_allclose(wind.frame, KNOTS * 1852 / 3600, rtol=1e-4)
    assert wind.frame.index.tolist() == KNOTS.index.tolist()
    pd.testing.assert_frame_equal(wind.sites[["latitude", "longitude"]], SITES)
    assert (wind.unit, wind.synthetic) == ("m/s", False)


@pytest.mark.parametrize("compression", ["bzip2", "xz"])
def test_the_file_is_read_however_it_was_saved(cache, compression):
    write(cache / "wind.rda", compression=compression)
    assert_loads()


def test_the_source_archive_is_read_without_unpacking_it(cache, tmp_path):
    write(tmp_path / "gstat/data/wind.rda")
    with tarfile.open(cache / "gstat_2.1-0.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "gstat", "gstat")
    assert_loads()
    assert [path.name for path in cache.iterdir()] == ["gstat_2.1-0.tar.gz"]


@needs_dpkg
def test_a_download_is_cached(cache, tmp_path):
    offer_package(tmp_path, 10.0)
    assert_loads()
    (tmp_path / "bin" / "apt-get").unlink()
    assert_loads()
    assert [path.name for path in cache.iterdir()] == ["wind.rda"]


@needs_dpkg
def test_a_download_with_other_values_is_refused_and_not_cached(cache, tmp_path):
    offer_package(tmp_path, 10.01)
    with pytest.raises(PlflabError, match=r"downloaded r-cran-gstat has values with the SHA-256"):
        datasets.load("wind-sites")
    assert not any(cache.iterdir())


@pytest.mark.parametrize("name", ["wind.rda", "gstat_2.1-0.tar.gz"])
def test_a_damaged_file_is_named_and_left_alone(cache, name):
    (cache / name).write_bytes(b"cut short")
    with pytest.raises(PlflabError, match=rf"{name} does not hold gstat's wind data.*remove it"):
        datasets.load("wind-sites")
    assert (cache / name).read_bytes() == b"cut short"


def test_without_apt_the_message_says_where_to_put_which_file():
    with pytest.raises(PlflabError, match=r"has no apt-get.*gstat_\*\.tar\.gz.*wind\.rda into .*cache"):
        datasets.load("wind-sites")


@needs_shell
@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo 'E: Unable to locate package' >&2; exit 100", "Unable to locate package.*apt-get update"),
        ("exit 0", "fetched no file"),
    ],
)
def test_an_apt_that_fails(tmp_path, script, message):
    stand_in_for_apt(tmp_path, script)
    with pytest.raises(PlflabError, match=message):
        datasets.load("wind-sites")
