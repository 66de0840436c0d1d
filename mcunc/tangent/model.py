"""The tangent model as a System, so that the one sampling path draws it beside the model."""

from collections.abc import Sequence

import numpy as np

from mcunc.equations.graph import Graph
from mcunc.gum.budget import Sensitivities
from mcunc.system.system import Leaf, System, Target


def tangent_system(system: System, sensitivities: Sequence[Sensitivities]) -> System:
    """Each output is the sum of c times each input's error (GUM 5.1.2), on the same draws.

    A slope that is not finite counts as zero here; the law then says that there is no tangent.
    """
    graph, outputs = Graph(), {}
    leaves = [Leaf(leaf.name, leaf.unit, 0.0) for leaf in system.leaves]
    uncertain = {term.leaf for variate in system.variates for term in variate.terms}
    for number, slopes in enumerate(sensitivities):
        total = graph.constant(0)
        for leaf in sorted(uncertain & set(slopes), key=lambda leaf: leaves[leaf].name):
            slope = np.where(np.isfinite(slopes[leaf]), slopes[leaf], 0.0)
            factors = (graph.intern("leaf", payload=n) for n in (leaf, len(leaves)))
            total = graph.apply("add", total, graph.apply("mul", *factors))
            leaves.append(Leaf("", "", slope))
        outputs[str(number)] = Target(total, "")
    return System(
        graph,
        tuple(leaves),
        system.variates,
        system.blocks,
        outputs,
        rows=system.rows,
        draw_groups=system.draw_groups,
    )
