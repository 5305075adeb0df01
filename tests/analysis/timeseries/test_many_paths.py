"""Streaming, checkpoints, clusters and saving give what the plain run gives."""

import warnings
from datetime import timedelta, timezone

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from dateutil import tz
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from through_time import hours, of_flags, wandering, with_battery

import plflab
from plflab import PlflabError
from plflab.analysis.timeseries import run

LIMITS, VM = {"max_vm_pu": 1.02}, "res_bus.vm_pu"


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(run, "_TASK", 32 * 72 * 2)  # two paths


def solved(rule="self-consumption", size=8, seed=0, **options):
    net = with_battery(max_e_mwh=size)
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    pv = abs(8 + 6 * wandering((9, 72), seed=seed))[..., None]
    pv[[1, 7], 5] = -1e4  # these steps have no solution
    options = {"index": hours(72, tz="Europe/Berlin"), "limits": LIMITS, "run_control": True, **options}
    with warnings.catch_warnings(action="ignore", category=plflab.FailedSamplesWarning):
        return plflab.run_timeseries(net, {"sgen.p_mw": pv}, storage=plflab.Storage(rule), **options)


def assert_same(first, second):
    assert (first.samples, first.failed) == (second.samples, second.failed) == (648, 2)
    assert first.durations(**LIMITS).hours["over-voltage"] > 1
    for table in (
        lambda each: each.durations(**LIMITS),
        lambda each: each.spells(**LIMITS),
        lambda each: each.risk_by("hour", **LIMITS),
        lambda each: each.risk(**LIMITS).system,
        lambda each: each.risk(**LIMITS).elements,
        lambda each: each.energy(),
        lambda each: each.operations(),
        lambda each: each.failed_inputs,
    ):
        assert_frame_equal(table(first), table(second), check_index_type=False, atol=1e-7)
    assert set(first.risk().notes) == set(second.risk().notes)


def test_a_streamed_run_counts_what_the_kept_one_does():
    kept, streamed = solved(threads=1), solved(stream=True, threads=2)
    assert_same(streamed, kept)
    assert_allclose(streamed.mean("res_storage.soc_percent"), kept.mean("res_storage.soc_percent"))
    own, exact = (each.prob_interval(VM, above=1.011).loc[3] for each in (streamed, kept))
    assert own.ci_low <= exact.ci_low < exact.ci_high <= own.ci_high
    with pytest.raises(PlflabError, match="run it again with these arguments in limits="):
        streamed.durations(max_vm_pu=1.03)
    for call in (streamed.en50160, lambda: streamed.values(VM), lambda: streamed.plot_fan(VM)):
        with pytest.raises(PlflabError, match="give stream=False"):
            call()


def test_many_paths_are_streamed_unasked(monkeypatch):
    monkeypatch.setattr(run, "_MEMORY_BYTES", 1_000)
    with pytest.raises(PlflabError, match="streamed time series"):
        solved().values(VM)


@pytest.mark.parametrize("stream", [False, True])
def test_a_saved_result_answers_the_same(tmp_path, stream):
    result = solved(stream=stream)
    result.save(tmp_path / "first.zip", [])
    plflab.load_result(tmp_path / "first.zip").save(tmp_path / "second.zip")
    assert_same(plflab.load_result(tmp_path / "second.zip"), result)


@pytest.mark.parametrize("zone", [None, "UTC", tz.tzoffset("mine", 3600), timezone(timedelta(hours=-7))])
def test_the_local_clock_is_saved(tmp_path, zone):
    result = of_flags(np.arange(24) == 3, hours(24, tz=zone))
    result.save(tmp_path / "result.zip")
    loaded = plflab.load_result(tmp_path / "result.zip")
    assert (loaded.values(VM).index == result.values(VM).index).all()
    assert loaded.risk_by("hour").probability.idxmax() == 3


def test_an_interrupted_run_goes_on_from_its_checkpoint(tmp_path):
    file, calls = tmp_path / "run.zip", []

    def rule(time, load, soc):
        calls.append(load.shape[0])
        if calls.count(2) in stop_at:
            raise KeyboardInterrupt
        return 1 - load

    stop_at = [2 * 72 + 1]
    with pytest.raises(KeyboardInterrupt):
        solved(rule, checkpoint=file, threads=1)
    part = plflab.load_result(file)
    assert part.samples == 4 * 72 and "4 paths" in str(part)
    stop_at[:] = calls[:] = []
    resumed = solved(rule, checkpoint=file, threads=1)
    assert calls.count(2) == 2 * 72  # of nine paths, four were left in pairs and one alone
    assert_same(resumed, solved(rule))
    assert_same(solved(rule, checkpoint=file), resumed)
    for other in ({"size": 9}, {"seed": 1}, {"limits": None}):
        with pytest.raises(PlflabError, match="is not a checkpoint of this run"):
            solved(rule, checkpoint=file, **other)


def test_a_cluster_gives_the_same(tmp_path):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "silence_logs": 50}
    with (
        warnings.catch_warnings(action="ignore"),
        LocalCluster(n_workers=2, processes=False, local_directory=tmp_path, **options) as cluster,
        Client(cluster) as client,
    ):
        streamed, kept = solved(client=client, stream=True), solved(client=client)
    assert_same(streamed, solved())
    assert_same(kept, streamed)


def test_a_checkpoint_knows_of_a_change_that_only_a_rare_step_shows(tmp_path):
    def run(km=2.0, level=30):
        net, closed = with_battery(), pd.DataFrame({2: np.arange(720) == 5}, hours(720))
        pp.create_line(net, 1, 3, km, net.line.std_type[0])
        rule = plflab.Storage(lambda time, load, soc: -1.0 * (load > level))
        return plflab.run_timeseries(
            net, {"line.in_service": closed}, storage=rule, checkpoint=tmp_path / "run.zip"
        )

    assert run().samples == run().samples == 720
    for change in ({"km": 30.0}, {"level": 20}):
        with pytest.raises(PlflabError, match="its digest is"):
            run(**change)
