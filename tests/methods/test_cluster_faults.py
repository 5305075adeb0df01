"""A Dask cluster that is lost, is empty, or has other software. Its workers are threads of this process."""

import threading
import warnings

import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_series_equal

import plflab
from plflab import PlflabError, PlflabWarning
from plflab.methods.sampling import dask_tasks, schedule
from plflab.results._sources.streamed import Streamed
from plflab.uncertainty.samplers import CHUNK

RUN = {"samples": 8 * CHUNK, "seed": 1, "stream": True, "progress": False}
VM = "res_bus.vm_pu"


def grid(**options):
    net = plflab.load_network("case9")
    return plflab.Study(net, plflab.uncertain_loads(net, 0.05), threads=1, **options)


@pytest.fixture
def client(monkeypatch, tmp_path):
    monkeypatch.setattr(schedule, "_MOST_CHUNKS", 1)
    monkeypatch.setattr(dask_tasks, "_PATIENCE_SECONDS", 0.1)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "silence_logs": 50}
    with warnings.catch_warnings(action="ignore"):
        cluster = LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, local_directory=tmp_path, **options
        )
    with cluster:
        client = Client(cluster.scheduler_address, timeout=2, set_as_default=False)
        client.own_cluster = cluster
        yield client
        client.close()


@pytest.mark.parametrize("lost", ["client", "scheduler"])
def test_a_lost_connection_keeps_the_finished_samples(client, tmp_path, monkeypatch, lost):
    study, path, merge = grid(), tmp_path / "run.zip", Streamed.merge

    def merge_and_lose(summary, part):
        merge(summary, part)
        if summary.samples == 2 * CHUNK:
            (client if lost == "client" else client.own_cluster).close()

    with monkeypatch.context() as patch, pytest.raises(PlflabError, match=r"connection .* was lost"):
        patch.setattr(Streamed, "merge", merge_and_lose)
        study.run(client=client, checkpoint=path, **RUN)
    assert study.partial_result.samples == plflab.load_result(path).samples == 2 * CHUNK
    assert_series_equal(study.run(checkpoint=path, **RUN).std(VM), study.run(**RUN).std(VM), check_exact=True)


def test_a_client_that_is_closed_already(client):
    client.close()
    with pytest.raises(PlflabError, match="the client is closed"):
        grid().run(client=client, **RUN)


def test_a_cluster_without_workers_says_so_and_waits(client, monkeypatch):
    cluster, said = client.own_cluster, []
    cluster.scale(0)
    cluster.sync(cluster._correct_state)
    monkeypatch.setattr(dask_tasks, "warn", lambda message: (said.append(message), cluster.scale(1)))
    assert grid().run(client=client, **RUN).samples == RUN["samples"]
    assert ["has no workers" in message for message in said] == [True]


@pytest.mark.parametrize(
    ("theirs", "expectation"),
    [
        ({"numpy": "1.0"}, pytest.warns(PlflabWarning, match=r"numpy 1\.0 \(.* here\)")),
        ({"plflab": "0.0.1"}, pytest.raises(PlflabError, match=r"lacks plflab .*it has 0\.0\.1")),
        (None, pytest.raises(PlflabError, match=r"lacks plflab .*unsupported operand")),
    ],
)
def test_other_versions_on_a_worker_are_named(client, monkeypatch, theirs, expectation):
    own, here = dask_tasks.software() | {"plflab": "0.1.0"}, threading.current_thread()
    monkeypatch.setattr(
        dask_tasks, "software", lambda: own if threading.current_thread() is here else own | theirs
    )
    with expectation:
        grid().run(client=client, **RUN)


def test_an_error_of_the_study_is_not_blamed_on_the_cluster(client):
    def dispatch(samples):
        if len(samples["load.p_mw"]) > 1000:
            raise FileNotFoundError("prices.csv")
        return {}

    with pytest.raises(FileNotFoundError, match="prices"):
        grid(dispatch=dispatch).run(client=client, **RUN)
