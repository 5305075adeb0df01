import pytest
from hypothesis import given
from hypothesis import strategies as st

from plflab import PlflabError, read_timeseries
from plflab.io._files.atomic import replacing
from plflab.io._files.text import decode, read_text


@given(
    name=st.text(st.characters(categories=["L", "N"]), max_size=8),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_unicode_comes_back(name, encoding, newline):
    text = f"time,{name}\n" + "2024-01-01,1.5\n" * 20
    assert decode(text.replace("\n", newline).encode(encoding), "file") == (text, False)


def test_a_code_page_is_a_marked_guess_unless_it_is_given(tmp_path):
    assert decode("Süd 5 €\x1a".encode("cp1252"), "file") == ("Süd 5 €", True)
    (tmp_path / "a.csv").write_bytes("Łódź".encode("cp1250"))
    assert read_text(tmp_path / "a.csv", "cp1250") == ("Łódź", False)


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"\xef\xbb\xbf \n", None, "is empty"),
        (b"PK\x03\x04\x14\0\0\0\x08\0", None, "binary data"),
        ("abc".encode("utf-16")[:-1], None, "not valid utf-16"),
        (b"abc", "klingon", "is unknown"),
    ],
)
def test_what_is_not_text_is_refused(data, encoding, message):
    with pytest.raises(PlflabError, match=message):
        decode(data, "file", encoding)


def test_a_name_may_begin_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with replacing("~draft.csv") as stream:
        stream.write(b"time,load\n2024-01-01 00:00,1\n")
    assert read_text("~draft.csv").text.startswith("time")
    assert read_timeseries("~draft.csv", "UTC").load.tolist() == [1]
