import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from plflab import PlflabError
from plflab.uncertainty.samplers import CHUNK, _to_scores, scores

pytestmark = pytest.mark.filterwarnings("error")

SAMPLERS = ["random", "latin-hypercube", "sobol"]


def drawn(*arguments):
    return np.hstack(list(scores(*arguments)))


def is_stratified(z):
    return (np.sort(np.floor(special.ndtr(z) * z.shape[1])) == np.arange(z.shape[1])).all()


@given(st.sampled_from(SAMPLERS), st.integers(0, 3), st.integers(1, 2 * CHUNK + 5), st.integers(0, 2**70))
def test_chunks_have_the_promised_layout(sampler, dimensions, samples, seed):
    chunks = list(scores(sampler, dimensions, samples, seed))
    assert [chunk.shape for chunk in chunks[:-1]] == [(dimensions, CHUNK)] * ((samples - 1) // CHUNK)
    assert np.hstack(chunks).shape == (dimensions, samples)
    assert all(np.isfinite(chunk).all() for chunk in chunks)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_scores_are_independent_standard_normal_and_follow_the_seed(sampler):
    z = drawn(sampler, 4, 20_000, 1)
    assert min(stats.kstest(row, "norm").pvalue for row in z) > 1e-4
    assert_allclose(np.corrcoef(z), np.eye(4), atol=4.5 / np.sqrt(20_000))
    assert_array_equal(z, drawn(sampler, 4, 20_000, 1))
    assert not np.isin(z[:, :100], drawn(sampler, 4, 100, 2)).any()
    assert not (z[:, :CHUNK] == z[:, CHUNK : 2 * CHUNK]).any()


@pytest.mark.parametrize("sampler", ["random", "sobol"])
@pytest.mark.parametrize("short", [1, 100, CHUNK + 7])
def test_a_longer_run_extends_a_shorter_one(sampler, short):
    assert_array_equal(drawn(sampler, 3, short, 5), drawn(sampler, 3, CHUNK + 100, 5)[:, :short])


def test_a_random_chunk_can_be_drawn_from_its_number_alone():
    child = np.random.SeedSequence(7).spawn(2)[1]
    second = list(scores("random", 3, CHUNK + 10, 7))[1]
    assert_array_equal(second.T, np.random.default_rng(child).standard_normal((10, 3)))


def test_each_latin_chunk_is_a_full_hypercube():
    assert [is_stratified(chunk) for chunk in scores("latin-hypercube", 3, CHUNK + 77, 0)] == [True, True]


def test_sobol_is_one_sequence_across_chunks():
    z = drawn("sobol", 2, 2 * CHUNK, 0)
    assert is_stratified(z)
    assert (np.histogram2d(*special.ndtr(z), bins=128, range=[[0, 1], [0, 1]])[0] == 1).all()


def test_the_faces_of_the_cube_have_finite_scores():
    assert_allclose(_to_scores(np.array([[0.0, 1.0]])), [[-8.21], [8.21]], atol=0.01)


@pytest.mark.parametrize(("sampler", "gain"), [("latin-hypercube", 3), ("sobol", 10)])
def test_stratifying_reduces_the_error_of_a_smooth_mean(sampler, gain):
    means = [np.exp(0.1 * drawn(sampler, 4, 1024, seed).sum(axis=0)).mean() for seed in range(20)]
    exact = stats.lognorm(0.2)
    assert np.sqrt(np.mean((means - exact.mean()) ** 2)) < exact.std() / np.sqrt(1024) / gain


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("sobel", 2, 10, 0), "did you mean 'sobol'"),
        (("lhs", 2, 10, 0), "latin-hypercube"),
        (("sobol", 30_000, 10, 0), "at most 21,201 inputs"),
        (("sobol", 2, 2**31, 0), "at most .* samples"),
        (("random", 2, 0, 0), "samples is 0"),
        (("random", 2, 10.5, 0), "samples is 10.5"),
        (("random", 2, 10, -1), "seed is -1"),
    ],
)
def test_mistakes_are_reported_before_the_first_chunk(arguments, message):
    with pytest.raises(PlflabError, match=message):
        scores(*arguments)
