"""Choosing the reader for a name or a file."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from plflab._core.types import Net
from plflab.errors import PlflabError, first_few, warn
from plflab.io._files.limits import MOST_BYTES, reading
from plflab.io._files.text import read_bytes
from plflab.io.networks import builtin, cgmes_files, simbench_grids
from plflab.io.networks.pandapower_calls import quietly

_MOST_SCRIPT_BYTES = 64_000_000
_PICKLES = (".p", ".pkl", ".pickle")
_PICKLE_MARKS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_OPENDSS = (
    "an OpenDSS file, and no converter reads those reliably: pandapower's gives the IEEE 13 feeder a loss of "
    "1.89 MW for 0.112. Build the feeder with pandapower's create functions, or start from 'ieee13'."
)
_POWERFACTORY = (
    "a PowerFactory file, and there is no route from it without PowerFactory. In that program, export the "
    "network as CGMES or as PSS/E .raw of version 33, and load that."
)
_REFUSED = {
    ".dss": _OPENDSS,
    ".pfd": _POWERFACTORY,
    ".dgs": _POWERFACTORY,
    ".sav": "a PSS/E saved case, which only PSS/E reads. In that program, save it as .raw of version 33.",
}


def load_network(source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]) -> Net:
    """Load a pandapower network by its name or from a file.

    Parameters
    ----------
    source : str, path or list of paths
        The name of a function of ``pandapower.networks``, such as ``"case118"``, or one of ``"case69"``
        and ``"ieee13"``. It can be a SimBench code: ``"1-MV-rural--2-sw"`` comes with plflab, and the others
        need the extra ``plflab[simbench]``. It can also be the path of a pandapower file (``.json``,
        ``.xlsx``) or of a MATPOWER case (``.m``, ``.mat``). With the extra ``plflab[formats]``, it can be a
        PSS/E file (``.raw``), a UCTE file (``.uct``), or a CGMES model: a ``.zip``, a folder, or a list of
        its files. Such an import is checked by a load flow, and a warning gives any difference.
        A file is read as data: nothing in it is run.

    Returns
    -------
    pandapower.pandapowerNet
        The network, not yet solved. Each call returns a new one, which you may change.

    Examples
    --------
    >>> import pandapower
    >>> import plflab
    >>> net = plflab.load_network("case9")
    >>> len(net.bus), net.load.p_mw.tolist()
    (9, [90.0, 100.0, 125.0])
    >>> pandapower.to_json(net, "grid.json")
    >>> len(plflab.load_network("grid.json").line)
    9
    """
    given = list(source) if isinstance(source, list | tuple) and source else [source]
    paths = [_path(each) for each in given]
    if isinstance(source, str) and simbench_grids.is_code(source):
        return simbench_grids.network(source)
    is_name = isinstance(source, str) and paths[0].name == source and not paths[0].suffix
    is_folder = source != "" and cgmes_files.is_folder(paths[0])
    if is_name and (not is_folder or source in builtin.factories()):
        return builtin.load(str(source))

    # What a reader has to tell the user waits here while the libraries' own warnings are held back.
    notes: list[str] = []
    with quietly(), reading(paths[0]):
        net = _read(paths, notes)
    for note in notes:
        warn(note)
    return net


def _path(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise PlflabError(
            f"The source of a network is of type {type(source).__name__}; "
            "give a built-in name such as 'case39' or the path of a file."
        )
    return Path(source)


def _read(paths: list[Path], notes: list[str]) -> Net:
    from plflab.io.networks.cgmes_model import read_cgmes

    path = paths[0]
    if len(paths) > 1 or path.suffix.lower() in cgmes_files.ENDINGS or cgmes_files.is_folder(path):
        return read_cgmes(paths, first_few(paths, 2), notes)
    data = read_bytes(path, _MOST_SCRIPT_BYTES if path.suffix.lower() == ".m" else MOST_BYTES)
    return _reader(path, data)(data, path, notes)


def _reader(path: Path, data: bytes) -> Callable[[bytes, Path, list[str]], Net]:
    from plflab.io.networks import exchange_files, matpower_files, pandapower_files

    readers = {
        ".json": pandapower_files.read_json,
        ".xlsx": pandapower_files.read_excel,
        ".m": matpower_files.read_m,
        ".mat": matpower_files.read_mat,
        ".raw": exchange_files.read_raw,
        ".uct": exchange_files.read_ucte,
        ".ucte": exchange_files.read_ucte,
    }
    suffix = path.suffix.lower()
    if suffix in _PICKLES or data.startswith(_PICKLE_MARKS):
        raise PlflabError(
            f"{path} is a pickle, which can run code when it is opened; if you trust it, "
            "convert it with pandapower.to_json(pandapower.from_pickle(path), 'grid.json')."
        )
    if suffix in _REFUSED:
        raise PlflabError(f"{path} is {_REFUSED[suffix]}")
    if suffix not in readers:
        raise PlflabError(
            f"{path} has the ending {path.suffix!r}, which is no network format; "
            "give a pandapower .json or .xlsx file, a MATPOWER .m or .mat file, a PSS/E .raw file, "
            "a UCTE .uct file, or a CGMES model as a .zip or a folder."
        )
    return readers[suffix]
