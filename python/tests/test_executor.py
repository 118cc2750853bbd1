"""`executor=` with the standard library's pools. Dask is in integrations/."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from matrices import grid
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import chebgrad
from chebgrad import _executor

A = grid(30)
WORK = {"method": "chebyshev", "probes": 200, "degree": 20, "seed": 4}


class Counting(ProcessPoolExecutor):
    tasks = copies = 0

    def submit(self, function, *arguments):
        self.tasks += function is _executor._run_held
        self.copies += any(isinstance(argument, _executor._Job) for argument in arguments)
        return super().submit(function, *arguments)


@pytest.fixture(scope="module")
def processes():
    with Counting(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("matrix", [A, A.toarray(), aslinearoperator(A)], ids=type)
@pytest.mark.parametrize("method", ["chebyshev", "lanczos"])
def test_processes_give_the_local_value(processes, matrix, method):
    work, before = {**WORK, "method": method}, processes.tasks
    remote = chebgrad.logdet(matrix, executor=processes, **work)
    assert remote.value == chebgrad.logdet(matrix, **work).value
    assert processes.tasks >= before + 2


def test_gradients_merge(processes):
    remote = chebgrad.logdet(A, gradient=True, executor=processes, **WORK)
    local = chebgrad.logdet(A, gradient=True, **WORK)
    assert remote.value == local.value
    np.testing.assert_allclose(remote.gradient.data, local.gradient.data, rtol=1e-12, atol=1e-14)


def test_the_matrix_is_sent_once_to_a_worker():
    with Counting(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        chebgrad.logdet(A, method="chebyshev", probing="plain", rtol=1e-3, executor=pool)
    assert pool.tasks > pool.copies == 1


def test_threads_work_and_keep_nothing():
    with ThreadPoolExecutor(3) as pool:
        remote = chebgrad.spectral_sum(A, np.tanh, executor=pool, **WORK)
    assert remote.value == chebgrad.spectral_sum(A, np.tanh, **WORK).value
    assert not _executor._held


def fail_in_a_worker(block):
    if multiprocessing.parent_process():
        raise LookupError("in a worker")
    return A @ block


def test_a_workers_exception_comes_back(processes):
    operator = LinearOperator(A.shape, fail_in_a_worker, matmat=fail_in_a_worker, dtype=float)
    with pytest.raises(LookupError, match="in a worker"):
        chebgrad.logdet(operator, executor=processes, **WORK)
