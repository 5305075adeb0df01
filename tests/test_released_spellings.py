"""The spellings of earlier releases keep working, and say nothing."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import plflab

pytestmark = pytest.mark.filterwarnings("error")


def test_an_input_takes_and_gives_its_distribution_as_law():
    normal = stats.norm(39, 4)
    for each in (plflab.Input("load.p_mw", 3, law=normal), plflab.Input("load.p_mw", 3, distribution=normal)):
        assert each.law is each.distribution is normal
        assert dataclasses.replace(each, law=5).distribution == 5
        assert dataclasses.replace(each, name="other").law is normal
    with pytest.raises(plflab.PlflabError, match="give only distribution="):
        plflab.Input("load.p_mw", 3, law=normal, distribution=5)


def test_a_resampling_gives_its_distribution_as_law():
    fit = plflab.fit_resampling(pd.DataFrame(np.random.default_rng(1).random((50, 2)), columns=["a", "b"]))
    assert repr(fit.law("a", rating=2)) == repr(fit.distribution("a", rating=2))
    assert plflab.ChargingStation.law is plflab.ChargingStation.distribution


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("key", ["law", "distribution"])
def test_a_study_file_may_use_either_key_and_is_answered_in_its_own_words(tmp_path, key):
    path = tmp_path / "study.toml"
    text = f'version = 1\nnetwork = "case14"\n[[input]]\nsets = "load.p_mw"\nrow = 0\n{key} = '
    path.write_text(text + '{ kind = "norm", loc = 20, scale = 2 }')
    assert plflab.load_study(path).study.inputs[0].distribution.std() == 2
    path.write_text(text + '{ kind = "norm", loc = 20 }')
    with pytest.raises(plflab.PlflabError, match=rf"input\[1\]\.{key}\.scale"):
        plflab.load_study(path)
