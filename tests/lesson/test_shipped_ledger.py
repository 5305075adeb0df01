"""The rules that make the verdicts of the shipped ledger mean what they say."""

import json
import re
from collections import Counter
from pathlib import Path

import pytest

from plflab._cli import references
from plflab._cli.workspace import Workspace
from plflab.lesson import printed_numbers as ledger
from plflab.lesson.source_claims import read_claims

ROOT = Path(__file__).resolve().parents[2]
SHELF = Workspace(ROOT / "notebooks")
ROWS = ledger.read_rows(SHELF.ledger)
CLAIMS = read_claims(SHELF.ledger)
RUNS = [references.read(SHELF.reference(notebook))["ledger"] for notebook in SHELF.notebooks()]
FOUND = {key: entry for run in RUNS for key, entry in run.items()}
AGREEMENTS = (ledger.MATCHES, ledger.CHOSEN, ledger.FITTED)


@pytest.fixture(params=sorted(path.stem for path in SHELF.ledger.glob("*.csv")))
def rows(request):
    """The rows of one file."""
    lines = (SHELF.ledger / f"{request.param}.csv").read_text("utf-8").splitlines()[1:]
    return [ROWS[line.partition(",")[0]] for line in lines]


def verdict(row):
    return row.verdict(FOUND[row.id]["value"], FOUND[row.id].get("standard_error", 0))


def test_one_notebook_computes_each_row_and_each_claim():
    assert Counter(key for run in RUNS for key in run) == Counter([*ROWS, *CLAIMS])


def test_the_references_hold_the_verdicts_that_the_rows_give(rows):
    assert [row.id for row in rows if verdict(row) != FOUND[row.id]["verdict"]] == []


def test_a_tolerance_that_is_not_by_the_rule_is_called_a_choice(rows):
    assert [row.id for row in rows if row.tolerance and not (row.chosen or row.not_public)] == []


def test_a_tolerance_that_we_set_is_smaller_than_the_number(rows):
    assert [
        row.id for row in rows if row.tolerance and not row.not_public and row.is_coarse(row.printed)
    ] == []


def test_a_tolerance_as_wide_as_the_number_proves_nothing(rows):
    wide = [row for row in rows if FOUND[row.id]["tolerance"] >= abs(float(row.printed))]
    assert [row.id for row in wide if FOUND[row.id]["verdict"] in AGREEMENTS] == []


def test_an_erratum_has_its_corrected_value_and_no_other_row_is_called_one(rows):
    assert [row.id for row in rows if row.erratum and verdict(row) != ledger.ERRATUM] == []


def test_no_printed_number_counts_twice(rows):
    places = Counter((row.source, row.table, row.quantity) for row in rows if not row.repeats)
    assert [place for place, count in places.items() if count > 1] == []
    for row in (row for row in rows if row.repeats):
        first = ROWS[row.repeats]
        assert (first.source, float(first.printed), first.repeats) == (row.source, float(row.printed), ""), (
            row.id
        )


def test_numbers_do_not_agree_where_two_methods_rank_the_other_way_round(rows):
    for row in (row for row in rows if row.rival):
        rival = ROWS[row.rival]
        printed = float(row.printed) - float(rival.printed)
        ours = FOUND[row.id]["value"] - FOUND[rival.id]["value"]
        assert printed * ours > 0 or verdict(row) not in AGREEMENTS, row.id


def test_the_rows_that_a_released_notebook_names_are_still_there():
    # A reader's copy of a notebook outlives an upgrade. Those with None are for data that is not at hand.
    released = json.loads((ROOT / "tests/fixtures/released_ledger_rows.json").read_text("utf-8"))
    assert set(released["with a value"]) - set(ROWS) == set()
    assert [key for key in released["with None"] if not (ROWS[key].not_public or ROWS[key].not_shipped)] == []


def test_the_readme_quotes_the_counts_of_the_page():
    page, readme = ((ROOT / name).read_text("utf-8") for name in ("docs/reproduction.md", "README.md"))
    counts = [int(count) for count in re.findall(r"\d+", re.search(r"^\| All \|.*", page, re.MULTILINE)[0])]
    quoted = re.search(r"\[What reproduces\].*\n.*", readme)[0].replace(",", "")
    expected = [sum(counts[:3]), *counts[:3], sum(counts[3:]), *counts[3:]]
    assert [int(count) for count in re.findall(r"\d+", quoted)] == expected


def test_the_stored_outputs_are_those_of_a_run_without_the_files_that_are_not_shipped():
    for notebook, run in zip(SHELF.notebooks(), RUNS, strict=True):
        if any(key in ROWS and ROWS[key].not_shipped for key in run):
            cells = json.loads(notebook.read_text("utf-8"))["cells"]
            assert ledger.NOT_SHIPPED in json.dumps([cell.get("outputs") for cell in cells]), notebook.name
