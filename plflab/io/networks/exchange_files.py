"""Reading PSS/E .raw and UCTE files. pypowsybl parses them; this tells what it refuses or passes over."""

import re
from pathlib import Path

from plflab._core.types import Net
from plflab.errors import PlflabError
from plflab.io._files.limits import check_memory
from plflab.io._files.text import decode
from plflab.io.networks.powsybl_calls import read_grid
from plflab.io.networks.powsybl_net import to_net

_VERSIONS = ("32", "33", "35")
_END, _FEWEST_SECTIONS = re.compile(r"^ *0 *(?:/|$)", re.MULTILINE), 16
_SECTION = re.compile(r"^ *0 */.*?END OF (.*?) DATA.*\n?", re.MULTILINE | re.IGNORECASE)
_NOT_IMPORTED = ("IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "GNE", "INDUCTION MACHINE")


def read_raw(data: bytes, path: Path, notes: list[str]) -> Net:
    """The network of a PSS/E power flow data file."""
    text = _text(data, path, notes)
    header = re.match(r"(?:@!.*\n)* *[01][ ,]+[\d.]+(?:[ ,]+(\d+))?", text)
    if not header:
        raise PlflabError(
            f"{path} does not start as a PSS/E .raw file does, with a line like '0, 100.0, 33'; "
            "check that it is the right file."
        )
    if header[1] not in _VERSIONS:
        stated = f"is of PSS/E version {header[1]}" if header[1] else "states no PSS/E version"
        raise PlflabError(f"{path} {stated}; save it as version 32, 33 or 35, which pypowsybl reads.")
    if not re.search(r"^ *Q\b", text, re.MULTILINE) and len(_END.findall(text)) < _FEWEST_SECTIONS:
        raise PlflabError(f"{path} is cut short: it has no last line Q; export or copy it again.")
    grid = read_grid({"case.raw": text}, str(path), "a PSS/E .raw file")

    parts, dropped = _SECTION.split(text), []
    known = {each.rpartition("FactsDevice-")[2].strip() for each in grid.get_static_var_compensators().index}
    for body, section in zip(parts[::2], map(str.upper, parts[1::2]), strict=False):
        records = [line for line in body.splitlines() if line.strip() and not line.startswith("@!")]
        if records and section.startswith(_NOT_IMPORTED):
            dropped.append(f"the {section} data")
        if section.startswith("FACTS"):
            names = (record.partition(",")[0].strip("'\" ") for record in records)
            dropped += [f"the FACTS device {name}" for name in names if name not in known]
    return to_net(grid, str(path), path.stem, dropped, notes)


def read_ucte(data: bytes, path: Path, notes: list[str]) -> Net:
    """The network of a file in UCTE's data exchange format."""
    text = _text(data, path, notes)
    if not re.search(r"^##N", text, re.MULTILINE):
        raise PlflabError(f"{path} has no line ##N, which starts the nodes of a UCTE file; check the file.")
    grid = read_grid({"case.uct": text}, str(path), "a UCTE file")
    tables = re.search(r"^##TT.*\n\s*[^#\s]", text, re.MULTILINE)
    return to_net(grid, str(path), path.stem, ["the tap tables of ##TT"] if tables else [], notes)


def _text(data: bytes, path: Path, notes: list[str]) -> str:
    text, guessed = decode(data, str(path))
    check_memory(path, 50 * len(text))
    if guessed:
        notes.append(f"{path} is not UTF-8, so its names were read as Windows-1252; check them.")
    return text.lstrip("\n").rstrip("\n ") + "\n"
