"""Every public seed of the inputs' models takes a NumPy generator."""

import numpy as np
import pandas as pd
import pytest

import plflab


def station():
    start = pd.date_range("2024-05-06 06:00", periods=20, freq="35min")
    sessions = pd.DataFrame({"start": start, "duration_h": 2.0, "energy_kwh": np.arange(20) + 1.5})
    return plflab.ChargingStation(sessions)


def resampling():
    return plflab.fit_resampling(pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["a", "b"]))


DRAWS = {
    "ranks": lambda seed: plflab.Copula("frank", 0.5).ranks(20, seed=seed),
    "ranks of a Sobol sequence": lambda seed: plflab.Independent().ranks(16, seed=seed, sampler="sobol"),
    "sample": lambda seed: resampling().sample(20, seed=seed),
    "simulate": lambda seed: station().simulate(3, stations=2, seed=seed).power_kw,
    "distribution": lambda seed: station().distribution((8, 12), days=20, seed=seed).std(),
}


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_equal_generators_repeat_a_draw_and_a_used_one_goes_on(draw):
    generator = np.random.default_rng(7)
    first, second = draw(generator), draw(generator)
    assert np.array_equal(first, draw(np.random.default_rng(7)))
    assert not np.array_equal(first, second)


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_any_other_seed_is_refused_with_the_remedy(draw):
    with pytest.raises(plflab.PlflabError, match="or a NumPy generator"):
        draw(1.5)
