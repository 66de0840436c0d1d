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


def python(code, **variables):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **variables}
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def ends_and_draws(_=None):
    g = mcunc.propagate("pyranometer", trials=300_000)["G"]
    return g.mc.symmetric, float(g.samples.mean())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_gives_what_its_parent_did():
    in_parent = ends_and_draws()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(ends_and_draws).get(timeout=60) == in_parent


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer")
def test_no_task_outlives_an_interrupt():
    code = """
        import signal, threading, mcunc
        mcunc.propagate("pyranometer", trials=1000)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 1)
        try:
            mcunc.propagate("pyranometer", trials=10**12)
        except KeyboardInterrupt:
            print(threading.active_count())
    """
    assert python(code) == ["1"]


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
        from mcunc.cli.main import run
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
