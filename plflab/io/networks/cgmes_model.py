"""Reading a CGMES model. pypowsybl parses it; this checks that the XML is plain and the model complete."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote_plus
from xml.parsers import expat

from plflab._core.types import Net
from plflab.errors import PlflabError, first_few
from plflab.io._files.text import decode
from plflab.io.networks.cgmes_files import documents
from plflab.io.networks.powsybl_calls import Grid, read_grid
from plflab.io.networks.powsybl_net import to_net

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
# A tag that only this profile has
_PROFILES = {
    "Terminal.ConductingEquipment": "equipment profile (EQ)",
    "ACDCTerminal.connected": "steady state hypothesis (SSH), which holds the loads and set-points",
}
_NODES = ("Terminal.TopologicalNode", "Terminal.ConnectivityNode")
_BASES = ("VoltageLevel.BaseVoltage", "ConductingEquipment.BaseVoltage")
# These carry no power of their own, so nothing is lost where the converter makes no element of them.
_PASSIVE = ("BusbarSection", "Junction", "EquivalentInjection", "Switch", "Breaker", "Disconnector")
_TOGETHER = "give all files of the model as a list, or put them into one folder and give that."


@dataclass
class _Contents:
    """The class of each object, and what each tag refers to."""

    classes: dict[str, str] = field(default_factory=dict)
    targets: dict[str, set[str]] = field(default_factory=dict)
    powers: Counter[str] = field(default_factory=Counter)  # how often each load's power is given
    latest: str = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(" ")[2]
        targets = self.targets.setdefault(name, set())
        if target := attributes.get(f"{_RDF} resource"):
            targets.add(_plain(target))
        elif own := attributes.get(f"{_RDF} ID") or attributes.get(f"{_RDF} about"):
            self.latest = _plain(own)
            self.classes.setdefault(self.latest, name)
        elif name == "EnergyConsumer.p":
            self.powers[self.latest] += 1


def read_cgmes(paths: list[Path], source: str, notes: list[str]) -> Net:
    """The network of the files, folders and zip archives that together hold one model."""
    contents = _Contents()
    texts: dict[str, str] = {}
    for name, data in documents(paths, source):
        # pypowsybl gets the very text that was checked, as UTF-8.
        text, guessed = decode(data, name)
        text = re.sub(r"\A\s*<\?xml\s.*?\?>", "", text, flags=re.DOTALL)
        if _is_rdf(text, name, contents):
            texts[f"{len(texts)}_" + re.sub(r"[^\w.]", "_", Path(name).stem, flags=re.ASCII) + ".xml"] = text
            if guessed:
                notes.append(f"{name} is not UTF-8, so its names were read as Windows-1252; check them.")
    if not texts:
        raise PlflabError(f"{source} holds no CGMES data, which is RDF in .xml files; check the file.")
    _check_complete(contents, source)
    grid = read_grid(texts, source, "a CGMES model")
    return to_net(grid, source, paths[0].stem, _dropped(contents, grid), notes)


def _is_rdf(text: str, name: str, contents: _Contents) -> bool:
    def refuse(*_: object) -> None:
        raise PlflabError(
            f"{name} has a DOCTYPE, whose entities could open other files; CGMES needs none, so remove it."
        )

    def root(tag: str, _: object) -> None:
        parser.StartElementHandler = contents.start if tag == f"{_RDF} RDF" else None

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartDoctypeDeclHandler, parser.StartElementHandler = refuse, root
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise PlflabError(f"{name} is damaged or no XML file ({error}); export or copy it again.") from None
    return parser.StartElementHandler is not None


def _check_complete(contents: _Contents, source: str) -> None:
    for tag, profile in _PROFILES.items():
        if tag not in contents.targets:
            raise PlflabError(f"{source} has no {profile}; {_TOGETHER}")
    if not any(tag in contents.targets for tag in _NODES):
        raise PlflabError(f"{source} has no topology profile (TP); {_TOGETHER}")
    if (times := max(contents.powers.values(), default=0)) > 1:
        raise PlflabError(
            f"{source} gives a load's power {times} times, so it holds several models or hours; "
            "give the files of only one."
        )
    # Without them pypowsybl may still give a grid, which lacks the power that crosses the border.
    needed = set().union(*(contents.targets.get(tag, ()) for tag in (*_NODES, *_BASES)))
    if missing := sorted(needed - contents.classes.keys()):
        raise PlflabError(
            f"{source} refers to nodes or base voltages that it does not define ({first_few(missing, 2)}), "
            f"so its boundary files (EQ_BD and TP_BD) seem to be missing; {_TOGETHER}"
        )


def _dropped(contents: _Contents, grid: Grid) -> list[str]:
    known = set(map(_plain, [*grid.get_identifiables().index, *grid.get_aliases().alias]))
    lost = contents.targets["Terminal.ConductingEquipment"] - known
    kinds = {each: contents.classes.get(each, "undefined equipment") for each in sorted(lost)}
    return [f"{kind} {each}" for each, kind in kinds.items() if kind not in _PASSIVE]


def _plain(reference: str) -> str:
    """An identifier, however it is referred to."""
    return unquote_plus(reference).rpartition("#")[2].removeprefix("urn:uuid:").lstrip("_")
