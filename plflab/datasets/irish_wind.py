"""The Irish wind speeds of Haslett and Raftery (1989), from the R package gstat, which is never installed."""

import hashlib
import io
import re
import subprocess
import tarfile
import tempfile
import warnings
from pathlib import Path

import pandas as pd

from plflab.datasets.dataset import Dataset
from plflab.datasets.downloads import TIMEOUT_S, cache_folder, make_cache
from plflab.errors import PlflabError
from plflab.io._files.archives import decompressed, read_within
from plflab.io._files.atomic import replacing
from plflab.io._files.limits import check_limit
from plflab.io._files.text import content_of

# Of the dates, speeds and coordinates. The file's own bytes change from one release of gstat to the next.
SHA256 = "922ba5c3cc61a242be526d09ca9a20a6dce83f225b44505ae5a170435d53a236"

_FILE = "wind.rda"
_PACKAGE = "r-cran-gstat"
_MOST_BYTES = 64_000_000
_KNOT = 0.5144  # m/s; gstat's help page has the digits out of order


def wind_sites() -> Dataset:
    folder = cache_folder()
    if cached := [*folder.glob(_FILE), *sorted(folder.glob("gstat*.tar.gz"), reverse=True)]:
        return _checked(cached[0], str(cached[0]), "replace it with that of gstat 2.1, or remove it")
    make_cache()
    with tempfile.TemporaryDirectory() as scratch:
        path = _download(Path(scratch))
        dataset = _checked(path, f"The downloaded {_PACKAGE}", _by_hand())
        with replacing(folder / _FILE) as stream:
            stream.write(_content(path))
    return dataset


def _checked(path: Path, what: str, remedy: str) -> Dataset:
    try:
        knots, sites = _tables(_content(path))
    except PlflabError:
        raise
    except Exception as error:  # the readers of R's format and of archives have no common kind of error
        raise PlflabError(
            f"{what} does not hold gstat's wind data ({type(error).__name__}); {remedy}."
        ) from error
    if (found := digest(knots, sites)) != SHA256:
        raise PlflabError(f"{what} has values with the SHA-256 {found} instead of {SHA256}; {remedy}.")
    return Dataset(
        knots * _KNOT,
        "Measured daily wind speed at twelve Irish stations",
        unit="m/s",
        credit="Haslett and Raftery 1989 (Applied Statistics 38, 1-50), from the R package gstat, GPL-2+",
        sites=sites,
    )


def digest(knots: pd.DataFrame, sites: pd.DataFrame) -> str:
    text = knots.to_csv(float_format="%.2f", date_format="%Y-%m-%d", lineterminator="\n")
    text += sites.to_csv(float_format="%.4f", lineterminator="\n")
    return hashlib.sha256(text.encode()).hexdigest()


def _content(path: Path) -> bytes:
    """The R file, which may be inside an archive. Nothing is unpacked to disk."""
    packed = content_of(path, _MOST_BYTES)
    if path.name == _FILE:
        return packed
    with tarfile.open(fileobj=io.BytesIO(decompressed(packed, _check_size) or packed), mode="r:") as archive:
        member = next(each for each in archive if each.name.endswith(f"gstat/data/{_FILE}") and each.isfile())
        stream = archive.extractfile(member)
        assert stream is not None
        return read_within(stream, _check_size)


def _check_size(size: int) -> None:
    check_limit("The data of gstat", size, _MOST_BYTES, "bytes when unpacked")


def _tables(content: bytes) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The speeds in knots, and the stations' coordinates. rdata parses R's format and evaluates nothing."""
    import rdata

    stream = io.BytesIO(decompressed(content, _check_size) or content)
    with warnings.catch_warnings(action="ignore"):  # its guesses about a file that is not R's
        objects = rdata.read_rda(stream, default_encoding="ascii")
    wind, places = (objects[name].rename(columns=str) for name in ("wind", "wind.loc"))
    dates = wind[["year", "month", "day"]].astype(int).add([1900, 0, 0])
    days = pd.DatetimeIndex(pd.to_datetime(dates, utc=True), name="time")
    knots = wind.drop(columns=dates.columns).astype(float).set_axis(days)
    angles = places.astype(str).set_index("Code").loc[knots.columns, ["Latitude", "Longitude"]]
    return knots, angles.map(_degrees).rename(columns=str.lower).rename_axis(None)


def _degrees(text: str) -> float:
    """From the likes of 51d56'N and 6d21'25.056"W."""
    size = sum(float(part) / 60**place for place, part in enumerate(re.findall(r"[\d.]+", text)))
    return -size if text[-1] in "SW" else size


def _download(folder: Path) -> Path:
    """The package's files as a tar archive, through the user's own apt with its sources and signatures."""
    _run(["apt-get", "download", _PACKAGE], folder)
    if (package := next(folder.glob("*.deb"), None)) is None:
        raise _failure("apt-get fetched no file")
    (folder / "files.tar").write_bytes(_run(["dpkg-deb", "--fsys-tarfile", package.name], folder))
    return folder / "files.tar"


def _run(command: list[str], folder: Path) -> bytes:
    try:
        run = subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=TIMEOUT_S
        )
    except FileNotFoundError:
        raise _failure(f"this system has no {command[0]}") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _failure(f"{command[0]} did not finish: {type(error).__name__}") from error
    if run.returncode:
        said = run.stderr.decode(errors="replace").strip().splitlines() or [f"status {run.returncode}"]
        raise _failure(
            f"{command[0]}: {said[-1].removeprefix('E: ')}", "run apt-get update while online, or "
        )
    return run.stdout


def _failure(cause: str, first: str = "") -> PlflabError:
    return PlflabError(f"Cannot download {_PACKAGE} ({cause}); {first}{_by_hand()}.")


def _by_hand() -> str:
    return (
        f"put the source archive of the R package gstat (gstat_*.tar.gz) or its data/{_FILE} "
        f"into {cache_folder()}, or use 'wind-sites-synthetic'"
    )
