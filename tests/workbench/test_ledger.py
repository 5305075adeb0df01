import pytest
from hypothesis import given
from hypothesis import strategies as st

from plflab import PlflabError, lesson
from plflab._cli import references, reproduction
from plflab._cli.shelf import Shelf
from plflab._lesson.ledger import Row, read_rows
from plflab._lesson.sheets import FOLDER_VARIABLE
from plflab._shipped import shipped

HEADER = "id,source,table,quantity,printed,tolerance,erratum,corrected,not_public,fitted\n"


def row(printed="1.10", tolerance="0.1", **more):
    return Row("a", "Source", "Table 1", "Quantity", printed, tolerance, **more)


@pytest.fixture
def ledger_file(checkout, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(checkout.root / "data/ledger"))
    return checkout.root / "data/ledger/new.csv"


@pytest.mark.parametrize(
    ("entry", "value", "verdict"),
    [
        (row(), 1.0, "matches"),
        (row(), 1.21, "differs"),
        (row("-200", "5%"), -209, "matches"),
        (row("-200", "5%"), -211, "differs"),
        (row(erratum="The column does not add up"), 11, "erratum"),
        (row(erratum="The column does not add up"), 1.1, "matches"),
        (row(erratum="The point slipped", corrected="11.0"), 11.05, "erratum"),
        (row(erratum="The point slipped", corrected="11.0"), 5, "differs"),
        (row(fitted="ambient temperature"), 1.1, "rests on a fitted input"),
        (row(fitted="ambient temperature"), 5, "differs"),
        (row(not_public="PV records"), 1.1, "needs data that is not public"),
        (row(not_shipped="workbooks"), None, "needs a file that is not shipped"),
        (row(not_shipped="workbooks"), 1.1, "matches"),
        (row(not_shipped="workbooks"), 5, "differs"),
        (row(not_public="PV records"), None, "needs data that is not public"),
    ],
)
def test_verdicts(entry, value, verdict):
    assert entry.verdict(value) == verdict


@given(st.integers(-99, 99), st.integers(-99, 99), st.integers(0, 99), st.booleans(), st.booleans())
def test_a_match_takes_agreement_and_no_fitted_input(printed, value, tolerance, erratum, fitted):
    entry = row(f"{printed}e-2", f"{tolerance}e-2", erratum="e" * erratum, fitted="f" * fitted)
    assert (entry.verdict(value / 100) == "matches") == (abs(value - printed) <= tolerance and not fitted)


def test_a_row_without_its_file_keeps_its_reference_and_with_it_is_checked():
    def numbers(value):
        verdict = row(not_shipped="workbooks").verdict(value)
        return {"results": {}, "ledger": {"a": {"value": value, "tolerance": 0.1, "verdict": verdict}}}

    assert references.completed(numbers(None), numbers(1.1)) == numbers(1.1)
    assert references.completed(numbers(5.0), numbers(1.1)) == numbers(5.0)


def test_the_table_has_both_numbers_and_keeps_text_as_text(ledger_file, checkout):
    ledger_file.write_text(HEADER + "a,S,T,<b>|V|</b>,1.050,1%,,,,\nb,S,T,Q,2,1,,,PV records,\n")
    table = lesson.ledger({"a": 1.04567, "b": None})
    assert table[["Printed", "Computed", "Verdict", "Note"]].to_numpy().tolist() == [
        ["1.050", "1.0457", "matches", ""],
        ["2", "", "needs data that is not public", "Not public: PV records."],
    ]
    assert "<b>" not in table._repr_html_()
    page = reproduction.page(Shelf(checkout.notebooks)).decode()
    assert r"| \<b\>\|V\|\</b\> | 1.050 |  | 1% | not computed |" in page
    assert "| not computed | 2 |" in page


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "a,S,T,Q,one,1", "Line 2 of new.csv has 'one' as printed"),
        (HEADER + "a,S,T,Q,1,nan", "'nan' as tolerance"),
        (HEADER + "a,S,T,Q,1,-1", "zero or more"),
        (HEADER + "a,S,T,Q,1", "has no tolerance"),
        (HEADER + "a,S,T,Q,1,1,,2", "give the evidence"),
        (HEADER + "a,S,T,Q,1,1,,,,,more", "more cells"),
        (HEADER + "pi,S,T,Q,1,1", "repeats the id 'pi'"),
        ("id,verdict\na,matches", "unknown column 'verdict'"),
    ],
)
def test_a_bad_row_is_named(ledger_file, text, message):
    ledger_file.write_text(text)
    with pytest.raises(PlflabError, match=message):
        lesson.ledger({"pi": 3.14})


@pytest.mark.parametrize(
    ("values", "message"),
    [({"pie": 3}, "did you mean 'pi'"), ({"pi": None}, "finite"), ({"pi": float("nan")}, "finite")],
)
def test_a_bad_value_is_named(ledger_file, values, message):
    with pytest.raises(PlflabError, match=message):
        lesson.ledger(values)


def test_the_shipped_ledger_agrees_with_pandapower_on_the_new_england_load():
    from pandapower.networks import case39

    entry = read_rows(shipped("data") / "ledger")["prusty-total-load"]
    assert entry.verdict(case39().load.p_mw.sum() / 100) == "matches"
