"""Run every benchmark, or those named: `python -m benchmarks.run reading week`."""

import os
import platform
import sys

from benchmarks import arrays, models, page, readings, refits, series, stations

JOBS = {
    job.__name__: job
    for job in (
        *(readings.reading, readings.reading_accuracy, readings.profile, readings.threads),
        *(readings.billion, readings.startup, readings.inputs, readings.sobol, readings.sweep),
        *(readings.examples, series.week, series.week_accuracy, series.week_profile),
        *(series.years, series.decay, series.station, series.quality, series.fits),
        *(readings.beam, series.real_year),
        *(arrays.array, arrays.array_memory),
        *(models.hay_davies, models.perez),
        stations.network,
        readings.instruments,
        page.live,
        refits.refits,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(JOBS):
        sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(JOBS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or JOBS:
        print(f"\n{name}: {JOBS[name].__doc__}", flush=True)
        JOBS[name]()
