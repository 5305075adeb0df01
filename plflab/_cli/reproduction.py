"""The pages that say what reproduces: a map of the sources' claims, and every printed number beside ours."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from urllib.parse import quote

from plflab._cli import references
from plflab._cli.workspace import Workspace, prefix
from plflab.lesson import printed_numbers as ledger
from plflab.lesson import source_claims as claims

_NOT_COMPUTED = "not computed"
_MEANINGS = {
    ledger.MATCHES: "Our value is within the tolerance, and we chose nothing by looking at the printed one.",
    ledger.CHOSEN: "They agree under a reading or a tolerance that we chose after seeing the values.",
    ledger.FITTED: "They agree, but an input was fitted to a printed result.",
    ledger.CONSISTENT: "They agree, but the number only restates an input or follows from printed numbers.",
    ledger.COARSE: "They agree, but the tolerance is as large as the number, so this proves nothing.",
    ledger.ACCIDENT: "They agree, but the note shows that the agreement is no evidence.",
    ledger.UNDECIDED: "Our value is sampled, and so near the tolerance's edge that the seed would decide.",
    ledger.ERRATUM: "The source itself shows what the number should be, and our value agrees with that.",
    ledger.DIFFERS: "The two disagree, and the cause is not established.",
    ledger.NOT_PUBLIC: "The source's data cannot be had. A value shown comes from stand-in data.",
    _NOT_COMPUTED: "No notebook computes this number.",
}
_INTRODUCTION = """\
# What reproduces

The notebooks test the main claims of each source, and compute the printed numbers that can be checked.
A number *matches* only if we chose nothing by looking at it. Where a source leaves a detail open and we
settled it by comparison, the agreement is counted apart.
"""
_METHOD = """\
A tolerance is half a unit of the last printed digit. If the source sampled the number, or rounded its
inputs, three standard errors of that are added. A number with any other tolerance cannot be a match.
Each printed number counts once.

A claim holds *with stand-ins* if we tested it on other data or another network than the source's own.

