"""How a reading's interval settles as the trials grow."""

import numpy as np

from mcunc.montecarlo.engine import Engine
from mcunc.montecarlo.summary import MonteCarlo, Probe
from mcunc.propagation.comparison import Result

_MOST_TRIALS = 4 * 10**6  # beyond this, only the result itself is shown


def convergence(result: Result) -> dict[str, list[MonteCarlo]]:
    """Each output after the first so many of the same draws, ending with the result."""
    settings = result._settings
    least, most = round(20 / (1 - settings.coverage)), min(result.trials // 2, _MOST_TRIALS)
    engine = Engine([result._system], [Probe()] * len(result.outputs), settings)
    stages = np.geomspace(least, most, 12).astype(int).tolist() if least < most else []
    runs = [engine.run(trials).outputs for trials in stages]
    return {
        name: [*filter(None, (run[n] for run in runs)), output.mc]
        for n, (name, output) in enumerate(result.outputs.items())
    }
