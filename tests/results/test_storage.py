"""Saved results."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import everything
from scipy import stats

import plflab


@pytest.fixture(scope="module")
def result():
    net = everything()
    net.bus.loc[21, "name"] = '=Grüße, "東"'
    inputs = [plflab.Input("load.p_mw", 8, stats.lognorm(2.5, scale=3), name="heavy ☃")]
    with pytest.warns(plflab.FailedSamplesWarning):
        return plflab.Study(net, inputs, enforce_q_lims=True).run(samples=40, seed=1)


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "result.zip"
    result.save(path)
    return path


def test_everything_comes_back(result, saved):
    loaded = plflab.load_result(saved)
    assert (loaded.variables, loaded.failed, loaded.settings) == (
        result.variables,
        result.failed,
        result.settings,
    )
    for variable in result.variables:
        pd.testing.assert_frame_equal(loaded.values(variable), result.values(variable), check_exact=True)
    pd.testing.assert_frame_equal(loaded.inputs, result.inputs, check_exact=True)
    pd.testing.assert_frame_equal(loaded.risk().elements, result.risk().elements, check_exact=True)
    assert repr(loaded) == repr(result)


def test_chosen_variables_and_those_of_the_risk(result, tmp_path):
    result.save(tmp_path / "small", ["res_line.pl_mw"])
    loaded = plflab.load_result(tmp_path / "small")
    assert "res_line.pl_mw" in loaded.variables
    assert "res_line.p_from_mw" not in loaded.variables
    assert repr(loaded) == repr(result)


def test_a_save_that_fails_leaves_the_earlier_file(result, saved, monkeypatch):
    before = saved.read_bytes()

    def full_disk(*args, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(plflab.PlflabError, match="No space left"):
        result.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def rewritten(saved, path, name, content):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            new.writestr(member, content if member == name else old.read(member))
    return path


def test_newer_foreign_and_missing_files(saved, tmp_path):
    with zipfile.ZipFile(saved) as archive:
        manifest = json.loads(archive.read("manifest.json"))
    newer = rewritten(saved, tmp_path / "newer", "manifest.json", json.dumps(manifest | {"version": 99}))
    with pytest.raises(plflab.PlflabError, match=r"format version 99.*upgrade"):
        plflab.load_result(newer)
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}], object))
    with pytest.raises(plflab.PlflabError, match="inputs holds object"):
        plflab.load_result(rewritten(saved, tmp_path / "pickled", "inputs.npy", pickled.getvalue()))
    with pytest.raises(plflab.PlflabError, match="Cannot read"):
        plflab.load_result(tmp_path / "absent")


@given(st.floats(0, 0.999), st.booleans())
def test_damage_is_reported_or_harmless(result, saved, tmp_path_factory, place, cut):
    data = bytearray(saved.read_bytes())
    at = int(place * len(data))
    data[at] ^= 0x55
    path = tmp_path_factory.mktemp("damaged") / "result.zip"
    path.write_bytes(data[:at] if cut else data)
    try:
        loaded = plflab.load_result(path)
    except plflab.PlflabError:
        return
    assert not cut
    assert all(loaded.values(variable).equals(result.values(variable)) for variable in result.variables)
