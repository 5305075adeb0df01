"""What the package says of itself, and the seeds that all its parts take."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plflab
from plflab.methods import METHODS


def test_the_version_and_the_names_that_jupyter_completes():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    assert plflab.__version__ == project["version"]
    assert {"cases", "datasets", "lesson", "methods", "series", "Study"} <= set(dir(plflab))
    assert all(hasattr(plflab, name) for name in dir(plflab))
    assert Path(plflab.__file__).with_name("py.typed").is_file()


@pytest.fixture(scope="module")
def study():
    net = plflab.load_network("case14")
    return plflab.Study(net, plflab.uncertain_loads(net, 0.05)[:2])


def test_a_generator_gives_new_samples_each_time_and_the_same_from_the_same_state(study):
    generator = np.random.default_rng(1)
    first, second = (study.sample(5, seed=generator) for _ in range(2))
    assert not first.equals(second)
    pd.testing.assert_frame_equal(study.sample(5, seed=np.random.default_rng(1)), first)


def test_a_result_keeps_the_integer_that_repeats_a_generators_run(study):
    result = study.run(samples=20, seed=np.random.default_rng(1))
    pd.testing.assert_frame_equal(study.run(samples=20, seed=result.settings["seed"]).inputs, result.inputs)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [-1, 1.5, "1"])
def test_a_bad_seed_is_named(study, method, seed):
    with pytest.raises(plflab.PlflabError, match="seed is"):
        study.run(method, seed=seed)
