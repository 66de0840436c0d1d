"""A real scheduler and two worker processes, on loopback."""

import pickle
import shlex
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import mcunc
from mcunc.cli.parser import COMMANDS
from mcunc.montecarlo import engine, scheduling

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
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


def test_an_active_client_runs_a_function_and_survives_a_killed_worker(cluster):
    inputs = {"V": mcunc.Rectangular(8073.5, half_width=10), "R": mcunc.Normal(8.0735, u="1.38%")}
    scenario, trials = mcunc.Scenario(lambda V, R: V / R, inputs), 3 * 10**8
    threaded = mcunc.propagate(scenario, trials=trials).to_dict()
    with distributed.Client(cluster), ThreadPoolExecutor() as pool:
        running = pool.submit(mcunc.propagate, scenario, trials=trials)
        victim = next(iter(cluster.workers.values()))
        state = cluster.scheduler.workers[victim.worker_address]
        while not (len(state.has_what) > 2 and state.processing):
            assert not running.done()
            time.sleep(0.005)
        victim.process.process._process.kill()
        assert running.result(120).to_dict() == threaded
        assert state.address not in cluster.scheduler.workers


def test_the_graph_stays_small_and_tasks_return_summaries(monkeypatch):
    class Seen(Exception):
        pass

    def intercept(reductions, settings):
        raise Seen(reductions)

    monkeypatch.setattr(engine, "compute", intercept)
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
