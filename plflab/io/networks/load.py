"""Choosing the reader for a name or a file."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from plflab._core.types import Net
from plflab.errors import PlflabError, warn
from plflab.io._files.limits import MOST_BYTES, reading
from plflab.io._files.text import read_bytes
from plflab.io.networks import builtin, simbench_grids
from plflab.io.networks.pandapower_calls import quietly

_MOST_SCRIPT_BYTES = 64_000_000
_PICKLES = (".p", ".pkl", ".pickle")
_PICKLE_MARKS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


def load_network(source: str | os.PathLike[str]) -> Net:
    """Load a pandapower network by its name or from a file.

    Parameters
    ----------
    source : str or path
        The name of a function of ``pandapower.networks``, such as ``"case118"``, or one of ``"case69"``
        and ``"ieee13"``. It can be a SimBench code: ``"1-MV-rural--2-sw"`` comes with plflab, and the others
        need the extra ``plflab[simbench]``. It can also be the path of a pandapower file (``.json``,
        ``.xlsx``) or of a MATPOWER case (``.m``, ``.mat``). A file is read as data: nothing in it is run.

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
    if not isinstance(source, str | os.PathLike):
        raise PlflabError(
            f"The source of a network is of type {type(source).__name__}; "
            "give a built-in name such as 'case39' or the path of a file."
        )
    if isinstance(source, str) and simbench_grids.is_code(source):
        return simbench_grids.network(source)
    path = Path(source)
    if isinstance(source, str) and path.name == source and not path.suffix:
        return builtin.load(source)

    data = read_bytes(path, _MOST_SCRIPT_BYTES if path.suffix.lower() == ".m" else MOST_BYTES)
    # What a reader has to tell the user waits here while the libraries' own warnings are held back.
    notes: list[str] = []
    with quietly(), reading(path):
        net = _reader(path, data)(data, path, notes)
    for note in notes:
        warn(note)
    return net


def _reader(path: Path, data: bytes) -> Callable[[bytes, Path, list[str]], Net]:
    from plflab.io.networks import matpower_files, pandapower_files

    readers = {
        ".json": pandapower_files.read_json,
        ".xlsx": pandapower_files.read_excel,
        ".m": matpower_files.read_m,
        ".mat": matpower_files.read_mat,
    }
    suffix = path.suffix.lower()
    if suffix in _PICKLES or data.startswith(_PICKLE_MARKS):
        raise PlflabError(
            f"{path} is a pickle, which can run code when it is opened; if you trust it, "
            "convert it with pandapower.to_json(pandapower.from_pickle(path), 'grid.json')."
        )
    if suffix not in readers:
        raise PlflabError(
            f"{path} has the ending {path.suffix!r}, which is no network format; "
            "give a pandapower .json or .xlsx file, or a MATPOWER .m or .mat file."
        )
    return readers[suffix]