`plflab notebooks` writes these pages from `data/ledger/` and from each notebook's last accepted run.
`plflab notebooks --check` confirms that the notebooks still give these results.
[The guide to the notebooks](notebooks.md#the-ledger) gives the rules in full.
"""


@dataclass
class Findings:
    """What the accepted runs say about one source."""

    claims: list[dict[str, str]] = field(default_factory=list)
    numbers: list[dict[str, str]] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)  # of the verdicts on numbers, each number once
    not_shipped: Counter[str] = field(default_factory=Counter)  # how many rows need each file


def findings(workspace: Workspace) -> dict[str, Findings]:
    """By source, the largest first. They come from the references, so no notebook needs to run."""
    computed = {}
    for notebook in workspace.notebooks():
        link = f"[{prefix(notebook)}](../notebooks/{quote(notebook.name)})"
        for key, entry in references.read(workspace.reference(notebook))["ledger"].items():
            computed[key] = (link, entry["value"], entry.get("standard_error", 0))

    sources: dict[str, Findings] = defaultdict(Findings)
    for claim in claims.read_claims(workspace.ledger).values():
        link, value, _ = computed.get(claim.id, ("", None, 0))
        is_missing = value is None and not claim.untestable
        sources[claim.source].claims.append(_line(claim.beside(value), link, is_missing))
    for row in ledger.read_rows(workspace.ledger).values():
        link, value, error = computed.get(row.id, ("", None, 0))
        line = _line(row.beside(value, error), link, value is None and not row.not_public)
        found = sources[row.source]
        found.numbers.append(line)
        found.counts.update([] if row.repeats else [line["Verdict"]])
        found.not_shipped.update([row.not_shipped] if row.not_shipped else [])
    return dict(sorted(sources.items(), key=lambda item: (-len(item[1].numbers), item[0])))


def pages(workspace: Workspace) -> dict[str, str]:
    """The text of each page, by its path below docs/."""
    sources = findings(workspace)
    parts = [_INTRODUCTION, _overview(sources)]
    for source, found in sources.items():
        parts.append(f"## {_plain(source)}\n")
        if found.claims:
            columns = ["Chapter", "Claim", "Verdict", "Notebook"]
            parts.append(_table(columns, ([line[each] for each in columns] for line in found.claims)))
        parts.append(f"[The tests of these claims, and the printed numbers beside ours]({_path(source)}).\n")
    parts += ["## The verdicts on printed numbers\n", _verdicts(sources), _METHOD, *_files(sources)]
    return {"reproduction.md": "\n".join(parts)} | {
        _path(source): _source_page(source, found) for source, found in sources.items()
    }


def _line(shown: dict[str, str], link: str, is_missing: bool) -> dict[str, str]:
    line = {column: _plain(text) for column, text in shown.items() if column != "Source"} | {"Notebook": link}
    return line | {"Verdict": _NOT_COMPUTED} if is_missing else line


def _path(source: str) -> str:
    return f"reproduction/{'-'.join(re.findall(r'[a-z0-9]+', source.lower()))}.md"


def _overview(sources: dict[str, Findings]) -> str:
    """The few counts that fit on the first screen."""
    of_claims = {"Claims that hold": claims.HOLDS, "Do not hold": claims.FAILS, "Untestable": claims.UNTESTED}
    of_numbers = {
        "Numbers that match": [ledger.MATCHES],
        "Agree after a choice or a fit": [ledger.CHOSEN, ledger.FITTED],
        "Errata": [ledger.ERRATUM],
        "Differ": [ledger.DIFFERS],
        "Not judged": [
            ledger.CONSISTENT,
            ledger.COARSE,
            ledger.ACCIDENT,
            ledger.UNDECIDED,
            ledger.NOT_PUBLIC,
            _NOT_COMPUTED,
        ],
    }
    counts = {
        _plain(source): [
            *(
                sum(line["Verdict"].startswith(start) for line in found.claims)
                for start in of_claims.values()
            ),
            *(sum(found.counts[verdict] for verdict in verdicts) for verdicts in of_numbers.values()),
        ]
        for source, found in sources.items()
    }
    counts["All"] = [sum(column) for column in zip(*counts.values(), strict=True)]
    rows = ([source, *map(str, numbers)] for source, numbers in counts.items())
    return _table(["Source", *of_claims, *of_numbers], rows)


def _verdicts(sources: dict[str, Findings]) -> str:
    counts = sum((found.counts for found in sources.values()), Counter[str]())
    rows = ((verdict, str(counts[verdict]), text) for verdict, text in _MEANINGS.items() if counts[verdict])
    return _table(["Verdict", "Count", "Meaning"], rows)


def _files(sources: dict[str, Findings]) -> list[str]:
    rows = [
        (_plain(source), _plain(file), str(count))
        for source, found in sources.items()
        for file, count in found.not_shipped.items()
    ]
    text = (
        "These rows were computed from public files that plflab may not ship. Without the file, a notebook "
        f'gives them the verdict "{ledger.NOT_SHIPPED}".\n'
        "[The guide to the notebooks](notebooks.md#files-that-are-not-shipped) says where to put the files.\n"
    )
    heading = "## Numbers that need a file which is not shipped\n"
    return [heading, text, _table(["Source", "File", "Rows"], rows)] if rows else []


def _source_page(source: str, found: Findings) -> str:
    parts = [f"# {_plain(source)}\n", "[What reproduces](../reproduction.md) explains the verdicts.\n"]
    by_place = defaultdict(list)
    for line in found.numbers:
        by_place[line["Where"]].append({column: text for column, text in line.items() if column != "Where"})
    places = sorted(by_place, key=lambda place: [int(digits) for digits in re.findall(r"\d+", place)])
    for heading, lines in [("Claims", found.claims), *((place, by_place[place]) for place in places)]:
        if lines:
            parts += [f"## {heading}\n", *_with_notes(lines)]
    return "\n".join(parts).replace("](../notebooks/", "](../../notebooks/")


def _with_notes(lines: list[dict[str, str]]) -> list[str]:
    """A table, and below it each of its notes once."""
    notes = list(dict.fromkeys(line["Note"] for line in lines if line.get("Note")))
    numbers = {note: str(number) for number, note in enumerate(notes, 1)}
    columns = [column for column in lines[0] if column != "Note" or notes]
    rows = (
        [numbers.get(line[each], "") if each == "Note" else line[each] for each in columns] for line in lines
    )
    listed = "".join(f"{number}. {note}\n" for note, number in numbers.items())
    return [_table(columns, rows), *([listed] if notes else [])]


def _table(header: Sequence[str], rows: Iterable[Iterable[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [header, ["---"] * len(header), *rows])


def _plain(text: str) -> str:
    """Text that Markdown shows as it is, on one line."""
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", " ".join(text.split()))
