"""On a real cluster of two worker processes on loopback."""

import os
import signal

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster, WorkerPlugin
from matrices import assert_within_error_bar, grid, magnetic, true_logdet
from scipy.sparse.linalg import aslinearoperator

import chebgrad
from chebgrad import _executor

A = grid(30)
WORK = {"method": "chebyshev", "probes": 256, "degree": 20, "seed": 4}
LOCAL = {
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": "127.0.0.1:0",
}


@pytest.fixture(scope="module")
def cluster():
    # By default the cluster gives up on a worker that takes 15 seconds to restart, and moves tasks
    # away from one that is slow.
    patience = dask.config.set(
        {
            "distributed.deploy.lost-worker-timeout": "1d",
            "distributed.scheduler.work-stealing": False,
        }
    )
    with patience, LocalCluster(n_workers=2, **LOCAL) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster.scheduler_address, set_as_default=False) as client:
        client.wait_for_workers(2)
        yield client


def counts(client):
    """For each worker, the tasks it has run and the bytes it has fetched from other workers."""

    def read(dask_worker):
        return dask_worker.state.executed_count, dask_worker.transfer_outgoing_bytes_total

    return np.array([pair for _, pair in sorted(client.run(read).items())])


@pytest.mark.parametrize("method", ["chebyshev", "lanczos"])
def test_both_workers_share_the_local_value(client, method):
    work, before = {**WORK, "method": method}, counts(client)
    assert chebgrad.logdet(A, executor=client, **work).value == chebgrad.logdet(A, **work).value
    assert np.all((counts(client) - before)[:, 0] >= 2)


def test_gradients_merge(client):
    remote = chebgrad.logdet(A, gradient=True, executor=client, **WORK)
    local = chebgrad.logdet(A, gradient=True, **WORK)
    assert remote.value == local.value
    np.testing.assert_allclose(remote.gradient.data, local.gradient.data, rtol=1e-12, atol=1e-14)


def test_the_matrix_goes_to_each_worker_once(client, monkeypatch):
    scatters, scatter = [], client.scatter
    monkeypatch.setattr(client, "scatter", lambda *a, **k: scatters.append(a) or scatter(*a, **k))
    matrix, before = A.toarray(), counts(client)
    estimate = chebgrad.logdet(matrix, method="chebyshev", rtol=3e-4, executor=client)
    tasks, sent = (counts(client) - before).sum(axis=0)
    assert_within_error_bar(estimate, true_logdet(A))
    assert tasks > 4
    # One worker gets it from the client, and passes it to the other.
    assert len(scatters) == 1
    assert sent < 1.5 * matrix.nbytes


class Killer(WorkerPlugin):
    """Kills the first `victims` workers that start on a range of probes."""

    def __init__(self, folder, victims):
        self.folder, self.victims = folder, victims

    def transition(self, key, start, finish, **_):
        if finish == "executing" and key.startswith("_run"):
            for victim in range(self.victims):
                try:
                    (self.folder / str(victim)).touch(exist_ok=False)
                except FileExistsError:
                    continue
                os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.parametrize("victims", [1, 2])
def test_workers_killed_midway_do_not_change_the_result(client, tmp_path, victims):
    client.register_plugin(Killer(tmp_path, victims), name="killer")
    remote = chebgrad.logdet(A, gradient=True, executor=client, **WORK)
    client.wait_for_workers(2)
    client.unregister_worker_plugin("killer")
    local = chebgrad.logdet(A, gradient=True, **WORK)
    assert len(list(tmp_path.iterdir())) == victims
    assert remote.value == local.value
    np.testing.assert_allclose(remote.gradient.data, local.gradient.data, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("moment", ["scatter", "_hold", "_run"])
def test_a_restart_does_not_change_the_result(client, monkeypatch, moment):
    restarts = []

    def restarting(method):
        def call(*arguments, **keywords):
            future = method(*arguments, **keywords)
            names = (method.__name__, getattr(arguments[0], "__name__", None))
            if moment in names and not restarts:
                restarts.append(client.restart(wait_for_workers=False))
            return future

        return call

    for name in ("scatter", "submit"):
        monkeypatch.setattr(client, name, restarting(getattr(client, name)))
    assert chebgrad.logdet(A, executor=client, **WORK).value == chebgrad.logdet(A, **WORK).value
    assert restarts


def test_a_cluster_without_workers(monkeypatch):
    with LocalCluster(n_workers=0, **LOCAL) as cluster, Client(cluster, set_as_default=False) as c:
        with monkeypatch.context() as patch, pytest.raises(TimeoutError, match="no worker"):
            patch.setattr(_executor, "_WORKER_WAIT_SECONDS", 0)
            chebgrad.logdet(A, executor=c, **WORK)
        cluster.adapt(minimum=0, maximum=1)
        assert chebgrad.logdet(A, executor=c, **WORK).value == chebgrad.logdet(A, **WORK).value


def test_an_array_that_no_worker_holds_whole(client):
    n, work = 800, {"method": "lanczos", "probes": 16, "degree": 16}
    x = da.linspace(0, 200, n, chunks=200)
    kernel = client.persist(da.exp(-((x[:, None] - x) ** 2)) + da.eye(n, chunks=200))
    client.gather(client.futures_of(kernel))
    remote = chebgrad.logdet(kernel, executor=client, **work)
    chunks = [future.key for future in client.futures_of(kernel)]
    assert all(0 < len(set(chunks) & set(keys)) < 16 for keys in client.has_what().values())
    assert_within_error_bar(remote, true_logdet(client.compute(kernel).result()))


def test_sparse_and_rectangular_chunks():
    work = {"method": "lanczos", "probes": 16, "degree": 20}
    chunked = da.from_array(A.toarray(), chunks=(400, 500)).map_blocks(sp.csr_array)
    assert_within_error_bar(chebgrad.logdet(chunked, **work), true_logdet(A))
    tall = da.random.default_rng(0).standard_normal((300, 20), chunks=(100, 15))
    estimate = chebgrad.spectral_sum(tall, "sqrt", gram=True)
    assert_within_error_bar(estimate, np.linalg.norm(tall.compute(), "nuc"))


@pytest.mark.parametrize("chunk", [np.asarray, sp.csr_array])
def test_a_complex_array(client, chunk):
    matrix = magnetic(8).toarray()
    chunked = da.from_array(matrix, chunks=40).map_blocks(chunk, dtype=complex)
    estimate = chebgrad.logdet(chunked, probes=16, degree=16, executor=client)
    assert_within_error_bar(estimate, true_logdet(matrix))


@pytest.mark.parametrize("persisted", [False, True])
def test_an_array_runs_on_the_executor_of_a_client(client, persisted):
    work = {"method": "chebyshev", "probes": 16, "degree": 6, "bounds": (0.01, 9)}
    array = da.from_array(A.toarray(), chunks=450)
    array = client.persist(array) if persisted else array
    found = chebgrad.logdet(array, executor=client.get_executor(), **work)
    assert found.value == pytest.approx(chebgrad.logdet(aslinearoperator(A), **work).value)
