"""A real scheduler and two worker processes, on loopback."""

import itertools
import os
import pickle
import shlex
import socket
import threading
from contextlib import suppress

import dask.config
import numpy as np
import pytest
import xarray as xr

import mcunc
from mcunc.app.api.measured import read_station
from mcunc.app.cli.main import COMMANDS
from mcunc.io.paths import confined
from mcunc.io.tables.text import protected
from mcunc.model.scenario.settings import Settings
from mcunc.montecarlo import measurements, scheduling
from mcunc.montecarlo import scheduling as workers
from mcunc.procedures.stations.network import Member, evaluate_network
from tests.helpers import refused

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("cluster")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as running:
        yield running


@pytest.mark.parametrize(
    "name", [name for name in COMMANDS if name not in ("examples", "validate", "check", "serve")]
)
def test_every_command_gives_the_same_bits(name, cluster, as_json):
    words = [name, *shlex.split(COMMANDS[name].example.partition(" --out")[0]), "--trials", "2e4"]
    before = cluster.scheduler.n_tasks
    threaded = as_json(*words)
    assert cluster.scheduler.n_tasks == before
    assert as_json(*words, "--scheduler", cluster.scheduler_address) == threaded
    assert cluster.scheduler.n_tasks > before or name == "fit"  # which has no errors to draw


def test_the_guards_reach_the_workers_of_a_network(cluster, write, tmp_path):
    data = write("day.csv", "time,GHI\n")
    members = [Member("a", read_station(data, {"instrument_class": "A"}))]
    with distributed.Client(cluster):
        with confined(tmp_path / "elsewhere"), refused("is out of reach"):
            evaluate_network(members, Settings())
        with (
            protected([data.relative_to(tmp_path)]),
            refused("^[^;]*day.csv: this file is an input"),
        ):
            evaluate_network(members, Settings())


def test_a_network_survives_a_killed_worker(cluster, tmp_path):
    marker = tmp_path / "killed"

    def die_once():
        """Make the first worker that has evaluated a station die before it returns the summary."""
        from mcunc.procedures.stations import network

        summarise = network.summarise_station

        def dying(*arguments):
            summary = summarise(*arguments)
            with suppress(FileExistsError, FileNotFoundError):
                marker.touch(exist_ok=False)
                os._exit(1)
            return summary

        network.summarise_station = dying

    threaded = mcunc.network("example:network", trials=200)
    with distributed.Client(cluster) as client:
        client.run(die_once)
        xr.testing.assert_identical(mcunc.network("example:network", trials=200), threaded)
    assert marker.exists()


def test_an_active_client_runs_a_function_and_survives_a_killed_worker(cluster, tmp_path):
    client_process, marker = os.getpid(), tmp_path / "killed"

    def ratio(V, R):
        """The first worker to call this function dies in the middle of its task."""
        if os.getpid() != client_process:
            with suppress(FileExistsError):
                marker.touch(exist_ok=False)
                os._exit(1)
        return np.asarray(V, float) / R  # which is not traced

    inputs = {"V": mcunc.Rectangular(8073.5, half_width=10), "R": mcunc.Normal(8.0735, u="1.38%")}
    scenario = mcunc.Scenario(ratio, inputs)
    threaded = mcunc.propagate(scenario, trials=10**6).to_dict()
    with distributed.Client(cluster):
        assert mcunc.propagate(scenario, trials=10**6).to_dict() == threaded
    assert marker.exists()


@pytest.fixture
def empty_cluster():
    """A cluster with no worker yet. Its workers will be threads of this process."""
    options = {**LOOPBACK, "processes": False, "protocol": "tcp://", "silence_logs": 60}
    with (
        dask.config.set({"mcunc.worker-wait": 0.05}),
        distributed.LocalCluster(n_workers=0, threads_per_worker=1, **options) as running,
        distributed.Client(running),
    ):
        yield running


def act_after_checks(monkeypatch, count, action):
    """Call `action` once the run has asked `count` times whether the cluster has workers."""
    has_lost_all, checks = workers._has_lost_all_workers, itertools.count(1)

    def check(client):
        is_lost = has_lost_all(client)
        if next(checks) == count:
            action()
        return is_lost

    monkeypatch.setattr(workers, "_has_lost_all_workers", check)


def add_a_worker(cluster):
    cluster.scale(1)
    cluster.wait_for_workers(1, timeout=60)


def lose_the_worker(cluster):
    (address,) = cluster.scheduler.workers
    cluster.sync(cluster.scheduler.remove_worker, address, stimulus_id="test")


def small_run():
    return mcunc.propagate("pyranometer", trials=1000)


def test_losing_the_last_worker_ends_the_run(empty_cluster, monkeypatch):
    add_a_worker(empty_cluster)
    (worker,), release = empty_cluster.workers.values(), threading.Event()
    worker.executor.submit(release.wait, 60)  # its one thread is taken, so the run cannot finish
    act_after_checks(monkeypatch, 1, lambda: lose_the_worker(empty_cluster))
    try:
        with refused("lost its last worker, and none joined within 0.05 s"):
            small_run()
    finally:
        release.set()


def test_a_run_can_be_a_task_of_the_only_worker(empty_cluster):
    add_a_worker(empty_cluster)
    task = distributed.get_client().submit(lambda: small_run().trials)
    assert task.result(timeout=60) == 1000


def test_a_run_waits_for_the_first_worker_however_long(empty_cluster, monkeypatch):
    act_after_checks(monkeypatch, 5, lambda: add_a_worker(empty_cluster))  # five times the wait
    assert small_run().trials == 1000


def test_a_run_waits_for_an_adaptive_cluster_to_replace_its_worker(empty_cluster, monkeypatch):
    add_a_worker(empty_cluster)
    empty_cluster.adapt(interval="1 h")  # the test starts the replacement in its place
    lose_the_worker(empty_cluster)
    act_after_checks(monkeypatch, 5, lambda: empty_cluster.scale(2))
    assert small_run().trials == 1000


def test_the_graph_stays_small_and_tasks_return_summaries(monkeypatch):
    class Seen(Exception):
        pass

    def intercept(reductions, settings):
        raise Seen(reductions)

    monkeypatch.setattr(measurements, "compute", intercept)
    with pytest.raises(Seen) as seen:
        mcunc.propagate("pyranometer", trials=10**10)
    (job,) = seen.value.args[0]
    graph = scheduling.task_graph([job])[0]
    assert len(graph) < 1000 and len(pickle.dumps(graph)) < 500_000
    assert len(pickle.dumps(job.work(job.shared, job.pieces[0]))) < 8 * len(job.pieces[0]) / 1000


def test_an_unreachable_scheduler(command):
    with socket.socket() as ours:  # bound, so that nothing else is there, and not listening
        ours.bind(("127.0.0.1", 0))
        status, _, message = command(
            "run", "pyranometer", "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        )
    assert status == 2 and "cannot reach a dask scheduler" in message
