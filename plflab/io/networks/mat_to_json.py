"""A program that reads a MATLAB data file on its input and writes its cases as JSON.

It runs in a process of its own because one wrong byte in a file can crash scipy's compiled reader,
which would take the user's notebook kernel with it. Its arguments are the most bytes to unpack, the most
numbers to write, and the fields of a case. Other variables and fields are passed over.
"""

import io
import json
import sys
from contextlib import suppress
from typing import Any

import numpy as np
import psutil
from scipy.io import loadmat, whosmat
from scipy.sparse import issparse

TOO_MANY_BYTES, TOO_MANY_NUMBERS = 3, 4  # exit statuses


def _variables(data: bytes, fields: list[str]) -> dict[str, Any]:
    def load(names: list[str] | None) -> dict[str, Any]:
        return loadmat(io.BytesIO(data), simplify_cells=True, variable_names=names)

    found = load(["mpc"])
    if not _is_case(found.get("mpc")):
        names = None
        with suppress(TypeError):  # it cannot list objects such as MATLAB's tables
            names = [
                name for name, _, kind in whosmat(io.BytesIO(data)) if name in fields or kind == "struct"
            ]
        found = load(names)
    return {
        name: {key: value[key] for key in fields if key in value} if _is_case(value) else value
        for name, value in found.items()
        if name in fields or _is_case(value)
    }


def _is_case(value: Any) -> bool:
    return isinstance(value, dict) and "branch" in value


def _main(most_bytes: int, numbers_left: int, fields: list[str]) -> None:
    def plain(value: Any) -> Any:
        """Arrays become lists, and whatever no case needs (objects, complex numbers) becomes null."""
        nonlocal numbers_left
        if not (issparse(value) or isinstance(value, np.ndarray | np.generic | complex)):
            return None
        numbers_left -= np.prod(np.maximum(np.shape(value), 1), dtype=float)
        if numbers_left < 0:
            sys.exit(TOO_MANY_NUMBERS)
        array = value.toarray() if issparse(value) else np.asarray(value)
        if array.dtype.kind == "c":
            return None if array.imag.any() else array.real.tolist()
        return array.tolist()

    data = sys.stdin.buffer.read()
    if sys.platform == "linux":
        # A file can misstate every size in it, so the system does the counting.
        process = psutil.Process()
        before = process.rlimit(psutil.RLIMIT_AS)
        with suppress(OSError, ValueError):  # there is a lower cap already
            process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + most_bytes, before[1]))
    try:
        json.dump(_variables(data, fields), sys.stdout, default=plain)
    except MemoryError:
        sys.exit(TOO_MANY_BYTES)


if __name__ == "__main__":
    _main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
