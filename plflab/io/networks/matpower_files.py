"""Reading MATPOWER's .m and .mat files."""

import json
import subprocess
import sys
from pathlib import Path

from plflab._core.types import Net
from plflab.errors import PlflabError, first_few
from plflab.io._files.limits import (
    MOST_BYTES,
    allowed,
    check_json_memory,
    check_limit,
    check_memory,
    free_memory,
)
from plflab.io._files.text import decode
from plflab.io.networks import mat_to_json
from plflab.io.networks.matlab_script import case_fields
from plflab.io.networks.matlab_source import MatlabError
from plflab.io.networks.matlab_values import MOST_NUMBERS
from plflab.io.networks.matpower_case import FIELDS, checked_case
from plflab.io.networks.matpower_net import to_net

_MOST_LINES = 1_000_000
_MOST_UNPACKED = 2 * MOST_BYTES
_SAVE_AGAIN = "save it again with save('case.mat', 'mpc', '-v7')"


def read_m(data: bytes, path: Path, notes: list[str]) -> Net:
    """The network of a MATPOWER case file."""
    text, guessed = decode(data, str(path))
    check_limit(path, max(text.count("\n"), text.count(";")), _MOST_LINES, "lines or rows")
    check_memory(path, 20 * len(text))
    try:
        fields = case_fields(text, path)
    except MatlabError as error:
        raise PlflabError(f"{path}, line {error.line}: {error}.") from None
    case = checked_case(fields, path, notes)
    if guessed and (doubtful := [name for name in case.bus_names or [] if not name.isascii()]):
        notes.append(
            f"{path} is not UTF-8, so bus names such as {doubtful[0]!r} were read as Windows-1252; "
            "save it as UTF-8 if they look wrong."
        )
    return to_net(case, path.stem, notes)


def read_mat(data: bytes, path: Path, notes: list[str]) -> Net:
    """The network of a MATLAB data file, which holds a case as a struct or as separate variables."""
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise PlflabError(f"{path} is in MATLAB's HDF5 format (v7.3), which is not read; {_SAVE_AGAIN}.")
    if data.startswith((b"# Created by Octave", b"Octave-1-")):
        raise PlflabError(f"{path} is in Octave's own format, which is not read; {_SAVE_AGAIN}.")
    room = min(allowed(_MOST_UNPACKED), free_memory())
    command = [sys.executable, "-P", mat_to_json.__file__, str(room), str(allowed(MOST_NUMBERS)), *FIELDS]
    reader = subprocess.run(command, input=data, capture_output=True, check=False)
    if reader.returncode == mat_to_json.TOO_MANY_NUMBERS:
        check_limit(path, allowed(MOST_NUMBERS) + 1, MOST_NUMBERS, "numbers")
    if reader.returncode == mat_to_json.TOO_MANY_BYTES:
        remedy = f"it may also be damaged, so {_SAVE_AGAIN}"
        check_limit(path, room + 1, _MOST_UNPACKED, "bytes of memory when unpacked", remedy)
        raise MemoryError
    if reader.returncode:
        last_line = reader.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        reason = last_line.partition(": ")[2][:200] or "the reader failed"
        raise PlflabError(f"{path} is damaged or no MATLAB data file ({reason}); {_SAVE_AGAIN}.")
    check_json_memory(path, text := reader.stdout.decode())
    variables = json.loads(text)

    structs = [name for name, value in variables.items() if isinstance(value, dict) and "branch" in value]
    if len(structs) > 1 and "mpc" not in structs:
        raise PlflabError(f"{path} holds several cases ({first_few(structs)}); name the one to load mpc.")
    fields = variables["mpc" if "mpc" in structs else structs[0]] if structs else variables
    if isinstance(names := fields.get("bus_name"), list):
        fields["bus_name"] = [name if isinstance(name, str) else "" for name in names]
    return to_net(checked_case(fields, path, notes), path.stem, notes)
