"""Streamed runs against runs that keep their samples, their checkpoints, and a cluster."""

import os
import signal
import warnings
from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import two_buses
from scipy import stats

import plflab
from plflab import Input, PlflabError, Study
from plflab._core.threads import uninterrupted
from plflab.methods.sampling import monte_carlo, schedule, streaming
from plflab.results._sources.histograms import Histograms
from plflab.uncertainty.samplers import CHUNK

pytestmark = pytest.mark.filterwarnings("ignore::plflab.FailedSamplesWarning")

VM, LOADING = "res_bus.vm_pu", "res_line.loading_percent"
COUNTED = ["event", "table", "row", "probability", "ci_low", "upper_bound", "note"]


def grid(**options):
    net = plflab.load_network("case9")
    net.line["max_i_ka"] *= 0.68
    net.gen["max_q_mvar"] = [40.0, -5.0]
    return Study(net, plflab.uncertain_loads(net, 0.15), correlation=0.5, enforce_q_lims=True, **options)


def assert_same(first, second):
    assert (first.settings, first.failed) == (second.settings, second.failed)
    for variable in (VM, LOADING):
        pd.testing.assert_frame_equal(first.summary(variable), second.summary(variable), check_exact=True)
    pd.testing.assert_frame_equal(first.risk().system, second.risk().system, check_exact=True)
    pd.testing.assert_frame_equal(first.failed_inputs, second.failed_inputs, check_exact=True)


def histograms_of(values, parts=1, per_octave=64):
    total = Histograms.empty(layout := Histograms.layout_for(values[:, :50]), per_octave)
    for part in np.array_split(values, parts, axis=1):
        (own := Histograms.empty(layout, per_octave)).add(part)
        total.merge(own)
    return total


@given(st.integers(0, 999), st.integers(1, 9), st.sampled_from([16, 64]))
def test_summaries_merge_exactly_and_keep_their_stated_accuracy(seed, parts, per_octave):
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((5, 3000))
    values = np.array([1e3 + 1e-3 * z[0], np.exp(z[1]), z[2].clip(-0.5, 1), np.sign(z[3]), 0 * z[4] + 1.05])
    merged = histograms_of(values, parts, per_octave)
    assert_array_equal(merged.counts, histograms_of(values, 1, per_octave).counts)
    assert_allclose(merged.mean(), values.mean(axis=1), atol=1e-12)
    assert_allclose(merged.std(), values.std(axis=1, ddof=1), atol=1e-12)
    levels = np.tile(np.r_[0, rng.random(8), 1], (5, 1))
    exact = np.quantile(values, levels[0], axis=1, method="inverted_cdf").T
    assert (abs(merged.quantile(levels) - exact) <= merged.width(exact)).all()
    # Point masses at the ends are exact, and the comparisons strict.
    ends = np.array([values.min(axis=1), values.max(axis=1)]).T
    assert_allclose(merged.above(ends)[2:], (values[:, None] > ends[..., None]).mean(axis=2)[2:], atol=1e-12)
    assert_allclose(merged.below(ends)[2:], (values[:, None] < ends[..., None]).mean(axis=2)[2:], atol=1e-12)


