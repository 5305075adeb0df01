"""The page that sets every printed number beside ours."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from urllib.parse import quote

from plflab._cli import references
from plflab._cli.shelf import Shelf, prefix
from plflab._lesson import ledger

_NOT_COMPUTED = "not computed"
_MEANINGS = {
    ledger.MATCHES: "Our value is within the tolerance of the printed one.",
    ledger.ERRATUM: "The printed number is wrong; the note gives the evidence.",
    ledger.DIFFERS: "The two disagree, and the cause is unknown.",
    ledger.UNDECIDED: "Our value is sampled, and so near the tolerance's edge that the seed would decide.",
    ledger.FITTED: "They agree, but an input was fitted to a printed result, so this is no match.",
    ledger.NOT_PUBLIC: "The source's data cannot be had; a value shown comes from stand-in data.",
    _NOT_COMPUTED: "No notebook computes this number.",
}
_INTRODUCTION = """\
# What reproduces

Each number that a source prints and that can be checked, beside the value from a notebook's last accepted
run. `plflab notebooks` writes this page from `data/ledger/` and `notebooks/references/`, and
`plflab notebooks --check` confirms that the notebooks still give these values.
[notebooks.md](notebooks.md#the-ledger) says how a verdict is reached.
"""


def page(shelf: Shelf) -> bytes:
    """Built from the references, so it is the same on every machine and whichever notebooks were run."""
    computed = defaultdict(list)
    for notebook in shelf.notebooks():
        link = f"[{prefix(notebook)}](../notebooks/{quote(notebook.name)})"
        for key, entry in references.read(shelf.reference(notebook))["ledger"].items():
            computed[key].append((link, entry["value"], entry.get("standard_error", 0)))

    by_source = defaultdict(list)
    for row in ledger.read_rows(shelf.ledger).values():
        for link, value, error in computed[row.id] or [("", None, 0)]:
            shown = row.beside(value, error)
            line = {column: _plain(text) for column, text in shown.items()} | {"Notebook": link}
            if value is None and not row.not_public:
                line["Verdict"] = _NOT_COMPUTED
            by_source[line.pop("Source")].append(line)

    counts = Counter(line["Verdict"] for lines in by_source.values() for line in lines)
    summary = [(verdict, str(counts[verdict]), meaning) for verdict, meaning in _MEANINGS.items()]
    parts = [_INTRODUCTION, _table(["Verdict", "Count", "Meaning"], summary)]
    for source, lines in sorted(by_source.items()):
        parts += [f"## {source}\n", _table(list(lines[0]), (line.values() for line in lines))]
    return "\n".join(parts).encode()


def _table(header: Sequence[str], rows: Iterable[Iterable[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [header, ["---"] * len(header), *rows])


def _plain(text: str) -> str:
    """Text that Markdown shows as it is, on one line."""
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", " ".join(text.split()))
