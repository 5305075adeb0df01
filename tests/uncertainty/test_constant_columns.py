"""A fit to data in which some columns do not vary."""

import numpy as np
import pandas as pd
import pytest

from plflab import Copula, CopulaTree, DVine, GaussianCopula, PlflabWarning

MODELS = [GaussianCopula, Copula, CopulaTree, DVine]
X = np.random.default_rng(0).random((200, 3)).cumsum(axis=1)
DATA = pd.DataFrame({"a": X[:, 0], "night": 0.0, "b": X[:, 1], "c": X[:, 2]})


@pytest.mark.parametrize("model", MODELS)
def test_the_fit_is_that_of_the_other_columns(model):
    with pytest.warns(PlflabWarning, match="'night' are constant"):
        fitted = model.fit(DATA)
    expected = model.fit(DATA.drop(columns="night"))
    pd.testing.assert_frame_equal(
        fitted.ranks(50, list(DATA), seed=1), expected.ranks(50, list(DATA), seed=1)
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("constant", [["b", "c"], ["a", "b", "c"]])
def test_fewer_than_two_that_vary_are_independent(model, constant):
    with pytest.warns(PlflabWarning, match="constant"):
        fitted = model.fit(DATA.assign(**dict.fromkeys(constant, 1.0)))
    samples = 4000
    found = fitted.ranks(samples, seed=1).corr()
    assert sorted(found) == sorted(DATA)
    assert np.abs(found - np.eye(4)).max(axis=None) < 5 / np.sqrt(samples)


def test_a_vine_counts_its_trees_by_all_columns():
    with pytest.warns(PlflabWarning, match="constant"):
        assert len(DVine.fit(DATA, trees=3).edges) == 3
