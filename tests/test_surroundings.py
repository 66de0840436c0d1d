"""mcunc in other people's processes: forked, interrupted, configured, or with a spoilt cache."""

import multiprocessing
import os
import signal
import stat
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import mcunc
from tests.helpers import ROOT


def python(code, status=0, **variables):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **variables}
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stderr) == (status, "")
    return done.stdout.split()


def ends_and_draws(_=None):
    g = mcunc.propagate("pyranometer", trials=300_000)["G"]
    return g.mc.symmetric, float(g.samples.mean())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_gives_what_its_parent_did():
    in_parent = ends_and_draws()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(ends_and_draws).get(timeout=60) == in_parent


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_no_task_outlives_an_interrupt():
    """The model itself presses Ctrl-C, once a task of the pool is calling it."""
    code = """
        import signal, threading, mcunc, numpy
        from concurrent.futures.thread import _threads_queues as pool_threads

        signal.signal(signal.SIGINT, signal.default_int_handler)
        once = threading.Lock()

        def model(x):
            if threading.current_thread() in pool_threads and once.acquire(blocking=False):
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            return 2 * numpy.asarray(x, float)  # which is not traced

        try:
            scenario = mcunc.Scenario(model, {"x": mcunc.Normal(1, u=1)})
            mcunc.propagate(scenario, trials=10**12, workers=1, estimator="plain")
        except KeyboardInterrupt:
            print(threading.active_count())
    """
    assert python(code) == ["1"]


def test_netcdf_is_written_and_read_from_four_threads(write):
    """In a process of its own, because the fault is a crash."""
    code = """
        import mcunc
        from concurrent.futures import ThreadPoolExecutor

        result = mcunc.propagate("pyranometer", trials=1000)

        def save_and_load(number):
            mcunc.save(result, f"{number}.nc")
            return mcunc.load(f"{number}.nc").run.trials

        print(*ThreadPoolExecutor(4).map(save_and_load, range(24)))
    """
    assert python(code) == ["1000"] * 24


def test_ctrl_c_within_xarrays_lock_keeps_the_old_file_and_frees_the_lock(write, monkeypatch):
    from xarray.backends.locks import HDF5_LOCK

    result, path = mcunc.propagate("pyranometer", trials=200), write("a.nc", "old")

    def write_while_interrupted(*_, **__):
        HDF5_LOCK.acquire()  # as xarray does, with no `try` between one lock and the next
        signal.raise_signal(signal.SIGINT)
        HDF5_LOCK.release()

    monkeypatch.setattr("xarray.Dataset.to_netcdf", write_while_interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        mcunc.save(result, path)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    if was_left_locked := HDF5_LOCK.locked():
        HDF5_LOCK.release()
    assert (was_left_locked, list(path.parent.iterdir())) == (False, [path])
    assert path.read_text() == "old"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_sigterm_during_a_write_leaves_no_partial_file(write):
    path = write("a.json", "old")
    code = """
        import pathlib, signal
        from mcunc.io.writing import whole_or_nothing

        with whole_or_nothing(pathlib.Path("a.json")) as draft:
            draft.write_text("half")
            signal.raise_signal(signal.SIGTERM)
    """
    python(code, status=-signal.SIGTERM)
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "old")


def test_a_spoilt_cache_costs_only_a_compilation(write, tmp_path):
    write(
        "tiny.py", "from mcunc.montecarlo.machine.jit import kernel\ntwice = kernel(lambda x: 2*x)"
    )
    code = "import tiny; print(tiny.twice(21), len(tiny.twice.stats.cache_hits))"
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert python(code, **cache) == ["42", "0"]
    for pattern in ("*.nbi", "*.nbc"):
        (stored,) = tmp_path.rglob(pattern)
        stored.write_bytes(stored.read_bytes()[:60])
        assert python(code, **cache) == ["42", "0"]
    assert python(code, **cache) == ["42", "1"]  # it has mended itself
    stored.unlink()
    stored.mkdir()  # which not even root can write over
    assert python(code, **cache) == ["42", "0"]


@pytest.mark.parametrize("backend", ["no_such_inline", "module://not_installed.backend_inline"])
def test_another_environments_backend_is_no_obstacle(backend, write):
    code = """
        import os, mcunc
        result = mcunc.propagate("pyranometer", trials=1000)
        mcunc.save(result, "a.html")
        result.plot("budget").savefig("a.png")
        print(os.environ["MPLBACKEND"], os.path.getsize("a.html") > 10**4)
    """
    assert python(code, MPLBACKEND=backend) == [backend, "True"]


def test_a_users_matplotlib_settings_change_no_figure(write):
    import matplotlib

    result = mcunc.propagate("station-series", trials=200)
    theirs = {"timezone": "Asia/Tokyo", "text.usetex": True, "font.size": 30, "lines.linewidth": 9}
    pictures = []
    for settings in ({}, theirs):
        with matplotlib.rc_context(settings):
            mcunc.save(result, "a.svg")
            result.plot("records").savefig("a.png")
            assert all(matplotlib.rcParams[key] == value for key, value in settings.items())
        pictures.append([Path(name).read_bytes() for name in ("a.svg", "a.png")])
    assert pictures[0] == pictures[1]


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
@pytest.mark.parametrize("suffix", ["json", "nc", "png"])
def test_a_file_that_is_written_over_keeps_its_mode(suffix, write):
    result = mcunc.propagate("pyranometer", trials=200)
    for mode in (0o600, 0o664):
        (path := write(f"a.{suffix}", "old")).chmod(mode)
        mcunc.save(result, path)
        assert (stat.S_IMODE(path.stat().st_mode), path.stat().st_size > 1000) == (mode, True)


def test_rows_padded_with_empty_cells_are_read_in_silence(write, recwarn):
    rows = "".join(f"{x},{2 * x + 1}{',' * 6}\n" for x in range(9))
    fitted = mcunc.fit(write("a.csv", f"x,y\n{rows}"), "y = a + b*x", trials=200)
    assert (fitted.coefficients["b"].value, list(recwarn)) == (pytest.approx(2), [])


def test_a_lost_scheduler_is_one_message(write):
    code = """
        import contextlib, io, os, distributed
        from mcunc.app.cli.main import run
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
        local |= {"silence_logs": 60, "processes": False, "protocol": "tcp://"}
        cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local)

        class Close(distributed.SchedulerPlugin):
            def update_graph(self, scheduler, **_):
                for stream in scheduler.client_comms.values():
                    stream.abort()
                scheduler.stop()

        cluster.scheduler.add_plugin(Close())
        with contextlib.redirect_stderr(io.StringIO()) as said:
            status = run(["run", "pyranometer", "--scheduler", cluster.scheduler_address])
        print(status, said.getvalue().count("was lost"), flush=True)
        os._exit(0)
    """
    assert python(code) == ["2", "1"]