@pytest.mark.parametrize("sampler", ["random", "sobol", "latin-hypercube"])
def test_a_streamed_run_gives_what_the_samples_give(sampler, monkeypatch):
    monkeypatch.setattr(schedule, "_PIECE", 9 * 1024)
    limits = {"min_vm_pu": 0.96, "overload": "power"}
    run = partial(grid().run, samples=20_000, seed=1, sampler=sampler)
    kept, streamed = run(), run(stream=True, variables="res_bus.va_degree", limits=limits)
    assert_allclose(kept.inputs, grid().sample(20_000, seed=1, sampler=sampler), rtol=1e-12)
    for variable in streamed.variables:
        assert_allclose(streamed.mean(variable), kept.mean(variable), atol=1e-10)
        assert_allclose(streamed.std(variable), kept.std(variable), atol=1e-10)
        # Inside a bin the samples are nearly even, so the error is far below the bound.
        assert (
            abs(streamed.quantile(variable, 0.99) - kept.quantile(variable, 0.99))
            <= 0.03 * kept.std(variable) + 1e-5
        ).all()
    for judged in ({}, limits):
        pd.testing.assert_frame_equal(streamed.risk(**judged).system, kept.risk(**judged).system)
        pd.testing.assert_frame_equal(
            streamed.risk(**judged).elements[COUNTED], kept.risk(**judged).elements[COUNTED]
        )
    assert 0 < kept.risk().system.probability["overload"] < 1

    other = [each.risk(max_loading_percent=80, max_q_mvar=5) for each in (streamed, kept)]
    found, exact = (
        each.elements.set_index(["event", "table", "row"]).probability.sort_index() for each in other
    )
    assert_allclose(found, exact, atol=2e-3)
    assert np.isnan(other[0].system.probability[["overload", "any network limit"]]).all()
    assert other[0].system.probability["under-voltage"] == other[1].system.probability["under-voltage"]
    at = kept.mean(LOADING)
    assert_allclose(streamed.pdf(LOADING, at)[[0, 1]], kept.pdf(LOADING, at)[[0, 1]], rtol=0.1)
    assert_array_equal(streamed.diagnostics(VM).lowest, kept.values(VM).min())
    assert "20,000 streamed samples" in repr(streamed) and streamed.plot_density(VM).lines


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(schedule, "_MOST_CHUNKS", 1)
    for options in ({"samples": 7 * CHUNK}, {"samples": 65 * CHUNK, "stream": True}):
        net, inputs = two_buses(), [Input("load.p_mw", 0, stats.uniform(0, 0.9))]
        assert_same(*(Study(net, inputs, threads=each).run(seed=1, **options) for each in (1, 2)))


def test_a_run_that_is_too_large_streams_by_itself(monkeypatch):
    monkeypatch.setattr(monte_carlo, "_MEMORY_BYTES", 4_000_000)
    study = grid()
    assert len(study.run(samples=CHUNK, seed=1).values(VM)) == CHUNK
    large = study.run(samples=3 * CHUNK, seed=1)
    with pytest.raises(PlflabError, match=r"keeps no samples.*stream=False"):
        large.values(VM)
    with pytest.raises(PlflabError, match=r"no summary of 'res_bus.va_degree'.*variables="):
        large.mean("res_bus.va_degree")
    precise = [study.run(precision={VM: 2e-4}, seed=1, stream=each) for each in (None, False)]
    assert precise[0].samples == precise[1].samples > CHUNK and "planned" in precise[0].settings


