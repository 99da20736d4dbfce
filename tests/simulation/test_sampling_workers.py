"""Jobs in this process, on local cores, and on a Dask cluster that the tests start on loopback."""

import os
import signal
import socket
import sys
import uuid

import joblib
import pytest

from pyocryst import ComputationError, InputError, sample
from pyocryst.simulation import workers
from pyocryst.simulation.workers import run_jobs

two_cores = pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")


def builder():
    """Local, so that it travels by value: workers cannot import this file."""

    def build():
        built = uuid.uuid4()
        return lambda job: (job**2, os.getpid(), built)

    return build


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **settings) as local:
        yield local.scheduler_address


@pytest.fixture(scope="module")
def alone():
    return sample("two-stage-msmpr", 300, workers=1)


def test_a_small_job_stays_in_this_process():
    assert {pid for _, (_, pid, _) in run_jobs(builder(), range(20))} == {os.getpid()}


@two_cores
def test_a_long_job_moves_to_workers_that_build_once(monkeypatch):
    monkeypatch.setattr(workers, "WORTH_WORKERS", 0.0)
    results = sorted(run_jobs(builder(), range(20)))
    assert [(job, square) for job, (square, _, _) in results] == [(i, i * i) for i in range(20)]
    _, pids, builds = zip(*(result for _, result in results), strict=True)
    assert pids.count(os.getpid()) == 1 and len(set(builds)) == len(set(pids))


@two_cores
def test_local_workers_give_the_same_numbers(alone):
    assert sample("two-stage-msmpr", 300, workers=2).equals(alone)


@two_cores
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_workers_leave_ctrl_c_to_their_parent_but_can_be_terminated():
    handlers = dict(run_jobs(lambda: signal.getsignal, [signal.SIGINT, signal.SIGTERM], workers=2))
    assert handlers == {signal.SIGINT: signal.SIG_IGN, signal.SIGTERM: signal.SIG_DFL}


@two_cores
def test_a_worker_that_dies_is_an_error():
    with pytest.raises(ComputationError, match="use fewer workers"):
        list(run_jobs(lambda: os._exit, [1, 1], workers=2))


def test_a_cluster_gives_the_same_numbers(cluster, alone):
    assert sample("two-stage-msmpr", 300, cluster=cluster).equals(alone)


def test_the_threads_of_a_dask_worker_share_one_build(cluster):
    (found,) = {result[1:] for _, result in run_jobs(builder(), range(8), cluster=cluster)}
    assert found[0] != os.getpid()


def test_an_error_in_a_job_comes_back_from_a_cluster(cluster):
    with pytest.raises(ZeroDivisionError):
        list(run_jobs(lambda: lambda job: 1 / job, [1, 0], cluster=cluster))


@pytest.mark.parametrize("listening", [False, True], ids=["refused", "silent"])
def test_an_address_without_a_scheduler_is_refused(listening, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if listening:
            own.listen()
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            list(run_jobs(builder(), [1], cluster=f"tcp://127.0.0.1:{own.getsockname()[1]}"))


def test_without_dask_the_error_names_the_extra(cluster, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'pip install "dask\[distributed\]" .*"\.\[cluster\]"'):
        sample("two-stage-msmpr", 10, cluster=cluster)
