"""Every method's result through a file, and the files of each released format version.

The fixtures are never written again: they stand for what users have stored.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import two_buses
from scipy import stats

import plflab
from plflab.methods import METHODS
from plflab.results import _storage

FIXTURES = Path(__file__).parent.parent / "fixtures"
VM = "res_bus.vm_pu"
OPTIONS = {"clustered-cumulant": {"clusters": 3, "samples": 512}, "cross-entropy": {"samples": 2000}}


def study():
    return plflab.Study(two_buses(), [plflab.Input("load.p_mw", 0, stats.norm(0.4, 0.06))])


def digest(result):
    """Numbers that read every part of a file."""
    risk = result.risk()
    parts = [result.mean(VM), result.std(VM), result.quantile(VM, 0.1), result.prob_below(VM, 0.97)]
    parts += [risk.system.probability, risk.system.ci_high, risk.indices, [result.samples, result.failed]]
    if result.method == "time series":
        parts += [each.to_numpy(float).ravel() for each in (result.durations(), result.energy())]
        parts += [result.risk_by("hour").probability, result.operations().operations]
    return np.concatenate([*parts, result.diagnostics(VM).select_dtypes("number").to_numpy(float).ravel()])


@pytest.mark.parametrize(
    ("method", "options"), [*((name, {}) for name in METHODS), ("monte-carlo", {"stream": True})]
)
@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_every_method_comes_back_whole(method, options, tmp_path):
    result = study().run(method, seed=1, **OPTIONS.get(method, options))
    result.save(tmp_path / "result.zip")
    loaded = plflab.load_result(tmp_path / "result.zip")
    assert (loaded.method, loaded.variables) == (method, result.variables)
    assert loaded.settings == json.loads(json.dumps(result.settings))
    assert_allclose(digest(loaded), digest(result), rtol=2e-3, atol=1e-6)
    pd.testing.assert_frame_equal(loaded.diagnostics(VM), result.diagnostics(VM))
    loaded.save(tmp_path / "again.zip")
    assert_allclose(digest(plflab.load_result(tmp_path / "again.zip")), digest(loaded), rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("results-v*/*.zip")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
@pytest.mark.filterwarnings("ignore::plflab.ApproximationWarning")
def test_stored_files_still_open(path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    assert_allclose(digest(plflab.load_result(path)), np.array(expected, dtype=float), rtol=1e-7, atol=1e-12)


def test_there_is_a_fixture_of_every_content_of_the_present_version(tmp_path):
    def manifest(path):
        with zipfile.ZipFile(path) as archive:
            return json.loads(archive.read("manifest.json"))

    study().run(samples=1).save(tmp_path / "new.zip")
    stored = FIXTURES / f"results-v{manifest(tmp_path / 'new.zip')['version']}"
    contents = {manifest(path)["content"] for path in stored.glob("*.zip")}
    assert contents == {each.content for each in _storage._SOURCES}


@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_a_changed_byte_is_an_error_or_changes_nothing(tmp_path_factory, place, flip):
    source = FIXTURES / "results-v1" / "summary.zip"
    content, path = bytearray(source.read_bytes()), tmp_path_factory.mktemp("damaged") / "result.zip"
    content[int(place * len(content))] ^= flip
    path.write_bytes(content)
    try:
        found = plflab.load_result(path)
    except plflab.PlflabError as error:
        assert "damaged" in str(error) or "Cannot read" in str(error)
    else:
        assert_allclose(digest(found), digest(plflab.load_result(source)))