@pytest.mark.filterwarnings("ignore::plflab.SlowSolverWarning")
def test_failures_and_dead_buses_are_counted():
    study = Study(two_buses(), [Input("load.p_mw", 0, stats.uniform(0, 1.2))])
    kept, streamed = (study.run(samples=10_000, seed=1, stream=each) for each in (False, True))
    assert streamed.failed == kept.failed > 1000
    pd.testing.assert_frame_equal(streamed.failed_inputs, kept.inputs[~kept.converged].head(1000))
    pd.testing.assert_frame_equal(streamed.risk().system, kept.risk().system)

    net = two_buses()
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 1), 1, 0, 0.5, 0, max_i_ka=1)
    cut = Study(net, [Input("line.in_service", 1, plflab.Discrete([0, 1], [0.3, 0.7]))])
    kept, streamed = (cut.run(samples=34, seed=1, stream=each) for each in (False, True))
    for limits in ({}, {"min_vm_pu": 0.5}):
        pd.testing.assert_frame_equal(
            streamed.risk(**limits).elements[COUNTED], kept.risk(**limits).elements[COUNTED]
        )


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "_MOST_CHUNKS", 1)
    summarise, calls, path = streaming.summarise, [], tmp_path / "run.zip"

    def stopped(error, *arguments):
        calls.append(arguments[-1][0].chunk.number)
        if len(calls) in (3, 6):
            raise error
        return summarise(*arguments)

    options = {"samples": 6 * CHUNK + 5, "sampler": "sobol", "checkpoint": path}
    study = grid()
    monkeypatch.setattr(streaming, "summarise", partial(stopped, KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        study.run(seed=4, **options)
    assert study.partial_result.samples == plflab.load_result(path).samples == 2 * CHUNK
    # A crash saves nothing, so the last periodic save counts. The seed comes from the file.
    monkeypatch.setattr(streaming, "summarise", partial(stopped, MemoryError))
    monkeypatch.setattr(streaming, "_SAVE_SECONDS", 0)
    with pytest.raises(MemoryError):
        grid().run(**options)
    resumed = grid().run(**options)
    assert calls == [0, 1, 2, 2, 3, 4, 4, 5, 6]
    assert_same(grid().run(**options), resumed)
    assert len(calls) == 9
    assert_same(resumed, study.run(samples=options["samples"], sampler="sobol", seed=4, stream=True))

    saved = path.read_bytes()
    for other, changes, message in [
        (study, {"seed": 5}, "its seed is 4, not 5"),
        (study, {"samples": 10}, "its planned is"),
        (study, {"limits": {"max_vm_pu": 1.01}}, "other limits"),
        (study, {"variables": "res_bus.va_degree"}, "other inputs or variables"),
        (
            Study(study.net, study.inputs, correlation=0.4, enforce_q_lims=True),
            {},
            "network or inputs differ",
        ),
    ]:
        with pytest.raises(PlflabError, match=f"not a checkpoint of this run: .*{message}"):
            other.run(**options | changes)
    assert path.read_bytes() == saved


def test_an_interrupt_waits_for_a_merge():
    steps = []
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt), uninterrupted():
            signal.raise_signal(signal.SIGINT)
            steps.append("finished")
    finally:
        signal.signal(signal.SIGINT, before)
    assert steps == ["finished"]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with (
        warnings.catch_warnings(action="ignore"),
        LocalCluster(n_workers=2, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_cluster_gives_the_local_result_also_when_a_worker_is_lost(client, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "_MOST_CHUNKS", 1)
    study = grid()
    for options in ({"samples": 3 * CHUNK}, {"samples": 5 * CHUNK, "stream": True, "sampler": "sobol"}):
        assert_same(study.run(seed=2, client=client, **options), study.run(seed=2, **options))

    here, marker = os.getpid(), tmp_path / "died"
    last = study.sample(9 * CHUNK, seed=3).iloc[-1, 0]

    def fatal(samples):
        """Ends its own worker process, once, in the ninth of the twenty tasks."""
        if (
            os.getpid() != here
            and np.isclose(samples["load.p_mw"][-1, 0], last, 1e-12)
            and not marker.exists()
        ):
            marker.touch()
            os._exit(1)
        return {}

    run = partial(grid(dispatch=fatal).run, samples=20 * CHUNK, seed=3, stream=True)
    assert_same(run(client=client), run())
    assert marker.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stream": "yes"}, "stream is 'yes'"),
        ({"stream": False, "checkpoint": "x.zip"}, "False without a checkpoint"),
        ({"checkpoint": 3}, "checkpoint is 3"),
        ({"checkpoint": "no/such/folder/x.zip"}, "Cannot write"),
        ({"variables": ["res_bus.vm"]}, "did you mean 'res_bus.vm_pu'"),
        ({"stream": True, "variables": 5}, "variables has 5"),
        ({"stream": True, "variables": ["res_bus.vm"]}, "did you mean 'res_bus.vm_pu'"),
        ({"limits": {"max_vm": 1}}, "did you mean 'max_vm_pu'"),
        ({"limits": 1.05}, "give a dict"),
        ({"client": "localhost"}, "give a dask.distributed.Client"),
        ({"samples": 2**32}, "at most 4,294,967,295"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(PlflabError, match=message):
        grid().run(**options)


@pytest.mark.parametrize("foreseen", [True, False])
def test_the_interval_holds_the_exact_count_of_a_jump_that_the_pilot_misses(foreseen):
    """A rare value of an input can be foreseen. One that a dispatch rule makes cannot."""
    net, noise = two_buses(), Input("load.p_mw", 0, stats.norm(0.1, 1e-5))
    pp.create_load(net, 1, 0)

    def jumps(samples):
        p_mw = samples["load.p_mw"]
        p_mw[:, 1] = 0.2 * np.digitize(p_mw[:, 0], 0.1 + 1e-5 * np.array([3.3, 3.5, 3.7]))
        return {"load.p_mw": p_mw}

    rare = Input("load.p_mw", 1, plflab.Discrete([0, 0.2, 0.4, 0.6], [0.9996, 2e-4, 1e-4, 1e-4]))
    study = Study(net, [noise, rare]) if foreseen else Study(net, [noise], dispatch=jumps)
    kept, streamed = (study.run(samples=200_000, seed=1, stream=each) for each in (False, True))
    for x in (0.93, 0.95, 0.97, 0.98, 0.995):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            found, exact = streamed.prob_interval(VM, below=x).loc[1], kept.prob_interval(VM, below=x).loc[1]
        assert found.ci_low <= exact.ci_low + 1e-9 and exact.ci_high <= found.ci_high + 1e-9
        assert found.probability == pytest.approx(exact.probability) or (said and not foreseen)
