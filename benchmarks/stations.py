"""A network of synthetic stations on a local cluster."""

import os
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

import mcunc
from benchmarks.timing import timed
from validation import synthetic

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}


def _table(folder, stations, days):
    """Write a file of minutes for each station, and return the network's table."""
    files = [Path(folder, f"station-{n}.csv") for n in range(stations)]
    for seed, path in enumerate(files):
        rng = np.random.default_rng(seed)
        frame = synthetic.station_errors(rng, synthetic.cloudy_sky(rng, "2024-06-01", days, 1))
        path.write_text(synthetic.as_text("station", frame.round(1)), encoding="utf-8")
    return {"station": [path.stem for path in files], "files": files}


def _warm_up(file):
    mcunc.network({"station": ["first"], "files": [file]}, "A")


def _without_cluster(file):
    """Import and load all that a station needs, in the worker that runs this."""
    import dask

    with dask.config.set(scheduler="synchronous"):
        _warm_up(file)


def _die_once(marker):
    """Make the first worker that finishes its second station die, with both of its summaries."""
    from mcunc.procedures.stations import network as tasks

    summarise, finished = tasks.summarise_station, []

    def dying(*arguments):
        finished.append(summarise(*arguments))
        if len(finished) == 2:
            with suppress(FileExistsError):
                marker.touch(exist_ok=False)
                os._exit(1)
        return finished[-1]

    tasks.summarise_station = dying


def _cpu_of_workers(client):
    return sum(client.run(time.process_time).values())


def _measured(job, client):
    """Return the seconds, the share of the CPU time that this process took, and the answer."""
    ours, theirs = time.process_time(), _cpu_of_workers(client)
    seconds, answer = timed(job)
    ours, theirs = time.process_time() - ours, _cpu_of_workers(client) - theirs
    return seconds, ours / (ours + theirs), answer


def network(stations=16, days=30, rounds=2):
    """16 station-months of minutes, on a local cluster of two processes against one process"""
    from distributed import Client, LocalCluster

    with tempfile.TemporaryDirectory() as folder:
        table, marker = _table(folder, stations, days), Path(folder, "killed")
        job, first = partial(mcunc.network, table, "A"), table["files"][0]
        _warm_up(first)
        runs = {
            "one process, one thread": timed(partial(job, workers=1)),
            "one process, two threads": timed(partial(job, workers=2)),
        }
        shares = {}
        for workers, name in ((1, "cluster of one process"), (2, "cluster of two processes")):
            with (
                LocalCluster(n_workers=workers, threads_per_worker=1, **LOOPBACK) as cluster,
                Client(cluster) as client,
            ):
                client.run(_without_cluster, first)
                measured = (_measured(job, client) for _ in range(rounds))
                seconds, shares[name], answer = min(measured, key=lambda run: run[0])
                runs[name] = seconds, answer
                if workers == 2:
                    client.run(_die_once, marker)
                    runs["the same, with a worker killed"] = timed(job)
        if not marker.exists():
            raise SystemExit("no worker was killed")
    alone, expected = runs["one process, one thread"]
    if expected["GHI_all"].isnull().any():
        raise SystemExit(f"a station failed: {max(expected['reason'].values)}")
    for name, (seconds, answer) in runs.items():
        if not answer.identical(expected):
            raise SystemExit(f"{name} gives other bits than one thread")
        share = (
            f"; client and scheduler take {shares[name]:.1%} of the CPU" if name in shares else ""
        )
        print(f"  {name:<34}{seconds:7.2f} s{alone / seconds:6.2f} x{share}")
    one, two = (runs[name][0] for name in shares)
    months = stations * days / 30
    print(f"  All give the same bits. t = {one / months:.2f} s, e = {one / two / 2:.2f}")
