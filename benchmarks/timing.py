"""How jobs are timed, measured for memory, and checked against each other."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np


def race(contenders, rounds=5, repeats=1):
    """Each one's best time and its answer. They take turns, so that a slow spell hits them all."""
    best, answers = dict.fromkeys(contenders, np.inf), {}
    for _ in range(rounds):
        for name, job in (entry for entry in contenders.items() for _ in range(repeats)):
            if name in answers and best[name] > 15:
                continue
            start = time.perf_counter()
            answers[name] = job()
            best[name] = min(best[name], time.perf_counter() - start)
    return best, answers


def require_agreement(answers, tolerance):
    ours = np.array(answers["mcunc"])
    for name, theirs in answers.items():
        if not np.all(np.abs(np.array(theirs) - ours) <= tolerance):
            raise SystemExit(f"{name} gives {theirs}, and mcunc {ours}")


def show(times, against="mcunc"):
    for name, seconds in times.items():
        print(f"  {name:<34}{seconds:9.4f} s{seconds / times[against]:8.2f} x")


def alone(module, call):
    """The seconds, peak megabytes and answer of a call in a process of its own."""
    code = f"from benchmarks import timing, {module}; timing.report(lambda: {module}.{call})"
    done = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def report(job):
    seconds, answer = job()
    # Linux alone tells a process's own peak; getrusage would count its parent's too.
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    print(json.dumps([seconds, int(peak[1]) * 1024 / 1e6 if peak else float("nan"), answer]))


def timed(job):
    start = time.perf_counter()
    answer = job()
    return time.perf_counter() - start, answer
