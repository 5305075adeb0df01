import pytest
from hypothesis import given
from hypothesis import strategies as st

from plflab import PlflabError, lesson
from plflab._cli import references, reproduction
from plflab._cli.workspace import Workspace
from plflab._core.installation import shipped
from plflab.lesson.ledger_files import FOLDER_VARIABLE
from plflab.lesson.printed_numbers import Row, read_rows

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
        (row(erratum="The column does not add up"), 11, "differs"),
        (row(erratum="The column does not add up"), 1.1, "matches"),
        (row(erratum="The point slipped", corrected="11.0"), 11.05, "erratum"),
        (row(erratum="The point slipped", corrected="11.0"), 5, "differs"),
        (row(erratum="The point slipped", corrected="11.0", chosen="the unit"), 11, "differs"),
        (row(erratum="The point slipped", corrected="11.0", fitted="the wind"), 11, "differs"),
        (row(erratum="The point slipped", corrected="0.011"), 0.05, "differs"),
        (row(chosen="the rows are swapped"), 1.1, "rests on a choice"),
        (row(chosen="the rows are swapped"), 1.3, "differs"),
        (row(consistency="a set-point"), 1.1, "consistency check"),
        (row(accident="two curves cross", fitted="the wind"), 1.1, "agrees by accident"),
        (row("0.08"), 0.01, "too coarse to judge"),
        (row("0.08"), 0.5, "differs"),
        (row("0", ""), 0.0, "too coarse to judge"),
        (row("1.10", ""), 1.1049, "matches"),
        (row("1.10", ""), 1.1051, "differs"),
        (row("1.10", "", source_error="0.01", error_basis="b"), 1.134, "matches"),
        (row("1.10", "", source_error="0.01", error_basis="b"), 1.136, "differs"),
        (row("-200", "", source_error="1%", error_basis="b"), -206.4, "matches"),
        (row("-200", "", source_error="1%", error_basis="b"), -206.6, "differs"),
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


@given(
    st.integers(-99, 99),
    st.integers(-99, 99),
    st.integers(1, 99),
    st.sets(st.sampled_from(["erratum", "remark", "fitted", "chosen", "consistency", "not_public"])),
)
def test_a_match_takes_agreement_a_narrow_tolerance_and_no_reservation(printed, value, tolerance, columns):
    entry = row(f"{printed}e-2", f"{tolerance}e-2", **dict.fromkeys(columns, "text"))
    is_match = abs(value - printed) <= tolerance < abs(printed) and columns <= {"erratum", "remark"}
    assert (entry.verdict(value / 100) == "matches") == is_match
    assert entry.verdict(value / 100) != "erratum"  # none has a corrected value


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
    pages = reproduction.pages(Workspace(checkout.notebooks))
    assert r"| \<b\>\|V\|\</b\> | 1.050 |  | 1% | not computed |" in pages["reproduction/s.md"]
    assert "| not computed | 2 |" in pages["reproduction.md"]


CLAIMS = """id,source,chapter,claim,test,stand_in,untestable
round,Archimedes,1,A circle is <round>.,Its radius is constant,,
small,Archimedes,2,Pi is below 3.,Compare them,a wheel,
old,Archimedes,2,It was quick.,,,Nobody timed it
"""


@pytest.fixture
def claims_file(ledger_file):
    path = ledger_file.parent / "claims/old.csv"
    path.parent.mkdir()
    path.write_text(CLAIMS)
    return path


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        ({"rund": True}, "did you mean 'round'"),
        ({"round": None}, "give True or False"),
        ({"round": 0.3}, "give True or False"),
        ({"old": True}, "give None"),
        ([], "pass a dict"),
    ],
)
def test_a_bad_outcome_of_a_claim_is_named(claims_file, outcomes, message):
    with pytest.raises(PlflabError, match=message):
        lesson.claims(outcomes)


def test_a_claim_needs_a_test_or_a_reason(claims_file):
    claims_file.write_text(CLAIMS + "new,Archimedes,3,It floats.,,,\n")
    with pytest.raises(PlflabError, match=r"Line 5 of old\.csv must have a test"):
        lesson.claims({"round": True})


def test_the_page_counts_claims_and_numbers_once_and_a_newcomers_outputs_are_stored(
    claims_file, ledger_file, checkout, monkeypatch
):
    ledger_file.write_text(
        "id,source,table,quantity,printed,repeats,not_shipped\n"
        "again,Archimedes,Proposition 3,Pi once more,3.14,pi,\n"
        "sand,Archimedes,Proposition 4,Grains,63,,a scroll\n"
    )
    (checkout.root / "scroll.txt").write_text("63")
    monkeypatch.setenv("PLFLAB_REFERENCE_DATA", str(checkout.root))
    code = """
        scroll = lesson.published_file("scroll.txt")
        lesson.claims({"round": True, "small": 3.14 < 3, "old": None})
        grains = scroll and int(scroll.read_text())
        print(*lesson.ledger({"pi": 3.141, "again": 3.141, "sand": grains}).Verdict)
    """
    path = checkout.write("00_first", code)
    assert checkout.run("--accept")[0] == 0
    assert "matches matches (not counted) needs a file that is not shipped" in path.read_text()

    page = (checkout.root / "docs/reproduction.md").read_text()
    assert "| Archimedes | 1 | 1 | 1 | 2 | 0 | 0 | 0 | 0 |" in page
    assert r"| 1 | A circle is \<round\>. | holds | [00](../notebooks/00_first.ipynb) |" in page
    assert "| 2 | Pi is below 3. | does not hold with stand-ins |" in page
    assert "| Archimedes | a scroll | 1 |" in page

    checkout.write("00_first", code.replace("3.14 < 3", "3.14 < 4"))
    status, said = checkout.run("--check")
    assert status == 1
    assert "went from 'does not hold with stand-ins' to 'holds with stand-ins'" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "a,S,T,Q,one,1", "Line 2 of new.csv has 'one' as printed"),
        (HEADER + "a,S,T,Q,1,nan", "'nan' as tolerance"),
        (HEADER + "a,S,T,Q,1,-1", "zero or more"),
        (HEADER + "a,S,T,Q", "has no printed"),
        ("id,source,table,quantity,printed,source_error\na,S,T,Q,1,0.1", "give its error_basis"),
        (HEADER + "a,S,T,Q,1,1,,2", "give the evidence"),
        (HEADER + "a,S,T,Q,1,1,,,,,more", "more cells"),
        (HEADER + "pi,S,T,Q,1,1", "repeats the id 'pi'"),
        (HEADER.replace(",", ";") + "a;S;T;Q;1,5", "header of new.csv has semicolons or tabs"),
        (HEADER.replace(",", "\t") + "a\tS\tT\tQ, MW\t1", "header of new.csv has semicolons or tabs"),
        ("id,source,table,quantity,printed,printed\na,S,T,Q,1,2", "repeats the column 'printed'"),
        ("id,verdict\na,matches", "unknown column 'verdict'"),
    ],
)
def test_a_bad_row_is_named(ledger_file, text, message):
    ledger_file.write_text(text)
    with pytest.raises(PlflabError, match=message):
        lesson.ledger({"pi": 3.14})


def test_spaces_and_empty_rows_do_not_matter(tmp_path):
    text = 'id , source, table, quantity, printed\n,,,,\n  \na, S, T, "Q, MW", 1.50\n'
    (tmp_path / "typed.csv").write_text(text)
    assert read_rows(tmp_path) == {"a": Row("a", "S", "T", "Q, MW", "1.50")}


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
    assert entry.verdict(case39().load.p_mw.sum() / 100) == "consistency check"
