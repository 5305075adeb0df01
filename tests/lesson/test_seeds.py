"""Checks with other seeds, and what sampling may do to a row of the ledger."""

import json

import numpy as np
import pytest

import plflab
from plflab import PlflabError, cases, lesson
from plflab._cli import references, reproduction
from plflab._cli.workspace import Workspace
from plflab.lesson import recording, seeds
from plflab.lesson.ledger_files import FOLDER_VARIABLE
from plflab.lesson.printed_numbers import UNDECIDED, Row

ROW = Row("a", "Source", "Table 1", "Quantity", "10", "1")


@pytest.fixture
def shift(monkeypatch):
    """Sets the shift, and puts NumPy's own function back after the test."""

    def to(text):
        monkeypatch.setattr(np.random, "default_rng", np.random._generator.default_rng)
        monkeypatch.setenv(seeds.SHIFT_VARIABLE, text)
        seeds.shift_seeds()

    return to


def test_a_shift_changes_every_sampler_and_no_case(shift):
    def draws():
        ranks = [
            plflab.Independent().ranks(4, 1, seed=1, sampler=sampler)[0]
            for sampler in ("random", "latin-hypercube", "sobol")
        ]
        return np.array([*ranks, np.random.default_rng([1, 2]).random(4)])

    shift("0")
    plain, record = draws(), cases.synthetic_pv().frame
    assert np.random.default_rng(1).random() == np.random.Generator(np.random.PCG64(1)).random()
    shift("1")
    other = draws()
    seeds.shift_seeds()  # a second call adds nothing
    assert np.array_equal(draws(), other)
    assert cases.synthetic_pv().frame.equals(record)
    shift("2")
    assert np.unique([plain, other, draws()]).size == 3 * plain.size


def test_a_bad_shift_is_named(shift):
    with pytest.raises(PlflabError, match="PLFLAB_SEED_SHIFT is '-1'; give a whole number"):
        shift("-1")


def test_the_shift_reaches_a_kernel_and_is_never_stored(checkout, monkeypatch):
    usual = np.random.Generator(np.random.PCG64(1)).random()
    checkout.write(
        "00_first", f"assert np.random.default_rng(1).random() == {usual}", head="import numpy as np"
    )
    monkeypatch.setenv(seeds.SHIFT_VARIABLE, "1")
    assert "Cell 2 raised AssertionError" in checkout.run("--check")[1]
    status, printed = checkout.run("--accept")
    assert (status, "unset it, or add --check" in printed) == (2, True)


@pytest.mark.parametrize(
    ("value", "error", "verdict"),
    [
        (10.6, 0.1, "matches"),
        (10.8, 0.1, UNDECIDED),
        (8.8, 0.1, UNDECIDED),
        (8.6, 0.1, "differs"),
        (10, 0.5, UNDECIDED),
        (11, 0, "matches"),
    ],
)
def test_a_sampled_value_at_the_edge_gets_no_verdict(value, error, verdict):
    assert ROW.verdict(value, error) == verdict


def changes(new, old):
    def numbers(value, error):
        entry = {
            "value": value,
            "tolerance": 1,
            "verdict": ROW.verdict(value, error),
            "standard_error": error,
        }
        return {"results": {}, "ledger": {"a": entry}}

    return " ".join(references.differences(numbers(*new), numbers(*old)))


@pytest.mark.parametrize("truth", [10.7, 11, 11.3, 20])
@pytest.mark.parametrize("error", [0.1, 2])
def test_chance_alone_seldom_fails_a_row(truth, error):
    pairs = np.random.default_rng(1).normal(truth, error, (1_000, 2))
    assert sum(bool(changes((new, error), (old, error))) for new, old in pairs) <= 6  # 0.4 on average


def test_more_than_chance_fails_a_row():
    assert "went from 'matches' to 'too close to call'" in changes((10.9, 0.1), (10.2, 0.1))
    assert "went from 'matches' to 'differs'" in changes((11.4, 0.1), (10.6, 0.1))
    assert "+/- 2.5" in changes((23, 0.5), (20, 0.5))
    assert "+/- 5" in changes((26, 2), (20, 0.5))  # a noisier run does not excuse itself
    assert "+/- 1" in changes((22, 2), (20, 0))


def test_the_standard_error_reaches_the_table_and_the_page(checkout, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(checkout.root / "data/ledger"))
    monkeypatch.setenv(recording.FILE_VARIABLE, str(checkout.root / "report"))
    table = lesson.ledger({"pi": 3.144}, standard_error={"pi": 0.002})
    assert table[["Verdict", "Note"]].to_numpy().tolist() == [[UNDECIDED, "Our standard error: 0.002."]]

    workspace = Workspace(checkout.notebooks)
    reference = workspace.reference(checkout.write("00_first"))
    reference.parent.mkdir()
    reference.write_text(json.dumps(references.collect(recording.read(checkout.root / "report"))[0]))
    page = reproduction.pages(workspace)["reproduction/archimedes.md"]
    assert f"| 0.005 | {UNDECIDED} | 1 |" in page
    assert "1. Our standard error: 0.002." in page


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (0.1, "pass a dict"),
        ({"pie": 0.1}, "no value"),
        ({"pi": -1}, "zero or more"),
        ({"pi": np.nan}, "finite"),
    ],
)
def test_a_bad_standard_error_is_named(given, message):
    with pytest.raises(PlflabError, match=message):
        lesson.ledger({"pi": 3.14}, standard_error=given)
